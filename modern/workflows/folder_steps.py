"""The steps of `process_folder` for one experiment. Each takes and returns plain data."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from modern.choices.automatic import make_plan
from modern.choices.reading import Source
from modern.choices.recipe import Recipe, parse_recipe
from modern.choices.standards import STANDARDS
from modern.disk.atomic import atomic_path
from modern.errors import Forecast, ModernError, listening
from modern.folders.pool import Answer, Task
from modern.folders.sharing import Shared, look_of
from modern.folders.state import SETTINGS, make_folder
from modern.io.sources import Input, open_input
from modern.pipeline.frame import workflow
from modern.pipeline.record import recipe_path
from modern.pipeline.spectra import load_spectrum
from modern.reports import summary
from modern.reports.contours import spectrum_png, usual_spans
from modern.types import NAMES
from modern.workflows.process import describe, process

_DOUBTS = ("stopped-run", "cut-fid", "unsure-")  # the notes that ask for a look at the spectrum


def run_step(task: Task, threads: int) -> Answer:
    """Do one step. Whatever goes wrong is its answer, as `error`, so that the others go on."""
    try:
        with listening(alone=True), warnings.catch_warnings():
            warnings.simplefilter("ignore", Forecast)
            return workflow(_STEPS[task["step"]])(task, threads)
    except ModernError as error:
        return {"error": str(error)}
    except MemoryError:
        return {"error": "out of memory. Keep a narrower region, or give fewer --threads."}
    except Exception as error:
        return {"error": f"MoDern has a fault here ({error!r:.200}). Please report it."}


def _recipe(task: Task, dimensions: int | None = None) -> Recipe:
    """Join the run's settings with the experiment's own, and with what it shares with others.

    Those of the run are for all kinds of experiment, so any that this one has no use for go.
    """
    recipe, dimensions = parse_recipe(task["settings"]), dimensions or task.get("dimensions")
    recipe = replace(recipe, lists=tuple((flag, key, tuple(v)) for flag, key, v in task["lists"]))
    if dimensions:
        kept = {name: recipe[name] for name in recipe.dimensions if name in NAMES[:dimensions]}
        recipe = replace(recipe, dimensions=kept, lists=recipe.lists * (dimensions > 1))
    if dimensions and dimensions > 1:
        reference = None if recipe.reference in STANDARDS else recipe.reference
        recipe = recipe.overruled(integrate=None, reference=reference)
    own = parse_recipe(task["own"], str(Path(task["folder"], SETTINGS)))
    for name, settings in own.dimensions.items():
        recipe = recipe.overruled(name, **_given(settings))
    plain = {k: v for k, v in _given(own).items() if k not in ("method", "options", "dimensions")}
    recipe = recipe.overruled(**plain).with_method(own.method, own.options)
    notes, standards = dict[tuple[str, str], str](), dict[str, str]()
    for name, entry in task.get("scales", {}).items():
        shared = Shared(*entry)
        recipe, notes["shifts", name] = recipe.overruled(name, carrier=shared.carrier), shared.note
        if name != "x" or len(task["scales"]) == dimensions:  # or the others could not follow x
            recipe = recipe.overruled(name, frequency=shared.zero)
        standards |= {name: shared.standard} if shared.standard else {}
    if (span := task.get("region")) and recipe["x"].ppm is None:
        recipe = recipe.overruled("x", ppm="all" if span == "all" else tuple(span))
        notes["region", "x"] = ""
    return replace(recipe, shared=notes, standards=standards)


def _given(settings: object) -> dict[str, Any]:
    return {key: value for key, value in vars(settings).items() if value not in (None, (), {})}


def _look(task: Task, threads: int) -> Answer:
    """Read an experiment's parameters. A 1D spectrum is also searched for its standard."""
    with open_input(task["input"]) as opened:
        source = Source(opened.experiment, None)
        written = source.as_written(_recipe(task))
        dimensions = 1 if written.is_1d else len(written.names)
        recipe = _recipe(task, dimensions).fitted(written.names, written.source)
        experiment = source.open(recipe)
        settled = (
            make_plan(opened.experiment, recipe)[1].acquired if written.recorded_alone else None
        )
        return look_of(written, settled or experiment, recipe) | {
            "digest": opened.digest(written.files).split()[0],
            "details": dict(written.details),
            "dimensions": dimensions,
            "weight": written.rows.size
            * written.direct.size
            * (1 + 9 * (written.schedule.density < 1)),
        }


def _region(task: Task, threads: int) -> Answer:
    """Find the part of x that 3D or 4D data would be cropped to by itself."""
    return {"ppm": describe(task["input"], _recipe(task))["recipe"]["x"]["ppm"]}


def _make(task: Task, threads: int) -> Answer:
    """Write the spectrum, its recipe, its peaks and any integrals."""
    start, folder, recipe = time.perf_counter(), Path(task["folder"]), _recipe(task)
    make_folder(folder)
    files = {"spectrum": _spectrum_name(task), "peaks": "peaks.csv"}
    named = {"save_peaks": folder / files["peaks"], "force": task["force"]}
    result = process(
        task["input"],
        recipe,
        spectrum=folder / files["spectrum"],
        threads=threads,
        scheduler=task["scheduler"],
        **named,
    )
    if result.origin.is_integrable:
        files["integrals"] = "integrals.csv"
        result.save(integrals=folder / files["integrals"], force=task["force"])
    files["recipe"] = recipe_path(folder / files["spectrum"]).relative_to(folder).as_posix()
    about, spans = result.description, {}
    if task["dimensions"] < 3 and result.data.size:
        spans = usual_spans(result.spectrum, result.noise, about["experiment"]["name"])
    doubts = [note for code in _DOUBTS for note in result.notes if note.code.startswith(code)]
    facts = [row for row in summary.facts(about) if row[0] not in ("Title", "Experiment")]
    if result.quality:
        facts.append(("Estimated error", f"{result.quality:.1%} of the signal"))
    return {
        "files": files,
        "title": about["details"].get("title", ""),
        "experiment": about["experiment"]["name"],
        "facts": facts,
        "unsure": summary.unsure(about),
        "doubts": [*result.warnings, *doubts],
        "notes": [note for note in result.notes if note not in doubts],
        "quality": result.quality,
        "noise": result.noise,
        "spans": spans,
        "seconds": round(time.perf_counter() - start, 2),
    }


def _spectrum_name(task: Task) -> str:
    """Name the spectrum for the chosen format, or for NMRPipe's if that cannot hold it."""
    count, kind = task["dimensions"] + task["is_series"], task["format"]
    if kind == "topspin":
        return "pdata/1"
    if kind == ("jcamp" if count == 1 else "ucsf"):
        return "spectrum.jdx" if count == 1 else "spectrum.ucsf"
    return f"spectrum.ft{count}"


def _draw(task: Task, threads: int) -> Answer:
    """Draw the spectrum, within the limits of its kind."""
    folder, made = Path(task["folder"]), task["made"]
    spectrum = load_spectrum(Input(folder / made["spectrum"]), Recipe())
    facts = task["title"], made["noise"], None, made["experiment"], task["spans"]
    with atomic_path(folder / "spectrum.png") as scratch:
        scratch.write_bytes(spectrum_png(spectrum, *facts))
    return {"files": {"plot": "spectrum.png"}}


_STEPS: Mapping[str, Any] = {"look": _look, "region": _region, "make": _make, "draw": _draw}
