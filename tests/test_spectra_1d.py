"""1D spectra: from each vendor's files to phases, shifts, integrals and other programs' formats."""

import csv

import nmrglue as ng
import numpy as np
import pytest
import spectrometer
from tubes import CARBON, CDCL3, CHLOROFORM, ESTER, PROTON, PROTONS, TMS, multiplet, random_tube

import modern
from modern import ModernError
from modern.cli import main
from modern.io.sources import Input

VENDORS = {"bruker": "10", "varian": "h.fid", "jeol": "h.jdf", "spinsolve": "h", "pipe": "t.fid"}


def shift_of(result, near):
    shifts = result.axes[-1].ppm()
    return shifts[np.argmax(result.data * (np.abs(shifts - near) < 0.1))]


def codes(result):
    return [note.code for note in result.notes]


@pytest.fixture(scope="module")
def ester(tmp_path_factory):
    return modern.process(PROTON.bruker(tmp_path_factory.mktemp("ester") / "10"))


@pytest.mark.parametrize("vendor", VENDORS)
def test_each_vendor_gives_the_true_spectrum(tmp_path, vendor):
    tube = PROTON.but(error=0.02, roll=0.05)
    result = modern.process(getattr(tube, vendor)(tmp_path / VENDORS[vendor]))
    assert result.data.shape == (32768,)
    assert tube.phase_error(result.recipe) < 0.5
    assert shift_of(result, 3.83) == pytest.approx(3.83, abs=5e-4)
    assert all(choice["sure"] for choice in result.description["choices"])
    found = result.integrals(
        [(ppm - 0.1, ppm + 0.1, *[n] * (ppm == 3.83)) for ppm, n, _ in PROTONS]
    )
    assert found.relative == pytest.approx([n for _, n, _ in PROTONS], rel=0.015)


@pytest.mark.parametrize("nucleus", ["1H", "13C"])
@pytest.mark.parametrize("seed", range(200, 205))
def test_random_samples_are_phased_and_never_referenced_wrongly(tmp_path, nucleus, seed):
    tube = random_tube(seed, nucleus)
    result = modern.process(tube.bruker(tmp_path))
    assert tube.phase_error(result.recipe) < (2 if nucleus == "1H" else 5)
    moved = result.description["dimensions"][0]["centre_ppm"] - tube.carrier
    is_referenced = "standard" in result.description["details"]
    assert moved == pytest.approx(-tube.error * is_referenced, abs=0.003)


@pytest.mark.parametrize(("off", "source"), [(1, "stored"), (12, "data"), (100, "data")])
def test_a_stored_phase_is_kept_only_if_it_is_right(tmp_path, off, source):
    procs = {"PHC0": -PROTON.p0 - off, "PHC1": -PROTON.p1, "PH_mod": 1, "WDW": 1, "LB": 0.3}
    result = modern.process(PROTON.bruker(tmp_path, procs))
    assert {c["name"]: c["source"] for c in result.description["choices"]}["phase"] == source
    assert PROTON.phase_error(result.recipe) < 1.01
    assert result.recipe["x"]["window"] == "exp:0.3"


@pytest.mark.parametrize("p0", [20, -160])
def test_an_apt_has_its_usual_signs_whatever_is_strongest(tmp_path, p0):
    signs = {167.3: -1, 144.2: 0.5, 129.7: 1, 114.3: 1, 60.3: -1, 14.3: 1, 12.0: 1}
    lines = [(p, 0, s, 1.5) for p, s in signs.items()] + [(p, j, -a, w) for p, j, a, w in CDCL3]
    tube = CARBON.but(lines=lines, p0=p0, noise=0.2)
    assert tube.phase_error(modern.process(tube.bruker(tmp_path, PULPROG="<jmod>")).recipe) < 3


GREASE = multiplet(0.07, 0.5)
QUINTET = multiplet(2.5, 1, [1.9] * 2, spin=1)


@pytest.mark.parametrize(
    ("lines", "solvent", "error", "standard"),
    [
        (CHLOROFORM + TMS + GREASE, "CDCl3", -0.07, "TMS"),
        (CHLOROFORM + GREASE, "CDCl3", 0.02, "CDCl3"),
        (CHLOROFORM + GREASE + multiplet(7.33, 2), "Chloroform-d", -0.01, "CDCl3"),
        (QUINTET + multiplet(2.42, 3), "DMSO", 0.08, "DMSO-d6"),
        (TMS + multiplet(4.75, 50, width=3), "D2O", -0.09, "DSS"),
    ],
)
def test_the_right_line_is_the_standard(tmp_path, lines, solvent, error, standard):
    tube = PROTON.but(lines=ESTER + lines, solvent=solvent, error=error)
    result = modern.process(tube.bruker(tmp_path))
    assert result.description["details"]["standard"].startswith(standard)
    assert shift_of(result, 3.83) == pytest.approx(3.83, abs=1e-3)


