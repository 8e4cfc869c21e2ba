"""Make a sampling schedule for one to three indirect dimensions, or rate an existing one by its
point-spread function.
"""

from __future__ import annotations

import argparse
import dataclasses
import json
import math
import warnings
from pathlib import Path

from modern.cli.common import check_outputs, say, share, sizes, whole_number, write_text
from modern.errors import ModernError, ModernWarning
from modern.sampling import design
from modern.sampling.files import FORMATS, MAX_ENTRIES, format_points, read_schedule
from modern.sampling.rating import Rating, rate
from modern.types import Schedule

JSON_VERSION = 1
_MAKING = ("kind", "seed", "decay", "tries", "shuffle", "format", "output")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--size", type=sizes, metavar="N[,N]", help="the grid, in complex points")
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("--density", type=share, help="the share to sample: 0.25 or 25%%")
    task.add_argument("--count", type=whole_number(1), metavar="N", help="increments to sample")
    task.add_argument("--rate", metavar="FILE", help="rate this schedule instead of making one")
    parser.add_argument("--json", metavar="FILE", help="write the rating as JSON (- for stdout)")
    group = parser.add_argument_group("making")
    group.add_argument("-o", "--output", help="default: standard output")
    group.add_argument("--kind", choices=design.KINDS, help="default: poisson, for Poisson-gap")
    group.add_argument("--seed", type=whole_number(0), metavar="N", help="default: 0")
    group.add_argument(
        "--decay",
        type=_decays,
        metavar="K[,K]",
        help="for --kind exponential: acquisition time over T2, 0 for constant time "
        f"(default: {design.DEFAULT_DECAY:g})",
    )
    group.add_argument(
        "--tries",
        type=whole_number(1, 10000),
        metavar="N",
        help="draw N schedules, and keep the one with the lowest sidelobe (default: 1)",
    )
    group.add_argument(
        "--shuffle",
        action="store_true",
        default=None,
        help="list the points in random order, so that a run stopped early is still usable",
    )
    group.add_argument(
        "--format", choices=FORMATS, help="default: varian for a name ending in .sch, else bruker"
    )
    group = parser.add_argument_group("rating")
    group.add_argument(
        "--offset", type=whole_number(0, 1), metavar="0|1", help="the number that FILE counts from"
    )


def run(args: argparse.Namespace) -> None:
    making = args.rate is None
    check_outputs([args.output, args.json], [args.rate])
    schedule = _make(args) if making else _read(args)
    rating = rate(schedule)
    if args.json is not None:
        record = {"version": JSON_VERSION, "grid": schedule.grid, "count": len(schedule)}
        write_text(args.json, json.dumps(record | dataclasses.asdict(rating), indent=2) + "\n")
    if args.json != "-":
        for line in _table(schedule, rating):
            (say if making else print)(line)
    for doubt in rating.doubts():
        warnings.warn(doubt, ModernWarning, stacklevel=1)


def _read(args: argparse.Namespace) -> Schedule:
    for flag in _MAKING:
        if getattr(args, flag) is not None:
            raise ModernError(f"--{flag} is for making a schedule. Leave it out with --rate.")
    return read_schedule(args.rate, args.size, args.offset)


def _make(args: argparse.Namespace) -> Schedule:
    output = "-" if args.output is None else args.output
    if args.size is None:
        raise ModernError("the grid is missing. Give it in complex points, as in --size 64,32.")
    if args.decay is not None and args.kind != "exponential":
        raise ModernError("--decay shapes exponential schedules only. Add --kind exponential.")
    if args.offset is not None:
        raise ModernError("--offset is for --rate. Both formats count from 0, so leave it out.")
    if output == args.json == "-":
        raise ModernError(
            "the schedule and --json both go to standard output. Name a file with -o."
        )
    count = args.count or design.count_for(args.size, args.density)
    if count > MAX_ENTRIES:
        raise ModernError(f"{count} increments are too many. Ask for at most {MAX_ENTRIES}.")
    seed, decay = args.seed or 0, args.decay or (design.DEFAULT_DECAY,)
    kind = args.kind or "poisson"
    schedule = design.make_schedule(args.size, count, kind, seed, decay, args.tries or 1)
    points = design.acquisition_order(schedule, seed if args.shuffle else None)
    style = args.format or ("varian" if Path(output).suffix.lower() == ".sch" else "bruker")
    write_text(output, format_points(points, style))
    return schedule


def _table(schedule: Schedule, rating: Rating) -> list[str]:
    grid = " x ".join(map(str, schedule.grid))
    rows = {
        "increments": f"{len(schedule)} of {grid} ({100 * schedule.density:.3g}%)",
        "largest sidelobe": f"{rating.largest_sidelobe:.1%} "
        f"(random points: about {rating.random_sidelobe:.0%})",
        "rms sidelobe": f"{rating.rms_sidelobe:.1%}",
        "mean time": ", ".join(f"{time:.2f}" for time in rating.mean_time),
        "longest gap": ", ".join(map(str, rating.longest_gap)),
    }
    return [f"{name:18}{value}" for name, value in rows.items()]


def _decays(text: str) -> tuple[float, ...]:
    try:
        decays = tuple(float(word) for word in text.split(","))
    except ValueError:
        decays = (math.nan,)
    if not all(0 <= decay <= 100 for decay in decays):
        raise argparse.ArgumentTypeError(f"{text!r} is no decay: give 0 to 100, as in 2 or 0,2")
    return decays
