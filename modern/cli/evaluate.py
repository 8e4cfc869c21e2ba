"""Score a result against the fully sampled reference, at the reference's peaks. Each may be an
NMRPipe interferogram, which gets a standard window and transform, or a finished spectrum.
"""

from __future__ import annotations

import argparse
import dataclasses
import json
from contextlib import ExitStack

import numpy as np

from modern.analysis.peaks import THRESHOLD
from modern.analysis.scores import compare
from modern.cli import interferogram
from modern.cli.common import check_outputs, positive_number, write_text
from modern.errors import ModernError
from modern.io.pipe import PipeFile, open_pipe
from modern.processing.convention import correct_rows
from modern.processing.transform import spectrum, spectrum_axes
from modern.reports.figure import comparison_figure, figure_format, save_figure
from modern.sampling.match import filled_rows
from modern.types import Dataset

JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("reference", metavar="REFERENCE", help="the fully sampled data")
    parser.add_argument("result", metavar="RESULT", help="a file, a series, or - for stdin")
    parser.add_argument("--json", metavar="FILE", help="write the scores as JSON (- for stdout)")
    parser.add_argument("--figure", metavar="FILE", help="draw the comparison: .png, .pdf or .svg")
    parser.add_argument(
        "--threshold",
        type=positive_number,
        default=THRESHOLD,
        metavar="N",
        help=f"signal is what exceeds N times the noise (default: {THRESHOLD:g})",
    )
    interferogram.add_convention_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.figure is not None:
        figure_format(args.figure)
    if args.reference == args.result == "-":
        raise ModernError("only one of the two can be piped in. Name a file for the other.")
    sources = open_pipe(args.reference), open_pipe(args.result)
    check_outputs([args.json, args.figure], [*sources[0].paths, *sources[1].paths])
    reference, result = (_spectrum(source, args) for source in sources)
    _check_alike(reference, result, sources)
    comparison = compare(reference.data, result.data, args.threshold)
    with ExitStack() as together:
        if args.figure is not None:
            spectra = {"reference": reference.data, "result": result.data}
            save_figure(
                comparison_figure(spectra, reference.axes, comparison), args.figure, together
            )
        if args.json is not None:
            record = {"version": JSON_VERSION, **dataclasses.asdict(comparison.scores)}
            write_text(args.json, json.dumps(record, indent=2) + "\n", together)
    if args.json != "-":
        print(comparison.scores)


def _spectrum(source: PipeFile, args: argparse.Namespace) -> Dataset:
    data, axes = source.dataset.data.real, source.dataset.axes
    interferogram.check_direct_transformed(source)
    filled_rows(data, source.name)
    if len(axes) > 1 and all(axis.domain == "frequency" for axis in axes):
        real = tuple(slice(None, None, 1 + axis.is_complex) for axis in axes[:-1])
        return Dataset(data[real], axes)
    interferogram.check_time_domain(source)
    interferogram.check_complex(source)
    conventions = interferogram.conventions(args, source)
    delays = [convention.delay for convention in conventions]
    return Dataset(spectrum(correct_rows(data, conventions), delays), spectrum_axes(axes))


def _check_alike(reference: Dataset, result: Dataset, sources: tuple[PipeFile, PipeFile]) -> None:
    first, second = (source.name for source in sources)
    if reference.data.shape != result.data.shape:
        wanted, found = (" x ".join(map(str, one.data.shape)) for one in (reference, result))
        raise ModernError(
            f"{second}: gives a spectrum of {found} points, but {first} one of {wanted}. "
            "Reconstruct with the reference's --size, and process both alike."
        )
    for ours, theirs in zip(reference.axes, result.axes, strict=True):
        if np.abs(ours.ppm() - theirs.ppm()).max() > abs(ours.width / ours.frequency / ours.size):
            raise ModernError(
                f"{second}: its {theirs.label} axis runs from {theirs.ppm()[0]:.3f} to "
                f"{theirs.ppm()[-1]:.3f} ppm, but that of {first} from {ours.ppm()[0]:.3f} to "
                f"{ours.ppm()[-1]:.3f}. Extract and reference both alike."
            )
