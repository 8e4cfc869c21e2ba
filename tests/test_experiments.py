"""The experiment is recognised, and its lists, times, planes and senses follow from that."""

import shutil
import struct

import numpy as np
import pulse_programs as programs
import pytest
import random_series
import spectrometer as lab
from random_series import RATES, TABLE, write_peaks, write_planes
from spectrometer import assert_peaks
from test_choices import choice

import modern
from modern import ModernError, ModernWarning
from modern.cli import main
from modern.io.description import Description
from modern.io.parameters import Parameters
from modern.io.pulse_program import PulseProgram

TWO = lab.peaks(2)
TIMES = np.array([0.01, 0.16, 0.04, 0.08])


def traces(heights, filtered=True):
    """FIDs of 1D spectra with `heights` (planes, peaks)."""
    fids = (heights * TABLE[:, 2]) @ lab.direct_signals(TABLE, filtered=filtered)
    return fids + np.random.default_rng(0).normal(0, 1e-3, (len(fids), 256)).view(complex)


def traces_folder(folder, heights, name="", text="", layout=3, **acqu2s):
    lab.bruker_folder(
        folder, traces(heights), lab.CHANNELS[:1] * 2, ["qf"], [len(heights)], None, [0], "<i4", ()
    )
    programs.write_program(folder, name, text, layout)
    programs.add_parameters(folder / "acqu2s", **acqu2s)
    return folder


def column(table, name):
    """Of the four highest peaks, which are in the order of TABLE."""
    order = np.abs(table.columns["x_ppm"][:, None] - TABLE[:, 0]).argmin(0)
    return table.columns[name][order]


@pytest.mark.parametrize(
    "line",
    [
        "hsqcedetgpsisp2.3: edited HSQC", "gHSQCAD: HSQC", "hmbc.jxp: HMBC", "jresqf: J-resolved",
        "cosygpmfph: DQF-COSY", "dipsi2esgpph: TOCSY", "roesyph.2: ROESY", "noesygpphpp: NOESY",
        "b_trhncacbgp3d: HNCACB", "ghn_co: HNCO", "hncocagpwg3d: HN(CO)CA", "hncacogp3d: HN(CA)CO",
        "cbcaconhgp3d: CBCA(CO)NH", "noesyhsqcetf3gp3d: NOESY-HSQC", "hsqcetf3gpno: HSQC",
        "hsqct1etf3gpsi3d: R1 (HSQC)", "trt2etf3gpsi3d: R2 (TROSY)", "t1ir: R1", "cpmg: R2",
        "hsqctretf3gpsi3d: R1ρ (HSQC)", "trnoef3gpsi: NOE (TROSY)", "ledbpgp2s: diffusion",
        "hsqcrexetf3gpsi3d: CPMG dispersion (HSQC)", "19F_cest.cw: CEST", "Dbppste_cc: diffusion",
        "tractf3gpphwg: TRACT", "hsqcetexf3gp: EXSY (HSQC)", "b_trosyetf3gpsi.3: TROSY",
        "best_hsqc_test2: HSQC", "cosy_presat1: COSY", "zg30: ",
    ],
)  # fmt: skip
def test_standard_names(line):
    name, expected = line.split(": ")
    assert Description.named(name).name == expected


@pytest.mark.parametrize("seed", range(24))
def test_a_series_needs_no_flags(tmp_path, seed):
    words, error, table = random_series.trial(seed, tmp_path)
    assert error < 0.015 and not table.warnings, words


@pytest.mark.parametrize("seed", [9, 11])
def test_nor_does_its_finished_spectrum_and_the_recipe_holds_the_times(tmp_path, seed):
    _, name, true = random_series.write(seed, tmp_path / "1")
    modern.process(tmp_path / "1", spectrum=tmp_path / "a.ft2")
    peaks = write_peaks(tmp_path / "a.list")
    table = modern.quantify(tmp_path / "a.ft2", peaks=peaks)
    np.testing.assert_allclose(table.columns[name], true, 0.02)
    assert "period" in table.recipe["quantify"]
    again = modern.quantify(tmp_path / "a.ft2", None, table.recipe, peaks=peaks)
    np.testing.assert_array_equal(again.columns[name], table.columns[name])


