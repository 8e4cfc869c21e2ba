"""Fill in the missing increments of an NMRPipe interferogram, whose direct dimension is
transformed and phased. The result is time-domain data, ready for your own windows and transforms.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from modern.cli import batch, interferogram
from modern.cli.common import (
    add_method_arguments,
    method_arguments,
    progress,
    quality_note,
    say,
    sizes,
    whole_number,
)
from modern.disk import mapped
from modern.engine.run import Run
from modern.engine.task import Output, error_bars_of, rows_of
from modern.errors import ModernError
from modern.io.pipe import PipeFile, open_pipe, output_paths, write_values
from modern.io.pipe_header import check_size, make_header
from modern.method import Estimate
from modern.processing.convention import Convention, correct_rows
from modern.processing.increments import Increments, row_heights
from modern.processing.transform import spectrum, spectrum_axes
from modern.sampling.files import PointList
from modern.sampling.match import LAYOUTS, match
from modern.types import Array
from modern.workflows.arrays import plan_job

_OUTPUTS = ("output", "spectrum", "uncertainty")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="*",
        default=["-"],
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
    batch.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.output is None and args.inputs != ["-"]:
        raise ModernError("no output is named. Give -o FILE, or -o - for standard output.")
    args.output = "-" if args.output is None else args.output
    interferogram.check_stdout(args.output)
    if "-" in (args.spectrum, args.uncertainty):
        raise ModernError("only -o can go to standard output. Name a file for the spectra.")
    return batch.run(args, _OUTPUTS, _reconstruction)


@contextmanager
def _reconstruction(args: argparse.Namespace, claim: batch.Claim) -> Iterator[Run]:
    """Read one input and yield its run. Once that is complete, write the outputs."""
    keeping = batch.keeping(args.output)
    source = open_pipe(args.input, keeping.folder.parent)
    start = time.perf_counter()  # after waiting for the steps upstream in a pipe
    samples, layout = _measured(source, interferogram.read_list(args.schedule, args), args)
    schedule, (*before, direct) = samples.schedule, source.header.axes
    conventions = interferogram.conventions(args, source)
    samples = replace(samples, conventions=conventions, paired=direct.is_complex)
    delays = tuple(convention.delay for convention in conventions)

    indirect = zip(before, schedule.grid[::-1], strict=True)
    axes = (*(replace(axis, size=n, is_complex=True) for axis, n in indirect), direct)
    files = [(args.output, axes, partial(_as_given, conventions))]
    if args.spectrum is not None:
        files.append((args.spectrum, spectrum_axes(axes), partial(_standard, delays)))
    if args.uncertainty is not None:
        files.append((args.uncertainty, spectrum_axes(axes), partial(error_bars_of)))
    keywords = method_arguments(args)
    claim(
        [p for f in files for p in output_paths(f[0], make_header(f[1], source.header).shape)],
        [*source.paths, args.schedule, keywords["options"].get("weights")],
    )

    bars, method = args.uncertainty is not None, (keywords["method"], keywords["options"])
    job = plan_job(*method, samples, schedule, delays, not args.unphased, bars)
    shape = tuple(2 * n for n in schedule.grid[::-1])
    outputs = [Output(shape, make, source.header.layout) for _, _, make in files]
    limits = batch.limits(args)
    with (
        progress(f"{args.prefix}reconstructing") as report,
        Run(job, samples, outputs, limits, deviation=bars, keeping=keeping, progress=report) as run,
    ):
        yield run
        quality = run.quality()
        # Every file or none. Standard output comes first, so that no file is blamed if it closes.
        with ExitStack() as together:
            for k, (path, its_axes, _) in enumerate(files):
                values = run.result(k)
                if direct.is_complex:
                    values = mapped.first_half(values) if k else mapped.interleaved(values)
                write_values(path, values, its_axes, source.header, together)
    say(
        f"modern: {args.prefix}{len(schedule)} of {' x '.join(map(str, schedule.grid))} increments "
        f"({100 * schedule.density:.3g}%, {layout}), first point "
        f"{','.join(f'{delay:g}' for delay in delays)}, {time.perf_counter() - start:.1f} s"
        f"{batch.resumed_note(run)}; {quality_note(quality)}"
    )


def _as_given(conventions: list[Convention], found: Estimate) -> Array:
    return correct_rows(rows_of(found), conventions, undo=True)


def _standard(delays: tuple[float, ...], found: Estimate) -> Array:
    return spectrum(rows_of(found), delays)


def _measured(
    source: PipeFile, entries: PointList, args: argparse.Namespace
) -> tuple[Increments, str]:
    """The samples, and the layout that they were found in."""
    interferogram.check_time_domain(source)
    interferogram.check_direct_transformed(source)
    rows = source.values
    # hmsIST's scripts declare compact 3D and 4D data real, with an increment's components along Y.
    packed = rows.ndim > 2 and rows.shape[-2] == 2 ** (rows.ndim - 1)
    if not packed:
        interferogram.check_complex(source)
    flags = {name: getattr(args, name) for name in ("size", "offset", "count", "layout")}
    found = match(row_heights(rows), entries, source.name, **flags)
    shape = (*(2 * n for n in found.schedule.grid[::-1]), rows.shape[-1])
    check_size(shape, "the result", "Give a smaller --size, or extract a narrower region")
    if found.layout == "expanded":
        interferogram.check_complex(source)
        return Increments.expanded(rows, found.schedule), found.layout
    place = np.unique(entries.points[: args.count], return_inverse=True, axis=0)[1]
    return Increments.compact(rows, found.schedule, place.ravel()), found.layout
