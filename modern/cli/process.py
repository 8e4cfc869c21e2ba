"""Turn raw data into a phased spectrum, reconstructing it if it is NUS. Ordinary data needs only
-o. The recipe that was used is saved beside the spectrum."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from modern.analysis.peak_list import THRESHOLD, peak_format
from modern.choices.recipe import parse_recipe, read_recipe
from modern.cli import batch, common
from modern.cli.settings import add_recipe_arguments, recipe_of
from modern.engine.run import Run
from modern.errors import ModernError
from modern.io import topspin
from modern.io.spectra import FORMATS, spectrum_format
from modern.reports.figure import figure_format
from modern.reports.summary import sampling, summarise
from modern.workflows.process import opened_plan, processed, recipe_path

_LEAST_MEMORY = 700_000_000  # the search for phases holds several copies of its share of the data


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "modern process INPUT [...] -o SPECTRUM [options]"
    outputs = parser.add_argument_group("outputs")
    outputs.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="SPECTRUM",
        help=".ft2, .ft3 or .ft4 (NMRPipe), .ucsf (Sparky, CCPN), or a folder pdata/N (TopSpin)",
    )
    outputs.add_argument("--format", choices=FORMATS, help="if the name does not tell")
    outputs.add_argument("--peaks", metavar="FILE", help=".csv, .list (Sparky) or .tab (NMRPipe)")
    outputs.add_argument(
        "--threshold",
        type=float,
        default=THRESHOLD,
        metavar="N",
        help="list the peaks above N times the noise (default %(default)g)",
    )
    outputs.add_argument("--plot", metavar="FILE", help="contours as .png, .pdf or .svg")
    outputs.add_argument("--report", metavar="FILE", help="one self-contained HTML page")
    outputs.add_argument("-q", "--quiet", action="store_true", help="no progress and no summary")
    add_recipe_arguments(parser)
    parser.add_argument("more", nargs="*", metavar="...", help="further inputs, as a batch")
    common.add_method_arguments(parser)
    batch.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.memory is not None and args.memory < _LEAST_MEMORY:
        raise ModernError(f"--memory is too little: give {_LEAST_MEMORY // 10**6}MB or more.")
    args.inputs = [args.input, *args.more]
    return batch.run(args, ("output", "peaks", "plot", "report"), _processing)


@contextmanager
def _processing(args: argparse.Namespace, claim: batch.Claim) -> Iterator[Run]:
    """Transform one input's direct dimension and yield its run. After that, write the outputs."""
    method = common.method_arguments(args)
    recipe = recipe_of(args, method["method"], method["options"])
    kind = spectrum_format(args.output, args.format)
    saved = recipe_path(args.output, kind)
    check_paths(args, kind, saved, claim)
    with common.progress(f"{args.prefix}processing", args.quiet) as progress:
        with opened_plan(args.input, recipe, args.schedule) as pipeline:
            replayed = args.recipe and saved.exists() and saved.samefile(args.recipe)
            if replayed and read_recipe(saved) != parse_recipe(summarise(pipeline)["recipe"]):
                raise ModernError(
                    f"{args.recipe}: would be replaced by the recipe of this run, which differs. "
                    "Choose another output, or rename the recipe."
                )
            bars, keeping = bool(args.peaks or args.report), batch.keeping(args.output)
            work = pipeline.start(batch.limits(args), bars, progress, keeping)
        with work:
            yield work
            result = processed(pipeline, *pipeline.finish(work), args.schedule)
            others = {
                name: getattr(args, name) for name in ("peaks", "plot", "report", "threshold")
            }
            peaks = result.save(args.output, format=kind, **others)
    for note in result.notes:
        common.say(f"modern: note: {args.prefix}{note}")
    if args.quiet:
        return
    about = result.description
    nuclei = ", ".join(d["label"] or d["name"] for d in about["dimensions"])
    size = " x ".join(str(d["spectrum_points"]) for d in about["dimensions"])
    error = "" if result.quality is None else f", estimated error {result.quality:.1%}"
    common.say(f"{about['source']}: {about['format']} ({nuclei}), {sampling(about)}")
    common.say(f"{args.output}: {size} points{error}{batch.resumed_note(work)}; recipe in {saved}")
    if args.peaks and peaks is not None:
        common.say(f"{args.peaks}: {len(peaks)} peaks. {result.error_note}")


def check_paths(
    args: argparse.Namespace, kind: str, saved: Path, claim: batch.Claim = common.check_outputs
) -> None:
    """Refuse now whatever would fail after the work."""
    others = [args.peaks, args.plot, args.report]
    if "-" in (args.output, *others):
        raise ModernError("process writes files, not standard output. Name a file in place of -.")
    if not 1 <= args.threshold < math.inf:
        raise ModernError(f"--threshold {args.threshold:g}: give a multiple of the noise, from 1.")
    if args.peaks:
        peak_format(args.peaks)
    if args.plot:
        figure_format(args.plot)
    inputs = [args.input, args.schedule, args.weights]
    if kind == "topspin":
        topspin.check_folder(Path(args.output))
        if any(Path(args.output).resolve() in Path(n).resolve().parents for n in others if n):
            raise ModernError(
                f"{args.output}: is for the spectrum alone. Write the rest elsewhere."
            )
    else:
        common.check_outputs([args.output, saved, *others], inputs)
        others.append(args.output)
    common.check_outputs(others, [args.recipe])
    claim(others, inputs)
