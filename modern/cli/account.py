"""Manage the accounts of `modern serve`. Give the same --data and --database as to the server,
which may be running. A password is asked for, or read as one line from standard input.
"""

from __future__ import annotations

import argparse
import getpass
import sys

from modern.cli.console import say
from modern.cli.storage import add_storage_arguments, open_storage
from modern.errors import ModernError
from modern.server.config import Config, in_words

_ACTIONS = {
    "add": "create an account",
    "list": "show every account, and the disk that it takes",
    "password": "set a new password, and end the account's sessions and tokens",
    "token": "print a new token for the HTTP API",
    "disable": "lock an account out, and keep its jobs",
    "enable": "let it in again",
    "remove": "delete an account, with all of its jobs and files",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    for action, about in _ACTIONS.items():
        one = actions.add_parser(action, help=about, description=about, allow_abbrev=False)
        if action != "list":
            one.add_argument("name", metavar="NAME")
        if action == "remove":
            one.add_argument("--yes", action="store_true", help="even if it has jobs")
        add_storage_arguments(one)


def run(args: argparse.Namespace) -> None:
    data, engine = open_storage(args)
    from modern.server.accounts import Accounts, User
    from modern.server.store import Store

    accounts, store = Accounts(engine), Store(engine, Config(data))
    try:
        if args.action == "list":
            for row in accounts.all():
                used = in_words(store.used(User(row.id, row.name)))
                print(f"{row.name:24} {used:>10}{'  disabled' * row.disabled}")
            return
        if args.action == "add":
            say(f"modern: added {accounts.add(args.name, _password()).name}; data in {data}")
            return
        user = accounts.named(args.name)
        if args.action == "password":
            accounts.set_password(user, _password())
        elif args.action == "token":
            print(accounts.issue(user, "token", "from the administrator")[1])
        elif args.action == "remove":
            owned = store.page(user, 1, 0)
            if owned and not args.yes:
                raise ModernError(f"{user.name} has jobs. Add --yes to delete them for good.")
            if owned and not store.inputs(owned[0].id).exists():
                raise ModernError(f"{data}: does not hold these jobs. Give the server's --data.")
            accounts.set_disabled(user, True)
            store.discard_all(user)
            accounts.remove(user)
        else:
            accounts.set_disabled(user, args.action == "disable")
    finally:
        engine.dispose()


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
