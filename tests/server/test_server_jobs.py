"""Jobs give the command line's results and messages, and stay within the limits."""

import io
import json
import shlex
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from interferograms import read_spectrum
from serving import ENDLESS, is_gone, process_of, site_in, until

from modern.cli import main
from modern.io.pipe import read_pipe, write_pipe
from modern.server.config import Limits
from modern.server.models import Settings
from modern.server.uploads import complete_settings
from modern.types import Axis, Dataset


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command line in a folder that holds these files, and gives what it printed."""
    folder = tmp_path / "command"
    folder.mkdir()
    monkeypatch.chdir(folder)

    def run(line, files=()):
        for name in files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(files[name])
        main(shlex.split(line))
        return capsys.readouterr()

    run.read = lambda name: (folder / name).read_bytes()
    return run


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """For what does not depend on the database."""
    with site_in(tmp_path_factory.mktemp("local"), login=False) as made:
        yield made.stranger


def plane(user, job, query=""):
    return np.frombuffer(user("GET", f"/jobs/{job['id']}/plane?{query}").content, "<f4")


def test_a_zip_from_detection_to_every_format(site, inputs, command):
    user, files = site.user(), {"my data.zip": (inputs / "hsqc.zip").read_bytes()}
    found = user.run(files, task="info")
    said = command("info 'my data.zip' --json", files).out
    assert found["result"]["description"] == json.loads(said)
    order = {"flags": "--ppm x=8.8:9.6", "figures": False}
    job = user.wait(user("POST", f"/jobs/{found['id']}/rerun", json=order).json())
    assert (job["id"], job["state"], job["progress"]) == (found["id"], "done", 1)

    line = "process 'my data.zip' --ppm x=8.8:9.6"
    command(f"{line} -o spectrum.ft2 --save-peaks peaks.csv")
    command(f"{line} -o spectrum.ucsf --save-peaks peaks.list")
    command(f"{line} -o other.ft2 --save-peaks peaks.tab")
    command(f"{line} -o pdata/900")
    for name in ("spectrum.ft2", "spectrum.ucsf", "peaks.csv", "peaks.list", "peaks.tab"):
        assert user.download(job, name) == command.read(name), name
    assert user.download(job, "recipe.toml") == command.read("spectrum.ft2.toml")
    with zipfile.ZipFile(io.BytesIO(user.download(job, "topspin.zip"))) as archive:
        assert "pdata/900/2rr" in archive.namelist()
        assert all(archive.read(name) == command.read(name) for name in archive.namelist())

    spectrum, peaks = read_spectrum("spectrum.ft2"), user.get(f"/jobs/{job['id']}/peaks")
    assert np.array_equal(plane(user, job), spectrum.data.ravel())
    for axis, ours in zip(job["result"]["axes"], spectrum.axes[::-1], strict=True):
        shifts = axis["first_ppm"] + axis["step_ppm"] * np.arange(axis["size"])
        assert np.allclose(shifts, ours.ppm(), atol=1e-4)
    true = np.loadtxt(inputs / "hsqc/true_peaks.csv", delimiter=",", skiprows=1)[:, :2]
    assert (abs(true - peaks["ppm"][0]) < (0.03, 0.2)).all(1).any()
    assert 0 < peaks["error"][0] < peaks["height"][0]
    for name in ("order.json", "..%2Forder.json", "view", "%00"):
        assert user("GET", f"/jobs/{job['id']}/files/{name}").status_code == 404


def test_an_interferogram_and_its_schedule_then_a_copy_then_deletion(site, nus, command):
    user = site.user()
    job = user.run(nus, task="reconstruct", flags="--first-point 0")
    said = command(job["result"]["command"].removeprefix("modern "), nus).err
    for name in ("completed.ft1", "spectrum.ft2", "uncertainty.ft2"):
        assert user.download(job, name) == command.read(name)
    assert f"error {job['result']['quality']:.1%}" in said and "32 of 128" in str(job["result"])
    assert user.get(f"/jobs/{job['id']}/peaks")["height"]

    order = job["settings"] | {"method": "ist"}
    copy = user("POST", f"/jobs/{job['id']}/rerun", json=order).json()
    assert user.get(f"/jobs/{job['id']}") == job
    assert user("DELETE", f"/jobs/{job['id']}").status_code == 204
    assert not site.config.folder(job["id"]).exists()
    copy = user.wait(copy)
    command("reconstruct nus.ft1 --schedule nuslist --method ist -o ist.ft1")
    assert user.download(copy, "completed.ft1") == command.read("ist.ft1")
    assert [one["id"] for one in user.get("/jobs")] == [copy["id"]]
    assert user.get("/usage")["disk_used"] == copy["bytes"] > len(nus["nus.ft1"])


def test_the_simulator_is_schedule_process_and_evaluate(local, inputs, command):
    files = {"full.ft1": (inputs / "full.ft1").read_bytes()}
    job = local.run(files, task="simulate", density=0.3, seed=4, method="ist", figures=True)
    command("schedule --grid 128 --density 0.3 --seed 4 -o nuslist", files)
    command("process full.ft1 -o reference.ft2")
    command(
        "process full.ft1 --recipe reference.ft2.toml --schedule nuslist --method ist "
        "-o spectrum.ft2 --plot plot.png"
    )
    command("evaluate reference.ft2 spectrum.ft2 --json scores.json")
    for name in ("nuslist", "reference.ft2", "spectrum.ft2", "scores.json", "plot.png"):
        assert local.download(job, name) == command.read(name), name
    heights = local.get(f"/jobs/{job['id']}/correlation")
    r = np.corrcoef(heights["reference"], heights["result"])[0, 1]
    assert r**2 == pytest.approx(job["result"]["scores"]["r2"])
    assert np.array_equal(
        plane(local, job, "of=reference"), read_pipe("reference.ft2").data.ravel()
    )
    for name in ("report.html", "plot.svg", "comparison.pdf"):  # never shown as our own page
        headers = local("GET", f"/jobs/{job['id']}/files/{name}").headers
        assert headers["content-disposition"].startswith("attachment")


def test_planes_and_projections_of_a_4d_spectrum(local, tmp_path):
    axes = [Axis(n, 2000, 60, 118, name) for n, name in ((2, "A"), (4, "B"), (8, "C"))]
    data = np.random.default_rng(0).normal(size=(4, 8, 16, 32)).astype(np.float32)
    direct = Axis(32, 3000, 600, 8, "1H", "frequency", False)
    write_pipe(tmp_path / "a.ft1", Dataset(data, (*axes, direct)))
    job = local.run({"a.ft1": (tmp_path / "a.ft1").read_bytes()})
    (tmp_path / "a.ft4").write_bytes(local.download(job, "spectrum.ft4"))
    data = read_pipe(tmp_path / "a.ft4").data
    assert np.array_equal(plane(local, job, "z=2&a=1"), data[1, 2].ravel())
    assert np.array_equal(plane(local, job, "plane=ya&x=5&z=0"), data[:, 0, :, 5].ravel())
    projection = plane(local, job, "plane=xz")
    assert np.array_equal(abs(projection), abs(data).max((0, 2)).ravel())
    assert np.isin(projection, data).all()
    for query in ("plane=yx", "plane=xx", "z=1", "z=-1&a=0", "z=99&a=0", "x=0&z=0&a=0", "of=x"):
        assert local("GET", f"/jobs/{job['id']}/plane?{query}").status_code == 422, query


@pytest.mark.parametrize(
    ("change", "settings", "line"),
    [
        ({"nus.ft1": bytes(99)}, {}, "process nus.ft1 --schedule nuslist"),
        (
            {"nuslist": b"0\n5\nx\n"},
            {"task": "reconstruct"},
            "reconstruct nus.ft1 --schedule nuslist",
        ),
        ({}, {"flags": "--ppm x=40:50"}, "process nus.ft1 --schedule nuslist --ppm x=40:50"),
        ({"a.toml": b"p9 = 1"}, {}, "process nus.ft1 --schedule nuslist --recipe a.toml"),
        ({"-.zip": b"PK\0"}, {"input": "-.zip", "schedule": ""}, "process ./-.zip"),
    ],
)
def test_a_bad_upload_fails_with_the_commands_message(local, nus, command, change, settings, line):
    job = local.wait(local.submit(nus | change, **settings))
    assert job["state"] == "failed"
    assert f"modern: error: {job['error']}\n" == command(f"{line} -o a.ft2", nus | change).err
    assert local("GET", f"/jobs/{job['id']}/plane").status_code == 409


def test_no_setting_names_a_file_outside_the_upload(local, nus):
    flags = ("--weights a", "-o a", "--output=a", "--report a", "--scheduler a", "other", "--ppm")
    refused = [{"flags": text} for text in (*flags, "--p0 '", "--p0 --weights")]
    refused += [
        {key: name} for key in ("input", "schedule", "recipe", "root") for name in ("../a", "/a")
    ]
    refused += [
        {"flags": "--root /a"},
        {"flags": "--schedule ../a"},
        {"task": "series", "inputs": ["../a"]},
    ]
    refused += [{"task": "backbone", "inputs": [name]} for name in ("HNCA=../a", "HNCA=/a")]
    for settings in (*refused, {"method": "--weights=a"}, {"metod": "ist"}, {"example": "hsqc"}):
        assert local.upload(nus, **settings).status_code == 422, settings
    recipe = {"r.toml": b"method = 'bayesnet'\n[options]\nweights = 'nus.ft1'"}
    option = {"task": "reconstruct", "flags": "--option weights=0"}
    for job in (local.submit(nus | recipe), local.submit(nus, **option)):
        assert "no weights from a file" in local.wait(job)["error"]
    assert "names a root" in local.wait(local.submit(nus | {"r.toml": b"root = 'a'"}))["error"]


def test_uploaded_code_is_not_run_and_names_stay_text(site, nus):
    user, name = site.user(), '<b>"ü; $(x) `y`%d.ft1'
    planted = dict.fromkeys(
        ("numpy.py", "tomllib.py", "modern/__init__.py"), b"raise SystemExit(3)"
    )
    files = {name: nus["nus.ft1"], "nuslist": nus["nuslist"], "matplotlibrc": b"x"} | planted
    job = user.run(files, title='a"\r\nX: <ü>\0')
    assert user.get(f"/jobs/{job['id']}/inputs") == sorted(set(files) - {"matplotlibrc"})
    assert job["settings"]["input"] == name and job["title"] == 'a"  X: <ü>'
    header = user("GET", f"/jobs/{job['id']}/files/peaks.csv").headers["content-disposition"]
    assert header == "attachment; filename*=utf-8''a_X_%C3%BC-peaks.csv"


def test_a_refused_upload_leaves_nothing(site):
    user, before = site.user(), set((site.config.data / "jobs").iterdir())
    for names in (
        ["../a"],
        ["/a"],
        ["a/../../b"],
        ["a", "a"],
        ["a", "a/b"],
        ["n" * 300],
        ["."],
        [],
    ):
        assert user.upload([(name, b"x") for name in names]).status_code == 422, names
    cut = b'--b\r\nContent-Disposition: form-data; name="files"; filename="a"\r\n\r\nxx'
    for kind, body, status in [("b", cut, 400), ("c", cut, 400), ("", cut, 415)]:
        headers = {"Content-Type": f"multipart/form-data; boundary={kind}"}
        assert user("POST", "/jobs", headers, content=body).status_code == status
    assert user.get("/jobs") == [] and user.get("/usage")["disk_used"] == 0
    assert set((site.config.data / "jobs").iterdir()) == before


@pytest.mark.parametrize(
    ("names", "found"),
    [
        ("3/ser 3/acqus 3/nuslist 3/pdata/1/title", ("3", "", "")),
        ("ser acqus nuslist", (".", "", "")),
        ("p/1/acqus p/2/acqus p/2/ser p/my.toml", ("p", "", "")),
        ("p/2/acqus p/2/ser p/my.toml p/nuslist", ("p/2", "", "p/my.toml")),
        ("3/ser 3/acqus README", ("3", "", "")),
        ("a.ft1 README vclist", ("a.ft1", "", "")),
        ("a.ft1 README ss.out", ("a.ft1", "ss.out", "")),
        ("a.ft1 points.txt", ("a.ft1", "points.txt", "")),
        ("d/a.ft1 d/fid.com d/nuslist", ("d/a.ft1", "d/nuslist", "")),
        ("ft/t001.ft1 ft/t002.ft1 a.sch", ("ft/t001.ft1", "a.sch", "")),
        ("a.zip", ("a.zip", "", "")),
    ],
)
def test_which_file_is_which(tmp_path, names, found):
    for name in names.split():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        binary = name.endswith(("ft1", "ser", "zip"))
        text = "Run in\n2020\nat 25 °C" if name in ("README", "d/fid.com") else "# y\r\n0\r\n3"
        (tmp_path / name).write_bytes(b"\0\0\0\0\xef\xee" if binary else text.encode("utf-16"))
    settings = complete_settings(Settings(), tmp_path)
    assert (settings.input, settings.schedule, settings.recipe) == found


@pytest.mark.parametrize("verb", ["POST", "DELETE"])
def test_cancelling_or_deleting_ends_the_process(site, nus, verb):
    user = site.user()
    job, behind = user.submit(nus, **ENDLESS), user.submit(nus, **ENDLESS)
    process = process_of(job)
    assert user("POST", f"/jobs/{job['id']}/rerun", json={}).status_code == 409
    assert user("POST", f"/jobs/{behind['id']}/cancel").json()["state"] == "cancelled"
    assert user(verb, f"/jobs/{job['id']}" + "/cancel" * (verb == "POST")).is_success
    until(lambda: is_gone(process))
    left = [path.name for path in site.config.folder(job["id"]).glob("*")]
    assert left == (["input"] if verb == "POST" else [])
    assert {one["state"] for one in user.get("/jobs")} == {"cancelled"}


def test_progress_shows_and_detection_does_not_wait_for_a_long_job(local, nus):
    job = local.submit(nus, **ENDLESS | {"flags": "--option iterations=20000"})
    assert local.wait(job, lambda job: job["progress"] > 0)["progress"] < 1
    process = process_of(job)
    process.suspend()
    assert local.run(nus, task="info")["result"]["description"]["sampled"] == 32
    local("DELETE", f"/jobs/{job['id']}")
    until(lambda: is_gone(process))


def test_limits_on_uploads(new_database, tmp_path):
    limits = Limits(upload=5000, disk=9000, files=3, waiting=4)
    with site_in(tmp_path, new_database(), limits=limits, jobs=0) as site:
        user, other = site.user(), site.user()
        assert "limit of 5 kB" in user.upload({"a": bytes(5001)}).text
        assert user.upload(dict.fromkeys("abcd", b"x")).status_code == 413
        head = b'--b\r\nContent-Disposition: form-data; name="files"; filename="a"\r\n\r\n'
        unsized = {"Content-Type": "multipart/form-data; boundary=b"}
        assert user("POST", "/jobs", unsized, content=iter([head, bytes(6000)])).status_code == 413
        with ThreadPoolExecutor(6) as pool:
            answers = pool.map(lambda _: user.upload({"a": bytes(4000)}).status_code, range(6))
        assert sorted(answers) == [201] * 2 + [413] * 4
        assert [other.upload({"a": b"x"}).status_code for _ in range(5)] == [201] * 4 + [429]
        user("DELETE", f"/jobs/{user.get('/jobs')[0]['id']}")
        assert user.upload({"a": bytes(4000)}).status_code == 201


def test_a_repeated_request_makes_one_job(new_database, tmp_path):
    with site_in(tmp_path, new_database(), jobs=0) as site, ThreadPoolExecutor(4) as pool:
        users = [site.user()] * 4 + [site.user()]
        answers = pool.map(lambda u: u.upload({"a": b"x"}, {"Idempotency-Key": "k"}), users)
        *same, others = (answer.json()["id"] for answer in answers)
        assert len(set(same)) == 1 and others not in same
        assert len(list((tmp_path / "jobs").iterdir())) == 2


@pytest.mark.parametrize(
    ("limit", "settings", "words"),
    [
        ({"seconds": 0.5}, ENDLESS, "limit of 0.5 s"),
        ({"memory": 300e6}, {"flags": "--size x=16384,y=16384"}, "may use 300 MB"),
        ({"unpacked": 1000}, {}, "beyond the limit of 1,000"),
        ({"disk": 8e5}, {"flags": "--ppm x=9:9.5"}, "limit of 800 kB on disk"),
    ],
    ids=["time", "memory", "unpacked", "disk"],
)
def test_limits_on_a_running_job(tmp_path, inputs, nus, limit, settings, words):
    limits = Limits(**{name: value if value < 1 else int(value) for name, value in limit.items()})
    files = nus if settings is ENDLESS else {"a.zip": (inputs / "hsqc.zip").read_bytes()}
    with site_in(tmp_path, limits=limits) as site:
        user = site.user()
        job = user.wait(user.submit(files, **settings))
        assert job["state"] == "failed" and words in job["error"]
        until(lambda: len(list(site.config.folder(job["id"]).iterdir())) == 1)


def test_schedules_and_methods(local, command):
    order = {"size": [32, 16], "count": 60, "seed": 3, "shuffle": True, "format": "varian"}
    made = local("POST", "/schedules", json=order).json()
    said = command("schedule --grid 32,16 --count 60 --seed 3 --shuffle -o a.sch --json -").out
    assert (made["text"].encode(), made["rating"]) == (command.read("a.sch"), json.loads(said))
    refused = local("POST", "/schedules", json={"size": [8], "count": 9}).json()["detail"]
    assert command("schedule --grid 8 --count 9").err == f"modern: error: {refused}\n"
    assert local("POST", "/schedules", json={"size": [4096] * 2, "count": 9}).status_code == 422
    methods = {method["name"]: method for method in local.get("/methods")}
    assert sum(method["default"] for method in methods.values()) == 1
    assert methods["ist"]["dimensions"] == [2, 3, 4] and "iterations" in methods["ist"]["options"]
