"""The page in real Chromium."""

import re
import tomllib

import httpx2
import numpy as np
import pytest
import spectrometer
from browsing import (
    LAPTOP,
    MARKUP,
    PHONE,
    contour_pixels,
    download,
    drag,
    drop,
    look,
    pages_of,
    press,
    readout,
    settle,
    spot,
)
from playwright.sync_api import expect
from serving import ENDLESS, PASSWORD, Script, served, until

from modern.cli import main
from modern.io.pipe import write_pipe
from modern.server.accounts import Accounts
from modern.server.database import open_database
from modern.types import Axis, Dataset


@pytest.fixture(scope="module")
def facility(tmp_path_factory):
    """The address of a server with the account ada, and a script of hers."""
    data = tmp_path_factory.mktemp("browser") / "data"
    accounts = Accounts(open_database(data))
    token = accounts.issue(accounts.add("ada", PASSWORD), "token")[1]
    accounts.engine.dispose()
    with (
        served(data) as (_, url),
        httpx2.Client(base_url=url, timeout=240, trust_env=False) as http,
    ):
        yield url, Script(http, token)


@pytest.fixture
def visit(chromium, facility):
    """Opens an address as ada."""

    def open_page(address="", viewport=LAPTOP):
        page = new_page(f"{facility[0]}/#/{address}", viewport)
        page.get_by_label("Name").fill("ada")
        page.get_by_label("Password").fill(PASSWORD)
        look(page, "login")
        press(page, "Log in")
        expect(page.get_by_role("link", name="Account")).to_be_visible()
        return page

    with pages_of(chromium, facility[0]) as new_page:
        yield open_page


def pinch(page, *spreads):
    devtools = page.context.new_cdp_session(page)
    for kind, spread in zip(("touchStart", "touchMove"), spreads, strict=True):
        fingers = [spot(page, 0.5 + side * spread, 0.5) for side in (-1, 1)]
        points = [{"x": x, "y": y, "id": k} for k, (x, y) in enumerate(fingers)]
        devtools.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    devtools.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    settle(page)


def test_from_a_folder_to_the_command_lines_download(visit, inputs, tmp_path):
    page = visit()
    look(page, "home")
    drop(page, inputs / "hsqc")
    expect(page.get_by_text("NUS, 48 of 192 increments (25%)")).to_be_visible()
    look(page, "detected")
    page.get_by_label("Direct dimension from").fill("8.4")
    page.get_by_label("to (ppm)").fill("9.7")
    page.get_by_text("More settings").click()
    page.get_by_label("Title").fill(MARKUP)
    press(page, "Run")
    expect(page.locator(".readout")).to_contain_text("ppm")
    expect(page.locator("h1")).to_have_text(MARKUP)

    words = [
        inputs / "hsqc",
        "--ppm=x=8.4:9.7",
        "-o",
        tmp_path / "a.ft2",
        "--save-peaks",
        tmp_path / "peaks.csv",
    ]
    assert main(["process", *map(str, words)]) == 0
    for link, name in [
        ("spectrum.ft2", "a.ft2"),
        ("peaks.csv", "peaks.csv"),
        ("recipe.toml", "a.ft2.toml"),
    ]:
        assert download(page, link) == (tmp_path / name).read_bytes()

    # The third peak of the list is where the command line has it, and a box zooms in on a range.
    peak = np.loadtxt(tmp_path / "peaks.csv", delimiter=",", skiprows=1, usecols=(1, 2))[2]
    page.get_by_label("Go to peak 3", exact=True).click()
    page.locator("canvas").scroll_into_view_if_needed()
    settle(page)
    assert np.allclose(readout(page), peak, atol=0.011)
    left, right = readout(page, (0.3, 0.3)), readout(page, (0.7, 0.7))
    assert left[0] > right[0] and left[1] < right[1]  # ppm falls to the right, and rises downwards
    page.keyboard.down("Shift")
    drag(page, (0.3, 0.3), (0.7, 0.7))
    page.keyboard.up("Shift")
    narrowed = readout(page, (0.3, 0.3)) - readout(page, (0.7, 0.7))
    assert np.allclose(narrowed / (left - right), 0.5, atol=0.07)
    held = readout(page, (0.5, 0.5))
    drag(page, (0.5, 0.5), (0.6, 0.45))
    page.mouse.wheel(0, -200)
    settle(page)
    assert np.allclose(readout(page, (0.6, 0.45)), held, atol=0.05)
    look(page, "zoomed")
    press(page, "Fit")
    many = contour_pixels(page)
    page.get_by_label("Lowest contour").press("End")
    assert many > 500 > contour_pixels(page)

    page.get_by_label("p0 in degrees").fill("25")
    look(page, "phasing")
    with page.expect_response("**/rerun"):
        press(page, "Apply")
    expect(page.locator("pre")).to_contain_text("--p0")
    before = tomllib.loads((tmp_path / "a.ft2.toml").read_text())
    after = tomllib.loads(download(page, "recipe.toml").decode())
    assert after["x"]["p0"] == pytest.approx(before["x"]["p0"] + 25) and after["y"] == before["y"]

    page.get_by_role("link", name="Jobs").click()
    page.reload()
    stored = page.get_by_role("listitem").filter(has_text=MARKUP)
    expect(stored).to_have_count(2)
    look(page, "jobs")
    stored.first.get_by_role("button", name="Delete").click()
    expect(stored).to_have_count(1)


