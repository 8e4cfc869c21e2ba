"""`modern process` on a sample's folder, or on a folder of those."""

from __future__ import annotations

import os
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from modern.cli.console import UnsureError, progress, say, write_json
from modern.cli.flags import given, recipe_of
from modern.errors import ModernError
from modern.io.sources import contents

if TYPE_CHECKING:
    from modern.folders.index import Entry

_ONE_EXPERIMENT = ["spectrum", "completed", "schedule", "plot", "report"]
_ONE_EXPERIMENT += ["save-uncertainty", "save-peaks", "save-integrals"]


def is_for_folders(args: Namespace) -> bool:
    """Tell whether the output is a folder for all results, or is left out for several inputs."""
    output = args.output
    if args.spectrum or args.completed or "-" in (output, *args.inputs) or "{" in (output or ""):
        return False
    if output is not None:
        path = Path(output)
        if path.absolute().parent.name == "pdata" or path.suffix.lower() == ".pdata":
            return False
        is_folder = output.endswith(("/", os.sep)) or path.is_dir()
        if not is_folder and (path.suffix or args.format):
            return False
        # TopSpin's spectrum is itself a folder.
        if is_folder and (args.format != "topspin" or (path / "index.json").exists()):
            return True
    return len(args.inputs) > 1 or len(contents(Path(args.inputs[0]), every=True)) > 1


def process_folders(args: Namespace) -> int:
    """Process every experiment below the inputs, and return the exit status."""
    from modern.workflows.process_folder import process_folder

    for flag in given(args, *_ONE_EXPERIMENT):
        raise ModernError(
            f"--{flag.replace('_', '-')} is for one experiment. Leave it out: in a folder of "
            "results, each gets its spectrum, its peaks and its plot."
        )
    if args.output is None and len(args.inputs) > 1:
        raise ModernError("no output is named. Give -o FOLDER/.")
    output = args.output or f"{Path(args.inputs[0]).resolve().name.removesuffix('.zip')}-processed"

    def tell(entry: Entry) -> None:
        if entry.error:
            say(f"modern: error: {entry.input}: {entry.error}")
        elif not entry.skipped:
            why = "; ".join(entry.unsure or entry.doubts)
            say(f"{entry.name}: {entry.kind}{f', unsure: {why}' * bool(why)}", args.quiet)

    named = given(args, "format", "force", "threads", "scheduler")
    with progress("process", args.quiet) as report:
        index = process_folder(
            args.inputs, output, recipe_of(args), progress=report, finished=tell, **named
        )
    write_json(args, index.to_dict(), args.inputs)
    counts = index.counts
    states = ", ".join(f"{counts[key]} {key}" for key in ("ok", "unsure", "failed"))
    earlier = f" ({counts['skipped']} were finished before)" * bool(counts["skipped"])
    say(f"modern: {states}{earlier}. Open {index.output / 'index.html'}", args.quiet)
    return 1 if counts["failed"] else UnsureError.STATUS * bool(args.strict and counts["unsure"])
