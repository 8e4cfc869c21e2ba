"""Who gets in: every route as a stranger and as another user, log-in, tokens and the guard."""

import io
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from serving import HOME, PASSWORD, Script, site_in
from sqlalchemy import select, update

from modern.cli import main
from modern.server import accounts
from modern.server.config import needs_login, origin_of
from modern.server.schema import credentials, guesses, users

OPEN = {("GET", "/session"), ("POST", "/session")}
BY_OWNER = {  # what the owner of a finished simulation sends, and gets
    "DELETE ": ({}, 204),
    "POST cancel": ({}, 409),
    "PUT edits": ({"json": {}}, 200),
    "POST import": ({"content": "A2N-H 120.0 9.0"}, 200),
    "GET top": ({"params": {"ppm": [9, 120]}}, 200),
    "POST figure": (
        {"json": {"layers": [{"job": "0", "dimensions": [0], "level": 1}], "ranges": [[6, 9]]}},
        404,
    ),
    "GET pictures/{number}": ({}, 404),  # see test_server_samples.py for these four
    "GET systems": ({}, 404),
    "GET systems/{number}": ({}, 404),
    "POST fit": ({"json": {}}, 409),
    "GET fit/{name}": ({}, 404),  # see test_server_workbench.py for a series
}


def routes(site):
    paths = site.stranger.get("/openapi.json")["paths"]
    return [(verb.upper(), path.removeprefix("/api/v1")) for path in paths for verb in paths[path]]


def log_in(browser, name, password=PASSWORD):
    return browser("POST", "/session", json={"name": name, "password": password})


def test_every_route_as_a_stranger_as_another_user_and_as_the_owner(site, inputs):
    owner, other = site.user(), site.user()
    job = owner.run({"full.ft1": (inputs / "full.ft1").read_bytes()}, task="simulate")
    token = owner("POST", "/tokens", json={}).json()
    names = {"job_id": job["id"], "token_id": token["id"], "name": "spectrum.ft2", "number": 1}
    guarded = [route for route in routes(site) if route not in OPEN]
    assert len(guarded) >= 19
    for verb, path in guarded:
        for stranger in (site.stranger, Script(site.http, "modern_guess")):
            assert stranger(verb, path.format(**names), json={}).status_code == 401, path
        if "{" in path:
            refusal = other(verb, path.format(**names), json={})
            absent = other(
                verb, path.format(**names | {"job_id": "0" * 24, "token_id": "0"}), json={}
            )
            assert (refusal.status_code, refusal.text) == (404, absent.text), path
    assert other.get("/jobs") == [] and other.get("/usage")["disk_used"] == 0
    assert token["id"] not in str(other.get("/tokens"))
    assert owner.get(f"/jobs/{job['id']}") == job

    # The same addresses do work for the owner, so those refusals were about who asked.
    for verb, path in sorted(guarded, key=lambda route: route[0] == "DELETE"):
        if "{" in path:
            last = f"{verb} {path.partition('_id}/')[2]}"
            body, expected = BY_OWNER.get(last, ({"json": {"task": "info"}}, 200))
            answer = owner(verb, path.format(**names), **body)
            assert answer.status_code == expected, (path, answer.text)


def test_the_description_is_whole(site):
    text = site.stranger("GET", "/openapi.json").text
    schemas = site.stranger.get("/openapi.json")["components"]["schemas"]
    assert set(re.findall(r"#/components/schemas/([\w-]+)", text)) <= set(schemas)


def test_a_session_from_log_in_to_log_out(site):
    name, browser = site.user().name, site.browser()
    assert browser.get("/session") == {"login": True, "user": None}
    cookie = log_in(browser, f" {name.upper()}").headers["set-cookie"].lower()
    assert "httponly" in cookie and "samesite=strict" in cookie
    assert browser.get("/session")["user"] == name
    secret = browser.http.cookies["modern"]
    assert Script(site.http, secret)("GET", "/jobs").status_code == 401  # a cookie is no token
    with site.engine.connect() as db:
        assert secret not in str(db.execute(select(credentials)).all())
    assert browser("DELETE", "/session").status_code == 204
    assert site.stranger("GET", "/jobs", {"Cookie": f"modern={secret}"}).status_code == 401