def test_info_names_the_experiment_in_a_zip_too(tmp_path, capsys):
    random_series.write(7, tmp_path / "1")
    programs.write_program(tmp_path / "1", "hsqct2etf3gpsi3d", "", 4)
    assert main(["info", shutil.make_archive(tmp_path / "a", "zip", tmp_path / "1")]) == 0
    assert "R2 (HSQC), by the pulse program's name" in capsys.readouterr().out


def test_fields_reach_chemex_as_cycles_however_the_list_is_given(tmp_path):
    folder = write_planes(tmp_path / "1", np.exp(-np.outer([0, 0.5, 0.3, 0.4], np.ones(4))))
    programs.write_program(folder, "hsqcrexetf3gpsi3d", "", 3)
    path = programs.write_list(folder, "vd", [0, 50, 1000, 200], 3)
    peaks = write_peaks(tmp_path / "a.list")
    assert "--period" in modern.quantify(folder, peaks=peaks).notes[-1]
    for k, more in enumerate(({}, {"delays": path, "model": "cpmg"})):
        modern.quantify(folder, peaks=peaks, period="40ms", chemex=tmp_path / f"c{k}", **more)
        assert np.loadtxt(tmp_path / f"c{k}/A2N-H.out")[:, 0].tolist() == [0, 2, 40, 8]


def test_a_list_in_the_program_and_its_constant_time(tmp_path):
    cycles, rates = np.array([0, 1, 20, 4]), 8 + np.outer([0, 1, 0, 0.4], RATES)
    folder = write_planes(tmp_path / "1", np.exp(-rates * 0.03 * (cycles > 0)[:, None]))
    head = 'define delay T\n"T=30m"\ndefine list<loopcounter> n = {0 1 20 4}'
    programs.write_program(folder, "a", programs.series(head, '"TAU=T/(4*n)"', "n.inc"), 3)
    table = modern.quantify(folder, peaks=write_peaks(tmp_path / "a.list"))
    np.testing.assert_allclose(table.columns["rex"], RATES, 0.01)


@pytest.mark.parametrize(
    ("entries", "offsets"),
    [
        (["bf ppm", 123, -210, 113, 118], [486.4, -19760, -121.6, 182.4]),  # BF is 3 ppm off
        (["bf ppm", 8.5, -25, 4, 5], [2100, -18000, -600, 0]),  # of the protons
        (["sfo ppm", 5, -330, -5, 0], [304, -20064, -304, 0]),
    ],
)
def test_cest_offsets_count_from_the_right_channel_whatever_the_referencing(
    tmp_path, entries, offsets
):
    folder = write_planes(tmp_path / "1", np.ones((4, 4)))
    programs.write_list(folder, "fq1", entries, 3)
    peaks = write_peaks(tmp_path / "a.list")
    modern.quantify(folder, peaks=peaks, model="cest", chemex=tmp_path / "c")
    np.testing.assert_allclose(np.loadtxt(tmp_path / "c/A2N-H.out")[:, 0], offsets, atol=0.2)


def test_a_double_stimulated_echo_loses_twice_as_much(tmp_path):
    gradients, pulse, period = np.array([2.0, 15, 30, 45]), 0.004, 0.03
    time, starts = np.arange(0, 0.05, 1e-6), np.array([0, 0.015, 0.015 + pulse, period + pulse])
    area = np.clip(time[:, None] - starts, 0, pulse) @ [1, -1, -1, 1]
    b = np.square(random_series.GAMMA * gradients / 100) * np.square(area).sum() * 1e-6
    folder = traces_folder(tmp_path, np.exp(-np.outer(b, RATES * 2e-11)), "dstegp3s")
    programs.add_parameters(folder / "acqus", D={20: period}, P={30: 1e6 * pulse})
    (folder / "difflist").write_text("2\n15\n30\n45\n")
    np.testing.assert_allclose(column(modern.quantify(folder), "diffusion"), RATES * 2e-11, 0.005)


