"""What a job does: each task calls the workflow of the command that it stands for."""

from __future__ import annotations

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from modern.choices.flags import with_flags
from modern.errors import ModernError
from modern.io.sources import open_input
from modern.registry import has_error_bars
from modern.server.flags import check_options, flag_pairs, flag_words
from modern.server.recognition import protected, recognise
from modern.server.results import Results
from modern.types import Progress

if TYPE_CHECKING:
    from modern.pipeline.result import Result


def run_task(
    settings: dict[str, Any], threads: int | None, output: Path, scratch: Path, progress: Progress
) -> dict[str, Any]:
    """Run a job in the folder of its upload, so that messages name files as the user does.

    What was guessed of the `settings` is corrected in place. If the task changes, nothing runs.
    """
    task = settings["task"]
    if name := settings.get("of", settings)["example"]:
        from modern.workflows.demo import example

        example(
            name, 2 + (name == "hnco"), full=name == "full-hsqc", relaxation=name == "relaxation"
        )
    if task == "fit":
        from modern.server.fits import run_fit

        return run_fit(settings, threads, output, scratch)
    if not name:
        os.chdir(output.parents[1] / "input")
        several = recognise(settings)
        if settings["task"] != task:
            return {}
        if several and task == "info":
            return {"experiments": [{"input": path, "about": about} for path, about in several]}
    job = _Job(settings, Results(output, settings["figures"]), scratch, threads, progress)
    getattr(job, task)()
    return job.results.summary()


class _Job:
    """The settings of a job as a workflow takes them. Each task is a method of its name."""

    def __init__(
        self,
        settings: dict[str, Any],
        results: Results,
        scratch: Path,
        threads: int | None,
        progress: Progress,
    ) -> None:
        self.settings, self.results, self.scratch = settings, results, scratch
        self.usual: dict[str, Any] = {"threads": threads, "progress": progress}
        task = settings["task"]
        self.sources = list(map(protected, settings.get("inputs") or [settings["input"]]))
        keys = "schedule", "recipe", "root"
        self.schedule, file, root = (protected(settings.get(key) or "") or None for key in keys)
        file = None if task in ("reconstruct", "view") else file
        method = None if task == "view" else settings["method"]
        self.typed = flag_pairs(task, settings["flags"])
        named = ("schedule", self.schedule), ("recipe", file), ("root", root), ("method", method)
        self.flags = [*((key, value) for key, value in named if value), *self.typed]
        recipe = with_flags(file, [("method", method or None), *self.typed])
        self.recipe = recipe.overruled(root=root, memory=None, slab=None)
        check_options(recipe.options)
        if recipe.root and not root:  # it could name any file of the server
            raise ModernError(f"{file}: names a root. Upload that too, and give it with --root.")

    def info(self) -> None:
        from modern.workflows.process import describe

        about = describe(self.sources[0], self.recipe, schedule=self.schedule)
        self.results.add_description(about)

    def view(self) -> None:
        from modern.workflows.view import view

        with open_input(self.sources[0]) as opened:
            self.results.add_view(view(opened, self.recipe.threshold, self.recipe.false_rate))

    def process(self) -> None:
        from modern.workflows.process import process

        more = {"schedule": self.schedule, "uncertainty": True, **self.usual}
        self._keep("process", process(self.sources[0], self.recipe, **more))

    def reconstruct(self) -> None:
        from modern.workflows.reconstruct import reconstruct

        if not self.schedule:
            raise ModernError("no schedule came with the data. Upload the two files together.")
        more = {"uncertainty": has_error_bars(self.recipe.method), **self.usual}
        found = reconstruct(self.sources[0], self.schedule, recipe=self.recipe, **more)
        self._keep("reconstruct", found)

    def series(self) -> None:
        from modern.workflows.reconstruct import series
        from modern.workflows.view import view_series

        with open_input(self.sources[0]) as first:
            is_finished = first.kind == "spectrum"
        if is_finished:
            self.results.add_view(view_series(self.sources, self.recipe))
        else:
            more = {"uncertainty": has_error_bars(self.recipe.method), **self.usual}
            self._keep("series", series(self.sources, self.schedule, self.recipe, **more))
        if (planes := self.results.values["series"])["planes"] == len(self.sources):
            planes["names"] = self.settings["inputs"]

    def folder(self) -> None:
        from modern.server.folders import add_folder

        if self.schedule:
            raise ModernError("--schedule is for one experiment. Leave it out, or open that one.")
        progress = self.usual["progress"]
        add_folder(self.results, self.sources, self.recipe, self.typed, self.scratch, progress)
        self._show_command("process", [("output", "results/")])

    def backbone(self) -> None:
        from modern.server.systems import add_systems

        more = {"root": self.recipe.root, **self.usual}
        self._show_command(
            "backbone", add_systems(self.results, self.sources, self.scratch, **more)
        )

    def simulate(self) -> None:
        from modern.workflows.simulate import simulate

        drawn = {key: self.settings[key] for key in ("density", "kind", "seed")}
        more = {"schedule": self.schedule, **drawn, **self.usual}
        reference, found = simulate(self.sources[0], self.recipe, **more)
        os.chdir(self.scratch)
        self.results.add_result(found)
        self.results.add_comparison(reference, found, drawn["kind"], drawn["seed"])

    def _keep(self, command: str, found: Result) -> None:
        os.chdir(self.scratch)
        self._show_command(command, self.results.add_result(found))

    def _show_command(self, command: str, outputs: list[tuple[str, str]]) -> None:
        words = flag_words([*self.flags, *outputs])
        self.results.values["command"] = shlex.join(["modern", command, *self.sources, *words])
