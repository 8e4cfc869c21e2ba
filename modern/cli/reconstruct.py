"""Fill in the missing increments of an NMRPipe interferogram, whose direct dimension is
transformed and phased. The result is time-domain data, ready for your own windows and transforms.
"""

from __future__ import annotations

import argparse
import time
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from modern.cli import interferogram
from modern.cli.common import (
    add_method_arguments,
    check_outputs,
    method_arguments,
    progress,
    quality_note,
    say,
    sizes,
    whole_number,
)
from modern.errors import ModernError
from modern.io.pipe import PipeFile, open_pipe, output_paths, write_pipe
from modern.io.pipe_header import check_size, make_header
from modern.processing.convention import correct_increments, correct_rows
from modern.processing.transform import spectrum, spectrum_axes
from modern.reconstruction import reconstruct
from modern.sampling.files import PointList
from modern.sampling.match import LAYOUTS, Match, match
from modern.types import Axis, Dataset


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        nargs="?",
        default="-",
        metavar="INPUT",
        help="a file, a series such as ft/test%%03d.ft1, or - for standard input (the default)",
    )
    parser.add_argument(
        "-o", "--output", help="a file, a series, or - (the default when reading standard input)"
    )
    parser.add_argument("--spectrum", metavar="FILE", help="also write a standard spectrum")
    parser.add_argument(
        "--uncertainty", metavar="FILE", help="also write the error bar of each of its points"
    )
    parser.add_argument(
        "--unphased",
        action="store_true",
        help="the indirect dimensions cannot be phased to absorption (costs accuracy)",
    )
    group = parser.add_argument_group("sampling")
    group.add_argument(
        "--schedule", required=True, metavar="FILE", help="the increments that were measured"
    )
    group.add_argument(
        "--size",
        type=sizes,
        metavar="N[,N]",
        help="complex points of the result (default: those of an expanded input, or else up to "
        "the last point of the schedule)",
    )
    group.add_argument("--layout", choices=LAYOUTS, help="of the input (default: recognised)")
    group.add_argument(
        "--count", type=whole_number(1), metavar="N", help="use only the first N entries"
    )
    interferogram.add_list_arguments(group)
    interferogram.add_convention_arguments(parser)
    add_method_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.output is None and args.input != "-":
        raise ModernError("no output is named. Give -o FILE, or -o - for standard output.")
    output = "-" if args.output is None else args.output
    interferogram.check_stdout(output)
    if "-" in (args.spectrum, args.uncertainty):
        raise ModernError("only -o can go to standard output. Name a file for the spectra.")
    source = open_pipe(args.input)
    start = time.perf_counter()  # after waiting for the steps upstream in a pipe
    entries = interferogram.read_list(args.schedule, args)
    found = _measured(source, entries, args)
    schedule, direct = found.schedule, source.dataset.axes[-1]
    conventions = interferogram.conventions(args, source)
    delays = [convention.delay for convention in conventions]

    indirect = zip(source.dataset.axes, schedule.grid[::-1], strict=False)
    axes = (*(replace(axis, size=n, is_complex=True) for axis, n in indirect), direct)
    spectral = spectrum_axes(axes)
    keywords = method_arguments(args)
    check_outputs(
        [
            *_files(output, axes, source),
            *_files(args.spectrum, spectral, source),
            *_files(args.uncertainty, spectral, source),
        ],
        [*source.paths, args.schedule, keywords["options"].get("weights")],
    )

    increments = correct_increments(found.increments, schedule.points, conventions)
    wanted: dict[str, Any] = {"uncertainty": True} if args.uncertainty else {}
    with progress("reconstructing") as report:
        result = reconstruct(
            increments.reshape(-1, increments.shape[-1]),
            schedule,
            first_point=delays,
            phased=not args.unphased,
            progress=report,
            **keywords,
            **wanted,
        )

    if args.uncertainty and result.uncertainty is None:
        raise ModernError("this method gives no error bars. Leave out --uncertainty.")

    real = np.s_[..., : direct.size]
    rows = correct_rows(result.data, conventions, undo=True)
    if direct.is_complex:
        rows = rows[real] + 1j * rows[..., direct.size :]
    with ExitStack() as together:  # every file or none
        # First, so that a closed pipe is not blamed on one of the other files.
        write_pipe(output, Dataset(rows, axes), source.header, together)
        if args.spectrum:
            standard = Dataset(spectrum(result.data[real], delays), spectral)
            write_pipe(args.spectrum, standard, source.header, together)
        if args.uncertainty and result.uncertainty is not None:
            bars = Dataset(result.uncertainty[real], spectral)
            write_pipe(args.uncertainty, bars, source.header, together)
    say(
        f"modern: {len(schedule)} of {' x '.join(map(str, schedule.grid))} increments "
        f"({100 * schedule.density:.3g}%, {found.layout}), first point "
        f"{','.join(f'{delay:g}' for delay in delays)}, {time.perf_counter() - start:.1f} s; "
        f"{quality_note(result.quality)}"
    )


def _measured(source: PipeFile, entries: PointList, args: argparse.Namespace) -> Match:
    interferogram.check_time_domain(source)
    interferogram.check_direct_transformed(source)
    rows = source.dataset.data
    # hmsIST's scripts declare compact 3D and 4D data real, with an increment's components along Y.
    packed = rows.ndim > 2 and rows.shape[-2] == 2 ** (rows.ndim - 1)
    if not packed:
        interferogram.check_complex(source)
    if np.iscomplexobj(rows):  # the imaginary part is a second set of columns
        rows = np.concatenate([rows.real, rows.imag], -1)
    found = match(
        rows,
        entries,
        source.name,
        size=args.size,
        offset=args.offset,
        count=args.count,
        layout=args.layout,
    )
    if found.layout == "expanded":
        interferogram.check_complex(source)
    shape = (*(2 * n for n in found.schedule.grid[::-1]), rows.shape[-1])
    check_size(shape, "the result", "Give a smaller --size, or extract a narrower region")
    return found


def _files(path: str | None, axes: tuple[Axis, ...], source: PipeFile) -> list[str]:
    return [] if path is None else output_paths(path, make_header(axes, source.header).shape)