@pytest.mark.parametrize("layout", [3, 4])
@pytest.mark.parametrize("evidence", ["text", "name", "length"])
def test_a_leftover_list_makes_no_series(tmp_path, layout, evidence):
    folder = lab.bruker(tmp_path, TWO, ["qf"], [48])
    text = programs.correlation(["qf"], [False], [False], layout == 3) * (evidence == "text")
    programs.write_program(folder, "cosygpqf" if evidence == "name" else "mine", text, layout)
    programs.write_list(folder, "fq1", range(5 if evidence == "length" else 48), layout)
    about = modern.describe(folder)
    assert about["series"] is None and about["grid"] == [48]


@pytest.mark.parametrize(("mode", "name"), [(0, "t1ir"), (7, "t1ir"), (6, "")])
def test_a_recovery_is_a_series_whatever_the_modes_say(tmp_path, mode, name):
    times = np.array([0.01, 0.6, 0.05, 0.1, 0.2, 0.3])
    text = programs.series("", "vd", "ivd", ";inversion recovery", False) * (not name)
    heights = 1 - 1.9 * np.exp(-np.outer(times, RATES))
    folder = traces_folder(tmp_path, heights, name, text, FnMODE=mode)
    lab.write_parameters(folder / "pdata/1/proc2s", MC2=2)
    programs.write_list(folder, "vd", times, 3)
    np.testing.assert_allclose(column(modern.quantify(folder), "rate"), RATES, 0.01)


@pytest.mark.parametrize("counted", [True, False])
def test_tract_has_two_states_in_one_dimension(tmp_path, counted):
    """The difference of the rates is that of Lee et al., for 10 ns at 14.09 T."""
    p = 1.25664e-6 * 2.67522e8 * 2.7116e7 * 6.62607e-34 / (16 * np.pi**2 * 2**0.5 * 1.02e-10**3)
    omega = 2.7116e7 * 14.092
    density = 4e-9 * (4 + 3 / (1 + (omega * 1e-8) ** 2))
    more = 2 * p * omega * 160e-6 / (3 * 2**0.5) * density * (3 * np.cos(np.radians(17)) ** 2 - 1)
    heights = np.exp(-TIMES[:, None, None] * (RATES + np.array([[0], [more]]))).reshape(8, 4)
    text = programs.series("", "vd", "ivd", "", False).replace("F1QF", "F1I(iu0, 2)\nF1QF")
    folder = traces_folder(tmp_path, heights, "tract", text, 4, FnMODE=7, TD=8 if counted else 4)
    programs.write_list(folder, "vd", TIMES, 4)
    table = modern.quantify(folder)
    np.testing.assert_allclose(column(table, "rate_1"), RATES, 0.01)
    np.testing.assert_allclose(column(table, "tau_c"), 10, 0.015)


def test_two_lists_in_two_dimensions_give_a_rate_for_each_power(tmp_path):
    heights = np.exp(-TIMES[:, None, None] * RATES * np.array([[1], [1.5], [2]])).reshape(12, 4)
    rest = ["qf", "qf"], [3, 4], None, [0, 1], "<i4", ()
    folder = lab.bruker_folder(tmp_path, traces(heights), lab.CHANNELS[:1] * 3, *rest)
    programs.write_program(folder, "19F_onresR1p", "", 4)
    programs.write_list(folder, "vp", ["10m", "160000", "40m", "80m"], 4)
    programs.write_list(folder, "va", ["dB", 20, 10, 5], 4)
    table = modern.quantify(folder)
    np.testing.assert_allclose(column(table, "rate_2"), 1.5 * RATES, 0.01)
    assert any("rate_2 is of 10 dB" in note for note in table.notes)


NOES = np.array([-1.2, 0.8, 0.03, 0.75, 0.8, -0.4, 0.85, 0.7])


def noe_pair(folder, unit, order, text="", points=None):
    table = np.abs(TWO)
    loops = lab.grouped(["states"], points or [[n] for n in range(32)], [0])
    pair = [lab.acquire(np.c_[table[:, :2], table[:, 2] * h], ["states"], loops) for h in (1, NOES)]
    fids = np.stack([each.reshape(-1, unit, lab.POINTS) for each in pair[::order]], 1)
    rest = ["states"], [48 if points else 64], points, [0], "<i4", ()
    lab.bruker_folder(folder, fids.reshape(-1, lab.POINTS), lab.CHANNELS, *rest)
    programs.write_program(folder, "hsqcnoef3gpsi", text, 3)
    return write_peaks(folder / "a.list", table)


