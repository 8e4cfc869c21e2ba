"""Where the cure is known it is applied, and a result that cannot be right is refused."""

import shutil

import numpy as np
import pulse_programs as programs
import pytest
import spectrometer as lab
from random_series import write_peaks
from spectrometer import assert_peaks
from test_choices import POINTS, TWO, choice, fids_of, stored

import modern
from modern import ModernError, ModernWarning
from modern.choices.recipe import parse_recipe
from modern.io.pipe import write_pipe
from modern.types import Axis, Dataset

DSS, TMS, AMMONIA = 0.251449530, 0.25145020, 0.101329118


def spoil(folder, number=6):
    fids = lab.acquire(TWO, ["states"], lab.grouped(["states"], POINTS, [0]))
    fids[2 * number : 2 * number + 2] = (
        np.random.default_rng(0).normal(0, 9, (2, 256)).view(complex)
    )
    lab.write_ser(folder, fids * 2**20)
    return folder


def test_each_folder_of_a_series_loses_its_own_bad_increment(tmp_path):
    folders = [
        spoil(lab.bruker(tmp_path / str(k), TWO, ["states"], [64], POINTS), k) for k in (4, 9)
    ]
    table = modern.quantify(folders, peaks=write_peaks(tmp_path / "a.list", TWO))
    np.testing.assert_allclose(table.columns["height_2"], table.columns["height_1"], 0.01)
    assert [note.code for note in table.notes].count("bad-increments") == 2
    assert "skip" not in table.recipe


def test_a_saved_recipe_of_the_first_version_keeps_what_it_kept(tmp_path):
    folder = spoil(lab.bruker(tmp_path, TWO, ["states"], [64], POINTS))
    kept = modern.process(folder, skip="none", max_error="none", method="ist")
    old = {k: v for k, v in kept.recipe.items() if k not in ("skip", "max_error", "record")}
    np.testing.assert_array_equal(modern.process(folder, old | {"version": 1}).data, kept.data)
    assert parse_recipe({"version": 1, "x": {"p0": 3}}).skip is None  # one that a user wrote


def test_series_corrects_for_scans_and_gain_unless_told_not_to(tmp_path):
    folders = [
        lab.bruker(
            tmp_path / str(n), TWO * [1, 1, n / 8], ["states"], [64], POINTS, acqus={"NS": n}
        )
        for n in (8, 32)
    ]
    first, second = modern.series(folders, method="ist").spectrum.data.max((1, 2))
    assert second / first == pytest.approx(1, 0.02)
    with pytest.warns(ModernWarning, match="scans or gain"):
        first, second = modern.series(folders, method="ist", rescale=False).spectrum.data.max(
            (1, 2)
        )
    assert second / first == pytest.approx(4, 0.02)


def test_stored_phases_keep_their_sign(tmp_path):
    x = {"PH_mod": 1, "PHC0": 50 - 180 * 12.25}
    for name, height in (("reference", 1), ("saturated", -0.6)):
        folder = lab.bruker(
            tmp_path / name, np.abs(TWO) * [1, 1, height], ["states"], [32], noise=0.001
        )
        result = modern.process(stored(folder, x), spectrum=tmp_path / f"{name}.ft2")
    assert choice(result, "sign", "x")["source"] == "stored"
    spectra = [tmp_path / "reference.ft2", tmp_path / "saturated.ft2"]
    table = modern.quantify(spectra, peaks=write_peaks(tmp_path / "a.list", TWO), model="ratio")
    np.testing.assert_allclose(table.columns["ratio"], -0.6, 0.01)


CARBON = [("1H", 600.0, 4.2, 5400.0), ("13C", 150.9, 75.0, 24900.0)]
EDITED = [(0.9, 14, 0.5), (1.6, 29, -1), (2.3, 37, -1), (3.7, 62, -0.9), (7.2, 128, 0.5)]


def test_an_edited_hsqc_has_its_methylenes_negative(tmp_path, monkeypatch):
    monkeypatch.setattr(lab, "CHANNELS", CARBON)
    table = np.array(EDITED, float)
    folder = lab.bruker(tmp_path, table, ["states"], [48], acqus={"PULPROG": "<hsqcedetgpsp.3>"})
    assert_peaks(result := modern.process(folder), table)
    assert choice(result, "sign", "x")["sure"]


