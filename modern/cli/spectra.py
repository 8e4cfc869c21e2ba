"""The commands that make spectra."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from modern.cli.batch import for_each_input
from modern.cli.console import UnsureError, aligned, progress, say, show, write_json
from modern.cli.flags import METHOD, RAW, SAMPLED, USUAL, given, recipe_of, takes
from modern.errors import ModernError
from modern.pipeline.record import recipe_path
from modern.pipeline.request import Request, read_request
from modern.pipeline.result import Result
from modern.reports import summary
from modern.workflows import reconstruct as workflows

_FILES = ["spectrum", "completed", "format", "save-uncertainty", "save-peaks", "plot", "report"]
_FILES += ["save-integrals"]
_SETTINGS = [*SAMPLED, *RAW, *METHOD, "decouple", "separate", *USUAL, "strict"]
_LISTING = ["threshold", "false-rate"]
_ALL = ["output", *_FILES, *_LISTING, "integrate", "memory", "slab", "scheduler", *_SETTINGS]
_SPECTRA = (".ft2", ".ft3", ".ft4")
_RAW_INPUT = "a spectrometer's folder or file, a zip of one, or an NMRPipe, .npy, .mat or .h5 file"
_INTERFEROGRAM = "a file, ft/test%%03d.ft1, raw data, or - (the default) for a pipe"
_PLANES = "an interferogram or a raw folder for each plane, plane%%03d.ft1, or pseudo-3D data"
_FOLDERS = "; or a folder of many, with -o FOLDER/"
_BATCH = "; for several, put {stem}, {name}, {folder} or {path} in the other files' names"


@takes(
    "schedule", "root", *_ALL, "json", inputs={"nargs": "+", "help": _RAW_INPUT + _FOLDERS + _BATCH}
)
def process(args: Namespace) -> int:
    """Turn raw data into a phased spectrum, reconstructing it if it is NUS. Ordinary data needs
    only -o SPECTRUM. The recipe that was used is saved beside the spectrum. With -o FOLDER/, every
    experiment below the input is processed, and each sample gets a page."""
    from modern.cli.folders import is_for_folders, process_folders
    from modern.workflows.process import process

    if is_for_folders(args):
        return process_folders(args)
    if args.json:
        raise ModernError(
            "--json is for a folder of results. For one experiment, use `modern info`."
        )
    return for_each_input(args, lambda item: _run(item, process, item.input))


@takes("schedule", *_ALL, inputs={"nargs": "*", "help": _INTERFEROGRAM + _BATCH})
def reconstruct(args: Namespace) -> int:
    """Fill in the missing increments of an NMRPipe interferogram, whose direct dimension is
    transformed and phased. -o is time-domain data, ready for your own windows and transforms:
    say with --p0, --p1, --mode and --mirror what those will do."""
    args.inputs = args.inputs or ["-"]
    if args.inputs == ["-"] and args.output is args.completed is None:
        args.output = "-"
    return for_each_input(args, lambda item: _run(item, workflows.reconstruct, item.input))


@takes(("schedule", {"nargs": "+"}), *_ALL, inputs={"nargs": "+", "help": _PLANES})
def series(args: Namespace) -> None:
    """Reconstruct a series of NUS spectra (relaxation, titration, HSQC0) together, so that heights
    can be compared between its planes. -o is time-domain data; --spectrum is what `modern quantify`
    takes. Each is one pseudo-3D file, or numbered files such as plane%03d.ft2."""
    args.prefix = ""
    _run(args, workflows.series, args.inputs)


def _run(args: Namespace, function: Callable[..., Result], inputs: Any) -> None:
    start, files = time.perf_counter(), given(args, "output", *_FILES)
    _, request = read_request(args.command, None, **files)
    if request.spectrum is request.completed is None:
        raise ModernError("no output is named. Give -o FILE.")
    named = given(args, "schedule", "scheduler", "force", "threads")
    with progress(f"{args.prefix}{args.command}", args.quiet) as report:
        result = function(inputs, recipe=recipe_of(args), progress=report, **files, **named)
    for note in result.notes:
        say(f"modern: note: {args.prefix}{note}")
    if not args.quiet:
        _summarise(request, result, time.perf_counter() - start)
    _insist(args, result.description)


def _insist(args: Namespace, about: dict[str, Any]) -> None:
    if args.strict and (unsure := summary.unsure(about)):
        raise UnsureError(f"{about['source']}: unsure of {', '.join(unsure)}. Give those flags.")


def _summarise(request: Request, result: Result, seconds: float) -> None:
    about, (resumed, slabs) = result.description, result.resumed
    say(
        f"modern: {summary.one_line(about)}, {seconds:.1f} s"
        f"{f', {resumed} of {slabs} slabs resumed' * bool(resumed)}"
        f"{summary.expected_error(about, result.quality)}"
    )
    if result.ran:
        say(f"  completed by {summary.method(result.ran)}")
    if result.faintest is not None:
        say(f"  {summary.missing(result.faintest)}")
    for line in summary.choice_lines(about):
        say(line)
    if request.command == "process" and request.spectrum:
        size = " x ".join(str(dimension["spectrum_points"]) for dimension in about["dimensions"])
        say(f"{request.spectrum}: {size} points; recipe in {recipe_path(request.spectrum)}")
    elif about["grid"] and not request.spectrum and str(request.completed).endswith(_SPECTRA):
        say(f"{request.completed}: holds time-domain data. --spectrum writes a spectrum.")
    if request.save_peaks:
        say(f"{request.save_peaks}: {len(result.peaks())} peaks. {result.error_note}")


@takes("schedule", "root", "json", *_SETTINGS, input={"nargs": "?", "help": _RAW_INPUT})
def info(args: Namespace) -> None:
    """Say what raw data holds and what `modern process` would do with it. Takes the same
    settings."""
    import textwrap

    from modern.workflows.process import describe

    if args.input is None and args.json in (None, "-"):
        raise ModernError("no input is named. Give an experiment's folder.")
    if args.input is None:  # info --json INPUT
        args.input, args.json = args.json, "-"
    about = describe(args.input, recipe_of(args), schedule=args.schedule)
    if not write_json(args, about, [args.input, args.recipe, args.schedule]):
        lines = [*aligned(summary.facts(about)), "", *aligned(summary.dimension_rows(about))]
        lines += ["", *aligned(summary.choice_rows(about))]
        for note in about["notes"]:
            lines += ["", *textwrap.wrap(f"Note: {note}", 100, break_on_hyphens=False)]
        show(*lines)
    _insist(args, about)
