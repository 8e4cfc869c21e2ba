"""What a job does: each task calls the workflow of the command that it stands for."""

from __future__ import annotations

import os
import shlex
from pathlib import Path
from typing import Any

from modern.choices.flags import described, with_flags
from modern.errors import ModernError
from modern.io.sources import contents, open_input
from modern.registry import has_error_bars
from modern.server.flags import check_options, flag_pairs
from modern.server.results import Results
from modern.types import Progress


def run_task(
    settings: dict[str, Any], threads: int | None, output: Path, scratch: Path, progress: Progress
) -> dict[str, Any]:
    """Run a job in the folder of its upload, so that messages name files as the user does."""
    task = settings["task"]
    if name := settings.get("of", settings)["example"]:
        from modern.workflows.demo import example

        example(
            name, 2 + (name == "hnco"), full=name == "full-hsqc", relaxation=name == "relaxation"
        )
    if task == "fit":
        from modern.server.fits import run_fit

        return run_fit(settings, threads, output, scratch)
    results = Results(output, settings["figures"])
    if not name:
        os.chdir(output.parents[1] / "input")
    source, schedule, file = (_path(settings[key]) for key in ("input", "schedule", "recipe"))
    file = None if task in ("reconstruct", "view") else file
    flags = [("method", settings["method"])] * bool(settings["method"] and task != "info")
    flags += flag_pairs(task, settings["flags"])
    recipe = with_flags(file, flags).overruled(memory=None, slab=None)  # the server sets those
    check_options(recipe.options)
    usual: dict[str, Any] = {"threads": threads, "progress": progress}
    assert source is not None

    if task == "view":
        from modern.workflows.view import view

        with open_input(source) as opened:
            results.add_view(view(opened, recipe.threshold, recipe.false_rate))
        return results.summary()
    if task == "info":
        from modern.workflows.process import describe

        if len(several := contents(Path(source))) > 1:
            return {"experiments": [{"input": path, "about": about} for path, about in several]}
        results.add_description(describe(source, recipe, schedule=schedule))
        return results.summary()
    if task == "simulate":
        from modern.workflows.simulate import simulate

        usual |= {key: settings[key] for key in ("density", "kind", "seed")}
        reference, found = simulate(source, recipe, schedule=schedule, **usual)
    elif task == "process":
        from modern.workflows.process import process

        found = process(source, recipe, schedule=schedule, uncertainty=True, **usual)
    else:
        from modern.workflows.reconstruct import reconstruct

        if not schedule:
            raise ModernError("no schedule came with the data. Upload the two files together.")
        usual["uncertainty"] = has_error_bars(recipe.method)
        found = reconstruct(source, schedule, recipe=recipe, **usual)
    os.chdir(scratch)
    flags += results.add_result(found)
    if task == "simulate":
        results.add_comparison(reference, found, settings["kind"], settings["seed"])
    else:
        switches = [flag for flag, (metavar, _) in described().items() if not metavar]
        named = [pair for pair in (("schedule", schedule), ("recipe", file)) if pair[1]]
        words = (
            f"--{flag}" if flag in switches else f"--{flag}={text}"
            for flag, text in (*named, *flags)
        )
        results.values["command"] = shlex.join(["modern", task, source, *words])
    return results.summary()


def _path(name: str | None) -> str | None:
    """Protect a name that starts with a dash from being read as a flag, or as standard input."""
    return f"./{name}" if name and name.startswith("-") else name or None
