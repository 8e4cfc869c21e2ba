"""The grid, the region, and each dimension's window and size."""

from __future__ import annotations

import math

import numpy as np

from modern.choices.ledger import Ledger
from modern.choices.recipe import Recipe
from modern.choices.survey import Survey, power_of_two
from modern.errors import ModernError
from modern.io.experiment import Experiment, Stored
from modern.types import NAMES, Schedule


def extended_schedule(experiment: Experiment, recipe: Recipe) -> Schedule:
    """On the grid that is to be reconstructed."""
    measured = experiment.schedule
    grid = [recipe[name].grid or size for name, size in zip(NAMES[1:], measured.grid, strict=False)]
    for name, size, reach in zip(NAMES[1:], grid, measured.points.max(0) + 1, strict=False):
        if size < reach:
            raise ModernError(
                f"{experiment.source}: was sampled up to increment {reach} of {name}, beyond a "
                f"grid of {size}. Give at least --grid {name}={reach}."
            )
    return Schedule(measured.points, tuple(grid))


def settle_sizes(survey: Survey, recipe: Recipe, grid: tuple[int, ...], ledger: Ledger) -> Recipe:
    experiment = survey.experiment
    large = len(experiment.indirect) > 1
    if large and recipe["x"].ppm is None and (span := _occupied(survey)):
        recipe = recipe.settled("x", ppm=span)
    if isinstance(recipe["x"].ppm, tuple):
        ledger.enter("region", "x", "data")
    factors = [1, *(encoding.oversampling for encoding in experiment.encodings)]
    axes = (experiment.direct, *experiment.indirect)
    for name, axis, factor in zip(experiment.names, axes, factors, strict=True):
        recipe = recipe.settled(name, ppm="all")
        if axis.domain == "frequency":
            if recipe[name].window or recipe[name].size:
                raise ModernError(
                    f"{experiment.source}: {name} is already transformed. Leave out its --window "
                    "and --size."
                )
            continue
        points = -(-(axis.size, *grid)[NAMES.index(name)] // factor)
        fill = 1 if (large and name == "x") or len(axes) > 3 else 2
        window = "sine" if recipe[name].magnitude else "cos2"
        stored = experiment.stored.get(name, Stored()).window
        if stored == "none" or any(encoding.mode == "qf" for encoding in experiment.encodings):
            window = stored or "sine2"  # a magnitude's heights depend on it
        recipe = recipe.settled(name, window=window, size=power_of_two(max(fill * points, 2)))
        if (recipe[name].size or 0) < points:
            raise ModernError(
                f"{experiment.source}: has {points} points in {name}, more than a size of "
                f"{recipe[name].size}. Give at least --size {name}={points}."
            )
    return recipe


def _occupied(survey: Survey) -> tuple[float, float] | None:
    """The shifts between which the direct dimension has signal, with a margin of noise."""
    if not len(survey.lines) or not survey.transform.timed:
        return None
    # Weak peaks show as bumps in the power; the tails of water and the baseline do not.
    power, shifts = survey.sharp_power, survey.shifts
    around = np.lib.stride_tricks.sliding_window_view(np.pad(power, 20, "edge"), 41)
    chance = 5 / math.sqrt(survey.sharp[..., 0].size)
    bumps = (power > (1.05 + chance) * np.median(around, 1)) & ~survey.water(shifts)
    edge = len(shifts) // 25
    bumps[:edge] = bumps[len(bumps) - edge :] = False
    found = shifts[[*survey.columns[survey.lines.column], *np.flatnonzero(bumps)]]
    margin = 0.04 * (shifts[0] - shifts[-1])
    low, high = found.min() - margin, found.max() + margin
    if min(high, shifts[0]) - max(low, shifts[-1]) > 0.85 * (shifts[0] - shifts[-1]):
        return None
    return math.floor(low * 10) / 10, math.ceil(high * 10) / 10
