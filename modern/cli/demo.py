"""Simulate a protein's HSQC, keep a share of its increments, reconstruct it, score the result
against the full data, and save a figure.
"""

from __future__ import annotations

import argparse
import time
from contextlib import ExitStack
from pathlib import Path

from modern.analysis.scores import compare
from modern.cli.common import (
    add_method_arguments,
    check_outputs,
    method_arguments,
    progress,
    quality_note,
    say,
    share,
    whole_number,
    write_text,
)
from modern.errors import ModernError
from modern.io.pipe import write_pipe
from modern.processing.transform import spectrum, spectrum_axes
from modern.reports.figure import comparison_figure, figure_format, save_figure
from modern.sampling.design import count_for, make_schedule
from modern.sampling.files import format_points
from modern.sampling.layout import expand, grid_of, pick, to_rows
from modern.synthetic.protein import simulate_hsqc
from modern.types import Dataset
from modern.workflows.reconstruct import reconstruct

_KEPT = ("full.ft1", "nus.ft1", "nuslist")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", default="modern-demo.png", help="the figure (default: %(default)s)"
    )
    parser.add_argument(
        "--density", type=share, default=0.2, help="the share of increments kept (default: 20%%)"
    )
    parser.add_argument(
        "--seed", type=whole_number(0), default=0, metavar="N", help="another protein and schedule"
    )
    parser.add_argument(
        "--keep", metavar="FOLDER", help=f"also write {', '.join(_KEPT)}, to try other commands on"
    )
    add_method_arguments(parser)


def run(args: argparse.Namespace) -> None:
    figure_format(args.output)
    kept = [] if args.keep is None else [Path(args.keep, name) for name in _KEPT]
    for path in kept:  # a user's own nuslist may well lie there
        if path.exists():
            raise ModernError(f"{path}: exists already. Give --keep a new folder.")
    check_outputs([args.output], [args.weights])

    full = simulate_hsqc(args.seed)
    grid = grid_of(full.data)
    schedule = make_schedule(grid, count_for(grid, args.density), seed=args.seed)
    nus = to_rows(expand(pick(full.data, schedule), schedule))
    start = time.perf_counter()
    with progress("reconstructing") as report:
        result = reconstruct(nus, schedule, progress=report, **method_arguments(args))
    say(
        f"modern: {len(schedule)} of {grid[0]} increments of a simulated HSQC, "
        f"{time.perf_counter() - start:.1f} s; {quality_note(result.quality)}"
    )

    reference, restored = spectrum(full.data, 0.0), spectrum(result.data, 0.0)
    comparison = compare(reference, restored)
    spectra = {
        "fully sampled": reference,
        f"{schedule.density:.0%} sampled, gaps left at zero": spectrum(nus, 0.0),
        f"{schedule.density:.0%} sampled, reconstructed": restored,
    }
    figure = comparison_figure(spectra, spectrum_axes(full.axes), comparison)
    with ExitStack() as together:
        save_figure(figure, args.output, together)
        if kept:
            Path(args.keep).mkdir(parents=True, exist_ok=True)
            write_pipe(kept[0], full, together=together)
            write_pipe(kept[1], Dataset(nus, full.axes), together=together)
            write_text(kept[2], format_points(schedule.points), together)
    print(comparison.scores)
    say(f"modern: the figure is in {args.output}")
