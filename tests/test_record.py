"""A result says what ran, and its recipe repeats it or says what differs."""

import argparse
import hashlib
import inspect
import pickle
import re
import shutil
import tomllib
import warnings
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import spectrometer as lab
from interferograms import write_nus

import modern
from modern.choices.flags import described
from modern.cli import COMMANDS, main
from modern.inference.checkpoint import shipped_checkpoint
from modern.inference.peaks import crowded
from modern.pipeline.request import Request
from modern.processing import noise

pytestmark = pytest.mark.filterwarnings("ignore:the sampling is too thin")


def run(words):
    return main(words.split())


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def recipe(path):
    return tomllib.loads(Path(path).read_text("utf-8"))


def differences(call, *args, **named):
    with warnings.catch_warnings(action="ignore"):
        return {remark.code for remark in call(*args, **named).warnings} - {"thin-sampling"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lab.bruker(Path("raw"), lab.peaks(2), ["states"], [48], lab.random_points([48], 24))
    write_nus("nus", (32,), 30, 0.5)


@pytest.mark.parametrize(
    ("words", "flags", "output"),
    [
        ("process raw", "--window y=cos --threshold 9 --slab 70", "a.ft2"),
        ("reconstruct nus --schedule list", "--grid 40 --first-point 0.5 --mirror y", "a.ft1"),
        ("reconstruct nus --schedule list", "--like smile --method ist", "a.ft1"),
        ("reconstruct raw", "--ppm 7:9", "a.ft1"),
        ("series nus nus --schedule list", "--separate --method bayes --option rounds=3", "a.ft1"),
        ("quantify raw raw", "--delays 0,20ms --scale 1,2 --threshold 30 --use volume", "a.csv"),
        ("quantify raw", "--box 0.1,1 --ppm 7:9 --method ist", "a.csv"),
        ("undersample full --schedule list", "--layout compact", "a.ft1"),
        ("denoise full", "--method cadzow --option rank=3 --noise 0.1", "a.ft1"),
    ],
)
def test_each_commands_recipe_repeats_its_result(words, flags, output, capsys):
    assert run("reconstruct nus --schedule list --method ist -o full") == 0
    assert run(f"{words} {flags} -o {output}") == run(f"{words} -o plain{output}") == 0
    assert run(f"{words} --recipe {output}.toml -o again{output}") == 0
    assert "differs" not in capsys.readouterr().err
    assert sha256(output) == sha256(f"again{output}") != sha256(f"plain{output}")
    assert recipe(f"{output}.toml") == recipe(f"again{output}.toml")
    assert run(f"{words} --recipe {output}.toml -o {output}") == 0  # and over itself


def test_a_drawn_schedule_is_repeated_from_its_record(capsys):
    assert run("reconstruct nus --schedule list --method ist -o full") == 0
    assert run("undersample full --density 40% --kind random --seed 3 --save-schedule s -o a") == 0
    assert run("undersample full --recipe a.toml --save-schedule t -o b") == 0
    assert (sha256("a"), sha256("s")) == (sha256("b"), sha256("t"))
    assert "differs" not in capsys.readouterr().err
    for flags in ("--kind exponential --decay 1,3 --shuffle", "--seed 2 --tries 3 --sorted", ""):
        assert run(f"schedule --grid 12,10 --density 30% {flags} -o u.sch --force") == 0
        again = re.findall(r"made by +modern (.*) \(version", capsys.readouterr().err)[-1]
        assert run(f"{again} -o v --json record.json") == 0
        assert sha256("u.sch") == sha256("v") and sha256("v") in Path("record.json").read_text()
    assert not Path("u.sch.toml").exists()


@pytest.mark.parametrize("name", ["nuslist", "sampling.sch"])
@pytest.mark.parametrize(
    "words",
    ["schedule --grid 32 --density 25% -o", "undersample full --density 25% -o a --save-schedule"],
)
def test_a_lone_schedule_is_not_replaced_by_another(words, name, capsys):
    assert run("reconstruct nus --schedule list --method ist -o full") == 0
    assert run(f"{words} {name}") == run(f"{words} {name}") == 0
    before = sha256(name)
    assert run(f"{words} {name} --seed 3") == 1
    assert "is a schedule" in capsys.readouterr().err and sha256(name) == before
    assert run(f"{words} {name} --seed 3 --force") == 0 and sha256(name) != before


def test_a_format_that_only_a_spectrum_can_have_makes_the_output_one():
    assert run("reconstruct nus --schedule list --method ist -o a --format ucsf") == 0
    assert Path("a").read_bytes().startswith(b"UCSF NMR")


def test_a_recipe_that_was_made_a_template_is_not_replaced():
    assert run("reconstruct nus --schedule list --method ist -o a") == 0
    Path("a.toml").write_text(Path("a.toml").read_text().partition("[record]")[0])
    assert run("reconstruct nus --schedule list --method ist -o a") == 1


def test_a_target_that_was_meant_for_the_other_command_is_refused(capsys):
    assert run("compare nus --target 5%") == 1 and run("watch raw --target 0.99 --wait 0") == 2
    assert re.search("(?s)not an error.*not an R", capsys.readouterr().err)


def test_the_noise_is_measured_once_for_the_peaks_and_the_figure(monkeypatch):
    result, calls, measure = modern.process("raw"), [], noise.of_columns
    monkeypatch.setattr(noise, "of_columns", lambda data: calls.append(1) or measure(data))
    assert len(result.peaks()) and result.figure() and len(calls) == 1


def test_a_comparison_is_repeated_from_its_recipe(capsys):
    assert run("reconstruct nus --schedule list --method ist -o full") == 0
    assert run("compare full --method ist:iterations=9 --density 50% --trials 1 --seed 4") == 0
    assert run("compare full --recipe comparison/recipe.toml") == 0
    said = capsys.readouterr().err
    assert "1 runs, 1 from before" in said and "differs" not in said


def test_the_record_holds_the_version_and_ordinary_digests():
    assert run("reconstruct nus --schedule list -o out") == 0
    record = recipe("out.toml")["record"]
    assert (record["modern"], record["method"]) == (modern.__version__, "bayesnet")
    assert record["inputs"] == [f"{sha256(name)}  {name}" for name in ("nus", "list")]
    assert record["weights"] == [f"{sha256(shipped_checkpoint('bayesnet', 1))}  bayesnet-2d.npz"]
    assert "order" in record["options"]


def test_a_replay_says_what_differs(monkeypatch):
    shutil.copy(shipped_checkpoint("bayesnet", 1), "my.npz")
    saved = modern.process("raw", weights="my.npz").recipe
    shutil.make_archive("moved", "zip", "raw")
    assert differences(modern.process, "moved.zip", saved) == set()
    assert differences(modern.process, "raw", saved, p0={"x": 3}) == {"replay-settings"}
    with monkeypatch.context() as patch:
        patch.setattr("modern.pipeline.record.VERSION", "9.0")
        assert differences(modern.process, "raw", saved) == {"replay-modern"}
    shutil.copy(Path(__file__).with_name("released") / "bayesnet.npz", "my.npz")
    assert differences(modern.process, "raw", saved) == {"replay-weights"}
    lab.write_parameters(Path("raw/pdata/1/procs"), SF=600.001)
    assert differences(modern.process, "raw", saved) == {"replay-weights", "replay-inputs"}


def test_an_edited_recipe_and_typed_names_are_not_replaced(capsys):
    assert run("process raw -o a.ft2") == run("quantify a.ft2 -o q.csv") == 0
    for name, old, new in (("a.ft2.toml", "p1 = 0.0", "p1 = 5"), ("q.csv", "\n1,", "\nG23N-H,")):
        Path(name).write_text(Path(name).read_text().replace(old, new, 1))
    assert run("process raw -o a.ft2") == run("quantify a.ft2 -o q.csv") == 1
    assert re.search("(?s)wrote or edited.*holds assignments", capsys.readouterr().err)
    assert run("process raw -o a.ft2 --recipe a.ft2.toml") == 0
    assert recipe("a.ft2.toml")["x"]["p1"] == 5


def test_a_result_names_the_method_that_ran(monkeypatch):
    write_nus("cube", (12, 10), 12, 0.3)
    planes = ["cube", "cube"], "list"
    alone = modern.reconstruct("cube", "list", weights=shipped_checkpoint("peaknet", 2))
    assert alone.ran["method"] == modern.series(*planes, separate=True).ran["method"] == "peaknet"
    for named in (None, "peaknet"):
        together = modern.series(*planes, method=named)
        assert together.recipe["method"] == together.ran["method"] == "bayesnet"
        assert together.ran["shared_prior"]
        assert [note.code for note in together.notes] == ["method-replaced"] * bool(named)
    assert "planes-alone" in differences(modern.series, *planes, method="ist")
    assert modern.process(lab.bruker(Path("full"), lab.peaks(2), ["states"], [16])).ran == {}

    monkeypatch.setattr(crowded, "blend_weights", lambda budget, _: (np.arange(12) < 5) / 2)
    ran = modern.reconstruct("cube", "list").ran
    assert (ran["blended_with"], ran["blended_columns"]) == ("bayesnet", 5)
    assert [line.split()[1] for line in ran["weights"]] == ["peaknet-3d.npz", "bayesnet-3d.npz"]


def test_remarks_are_strings_with_a_code_that_travels():
    Path("raw/ser").write_bytes(Path("raw/ser").read_bytes()[: 40 * 1024])
    (note,) = pickle.loads(pickle.dumps(modern.process("raw", method="ist"))).notes
    assert note.code == "stopped-run" and note.endswith("40 of 48 FIDs are used.")


def test_keywords_give_what_the_flags_give():
    flags = "--method ist --option iterations=9 --ppm 7:9 --p0 x=40,y=2 --mirror y --solvent none"
    assert run(f"process raw -o a.ft2 {flags} --grid 64 --save-peaks a.csv --threshold 9") == 0
    settings = {"ppm": (7, 9), "p0": {"x": 40, "y": 2}, "mirror": "y", "solvent": "none"}
    settings |= {"method": "ist", "options": {"iterations": 9}, "grid": 64, "threshold": 9}
    modern.process("raw", output="b.ft2", save_peaks="b.csv", **settings)
    assert [sha256("a.ft2"), sha256("a.csv")] == [sha256("b.ft2"), sha256("b.csv")]


FUNCTIONS = {"info": "describe", "schedule": "make_schedule"} | {
    name: name for name in COMMANDS if name in modern.__all__
}
# They say how a command shows its result, or are the arguments of `rate_schedule`.
NO_KEYWORDS = {"help", "quiet", "json", "strict", "rate"}


@pytest.mark.parametrize(("command", "name"), FUNCTIONS.items())
def test_a_function_takes_the_flags_of_its_command_and_documents_its_arguments(command, name):
    parser, function = argparse.ArgumentParser(), getattr(modern, name)
    getattr(import_module(f"modern.cli.{COMMANDS[command][0]}"), command).add_arguments(parser)
    flags = {a.option_strings[-1][2:] for a in parser._actions if a.option_strings} - NO_KEYWORDS
    parameters = inspect.signature(function).parameters
    taken = {
        *parameters,
        *{"schedule": ["offset", "threads"]}.get(command, []),
    }
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        taken |= {*described(), "threads", "force"}
    if "densities" in parameters:
        taken.add("density")
    if "keywords" in parameters:
        taken |= {"output", *(each.name for each in fields(Request))}
    assert {flag for flag in flags if not {flag, flag.replace("-", "_")} & taken} == set()
    assert [key for key in parameters if f"\n    {key}: " not in inspect.getdoc(function)] == []


@pytest.mark.parametrize("name", ["a.list", "a.csv", "a.tab"])
@pytest.mark.parametrize("edit", ["first row", "last row", "digit"])
def test_a_picked_list_that_was_edited_is_kept(name, edit, tmp_path):
    folder = lab.bruker(tmp_path / "1", lab.peaks(2), ["states"], [24])
    files = {"output": tmp_path / "a.ft2", "save_peaks": (path := tmp_path / name)}
    modern.process(folder, **files)
    modern.process(folder, threshold=20, **files)  # its own list may go
    *rows, last = path.read_text().splitlines(True)
    first = next(k for k, row in enumerate([*rows, last]) if re.search(r"\d\.\d{3}", row))
    edits = {
        "first row": [*rows[:first], *[*rows, last][first + 1 :]],
        "last row": rows,
        "digit": [*rows, re.sub(r"\.(\d)", lambda m: f".{9 - int(m[1])}", last, count=1)],
    }
    path.write_text(edited := "".join(edits[edit]))
    with pytest.raises(modern.ModernError, match="you wrote or edited"):
        modern.process(folder, **files)
    assert path.read_text() == edited
