"""Say what raw data holds and what `modern process` would do with it. Takes the same settings."""

from __future__ import annotations

import argparse
import json
import textwrap
from collections.abc import Sequence

from modern.cli.settings import add_recipe_arguments, recipe_of
from modern.reports.summary import dimension_rows, facts
from modern.workflows.process import describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "modern info INPUT [options]"
    parser.add_argument("--json", action="store_true", help="print JSON, for programs")
    add_recipe_arguments(parser)


def run(args: argparse.Namespace) -> None:
    about = describe(args.input, recipe_of(args, None, {}), schedule=args.schedule)
    if args.json:
        print(json.dumps(about, indent=2))
        return
    lines = [*_aligned(facts(about)), "", *_aligned(dimension_rows(about))]
    for note in about["notes"]:
        lines += ["", *textwrap.wrap(f"Note: {note}", 100, break_on_hyphens=False)]
    for line in lines:  # titles are the user's text, and may hold terminal codes
        print("".join(c if c.isprintable() else "?" for c in line))


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
