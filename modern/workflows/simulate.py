"""What NUS would have given: a fully sampled experiment, processed whole and with gaps."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from modern import registry
from modern.choices.automatic import make_plan
from modern.choices.plan import Pipeline
from modern.choices.recipe import Recipe, parse_recipe
from modern.errors import ModernError
from modern.io.experiment import Experiment, Hints
from modern.io.sources import Reader, open_source
from modern.reports.summary import summarise
from modern.sampling import design
from modern.sampling.files import read_schedule
from modern.workflows.process import Processed


def simulate(
    path: str,
    table: Mapping[str, Any],
    listed: str | None,
    threads: int | None,
    progress: Callable[[float], None],
    *,
    density: float,
    kind: str,
    seed: int,
) -> tuple[Processed, Processed]:
    """The reference and the reconstruction. The second takes the first's phases and windows."""
    given = parse_recipe(table)
    registry.make_method(given.method or registry.DEFAULT, **given.options)
    with open_source(path) as source:

        def whole(hints: Hints) -> Experiment:
            experiment = source(hints)
            measured = experiment.schedule
            if measured.density < 1:
                raise ModernError(
                    f"{experiment.source}: is already NUS data ({measured.density:.0%} of its "
                    "grid). The simulator needs a fully sampled experiment."
                )
            # The reference must be measured throughout, not predicted as TopSpin may have done.
            stored = {
                name: {key: value for key, value in values.items() if key != "grid"}
                for name, values in experiment.stored.items()
            }
            return replace(experiment, stored=stored)

        reference = _processed(whole, given, threads, lambda done: progress(0.1 * done))
        grid = reference.schedule.grid
        if reference.schedule.density < 1:
            raise ModernError("the reference must be measured throughout. Leave out --grid.")
        if listed:
            schedule = read_schedule(listed, grid, given.offset)
        else:
            schedule = design.make_schedule(grid, design.count_for(grid, density), kind, seed)

        def thinned(hints: Hints) -> Experiment:
            experiment = whole(hints)
            kept = schedule.mask()[tuple(experiment.points.T)]
            return replace(experiment, points=experiment.points[kept], rows=experiment.rows[kept])

        recipe = parse_recipe(reference.recipe)
        found = _processed(thinned, recipe, threads, lambda done: progress(0.1 + 0.9 * done))
    found.description["notes"] = reference.notes  # the choices were made there
    return reference, found


def _processed(
    read: Reader, recipe: Recipe, threads: int | None, progress: Callable[[float], None]
) -> Processed:
    pipeline = Pipeline(make_plan(read, recipe))
    spectrum, quality, errors = pipeline.run(threads, True, progress)
    about, schedule = summarise(pipeline), pipeline.plan.schedule
    return Processed(spectrum, about, schedule, quality, errors, pipeline.wiggles(), ())