def test_a_session_expires(site):
    browser = site.browser()
    log_in(browser, site.user().name)
    with site.engine.begin() as db:
        sessions = update(credentials).where(credentials.c.kind == "session")
        db.execute(sessions.values(expires=time.time() - 1))
    assert browser("GET", "/jobs").status_code == 401


def test_a_cookie_is_useless_to_another_site(site):
    browser = site.browser()
    log_in(browser, site.user().name)
    cookie = {"Cookie": f"modern={browser.http.cookies['modern']}"}
    foreign = [{"Origin": o} for o in ("http://other.example", "null", "http://localhost:81")]
    for headers in ({}, *foreign, {"Origin": HOME, "Sec-Fetch-Site": "same-site"}):
        assert site.stranger("POST", "/tokens", cookie | headers, json={}).status_code == 403
    assert site.stranger("POST", "/tokens", cookie | {"Origin": HOME}, json={}).status_code == 201


def test_guessing_is_limited_without_locking_the_owner_out(site):
    name, guesser = site.user().name, site.browser()
    unknown = log_in(site.browser(), "nobody\0")
    answers = [log_in(guesser, name, f"guess {k}") for k in range(5)]
    assert {(a.status_code, a.text) for a in answers} == {(401, unknown.text)}
    refused = log_in(guesser, name)
    assert refused.status_code == 429 and 0 < int(refused.headers["retry-after"]) <= 901
    assert log_in(site.browser(), name).status_code == 200
    with site.engine.begin() as db:
        db.execute(update(guesses).values(created=time.time() - 901))
    assert log_in(guesser, name).status_code == 200


def test_guesses_in_parallel_and_across_names_are_limited_too(site):
    name, guesser = site.user().name, site.browser()
    with ThreadPoolExecutor(12) as pool:
        answers = list(pool.map(lambda _: log_in(guesser, name, "no").status_code, range(12)))
    assert answers.count(401) <= 5 and set(answers) <= {401, 429}
    sweeper = site.browser()
    assert [log_in(sweeper, f"n{k}").status_code for k in range(31)] == [401] * 30 + [429]


def test_tokens_and_changing_the_password(site):
    user, browser = site.user(), site.browser()
    log_in(browser, user.name)
    made = browser("POST", "/tokens", json={"label": "robot\0"}).json()
    robot = Script(site.http, made["secret"])
    assert robot.get("/tokens")[-1] == {k: made[k] for k in ("id", "label", "created")}
    assert browser("DELETE", f"/tokens/{made['id']}").status_code == 204
    assert robot("GET", "/jobs").status_code == 401

    for old, new, status in [
        ("no", "x" * 10, 403),
        (PASSWORD, "x", 422),
        (PASSWORD, "é" * 10, 204),
    ]:
        assert browser("PUT", "/password", json={"old": old, "new": new}).status_code == status
    assert browser("GET", "/jobs").status_code == 200 and user("GET", "/jobs").status_code == 401
    assert log_in(site.browser(), user.name).status_code == 401
    assert log_in(site.browser(), user.name, "e\u0301" * 10).status_code == 200


def test_bodies_are_bounded_and_never_echoed(site):
    assert log_in(site.browser(), "x" * 10**5).status_code == 413
    refused = site.browser()("POST", "/session", json={"password": PASSWORD})
    assert refused.status_code == 422 and PASSWORD not in refused.text
    odd = b'{"name": "\\ud800", "password": "\\ud800"}'
    refused = site.browser()("POST", "/session", {"Content-Type": "application/json"}, content=odd)
    assert refused.status_code in (401, 422)


