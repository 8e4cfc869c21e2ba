"""No accepted job is lost: leases, kill -9 of a server, a job or a Dask worker, and migrations."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import httpx2
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from serving import ENDLESS, Script, is_gone, process_of, served, site_in, until
from sqlalchemy import inspect, select, text, update

from modern import ModernError
from modern.cli import main
from modern.server import database, supervisor
from modern.server.queue import MAX_LOSSES, Queue
from modern.server.schema import jobs, metadata

QUICK = {"task": "reconstruct", "method": "ist"}


def expire_leases(engine):
    with engine.begin() as db:
        db.execute(update(jobs).values(lease=0))


def column(engine, job, name):
    with engine.connect() as db:
        return db.scalar(select(jobs.c[name]).where(jobs.c.id == job["id"]))


def test_after_kill_9_of_the_server_every_job_finishes(new_database, tmp_path, nus, completed):
    data, address = tmp_path / "data", new_database()
    flags = [f"--database={address}"] if address else []
    with (
        served(data, *flags) as (server, url),
        httpx2.Client(base_url=url, timeout=240, trust_env=False) as http,
    ):
        user = Script(http)
        endless = user.submit(nus, **ENDLESS)
        waiting, process = user.submit(nus, **QUICK), process_of(endless)
        server.kill()
    until(lambda: is_gone(process))  # it does not run on unwatched

    with site_in(data, address, login=False) as site:
        user = site.stranger
        assert user.download(user.wait(waiting), "completed.ft1") == completed
        expire_leases(site.engine)  # in place of waiting for it
        until(lambda: column(site.engine, endless, "attempt") == 2)
        process = process_of(endless)
    # An orderly stop puts the job back at once, and does not count against it.
    assert is_gone(process)
    assert [column(site.engine, endless, name) for name in ("state", "losses")] == ["queued", 1]
    site.engine.dispose()


def test_after_kill_9_of_its_process_a_job_is_run_again(site, nus, completed):
    user = site.user()
    job = user.submit(nus, **QUICK)
    process_of(job).kill()
    assert user.download(user.wait(job), "completed.ft1") == completed
    assert sorted(p.name for p in site.config.folder(job["id"]).iterdir()) == ["input", "run-2"]


def test_jobs_run_on_dask_and_outlive_a_worker(tmp_path, nus, completed):
    file = tmp_path / "scheduler.json"
    with ExitStack() as running:

        def start(program, *flags):
            words = [sys.executable, "-m", f"distributed.cli.dask_{program}", *flags]
            words += ["--host=127.0.0.1", f"--scheduler-file={file}", "--no-dashboard"]
            words += ["--dashboard-address=127.0.0.1:0"]
            process = subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.DEVNULL)
            running.enter_context(process)
            running.callback(process.kill)
            return process

        start("scheduler", "--port=0")
        first = start("worker", "--no-nanny", "--nthreads=1")
        until(lambda: file.exists() and file.read_text().endswith("}"))
        with site_in(tmp_path / "data", scheduler=json.loads(file.read_text())["address"]) as site:
            user = site.user()
            job = user.submit(nus, **QUICK)
            process = process_of(job, first.pid)
            first.kill()
            until(lambda: is_gone(process))
            second = start("worker", "--no-nanny", "--nthreads=1")
            assert user.download(user.wait(job), "completed.ft1") == completed

            job = user.submit(nus, **ENDLESS)
            process = process_of(job, second.pid)
            user("POST", f"/jobs/{job['id']}/cancel")
            until(lambda: is_gone(process))


@pytest.fixture
def idle(new_database, tmp_path):
    """A site whose queue only the test works on."""
    with site_in(tmp_path, new_database(), jobs=0, lease=600) as site:
        site.app.state.parts.dispatcher.stop()
        yield site, Queue(site.engine, site.config)


def test_users_take_turns_and_no_job_is_claimed_twice(idle):
    site, queue = idle
    busy, other = site.user(), site.user()
    made = [user.submit({"a": b"x"})["id"] for user in [busy] * 12 + [other]]
    assert other.get(f"/jobs/{made[-1]}")["ahead"] == 12
    assert [queue.claim(False).id for _ in range(3)] == [made[0], made[-1], made[1]]
    with ThreadPoolExecutor(5) as pool:
        taken = pool.map(lambda _: list(iter(lambda: queue.claim(False), None)), range(5))
    assert sorted(job.id for some in taken for job in some) == sorted(made[2:-1])


def test_a_server_that_lost_its_lease_changes_nothing(idle):
    site, queue = idle
    user = site.user()
    job, stale = user.submit({"a": b"x"}), queue.claim(False)
    queue.recover(())
    assert queue.renew(stale, 0.5)
    for _ in range(MAX_LOSSES - 1):
        expire_leases(site.engine)
        queue.recover(())
        assert queue.claim(False).id == job["id"]
    queue.fail(stale, "late")
    assert not queue.renew(stale, 0.9) and not queue.finish(stale, {}, 1)
    assert user.get(f"/jobs/{job['id']}")["state"] == "running"
    expire_leases(site.engine)
    queue.recover(())
    assert "killed 5 times" in user.get(f"/jobs/{job['id']}")["error"]


def test_an_upload_that_a_crash_cut_short_is_swept_away(idle):
    site, _ = idle
    store, user = site.app.state.parts.store, site.user()
    kept = user.submit({"a": b"x"})
    cut, _ = store.reserve(site.accounts.named(user.name), 1000)
    store.inputs(cut).mkdir(parents=True)
    store.sweep()
    assert store.inputs(cut).exists() and len(user.get("/jobs")) == 1
    expire_leases(site.engine)
    store.sweep()
    assert [path.name for path in (site.config.data / "jobs").iterdir()] == [kept["id"]]
    assert user.get("/usage")["disk_used"] == 1


def opened(folder, address):
    engine = database.connect(folder, address)
    engine.close = engine.dispose
    return closing(engine)


# The rows are written as the first schema had them. Never adapt them to a later one.
FIRST_ROWS = (
    "INSERT INTO users VALUES ('local', '(local)', NULL, false, 1)",
    f"""INSERT INTO jobs VALUES ('{"a" * 24}', 'local', NULL, 'failed', 'process', 'Old',
        '{{"input": "a.zip"}}', NULL, 'why', 0, 7, 0, 1, 0, 0, 1, 1, 2, 3)""",
)


def test_migrations_lead_from_the_first_schema_to_todays(new_database, tmp_path):
    address = new_database()
    with opened(tmp_path, address) as engine:
        database.migrate(engine, "0001")
        with engine.begin() as db:
            for row in FIRST_ROWS:
                db.exec_driver_sql(row)
        for script in list(ScriptDirectory(str(database.MIGRATIONS)).walk_revisions())[::-1]:
            database.migrate(engine, script.revision)
        with engine.connect() as db:
            assert compare_metadata(MigrationContext.configure(db), metadata) == []
    with site_in(tmp_path, address, login=False) as site:
        job = site.stranger.get(f"/jobs/{'a' * 24}")
        assert (job["title"], job["bytes"], job["settings"]["input"]) == ("Old", 7, "a.zip")


def test_a_failed_migration_is_undone_and_a_newer_schema_refused(
    new_database, tmp_path, monkeypatch
):
    with opened(tmp_path, new_database()) as engine:
        database.migrate(engine)
        with engine.connect() as db:
            head = MigrationContext.configure(db).get_current_revision()
        shutil.copytree(database.MIGRATIONS, tmp_path / "next")
        (tmp_path / "next/versions/next.py").write_text(
            f"from alembic import op\nrevision, down_revision = '9999', {head!r}\n"
            "def upgrade():\n    op.execute('CREATE TABLE half (a int)')\n    1 / 0\n"
        )
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(database, "MIGRATIONS", tmp_path / "next")
            database.migrate(engine)
        assert "half" not in inspect(engine).get_table_names()
        with engine.begin() as db:
            db.execute(text("UPDATE alembic_version SET version_num = '9999'"))
        with pytest.raises(ModernError, match=r"has schema 9999.*Update MoDern"):
            database.migrate(engine)


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--database=mysql://ada:secret@/a", "no PostgreSQL address"),
        ("--database=postgresql://ada:secret@/a?host={folder}", "cannot be opened"),
        ("--url=nmr.example", "give a scheme"),
        ("--url=https://nmr.example/modern", "a host alone"),
        ("--max-disk=lots", "is no amount"),
    ],
)
def test_a_bad_set_up_is_one_line(tmp_path, capsys, flag, words):
    assert main(["serve", f"--data={tmp_path}", flag.format(folder=tmp_path)]) in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line and "secret" not in line


def test_a_process_that_dies_of_its_cancellation_has_not_crashed(tmp_path, monkeypatch):
    order = {"version": supervisor.VERSION, "limits": {"seconds": 600, "disk": 10**6}}
    (tmp_path / supervisor.ORDER).write_text(json.dumps(order))
    dying = ["sh", "-c", f"sleep 0.3; rm ../{supervisor.ORDER}; exit 1"]
    monkeypatch.setattr(supervisor, "python_command", lambda *_: dying)
    monkeypatch.setattr(supervisor, "_POLL", 600)
    assert supervisor.supervise(str(tmp_path)) == {"lost": "no longer wanted"}
