"""Reconstruct a series of NUS spectra (relaxation, titration, HSQC0) together, so that heights can
be compared between its planes. `modern quantify` takes the spectra from there.
"""

from __future__ import annotations

import argparse
import time
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from modern.cli import common, interferogram, measured
from modern.cli.measured import Measured
from modern.engine.series import reconstruct_series, shares_prior
from modern.errors import ModernError
from modern.io.pipe import PipeFile, open_pipe
from modern.io.pipe_header import make_header
from modern.io.planes import PlaneWriter, Stack, check_alike, file_names, with_signs
from modern.processing.convention import correct_increments, correct_rows
from modern.processing.transform import spectrum, spectrum_axes
from modern.sampling.match import LAYOUTS, match
from modern.types import Schedule


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="an interferogram or a raw folder for each plane, numbered files such as "
        "plane%%03d.ft1, or one interferogram with a real dimension that counts the planes",
    )
    group = parser.add_argument_group(
        "outputs", "Each is one pseudo-3D file, or numbered files such as plane%03d.ft2."
    )
    group.add_argument("-o", "--output", help="the completed time-domain data")
    group.add_argument("--spectrum", metavar="FILE", help="the standard spectra")
    group.add_argument("--uncertainty", metavar="FILE", help="the error bars of their points")
    parser.add_argument(
        "--separate", action="store_true", help="share nothing: for planes with few common peaks"
    )
    group = parser.add_argument_group("sampling")
    group.add_argument(
        "--schedule", nargs="+", default=[], metavar="FILE", help="one list, or one for each plane"
    )
    group.add_argument(
        "--size", type=common.sizes, metavar="N[,N]", help="complex points of each result"
    )
    group.add_argument("--layout", choices=LAYOUTS, help="of the input (default: recognised)")
    interferogram.add_list_arguments(group)
    measured.add_arguments(parser)
    common.add_method_arguments(parser)


def run(args: argparse.Namespace) -> None:
    outputs = args.output, args.spectrum, args.uncertainty
    if args.output is None and args.spectrum is None:
        raise ModernError("no output is named. Give -o FILE, --spectrum FILE, or both.")
    if "-" in (*outputs, *args.inputs):
        raise ModernError("a series is read from files and written to files. Name one for each -.")
    start = time.perf_counter()
    planes, stack, headers = _read(args)
    first = planes[0]
    check_alike([plane.axes for plane in planes], [plane.name for plane in planes])
    for plane in planes:
        if plane.delay != first.delay:
            raise ModernError(
                f"{plane.name}: its first point is not timed as that of {first.name}. Give "
                "--first-point."
            )

    # Compact planes show their grid only as far as their schedules reach.
    grid = tuple(np.max([plane.schedule.grid for plane in planes], 0).tolist())
    indirect = zip(first.axes, grid[::-1], strict=False)
    axes = (*(replace(axis, size=n, is_complex=True) for axis, n in indirect), first.axes[-1])
    fids = PlaneWriter(axes, len(planes), stack, headers)
    spectra = replace(fids, axes=spectrum_axes(axes))
    keywords = common.method_arguments(args)
    common.check_outputs(
        [*fids.paths(args.output), *spectra.paths(args.spectrum), *spectra.paths(args.uncertainty)],
        [
            *(path for plane in planes for path in plane.paths),
            *(*args.schedule, args.recipe, keywords["options"].get("weights")),
        ],
    )
    with common.progress("reconstructing") as report:
        results = reconstruct_series(
            [plane.increments.reshape(-1, axes[-1].size) for plane in planes],
            [Schedule(plane.schedule.points, grid) for plane in planes],
            first_point=first.delay,
            phased=not args.unphased,
            separate=args.separate,
            uncertainty=args.uncertainty is not None,
            progress=report,
            **keywords,
        )

    with ExitStack() as together:
        if args.output is not None:
            pairs = zip(results, planes, strict=True)
            rows = [correct_rows(one.data, plane.conventions, undo=True) for one, plane in pairs]
            fids.write(args.output, rows, together)
        if args.spectrum is not None:
            spectra.write(args.spectrum, [spectrum(r.data, first.delay) for r in results], together)
        if args.uncertainty is not None:
            bars = [r.uncertainty for r in results if r.uncertainty is not None]
            spectra.write(args.uncertainty, bars, together)
    alone = args.separate or not shares_prior(args.method)
    counts = sorted({len(plane.schedule) for plane in planes})
    figures = [result.quality for result in results if result.quality is not None]
    common.say(
        f"modern: {len(planes)} planes {'one by one' if alone else 'together'}, "
        f"{' to '.join(map(str, sorted({counts[0], counts[-1]})))} of {' x '.join(map(str, grid))} "
        f"increments, {time.perf_counter() - start:.1f} s; "
        f"{common.quality_note(max(figures, default=None))}"
    )
    if len({plane.receiver for plane in planes}) > 1:
        common.say(
            "modern: warning: the planes are not on one scale "
            f"({'; '.join(plane.receiver for plane in planes)}). Give `modern quantify` --scale."
        )
    if alone and not args.separate:
        common.say(
            f"modern: note: method {args.method} takes each plane alone, which lowers weak planes "
            "more than strong ones. The default method keeps their ratios."
        )