def test_the_administrators_commands(new_database, tmp_path, monkeypatch, capsys, nus):
    database = new_database()
    monkeypatch.setenv("MODERN_DATA", str(tmp_path))
    monkeypatch.setenv("MODERN_DATABASE", database or "")
    monkeypatch.setattr(accounts.Accounts, "hasher", accounts.PasswordHasher())

    def account(*words, typed=PASSWORD):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{typed}\r\n"))
        status = main(["account", *words])
        return status, "".join(capsys.readouterr())

    assert account("add", "Ada")[0] == 0
    assert "exists" in account("add", "ada")[1] and "no account name" in account("add", "a b")[1]
    assert "10 to" in account("add", "bo", typed="short")[1] and account("token", "bo")[0] == 1
    with site_in(tmp_path, database, jobs=0) as site:
        with site.engine.connect() as db:
            assert db.scalar(select(users.c.password)).startswith("$argon2id$v=19$m=65536,")
        ada = Script(site.http, account("token", "ada")[1].strip())
        ada.submit(nus)
        account("disable", "ada")
        assert ada("GET", "/jobs").status_code == log_in(site.browser(), "ada").status_code == 401
        assert re.fullmatch(r"ada +[\d.]+ kB  disabled\n", account("list")[1])
        account("enable", "ada")
        assert len(ada.get("/jobs")) == 1
        account("password", "ada", typed="another password")
        assert ada("GET", "/jobs").status_code == 401
        assert log_in(site.browser(), "ada", "another password").status_code == 200
        assert "--yes" in account("remove", "ada")[1]
        assert account("remove", "ada", "--yes")[0] == 0
        assert account("list")[1] == "" and not any((tmp_path / "jobs").iterdir())


def test_without_log_in_only_this_machines_own_pages_are_served(tmp_path):
    with site_in(tmp_path, login=False, jobs=0) as site:
        for host in ("localhost:8000", "127.0.0.1", "[::1]:8000"):
            own = {"Host": host, "Origin": f"http://{host}"}
            assert site.stranger("GET", "/jobs", own).status_code == 200
        names = ("other.example", "localhost.other.example", "127.0.0.1.other.example", "[", "")
        foreign = [{"Host": name} for name in names] + [{"X-Forwarded-For": "192.0.2.1"}]
        foreign += [{"Origin": o} for o in ("http://other.example", "http://localhost:81", "null")]
        for headers in foreign:
            assert site.http.get("/", headers=headers).status_code == 403, headers
            for verb, path in routes(site):
                assert site.stranger(verb, path, headers).status_code == 403
        assert site.stranger("POST", "/tokens", json={}).status_code == 409
        assert "default-src 'self'" in site.http.get("/").headers["content-security-policy"]


def test_behind_a_proxy(tmp_path):
    public = origin_of("HTTPS://nmr.example:443/")
    with site_in(tmp_path, url=public, jobs=0) as site:
        name = site.user().name
        cookie = log_in(site.browser("https://nmr.example"), name).headers["set-cookie"]
        assert cookie.startswith("__Host-modern=") and "Secure" in cookie
        for base in ("http://nmr.example", "https://other.example"):
            assert log_in(site.browser(base), name).status_code == 403


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "::1", "127.0.0.2"])
def test_log_in_on_loopback_needs_a_reason(host):
    assert not needs_login(host, False, None, False)
    assert needs_login(host, True, None, False) and needs_login(host, False, None, True)
    assert needs_login(host, False, "https://nmr.example", False)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.7", "nmr.example", "localhost.x"])
def test_any_other_address_requires_log_in(host, tmp_path, monkeypatch, capsys):
    """The socket is swapped for one on loopback, and is never served."""
    from modern.server import commands as serve

    apps, listener = [], serve._listener
    monkeypatch.setattr(serve, "_listener", lambda *_: listener("127.0.0.1", 0))
    monkeypatch.setattr("uvicorn.Server.run", lambda server, _: apps.append(server.config.app))
    assert main(["serve", f"--host={host}", f"--data={tmp_path}"]) == 0
    assert apps[0].state.parts.config.login
    assert "unencrypted" in capsys.readouterr().err
