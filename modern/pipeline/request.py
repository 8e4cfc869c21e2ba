"""What a caller asks of one run besides its settings: the files to write, and the resources."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import Any

from modern.choices.flags import with_flags
from modern.choices.recipe import Recipe, RecipeLike
from modern.engine.run import Keeping
from modern.errors import ModernError, note
from modern.io.spectra import spectrum_format
from modern.pipeline.frame import thread_count
from modern.registry import make_method
from modern.types import Name, Progress, record

# The search for phases holds several copies of its part of the data.
_LEAST_MEMORY = {"process": 700_000_000}


@record
class Request:
    """The keywords of a run that are not settings. They are named as the command's flags."""

    command: str
    spectrum: Name | None = None
    format: str | None = None  # of the spectrum, if its name does not tell
    completed: Name | None = None
    save_uncertainty: Name | None = None
    save_peaks: Name | None = None
    plot: Name | None = None
    report: Name | None = None
    force: bool = False
    uncertainty: bool = False  # whether the result is to have error bars
    threads: int | None = None
    scheduler: Any = None  # the address of a Dask cluster, or a connection to one
    progress: Progress | None = None
    save_integrals: Name | None = None

    @property
    def main(self) -> str:
        """The command's main result: the `completed` grid, or the `spectrum`."""
        return "completed" if self.command in ("reconstruct", "series") else "spectrum"

    @property
    def keeping(self) -> Keeping | None:
        """Where slabs may go on the disk, which is only beside an output."""
        output = self.completed or self.spectrum
        return Keeping.beside(output) if output else None

    @property
    def scratch(self) -> Path | None:
        return keeping.folder.parent if (keeping := self.keeping) else None


def read_request(command: str, given: RecipeLike, /, **keywords: Any) -> tuple[Recipe, Request]:
    """Sort a function's keywords into the recipe and the request, and check them before any work.

    `output` is the main result, unless its name or `format` is one that only a spectrum can have.
    """
    writes = command in ("process", "reconstruct", "series")
    if writes and (output := keywords.pop("output", None)) is not None:
        chosen = None if keywords.get("spectrum") else keywords.get("format")
        is_pipe = spectrum_format(output, chosen, "pipe") == "pipe"
        main = Request(command).main if is_pipe else "spectrum"
        if keywords.get(main) is not None:
            raise ModernError(f"-o and --{main} name the same result. Give one of them.")
        keywords[main] = output
    names = [field.name for field in fields(Request)[1:]] if writes else ["threads", "force"]
    asked = {name: keywords.pop(name) for name in names if name in keywords}
    recipe, least = with_flags(given, keywords.items()), _LEAST_MEMORY.get(command, 300_000_000)
    if recipe.memory is not None and recipe.memory < least:
        raise ModernError(f"--memory is too little: give {least // 10**6}MB or more.")
    if recipe.root and command not in ("process", "info"):
        note("root-unused", f"{recipe.root}: only `modern process` takes a root.")
        recipe = recipe.overruled(root=None)
    if recipe.method:  # a misspelt name should not wait for the data
        make_method(recipe.method, **recipe.options)
    asked["threads"] = thread_count(asked.get("threads"))
    return recipe, Request(command, **asked)
