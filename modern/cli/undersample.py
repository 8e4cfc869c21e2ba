"""Make NUS data from fully sampled NMRPipe data, to see what a schedule or a method would give.
The indirect dimensions must be in the time domain; the direct one may be in either.
"""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from modern.cli import interferogram
from modern.cli.common import check_outputs, say, share, whole_number, write_text
from modern.errors import ModernError
from modern.io.pipe import open_pipe, output_paths, write_pipe
from modern.io.pipe_header import make_header
from modern.sampling import design
from modern.sampling.files import PointList, format_points
from modern.sampling.hybrid import hybrid_mask
from modern.sampling.layout import expand, grid_of, pick, to_rows
from modern.sampling.match import LAYOUTS, filled_increments, filled_rows
from modern.types import Array, Dataset, Schedule


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a file, a series, or - for standard input")
    parser.add_argument("-o", "--output", required=True, help="a file, a series, or -")
    parser.add_argument(
        "--layout",
        choices=LAYOUTS,
        default="expanded",
        help="expanded keeps the grid, with zeros (the default); compact keeps the listed rows",
    )
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("--schedule", metavar="FILE", help="the increments to keep")
    task.add_argument("--density", type=share, help="or draw this share of them: 0.25 or 25%%")
    interferogram.add_list_arguments(parser.add_argument_group("with --schedule"))
    group = parser.add_argument_group("with --density")
    group.add_argument("--save-schedule", metavar="FILE", help="where the new schedule goes")
    group.add_argument(
        "--kind",
        choices=(*design.KINDS, "hybrid"),
        help="default: poisson, for Poisson-gap; hybrid keeps other columns of each increment",
    )
    group.add_argument("--seed", type=whole_number(0), metavar="N", help="default: 0")


def run(args: argparse.Namespace) -> None:
    if args.density and args.save_schedule in (None, "-"):
        raise ModernError("the new schedule is needed to reconstruct. Add --save-schedule FILE.")
    if not args.density and (args.save_schedule, args.kind, args.seed) != (None,) * 3:
        raise ModernError("--save-schedule, --kind and --seed are for --density. Leave them out.")
    interferogram.check_stdout(args.output)
    source = open_pipe(args.input)
    interferogram.check_time_domain(source)
    interferogram.check_complex(source)
    full = source.dataset
    grid = grid_of(full.data)
    if args.kind == "hybrid":
        full = _hybrid(full, args)
        entries = PointList(np.arange(grid[0])[:, None], np.arange(grid[0]) + 1, "the schedule")
    elif args.density:
        count = design.count_for(grid, args.density)
        drawn = design.make_schedule(grid, count, args.kind or "poisson", args.seed or 0)
        entries = PointList(design.acquisition_order(drawn), np.arange(count) + 1, "the schedule")
    else:
        entries = interferogram.read_list(args.schedule, args).from_zero(grid, args.offset)
    schedule = entries.schedule(grid)
    heights = np.abs(full.data) if np.iscomplexobj(full.data) else full.data
    present = filled_increments(filled_rows(heights, source.name))
    if not present[schedule.index].all():
        raise ModernError(
            f"{source.name}: only {present.sum()} of its {present.size} increments hold data, and "
            "the schedule asks for others. Give fully sampled data."
        )

    if args.layout == "expanded":
        nus = Dataset(to_rows(expand(pick(full.data, schedule), schedule)), full.axes)
    else:
        nus = _compact(full, schedule, entries.points)
    targets = output_paths(args.output, make_header(nus.axes, source.header).shape)
    check_outputs([*targets, args.save_schedule], [*source.paths, args.schedule])
    with ExitStack() as together:
        write_pipe(args.output, nus, source.header, together)
        if args.density:
            write_text(args.save_schedule, format_points(entries.points), together)
    if args.kind == "hybrid":
        say(f"modern: kept {100 * args.density:.3g}% of the points of each increment")
        return
    say(
        f"modern: kept {len(schedule)} of {' x '.join(map(str, grid))} increments "
        f"({100 * schedule.density:.3g}%, {args.layout})"
    )


def _hybrid(full: Dataset, args: argparse.Namespace) -> Dataset:
    """Every increment, each with zeros at its own frequencies."""
    if len(full.axes) != 2 or full.axes[1].domain != "frequency":
        raise ModernError(
            f"{args.input}: hybrid sampling needs 2D data with a transformed direct dimension. "
            "Choose another --kind."
        )
    increments, columns = (axis.size for axis in full.axes)
    count, rng = max(1, round(args.density * columns)), np.random.default_rng(args.seed or 0)
    mask = hybrid_mask(increments, columns, count, rng).repeat(2, 0)
    return Dataset(np.where(mask, full.data, 0), full.axes)


def _compact(full: Dataset, schedule: Schedule, points: Array) -> Dataset:
    """The listed increments in the list's order; beyond 2D, with their components along Y."""
    place = np.zeros(schedule.grid, int)
    place[schedule.index] = np.arange(len(schedule))
    increments = pick(full.data, schedule).transpose(1, 2, 0)[place[tuple(points.T)]]
    count, components, columns = increments.shape
    *indirect, direct = full.axes
    if len(indirect) == 1:
        return Dataset(increments.reshape(-1, columns), (replace(indirect[0], size=count), direct))
    shape = (count, *[1] * (len(indirect) - 2), components)
    axes = (replace(a, size=n, is_complex=False) for a, n in zip(indirect, shape, strict=True))
    return Dataset(increments.reshape(*shape, columns), (*axes, direct))
