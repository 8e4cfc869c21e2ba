"""`process` and `describe`: from a spectrometer's files to a spectrum."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from modern.choices.recipe import RecipeLike
from modern.io.sources import open_input
from modern.pipeline.completion import complete
from modern.pipeline.frame import stage, workflow
from modern.pipeline.raw import each_planned, measure, planned
from modern.pipeline.request import read_request
from modern.pipeline.result import Result
from modern.pipeline.saving import check_files
from modern.types import Name, Progress, Schedule


@workflow
def process(
    path: Name,
    recipe: RecipeLike = None,
    *,
    schedule: Name | Schedule | None = None,
    uncertainty: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    **keywords: Any,
) -> Result:
    """Turn raw data into a phased spectrum, reconstructing it if it is NUS.

    Args:
        path: a spectrometer's folder or file, a zip of one, or an NMRPipe or array file.
        recipe: a TOML file, or a mapping laid out like one, such as `{"x": {"ppm": [6, 10]}}`.
            Whatever it leaves out is found automatically.
        schedule: a list of increments or a mask, where the data does not bring its own. A
            `Schedule` keeps only those of its increments, to see what NUS would give.
        uncertainty: ask the method for the error bar of each point, which takes longer.
        threads: every core by default. The result does not depend on it.
        progress: is called with the fraction of the work that is done, and may raise to cancel it.
        keywords: the command's other flags, with `_` for `-`. Settings overrule the recipe, as in
            `method="ist"`, `options={"iterations": 400}`, `ppm=(6, 10)`, `p0={"x": 35}` and
            `memory="4GB"`. Files are written as the work goes on: `output`, `spectrum`, `format`,
            `completed`, `save_uncertainty`, `save_peaks`, `save_integrals`, `plot`, `report` and
            `force`. `scheduler` names a Dask cluster. `root` names the sample's HSQC or HNCO, whose
            peaks then guide the search in 3D and 4D data.

    Returns:
        A `Result`, whose `data` is the spectrum.

    Raises:
        ModernError: for bad input, with the cause and the cure.
    """
    given, request = read_request(
        "process", recipe, uncertainty=uncertainty, threads=threads, **keywords
    )
    check_files(request, None, [path, None if isinstance(schedule, Schedule) else schedule])
    with open_input(path, request.scratch) as source:
        if given.root:
            from modern.pipeline.rooting import read_rooted

            first, (data, origin) = 0.7, read_rooted(source, given, schedule, request.scratch)
        else:
            ((experiment, origin),) = each_planned([source], given, [schedule])
            check_files(request, origin)
            first = 0.1 if origin.plan.schedule.density < 1 else 0.5
            (data,) = measure(experiment, [origin.plan], request.scratch, stage(progress, 0, first))
    return complete(data, origin, replace(request, progress=stage(progress, first, 1)))


@workflow
def describe(
    path: Name, recipe: RecipeLike = None, *, schedule: Name | None = None, **settings: Any
) -> dict[str, Any]:
    """Say what `process` finds in the data, and what it would do with it.

    Args:
        path: as for `process`.
        recipe: as for `process`.
        schedule: as for `process`.
        settings: any setting of a recipe, as for `process`.

    Returns:
        What `modern info --json` prints: the dimensions, the recipe, every choice, and the notes.
    """
    given, _ = read_request("info", recipe, **settings)
    with open_input(path) as source:
        if given.root:
            from modern.pipeline.rooting import read_rooted

            return read_rooted(source, given, schedule)[1].plan.describe()
        return planned(source, given, schedule)[1].describe()
