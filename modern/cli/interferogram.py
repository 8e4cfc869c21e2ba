"""What the commands that read NMRPipe interferograms share: their flags, and their checks."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Sequence
from typing import TypeVar

from modern.cli.common import first_points, whole_number
from modern.errors import ModernError
from modern.io.pipe import PipeFile
from modern.processing.convention import Convention
from modern.sampling.files import PointList, read_points

T = TypeVar("T")
_ANSWERS = {"yes": True, "1": True, "no": False, "0": False}


def add_convention_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --first-point, --p0, --alt and --neg. `conventions` reads them back."""
    group = parser.add_argument_group(
        "how your script transforms the indirect dimensions",
        "Each takes one value, or one for each indirect dimension in the order Y,Z,A.",
    )
    group.add_argument(
        "--first-point",
        type=first_points,
        metavar="0|0.5",
        help="time of the first point in dwells: 0.5 for PS -p1 180 (default: 0, or 0.5 if the "
        "header has that phase)",
    )
    group.add_argument(
        "--p0",
        type=_degrees,
        metavar="DEGREES",
        help="as in PS -p0 (default: 0, or -90 with a first point of 0.5)",
    )
    for flag in ("alt", "neg"):
        group.add_argument(
            f"--{flag}",
            type=_answers,
            metavar="yes|no",
            help=f"whether FT has -{flag} (default: as the header says)",
        )


def conventions(args: argparse.Namespace, source: PipeFile) -> list[Convention]:
    """The convention of each indirect dimension, Y first: from the flags, or else the header."""
    axes, signs = source.header.axes[-2::-1], source.header.signs[-2::-1]

    def each(flag: str, given: Sequence[T] | None, default: list[T]) -> list[T]:
        if given is None:
            return default
        if len(given) not in (1, len(axes)):
            raise ModernError(
                f"{flag} has {len(given)} values, but {source.name} has {len(axes)} indirect "
                "dimension(s). Give one value, or one for each."
            )
        return list(given) * (len(axes) // len(given))

    delays = each("--first-point", args.first_point, [axis.delay for axis in axes])
    phases = each("--p0", args.p0, [-180 * delay for delay in delays])
    alternate = each("--alt", args.alt, [sign[0] for sign in signs])
    negate = each("--neg", args.neg, [sign[1] for sign in signs])
    return [
        Convention(delay, alt, neg, p0 + 180 * delay)
        for delay, alt, neg, p0 in zip(delays, alternate, negate, phases, strict=True)
    ]


def add_list_arguments(group: argparse._ActionsContainer) -> None:
    """Add the flags that say how a schedule file is to be read. `read_list` applies the last."""
    group.add_argument(
        "--offset",
        type=whole_number(0, 1),
        metavar="0|1",
        help="the number that the schedule counts from (default: recognised, or else refused)",
    )
    group.add_argument(
        "--reverse-columns",
        action="store_true",
        help="the schedule's columns are Z,Y rather than Y,Z",
    )


def read_list(path: str, args: argparse.Namespace) -> PointList:
    """A schedule file, with --reverse-columns applied."""
    entries = read_points(path)
    return entries.reversed() if args.reverse_columns else entries


def check_time_domain(source: PipeFile) -> None:
    """Refuse data that has no indirect dimension, or in which one is already transformed."""
    if len(source.header.axes) < 2:
        raise ModernError(f"{source.name}: is 1D, with nothing to sample. Give 2D, 3D or 4D data.")
    for letter, axis in zip("YZA", source.header.axes[-2::-1], strict=False):
        if axis.domain != "time":
            raise ModernError(
                f"{source.name}: indirect dimension {letter} ({axis.label}) is already "
                "transformed. Give the data from before that FT."
            )


def check_direct_transformed(source: PipeFile) -> None:
    """Refuse data whose direct dimension is still a FID."""
    if source.header.axes[-1].domain != "frequency":
        raise ModernError(
            f"{source.name}: the direct dimension is not transformed. Transform and phase it "
            "first (nmrPipe -fn FT, PS -di), or use `modern process`."
        )


def check_complex(source: PipeFile) -> None:
    """Refuse data with an indirect dimension that is not made of real and imaginary rows."""
    for letter, axis in zip("YZA", source.header.axes[-2::-1], strict=False):
        if not axis.is_complex:
            raise ModernError(
                f"{source.name}: indirect dimension {letter} ({axis.label}) is real. If it has "
                f"real and imaginary rows, convert it with -{letter.lower()}MODE Complex; "
                "TPPI and magnitude data go to `modern process`."
            )


def check_stdout(path: str) -> None:
    """Refuse to write binary data onto a terminal."""
    if path == "-" and (sys.stdout is None or sys.stdout.isatty()):
        raise ModernError(
            "the output would go to the terminal. Name a file with -o, or pipe it on."
        )


def _answers(text: str) -> tuple[bool, ...]:
    try:
        return tuple(_ANSWERS[word.strip()] for word in text.lower().split(","))
    except KeyError:
        raise argparse.ArgumentTypeError(f"{text!r} is not yes or no, as in no,yes") from None


def _degrees(text: str) -> tuple[float, ...]:
    try:
        angles = tuple(float(word) for word in text.split(","))
    except ValueError:
        angles = (math.nan,)
    if not all(map(math.isfinite, angles)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a phase in degrees, as in -90,0")
    return angles
