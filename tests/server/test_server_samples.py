"""Uploads of several experiments, 1D spectra, figures and methods paragraphs, in Chromium."""

import io
import re
import shlex
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np
import pytest
import spectrometer
import tubes
from browsing import PHONE, contour_pixels, download, drop, look, press
from playwright.sync_api import expect
from viewing import PEAKS, C, H, N, numbers, pixel, rows_of, write

from modern.cli import main
from modern.synthetic.backbone import write_project


def run_shown(page, folder, monkeypatch):
    """Run the command that the page shows, in the folder from which the upload came."""
    monkeypatch.chdir(folder)
    return main(shlex.split(page.locator("pre").last.text_content())[1:])


def test_a_night_has_its_index_and_one_experiment_opens_as_it_was(visit, tmp_path, monkeypatch):
    night = tmp_path / "night"
    tubes.PROTON.but(error=0.05).bruker(night / "ester/10")
    spectrometer.bruker(night / "ester/11", spectrometer.peaks(2), ["states"], [24])
    tubes.PROTON.bruker(night / "cut/1")
    (night / "cut/1/fid").write_bytes(b"12")
    page = visit()
    expect(page.locator(".drop")).to_be_visible()
    drop(page, night)
    press(page, "Process all")
    expect(page.get_by_text("1 failed")).to_be_visible()
    expect(page.locator(".gallery img").first).not_to_have_js_property("naturalWidth", 0)
    page.set_viewport_size(PHONE)
    look(page, "night")

    assert run_shown(page, tmp_path, monkeypatch) == 1
    with ZipFile(io.BytesIO(download(page, "results.zip"))) as archive:
        for name in ("index.json", "ester/10/spectrum.ft1", "ester/11/spectrum.ft2"):
            assert archive.read(f"results/{name}") == Path("results", name).read_bytes(), name

    index = page.url
    press(page, "Open ester/11")
    made = Path("results/ester/11/spectrum.ft2").read_bytes()
    alone = download(page, "spectrum.ft2")
    assert alone[2048:] == made[2048:] and alone[396:412] == made[396:412]  # with the axes' origins
    page.goto(index)
    press(page, "Open ester/10")
    page.get_by_role("tab", name="Integrals").click()
    shown = np.array(page.locator(".integrals td:nth-child(2)").all_inner_texts(), float)
    assert np.allclose(shown[shown > 0.5], [row[1] for row in tubes.PROTONS], atol=0.03)
    look(page, "1d")
    page.get_by_text("Methods paragraph").last.click()
    assert main(["cite", "results/ester/10/spectrum.ft1", "-o", "methods.txt"]) == 0
    assert download(page, "methods.txt") == Path("methods.txt").read_bytes()
    expect(page.locator(".methods")).to_contain_text("referenced to TMS")


def test_folders_make_a_series(visit, tmp_path, monkeypatch):
    table, rates = spectrometer.peaks(2, 4), np.array([5.0, 10, 15, 20])
    for number, delay in ((8, 0.008), (9, 0.128), (10, 0.032), (11, 1.0)):
        decayed = np.c_[table[:, :2], np.exp(-rates * delay)]
        spectrometer.bruker(tmp_path / f"r2/{number}", decayed, ["states"], [24], noise=0.002)
    page = visit()
    expect(page.locator(".drop")).to_be_visible()
    drop(page, tmp_path / "r2")
    for number in (10, 8, 9):
        page.get_by_role("checkbox", name=f"r2/{number}").check()
    press(page, "Join these 3 into a series")
    expect(page.get_by_text("1 of 3: r2/8")).to_be_visible()
    expect(page.get_by_text("Download the table")).to_be_visible()
    page.get_by_text("Model and values").click()
    page.get_by_label("Value of each plane").fill("0,008 0,128 0,032")
    press(page, "Fit the series")
    expect(page.get_by_text("Short table")).to_be_visible()
    look(page, "folders")
    found = numbers(rows_of(download(page, "Download the table")), "x_ppm", "rate")
    nearest = np.abs(found[:, :1] - table[:, 0]).argmin(0)
    assert np.allclose(found[nearest, 1], rates, rtol=0.03)
    assert run_shown(page, tmp_path, monkeypatch) == 0
    assert download(page, "spectrum.ft3") == Path("spectrum.ft3").read_bytes()


