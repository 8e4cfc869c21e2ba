"""What `serve` and `account` share: where a server keeps its data."""

from __future__ import annotations

import argparse
import os
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from modern.errors import ModernError

if TYPE_CHECKING:
    from sqlalchemy import Engine

_NEEDED = ("alembic", "argon2", "fastapi", "psycopg", "python_multipart", "sqlalchemy", "uvicorn")


def add_storage_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --data and --database. `open_storage` reads them back."""
    group = parser.add_argument_group("storage")
    group.add_argument(
        "--data",
        metavar="FOLDER",
        help="for uploads and results (default: $MODERN_DATA, or ~/.local/share/modern)",
    )
    group.add_argument(
        "--database",
        metavar="URL",
        help="postgresql://USER@HOST/NAME (default: $MODERN_DATABASE, or SQLite in that folder)",
    )


def open_storage(args: argparse.Namespace) -> tuple[Path, Engine]:
    """The data folder and the database, both ready for use."""
    if os.name != "posix":
        raise ModernError("the server runs on Linux and macOS. On Windows, use WSL.")
    if not all(map(find_spec, _NEEDED)):
        raise ModernError("the server is an extra. In the checkout, run: pip install '.[server]'")
    from modern.server.database import open_database

    usual = Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share", "modern")
    data = Path(args.data or os.environ.get("MODERN_DATA") or usual).expanduser().absolute()
    return data, open_database(data, args.database or os.environ.get("MODERN_DATABASE") or None)