def test_a_chosen_folder_on_a_phone_fails_then_is_cancelled(visit, nus, tmp_path):
    page = visit("simulator", PHONE)
    look(page, "home")
    (tmp_path / f"{MARKUP}.ft1").write_bytes(nus["nus.ft1"])
    (tmp_path / "points.txt").write_bytes(nus["nuslist"])
    with page.expect_file_chooser() as chooser:
        press(page, "Choose a folder")
    chooser.value.set_files(tmp_path)
    expect(page.get_by_text("NUS, 32 of 128 increments")).to_be_visible()
    look(page, "detected")
    expect(page.get_by_role("alert").first).to_contain_text("NUS data already")
    expect(page.get_by_label("Task")).not_to_contain_text("Undersample")
    page.get_by_text("More settings").click()
    page.get_by_label("Flags").fill("--ppm x=40:50")
    press(page, "Run")
    expect(page.get_by_role("alert").filter(has_text="40 to 50 ppm")).to_be_visible()
    expect(page.locator("h1")).to_contain_text(MARKUP)
    look(page, "failed")
    page.get_by_label("Task").select_option("reconstruct")
    page.get_by_label("Method").select_option("ist")
    page.get_by_label("Flags").fill(ENDLESS["flags"])
    press(page, "Run")
    expect(page.get_by_label("Progress")).to_be_visible()
    look(page, "running")
    press(page, "Cancel")
    expect(page.get_by_text("This job was cancelled.")).to_be_visible()


def test_one_click_simulates(visit):
    page = visit("simulator")
    press(page, "Simulate an HSQC at 25%")
    expect(page.locator(".readout")).to_contain_text("against")
    count = int(re.search(r"\((\d+) peaks\)", page.locator("aside").inner_text())[1])
    expect(page.locator(".chart circle")).to_have_count(count)
    assert page.locator("canvas").count() == 2 and contour_pixels(page) > 500
    look(page, "simulation")
    page.set_viewport_size(PHONE)
    assert contour_pixels(page) > 200
    look(page, "simulation")


def test_the_simulator_takes_a_schedule_of_ones_own(visit, tmp_path):
    spectrometer.bruker(tmp_path / "1", spectrometer.peaks(2), ["states"], [32])
    spectrometer.write_list(tmp_path / "mine.txt", spectrometer.random_points([32], 16))
    page = visit("simulator")
    drop(page, tmp_path / "1", tmp_path / "mine.txt")
    expect(page.get_by_text("fully sampled, 32 increments")).to_be_visible()
    expect(page.get_by_text("Will be applied: mine.txt.")).to_be_visible()
    page.get_by_label("Task").select_option("process")
    expect(page.get_by_text("not applied: mine.txt.")).to_be_visible()


