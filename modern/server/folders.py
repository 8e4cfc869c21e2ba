"""The job that runs `modern process` on a sample or a night, and keeps its index."""

from __future__ import annotations

import shlex
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from modern.choices.flags import with_flags
from modern.choices.recipe import Recipe, read_recipe
from modern.choices.standards import STANDARDS
from modern.errors import ModernError
from modern.folders.index import Entry
from modern.server.flags import flag_words
from modern.server.planes import VIEW
from modern.server.results import Results
from modern.types import NAMES, Progress
from modern.workflows.cite import cite
from modern.workflows.process_folder import process_folder

Flags = list[tuple[str, str]]


def add_folder(
    results: Results,
    sources: Sequence[str],
    recipe: Recipe,
    flags: Flags,
    scratch: Path,
    progress: Progress,
) -> None:
    """Write the command's output folder as a zip, and keep the pictures for the page."""
    # A job's limits hold for one process.
    index = process_folder(sources, scratch / "results", recipe, threads=1, progress=progress)
    shutil.make_archive(str(results.folder / "results"), "zip", scratch, "results")
    (results.folder / VIEW).mkdir()
    pictures, samples = 0, []
    for sample in index.to_dict()["samples"]:
        made = [Entry(**entry) for entry in sample["experiments"]]
        for entry, shown in zip(made, sample["experiments"], strict=True):
            shown["flags"] = _flags_alone(entry, index.output, flags)
            if plot := entry.files.get("plot"):
                shown["picture"] = pictures = pictures + 1
                shutil.copy(index.output / plot, results.folder / VIEW / f"{pictures}.png")
        recipes = [index.output / entry.files["recipe"] for entry in made if entry.files]
        samples.append(sample | {"methods": str(cite(recipes))})
    results.values["samples"] = samples


def _flags_alone(entry: Entry, output: Path, flags: Flags) -> str:
    """Return the flags that give one experiment, by itself, the scales and the region it had."""
    if not entry.files:
        return shlex.join(flag_words(flags))
    made, kept = read_recipe(output / entry.files["recipe"]), Flags()
    names = NAMES[: len(made.dimensions)]
    for flag, text in flags:
        with suppress(ModernError):  # it was for other kinds of experiment
            own = with_flags(None, [(flag, text)]).fitted(names, entry.name)
            if len(names) == 1 or not (own.integrate or own.reference in STANDARDS):
                kept.append((flag, text))
    for key in ("carrier", "frequency"):
        kept += [(key, f"{name}={value!r}") for name, value in made.each(key).items()]
    if isinstance(span := made["x"].ppm, tuple):
        kept.append(("ppm", f"x={span[0]}:{span[1]}"))
    return shlex.join(flag_words(dict.fromkeys(kept)))
