"""Several inputs for one command, whose outputs are told apart by fields in their names."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from modern.cli.console import UnsureError, say
from modern.cli.flags import recipe_of
from modern.disk.atomic import check_paths
from modern.errors import ModernError

_FIELD = re.compile(r"\{(path|folder|name|stem)\}")
_OUTPUTS = ["output", "spectrum", "completed", "plot", "report"]
_OUTPUTS += ["save_uncertainty", "save_peaks", "save_integrals"]


def for_each_input(args: argparse.Namespace, command: Callable[[argparse.Namespace], None]) -> int:
    """Run a command on each input, and return the exit status. One failure stops no others."""
    args.recipe, args.settings = recipe_of(args), []  # read once for all
    items = [_for_input(args, name) for name in args.inputs]
    if len(items) == 1:
        command(items[0])
        return 0
    _check_names(items)
    failed: list[str] = []
    unsure: list[str] = []

    def guarded(item: argparse.Namespace) -> None:
        try:
            outputs = [name for name in _outputs(item) if os.path.isfile(name)]
            check_paths(outputs, [name for one in items for name in (one.input, one.schedule)])
            command(item)
        except ModernError as error:
            (unsure if isinstance(error, UnsureError) else failed).append(item.input)
            say(f"modern: error: {'' if str(error).startswith(item.input) else item.prefix}{error}")

    if args.scheduler is None:
        for item in items:
            guarded(item)
    else:
        from modern.engine.cluster import Cluster

        with Cluster(args.scheduler) as cluster:
            for item in items:
                item.scheduler = cluster
            cluster.overlap(partial(guarded, item) for item in items)
    if failed:
        say(f"modern: {len(failed)} of {len(items)} inputs failed, and have no output.")
    return 1 if failed else UnsureError.STATUS * bool(unsure)


def _outputs(item: argparse.Namespace) -> list[str]:
    return [name for flag in _OUTPUTS if (name := getattr(item, flag))]


def _for_input(args: argparse.Namespace, name: str) -> argparse.Namespace:
    """Fill in the fields in the flags. The name of something that exists is left as it is."""
    path = Path(name)
    fields = {"path": path, "folder": path.parent, "name": path.name, "stem": path.stem}
    filled = {
        flag: _FIELD.sub(lambda found: str(fields[found[1]]), text)
        for flag in (*_OUTPUTS, "schedule")
        if (text := getattr(args, flag)) is not None and not os.path.lexists(text)
    }
    prefix = f"{name}: " if len(args.inputs) > 1 else ""
    return argparse.Namespace(**vars(args) | filled | {"input": name, "prefix": prefix})


def _check_names(items: list[argparse.Namespace]) -> None:
    if any("-" in (item.input, item.output, item.completed) for item in items):
        raise ModernError("a batch cannot use standard input or output. Name files in place of -.")
    places = set()
    for name in (name for item in items for name in _outputs(item)):
        place = os.path.normcase(os.path.realpath(name))
        if place in places:
            raise ModernError(
                f"{name}: is named for two outputs. Tell the inputs apart with {{stem}} or "
                '{folder}, as in -o "{folder}/{stem}.full.ft1".'
            )
        places.add(place)