def test_planes_and_projections(visit, facility, tmp_path):
    """One line, at 8.5, 122 and 175 ppm."""
    axes = [Axis(16, 1500, 150, 173, "13C"), Axis(16, 1800, 60, 118, "15N")]
    waves = [
        np.exp((2j * np.pi * hz / a.width - 0.1) * np.arange(16))
        for a, hz in zip(axes, (300, 240), strict=True)
    ]
    direct = Axis(64, 2400, 600, 8, "1H", "frequency", False)
    data = np.einsum(
        "z,y,x->zyx", *(w.view(float) for w in waves), np.exp(-200 * (direct.ppm() - 8.5) ** 2)
    )
    data += np.random.default_rng(0).normal(0, 0.01, data.shape)
    write_pipe(tmp_path / "a.ft1", Dataset(data.astype("f4"), (*axes, direct)))
    job = facility[1].run({"a.ft1": (tmp_path / "a.ft1").read_bytes()})

    page = visit(f"jobs/{job['id']}", PHONE)
    expect(page.locator(".readout")).to_contain_text("¹⁵N")
    assert np.allclose(readout(page), (8.5, 122), atol=0.1)
    page.get_by_label("Plane", exact=True).select_option("12")
    expect(page.locator(".readout")).to_contain_text("¹³C")
    assert np.allclose(readout(page), (122, 175), atol=0.1)
    # A change along a dimension that is out of sight shows too, and outlasts another view.
    upright = contour_pixels(page)
    page.get_by_label("p0 in degrees").fill("180")
    until(lambda: contour_pixels(page) < upright / 10)
    press(page, "Show the plane at the crosshair")
    expect(page.get_by_label("p0 in degrees")).to_have_value("180")
    expect(page.locator(".readout")).to_contain_text("height -")
    press(page, "Reset")
    expect(page.locator(".readout")).not_to_contain_text("height -")
    assert contour_pixels(page) > 100
    look(page, "plane")
    page.locator("canvas").scroll_into_view_if_needed()
    spans = []
    for spreads in ((0.1, 0.1), (0.2, 0.1)):
        pinch(page, *spreads)
        spans.append(readout(page, (0.3, 0.3)) - readout(page, (0.7, 0.7)))
    assert np.allclose(spans[1] / spans[0], 2, atol=0.1) and len(readout(page)) == 2
    before = page.locator(".readout").inner_text()
    page.get_by_label("Plane along x").press("End")
    expect(page.locator(".readout")).not_to_have_text(before)
    assert contour_pixels(page) == 0

    # Once the log-in has run out, a download says so, and an edit waits for the next one.
    page.get_by_label("Go to peak 1", exact=True).click()
    page.route("**/edits?*", lambda route: route.abort())
    page.get_by_label("Name of the peak").fill("G2C-N-H")
    page.context.clear_cookies()
    page.get_by_role("link", name="spectrum.ft3", exact=True).click()
    expect(page.get_by_text("spectrum.ft3 was not downloaded")).to_be_visible()
    page.get_by_label("Password").fill(PASSWORD)
    page.unroute("**/edits?*")
    page.get_by_label("Name").fill("ada")
    press(page, "Log in")
    expect(page.get_by_label("Go to peak G2C-N-H")).to_be_visible()


def test_a_schedule_a_token_and_logging_out(visit, facility, tmp_path):
    page = visit("schedule", PHONE)
    expect(page.get_by_text("32 of 128")).to_be_visible()
    page.get_by_label("Grid in z").fill("24")
    page.get_by_label("Sample (%)").fill("10")
    expect(page.get_by_text("Download nuslist")).to_have_count(0)  # it was of the old values
    press(page, "Make the schedule")
    expect(page.get_by_text("of 128 × 24")).to_be_visible()
    main(["schedule", "--grid=128,24", "--density=10%", f"--output={tmp_path / 'nuslist'}"])
    assert download(page, "Download nuslist") == (tmp_path / "nuslist").read_bytes()
    look(page, "schedule")

    page.get_by_role("link", name="Account").click()
    page.get_by_label("Label").fill(MARKUP)
    press(page, "Make a token")
    robot = Script(facility[1].http, page.locator(".secret").inner_text())
    assert robot.get("/session")["user"] == "ada"
    expect(page.get_by_role("cell", name=MARKUP)).to_be_visible()
    look(page, "account")
    press(page, "Log out")
    page.get_by_label("Name").fill("ada")
    page.get_by_label("Password").fill("not hers")
    press(page, "Log in")
    expect(page.get_by_role("alert")).to_have_text("Wrong name or password.")
