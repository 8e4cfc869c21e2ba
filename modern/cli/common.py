"""What commands share: argument types, the choice of a method, and checks on output paths."""

from __future__ import annotations

import argparse
import math
import os
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from modern.cli.console import progress, say
from modern.disk.atomic import atomic_path
from modern.errors import ModernError

__all__ = [
    "add_method_arguments",
    "check_outputs",
    "first_points",
    "memory_size",
    "method_arguments",
    "positive_number",
    "progress",
    "quality_note",
    "say",
    "share",
    "sizes",
    "whole_number",
    "write_text",
]

MAX_THREADS = 1024
LEAST_MEMORY = 300_000_000


def whole_number(least: int, most: int = 2**63 - 1) -> Callable[[str], int]:
    """An argument type for whole numbers from `least` to `most`."""

    def convert(text: str) -> int:
        try:
            value = int(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number") from None
        if not least <= value <= most:
            limit = f"at least {least}" if value < least else f"at most {most}"
            raise argparse.ArgumentTypeError(f"{value} is out of range: give {limit}")
        return value

    return convert


def positive_number(text: str) -> float:
    """An argument type for finite numbers above 0."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return value


def memory_size(text: str) -> int:
    """An argument type for bytes: `2GB`, `800M` or `1.5GiB`. A bare number is in GB."""
    found = re.fullmatch(r"(\d{1,9}\.?\d*|\.\d+) ?(?:([kmgt])(i?)b?)?", text.strip().lower())
    if not found:
        raise argparse.ArgumentTypeError(f"{text!r} is no amount of memory, as in 2GB or 800MB")
    value = int(float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2] or "g"))
    if value < LEAST_MEMORY:
        raise argparse.ArgumentTypeError(
            f"{text} is too little: give {LEAST_MEMORY // 10**6}MB or more"
        )
    if not found[2] and value >= 3 * 10**11:
        raise argparse.ArgumentTypeError(f"{text} may be MB or GB: add the unit")
    return value


def sizes(text: str) -> tuple[int, ...]:
    """An argument type for a grid: `128`, `64,32` or `64x32`."""
    return tuple(map(whole_number(1), text.lower().replace("x", ",").split(",")))


def first_points(text: str) -> tuple[float, ...]:
    """An argument type for first-point delays: `0`, `0.5`, or one for each dimension, `0.5,0`."""
    try:
        delays = tuple(float(word) for word in text.split(","))
    except ValueError:
        delays = ()
    if not delays or not set(delays) <= {0, 0.5}:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no first-point delay: give 0 or 0.5, or one for each dimension, as 0.5,0"
        )
    return delays


def share(text: str) -> float:
    """An argument type for a sampling density: `0.25` or `25%`."""
    try:
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = 0
    if not 0 < value <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is no density: write a quarter as 0.25 or 25%")
    return value


def add_method_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --method, --weights, --option and --threads. `method_arguments` reads them back."""
    group = parser.add_argument_group("method")
    group.add_argument("--method", metavar="NAME", help="bayesnet, or one of `modern methods`")
    group.add_argument("--weights", metavar="FILE", help="a checkpoint in place of the shipped one")
    group.add_argument(
        "--option",
        type=name_and_value,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set an option of the method, such as iterations=400; may be repeated",
    )
    group.add_argument(
        "--threads", type=whole_number(1, MAX_THREADS), metavar="N", help="default: every core"
    )


def method_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords `method`, `options` and `threads` of `modern.reconstruct`."""
    options = dict(args.option)
    if args.weights is not None:
        options["weights"] = args.weights
    return {"method": args.method, "options": options, "threads": args.threads}


def quality_note(quality: float | None) -> str:
    """`Result.quality` in words."""
    if quality is None:
        return "no error estimate"
    return f"estimated error {quality:.1%} of the signal"


def name_and_value(text: str) -> tuple[str, Any]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE, as in iterations=400")
    name = name.replace("-", "_")
    for kind in (int, float):
        try:
            return name, kind(value)
        except ValueError:
            continue
    return name, {"true": True, "false": False, "none": None}.get(value.lower(), value)


def check_outputs(
    outputs: Iterable[str | Path | None], inputs: Iterable[str | Path | None] = ()
) -> None:
    """Before any work, refuse outputs that are inputs, coincide, or cannot be written.

    Links are seen through. `None` and `-` (a standard stream) are skipped. Folders that do not
    exist are not made.
    """
    sources = {_identity(str(path)): path for path in inputs if path and path != "-"}
    taken: set[object] = set()
    for name in outputs:
        if name is None or name == "-":
            continue
        if name == "":
            raise ModernError("the name of an output is empty. Name a file.")
        path, identity = Path(name), _identity(name)
        if identity in sources:
            raise ModernError(
                f"{name}: the output would replace the input {sources[identity]}. "
                "Choose another output path."
            )
        if identity in taken:
            raise ModernError(f"{name}: is named for two outputs. Give each its own path.")
        taken.add(identity)
        if path.is_dir() or str(name).endswith(("/", os.sep)):
            raise ModernError(f"{name}: is a folder. Name a file in it.")
        if path.exists() and not path.is_file():  # renaming over a device would destroy it
            raise ModernError(f"{name}: is not an ordinary file. Name a file for the output.")
        if not path.parent.is_dir():
            raise ModernError(f"{name}: there is no folder {path.parent}. Make it first.")
        locked = path.exists() and not os.access(path, os.W_OK)
        if locked or not os.access(path.parent, os.W_OK | os.X_OK):
            raise ModernError(f"{name}: no permission to write it. Choose another output path.")


def write_text(path: str | Path, text: str, together: ExitStack | None = None) -> None:
    """Write to stdout (`-`), or whole to a file; with `together`, when that stack is left."""
    if path == "-":
        sys.stdout.write(text)
        return
    with ExitStack() as own:
        (together or own).enter_context(atomic_path(path)).write_bytes(text.encode())


def _identity(path: str | Path) -> object:
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
