"""Write a simulated Bruker NUS folder, to try `modern process` on."""

from __future__ import annotations

import argparse

from modern.cli.common import say, whole_number
from modern.synthetic.folders import write_example


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", help="a new folder")
    parser.add_argument(
        "--dimensions", type=int, choices=(2, 3), default=2, help="2: an HSQC (default); 3: an HNCO"
    )
    parser.add_argument("--seed", type=whole_number(0), default=0, help="chooses the peaks")


def run(args: argparse.Namespace) -> None:
    peaks = write_example(args.folder, args.dimensions, args.seed)
    say(f"{args.folder}: simulated {args.dimensions}D NUS data with {len(peaks)} peaks")