def test_an_hncacb_has_its_alpha_carbons_positive(tmp_path, monkeypatch):
    monkeypatch.setattr(lab, "CHANNELS", [*lab.CHANNELS[:2], ("13C", 150.9, 42.0, 9000.0)])
    table = lab.peaks(3, 6)
    table[:, 2:] = [(56, 0.5), (30, -1), (59, 0.5), (38, -0.9), (53, 0.6), (19, -1)]
    folder = lab.bruker(
        tmp_path, table, ["states"] * 2, [16, 16], acqus={"PULPROG": "<hncacbgp3d>"}
    )
    assert_peaks(modern.process(folder), table, tolerance=0.2)  # of heights between points


def test_a_guess_that_overrules_a_file_is_never_sure(tmp_path):
    folder = lab.bruker(tmp_path, TWO, ["echo-antiecho"], [48])
    programs.add_parameters(folder / "acqu2s", FnMODE=4)
    about = modern.describe(folder)
    assert choice(about, "quadrature", "y")["value"] == "echo-antiecho"
    assert not choice(about, "quadrature", "y")["sure"]


def test_the_peaks_of_a_folded_axis_overrule_no_file(tmp_path, monkeypatch):
    """These aromatic peaks fold onto a line that rises the other way."""
    monkeypatch.setattr(lab, "CHANNELS", [CARBON[0], ("13C", 150.9, 40.0, 12000.0)])
    protons = np.linspace(5.2, 8, 24)
    table = np.c_[protons, 80 - (3 + 16.5 * protons - 80), np.ones(24)]
    about = modern.describe(lab.bruker(tmp_path, table, ["states"], [64]))
    assert choice(about, "sense", "y")["value"] == "as read"


def test_a_fid_that_far_outlasts_its_signal_gets_a_shorter_window(tmp_path, monkeypatch):
    monkeypatch.setattr(lab, "POINTS", 4096)
    folder = lab.bruker(tmp_path, TWO, ["qf"], [48], noise=0.05)
    result = modern.process(folder)
    np.testing.assert_allclose(result.peaks().ppm[:, ::-1], TWO[:, :2], atol=0.02)
    assert "--window x=sine2" in choice(result, "window", "x")["note"]
    assert len(modern.process(folder, window={"x": "sine2"}).peaks()) < 3


def test_the_region_holds_a_weak_peak_far_from_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(lab, "CHANNELS", [("1H", 600.0, 8.0, 9000.0), *lab.CHANNELS[1:]])
    table = np.array(
        [(11, 112, 172, 1), (11.6, 120, 178, 1), (12.2, 127, 175, 1), (3, 110, 177, 0)]
    )
    lows = []
    for weak in (0, 0.03):
        table[3, 3] = weak
        folder = lab.bruker(tmp_path / str(weak), table, ["states"] * 2, [24, 24], noise=0.2)
        lows.append((result := modern.process(folder)).recipe["x"]["ppm"][0])
    assert lows[0] > 9 and lows[1] < 3
    assert np.abs(result.peaks().ppm[:, -1] - 3).min() < 0.1


@pytest.mark.parametrize("damage", [b"\0\1\2 not parameters", b"##$SF= six hundred\n##END=\n"])
def test_a_damaged_pdata_blocks_nothing(tmp_path, damage):
    folder = lab.bruker(tmp_path, TWO, ["states"], [48])
    programs.add_parameters(folder / "acqus", BF1=600.0)
    (folder / "pdata/1/procs").write_bytes(damage)
    assert_peaks(result := modern.process(folder), TWO)
    assert [note.code for note in result.notes] == ["damaged-pdata"]


def test_the_owners_phases_are_read_beside_acqus(tmp_path):
    folder = stored(
        lab.bruker(tmp_path, TWO, ["states"], [48], phase=25), y={"PH_mod": 1, "PHC0": 27}
    )
    for path in (folder / "pdata/1").iterdir():
        shutil.move(path, folder)
    assert modern.describe(folder)["recipe"]["y"]["p0"] == -27


