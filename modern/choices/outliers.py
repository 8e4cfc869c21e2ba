"""Increments that a spike, a lost lock or a jump of the gain has spoilt."""

from __future__ import annotations

import numpy as np

from modern.choices.ledger import Ledger
from modern.choices.recipe import Recipe
from modern.choices.survey import Survey
from modern.types import Array

_COLUMNS = 24
_NEIGHBOURS = 10
_MISS = 10.0  # times the squared error of its neighbours, in most of the strong columns
_LOUD = 4.0  # times their power, in most of the empty ones
_MOST = 2**13  # increments that are compared
_NAMED = 12


def settle_skipped(survey: Survey, recipe: Recipe, ledger: Ledger) -> Recipe:
    """Name the bad increments, and leave them out if asked to."""
    ledger.enter("increments left out", "", "data")
    if recipe.skip not in (None, "bad"):
        return recipe
    experiment = survey.experiment
    spoilt = experiment.schedule.points[_spoilt(survey)]
    matches = (experiment.points[:, None] == spoilt).all(-1).any(1)
    numbers = tuple(int(number) + 1 for number in np.flatnonzero(matches))
    if recipe.skip == "bad":
        return recipe.overruled(skip=numbers or "none")
    if numbers:
        listed = ", ".join(map(str, numbers[:_NAMED])) + ", …" * (len(numbers) > _NAMED)
        note = (
            f"Bad increment{'s' * (len(numbers) > 1)} {listed} (in the order of acquisition, from "
            "1): unlike what the others predict, as after a spike, a lost lock or a jump of the "
            "gain. --skip bad leaves them out, and --skip none keeps them."
        )
        ledger.doubt("increments left out", "", "data", note)
    return recipe


def _spoilt(survey: Survey) -> Array:
    """Their places in the schedule. Of large data that is fully sampled, those of the survey."""
    schedule = survey.experiment.schedule
    strong = survey.peaks[:_COLUMNS]
    inner = np.arange(len(survey.shifts))[len(survey.shifts) // 10 : -len(survey.shifts) // 10]
    quiet = np.sort(inner[np.argsort(survey.sharp_power[inner], kind="stable")[: len(inner) // 3]])
    columns = np.concatenate([strong, quiet[:: 1 + len(quiet) // 64]])
    if schedule.density < 1 and len(schedule) <= _MOST:
        chosen, values = np.arange(len(schedule)), survey.every_increment(columns)
    else:
        chosen, values = survey.chosen[:_MOST], survey.sharp[:_MOST, :, columns]
    if len(chosen) <= _NEIGHBOURS or not len(quiet):
        return chosen[:0]
    points, powers = schedule.points[chosen], np.square(np.abs(values)).sum(1).T
    near = _neighbours(points / (points.max(0) + 1))
    floor = 1e-4 * powers[: len(strong)].mean() if len(strong) else 0.0  # of data without noise
    loudness = np.median(powers[len(strong) :], 0) + floor + 1e-30
    bad = loudness > _LOUD * np.median(loudness[near], 1)
    # The first increment alone has all the artefacts in phase, and no one to predict it.
    judged = points.any(1)
    if len(strong) >= 3:
        misses = survey.find(values[..., : len(strong)], points, 6).misses + 30 * floor + 1e-30
        bad |= np.median(misses / np.median(misses[:, near], 2), 0) > _MISS
    return chosen[bad & judged]


def _neighbours(times: Array) -> Array:
    """For each increment, the others whose signal has decayed most nearly as much."""
    order = np.argsort(times.sum(1), kind="stable")
    ranks = np.argsort(order)
    window = np.clip(ranks - _NEIGHBOURS // 2, 0, len(order) - _NEIGHBOURS - 1)[:, None]
    window = window + np.arange(_NEIGHBOURS)
    return order[window + (window >= ranks[:, None])]
