"""What NUS would have given: a fully sampled experiment, processed whole and with gaps."""

from __future__ import annotations

from dataclasses import replace

from modern.choices.automatic import make_plan
from modern.choices.recipe import Recipe
from modern.errors import ModernError
from modern.io.experiment import Experiment, Hints
from modern.io.sources import Reader, open_source
from modern.registry import DEFAULT, make_method
from modern.sampling import design
from modern.sampling.files import read_schedule
from modern.types import Name, Progress
from modern.workflows.completion import complete, limits_of
from modern.workflows.frame import stage, workflow
from modern.workflows.raw import measure, origin_of
from modern.workflows.result import Result


@workflow
def simulate(
    path: Name,
    recipe: Recipe,
    *,
    schedule: Name | None = None,
    density: float = 0.25,
    kind: str = "poisson",
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> tuple[Result, Result]:
    """The reference and the reconstruction. The second takes the first's phases and windows."""
    make_method(recipe.method or DEFAULT, **recipe.options)

    def processed(read: Reader, own: Recipe, report: Progress) -> Result:
        experiment, plan = make_plan(read, own)
        data, limits = measure(experiment, plan), limits_of({}, threads)
        return complete(data, origin_of(plan), "spectrum", {}, limits, report, uncertainty=True)

    with open_source(path) as source:

        def whole(hints: Hints) -> Experiment:
            experiment = source(hints)
            if (share := experiment.schedule.density) < 1:
                raise ModernError(
                    f"{experiment.source}: is already NUS data ({share:.0%} of its grid). The "
                    "simulator needs a fully sampled experiment."
                )
            return experiment

        reference = processed(whole, recipe, stage(progress, 0, 0.1))
        grid = reference.schedule.grid
        if reference.schedule.density < 1:
            raise ModernError("the reference must be measured throughout. Leave out --grid.")
        if schedule:
            drawn = read_schedule(schedule, grid, recipe.offset)
        else:
            drawn = design.make_schedule(grid, design.count_for(grid, density), kind, seed)

        def thinned(hints: Hints) -> Experiment:
            experiment = source(hints)
            kept = drawn.mask()[tuple(experiment.points.T)]
            return replace(experiment, points=experiment.points[kept], rows=experiment.rows[kept])

        found = processed(thinned, reference.origin.plan.recipe, stage(progress, 0.1, 1))
    found.description["notes"] = reference.notes  # the choices were made there
    return reference, found
