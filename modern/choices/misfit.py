"""Tells a schedule that belongs to other data: with it, strong signals form no lines.

The list is compared with shuffled copies of itself. A method would fit such data all the same, and
may even expect a small error.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from modern.choices.pursuit import find_lines
from modern.errors import Remark
from modern.types import Array, Columns, Schedule

_MAX_COLUMNS = 36
_MAX_VALUES = 2**22  # of an interferogram that are read for the check
_SHUFFLES = 3

# Thresholds, empirical: the random experiments and the measured sets guided them.
_SPARSE = 0.8  # density: a schedule is checked against the data if it is sparser...
_FEWEST = 16  # increments: ...and has at least so many
_STRONG = 10.0  # times the median column's power: a column takes part if it has more
_FEWEST_STRONG = 2  # columns: so many must take part
_ONE_LINE = 0.7  # of a column's power: a line that explains more needs no comparison
_CLEARER = 1.4  # times the best of the shuffled lists: a column with a clearer line fits the list
_FITTING = 0.15  # of the strong columns: the list is right if so many fit it...
_HEARD = 16  # columns: ...or, where weaker ones have made up this number...
_FEWEST_FITTING = 4  # columns: ...if so many of those do


def misfit(
    values: Array, median: float, points: Array, density: float, oversampling: Sequence[int] = ()
) -> list[Remark]:
    """Return a remark if the schedule cannot be that of the data.

    Args:
        values: (increments, components, columns), of the strongest columns first.
        median: the mean square of a typical column's values.
        points: the increments' grid points.
        density: of the schedule.
        oversampling: of each dimension, as in `Encoding`.
    """
    is_strong = np.square(np.abs(values), dtype=float).mean((0, 1)) > _STRONG * median
    strong = min(int(is_strong.sum()), _MAX_COLUMNS)
    if density > _SPARSE or len(points) < _FEWEST or strong < _FEWEST_STRONG:
        return []
    # A few strong columns may all be ridges, so weaker ones may speak for the list too.
    values = values[..., np.argsort(~is_strong, kind="stable")[: max(strong, _HEARD)]]

    def explained(order: Array) -> Array:
        return find_lines(values, order, 1, oversampling or [1] * points.shape[1]).explained

    found = explained(points)
    if (found[:strong] > _ONE_LINE).mean() > 0.5:
        return []
    rng = np.random.default_rng(0)
    chance = np.max([explained(rng.permutation(points)) for _ in range(_SHUFFLES)], 0)
    # A line on the carrier is the same in any order, and tells nothing.
    telling = chance < _ONE_LINE
    fits = telling & ((found > _CLEARER * chance) | (found > _ONE_LINE))
    count = telling[:strong].sum()
    if count < _FEWEST_STRONG or fits[:strong].sum() >= _FITTING * count:
        return []
    if fits[strong:].sum() >= _FEWEST_FITTING:
        return []
    text = (
        "The strong signals form no lines with this schedule, so it probably belongs to other "
        "data, or has been sorted since. Name the list as it was acquired, with --schedule."
    )
    return [Remark("schedule-misfit", text)]


def interferogram_misfit(samples: Columns, schedule: Schedule) -> list[Remark]:
    """Check an interferogram's schedule on its strongest columns. A large one is thinned."""
    count, size = len(samples), int(np.prod(samples.shape[1:]))
    values = np.asarray(samples[:: 1 + count * size // _MAX_VALUES])
    values = values / (np.abs(values).max() or 1)
    power = np.square(values).mean((1, 2))
    maxima = np.flatnonzero((power >= np.roll(power, 1)) & (power > np.roll(power, -1)))
    strongest = values[maxima[np.argsort(-power[maxima])][:_MAX_COLUMNS]].transpose(1, 2, 0)
    return misfit(strongest, float(np.median(power)), schedule.points, schedule.density)