@pytest.mark.parametrize("vendor", ["bruker", "varian"])
def test_a_file_that_ends_within_a_fid_gives_the_increments_before(tmp_path, vendor):
    if vendor == "bruker":
        path = lab.bruker(tmp_path, TWO, ["states"], [48]) / "ser"
    else:
        path = lab.varian(tmp_path / "a.fid", TWO, 48) / "fid"
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) * 81 // 96 - 101])
    assert_peaks(result := modern.process(path), TWO)
    assert result.description["grid"] == [40] and "cut-fid" in result.description["note_codes"]
    path.write_bytes(whole[:5001] + whole[5002:])  # as after a transfer in text mode
    with pytest.raises(ModernError, match="binary mode"):
        modern.process(path)


def test_a_schedule_that_has_been_sorted_fails_the_run(tmp_path):
    folder = lab.bruker(tmp_path / "1", TWO, ["states"], [64], POINTS)
    lab.write_list(folder / "nuslist", sorted(POINTS))
    with pytest.raises(ModernError, match="no lines with this schedule"):
        modern.process(folder, spectrum=tmp_path / "a.ft2")
    assert not (tmp_path / "a.ft2").exists()
    assert not choice(modern.describe(folder), "sampling")["sure"]
    fids = lab.acquire(TWO, ["states"], lab.grouped(["states"], POINTS, [0]), filtered=False)
    rows = np.fft.fft(fids * np.hanning(lab.POINTS)).real
    y, x = (
        Axis(len(rows) // 2, 2000, 60.8, 118, "15N"),
        Axis(128, 3000, 600, 8, "HN", "frequency", False),
    )
    write_pipe(path := tmp_path / "a.ft1", Dataset(rows.astype("f4"), (y, x)))
    with pytest.raises(ModernError, match="no lines with this schedule"):
        modern.reconstruct(path, folder / "nuslist")


@pytest.mark.filterwarnings("ignore::modern.ModernWarning")
def test_so_does_an_expected_error_of_everything(tmp_path):
    folder = lab.bruker(tmp_path, TWO * [1, 1, 0], ["states"], [64], POINTS)
    with pytest.raises(ModernError, match=r"100%.*no signal"):
        modern.process(folder)
    assert modern.process(folder, max_error="none").quality == 1
    noise, points = np.random.default_rng(0).normal(size=(128, 16)), np.array(POINTS)
    assert modern.reconstruct(noise, points).quality == 1
    with pytest.raises(ModernError, match="100%"):
        modern.reconstruct(noise, points, max_error=0.5)


def test_magnitude_data_whose_header_also_says_complex(tmp_path):
    fids = fids_of(mode="qf", size=96, filtered=False)
    path = lab.pipe_file(tmp_path / "a.fid", fids, lab.CHANNELS, FD2DPHASE=0.0)
    assert_peaks(modern.process(path), TWO, magnitude=True)
    lab.pipe_file(path := tmp_path / "b.fid", fids_of(filtered=False), lab.CHANNELS, FD2DPHASE=0.0)
    assert_peaks(modern.process(path), TWO)


def test_placeholders_are_no_scale(tmp_path):
    blank = [("X", 999.99, 1.0, 999.99), ("Y", 999.99, 1.0, 999.99)]
    about = modern.describe(lab.pipe_file(tmp_path / "a.fid", fids_of(filtered=False), blank))
    assert not any(choice(about, "shifts", name)["sure"] for name in "xy")


def test_an_envelope_of_overlapping_lines_is_made_positive(tmp_path):
    rng = np.random.default_rng(0)
    table = np.c_[rng.normal(8, 0.3, 150), np.zeros(150), np.ones(150)]
    fids = np.exp(-np.arange(6) / 4)[:, None] * lab.direct_signals(table).sum(0)
    fids += rng.normal(0, 0.05, (6, 256)).view(complex)
    lab.bruker_folder(tmp_path, fids, lab.CHANNELS, ["qf"], [6], None, [0], "<i4", ())
    programs.add_parameters(tmp_path / "acqu2s", FnMODE=7)
    true = 180 * 12.25 - 50
    p0 = modern.describe(stored(tmp_path, {"PH_mod": 1, "PHC0": 80 - true}))["recipe"]["x"]["p0"]
    assert abs((p0 - true + 180) % 360 - 180) < 15


def in_water(folder, moved=(0, 0), name="hsqc", solvent="H2O+D2O", nucleus="13C"):
    """A folder at 5 °C, with the carriers at 4.7 and 40 ppm of the lock's scale.

    The owner has `moved` each axis by so many ppm; None means that nothing is stored.
    """
    lab.bruker(folder, TWO, ["states"], [24])
    bases = 600.0, 600.0 * (TMS if nucleus == "13C" else AMMONIA)
    for k, base, carrier, move in zip(("", "2"), bases, (4.7, 40), moved, strict=True):
        programs.add_parameters(folder / f"acqu{k}s", BF1=base, SFO1=base * (1 + carrier * 1e-6))
        values = {} if move is None else {"SF": base * (1 - move * 1e-6)}
        lab.write_parameters(folder / f"pdata/1/proc{k}s", **values)
    programs.add_parameters(folder / "acqu2s", NUC1=f"<{nucleus}>")
    programs.add_parameters(
        folder / "acqus", SOLVENT=f"<{solvent}>", TE=278.15, PULPROG=f"<{name}>"
    )
    return folder


@pytest.mark.parametrize(
    ("folder", "settings", "carriers"),
    [
        ({}, {}, (4.7, 40)),  # what the owner saw
        ({}, {"reference": "iupac"}, (4.96, 42.92)),  # water at 5 °C, and DSS
        ({"moved": (None, None)}, {}, (4.96, 42.92)),
        ({"moved": (None, None)}, {"reference": "files"}, (4.7, 40)),
        ({"name": "hnca2d"}, {}, (4.7, 42.66)),
        ({"moved": (0.1, 0)}, {}, (4.8, 42.76)),
        ({"moved": (0.1, 0), "solvent": "DMSO"}, {}, (4.8, 40.1)),
        ({"moved": (0.1, 1.5)}, {}, (4.8, 41.5)),
        ({"moved": (78, 78), "nucleus": "15N"}, {}, (4.96, 40.26)),  # stale
        ({"moved": (78, 78), "nucleus": "15N"}, {"carrier": {"x": 4.8}}, (4.8, 40.1)),
    ],
)
def test_referencing(tmp_path, folder, settings, carriers):
    about = modern.describe(in_water(tmp_path, **folder), **settings)
    np.testing.assert_allclose([d["centre_ppm"] for d in about["dimensions"]], carriers, atol=0.012)


@pytest.mark.parametrize(("solvent", "ratio"), [("dmso", TMS), ("d2o", DSS)])
def test_varians_carbon_follows_the_solvents_standard(tmp_path, solvent, ratio):
    channels = [lab.CHANNELS[0], ("13C", 600.0 * ratio, 90.0, 2000.0)]
    fids, name = fids_of(filtered=False), f'"{solvent}"'
    folder = lab.varian_folder(tmp_path / "a.fid", fids, channels, [48], None, solvent=name)
    (folder / "procpar").write_text((folder / "procpar").read_text().replace("rfl1", "old1"))
    assert modern.describe(folder)["dimensions"][1]["centre_ppm"] == pytest.approx(90, abs=0.005)


def test_two_strong_ridges_do_not_speak_against_a_schedule(tmp_path):
    loops, rng = lab.grouped(["states"], POINTS, [0]), np.random.default_rng(0)
    ridges = lab.direct_signals(np.array([[6.5, 118, 1], [9.7, 118, 1]]))
    fids = (
        lab.acquire(TWO, ["states"], loops, noise=1.0) + rng.normal(0, 4, (len(loops), 2)) @ ridges
    )
    folder = lab.bruker_folder(
        tmp_path, fids, lab.CHANNELS, ["states"], [64], POINTS, [0], "<i4", {}
    )
    assert "schedule-misfit" not in modern.describe(folder)["note_codes"]


def test_tails_that_come_back_into_phase_are_no_bad_increment(tmp_path):
    table = np.array(
        [[x, 118 + 4.11 * k, 1] for x in np.linspace(8.5, 9.5, 4) for k in range(-3, 4)]
    )
    folder = lab.bruker(tmp_path, table, ["states"], [64], noise=0.1)
    assert "skip" not in modern.describe(folder)["recipe"]