@pytest.mark.parametrize(("unit", "order"), [(1, 1), (2, -1)])
@pytest.mark.parametrize("points", [None, lab.random_points([48], 24)])
def test_an_noe_pair_is_separated_and_its_reference_found(tmp_path, unit, order, points):
    peaks = noe_pair(tmp_path, unit, order, points=points)
    table = modern.quantify(tmp_path, peaks=peaks)
    np.testing.assert_allclose(table.columns["ratio"], NOES, atol=0.01)
    assert not table.warnings


def test_the_program_names_the_reference_and_without_it_a_ratio_over_one_warns(tmp_path):
    peaks = noe_pair(tmp_path, 1, -1, ";recording NOE and NONOE interleaved\n")
    assert modern.describe(tmp_path)["experiment"]["implied"]["reference"] == 2
    programs.write_program(tmp_path, "mine", " ", 3)
    with pytest.warns(ModernWarning, match="--delays 1,0"):
        modern.quantify(tmp_path, peaks=peaks, model="ratio", interleaved="2:fid")


def test_half_of_a_pair_that_has_been_split_stays_one_spectrum(tmp_path):
    folder = lab.bruker(tmp_path, TWO, ["states"], [48], acqus={"PULPROG": "<hsqcnoef3gpsi>"})
    assert_peaks(result := modern.process(folder), TWO)
    assert result.description["series"] is None and not result.notes


def test_folders_that_each_hold_one_delay(tmp_path):
    for k, time in enumerate(TIMES):
        table = np.c_[TABLE[:, :2], TABLE[:, 2] * np.exp(-time * RATES)]
        folder = lab.bruker(tmp_path / str(k), table, ["states"], [24], noise=0.001)
        programs.add_parameters(folder / "acqus", PULPROG="<hsqct1etf3gpsi>", D={7: time})
        modern.process(folder, spectrum=tmp_path / f"{k}.ft2")
    for suffix in ("", ".ft2"):
        inputs = [tmp_path / f"{k}{suffix}" for k in range(4)]
        table = modern.quantify(inputs, peaks=write_peaks(tmp_path / "a.list"))
        np.testing.assert_allclose(table.columns["rate"], RATES, 0.01)


def test_mixing_times_are_fitted_as_exchange_and_not_as_a_decay(tmp_path):
    folder = write_planes(tmp_path, np.ones((4, 4)))
    programs.write_program(folder, "hsqcetexf3gp3d", "", 3)
    programs.write_list(folder, "vd", TIMES, 3)
    with pytest.warns(modern.ModernWarning, match="no peak grows"):
        table = modern.quantify(folder, peaks=write_peaks(tmp_path / "a.list"))
    assert "rate" not in table.columns and any("--model exsy" in note for note in table.notes)


@pytest.mark.parametrize("expanded", [True, False])
@pytest.mark.parametrize("reverse", [None, "no"])
def test_the_program_gives_a_sense_that_the_peaks_cannot(tmp_path, expanded, reverse):
    mirrored = TWO * [1, -1, 1] + [0, 236, 0]
    folder = lab.bruker(tmp_path, mirrored, ["states-tppi"], [48])
    text = programs.correlation(["states-tppi"], [True], [False], expanded)
    programs.write_program(folder, "mine", text, 3)
    if reverse:
        programs.add_parameters(folder / "pdata/1/proc2s", REVERSE=reverse)
    assert_peaks(result := modern.process(folder), TWO)
    assert choice(result, "sense", "y")["sure"] == (not reverse)


