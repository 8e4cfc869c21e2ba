"""Shows what NUS would have given: processes a fully sampled experiment whole and with gaps."""

from __future__ import annotations

from dataclasses import replace

from modern.choices.recipe import Recipe
from modern.errors import ModernError
from modern.io.sources import open_input
from modern.pipeline.completion import complete
from modern.pipeline.frame import workflow
from modern.pipeline.raw import each_planned, measure
from modern.pipeline.request import read_request
from modern.pipeline.result import Result
from modern.sampling import design
from modern.sampling.files import read_points
from modern.types import Name, Progress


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
    """Return the reference and the reconstruction, which takes its phases and windows."""
    recipe, request = read_request("process", recipe, threads=threads)
    with open_input(path) as source:
        ((experiment, origin),) = each_planned([source], recipe, None)
        if experiment.is_1d:
            raise ModernError(f"{origin.source}: is 1D. The simulator needs 2D to 4D data.")
        if origin.plan.schedule.density < 1:
            raise ModernError(
                f"{origin.source}: is already NUS data, or has a --grid beyond it. The simulator "
                "needs a fully sampled experiment."
            )
        plan, grid = origin.plan, origin.plan.schedule.grid
        if schedule:
            drawn = read_points(schedule).from_zero(grid, recipe.offset).schedule(grid)
        else:
            drawn = design.make_schedule(grid, design.count_for(grid, density), kind, seed)
        reference = complete(measure(experiment, [plan])[0], origin, request)
        ((experiment, origin),) = each_planned([source], plan.recipe, [drawn])
        (data,) = measure(experiment, [origin.plan])
    # The choices were made on the reference.
    origin = replace(origin, plan=replace(origin.plan, choices=plan.choices))
    return reference, complete(data, origin, replace(request, uncertainty=True, progress=progress))
