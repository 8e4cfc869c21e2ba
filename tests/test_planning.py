"""Schedules for an experiment that is set up: its grid, its run time, the advice and the set-up."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from spectrometer import write_parameters

import modern
from modern.analysis import advice
from modern.cli import main
from modern.io.spectra import write_spectrum
from modern.types import Axis, Dataset

SHARED = Path(os.environ.get("MODERN_SHARED", "missing"))


def set_up(folder, program, *dimensions, **more):
    """A Bruker folder before zg. Each dimension has its nucleus, FnMODE, TD and width in Hz."""
    folder.mkdir(exist_ok=True)
    delays = "(0..63)\n" + " ".join({1: "1.2", 8: "0.3"}.get(k, "0") for k in range(64))
    direct = {"PARMODE": len(dimensions), "PULPROG": f"<{program}>", "NUC1": "<1H>", "TD": 2000}
    direct |= {"SW_h": 10000, "NS": 8, "DS": 16, "D": delays, "NUSLIST": "<automatic>"}
    write_parameters(folder / "acqu", **direct | more)
    for k, (name, mode, size, width) in enumerate(dimensions, 2):
        write_parameters(folder / f"acqu{k}", NUC1=f"<{name}>", FnMODE=mode, TD=size, SW_h=width)
    return folder


def varian(folder, **values):
    folder.mkdir()
    values = {
        "tn": "H1",
        "dn": "C13",
        "dn2": "N15",
        "sfrq": 600,
        "dfrq": 151,
        "dfrq2": 60.8,
    } | values
    lines = []
    for name, value in values.items():
        each = value if isinstance(value, list) else [value]
        words = [f'"{one}"' if isinstance(one, str) else str(one) for one in each]
        lines += [f"{name} 1 1 0 0 0 2 1 0 1 64", f"{len(words)} {' '.join(words)}", "0"]
    (folder / "curpar").write_text("\n".join(lines))
    return folder


def test_a_bruker_folder_gives_the_grid_the_time_and_what_to_type(tmp_path, capsys):
    folder = set_up(tmp_path / "7", "noesygpph", ("1H", 5, 512, 5000))
    write_parameters(folder / "acqu2s", NUC1="<13C>", FnMODE=1, TD=64, SW_h=1)  # of an older run
    assert main(["schedule", str(folder), "--count", "64", "-o", str(tmp_path / "my.list")]) == 0
    said, points = capsys.readouterr().err, np.loadtxt(tmp_path / "my.list")
    assert "64 of 256" in said and "lists/vc/my.list" in said
    assert "  FnTYPE non-uniform_sampling\n  NusAMOUNT 25\n  NUSLIST my.list\n" in said
    scans = [1.2 + 0.3 + 0.1 + point / 5000 for point in points for _ in range(2 * 8)]
    plan = modern.make_schedule(experiment=folder, count=64).plan
    assert plan["seconds"] == pytest.approx(sum(scans) + 16 * 1.6, rel=0.015)
    assert f"about {plan['seconds'] / 60:.0f} min" in said
    assert "  1 TD 600" in modern.make_schedule(300, experiment=folder, count=64).plan["setup"]


@pytest.mark.parametrize("name", ["automatic", "a b; zg", "x')"])
def test_only_a_plain_name_gets_into_a_command(tmp_path, name):
    folder = set_up(tmp_path / "7", "cosygpqf", ("1H", 1, 128, 5000))
    made = modern.make_schedule(experiment=folder, count=32, output=tmp_path / name)
    assert made.schedule.grid == (128,) and "  NUSLIST modern.list" in made.plan["setup"]


def test_a_constant_time_is_sampled_evenly_and_the_record_repeats_it(tmp_path, capsys):
    folder = set_up(tmp_path / "3", "hncagp3d", ("15N", 6, 96, 2000), ("13C", 5, 128, 4500))
    made = modern.make_schedule(experiment=folder, count=400)
    usual = modern.make_schedule((48, 64), count=400).rating["mean_time"]
    assert made.plan["constant_time"] == ["y"] and usual[0] < 0.45
    assert made.rating["mean_time"][0] == pytest.approx(0.5, abs=0.03)
    assert made.rating["mean_time"][1] < 0.42
    assert main(made.record["command"].split()[1:]) == 0
    assert capsys.readouterr().out == made.text
    assert (
        modern.make_schedule(experiment=folder, count=9, constant_time="none").plan["constant_time"]
        == []
    )
    with pytest.warns(modern.ModernWarning, match="may not hold 60 increments"):
        modern.make_schedule((60, 64), experiment=folder, count=400)


def test_the_pulse_program_overrules_its_name(tmp_path):
    folder = set_up(tmp_path / "3", "mine", ("13C", 6, 256, 5000))
    steps = "F1EA(calgrad(EA), caldel(d0, +in0) & caldel(d20, -in20))"
    text = f"1 ze\n2 d1\n d0\n d20\n go=2\n d1 mc #0 to 2 {steps}\n"
    (folder / "pulseprogram").write_text(text)
    made = modern.make_schedule(experiment=folder, count=60)
    assert made.plan["constant_time"] == ["y"] and made.rating["mean_time"][0] > 0.44


def test_a_series_has_a_column_for_its_planes(tmp_path):
    folder = set_up(tmp_path / "3", "hsqct1etf3gpsi3d", ("15N", 6, 128, 2000), ("1H", 1, 3, 1))
    made = modern.make_schedule(experiment=folder, count=20)
    lines = np.loadtxt(made.text.splitlines(), int)
    assert lines[:, 1].tolist() == [0, 1, 2] * 20
    assert set(lines[:, 0]) == set(made.schedule.points[:, 0])
    assert made.plan["seconds"] == pytest.approx((20 * 3 * 16 + 16) * 1.325, rel=0.02)


def test_a_varian_folder_gives_its_own_format_and_commands(tmp_path):
    sizes = {"ni": 40, "ni2": 30, "sw1": 2000, "sw2": 1500, "phase": [1, 2], "phase2": [1, 2]}
    rest = {"array": "phase,phase2", "seqfil": "ghn_co", "nt": 4, "d1": 1, "at": 0.08}
    folder = varian(tmp_path / "exp2", **sizes, **rest, CStype="a")
    made = modern.make_schedule(experiment=folder, density=0.25, output=tmp_path / "hnco.txt")
    assert (
        made.text
        == modern.make_schedule((40, 30), count=300, constant_time="z", format="varian").text
    )
    assert made.plan["setup"][1:4] == [
        "  ni=40 ni2=30 CSdensity=50 CSdensity2=50",
        "  sampling='sparse' CStype='i'",
        "  cp(userdir+'/hnco.txt', curexp+'/sampling.sch')",
    ]
    assert made.plan["seconds"] == pytest.approx(300 * 4 * 4 * 1.19, rel=0.02)


def columns_of(lines, path):
    """A spectrum in each of whose columns with signal lie so many lines, of unlike heights."""
    y, x = np.ogrid[:256, :200]
    data = np.random.default_rng(0).normal(0, 1e-4, (256, 200))
    for column in range(10, 200, 20):
        for k in range(lines):
            data += (1 + k % 3) * np.exp(-((x - column) ** 2 + (y - 10 - 11 * k) ** 2) / 4)
    axes = (
        Axis(n, 2000, f, 0, s, "frequency", False)
        for n, f, s in [(256, 60, "15N"), (200, 600, "1H")]
    )
    write_spectrum(path, Dataset(data.astype("f4"), tuple(axes)))
    return path


def test_a_spectrum_gives_its_crowding_and_an_hncacb_four_times_that(tmp_path):
    sample = columns_of(7, tmp_path / "hsqc.ft2")
    made = modern.make_schedule(128, sample=sample)
    assert (
        made.plan["advice"]["crowding"] == 7 and len(made.schedule) == made.plan["advice"]["count"]
    )
    assert len(
        modern.make_schedule(128, sample=columns_of(20, tmp_path / "b.ft2")).schedule
    ) > 1.5 * len(made.schedule)
    folder = set_up(tmp_path / "3", "hncacbgp3d", ("15N", 6, 96, 2000), ("13C", 5, 128, 9000))
    assert modern.make_schedule(experiment=folder, sample=sample).plan["advice"]["crowding"] == 28


def test_multiplets_count_once():
    hertz = np.arange(8000) / 4
    lines = [200 + 7 * k for k in range(4)] + [700, 1200, 1207]
    data = sum(1 / (1 + (2 * (hertz - at)) ** 2) for at in lines)
    assert advice.signals_in(data + np.random.default_rng(0).normal(0, 1e-3, 8000), 0.25) == 3


def test_too_few_points_are_warned_of_also_in_a_list_that_is_rated(tmp_path, capsys):
    path = str(tmp_path / "list")
    assert main(["schedule", "--grid", "128", "--count", "14", "--expect", "300", "-o", path]) == 0
    assert re.search("14 increments are too few for 300 peaks: .* likely", capsys.readouterr().err)
    assert main(["schedule", "--rate", path, "--grid", "128", "--expect", "300", "--json"]) == 0
    said = capsys.readouterr()
    assert "too few" in said.err and json.loads(said.out)["advice"]["count"] > 28


def test_the_advised_count_is_enough_for_the_simulated_protein(tmp_path):
    from modern.analysis.scores import compare
    from modern.processing.transform import spectrum
    from modern.synthetic.protein import simulate_hsqc

    full = simulate_hsqc().data
    schedule = modern.make_schedule(128, expect=104).schedule
    found = modern.reconstruct(full * schedule.mask().repeat(2)[:, None], schedule.points).data
    assert schedule.density < 0.2
    assert compare(spectrum(full, 0.0), spectrum(found, 0.0)).scores.r2 > 0.98


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("empty --count 9", "holds no acqu"),
        ("1d --count 9", "no indirect dimension"),
        ("2d", "--expect or --sample"),
        ("2d --count 9 --grid 8,8", "has 1 indirect"),
        ("2d --count 9 --constant-time z", "give one of y"),
        ("2d --expect many", "whole number"),
        ("2d --count 9 -o 2d/acqu2", "would replace the input"),
        ("ipap --count 9", "interleaves 2 spectra"),
    ],
)
def test_what_cannot_be_planned_is_refused(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    Path("empty").mkdir()
    set_up(Path("1d"), "zg30")
    set_up(Path("2d"), "hsqcetgp", ("13C", 6, 256, 5000))
    set_up(Path("ipap"), "hsqcf3gpiaphwg", ("15N", 5, 256, 2000))
    assert main(["schedule", *words.split()]) == 1
    assert cause in capsys.readouterr().err


@pytest.mark.skipif(not SHARED.exists(), reason="needs MODERN_SHARED")
@pytest.mark.parametrize(
    ("folder", "name", "logged"),
    [
        ("data/bruker/nus-hsqc13c-cheminfo", "nuslist", 3724),
        ("data/schedules/bruker/camera-hnco", "nuslist", 12860),
        ("hard/varian-nus-orcinol-hsqc", "sampling.sch", 650),
    ],
)
def test_the_run_time_is_the_one_that_was_logged(folder, name, logged, recwarn):
    plan = modern.rate_schedule(SHARED / folder / name, experiment=SHARED / folder).plan
    assert plan["seconds"] == pytest.approx(logged, rel=0.03)
