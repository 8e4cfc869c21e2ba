"""Draw the contours of a spectrum: blue positive, orange negative; 3D and 4D as projections."""

from __future__ import annotations

import argparse
from pathlib import Path

from modern.cli.common import check_outputs, share
from modern.cli.settings import by_dimension
from modern.errors import ModernError
from modern.io.experiment import NAMES
from modern.io.spectra import read_spectrum
from modern.processing.direct import region
from modern.reports.contours import spectrum_figure
from modern.reports.figure import figure_format, save_figure
from modern.types import Dataset


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spectrum", help="NMRPipe, UCSF, or a TopSpin folder pdata/N")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help=".png, .pdf or .svg")
    parser.add_argument(
        "--ppm",
        action="append",
        default=[],
        metavar="DIM=LOW:HIGH",
        help="the region, as x=6:10.5,y=100:135, or x=all (default: where the peaks are)",
    )
    parser.add_argument(
        "--level",
        type=share,
        metavar="SHARE",
        help="the lowest contour against the tallest peak, as 0.02 or 2%% (default: by the noise)",
    )
    parser.add_argument("--title", help="default: the file's name")


def run(args: argparse.Namespace) -> None:
    figure_format(args.output)
    check_outputs([args.output], [args.spectrum])
    regions = by_dimension("ppm", args.ppm)
    spectrum = read_spectrum(args.spectrum)
    names = NAMES[: len(spectrum.axes)][::-1]
    for name in regions.keys() - set(names):
        raise ModernError(f"{args.spectrum}: has no dimension {name}. Correct --ppm.")
    parts, axes = zip(
        *(region(a, regions.get(n) or "all", n) for n, a in zip(names, spectrum.axes, strict=True)),
        strict=True,
    )
    title = Path(args.spectrum).name if args.title is None else args.title
    shown = Dataset(spectrum.data[parts], axes)
    save_figure(spectrum_figure(shown, title, level=args.level, zoom=not regions), args.output)