def test_a_lone_singlet_moves_the_scale_far_only_on_request(tmp_path):
    sideband = multiplet(7.17, 0.001, width=0.5)  # where the solvent should be
    folder = PROTON.but(lines=ESTER + CHLOROFORM + sideband, error=0.08).bruker(tmp_path)
    result = modern.process(folder)
    assert "unsure-shifts" in codes(result)
    assert shift_of(result, 3.9) == pytest.approx(3.91, abs=1e-3)
    assert shift_of(modern.process(folder, reference="solvent"), 3.8) == pytest.approx(
        3.83, abs=1e-3
    )
    with pytest.raises(ModernError, match="no clear line of TMS"):
        modern.process(folder, reference="tms")


@pytest.mark.parametrize(("stored", "kept"), [(77.0, True), (78.2, False)])
def test_the_owners_scale_is_kept_unless_the_solvent_contradicts_it(tmp_path, stored, kept):
    folder = CARBON.bruker(tmp_path, {"SF": CARBON.mhz * (1 + (77.16 - stored) * 1e-6)})
    centre = modern.process(folder).axes[0].centre
    assert centre - CARBON.carrier == pytest.approx((stored - 77.16) * kept, abs=0.005)


def test_automatic_integrals_count_the_protons(ester):
    found = ester.integrals()
    own = np.array([not remark for remark in found.remarks])
    assert [remark for remark in found.remarks if remark] == ["solvent", "TMS"]
    assert found.relative[own] == pytest.approx([n for _, n, _ in PROTONS], rel=0.02)


def test_a_broad_signal_is_no_baseline(tmp_path):
    tube = PROTON.but(lines=PROTON.lines + multiplet(10.5, 1, width=60), roll=0.1)
    (acid, _) = modern.process(tube.bruker(tmp_path)).integrals("9:12,3.7:3.96=3").relative
    assert acid == pytest.approx(2 / np.pi * np.arctan(1.5 * 400 / 30), rel=0.06)


def test_the_errors_of_integrals_are_their_scatter(tmp_path):
    given = {"p0": {"x": PROTON.p0}, "p1": {"x": PROTON.p1}, "baseline": "none"}
    folder = PROTON.but(lines=TMS, noise=0.05).varian(tmp_path / "a")
    empty = [(low, low + 0.05) for low in np.arange(1, 13, 0.06)]
    found = modern.process(folder, **given).integrals(empty)
    assert np.std(found.areas / found.errors) == pytest.approx(1, abs=0.15)


def test_every_line_of_a_multiplet_is_a_peak(ester):
    found = ester.peaks().ppm.ravel()
    true = [ppm + hertz / PROTON.mhz for ppm, hertz, *_ in PROTON.lines]
    distances = np.abs(np.subtract.outer(found, true))
    assert distances.min(0).max() < 2e-4 and distances.min(1).max() < 2e-4


@pytest.mark.parametrize("name", ["a.ft1", "a.jdx", "pdata/2"])
def test_nmrglue_and_we_read_what_is_written(ester, tmp_path, name):
    ester.save(path := tmp_path / name)
    if name == "a.ft1":
        header, data = ng.pipe.read(str(path))
        ends = ng.pipe.make_uc(header, data).ppm_limits()
    elif name == "a.jdx":
        header, data = ng.jcampdx.read(str(path))
        ends = [
            float(header[k][0]) / float(header[".OBSERVEFREQUENCY"][0]) for k in ("FIRSTX", "LASTX")
        ]
        assert header[".OBSERVENUCLEUS"] == ["^1H"]
        assert max(map(len, path.read_text("ascii").splitlines())) <= 80
    else:
        header, data = ng.bruker.read_pdata(str(path), read_acqus=False)
        p = header["procs"]
        ends = p["OFFSET"], p["OFFSET"] - p["SW_p"] / p["SF"] * (1 - 1 / p["SI"])
    assert np.abs(data - ester.data).max() < 1e-6 * ester.data.max()
    assert ends == pytest.approx(ester.axes[0].ppm()[[0, -1]], abs=1e-5)
    again = Input(path).spectrum()
    assert np.abs(again.data - ester.data).max() < 1e-6 * ester.data.max()
    assert again.axes[0].ppm() == pytest.approx(ester.axes[0].ppm(), abs=1e-5)


def test_the_command_writes_everything_and_its_recipe_repeats_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PROTON.but(error=0.02).bruker(tmp_path / "10")
    more = "--save-peaks p.csv --plot p.png --report r.html --integrate 3.7:3.95=3,1.2:1.45"
    assert main(f"process 10 -o a.ft1 --save-integrals a.csv {more}".split()) == 0
    with open("a.csv") as file:
        assert [float(row["relative"]) for row in csv.DictReader(file)] == pytest.approx(
            [3, 3], 0.01
        )
    modern.process("10", "a.ft1.toml", output="b.ft1", save_integrals="b.csv")
    for suffix in (".ft1", ".csv"):
        assert (tmp_path / f"a{suffix}").read_bytes() == (tmp_path / f"b{suffix}").read_bytes()