@pytest.mark.parametrize("mode", ["projection", "strips"])
def test_the_view_becomes_a_figure(desk, visit, tmp_path, mode):
    table = [[*peak[:2], 30 + 8 * k, peak[2]] for k, peak in enumerate(PEAKS)]
    paths = write(tmp_path / "a.ft3", (C, N, H), table), write(tmp_path / "b.ft2", (N, H), PEAKS)
    (tmp_path / "a.list").write_text("Assignment w1 w2 w3\nG2CA-N-H 30 110.21 8.803\n")
    job = desk.open(*paths, peaks=tmp_path / "a.list")
    edits = desk.script.get(f"/jobs/{job}/edits")["edits"] | {"offsets": [100, 0, 0]}
    edits["overlays"] *= mode == "projection"
    desk.script("PUT", f"/jobs/{job}/edits", json=edits)
    for overlay in edits["overlays"]:
        desk.script("PUT", f"/jobs/{overlay['job']}/edits", json={"offsets": [100, 0]})
    page = visit(job)
    page.get_by_label("Projection or plane").select_option(mode)
    page.get_by_role("tab", name="Export").click()
    page.get_by_text("This view as a figure").click()
    page.get_by_label("Width (cm)").fill("12.7")
    page.get_by_label("Format of the figure").select_option("svg")
    look(page, f"figure-{mode}")
    with page.expect_download() as started:
        press(page, "Download the figure")
    figure = ElementTree.parse(started.value.path()).getroot()
    words = "|".join(figure.itertext())
    assert figure.get("width") == "360pt" and "G2CA-N-H" in words and re.search(r"108\.8", words)
    assert ("b.ft2" in words) == (mode == "projection")


def test_a_titrations_track_is_corrected_by_a_click(desk, visit, tmp_path):
    """The first peak moves, and is gone from all the planes between the first and the last."""
    ligand = np.array([0, 30, 80, 300])
    total = ligand + 50 + 20  # the protein, and the Kd
    bound = (total - np.sqrt(total**2 - 4 * 50 * ligand)) / (2 * 50)
    ways, files = np.array([[-0.25, 2.5], [0.12, -1], [-0.1, 0.8], [0, 0]]), {}
    for k, share in enumerate(bound):
        table = np.c_[PEAKS[:, :2] + share * ways, PEAKS[:, 2] * (1 - 0.05 * k)][k in (1, 2) :]
        files[f"t{k}.ft2"] = Path(write(tmp_path / f"t{k}.ft2", (N, H), table, k)).read_bytes()
    job = desk.script.run(files, task="series", inputs=list(files))
    order = {"model": "titration", "delays": ligand.tolist(), "protein": 50}
    assert desk.script("PUT", f"/jobs/{job['id']}/edits", json={"fit": order}).is_success
    page = visit(job["id"])
    expect(page.locator(".result")).to_contain_text("vanished")
    expect(page.get_by_label("All planes")).to_be_checked()
    press(page, "All")
    page.get_by_label("Plane of the series").press("End")
    end = PEAKS[0, :2] + bound[-1] * ways[0]
    press(page, "Correct it in plane 4")
    page.mouse.click(*pixel(page, end + 0.01))
    press(page, "Fit again")
    expect(page.locator(".result")).to_contain_text("corrected")
    look(page, "titration")
    [first, *_] = rows_of(download(page, "Download the table"))
    found = numbers([first], "x_last", "y_last", "kd_shared")
    assert np.allclose(found, [*end, 20], atol=(0.002, 0.03, 1))


def test_a_protein_gives_its_spin_systems_with_their_strips(desk, visit, tmp_path, monkeypatch):
    write_project(tmp_path / "protein", residues=12)
    page = visit()
    expect(page.locator(".drop")).to_be_visible()
    drop(page, tmp_path / "protein")
    for name in ("hsqc", "hnca"):
        page.get_by_role("checkbox", name=re.compile(rf"{name} ?\dD")).check()
    press(page, "Find spin systems in these 2")
    table = download(page, "systems.csv")
    assert run_shown(page, tmp_path, monkeypatch) == 0 and table == Path("systems.csv").read_bytes()

    # The strongest signal of the strip lies at the carbon that the table gives.
    row = [row for row in rows_of(table) if row["kind"] == "backbone" and row["CA"]][-1]
    page.get_by_label("Find a spin system").fill(re.search(r"\d+", row["name"])[0])
    expect(page.locator(".stage h2")).to_contain_text(f"{float(row['N']):.2f}")
    assert contour_pixels(page) > 50
    look(page, "systems")
    job, number = page.url[-24:], rows_of(table).index(row)
    found = page.request.get(f"{page.url.partition('#')[0]}api/v1/jobs/{job}/systems")
    x, carbon = found.json()["systems"][number]["strips"][0]["axes"]
    strip = np.frombuffer(page.request.get(f"{found.url}/{number}").body(), "<f4")
    top = carbon["first_ppm"] + carbon["step_ppm"] * (strip.argmax() // x["size"])
    assert top == pytest.approx(float(row["CA"]), abs=0.3)

    # With a root from the upload, one experiment's peaks have the root's names.
    (tmp_path / "a.list").write_text(f"Assignment w1 w2\nA7N-H {row['N']} {row['H']}\n")
    files = {f"1/{p.name}": p.read_bytes() for p in Path("protein/hnca").iterdir() if p.is_file()}
    rooted = desk.script.run(files | {"a.list": Path("a.list").read_bytes()}, flags="--root a.list")
    expect(visit(rooted["id"]).get_by_label("Go to peak ?-A7N-H").first).to_be_visible()
