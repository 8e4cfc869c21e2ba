"""Chooses the grid, the region of x, and each dimension's apodization and zero filling."""

from __future__ import annotations

import math

from modern.choices.extent import signal_duration, signal_region
from modern.choices.log import ChoiceLog
from modern.choices.recipe import Recipe
from modern.choices.survey import Survey, power_of_two
from modern.errors import ModernError
from modern.io.experiment import Experiment, StoredProcessing
from modern.processing.windows import parse_window
from modern.types import NAMES, Schedule

# Thresholds, empirical: the random experiments and the measured sets guided them.
_LATE_WINDOW = 0.3  # of a FID: a signal that ends sooner is over before a sine bell has risen
_LONG_FID = 0.12  # of a FID: a signal that ends sooner leaves mostly noise under a cosine bell
_RISE = 2.5  # natural logarithm: the window for magnitude data rises by this to its maximum
_NO_ECHO = 720.0  # degrees: with a larger p1 the signal starts late, and keeps the usual window


def extended_schedule(experiment: Experiment, recipe: Recipe) -> Schedule:
    """Return the schedule on the grid to be reconstructed, which --grid may extend."""
    measured = experiment.schedule
    grid = [recipe[name].grid or size for name, size in zip(NAMES[1:], measured.grid, strict=False)]
    for name, size, last in zip(NAMES[1:], grid, measured.points.max(0) + 1, strict=False):
        if size < last:
            raise ModernError(
                f"{experiment.source}: was sampled up to increment {last} of {name}, beyond a "
                f"grid of {size}. Give at least --grid {name}={last}."
            )
    return Schedule(measured.points, tuple(grid))


def settle_sizes(survey: Survey, recipe: Recipe, grid: tuple[int, ...], log: ChoiceLog) -> Recipe:
    """Return the recipe with every window, size and region. 3D and 4D data is cropped in x."""
    experiment = survey.experiment
    above_2d = len(experiment.indirect) > 1
    if above_2d and recipe["x"].ppm is None and (span := signal_region(survey, recipe)):
        recipe = recipe.settled("x", ppm=span)
    if isinstance(recipe["x"].ppm, tuple):
        log.enter("region", "x", "data")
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
        fill = 1 if (above_2d and name == "x") or len(axes) > 3 else 2
        window = "sine" if recipe[name].magnitude else "cos2"
        stored = experiment.stored.get(name, StoredProcessing()).window
        if stored == "none" or any(encoding.mode == "qf" for encoding in experiment.encodings):
            window = stored or "sine2"  # heights in magnitude mode depend on the window
        if experiment.recorded_alone and stored:
            window = stored
        elif name == "x" and recipe["x"].window is None and window != "none":
            window = _shortened(survey, recipe, window, log)
        recipe = recipe.settled(name, window=window, size=power_of_two(max(fill * points, 2)))
        if (recipe[name].size or 0) < points:
            raise ModernError(
                f"{experiment.source}: has {points} points in {name}, more than a size of "
                f"{recipe[name].size}. Give at least --size {name}={points}."
            )
    return recipe


def _shortened(survey: Survey, recipe: Recipe, usual: str, log: ChoiceLog) -> str:
    """Return a Gaussian window for x if the FIDs are far longer than the signal, else the usual."""
    direct, (_, (start, *_)) = survey.experiment.direct, parse_window(usual)
    duration, rises = signal_duration(survey), start < 0.25
    if duration > (_LATE_WINDOW if rises else _LONG_FID) or abs(recipe["x"].p1 or 0) > _NO_ECHO:
        return usual
    seconds = duration * direct.size / direct.width
    if rises:  # as a sine bell would over the signal alone, which takes away the tails
        sharpen = 2 * _RISE / (math.pi * 0.4 * seconds)
        window = f"gauss:{sharpen:.3g}:{sharpen * math.sqrt(math.log(2) / _RISE):.3g}"
    else:  # it has fallen to 1/e at one and a half times the signal's length
        window = f"gauss:0:{2 * math.sqrt(math.log(2)) / (math.pi * 1.5 * seconds):.3g}"
    note = (
        f"The signal ends after {duration:.0%} of the FIDs, so x was given the shorter window "
        f"{window}: --window x={usual} undoes that."
    )
    log.enter("window", "x", "data", note)
    return window
