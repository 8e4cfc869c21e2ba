"""What holds between commands: one set of flags, each other's files, and users' own work."""

import argparse
import csv
import json
import os
import pickle
import shutil
import subprocess
import sys
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import nmrglue as ng
import numpy as np
import pytest
import spectrometer as lab
from interferograms import read_spectrum, write_nus
from threadpoolctl import threadpool_info, threadpool_limits

import modern
from modern.cli import COMMANDS, main
from modern.io.pipe import read_pipe

pytestmark = pytest.mark.filterwarnings("ignore:the sampling is too thin")
TWO = lab.peaks(2)


def run(words):
    return main(words.split())


def same(*names):
    return len({Path(name).read_bytes() for name in names}) == 1


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Raw NUS data in `raw`, and an interferogram `nus` with its `list`."""
    monkeypatch.chdir(tmp_path)
    lab.bruker(Path("raw"), TWO, ["states"], [48], lab.random_points([48], 24))
    write_nus("nus", (32,), 30, 0.5)


def test_a_flag_that_help_shows_has_one_meaning():
    meanings = defaultdict(set)
    for name, (module, _) in COMMANDS.items():
        if module != "serving":
            parser = argparse.ArgumentParser()
            getattr(import_module(f"modern.cli.{module}"), name).add_arguments(parser)
            for action in parser._actions:
                if action.option_strings:
                    meanings[action.option_strings[-1]].add(action.help)
    assert {flag for flag, texts in meanings.items() if len(texts) > 1} == set()


@pytest.mark.parametrize(
    ("short", "named"),
    [
        ("--grid 40", "--grid y=40"),
        ("--mirror yes --mode states-tppi", "--mirror y --mode y=states-tppi"),
        ("--first-point 0.5", "--p1 y=180"),
    ],
)
def test_a_bare_list_is_for_the_indirect_dimensions(short, named):
    words = "reconstruct nus --schedule list --method ist"
    for name, flags in (("plain", ""), ("short", short), ("named", named)):
        assert run(f"{words} {flags} -o {name} --spectrum {name}.ft2") == 0
    assert same("short", "named") and same("short.ft2", "named.ft2")
    assert not same("short.ft2", "plain.ft2")


def test_a_region_means_x_everywhere(capsys):
    assert run("process raw -o a.ft2 --ppm 7:9") == run("process raw -o b.ft2 --ppm x=7:9") == 0
    assert same("a.ft2", "b.ft2")
    assert run("series raw raw --spectrum s.ft2 --ppm x=7:9 --window y=cos --size y=256") == 0
    assert run("process raw -o c.ft2 --ppm 7:9 --window y=cos --size y=256") == 0
    planes, single = read_spectrum("s.ft2"), read_spectrum("c.ft2")
    assert planes.axes[1:] == single.axes
    np.testing.assert_allclose(planes.data[1], single.data, atol=0.02 * single.data.max())
    assert run("reconstruct nus --schedule list -o part --ppm 7.8:8.2") == 0
    assert np.abs(read_pipe("part").axes[1].ppm() - 8).max() == pytest.approx(0.2, abs=0.034)
    capsys.readouterr()
    assert run("info --json raw --threads 1 --ppm 7:9") == 0
    assert json.loads(capsys.readouterr().out)["recipe"]["x"]["ppm"] == [7, 9]


def test_a_setting_that_cannot_apply_is_refused(capsys):
    assert run("reconstruct nus --schedule list -o out --p0 x=20") == 1
    assert "use `modern process`" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["s.ucsf", "s.ft2", "pdata/3"])
@pytest.mark.parametrize("maker", ["process raw", "reconstruct nus", "series nus nus"])
def test_every_spectrum_is_what_its_name_says_and_can_be_read(maker, name, capsys):
    listed = "--schedule list" * ("nus" in maker)
    assert run(f"{maker} {listed} --spectrum {name} --save-uncertainty bars.ucsf") == 0
    if name.endswith("ucsf"):
        np.testing.assert_array_equal(ng.sparky.read(name)[1], read_spectrum(name).data)
    assert run(f"plot {name} -o a.png") == run(f"plot {name} -o a.png --plane 1") == 0
    assert run(f"quantify {name} --uncertainty bars.ucsf -o q.csv") == 0
    assert ("height_2" in Path("q.csv").read_text()) == maker.startswith("series")
    capsys.readouterr()
    assert run(f"evaluate {name} {name} --json") == 0
    assert json.loads(capsys.readouterr().out)["error"] == 0


def test_completed_data_goes_on_to_every_other_command():
    assert run("process raw -o a.ft2 --completed a.ft1 --size y=96") == 0
    assert run("reconstruct raw -o b.ft1") == run("reconstruct raw -o b.ucsf") == 0
    np.testing.assert_array_equal(read_pipe("a.ft1").data, read_pipe("b.ft1").data)
    for name in ("a.ft1", "b.ucsf"):
        assert modern.evaluate("a.ft2", name).error < 1e-5
    for words in (
        "plot a.ft1 -o a.png",
        "quantify a.ft1 -o q.csv",
        "process a.ft1 -o again.ft2",
        "denoise a.ft1 -o quiet.ft1 --method tsvd",
        "undersample a.ft1 --density 0.5 --save-schedule half -o half.ft1",
    ):
        assert run(words) == 0, words
    assert run("plot half.ft1 -o a.png") == 1  # its gaps would pass for peaks


@pytest.mark.parametrize("name", ["p.list", "p.tab", "p.csv"])
def test_our_own_lists_are_read_and_replaced(name):
    for _ in range(2):
        assert run(f"process raw -o a.ft2 --save-peaks {name}") == 0
        assert run(f"quantify a.ft2 --peaks {name} -o q.csv") == 0
    picked = modern.quantify("a.ft2").columns
    np.testing.assert_allclose(picked["x_ppm"][: len(TWO)], TWO[:, 0], atol=0.01)


WORK = {
    "mine.list": "      Assignment         w1         w2\n\n   G10N-H  109.1  7.82\n",
    "bare.list": "G10N-H  109.1  7.82\n",
    "mine.csv": "name;x_ppm;y_ppm\r\nvaline;7,82;109,1\r\n",
    "mine.tab": "VARS INDEX X_PPM Y_PPM ASS\nFORMAT %d %f %f %s\n1 7.82 109.1 G10\n",
}


@pytest.mark.parametrize(
    ("words", "name"),
    [
        *((f"process raw -o a.ft2 --save-peaks {name}", name) for name in WORK),
        ("schedule --grid 48 --count 24 --seed 5 -o raw/nuslist", "raw/nuslist"),
        ("reconstruct nus --schedule list -o raw/ser", "raw/ser"),
        ("process raw -o own.ft2", "own.ft2.toml"),
    ],
)
def test_users_work_is_replaced_only_by_force(words, name, capsys):
    Path(name).write_text(WORK[name]) if name in WORK else None
    Path("own.ft2.toml").write_text("[x]\np0 = 10  # as Tuesday's\n")
    before = Path(name).read_bytes()
    assert run(words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert name in line and "--force" in line
    assert Path(name).read_bytes() == before and not list(Path().glob("*.ft2"))
    assert run(f"{words} --force") == 0
    assert Path(name).read_bytes() != before


def test_force_never_replaces_an_input_and_named_results_are_ordinary_outputs():
    assert run("process raw -o raw/ser --format pipe --force") == 1
    assert run("process raw -o a.ft2") == 0
    Path("mine.list").write_text(WORK["mine.list"])
    for _ in range(2):
        assert run("quantify a.ft2 --peaks mine.list -o q.csv") == 0
    assert run("process raw -o a.ft2 --save-peaks q.csv") == 1
    assert [run(f"schedule --grid 8 --count {n} -o list") for n in (4, 5)] == [0, 0]
    assert [run(f"schedule --grid 8 --count {n} -o nuslist") for n in (4, 5)] == [0, 1]


def test_letters_that_no_font_has_get_one_plain_note(capsys, recwarn):
    Path("raw/pdata/1/title").write_text("样品 \U00013000 α", "utf-8")
    assert run("process raw -o a.ft2 --plot a.png --report a.html") == 0
    lines = [line for line in capsys.readouterr().err.splitlines() if "font" in line]
    assert len(lines) <= 1 and not any("α" in line or "Glyph" in line for line in lines)
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]
    assert "样品" in Path("a.html").read_text("utf-8")


def test_python_does_what_the_commands_do():
    shutil.copytree("raw", "weak")
    (np.fromfile("weak/ser", "<i4") // 4).tofile("weak/ser")
    result = modern.series(["raw", "weak"], uncertainty=True)
    table = modern.quantify(result, delays=[0, 0.1], threshold=20)
    assert [axis.domain for axis in result.spectrum.axes] == ["series", "frequency", "frequency"]
    np.testing.assert_allclose(table.columns["rate"][:8], np.log(4) / 0.1, rtol=0.01)
    assert run("series raw weak --spectrum s.ft2 --save-uncertainty b.ft2") == 0
    assert run("quantify s.ft2 --uncertainty b.ft2 --delays 0,0.1 --threshold 20 -o q.csv") == 0
    with open("q.csv") as file:
        errors = [float(row["rate_error"]) for row in csv.DictReader(file)]
    same = modern.quantify("s.ft2", uncertainty="b.ft2", delays=[0, 0.1], threshold=20)
    np.testing.assert_allclose(errors, same.columns["rate_error"], rtol=1e-5)
    # The file's increments are had by undoing its window, and the result's are still at hand.
    np.testing.assert_allclose(errors, table.columns["rate_error"], rtol=0.01)

    made = modern.make_schedule((32, 16), density=0.1, seed=3, shuffle=True)
    assert run("schedule --grid 32x16 --density 10% --seed 3 --shuffle -o made") == 0
    assert Path("made").read_text() == made.text
    assert modern.rate_schedule("made", (32, 16)).rating == made.rating

    assert run("reconstruct nus --schedule list -o full") == run("denoise full -o quiet") == 0
    np.testing.assert_array_equal(modern.denoise("full").dataset.data, read_pipe("quiet").data)
    found = modern.compare("full", methods="ist", densities=[0.5], trials=1)
    assert run("compare full --method ist --density 50% --trials 1") == 0
    assert modern.compare("full", methods="ist", densities=[0.5], trials=1).reused == 1
    assert found.cells["ist"][0].summary("r2")[0] > 0.95


def test_warnings_are_data_and_results_travel():
    write_nus("thin", (128,), 30, 0.02)
    with pytest.warns(modern.ModernWarning, match="too thin"):
        result = modern.reconstruct("thin", "list", method="ist")
    (warning,) = result.warnings
    assert "too thin" in warning
    copy = pickle.loads(pickle.dumps(modern.process("raw")))  # as multiprocessing sends it
    lab.assert_peaks(copy, TWO)
    with pytest.raises(TypeError, match="plots"):
        modern.process("raw", plots="a.png")


def test_the_bytes_do_not_depend_on_the_threads_of_blas_or_on_the_way_in():
    assert run("example hsqc") == 0
    words = [sys.executable, "-m", "modern", "process", "hsqc", "--ppm", "8:9", "-o", "command.ft2"]
    subprocess.run(words, env=os.environ | {"OPENBLAS_NUM_THREADS": "4"}, check=True)
    seen = set()

    def look(_):
        seen.update(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas")

    for threads in (1, 4):
        with threadpool_limits(threads):
            before, name = threadpool_info(), f"python{threads}.ft2"
            recipe = {"x": {"ppm": [8, 9]}}
            modern.process("hsqc", recipe, threads=threads, spectrum=name, progress=look)
            assert threadpool_info()[: len(before)] == before
    assert seen == {1}
    assert same("command.ft2", "python1.ft2", "python4.ft2")
