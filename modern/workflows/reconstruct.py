"""`reconstruct` and `series`: from sampled increments to the whole grid, with any method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.choices.flags import with_flags
from modern.choices.recipe import Recipe, RecipeLike
from modern.choices.values import checked, whole
from modern.errors import ModernError
from modern.pipeline.completion import complete
from modern.pipeline.frame import workflow
from modern.pipeline.inputs import Data, Loaded, Points, load
from modern.pipeline.request import read_request
from modern.pipeline.result import Result
from modern.sampling import layout
from modern.types import Progress, Schedule


@workflow
def reconstruct(
    data: Data,
    schedule: Points | None = None,
    *,
    method: str | None = None,
    first_point: float | Sequence[float] | None = None,
    size: int | Sequence[int] | Mapping[str, int] | None = None,
    phased: bool = True,
    uncertainty: bool = False,
    options: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    recipe: RecipeLike = None,
    **keywords: Any,
) -> Result:
    """Fill in the increments that were not measured. The measured ones come back unchanged.

    Args:
        data: an NMRPipe interferogram, raw data, or an array with the transformed direct dimension
            last. *Expanded*: the whole grid, (2·Ny, columns) or (2·Nz, 2·Ny, columns), real and
            imaginary rows interleaved. *Compact*: (sampled·2^d, columns), in the schedule's order.
            With one indirect dimension, either may be complex, with one row for each increment.
            Of a set from `generate`, the example is taken whose number is the setting `variable`.
        schedule: a file; for an array, a `Schedule`, or the 0-based increments, (sampled,) or
            (sampled, d), Y first. Raw data brings its own.
        method: a name from `modern methods`; the best one by default.
        first_point: the time of the first increment in dwells, 0 or 0.5; one, or one for each
            dimension. By default that of the header, or 0.
        size: plain numbers are the `grid` of the result, Y first; one beyond the last sampled point
            extrapolates. `{"y": 256}` is the setting of this name, the points of the spectrum.
        phased: False if the indirect dimensions are not in absorption.
        uncertainty: also give error bars (the default methods, and bayes).
        options: those of the method, such as `{"weights": "my.npz"}`.
        threads: as for `process`.
        progress: as for `process`.
        recipe: as for `process`.
        keywords: settings and files, as for `process`. `output` is the completed data.

    Returns:
        A `Result`, whose `data` is the whole grid in the expanded layout.

    Raises:
        ModernError: for bad input, with the cause and the cure.

    Warns:
        ModernWarning: if the sampling is too thin for the spectrum.
    """
    if size is not None:
        keywords["size" if isinstance(size, Mapping) else "grid"] = size
    keywords |= {"method": method, "options": options, "first_point": first_point}
    keywords |= {"phased": None if phased is True else phased, "uncertainty": uncertainty}
    schedules = [] if schedule is None else [schedule]
    return _complete(
        "reconstruct", [data], schedules, recipe, threads=threads, progress=progress, **keywords
    )


@workflow
def series(
    planes: Data | Sequence[Data],
    schedule: Points | Sequence[Points] | None = None,
    recipe: RecipeLike = None,
    *,
    separate: bool = False,
    uncertainty: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    **keywords: Any,
) -> Result:
    """Reconstruct the planes of a series together, so that their heights can be compared.

    Args:
        planes: each as for `reconstruct`; or numbered files, or one with a pseudo-dimension.
        schedule: one for all planes, or a list of files or `Schedule`s with one for each.
        recipe: as for `process`.
        separate: reconstruct each plane alone, for planes with few peaks in common.
        uncertainty: also give error bars.
        threads: as for `process`.
        progress: as for `process`.
        keywords: settings and files, as for `process`. `output` is the completed data.

    Returns:
        A `Result`, whose arrays have the planes first.
    """
    inputs: Any = [planes] if isinstance(planes, str | Path) else planes
    listed = schedule if isinstance(schedule, list | tuple) else [None]
    one_each = all(isinstance(each, str | Path | Schedule) for each in listed)
    schedules: Any = schedule if one_each else [] if schedule is None else [schedule]
    keywords |= {"separate": separate or None, "uncertainty": uncertainty}
    return _complete(
        "series", inputs, schedules, recipe, threads=threads, progress=progress, **keywords
    )


def _complete(
    command: str,
    inputs: Sequence[Data],
    schedules: Sequence[Points],
    given: RecipeLike,
    /,
    **keywords: Any,
) -> Result:
    recipe, request = read_request(command, given, **keywords)
    data, origin = _load_example(inputs[0], recipe, schedules) or load(
        inputs, recipe, schedules, request.scratch
    )
    if command == "series" and not (data.series or origin.writer.series):
        raise ModernError(
            f"{origin.source}: is one spectrum, with no dimension that counts planes. Name the "
            "others too, or use `modern reconstruct`."
        )
    result = complete(data, origin, request)
    if np.iscomplexobj(np.asanyarray(inputs[0])):
        return replace(result, data=result.data[..., 0::2, :] + 1j * result.data[..., 1::2, :])
    return result


def _load_example(path: Data, recipe: Recipe, schedules: Sequence[Points]) -> Loaded | None:
    """Load one example of a training set, with its own schedule unless another is given."""
    if not isinstance(path, str | Path) or Path(path).suffix.lower() not in (".h5", ".hdf5"):
        return None
    from modern.synthetic.store import Stored, is_training_set  # h5py is slow to import

    if not is_training_set(path):
        return None
    stored = Stored(Path(path))
    if recipe.variable is None:
        raise ModernError(
            f"{path}: is a set of {len(stored)} examples. Name one, as in --variable "
            f"{len(stored) - 1}, or try them all with `modern score`."
        )
    example = stored[checked("--variable", recipe.variable, whole(0, len(stored) - 1))]
    if not any(recipe.each("p1").values()):
        recipe = with_flags(recipe, [("first_point", example.delay)])
    rows = layout.to_rows(example.measured)
    data, origin = load([rows], recipe, schedules or [example.schedule])
    return data, replace(origin, files=(*origin.files, path))
