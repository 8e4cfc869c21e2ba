"""What `modern process`, `info` and `plot` write, read back with other people's code."""

import csv
import json
import tomllib
import warnings
from html.parser import HTMLParser

import nmrglue as ng
import numpy as np
import pytest
import spectrometer as lab
from interferograms import read_spectrum

import modern
from modern.cli import main
from modern.processing.indirect import error_bars
from modern.reports.contours import spectrum_figure

TWO = lab.peaks(2)
TITLE = "<script>alert(1)</script> $x_{$ \x1b[31m"


def run(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    points = lab.random_points([48], 24)
    folder = lab.bruker(tmp_path_factory.mktemp("raw"), TWO, ["states-tppi"], [48], points)
    (folder / "pdata/1/title").write_text(TITLE)
    return folder


@pytest.fixture(scope="module", params=[2, 3, 4])
def result(request, tmp_path_factory):
    count = request.param
    folder = tmp_path_factory.mktemp("raw")
    lab.bruker(folder, lab.peaks(count), ["states"] * (count - 1), [9, 6, 4][: count - 1])
    return modern.process(folder, {"x": {"ppm": [6.5, 9.52]}, "y": {"size": 37}})  # odd sizes


def read_back(path):
    if path.is_dir():
        with warnings.catch_warnings(action="ignore"):
            dic, data = ng.bruker.read_pdata(
                str(path), [next(path.glob("?rr*")).name], read_acqus=False
            )
        procs = [dic[f"proc{k + 1 if k else ''}s"] for k in range(data.ndim)][::-1]
        return data, [
            p["OFFSET"] - np.arange(p["SI"]) * p["SW_p"] / p["SF"] / p["SI"] for p in procs
        ]
    module = ng.sparky if path.suffix == ".ucsf" else ng.pipe
    dic, data = module.read(str(path))
    return data, [module.make_uc(dic, data, k).ppm_scale() for k in range(data.ndim)]


@pytest.mark.parametrize("name", ["a.ft", "a.ucsf", "pdata/2"])
def test_every_format_reads_back(result, tmp_path, name):
    result.save(tmp_path / name)
    result.save(tmp_path / name)  # an earlier result may be replaced
    own, true = read_spectrum(tmp_path / name), result.spectrum
    for data, scales in (read_back(tmp_path / name), (own.data, [a.ppm() for a in own.axes])):
        np.testing.assert_allclose(data, true.data, atol=1e-6 * np.abs(true.data).max())
        for scale, axis in zip(scales, true.axes, strict=True):
            np.testing.assert_allclose(scale, axis.ppm(), atol=1e-4)
    assert [axis.label for axis in own.axes] == [axis.label for axis in true.axes]


def test_plots_have_reversed_named_axes(result):
    panels = spectrum_figure(result.spectrum).axes
    assert len(panels) == {2: 1, 3: 3, 4: 6}[result.spectrum.data.ndim]
    assert (panels[0].get_xlabel(), panels[0].get_ylabel()) == ("¹H (ppm)", "¹⁵N (ppm)")
    assert all(panel.xaxis_inverted() and panel.yaxis_inverted() for panel in panels)
    assert len(panels[0].collections) == 2  # both signs


def test_the_three_peak_lists_agree(folder, tmp_path):
    result = modern.process(folder, uncertainty=True)
    for suffix in ("csv", "tab", "list"):
        result.save(peaks=tmp_path / f"a.{suffix}")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    table = np.array(
        [[row[k] for k in ("x_ppm", "y_ppm", "height", "error")] for row in rows], float
    )
    assert {row["error_source"] for row in rows} == {"fit"}
    np.testing.assert_allclose(table[: len(TWO), :2], TWO[:, :2], atol=0.03)
    _, _, pipe = ng.pipe.read_table(str(tmp_path / "a.tab"))
    columns = [pipe[key] for key in ("X_PPM", "Y_PPM", "HEIGHT", "DHEIGHT")]
    np.testing.assert_allclose(np.transpose(columns), table, rtol=6e-3)
    x = result.spectrum.axes[-1].ppm()
    np.testing.assert_allclose(
        np.interp(pipe["X_AXIS"] - 1, range(len(x)), x), table[:, 0], atol=1e-3
    )
    sparky = np.loadtxt(tmp_path / "a.list", skiprows=2, usecols=(2, 1, 3))
    np.testing.assert_allclose(sparky, table[:, :3])


def test_the_methods_error_bars_follow_size_and_region(folder, monkeypatch):
    def marked(steps, found, plane):
        shifts = 118 + np.fft.fftfreq(96) * 2000 / 60.8
        return error_bars(np.broadcast_to(shifts, (len(found.fids), 96)), steps).T

    monkeypatch.setattr("modern.pipeline.origin._uncertainty", marked)
    recipe = {"method": "bayes", "y": {"size": 300, "ppm": [104, 135]}, "x": {"ppm": [6, 10.2]}}
    result = modern.process(folder, recipe, uncertainty=True)
    inner = result.axes[0].ppm() < 134  # the ramp jumps at the edge, where it wraps round
    np.testing.assert_allclose(result.uncertainty[inner, 9], result.axes[0].ppm()[inner], atol=0.06)


def test_a_recipe_replays_and_flags_overrule_it(folder, tmp_path):
    first, second = tmp_path / "a.ft2", tmp_path / "b.ft2"
    flags = ["--method", "ist", "--option", "iterations=30", "--window", "y=gauss:5:20,x=exp:3"]
    assert run("process", folder, "-o", first, *flags) == 0
    recipe = tmp_path / "a.ft2.toml"
    assert run("process", folder, "-o", second, "--recipe", recipe) == 0
    assert first.read_bytes() == second.read_bytes()
    assert run("process", folder, "-o", first, "--recipe", recipe) == 0
    p0 = tomllib.loads(recipe.read_text())["y"]["p0"]
    assert run("process", folder, "-o", second, "--recipe", recipe, "--p0", f"y={p0 + 180}") == 0
    data = ng.pipe.read(str(first))[1]
    np.testing.assert_allclose(ng.pipe.read(str(second))[1], -data, atol=1e-3 * data.max())
    text = recipe.read_text()
    assert run("process", folder, "-o", first, "--recipe", recipe, "--p0", "y=5") == 1
    assert recipe.read_text() == text


def test_results_may_be_rewritten_inside_the_experiment(tmp_path, monkeypatch):
    monkeypatch.chdir(lab.bruker(tmp_path, TWO, ["states"], [16]))
    for output in ("a.ft2", "a.ft2", "pdata/2", "pdata/2"):
        assert run("process", ".", "-o", output, "--save-peaks", "a.csv") == 0
    np.testing.assert_allclose(read_back(tmp_path / "pdata/2")[0], ng.pipe.read("a.ft2")[1], atol=9)


def test_the_report_is_self_contained_and_titles_stay_text(folder, tmp_path, capsys):
    page = tmp_path / "a.html"
    assert run("process", folder, "-o", tmp_path / "a.ucsf", "--report", page) == 0
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page.read_text("utf-8"))
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}
    assert [values["src"][:14] for tag, values in tags if tag == "img"] == ["data:image/png"] * 2
    for part in ("&lt;script&gt;", "Estimated relative error", "[y]", "24 of 48"):
        assert part in page.read_text("utf-8")
    assert run("plot", tmp_path / "a.ucsf", "-o", tmp_path / "a.svg", "--ppm", "x=7:9") == 0
    assert run("info", folder) == 0
    shown = capsys.readouterr().out
    assert "NUS, 24 of 48" in shown and "states-tppi" in shown and "\x1b" not in shown
    assert run("info", folder, "--json") == 0
    assert json.loads(capsys.readouterr().out) == modern.describe(folder)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-o", "a.txt"], "--format"),
        (["-o", "RAW/ser", "--format", "pipe"], "would replace the input"),
        (["-o", "RAW/pdata/1"], "already holds other data"),
        (["--save-peaks", "a.xls"], ".csv"),
        (["--plot", "nowhere/a.png"], "no folder"),
        (["--p0", "35"], "--p0 x=DEGREES"),
        (["--p0", "x=nan"], "give a number"),
        (["--p0", "z=3"], "no dimension z"),
        (["--ppm", "x=100:110"], "holds no points"),
        (["--size", "y=8"], "--size y=48"),
        (["--grid", "y=8"], "--grid y=48"),
        (["--size", "x=500000,y=500000"], "limit"),
        (["--window", "x=square"], "cos2"),
        (["--method", "magic"], "no method"),
    ],
)
def test_bad_flags_name_the_cause_and_leave_nothing(
    folder, tmp_path, monkeypatch, capsys, flags, cause
):
    monkeypatch.chdir(tmp_path)
    before = (folder / "ser").read_bytes()
    assert (
        run("process", folder, "-o", "a.ft2", *(f.replace("RAW", str(folder)) for f in flags)) == 1
    )
    message = capsys.readouterr().err
    assert cause in message and message.count("\n") == 1
    assert not list(tmp_path.iterdir()) and (folder / "ser").read_bytes() == before