def _read(args: argparse.Namespace) -> tuple[list[Measured], Stack | None, list[Any]]:
    """The planes, the data set if they are one, and else each one's header."""
    names = file_names(args.inputs)
    kinds = {measured.is_raw(name, args) for name in names}
    if len(kinds) > 1:
        raise ModernError("raw data and NMRPipe files are mixed. Give planes of one kind.")
    stack = None
    if len(names) == 1:
        stack = None if True in kinds else Stack.open(names[0])
        if stack is None:
            raise ModernError(
                f"{names[0]}: is one spectrum, with no real dimension that counts planes. Name the "
                f"others too, or use `modern {'process' if True in kinds else 'reconstruct'}`."
            )
    if True in kinds:
        planes, recipe = [], args.recipe
        # The first plane settles the phases and the region for all, the weak ones among them.
        for name, schedule in zip(names, _schedules(args, len(names)), strict=True):
            plane, recipe = measured.read_raw(name, recipe, schedule)
            planes.append(plane)
        return planes, None, [None] * len(planes)

    if not args.schedule:
        raise ModernError("no schedule is named. Give --schedule FILE, or one for each plane.")
    if stack is None:
        sources = [open_pipe(name) for name in names]
    else:
        measured.check_direct(stack.file)
        signs = stack.without(stack.file.header.signs)
        sources = [
            PipeFile(plane.data, with_signs(make_header(plane.axes), signs), name, stack.file.paths)
            for name, plane in stack.planes().items()
        ]
    pairs = zip(sources, _schedules(args, len(sources)), strict=True)
    planes = [_matched(source, str(schedule), args) for source, schedule in pairs]
    return planes, stack, [source.header for source in sources]


def _schedules(args: argparse.Namespace, planes: int) -> list[str | None]:
    if len(args.schedule) not in (0, 1, planes):
        raise ModernError(
            f"--schedule names {len(args.schedule)} files for {planes} planes. Give one for all, "
            "or one for each."
        )
    return args.schedule if len(args.schedule) == planes else (args.schedule or [None]) * planes


def _matched(source: PipeFile, schedule: str, args: argparse.Namespace) -> Measured:
    interferogram.check_time_domain(source)
    measured.check_direct(source)
    rows, entries = source.dataset.data, interferogram.read_list(schedule, args)
    found = match(
        rows, entries, source.name, size=args.size, offset=args.offset, layout=args.layout
    )
    if found.layout == "expanded" or rows.ndim == 2:  # compact 3D data may be declared real
        interferogram.check_complex(source)
    conventions = interferogram.conventions(args, source)
    increments = correct_increments(found.increments, found.schedule.points, conventions)
    return Measured(
        source.name, increments, found.schedule, source.dataset.axes, conventions, source.paths
    )
