import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from glob import glob
from importlib.util import find_spec
from pathlib import Path

import pytest

collect_ignore_glob = [] if find_spec("fastapi") or os.environ.get("CI") else ["test_*.py"]


@pytest.fixture(scope="session")
def postgres():
    """A function that makes a database, in a PostgreSQL of our own that has only a Unix socket."""
    import psycopg
    from serving import lacking

    found = shutil.which("initdb") or max(glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
    if found is None:
        lacking("PostgreSQL")
    programs = Path(found).resolve().parent
    with tempfile.TemporaryDirectory(prefix="modern-pg-") as folder:
        user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
        if user:
            shutil.chown(folder, user)

        def run(program, *words):
            command = [programs / program, "-D", f"{folder}/data", *words]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        def make():
            name = f"test_{os.urandom(4).hex()}"
            with psycopg.connect(
                host=folder, user="modern", dbname="postgres", autocommit=True
            ) as db:
                db.execute(f"CREATE DATABASE {name}")
            return f"postgresql://modern@/{name}?host={folder}"

        run("initdb", "--username=modern", "--auth=trust", "--no-sync", "--no-locale", "-E", "UTF8")
        start = "-t", "240", "-l", f"{folder}/log", "-o", f"-h '' -k {folder} -F"
        run("pg_ctl", "start", *start)

        @contextmanager
        def stopped():
            run("pg_ctl", "stop", "-t", "240", "-m", "fast")
            try:
                yield
            finally:
                run("pg_ctl", "start", *start)

        make.stopped, make.programs = stopped, programs
        try:
            yield make
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def new_database(request):
    """A function that gives the --database of an empty database, of each kind in turn."""
    return request.getfixturevalue("postgres") if request.param == "postgresql" else lambda: None


@pytest.fixture(scope="module")
def site(new_database, tmp_path_factory):
    from serving import site_in

    with site_in(tmp_path_factory.mktemp("site"), new_database()) as made:
        yield made


@pytest.fixture(scope="module")
def chromium():
    from browsing import launched

    with launched() as browser:
        yield browser


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    from viewing import desk_in

    with desk_in(tmp_path_factory.mktemp("desk")) as made:
        yield made


@pytest.fixture
def visit(chromium, desk):
    """Opens a job of the desk, or its first page."""
    from browsing import pages_of

    with pages_of(chromium, desk.url) as new_page:
        yield lambda job="": new_page(f"{desk.url}/#/{job and f'jobs/{job}'}")


@pytest.fixture(scope="module", autouse=True)
def cheap_hashes():
    from argon2 import PasswordHasher

    from modern.server.accounts import Accounts

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Accounts, "hasher", PasswordHasher(1, 8, 1))
        yield


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    """A folder with a strip of a simulated HSQC: full.ft1, and nus.ft1 with its nuslist."""
    from modern.cli import main
    from modern.io.pipe import write_pipe
    from modern.processing.direct import region
    from modern.synthetic.protein import simulate_hsqc
    from modern.types import Dataset

    folder, whole = tmp_path_factory.mktemp("inputs"), simulate_hsqc()
    columns, axis = region(whole.axes[1], (8.6, 9.3), "x")
    write_pipe(folder / "full.ft1", Dataset(whole.data[:, columns], (whole.axes[0], axis)))
    names = [str(folder / name) for name in ("full.ft1", "nus.ft1", "nuslist")]
    words = ["undersample", names[0], "-o", names[1], "--save-schedule", names[2], "--density=.25"]
    assert main(words) == main(["example", str(folder / "hsqc")]) == 0
    shutil.make_archive(folder / "hsqc", "zip", folder, "hsqc")
    return folder


@pytest.fixture(scope="session")
def nus(inputs):
    """The files of a small upload."""
    return {name: (inputs / name).read_bytes() for name in ("nus.ft1", "nuslist")}


@pytest.fixture(scope="session")
def completed(inputs, tmp_path_factory):
    """What the command line makes of that upload with IST."""
    from modern.cli import main

    path = tmp_path_factory.mktemp("completed") / "out"
    words = [inputs / "nus.ft1", "--schedule", inputs / "nuslist", "--method=ist", "-o", path]
    assert main(["reconstruct", *map(str, words)]) == 0
    return path.read_bytes()
