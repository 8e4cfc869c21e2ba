"""Edits belong to the experiment, and outlast reruns, reloads, lost answers and other windows."""

import re
import shutil

import numpy as np
import pytest
import spectrometer
from browsing import PHONE, drop, look, pages_of, press, readout, settle, spot
from playwright.sync_api import expect
from serving import PASSWORD, until
from viewing import PEAKS, H, N, pixel, saved, write

from modern.server.accounts import Accounts

NAME = "Name of the peak"


@pytest.fixture
def plain(desk, visit, tmp_path):
    """A job with the four peaks, and its page."""
    job = desk.open(write(tmp_path / "a.ft2", (N, H), PEAKS))
    page = visit(job)
    expect(page.get_by_role("heading", name="4 peaks")).to_be_visible()
    return job, page


def rename(page, peak, name):
    page.get_by_label(f"Go to peak {peak}", exact=True).click()
    page.get_by_label(NAME).fill(name)


def test_a_lost_answer_a_reload_and_another_window_lose_nothing(desk, plain):
    job, page = plain
    page.route("**/edits?*", lambda route: (route.fetch(), route.abort()), times=1)
    rename(page, 1, "G2N-H")
    expect(page.get_by_role("alert").filter(has_text="not saved yet")).to_be_visible()
    page.get_by_label(NAME).fill("G3N-H")
    saved(page)
    assert desk.names(job) == ["G3N-H", "", "", ""]

    # Without a connection, the page is left with a name that was never confirmed.
    page.route("**/edits?*", lambda route: route.abort())
    rename(page, 2, "A4N-H")
    page.goto("about:blank")
    page.unroute("**/edits?*")
    edits = desk.script.get(f"/jobs/{job}/edits")["edits"]
    edits["peaks"][1]["ppm"][0] = 8.3
    edits["peaks"][3]["name"], edits["offsets"] = "K9N-H", [0, 1]
    assert desk.script("PUT", f"/jobs/{job}/edits", json=edits).is_success
    page.goto(f"{desk.url}/#/jobs/{job}")
    saved(page)
    edits = desk.script.get(f"/jobs/{job}/edits")["edits"]
    assert desk.names(job) == ["G3N-H", "A4N-H", "", "K9N-H"]
    assert edits["peaks"][1]["ppm"][0] == 8.3 and edits["offsets"] == [0, 1]


def test_a_second_action_loses_no_first(desk, plain):
    job, page = plain
    page.get_by_label("Edit", exact=True).check()
    start, end = pixel(page, PEAKS[0, :2]), pixel(page, (8.0, 118.0))
    page.get_by_label(NAME).press_sequentially("G2")
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()

    # The second click comes before the server has placed the first one's peak.
    held, places = [], [pixel(page, ppm) for ppm in ((8.6, 122), (7.4, 118))]
    page.route("**/top?*", lambda route: held.append(route), times=1)
    for place in places:
        page.mouse.click(*place)
    until(lambda: settle(page) or held)[0].continue_()
    expect(page.get_by_role("heading", name="6 peaks")).to_be_visible()
    with page.expect_response("**/top?*"):
        page.mouse.dblclick(*spot(page, 0.5, 0.25))
    press(page, "Add")  # which waits for its turn
    expect(page.get_by_role("heading", name="7 peaks")).to_be_visible()
    press(page, "Undo")
    saved(page)
    peaks = desk.script.get(f"/jobs/{job}/edits")["edits"]["peaks"]
    assert peaks[0]["name"] == "G2" and len(peaks) == 6
    assert np.allclose(peaks[0]["ppm"], (8, 118), atol=(0.02, 0.15))


