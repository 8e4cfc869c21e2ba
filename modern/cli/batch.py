"""What `reconstruct` and `process` share: memory, resuming, several inputs, and a cluster."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from modern.cli.common import check_outputs, memory_size, say, whole_number
from modern.disk.atomic import remove_leftovers
from modern.engine.run import Keeping, Run
from modern.engine.slabs import Limits
from modern.errors import ModernError
from modern.workflows.arrays import check_threads

Paths = Iterable[str | Path | None]
Claim = Callable[[Paths, Paths], None]  # `check_outputs`, against the inputs of a whole batch
Steps = Callable[[argparse.Namespace, Claim], AbstractContextManager[Run]]

_FIELD = re.compile(r"\{(path|folder|name|stem)\}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "large data and batches",
        "For several inputs, put {stem}, {name}, {folder} or {path} in the names of the outputs, "
        "and in that of the schedule if each has its own. An interrupted run resumes when it is "
        "repeated.",
    )
    group.add_argument(
        "--memory",
        type=memory_size,
        metavar="SIZE",
        help="for the whole process, such as 800MB (default: 2GB)",
    )
    group.add_argument(
        "--slab",
        type=whole_number(1),
        metavar="N",
        help="work on at most N columns at a time (default: as memory allows)",
    )
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="of a Dask cluster, or its scheduler file"
    )


def limits(args: argparse.Namespace) -> Limits:
    return Limits(args.memory, args.slab, check_threads(args.threads))


def keeping(output: str) -> Keeping:
    """Slabs are kept beside the output. A stream has no such place, and cannot be resumed."""
    if output == "-":
        from tempfile import gettempdir  # slow to import

        return Keeping(Path(gettempdir(), f"modern-{os.urandom(8).hex()}"), resumable=False)
    path = Path(os.path.abspath(output))
    if path.parent.name == "pdata":  # TopSpin's, which may not exist yet
        path = path.parent.with_name(f"pdata.{path.name}")
    return Keeping(path.parent / f"{path.name.replace('%', '_')[:200]}.unfinished")


def resumed_note(run: Run) -> str:
    return f", {run.resumed} of {len(run.slabs)} slabs resumed" if run.resumed else ""


def run(args: argparse.Namespace, outputs: Sequence[str], steps: Steps) -> int:
    """Take every input through `steps`. `outputs` are the flags that name what is written.

    One input that fails does not stop the others. Returns the exit status.
    """
    # Only the `modern` command has fields. The server calls us with names that its users chose,
    # which must not turn into other paths.
    with_fields = [*outputs, "schedule"] if hasattr(args, "command") else []
    items = [_for_input(args, name, with_fields) for name in args.inputs]
    several = len(items) > 1
    read = dict.fromkeys(path for item in items for path in (item.input, item.schedule))
    written: list[str | Path] = []  # by the input that is being opened
    if several:
        _check_names(items, outputs)
    failed = []

    def claim(targets: Paths, sources: Paths) -> None:
        read.update(dict.fromkeys(sources))
        named = [target for target in targets if target is not None]
        check_outputs(named, read)
        written.extend(named)

    @contextmanager
    def guarded(item: argparse.Namespace) -> Iterator[Run | None]:
        started = False
        try:
            written.clear()
            with steps(item, claim) as work:
                if work.on_disk:  # it holds the lock, so no other run is writing these
                    remove_leftovers(written)
                started = True
                yield work
        except ModernError as error:
            if not several:
                raise
            failed.append(item.input)
            say(f"modern: error: {'' if str(error).startswith(item.input) else item.prefix}{error}")
            if not started:
                yield None

    if args.scheduler is None:
        for item in items:
            with guarded(item) as work:
                if work:
                    work.locally()
    else:
        from modern.engine.cluster import Cluster

        with Cluster(args.scheduler) as cluster:
            cluster.execute(map(guarded, items))
    if failed:
        say(f"modern: {len(failed)} of {len(items)} inputs failed, and have no output.")
    return int(bool(failed))


def _for_input(args: argparse.Namespace, name: str, flags: Sequence[str]) -> argparse.Namespace:
    """The flags with their fields filled in. The name of something that exists is left as it is."""
    path = Path(name)
    fields = {"path": path, "folder": path.parent, "name": path.name, "stem": path.stem}
    filled = {
        flag: _FIELD.sub(lambda found: str(fields[found[1]]), text)
        for flag in flags
        if (text := getattr(args, flag)) is not None and not os.path.lexists(text)
    }
    prefix = f"{name}: " if len(args.inputs) > 1 else ""
    return argparse.Namespace(**vars(args) | filled | {"input": name, "prefix": prefix})


def _check_names(items: list[argparse.Namespace], outputs: Sequence[str]) -> None:
    if any("-" in (item.input, item.output) for item in items):
        raise ModernError("a batch cannot use standard input or output. Name files in place of -.")
    names = [name for item in items for flag in outputs if (name := getattr(item, flag))]
    places = set()
    for name in names:
        if os.path.realpath(name) in places:
            raise ModernError(
                f"{name}: is named for two outputs. Tell the inputs apart with {{stem}} or "
                "{folder}, as in -o '{folder}/{stem}.full.ft1'."
            )
        places.add(os.path.realpath(name))
