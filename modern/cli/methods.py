"""List the installed methods with the spectra that they take and their options, or describe one."""

from __future__ import annotations

import argparse
import dataclasses
import inspect
import io
import sys
import textwrap
from typing import Any

from modern import registry
from modern.engine import denoising
from modern.errors import ModernError

_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="a method to describe in full")


def run(args: argparse.Namespace) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # not every terminal has the mathematics
        sys.stdout.reconfigure(errors="replace")
    names, denoisers = registry.method_names(), denoising.denoiser_classes()
    if args.name in names:
        print(_description(args.name, registry.method_class(args.name), "reconstruct"))
    elif args.name in denoisers:
        print(_description(args.name, denoisers[args.name], "denoise"))
    elif args.name is not None:
        known = ", ".join([*names, *sorted(denoisers)])
        raise ModernError(f"there is no method {args.name!r}: choose from {known}.")
    else:
        width = max(map(len, [*names, *denoisers]))
        print(f"modern reconstruct --method NAME (default: {registry.DEFAULT})")
        for name in names:
            try:
                print(_row(name, registry.method_class(name), width))
            except (ImportError, AttributeError) as error:  # one broken plug-in hides no others
                print(f"  {name:{width}}  cannot be loaded: {error}")
        print(f"\nmodern denoise --method NAME (default: {denoising.DEFAULT})")
        for name in sorted(denoisers):
            print(_row(name, denoisers[name], width))
        print("\nSet options with --option NAME=VALUE. `modern methods NAME` explains them.")


def _spectra(kind: Any) -> str:
    """Dimensions as users count them, with the direct one. Denoisers take any number."""
    return " ".join(f"{d + 1}D" for d in getattr(kind, "dimensions", (0, 1, 2, 3)))


def _options(kind: Any) -> list[tuple[str, str]]:
    """NAME=DEFAULT and the meaning of each option."""
    options = []
    for field in dataclasses.fields(kind):
        fixed = field.default is not None and field.default is not dataclasses.MISSING
        setting = f"{field.name}={field.default}" if fixed else field.name
        meaning = field.metadata.get("help", "")
        options.append((setting, meaning if fixed else f"{meaning} (automatic)".strip()))
    return options


def _row(name: str, kind: Any, width: int) -> str:
    head = f"  {name:{width}}  {_spectra(kind):11}  "
    summary = (inspect.getdoc(kind) or name).split("\n\n")[0]
    settings = ", ".join(setting for setting, _ in _options(kind)) or "none"
    lines = [
        line
        for text in (summary, f"Options: {settings}")
        for line in textwrap.wrap(text, max(_WIDTH - len(head), 40))
    ]
    return head + ("\n" + " " * len(head)).join(lines)


def _description(name: str, kind: Any, command: str) -> str:
    options = _options(kind)
    width = max((len(setting) for setting, _ in options), default=0)
    lines = [f"modern {command} --method {name}", "", inspect.getdoc(kind) or name, ""]
    lines += [f"Data: {_spectra(kind)}", "Options:" if options else "Options: none"]
    lines += [f"  {setting:{width}}  {meaning}".rstrip() for setting, meaning in options]
    return "\n".join(lines)