def test_what_1d_data_cannot_give_is_refused(ester, tmp_path):
    for files, message in [
        ({"output": tmp_path / "a.ucsf"}, "UCSF has no 1D"),
        ({"integrals": tmp_path / "a.txt"}, "End it in .csv"),
    ]:
        with pytest.raises(ModernError, match=message):
            ester.save(**files)
    with pytest.raises(ModernError, match="within the spectrum"):
        ester.integrals("13:15")
    folder = PROTON.bruker(tmp_path / "1")
    with pytest.raises(ModernError, match="no true integrals"):
        modern.process(folder, window={"x": "sine"}).integrals()
    (folder / "fid").write_bytes((folder / "fid").read_bytes()[:5000])
    with pytest.raises(ModernError, match="wrong length"):
        modern.process(folder)
    (tmp_path / "a.jdx").write_text("##TITLE= IR\n##END=\n")
    with pytest.raises(ModernError, match="not a whole 1D NMR spectrum"):
        Input(tmp_path / "a.jdx").spectrum()


def test_a_folder_for_each_spectrum_makes_a_series(tmp_path):
    """A reaction, whose spectra differ in their scans, phase and lock."""
    left = np.exp(-np.arange(11) / 5)
    for k, part in enumerate(left):
        lines = multiplet(3.83, 3 * part) + multiplet(5.5, 3 * (1 - part)) + TMS + CHLOROFORM
        tube = PROTON.but(lines=lines, p0=70 + 6 * k, error=0.002 * k, points=8192, seed=k)
        tube.bruker(tmp_path / "run" / str(k + 1), gain=1 + k % 2)
    result = modern.series(tmp_path / "run", output=tmp_path / "run.ft2")
    assert Input(tmp_path / "run.ft2").spectrum().data.shape == result.data.shape == (11, 16384)
    product, reactant = result.integrals("3.7:3.96=3,5.37:5.63").areas.T
    assert reactant / reactant[0] == pytest.approx(left, abs=0.004)
    assert product / reactant[0] == pytest.approx(1 - left, abs=0.004)
    CARBON.bruker(tmp_path / "run/12")
    with pytest.raises(ModernError, match="only the spectra of one series"):
        modern.series(tmp_path / "run")


def test_separate_spectra_give_a_relaxation_rate(tmp_path):
    delays = [0.05, 0.3, 0.8, 1.6, 3.0, 8.0]
    for k, delay in enumerate(delays):
        tube = PROTON.but(lines=multiplet(3.83, 1 - 2 * np.exp(-0.7 * delay), width=3), points=4096)
        values = "(0..7)\n" + "0 " * 7 + str(delay)
        tube.but(seed=k).bruker(tmp_path / str(k), PULPROG="<t1ir1d>", D=values)
    table = modern.quantify([tmp_path / str(k) for k in range(len(delays))])
    assert table.columns["rate"][0] == pytest.approx(0.7, rel=0.01)


def test_two_signals_far_apart_get_one_sign(tmp_path):
    """The dead time of a wide ¹⁹F spectrum turns one line against the other."""
    axis = {"mhz": 376.5, "carrier": -100, "width": 89000, "p1": 420, "noise": 0.02}
    tube = PROTON.but(lines=[(-63, 0, 3, 12), (-130, 0, 1, 20)], nucleus="19F", **axis)
    result = modern.process(tube.bruker(tmp_path))
    assert tube.phase_error(result.recipe) < 3 and "unsure-phase" in codes(result)


def test_what_is_left_of_suppressed_water_is_in_no_integral(tmp_path):
    tube = PROTON.but(lines=ESTER + TMS, solvent="H2O+D2O", carrier=4.7, points=8192)
    water = tube.but(lines=[(4.7, 2, 300, 6)], p0=tube.p0 + 70, noise=0)
    folder = tube.varian(tmp_path / "a")
    spectrometer.write_fid(folder / "fid", (tube.fid() + water.fid())[None])
    found = modern.process(folder).integrals("6.8:7=2,3.73:3.93,1.23:1.43")
    assert found.relative == pytest.approx([2, 3, 3], rel=0.03)


def test_grease_that_the_lock_has_put_at_0_is_not_tms(tmp_path):
    tube = PROTON.but(lines=ESTER + CHLOROFORM + GREASE, error=-0.06, points=8192)
    assert "unsure-shifts" in codes(modern.process(tube.varian(tmp_path / "a")))
