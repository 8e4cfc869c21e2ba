"""What docs/facility.md promises, with the configuration and the commands that it shows."""

import itertools
import os
import re
import shlex
import shutil
import socket
import ssl
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import firefox
import httpx2
import pytest
from serving import PASSWORD, Script, lacking, served, site_in, until
from sqlalchemy import select

from modern.cli import main
from modern.server.accounts import Accounts
from modern.server.database import open_database
from modern.server.schema import jobs

MANUAL = (Path(__file__).parents[2] / "docs/facility.md").read_text("utf-8")
QUICK = {"task": "reconstruct", "method": "ist"}
NAME = "nmr.localhost"  # browsers take it for this machine, and the server for a name like any


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin") or lacking(name)


def replaced(text, changes):
    for old, new in changes.items():
        text = text.replace(old, str(new))
    return text


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    """The public address of a server behind nginx, and a function that gives a visitor's script."""
    folder, nginx = tmp_path_factory.mktemp("proxied"), program("nginx")
    words = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={NAME} -days 2"
    words += " -keyout privkey.pem -out fullchain.pem -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [program("openssl"), *words.split()], cwd=folder, check=True, capture_output=True
    )
    accounts = Accounts(open_database(folder / "data"))
    accounts.add("ada", PASSWORD)
    accounts.engine.dispose()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        url = f"https://{NAME}:{port}"

        def visitor(address="127.0.0.1"):
            trusted = ssl.create_default_context(cafile=folder / "fullchain.pem")
            http = httpx2.Client(
                base_url=f"https://127.0.0.1:{port}",
                headers={"Host": f"{NAME}:{port}", "Origin": url},
                transport=httpx2.HTTPTransport(verify=trusted, local_address=address),
                timeout=240,
                trust_env=False,
            )
            clients.append(http)
            return Script(http)

        with served(folder / "data", f"--url={url}") as (_, inner):
            changes = {"443": f"127.0.0.1:{port}", "/etc/ssl/nmr.example.org": folder}
            changes |= {"nmr.example.org": NAME, "http://127.0.0.1:8000": inner}
            block = replaced(re.search("```nginx\n(.*?)```", MANUAL, re.S)[1], changes)
            kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
            places = "".join(f"{kind}_temp_path {folder / kind}; " for kind in kinds)
            user = "user root;" * (os.geteuid() == 0)  # or its workers could not enter the folder
            (folder / "nginx.conf").write_text(
                f"daemon off; {user} pid {folder}/pid; events {{}}\n"
                f"http {{ access_log off; {places}\n{block}}}\n"
            )
            # nginx takes over the open socket, so no other program can get its port first.
            inherited = {"env": {"NGINX": f"{listener.fileno()};"}, "pass_fds": [listener.fileno()]}
            words, clients = [nginx, "-e", "stderr", "-c", folder / "nginx.conf"], []
            listener.setblocking(False)
            with subprocess.Popen(words, **inherited) as process:
                try:
                    yield url, visitor
                finally:
                    for http in clients:
                        http.close()
                    process.terminate()


def log_in(script, password=PASSWORD, **more):
    return script("POST", "/session", json={"name": "ada", "password": password}, **more)


def test_behind_nginx_with_tls(proxied, nus, completed):
    ada = proxied[1]()
    assert ada("GET", "/jobs").status_code == 401
    answer = log_in(ada)
    cookie, *marks = answer.headers["set-cookie"].split("; ")
    assert cookie.startswith("__Host-") and {"Secure", "HttpOnly"} <= set(marks)
    assert "max-age" in answer.headers["strict-transport-security"]
    ada.headers["Cookie"] = cookie
    job = ada.run(
        nus | {"notes.txt": b"over nginx's own limit\n" * 100_000}, input="nus.ft1", **QUICK
    )
    assert ada.download(job, "completed.ft1") == completed
    for headers in ({"Origin": proxied[0].replace("https", "http")}, {"Host": "other.localhost"}):
        assert ada("DELETE", f"/jobs/{job['id']}", headers).status_code == 403


def test_wrong_passwords_count_for_each_visitor_of_the_proxy(proxied):
    try:
        socket.create_server(("127.0.0.2", 0)).close()
    except OSError:
        pytest.skip("this system has only one loopback address")
    forgetful = proxied[1]("127.0.0.2")
    answers = [log_in(forgetful, "not the password").status_code for _ in range(6)]
    assert answers == [401] * 5 + [429]
    assert log_in(proxied[1]()).status_code == 200


