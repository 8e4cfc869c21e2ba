"""`modern view` and the workbench, in Chromium and by its routes, on spectra with known peaks."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import nmrglue as ng
import numpy as np
import pytest
import spectrometer
from browsing import (
    MARKUP,
    PHONE,
    contour_pixels,
    download,
    drop,
    look,
    press,
    readout,
    settle,
)
from playwright.sync_api import expect
from serving import until
from viewing import PEAKS, C, H, N, exported, lines, numbers, pixel, rows_of, saved, write

from modern.cli import main
from modern.io.pipe import write_pipe
from modern.io.sources import contents
from modern.server import heights
from modern.server.accounts import LOCAL
from modern.server.config import Limits
from modern.types import Axis, Dataset


def test_a_list_is_edited_by_mouse_and_keys_and_outlasts_the_page(desk, visit):
    [job] = (own["id"] for own in desk.script.get("/jobs") if own["title"] == "free.ft2")
    page = visit(job)
    expect(page.locator(".peaks tbody tr")).to_have_text(
        [re.compile(own) for own in ("G2N-H", "A3N-H", "^3", "outside")]
    )
    press(page, "All")
    settle(page)

    # A click beside the fourth line adds a peak on its top.
    page.get_by_label("Edit", exact=True).check()
    page.mouse.click(*pixel(page, PEAKS[3, :2] + [0.02, 0.3]))
    expect(page.get_by_role("heading", name="5 peaks")).to_be_visible()
    page.keyboard.press("Enter")
    page.keyboard.type(f"={MARKUP}\n")
    start, end = pixel(page, PEAKS[1, :2]), pixel(page, (8.0, 118.0))
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()
    saved(page)
    assert np.allclose(
        numbers(rows_of(exported(page)), "x_ppm", "y_ppm")[1], (8, 118), atol=(0.02, 0.15)
    )
    page.locator("canvas").focus()
    for key in (
        "Control+z",
        "p",
        "Delete",
        "Control+z",
        "Control+y",
        "n",
        *["Shift+ArrowLeft"] * 4,
    ):
        page.keyboard.press(key)
    saved(page)
    look(page, "editing")

    page.reload()
    expect(page.get_by_role("heading", name="4 peaks")).to_be_visible()
    rows = rows_of(exported(page))
    assert [row["name"] for row in rows] == ["A3N-H", "", "K9N-H", f"'={MARKUP}"]
    found = numbers(rows, "x_ppm", "y_ppm", "height")
    one_point = [8.31 + H.step, 121.4, 80]  # the fit finds its line all the same
    assert np.allclose(found[[0, 1, 3]], [one_point, *PEAKS[2:]], atol=(0.002, 0.03, 2.5))
    assert np.isnan(found[2, 2]) and found[2, 1] == 140
    sparky = [line.split() for line in exported(page, "peaks.list").decode().splitlines()[2:]]
    assert [own[0] for own in sparky] == ["A3N-H", "?-?", "K9N-H", f"={MARKUP}".replace(" ", "_")]
    (desk.folder / "a.tab").write_bytes(exported(page, "peaks.tab"))
    table = ng.pipe.read_table(str(desk.folder / "a.tab"))[2]
    assert table["ASS"][0] == b"A3N-H" and np.allclose(table["YW"][[1, 3]], 4, atol=0.4)

    # The same command again neither makes a new job nor loses the edits.
    with pytest.warns(match="edited list, which is kept|outside"):
        assert desk.open(desk.folder / "free.ft2", peaks=desk.folder / "a.list") == job
    assert desk.names(job)[0] == "A3N-H"
    with pytest.warns(match="outside the spectrum"):
        desk.open(desk.folder / "free.ft2", peaks=desk.folder / "a.list", force=True)
    assert desk.names(job)[0] == "G2N-H"
    # The page has not seen that, and must not write over it.
    press(page, "Remove")
    expect(page.get_by_role("heading", name="3 peaks")).to_be_visible()
    until(lambda: settle(page) or desk.names(job) == ["G2N-H", "", "K9N-H"])


def middle_of(canvas, colour):
    """The centre of what is green (1) or blue (2) on a canvas, once there is any."""
    script = """(canvas, k) => {
      const { width, height } = canvas, xs = [], ys = [];
      const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
      for (let at = 0; at < data.length; at += 4) {
        if (data[at + k] < data[at] + 100 || data[at + k] < data[at + 3 - k] + 50) continue;
        if (data[at + 3] < 60) continue; // the colour of what is nearly transparent is rounded
        xs.push((at / 4) % width);
        ys.push(at / 4 / width);
      }
      return xs.length && [xs, ys].map((all) => (Math.min(...all) + Math.max(...all)) / 2);
    }"""
    return np.array(until(lambda: canvas.evaluate(script, colour)))


def green_at(page):
    box = (canvas := page.locator("canvas")).bounding_box()
    return np.add(middle_of(canvas, 1), (box["x"], box["y"]))


def test_overlays_follow_the_shifts_and_referencing_reaches_the_exports(desk, visit, tmp_path):
    job = desk.open(write(tmp_path / "apo.ft2", (N, H), PEAKS))
    other = (
        Axis(128, 1500, 500, 8.2, "HN", "frequency", False),
        Axis(64, 1000, 50.7, 120, "N", "frequency", False),
    )
    bound = desk.open(write(tmp_path / "bound.ft2", other, [[119, 7.9, 5000]]))  # and transposed
    page = visit(job)
    page.get_by_label("Spectrum to overlay").select_option(bound)
    press(page, "Overlay")
    assert np.allclose(green_at(page), pixel(page, (7.9, 119)), atol=4)
    look(page, "overlay")

    page.mouse.click(*pixel(page, PEAKS[1, :2]))
    page.keyboard.press("r")
    for key in (*"8.51", "Tab", *"120.4", "Enter"):
        page.keyboard.press(key)
    saved(page)
    assert np.allclose(readout(page), (8.51, 120.4), atol=0.006)
    until(lambda: np.allclose(green_at(page), pixel(page, (7.9, 119)), atol=4))
    look(page, "referenced")
    moved = PEAKS[:, :2] + [0.2, -1]
    assert np.allclose(
        numbers(rows_of(exported(page)), "x_ppm", "y_ppm"), moved, atol=(0.002, 0.03)
    )
    for name, module in (("spectrum.ft2", ng.pipe), ("spectrum.ucsf", ng.sparky)):
        (tmp_path / name).write_bytes(exported(page, name))
        header, data = module.read(str(tmp_path / name))
        top = np.unravel_index(data.argmax(), data.shape)
        found = [module.make_uc(header, data, k).ppm(top[k]) for k in (1, 0)]
        assert np.allclose(found, moved[0], atol=(0.6 * H.step, 0.6 * N.step))

    # A list in the new referencing, a little off, and with its columns swapped
    rows = [f"R{k}N-H {x + 0.01} {y - 0.2}\n" for k, (x, y) in enumerate(moved, 1)]
    (tmp_path / "b.list").write_text("Assignment w1 w2\n" + "".join(rows))
    (tmp_path / "bad.csv").write_text("name,x_ppm,y_ppm\nA,8.1,none\n")
    press(page, "Import")
    page.get_by_label("onto the nearest tops").check()
    page.locator("input[type=file]").set_input_files(tmp_path / "bad.csv")
    expect(page.get_by_role("alert").filter(has_text="bad.csv, line 2")).to_be_visible()
    page.locator("input[type=file]").set_input_files(tmp_path / "b.list")
    expect(page.get_by_text("b.list: its shifts are in another order")).to_be_visible()
    saved(page)
    page.reload()
    assert np.allclose(
        numbers(rows_of(exported(page)), "x_ppm", "y_ppm"), moved, atol=(0.002, 0.03)
    )
    assert np.allclose(green_at(page), pixel(page, (7.9, 119)), atol=4)
    page.set_viewport_size(PHONE)
    look(page, "workbench")


def test_a_shift_typed_before_the_next_frame_references_the_chosen_peak(desk, visit, tmp_path):
    page = visit(desk.open(write(tmp_path / "apo.ft2", (N, H), PEAKS)))
    expect(page.locator(".readout")).to_contain_text("ppm")
    send = "document.body.dispatchEvent(new KeyboardEvent('keydown', {key, bubbles: true}))"
    page.evaluate(f"for (const key of 'nr') {send}")
    settle(page)
    for key in (*"8.51", "Enter"):
        page.keyboard.press(key)
    settle(page)
    assert np.allclose(readout(page), (8.51, PEAKS[1, 1]), atol=(0.006, 0.03))


def test_strips_lie_at_the_peaks_of_a_2d_list(desk, visit, tmp_path):
    carbons = [56.0, 31.0, 62.0, 40.0]
    table = [[*peak[:2], carbon, peak[2]] for peak, carbon in zip(PEAKS, carbons, strict=True)]
    job = desk.open(write(tmp_path / "hnca.ft3", (C, N, H), table))
    page = visit(job)
    page.get_by_label("Projection or plane").select_option("strips")
    expect(page.get_by_text("1 to 4 of 4")).to_be_visible()
    page.locator("input[type=file]").set_input_files(desk.folder / "a.list")
    captions = page.locator(".strips figcaption:visible")
    expect(captions).to_have_text(["G2N-H¹⁵N 110.21", "A3N-H¹⁵N 121.40", "3¹⁵N 126.07"])
    look(page, "strips")
    page.get_by_label("Find a peak").fill("a3")
    expect(page.locator(".strips .selected")).to_contain_text("A3N-H")
    page.get_by_label("Find a peak").fill("")
    for k, (x, _, carbon, _) in enumerate(table[:3]):
        strip = page.get_by_label(f"Strip {k + 1}", exact=True)
        settle(page)
        across, down = middle_of(strip, 2)
        strip.hover(position={"x": across, "y": down})
        shifts = re.findall(r" (\d+\.\d+)", page.locator(".readout").inner_text())
        assert np.allclose(np.array(shifts, float), (x, carbon), atol=(0.01, 0.5))

    # In a projection, an added peak finds its hidden shift.
    page.get_by_label("Go to peak 2", exact=True).click()
    page.get_by_label("Projection or plane").select_option("projection")
    press(page, "Remove")
    page.get_by_label("Go to peak 1", exact=True).click()
    page.get_by_label("Edit", exact=True).check()
    settle(page)
    page.mouse.click(*pixel(page, PEAKS[1, :2]))
    expect(page.get_by_role("heading", name="4 peaks")).to_be_visible()
    added = numbers(rows_of(exported(page)), "x_ppm", "y_ppm", "z_ppm")[-1]
    assert np.allclose(added, table[1][:3], atol=(0.002, 0.03, 0.1))


def test_a_series_is_stepped_through_and_fitted(desk, visit, tmp_path):
    delays, rates = np.array([0.01, 0.04, 0.08, 0.16]), np.array([5.0, 10, 15, 20])
    sizes = PEAKS[:, 2] * np.exp(-np.outer(delays, rates))
    planes = [lines((N, H), np.c_[PEAKS[:, :2], own], k) for k, own in enumerate(sizes)]
    write_pipe(tmp_path / "r2.ft3", Dataset(np.stack(planes), (Axis.series(4), N, H)))
    job = desk.open(tmp_path / "r2.ft3")
    page = visit(job)
    page.locator("canvas").focus()
    for _ in range(3):
        page.keyboard.press("PageDown")
    expect(page.get_by_text("4 of 4")).to_be_visible()
    height = float(page.locator(".readout").inner_text().rpartition(" ")[2])
    assert height == pytest.approx(sizes[3, 0], rel=0.06)
    expect(page.get_by_label("The curve of the peak").locator("circle")).to_have_count(4)

    page.get_by_text("Model and values").click()
    page.get_by_label("Value of each plane").fill(", ".join(map(str, delays)))
    press(page, "Fit the series")
    page.get_by_text("Model and values").click()
    page.mouse.click(*pixel(page, PEAKS[2, :2]))
    expect(page.locator(".result")).to_contain_text("Peak 3: rate")
    assert float(
        re.search(r"\) (\S+) ±", page.locator(".result").inner_text())[1]
    ) == pytest.approx(15, rel=0.04)
    look(page, "series")
    table = rows_of(download(page, "Download the table"))
    assert np.allclose(numbers(table, "rate").ravel(), rates, rtol=0.04)

    # A table of other peaks is not offered, and a fit goes with its job.
    press(page, "Remove")
    expect(page.get_by_text("Download the table")).to_have_count(0)
    saved(page)
    assert not desk.script.get(f"/jobs/{job}/fit")["current"]
    press(page, "Undo")
    expect(page.get_by_text("Download the table")).to_be_visible()
    saved(page)
    fit = desk.store.fit_of(desk.store.get(LOCAL, job)).id
    assert (
        fit not in str(desk.script.get("/jobs"))
        and desk.script("GET", f"/jobs/{fit}").status_code == 404
    )
    assert desk.script("DELETE", f"/jobs/{job}").status_code == 204
    assert not desk.store.config.folder(fit).exists()


def test_an_exported_series_keeps_its_delays(desk, tmp_path):
    planes = [lines((N, H), PEAKS, k) for k in range(3)]
    write_pipe(tmp_path / "r2.ft3", Dataset(np.stack(planes), (Axis.series(3), N, H)))
    (tmp_path / "r2.ft3.toml").write_text("[about]\nvalues = [0.008, 0.128, 0.032]\nunit = 's'\n")
    job = desk.open(tmp_path / "r2.ft3")
    for name in ("spectrum.ft3", "spectrum.ucsf"):
        (tmp_path / name).write_bytes(desk.script("GET", f"/jobs/{job}/export/{name}").content)
        series = desk.store.get(LOCAL, desk.open(tmp_path / name)).result["series"]
        assert (series["values"], series["unit"]) == ([0.008, 0.128, 0.032], "s")


def test_a_series_of_1d_spectra_has_curves_too(desk, visit, tmp_path):
    rates, times = np.array([1.0, 2, 3, 4]), np.arange(5) / 8
    sizes = PEAKS[:, 2] * np.exp(-np.outer(times, rates))
    rows = [lines((H,), np.c_[PEAKS[:, 0], own], k) for k, own in enumerate(sizes)]
    write_pipe(tmp_path / "t2.ft2", Dataset(np.stack(rows), (Axis.series(5), H)))
    (tmp_path / "t2.ft2.toml").write_text(f"[about]\nvalues = {times.tolist()}\nunit = 's'\n")
    page = visit(desk.open(tmp_path / "t2.ft2"))
    page.locator("canvas").focus()
    for key in ("n", *["PageUp"] * 4, "PageDown"):
        page.keyboard.press(key)
    expect(page.get_by_text("2 of 5: 0.125 s")).to_be_visible()
    assert np.allclose(readout(page), PEAKS[1, 0], atol=0.002) and contour_pixels(page) > 200
    expect(page.locator(".result")).to_contain_text("Peak 2: rate")
    look(page, "traces")
    table = rows_of(download(page, "Download the table"))
    assert np.allclose(numbers(table, "rate").ravel(), rates, rtol=0.05)


def test_one_experiment_of_a_zip_and_its_unsure_sense(desk, visit, tmp_path):
    """Without f1coef, nothing tells the sense of these lines."""
    table = spectrometer.peaks(2)
    spectrometer.bruker(
        tmp_path / "all/10", table, ["states"], [24], acqus={"PULPROG": f"<{MARKUP[1:-1]}>"}
    )
    folder = spectrometer.varian(tmp_path / "all/9.fid", table, 32)
    (folder / "procpar").write_text((folder / "procpar").read_text().replace("f1coef", "other"))
    shutil.make_archive(tmp_path / "day", "zip", tmp_path / "all")
    page = visit()
    expect(page.locator(".drop")).to_be_visible()
    drop(page, tmp_path / "day.zip")
    expect(page.locator(".files li strong")).to_have_text(["day.zip/9.fid", "day.zip/10"])
    expect(page.get_by_text(f"2D, {MARKUP[1:-1]}")).to_be_visible()
    look(page, "experiments")
    listed = page.url
    press(page, "Open day.zip/9.fid")
    expect(page.get_by_role("button", name="Choose another experiment")).to_be_visible()
    job = page.url.rpartition("/")[2]
    page.go_back()
    assert page.url == listed
    press(page, "Open day.zip/9.fid")
    page.wait_for_url(f"**/{job}")
    order = {"input": "day.zip/9.fid", "figures": False}
    desk.script.wait(desk.script("POST", f"/jobs/{job}/rerun", json=order).json())
    page.reload()
    sense = page.get_by_label("Sense of y")
    expect(sense).to_be_visible()
    press(page, "All")
    settle(page)
    first = readout(page)
    mirrored = pixel(page, (first[0], 2 * 118 - first[1]))

    def height():
        settle(page)
        page.mouse.move(0, 0)
        page.mouse.move(*mirrored)
        return abs(float(re.search(r"height (\S+)", page.locator(".readout").inner_text())[1]))

    # The preview is there before the job has been asked for, and is what the job then gives.
    before, held = height(), []
    page.route("**/rerun", lambda route: held.append(route))
    with page.expect_response(re.compile("preview=")):
        sense.select_option(index=1)
    until(lambda: height() > 20 * before)
    preview = height()
    look(page, "choice")
    until(lambda: settle(page) or held)[0].continue_()
    page.wait_for_url(lambda url: job not in url)
    expect(page.locator("pre")).to_contain_text("--mirror")
    expect(sense).not_to_have_value("")
    settle(page)
    assert np.allclose(readout(page), (first[0], 2 * 118 - first[1]), atol=0.02)
    assert height() == pytest.approx(preview, rel=0.03) and preview > 20 * before
    sense.select_option(index=0)
    page.wait_for_url(f"**/{job}")
    assert len(held) == 1


def test_what_is_offered_for_choosing_is_one_experiment(inputs, tmp_path):
    shutil.copytree(inputs / "hsqc", tmp_path / "2")
    for folder in (tmp_path, tmp_path / "2"):
        shutil.copy(inputs / "hsqc.zip", folder)
    (tmp_path / "cut.zip").write_bytes((inputs / "hsqc.zip").read_bytes()[:5000])
    found = [Path(name) for name, _ in contents(tmp_path)]
    assert found == [tmp_path / own for own in ("2", "2/hsqc.zip/hsqc", "hsqc.zip/hsqc")]
    assert all(len(contents(own)) <= 1 for own in found)


def test_a_large_spectrum_is_fitted_apart_to_the_same_heights(tmp_path, monkeypatch):
    path, shifts = Path(write(tmp_path / "a.ft2", (N, H), PEAKS)), np.r_[PEAKS[:, 1::-1], [[0, 0]]]
    monkeypatch.setattr(heights, "_SMALL", 0)
    found = heights.fitted(path, 0, shifts.tobytes(), 2, Limits())["heights"]
    assert np.allclose(found[:4], PEAKS[:, 2], atol=0.5) and np.isnan(found[4])


def test_bad_edits_and_files_are_refused(desk, tmp_path, inputs, capsys):
    job = desk.open(path := write(tmp_path / "a.ft2", (N, H), PEAKS))
    for edits in (
        {"peaks": [{"ppm": [8]}]},
        {"offsets": [1]},
        {"overlays": [{"job": "../x"}]},
        {"version": 2},
    ):
        assert desk.script("PUT", f"/jobs/{job}/edits", json=edits).status_code == 422
    assert desk.script("POST", f"/jobs/{job}/fit", json={"delays": "vdlist"}).status_code == 422
    assert desk.script("GET", f"/jobs/{job}/export/recipe.toml").status_code == 404
    used, many = (
        desk.script.get("/usage")["disk_used"],
        [{"name": "A" * 50, "ppm": [8, 118]}] * 2000,
    )
    assert desk.script("PUT", f"/jobs/{job}/edits", json={"peaks": many}).status_code == 200
    assert desk.script.get("/usage")["disk_used"] > used + 100_000
    write(path, (N, replace(H, centre=8.1)), PEAKS[:2])
    with pytest.warns(match="edits stay with its earlier version"):
        assert len(desk.script.get(f"/jobs/{desk.open(path)}/peaks")["ppm"]) == 2
    assert len(desk.names(job)) == 2000
    for name, words in (("hsqc", "is raw data"), ("none.ft2", "none.ft2"), ("nuslist", "nuslist")):
        assert main(["view", str(inputs / name), f"--data={tmp_path / 'data'}"]) == 1
        assert words in capsys.readouterr().err