def test_previews_names_and_choices_follow_phasing_and_mirroring(desk, visit, tmp_path):
    """Half a dwell, and nothing that tells the sense of y."""
    table, channels = spectrometer.peaks(2), spectrometer.CHANNELS[:2]
    loops = spectrometer.nested(["states"], [32], [0])
    fids = spectrometer.acquire(table, ["states"], loops, delay=0.5, phase=20, filtered=False)
    spectrometer.varian_folder(tmp_path / "a.fid", fids, channels, [32], None)
    files = {f"a.fid/{path.name}": path.read_bytes() for path in (tmp_path / "a.fid").iterdir()}
    first = desk.script.run(files, flags="--p0 y=-30 --p1 y=180")
    page = visit(first["id"])
    rename(page, 1, "G2N-H")
    x, y = readout(page)
    page.get_by_role("tab", name="Reference").click()
    page.get_by_label("¹H (ppm)").fill(f"{x + 0.25:.4f}")
    press(page, "Set")

    def plane(job, query=""):
        return np.frombuffer(desk.script("GET", f"/jobs/{job}/plane?{query}").content, "<f4")

    def rerun(change, confirm=lambda: None):
        """Returns the new job's plane, which must be the one that the page asked to preview."""
        before = page.url
        with page.expect_request(re.compile("preview=")) as asked:
            change()
        shown = plane(before[-24:], asked.value.url.partition("?")[2])
        confirm()
        page.wait_for_url(lambda url: url != before)
        expect(page.get_by_label("Go to peak G2N-H")).to_be_visible()
        applied = plane(page.url[-24:])
        assert np.abs(shown - applied).max() < 0.01 * np.abs(applied).max()
        return applied.reshape(64, -1)

    page.get_by_role("tab", name="Phase").click()
    page.get_by_label("Dimension to phase").select_option("y")
    phased = rerun(
        lambda: page.get_by_label("p0 in degrees").fill("-45"), lambda: press(page, "Apply")
    )
    assert desk.script("DELETE", f"/jobs/{first['id']}").is_success
    page = visit(page.url[-24:])  # a new tab
    mirrored = rerun(lambda: page.get_by_label("Sense of y").select_option(index=1))
    assert np.abs(mirrored[:0:-1] - phased[1:]).max() < 0.01 * np.abs(phased).max()
    page.get_by_label("Go to peak G2N-H").click()
    settle(page)
    true = table[np.abs(table[:, 0] - x).argmin()]
    expected = [(true[0] + 0.25, own) for own in (true[1], 2 * 118 - true[1])]
    assert np.allclose(readout(page), expected[int(abs(y - true[1]) < 1)], atol=(0.01, 0.03))
    expect(page.get_by_label("Runs of this experiment").locator("option")).to_have_count(2)
    look(page, "reruns")


def test_files_keep_their_overlays_and_take_a_corrected_list(desk, tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
    paths = [write(tmp_path / folder / "test.ft2", (N, H), PEAKS) for folder in "ab"]
    job = desk.open(*paths)
    [overlay] = desk.script.get(f"/jobs/{job}/edits")["edits"]["overlays"]
    desk.open(paths[1], threshold=10)
    titles = [desk.script.get(f"/jobs/{own}")["title"] for own in (job, overlay["job"])]
    assert titles == ["a/test.ft2", "b/test.ft2"]

    for name in ("G2N-H", "1"):
        (tmp_path / "a.list").write_text(f"Assignment w1 w2\n{name} 110.21 8.803\n")
        assert desk.names(desk.open(paths[0], peaks=tmp_path / "a.list")) == [name]
    assert desk.names(desk.open(write(paths[0], (N, H), PEAKS[:2]))) == ["1"]


def test_uploads_stay_in_sight_and_say_what_will_be_applied(desk, visit, inputs, tmp_path):
    (folder := tmp_path / "old").mkdir()
    for name in ("nus.ft1", "nuslist"):
        shutil.copy(inputs / name, folder)
    (folder / "pdata/1").mkdir(parents=True)
    (folder / "pdata/1/procs").write_text("##TITLE= cut short\n")
    page, held = visit(), []
    page.route("**/api/v1/jobs", lambda route: held.append(route))
    expect(page.locator(".drop")).to_be_visible()
    drop(page, folder / "nus.ft1", folder / "nuslist")
    drop(page, folder / "pdata")
    page.get_by_role("link", name="Simulator").click()
    until(lambda: settle(page) or len(held) == 2)
    expect(page.get_by_label("Upload")).to_have_count(2)
    look(page, "uploading")
    for route in held:
        route.continue_()
    page.locator("#notices").get_by_role("link", name="pdata").click()
    expect(page.get_by_role("alert").first).to_contain_text("pdata")
    assert str(desk.folder) not in page.locator("body").inner_text()
    page.locator("#notices").get_by_role("link", name="nus.ft1").click()
    expect(page.get_by_text("Will be applied: nuslist.")).to_be_visible()
    look(page, "applied")


def test_the_first_account_turns_log_in_on_and_no_tab_acts_for_another(chromium, desk):
    """This one comes last, since it locks the desk."""
    accounts = Accounts(desk.store.engine)

    def log_in(page, name):
        page.get_by_label("Name").fill(name)
        page.get_by_label("Password").fill(PASSWORD)
        press(page, "Log in")
        page.get_by_role("link", name="Account").click()
        expect(page.locator("h1")).to_have_text(name)

    assert desk.script("GET", "/jobs").status_code == 200
    alice, bob = (accounts.add(name, PASSWORD) for name in ("alice", "bob"))
    assert desk.script("GET", "/jobs").status_code == 401
    with pages_of(chromium, desk.url) as new_page:
        log_in(page := new_page(desk.url, PHONE), "alice")
        page.evaluate("document.documentElement.style.fontSize = '32px'")
        expect(page.get_by_role("link", name="Account")).to_be_in_viewport(ratio=1)
        given = {"name": "bob", "password": PASSWORD}  # as another tab sends it
        page.request.post(f"{desk.url}/api/v1/session", data=given, headers={"Origin": desk.url})
        page.get_by_label("Label").press("Enter")
        expect(page.locator("h1")).to_have_text("bob")
    assert accounts.tokens(alice) == accounts.tokens(bob) == []
