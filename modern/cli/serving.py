"""The commands of the server."""

from __future__ import annotations

import getpass
import sys
from argparse import ArgumentParser, Namespace

from modern.choices.values import amount, number, positive, whole
from modern.cli.console import say, show
from modern.cli.flags import typed, using
from modern.errors import ModernError
from modern.server import commands
from modern.types import MAX_THREADS

_SIZES = {
    "upload": "of one job's files",
    "unpacked": "of the raw data in a zip",
    "memory": "of one job",
    "disk": "of all of one user's jobs",
}
_ACTIONS = {
    "add": "create an account",
    "list": "show every account, and the disk that it takes",
    "password": "set a new password, and end the account's sessions and tokens",
    "token": "print a new token for the HTTP API",
    "disable": "lock an account out, and keep its jobs",
    "enable": "let it in again",
    "remove": "delete an account, with all of its jobs and files",
}


def _storage(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("storage").add_argument
    add(
        "--data",
        metavar="FOLDER",
        help="of uploads and results ($MODERN_DATA, ~/.local/share/modern)",
    )
    add(
        "--database",
        metavar="URL",
        help="postgresql://USER@HOST/NAME ($MODERN_DATABASE, or SQLite)",
    )


def _serving(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("network").add_argument
    add("--host", default="127.0.0.1", help="the address to bind (%(default)s)")
    add("--port", type=typed(whole(0, 65535)), default=8000, help="0: any free one (%(default)s)")
    add("--login", action="store_true", help="require log-in, even on localhost")
    add("--url", help="the address under which a proxy shows the server")
    add("--proxy", default="127.0.0.1,::1", help="whose X-Forwarded-For to believe (%(default)s)")
    _storage(parser)
    add = parser.add_argument_group("jobs, and their limits").add_argument
    add("--jobs", type=typed(whole(0, 1024)), default=1, metavar="N", help="at once (%(default)s)")
    add("--threads", type=typed(whole(1, MAX_THREADS)), metavar="N", help="at most, for each job")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster, to run the jobs on")
    for name, about in _SIZES.items():
        usual = getattr(commands.Limits, name)
        about += f" ({commands.in_words(usual)})"
        add(f"--max-{name}", type=typed(amount), default=usual, metavar="SIZE", help=about)
    minutes = commands.Limits.seconds / 60
    add("--max-minutes", type=typed(positive), default=minutes, help="of one job (%(default)g)")


@using(_serving)
def serve(args: Namespace) -> None:
    """Serve MoDern in the browser and over HTTP. With no flags it serves you alone, on this
    machine. Log-in is required on any other address, with --url or --login, and once there are
    accounts."""
    sizes = {name: getattr(args, f"max_{name}") for name in _SIZES}
    same = ("host", "port", "login", "url", "proxy", "database", "jobs", "threads", "scheduler")
    commands.serve(
        folder=args.data,
        limits=commands.Limits(seconds=60 * args.max_minutes, **sizes),
        started=lambda text: say(f"modern: {text}"),
        **{name: getattr(args, name) for name in same},
    )


def _viewing(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("spectra", metavar="SPECTRUM", nargs="+", help="NMRPipe, UCSF, or a TopSpin folder pdata/N")
    add(
        "--peaks", metavar="FILE", help="a list to show; of a 3D spectrum, also a 2D one for strips"
    )
    add(
        "--threshold",
        type=typed(number(1, 1e300)),
        metavar="N",
        help="list only the peaks above N times the noise",
    )
    add(
        "--false-rate",
        type=typed(number(1e-9, 0.5)),
        metavar="FRACTION",
        help="of the listed peaks, so many may be noise (0.01)",
    )
    add("--force", action="store_true", help="let --peaks replace a list that you have edited")
    add("--no-browser", action="store_true", help="only print the address")
    add("--port", type=typed(whole(0, 65535)), default=0, help="any free one by default")
    add("--data", metavar="FOLDER", help="for the edits, as for `modern serve`")


@using(_viewing)
def view(args: Namespace) -> None:
    """Open finished spectra in the browser: the first, with the others laid over it. Edit its
    peaks, reference it, cut it into strips or fit its series. The files are only read. The edits
    are stored among the jobs of `modern serve`, and come back when you open the same file."""
    same = ("peaks", "threshold", "false_rate", "force", "port")
    commands.view(
        args.spectra,
        folder=args.data,
        browser=not args.no_browser,
        started=lambda text: say(f"modern: {text}"),
        **{name: getattr(args, name) for name in same},
    )


def _accounts(parser: ArgumentParser) -> None:
    parser.set_defaults(name="", yes=False)
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    for action, about in _ACTIONS.items():
        one = actions.add_parser(action, help=about, description=about, allow_abbrev=False)
        if action != "list":
            one.add_argument("name", metavar="NAME")
        if action == "remove":
            one.add_argument("--yes", action="store_true", help="even if it has jobs")
        _storage(one)


@using(_accounts)
def account(args: Namespace) -> None:
    """Manage the accounts of `modern serve`. Give the same --data and --database as to the server,
    which may be running. A password is asked for, or read as one line from standard input."""
    for line in commands.account(
        args.action, args.name, _password, args.yes, args.data, args.database
    ):
        say(f"modern: {line}") if args.action == "add" else show(line)


def _password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    try:
        password = getpass.getpass("Password: ")
        if getpass.getpass("Again: ") == password:
            return password
    except EOFError:
        pass
    raise ModernError("the password was not typed twice alike. Try again.")
