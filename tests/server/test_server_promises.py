"""The release's data folder, routes and flags still work. See ../released/README.md."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from released.listing import fields
from serving import Script, site_in

from modern.io.pipe import open_pipe, write_pipe
from modern.io.pipe_header import with_signs
from modern.server.database import open_database
from modern.server.migrations.versions.r0003_spellings import respelled

RELEASED = Path(__file__).parents[1] / "released"
FIRST, SURFACE = (
    json.loads((RELEASED / n).read_bytes()) for n in ("surface.json", "2/surface.json")
)
with ZipFile(RELEASED / "server.zip") as archive:
    THEN = json.loads(archive.read("answers.json"))


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with ZipFile(RELEASED / "server.zip") as archive:
        archive.extractall(folder, [name for name in archive.namelist() if name != "answers.json"])
    with site_in(folder) as site:
        yield site


@pytest.fixture
def ada(old):
    return Script(old.http, THEN["token"])


def within(now, then):
    """What is left of an answer without the keys that have been added since."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: within(value, then[key]) for key, value in now.items() if key in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(within, now, then))
    return now


def stored(job, name):
    with ZipFile(RELEASED / "server.zip") as archive:
        [path] = (p for p in archive.namelist() if job["id"] in p and p.endswith(f"/{name}"))
        return archive.read(path)


def test_the_password_and_the_token_let_their_owner_in(old, ada):
    browser, given = old.browser(), {"name": THEN["user"], "password": THEN["password"]}
    assert browser("POST", "/session", json=given).status_code == 200
    for client in (browser, ada):
        assert {job["id"] for job in THEN["jobs"].values()} <= {
            job["id"] for job in client.get("/jobs")
        }
    assert [token["label"] for token in ada.get("/tokens")] == ["script"]
    assert old.stranger("GET", "/jobs").status_code == 401


@pytest.mark.parametrize("task", THEN["jobs"])
def test_a_finished_job_is_served_as_it_was(task, ada):
    job = THEN["jobs"][task]
    path = f"/jobs/{job['id']}"
    now = ada.get(path)
    flags = now["settings"]["flags"]  # in today's spelling
    assert within(now, job) == job | {"settings": job["settings"] | {"flags": flags}}
    assert (flags == job["settings"]["flags"]) == (task != "reconstruct")
    assert job["settings"]["input"] in ada.get(f"{path}/inputs")
    for file in job["result"]["files"]:
        assert ada.download(job, file["name"]) == stored(job, file["name"])
    if task != "info":
        assert ada("GET", f"{path}/plane").content == stored(job, "spectrum.ft2")[2048:]
        assert ada.get(f"{path}/peaks") == json.loads(stored(job, "peaks.json"))
        picked = ada.get(f"{path}/peaks")
        edits = {"peaks": [{"name": "A2N-H", "ppm": picked["ppm"][0]}]}
        fitted = ada("PUT", f"{path}/edits", json=edits).json()  # it was read off the spectrum
        assert fitted["height"][0] == pytest.approx(picked["height"][0], rel=0.02)
    if task == "simulate":
        assert ada.get(f"{path}/correlation") == json.loads(stored(job, "correlation.json"))


@pytest.mark.parametrize("task", THEN["jobs"])
def test_stored_settings_with_every_flag_run_again(task, ada):
    job = THEN["jobs"][task]
    assert set(FIRST["job_flags"][task]) <= set(job["settings"]["flags"].split())
    settings = ada.get(f"/jobs/{job['id']}")["settings"]
    answer = ada("POST", f"/jobs/{job['id']}/rerun", json=settings)
    assert answer.status_code == 200, answer.text
    again = ada.wait(answer.json())
    assert again["state"] == "done", again["error"]
    names = [{file["name"] for file in each["result"]["files"]} for each in (job, again)]
    assert names[0] <= names[1]
    if task != "info":
        now, then = (
            np.frombuffer(data[2048:], "<f4")
            for data in (ada.download(again, "spectrum.ft2"), stored(job, "spectrum.ft2"))
        )
        # The default's weights may be trained anew. A flag that was lost would move whole peaks.
        assert np.abs(now - then).max() < 0.02 * np.abs(then).max()


def test_the_second_releases_edits_and_old_spellings_open_and_run_again(tmp_path):
    with ZipFile(RELEASED / "2/server.zip") as archive:
        archive.extractall(tmp_path)
    then = json.loads((tmp_path / "answers.json").read_bytes())
    with site_in(tmp_path) as site:
        ada, job = Script(site.http, then["token"]), then["job"]
        edited, before = ada.get(f"/jobs/{job['id']}/edits"), then["edited"]
        assert edited["edits"] == before["edits"]
        assert np.allclose(edited["height"], before["height"], 0, 2 * max(before["error"]))
        settings = ada.get(f"/jobs/{job['id']}")["settings"]
        again = ada.wait(ada("POST", f"/jobs/{job['id']}/rerun", json=settings).json())
        for name in ("completed.ft1", "spectrum.ft2"):
            before, now = (np.frombuffer(ada.download(j, name)[2048:], "<f4") for j in (job, again))
            np.testing.assert_allclose(now, before, atol=1e-3 * np.abs(before).max())


@pytest.mark.parametrize(
    ("old", "count", "negated", "new"),
    [
        ("--neg yes", 1, [False], "--mirror y=yes"),
        ("--neg=y --mirror yes", 1, [True], "--mirror y=yes --mirror y=no"),
        ("--neg no,yes", 2, [True, False], "--mirror y=yes --mirror z=yes"),
        ("--neg yes --p0 90", 0, [], "--neg yes --p0 90"),  # which is refused
        ("--p0 -90 --p0 y=5 --size 8x6", 2, [], "--p0 y=5 --grid 8x6 --p0 y=-90,z=-90"),
        (
            "--p1 '180, 0' --alt y=no --unphased",
            2,
            [],
            "--mode y=states --phased no --p1 y=180,z=0",
        ),
    ],
)
def test_old_spellings_keep_their_meaning(old, count, negated, new):
    assert respelled(old, True, count, negated) == new


def test_a_stored_neg_is_read_against_the_header_of_its_upload(tmp_path):
    with ZipFile(RELEASED / "2/server.zip") as archive:
        archive.extractall(tmp_path)
    job = json.loads((tmp_path / "answers.json").read_bytes())["job"]
    (file,) = tmp_path.rglob("modern.sqlite")
    upload = file.parent / "jobs" / job["id"] / "input" / job["settings"]["input"]
    pipe = open_pipe(upload)
    write_pipe(upload, pipe.dataset, with_signs(pipe.header, [(False, True), (False, False)]))
    with closing(sqlite3.connect(file)) as db:
        with db:
            db.execute("update jobs set settings = json_set(settings, '$.flags', '--neg yes')")
        open_database(file.parent).dispose()
        query = "select json_extract(settings, '$.flags') from jobs where id = ?"
        assert db.execute(query, [job["id"]]).fetchall() == [("--mirror y=no",)]


def test_every_route_takes_and_gives_what_it_did(ada):
    schema = ada.get("/openapi.json")
    for route, then in SURFACE["routes"].items():
        verb, path = route.split()
        now = schema["paths"][path][verb.lower()]
        parameters = {each["name"]: each["required"] for each in now.get("parameters", [])}
        assert then["parameters"].keys() <= parameters.keys(), route
        assert all(then["parameters"].get(name) for name, must in parameters.items() if must), route
        assert set(then["takes"]) - set(fields(now.get("requestBody", {}), schema)) == set(), route
        for status, names in then["gives"].items():
            assert set(names) - set(fields(now["responses"][status], schema)) == set(), route
