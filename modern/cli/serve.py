"""Serve MoDern in the browser and over HTTP. With no flags it serves you alone, on this machine.
Log-in is required on any other address, with --url or --login, and once there are accounts.
"""

from __future__ import annotations

import argparse
import errno
import logging
import re
import socket
import warnings

from modern.cli.common import MAX_THREADS, positive_number, say, whole_number
from modern.cli.storage import add_storage_arguments, open_storage
from modern.engine.workers import core_count
from modern.errors import ModernError, ModernWarning
from modern.server.config import Config, Limits, in_words, is_loopback, needs_login, origin_of

_SIZES = {
    "upload": "of one job's files",
    "unpacked": "of the raw data in a zip",
    "memory": "of one job",
    "disk": "of all of one user's jobs",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("network")
    group.add_argument("--host", default="127.0.0.1", help="the address to bind (%(default)s)")
    group.add_argument(
        "--port", type=whole_number(0, 65535), default=8000, help="0: any free one (%(default)s)"
    )
    group.add_argument("--login", action="store_true", help="require log-in, even on localhost")
    group.add_argument("--url", help="the address under which a proxy shows the server")
    group.add_argument(
        "--proxy",
        default="127.0.0.1,::1",
        metavar="ADDRESS[,…]",
        help="whose X-Forwarded-For to believe (%(default)s)",
    )
    add_storage_arguments(parser)
    group = parser.add_argument_group("jobs")
    group.add_argument(
        "--jobs", type=whole_number(0, 1024), default=1, metavar="N", help="at once (%(default)s)"
    )
    group.add_argument(
        "--threads",
        type=whole_number(1, MAX_THREADS),
        metavar="N",
        help="for each job (default: an equal share of the cores; 1 on a cluster)",
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run the jobs on this Dask cluster")
    group = parser.add_argument_group("limits")
    for name, about in _SIZES.items():
        usual = getattr(Limits, name)
        group.add_argument(
            f"--max-{name}",
            type=_size,
            default=usual,
            metavar="SIZE",
            help=f"{about} ({in_words(usual)})",
        )
    group.add_argument(
        "--max-minutes",
        type=positive_number,
        default=Limits.seconds / 60,
        metavar="N",
        help="that one job may run (%(default)g)",
    )


def run(args: argparse.Namespace) -> None:
    url = None if args.url is None else origin_of(args.url)
    data, engine = open_storage(args)
    import uvicorn

    from modern.server.accounts import Accounts
    from modern.server.app import make_app

    has_accounts = bool(Accounts(engine).all())
    sizes = {name: getattr(args, f"max_{name}") for name in _SIZES}
    share = 1 if args.scheduler else max(1, core_count() // max(1, args.jobs))
    config = Config(
        data,
        login=needs_login(args.host, args.login, url, has_accounts),
        url=url,
        limits=Limits(seconds=60 * args.max_minutes, **sizes),
        jobs=args.jobs,
        threads=args.threads or share,
        scheduler=args.scheduler,
    )
    if config.login and not has_accounts:
        _warn("log-in is required, but there is no account yet. Run `modern account add NAME`.")
    if not is_loopback(args.host) and not (url or "").startswith("https:"):
        _warn("passwords and data will cross the network unencrypted. Put a TLS proxy in front.")

    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("modern.server").setLevel(logging.INFO)
    with _listener(args.host, args.port) as listener:
        settings = uvicorn.Config(
            make_app(config, engine),
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            forwarded_allow_ips=args.proxy,
            timeout_graceful_shutdown=10,
        )
        host = f"[{args.host}]" if ":" in args.host else args.host
        address = f"http://{host}:{listener.getsockname()[1]}/"
        say(f"modern: serving at {address}{' with log-in' * config.login}; data in {data}")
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


def _warn(message: str) -> None:
    warnings.warn(message, ModernWarning, stacklevel=1)


def _size(text: str) -> int:
    found = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?([kmgt])(i?)b?", text.lower())
    if not found or not float(found[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is no size: write it as 500MB or 8GB")
    return round(float(found[1]) * (1024 if found[3] else 1000) ** (" kmgt".index(found[2])))
