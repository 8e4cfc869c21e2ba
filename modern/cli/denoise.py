"""Remove noise from fully sampled NMRPipe data, before any window. FIDs are denoised row by row; an
interferogram, along its indirect dimensions. Weak peaks are lowered or lost, and the noise that is
left is no longer a measure of the error: keep the original for quantitative work.
"""

from __future__ import annotations

import argparse
import math
import time
import warnings

from modern.cli import interferogram
from modern.cli.common import (
    MAX_THREADS,
    check_outputs,
    name_and_value,
    positive_number,
    progress,
    say,
    whole_number,
)
from modern.engine import denoising
from modern.errors import ModernError, ModernWarning
from modern.io.pipe import open_pipe, output_paths, write_pipe

_RINGING = 16  # points after the group delay in which a digital filter is still settling


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a file, a series, or - for standard input")
    parser.add_argument("-o", "--output", required=True, help="a file, a series, or -")
    parser.add_argument(
        "--method",
        default=denoising.DEFAULT,
        metavar="NAME",
        help="chord (the default), cadzow, tsvd, rsvd or rqrd",
    )
    parser.add_argument(
        "--option",
        type=name_and_value,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="such as rank=12, as `modern methods NAME` lists them; may be repeated",
    )
    parser.add_argument(
        "--noise",
        type=positive_number,
        metavar="SIGMA",
        help="standard deviation of one real value of the data (default: estimated)",
    )
    parser.add_argument(
        "--threads", type=whole_number(1, MAX_THREADS), metavar="N", help="default: every core"
    )


def run(args: argparse.Namespace) -> None:
    start = time.perf_counter()
    denoiser = denoising.make_denoiser(args.method, dict(args.option))
    interferogram.check_stdout(args.output)
    source = open_pipe(args.input)
    check_outputs(output_paths(args.output, source.header.shape), source.paths)
    delay = source.header.group_delay if source.dataset.axes[-1].domain == "time" else 0
    try:
        with progress("denoising") as report:
            result = denoising.denoise(
                source.dataset,
                denoiser,
                noise=args.noise,
                skip=math.ceil(delay) + _RINGING if delay else 0,
                threads=args.threads,
                progress=report,
            )
    except ModernError as error:
        raise ModernError(f"{source.name}: {error}") from None
    if result.removed > 1.3 * result.noise and result.noise > 0:
        warnings.warn(
            f"{source.name}: {result.removed / result.noise:.1f} times the noise was removed, so "
            "signal went with it. Raise the rank, or lower the threshold.",
            ModernWarning,
            stacklevel=2,
        )
    write_pipe(args.output, result.dataset, source.header)
    say(
        f"modern: {args.method} removed {result.removed:.3g} r.m.s. from a noise of "
        f"{result.noise:.3g}, {time.perf_counter() - start:.1f} s"
    )
