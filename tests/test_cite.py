"""The methods paragraph, against what the simulated spectrometer was told."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

import modern
from modern.cli import main
from modern.io.parameters import read_jcamp
from modern.registry import method_names
from modern.reports.references import METHODS, REFERENCES, cited_in

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cite") / "raw"
    assert main(["example", str(folder), "-q"]) == 0
    path = folder / "acqus"
    text = re.sub(r"##\$(NS|TE)=.*\n", "", path.read_text())
    path.write_text(text.replace("##END", "##$NS= 24\n##$TE= 303.1\n##END"))
    return folder


def test_the_file_the_result_and_the_report_say_what_the_folder_holds(raw, tmp_path, capsys):
    settings = {"window": {"x": "exp:7", "y": "bell:0.4:1:2"}, "size": {"x": 1024}, "ppm": (7, 9)}
    result = modern.process(raw, method="ist", options={"iterations": 20}, **settings)
    result.save(tmp_path / "a.ft2", report=tmp_path / "a.html")
    found, (x, y) = modern.cite(result), (read_jcamp(raw / name) for name in ("acqus", "acqu2s"))
    count, grid = len((raw / "nuslist").read_text().split()), y.count("NusTD") // 2
    for part in (
        f"Bruker spectrometer at {x.number('BF1'):.1f} MHz for ¹H",
        "24 scans per FID",
        "303 K",
        f"{x.count('TD') // 2} complex points in ¹H (spectral width {x.number('SW_h'):.0f} Hz",
        f"Of these {grid} increments, {count} ({100 * count / grid:.3g}%) were sampled non-unif",
        f"MoDern {modern.__version__}",
        "ist (iterations = 20)",
        "7 Hz of exponential line broadening in ¹H and a squared sine bell from 72° to 180° in ¹⁵N",
        "1024 points in ¹H",
    ):
        assert part in found.text
    assert "Poisson" not in found.text and "Tipping" not in str(found)
    assert found.references[0].startswith("Kazimierczuk K") and "schedule" in found.notes[0]
    assert main(["cite", str(tmp_path / "a.ft2")]) == 0
    assert capsys.readouterr().out == f"{found}\n"
    assert found.text in html.unescape((tmp_path / "a.html").read_text("utf-8"))


def test_a_subset_of_the_increments_is_not_called_the_measurement(raw):
    points = np.loadtxt(raw / "nuslist", int)[:20]
    subset = modern.Schedule(points, (read_jcamp(raw / "acqu2s").count("NusTD") // 2,))
    text = modern.cite(modern.process(raw, schedule=subset, ppm=(7, 8), max_error="none")).text
    assert re.search(r"increments, 20 \(.*%\) were used", text) and "non-uniformly" not in text


def test_water_is_named_only_if_it_set_the_scale(raw):
    for reference, is_named in (("iupac", True), ("files", False)):
        text = modern.cite(modern.process(raw, reference=reference, ppm=(7, 7.5))).text
        assert (f"to water at {7.83 - 303.1 / 96.9:.3f} ppm (Wishart" in text) == is_named


def test_a_table_says_how_it_was_measured(raw, tmp_path):
    fitted = modern.quantify(raw, ppm=(7, 7.6))
    text = modern.cite(fitted).text
    assert f"{len(fitted.rows)} automatically picked peak" in text and "measured increments" in text
    modern.process(raw, output=tmp_path / "a.ft2", ppm=(7, 7.6))
    modern.quantify(tmp_path / "a.ft2", tmp_path / "a.csv", box=(0.05, 0.5))
    text = modern.cite(tmp_path / "a.csv").text
    assert "sums over boxes" in text and "recorded" not in text and "reconstructed" not in text


@pytest.mark.parametrize("name", ["default", "ist", "2/default", "2/script", "2/process"])
def test_an_earlier_recipe_gives_what_it_knows(name, recwarn):
    found = modern.cite(ROOT / f"tests/released/{name}.toml")
    assert "processed with MoDern" in found.text and "recorded" not in found.text
    assert found.references and "how the data were recorded" in found.notes[0]


def test_an_edited_or_damaged_or_missing_recipe_is_not_passed_over(raw, tmp_path):
    modern.process(raw, output=tmp_path / "a.ft2", ppm=(7, 7.5))
    path = tmp_path / "a.ft2.toml"
    path.write_text(text := path.read_text("utf-8").replace("cos2", "cos"), "utf-8")
    with pytest.warns(modern.ModernWarning, match="edited since"):
        modern.cite(path)
    path.write_text(re.sub(r"points = \d+", 'points = "many"', text), "utf-8")
    with pytest.warns(modern.ModernWarning), pytest.raises(modern.ModernError, match="damaged"):
        modern.cite(path)
    with pytest.raises(modern.ModernError, match="has no recipe"):
        modern.cite(raw)


def test_every_method_has_words_and_every_source_stands_in_the_manual():
    assert set(METHODS) == {*method_names(), *method_names("denoiser")}
    page = (ROOT / "docs/methods/references.md").read_text("utf-8")
    manual = " ".join(page.replace("*", "").split())
    assert [key for key, entry in REFERENCES.items() if entry not in manual] == []
    for words in METHODS.values():
        assert len(cited_in(words)) == len(re.findall(r"\d{4}|XCloud", words))
