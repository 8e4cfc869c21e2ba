"""What `modern serve`, `view` and `account` do. The command line knows the server by this alone."""

from __future__ import annotations

import errno
import logging
import os
import socket
import threading
import webbrowser
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from modern.disk.system import core_count
from modern.errors import ModernError, warn
from modern.server.config import Config, Limits, in_words, is_loopback, needs_login, origin_of

if TYPE_CHECKING:
    from sqlalchemy import Engine

_NEEDED = ("alembic", "argon2", "fastapi", "psycopg", "python_multipart", "sqlalchemy", "uvicorn")


def _open_storage(folder: str | None, database: str | None) -> tuple[Path, Engine]:
    """Return the data folder and the database, both ready for use."""
    if not all(map(find_spec, _NEEDED)):
        raise ModernError('the server is an extra. In the checkout, run: pip install ".[server]"')
    from modern.server.database import open_database

    usual = Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share", "modern")
    data = Path(folder or os.environ.get("MODERN_DATA") or usual).expanduser().absolute()
    return data, open_database(data, database or os.environ.get("MODERN_DATABASE") or None)


def serve(
    *,
    host: str,
    port: int,
    login: bool,
    url: str | None,
    proxy: str,
    folder: str | None,
    database: str | None,
    jobs: int,
    threads: int | None,
    scheduler: str | None,
    limits: Limits,
    started: Callable[[str], object],
) -> None:
    url = None if url is None else origin_of(url)
    data, engine = _open_storage(folder, database)
    from modern.server.accounts import Accounts

    has_accounts = bool(Accounts(engine).all())
    per_job = 1 if scheduler else max(1, core_count() // max(1, jobs))
    config = Config(
        data,
        login=needs_login(host, login, url, has_accounts),
        url=url,
        limits=limits,
        jobs=jobs,
        threads=threads or per_job,
        scheduler=scheduler,
    )
    if config.login and not has_accounts:
        warn(
            "no-account",
            "log-in is required, but there is no account yet. Run `modern account add NAME`.",
        )
    if not is_loopback(host) and not (url or "").startswith("https:"):
        warn(
            "exposed-server",
            "passwords and data will cross the network unencrypted. Put a TLS proxy in front.",
        )

    logging.getLogger("modern.server").setLevel(logging.INFO)

    def announce(address: str) -> None:
        started(f"serving at {address}{' with log-in' * config.login}; data in {data}")

    _run(config, engine, host, port, proxy, announce)


def view(
    paths: Sequence[str],
    *,
    peaks: str | None,
    threshold: float | None,
    false_rate: float | None,
    force: bool,
    port: int,
    folder: str | None,
    browser: bool,
    started: Callable[[str], object],
) -> None:
    """Serve spectra of this machine to its one user, until interrupted."""
    data, engine = _open_storage(folder, None)
    from modern.server.accounts import Accounts
    from modern.server.local import open_files
    from modern.server.store import Store

    accounts, config = Accounts(engine), Config(data)
    if accounts.all():
        raise ModernError(f"{data}: belongs to a server with accounts. Give --data another folder.")
    accounts.add_local()
    job = open_files(Store(engine, config), paths, peaks, threshold, force, false_rate)

    def announce(address: str) -> None:
        started(f"showing {paths[0]} at {address}#/jobs/{job} until Ctrl-C; edits in {data}")
        if browser:  # which may not return before its page has loaded
            threading.Thread(
                target=webbrowser.open, args=[f"{address}#/jobs/{job}"], daemon=True
            ).start()

    _run(config, engine, "127.0.0.1", port, "", announce)


def _run(
    config: Config,
    engine: Engine,
    host: str,
    port: int,
    proxy: str,
    started: Callable[[str], object],
) -> None:
    import uvicorn

    from modern.server.app import make_app

    logging.basicConfig(format="%(asctime)s %(message)s")
    with _listener(host, port) as listener:
        settings = uvicorn.Config(
            make_app(config, engine),
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            forwarded_allow_ips=proxy,
            timeout_graceful_shutdown=10,
        )
        host = f"[{host}]" if ":" in host else host
        started(f"http://{host}:{listener.getsockname()[1]}/")
        uvicorn.Server(settings).run([listener])


def _listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        taken = error.errno in (errno.EADDRINUSE, errno.EACCES)
        cure = "Choose another --port" if taken else "Give --host an address of this machine"
        reason = (error.strerror or str(error)).partition(" (while")[0]
        raise ModernError(f"cannot listen on {host}, port {port} ({reason}). {cure}.") from None
    # asyncio sets this only on sockets of its own; without it, every answer waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def account(
    action: str,
    name: str,
    password: Callable[[], str],
    yes: bool,
    folder: str | None,
    database: str | None,
) -> list[str]:
    """Carry out one action on the accounts, and return the lines to show."""
    data, engine = _open_storage(folder, database)
    from modern.server.accounts import Accounts, User
    from modern.server.store import Store

    accounts, store = Accounts(engine), Store(engine, Config(data))
    try:
        if action == "list":
            used = {row: in_words(store.used(User(row.id, row.name))) for row in accounts.all()}
            return [f"{row.name:24} {used[row]:>10}{'  disabled' * row.disabled}" for row in used]
        if action == "add":
            return [f"added {accounts.add(name, password()).name}; data in {data}"]
        user = accounts.named(name)
        if action == "password":
            accounts.set_password(user, password())
        elif action == "token":
            return [accounts.issue(user, "token", "from the administrator")[1]]
        elif action == "remove":
            owned = store.page(user, 1, 0)
            if owned and not yes:
                raise ModernError(f"{user.name} has jobs. Add --yes to delete them for good.")
            if owned and not store.inputs(owned[0].id).exists():
                raise ModernError(f"{data}: does not hold these jobs. Give the server's --data.")
            accounts.set_disabled(user, True)
            store.discard_all(user)
            accounts.remove(user)
        else:
            accounts.set_disabled(user, action == "disable")
        return []
    finally:
        engine.dispose()