@pytest.mark.parametrize(
    ("sequence", "mirrored"),
    [
        ("(p21 ph3):f3|d10|(p2 ph1)|d10|(p21 ph1):f3", False),
        ("(p21 ph1):f3|d10|(p21 ph3):f3", True),
        ("(p21 ph3):f3|d30|(center (p2 ph1) (p22 ph1):f3 )|d10|(p21 ph1):f3", True),
        ("(p21 ph3):f3|d10|(p22 ph1):f3|d30|(p21 ph1):f3", False),
        ("(p21 ph3):f3|(p40:sp9 ph1):f3|d10|(p21 ph1):f3", None),
    ],
)
def test_each_refocusing_pulse_reverses_the_sense(tmp_path, sequence, mirrored):
    clause = "F1PH(calph(ph3, +90), caldel(d10, +in10) & caldel(d30, -in30))"
    lines = ["1 ze", *sequence.split("|"), "go=2 ph31", "d1 mc #0 to 2", clause]
    (tmp_path / "pulseprogram").write_text("\n".join(lines))
    program = PulseProgram(tmp_path, Parameters("", {}))
    assert program.evolution(1).falling == ("d30",)
    assert program.is_mirrored(program.evolution(1)) is mirrored


def test_a_damaged_program_never_stops_the_reading(tmp_path):
    random_series.write(1, tmp_path)
    text, rng = (tmp_path / "pulseprogram").read_text(), np.random.default_rng(0)
    junk = ['"', "(", ")", "#endif\n", "#else\n", "**9**9", "/0", "\0", "\n", ";", '"d21=d21"\n']
    for _ in range(25):
        at = sorted(rng.integers(len(text), size=2))
        cut = text[: at[0]] + str(rng.choice(junk)) + text[at[rng.integers(2)] :]
        (tmp_path / "pulseprogram").write_text(cut)
        assert modern.describe(tmp_path, p0={"x": 0, "y": 0})["series"]["planes"] == 4


def varian_array(folder, fids, **values):
    lab.varian_folder(folder, fids, lab.CHANNELS[:2], [values.pop("ni", 1)], None)
    with open(folder / "procpar", "a") as file:
        for name, value in values.items():
            words = [f'"{value}"'] if isinstance(value, str) else np.atleast_1d(value)
            head = f"{name} 1 1 1e+09 -1e+09 0 2 1 0 1 64"
            file.write(f"{head}\n{len(words)} {' '.join(map(str, words))}\n0\n")
    return folder


def test_varian_gradients_are_calibrated_and_arrayed_scans_corrected(tmp_path):
    levels, cubed, scans = (
        np.array([1000, 8000, 16000, 25000]),
        4e-6 * 0.048,
        np.array([4, 4, 8, 16]),
    )
    b = np.square(random_series.GAMMA * levels * 0.002 / 100) * cubed
    fids = traces(np.exp(-np.outer(b, RATES * 4e-11)) * scans[:, None], False)
    values = {"seqfil": "Dbppste", "array": "(gzlvl1,nt)", "gzlvl1": levels, "nt": scans}
    values |= {"gt1": 0.002, "del": 0.05, "dosytimecubed": cubed}
    table = modern.quantify(varian_array(tmp_path / "a.fid", fids, gcal_=0.002, **values))
    np.testing.assert_allclose(column(table, "diffusion"), RATES * 4e-11, 0.005)
    with pytest.raises(ModernError, match=r"DAC units.*G/cm"):
        modern.quantify(varian_array(tmp_path / "b.fid", fids, **values), model="diffusion")


def test_one_plane_that_was_split_from_a_varian_array(tmp_path):
    fids = lab.acquire(TWO, ["states"], lab.nested(["states"], [32], [0]), filtered=False)
    values = {"array": "phase,ncyc", "ncyc": [0, 8, 20], "f1coef": "1 0 0 0 0 0 1 0", "ni": 32}
    result = modern.process(varian_array(tmp_path / "a.fid", fids, **values))
    assert_peaks(result, TWO)
    assert [note.code for note in result.notes] == ["plane-of-array"]


def test_jeols_flag_reverses_magnitude_data(tmp_path):
    fids = lab.acquire(TWO, ["qf"], lab.nested(["qf"], [64], [0]), filtered=False)
    path = lab.jeol_file(tmp_path / "a.jdf", np.repeat(fids, 2, 0), lab.CHANNELS, None)
    stored = bytearray(path.read_bytes())
    stored[24], stored[25], stored[1193] = 4, 4, 1
    path.write_bytes(stored)
    assert_peaks(result := modern.process(path), TWO, magnitude=True)
    assert choice(result, "sense", "y")["sure"]