def test_the_main_path_in_firefox(proxied, inputs, tmp_path):
    words = [inputs / "hsqc", "--ppm=x=8.4:9.7", "--method=ist", "-o", tmp_path / "a.ft2"]
    assert main(["process", *map(str, words)]) == 0
    with firefox.launched(tmp_path / "profile") as page:
        page("Navigate", url=proxied[0])
        page.type(page.field("Name"), "ada")
        page.type(page.field("Password"), PASSWORD + firefox.ENTER)
        page.type("//input[@multiple]", str(inputs / "hsqc.zip"))
        page.find("//dd[starts-with(., 'NUS, 48 of 192')]")
        page.type(page.field("Direct dimension from"), "8.4")
        page.type(page.field("to (ppm)"), "9.7")
        page.click("ist")
        page.look("detected")
        page.click("Run")
        assert page.download("spectrum.ft2")[2048:] == (tmp_path / "a.ft2").read_bytes()[2048:]

        page.click("Go to peak 2")
        page.type(page.field("Name of the peak"), "G2N-H")
        page("Refresh")
        page.click("Go to peak G2N-H")
        shown = lambda: page.script("document.querySelector('canvas').toDataURL()")  # noqa: E731
        before = shown()
        page.drag("//canvas", (0, 0), (20, 10), (60, 30))
        until(lambda: shown() != before)
        page.look("result")
        page.type(page.field("p0 in degrees"), "10")
        page.click("Apply")
        page.find(page.field("Runs of this experiment"))
        page.click("Export")
        assert b"\nG2N-H," in page.download("Export peaks.csv")


def test_postgresql_restarts_under_load(postgres, tmp_path, nus, completed):
    """Three users submit and look without a pause, and repeat a request after a 503, as told."""
    with site_in(tmp_path, postgres(), jobs=2) as site:
        users, statuses, over = [site.user() for _ in range(3)], [], threading.Event()
        waiting = [user.submit(nus, **QUICK) for user in users]

        def insist(send):
            def answer():
                statuses.append((found := send()).status_code)
                return found.status_code != 503 and [found.json()]

            return until(answer)[0]

        def work(user):
            kept = []
            for k in itertools.count():
                key = {"Idempotency-Key": str(k)}
                job = insist(lambda: user.upload({"a": b"x"}, key))  # noqa: B023
                kept.append(job["id"])
                insist(lambda: user("POST", f"/jobs/{kept[-1]}/cancel"))
                insist(lambda: user("GET", "/jobs"))
                if over.wait(0.2):
                    return kept

        def answered(count):
            before = len(statuses)
            until(lambda: len(statuses) > before + count)

        with ThreadPoolExecutor(3) as pool:
            made = pool.map(work, users)
            try:
                users[0].wait(waiting[0], lambda job: job["state"] != "queued")
                answered(6)
                with postgres.stopped():
                    until(lambda: statuses.count(503) > 6)
                answered(6)
            finally:
                over.set()
        for user, first, others in zip(users, waiting, made, strict=True):
            assert user.download(user.wait(first), "completed.ft1") == completed
            assert {job["id"] for job in user.get("/jobs?limit=1000")} == {first["id"], *others}
        assert set(statuses) <= {200, 201, 409, 503}  # 409: it had failed before it was cancelled
        with site.engine.connect() as db:  # the job that had begun ran on
            assert db.scalar(select(jobs.c.attempt).where(jobs.c.id == waiting[0]["id"])) == 1


def test_a_backup_is_restored(new_database, request, tmp_path, nus, completed):
    address, data, backup = new_database(), tmp_path / "data", tmp_path / "backup"
    backup.mkdir()

    def carry_out(step):
        """Runs the manual's commands for this kind of database."""
        block = re.search(f"# {step}\n(.*?)(\n\n|```)", MANUAL, re.S)[1]
        for line in block.splitlines():
            changes = {
                "/srv/modern/data": data,
                "/backup": backup,
                "--dbname modern": f"--dbname {address}",
            }
            name, *words = shlex.split(replaced(line, changes), comments=True)
            if name.startswith("pg_") and address:
                subprocess.run(
                    [request.getfixturevalue("postgres").programs / name, *words], check=True
                )
            elif name == "rsync" or (name == "sqlite3" and not address):
                subprocess.run([program(name), *words], check=True)

    with site_in(data, address) as site:
        user = site.user()
        done = user.run(nus, **QUICK)
        edits = {"peaks": [{"name": "G2N-H", "ppm": [9, 120]}], "offsets": [0.1, 0]}
        edited = user("PUT", f"/jobs/{done['id']}/edits", json=edits).json()
        site.app.state.parts.dispatcher.stop()
        waiting = user("POST", f"/jobs/{done['id']}/rerun", json=done["settings"]).json()
        carry_out("Back up")
        for job in (done, waiting):
            user("DELETE", f"/jobs/{job['id']}")
        later = user.submit(nus, **QUICK)

    # Once over the later state, and once onto a new machine.
    for is_new in (False, True):
        if is_new:
            shutil.rmtree(data)
            data.mkdir()
            address = new_database()
        carry_out("Restore")
        with site_in(data, address, jobs=int(is_new)) as site:
            user.http = site.http
            assert [job["id"] for job in user.get("/jobs")] == [waiting["id"], done["id"]]
            assert not site.config.folder(later["id"]).exists()
            assert user.get(f"/jobs/{done['id']}/edits") == edited
            for job in (done, waiting)[: 1 + is_new]:
                assert user.download(user.wait(job), "completed.ft1") == completed