@pytest.mark.parametrize("kind", ["T1", "T2", "PGSTE"])
def test_spinsolve_series(tmp_path, kind):
    gradients = np.linspace(0.02, 0.5, 6)
    b = np.square(random_series.GAMMA * gradients * 3.1e-3) * (0.05 - 3.1e-3 / 3)
    values, heights, name, true = {
        "T1": (
            {"minDelay": 5, "maxDelay": 500, "delaySpacing": '"log"'},
            1 - 2 * np.exp(-np.outer(np.geomspace(0.005, 0.5, 6), RATES)), "rate", RATES,
        ),
        "T2": (
            {"techo": 500, "echoesperstep": 64},
            np.exp(-np.outer(0.032 * np.arange(1, 7), RATES)), "rate", RATES,
        ),
        "PGSTE": (
            {"lDelta": 3, "gradRamp": 0.1, "bDelta": 50},
            np.exp(-np.outer(b, RATES * 2e-11)), "diffusion", RATES * 2e-11,
        ),
    }[kind]  # fmt: skip
    values |= {"experiment": f'"{kind}"', "nucleus": '"1H"', "b1Freq": 600, "bandwidth": 3}
    values |= {"lowestFrequency": 3300, "nrSteps": 6}
    (tmp_path / "acqu.par").write_text("".join(f"{k} = {v}\n" for k, v in values.items()))
    (tmp_path / "gradients.par").write_text("\n".join(map(str, gradients)))
    head = b"SORPATAD1.1V" + struct.pack("<5i", 501, lab.POINTS, 6, 1, 1)
    (tmp_path / "data.2d").write_bytes(head + traces(heights, False).conj().astype("<c8").tobytes())
    np.testing.assert_allclose(column(modern.quantify(tmp_path), name), true, 0.01)


@pytest.mark.parametrize("order", ["tyx", "ytx"])
def test_topspins_untransformed_axis_counts_planes(tmp_path, order):
    folder = write_planes(tmp_path, np.ones((4, 4)))
    programs.write_list(folder, "vd", TIMES, 3)
    shifts = {"x": 10.5 - np.arange(256) * 5 / 256, "y": 134 - np.arange(128) / 4}
    x, y = (
        np.exp(-np.square((shifts[k] - own[:, None]) / width))
        for k, own, width in zip("xy", TABLE.T, (0.05, 0.6), strict=False)
    )
    heights = np.pad(np.exp(-np.outer(TIMES, RATES)), [(0, 4), (0, 0)])  # SI exceeds TD
    values = np.einsum(f"tp,py,px->{order}", 1e6 * heights, y, x)
    values += np.random.default_rng(0).normal(0, 300, values.shape) * (values.any((2,)))[..., None]
    values.astype("<i4").tofile(folder / "pdata/1/3rrr")
    axes = {"x": (256, 600, 3000, 10.5, 6), "y": (128, 60, 1920, 134, 6), "t": (8, 600, 600, 5, 0)}
    for name, file in zip(order[::-1], ("procs", "proc2s", "proc3s"), strict=True):
        keys = "SI", "SF", "SW_p", "OFFSET", "FT_mod"
        lab.write_parameters(folder / "pdata/1" / file, **dict(zip(keys, axes[name], strict=True)))
    table = modern.quantify(folder / "pdata/1", peaks=write_peaks(tmp_path / "a.list"))
    np.testing.assert_allclose(table.columns["rate"], RATES, 0.01)


def test_measured_series_need_no_flags(shared, tmp_path):
    tract = modern.quantify(shared / "hard/bruker-tract-fnmode7").columns
    assert 4 < np.median(tract["tau_c"][:10]) < 5  # a small protein
    source = shared / "hard/bruker-topspin4-parameters"
    folder = shutil.copytree(source, tmp_path / "1", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    np.random.default_rng(0).normal(0, 1e3, 198 * 16384).astype("<f8").tofile(folder / "ser")
    programs.add_parameters(folder / "acqus", DTYPA=2)
    about = modern.describe(folder)
    assert about["series"]["values"][:12] == [1e-4, *np.r_[5, 10, 15, 20:81:10] / 1e3, 1e-4]
    assert about["experiment"]["implied"]["groups"][10:12] == [36.82, 30.8]
