"""Finds increments that were corrupted by a spike, a lost lock or a jump in the receiver gain."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from modern.choices.log import ChoiceLog
from modern.choices.reading import Source
from modern.choices.recipe import Recipe
from modern.choices.survey import Survey
from modern.errors import Remark
from modern.types import Array

_MAX_COMPARED = 2**13  # increments
_MAX_LISTED = 12  # increments in a note
_SUSPECTS = 3  # increments that are each left out for a trial
_MAX_REFITS = 8  # bad increments that are found one by one

# Thresholds, empirical: the random experiments and the measured sets guided them.
_NEIGHBOURS = 10  # increments: each is compared with this many of similar evolution time
_MISFIT = 2.5  # times their squared prediction error in the strong columns: an outlier exceeds it
_NOISY = 3.0  # times their power in the signal-free columns: or else it exceeds this
_DEVIATIONS = 7.0  # σ: the logarithm of either ratio must also stand out from all increments
_ALWAYS_BAD = 15.0  # times the neighbours: this ratio stands out, however much the others scatter
_FEW = 256  # increments: among more, one that is bad hardly bends the fitted lines
_GAIN = 1.5  # ratio: or else leaving it out must lower the others' prediction error by this
_RARE = 0.1  # of the increments: if more are bad, leaving them out is unsure

FEWEST_TO_COMPARE = _NEIGHBOURS + 1  # increments


def settle_skipped(
    source: Source, survey: Survey, recipe: Recipe, log: ChoiceLog, notes: list[Remark]
) -> tuple[int, ...] | str | None:
    """Return the setting `skip`: an increment that is bad in any plane is left out of all."""
    log.enter("increments left out", "", "data")
    if isinstance(recipe.skip, tuple):
        return recipe.skip
    surveys: Iterable[Survey] = [survey]
    if survey.experiment.series:
        planes = source.open(recipe).each_plane()
        surveys = (Survey(plane, survey.solvent, time=survey.time) for plane in planes)
    found: set[int] = set()
    for plane in surveys:
        bad_points = plane.experiment.schedule.points[_bad_increments(plane)]
        matches = (plane.experiment.points[:, None] == bad_points).all(-1).any(1)
        found.update((np.flatnonzero(matches) + 1).tolist())
    numbers = tuple(sorted(found))
    if not numbers:
        return "none" if recipe.skip else None
    listed = ", ".join(map(str, numbers[:_MAX_LISTED])) + ", …" * (len(numbers) > _MAX_LISTED)
    finding = (
        f"Bad increment{'s' * (len(numbers) > 1)} {listed} (counted from 1, in the order of "
        "acquisition): the data differs from what the other increments predict, as after a spike, "
        "a lost lock or a jump in gain."
    )
    if recipe.skip == "none":
        notes.append(Remark("bad-increments-kept", f"{finding} --skip bad leaves that out."))
        return "none"
    is_rare = len(numbers) <= max(_RARE * len(survey.experiment.schedule), 2)
    cure = "That was left out and reconstructed: --skip none keeps it."
    if not is_rare:
        cure = f"{cure} So many may also mean that the files are misread."
    log.enter("increments left out", "", "data", f"{finding} {cure}", is_rare)
    return numbers


def _bad_increments(survey: Survey) -> Array:
    """Return the outliers' indices in the schedule.

    Of large, fully sampled data, only the increments of the survey are examined.
    """
    schedule, strong, size = survey.experiment.schedule, survey.peaks, survey.axis.size
    inner = np.arange(size // 10, size * 9 // 10)
    empty = np.sort(inner[np.argsort(survey.power[inner], kind="stable")[: len(inner) // 3]])
    empty = empty[:: 1 + len(empty) // 128]

    def take(spectra: Array) -> Array:
        return np.concatenate([survey.sharpened(spectra)[..., strong], spectra[..., empty]], -1)

    if schedule.density < 1 and len(schedule) <= _MAX_COMPARED:
        chosen, values = np.arange(len(schedule)), survey.every_increment(take)
    else:
        chosen, values = survey.chosen[:_MAX_COMPARED], take(survey.spectra[:_MAX_COMPARED])
    if len(chosen) < FEWEST_TO_COMPARE:
        return chosen[:0]
    points, quiet = schedule.points[chosen], values[..., len(strong) :]
    # The lines' far tails return whenever they come into phase again, as at the first increment.
    tails = max(quiet[points.sum(1).argmin()], key=lambda row: float(np.linalg.norm(row)))
    tails = tails / (np.linalg.norm(tails) or 1)
    later = points.sum(1) > points.sum(1).min()
    quiet[later] -= (quiet[later] @ tails.conj())[..., None] * tails
    powers = np.square(np.abs(values), dtype=float).sum(1).T
    # The floors keep rounding errors, and the tails of lines in noise-free data, from counting.
    floor = powers[: len(strong)].mean() if len(strong) else 0.0
    bad = _stands_out(np.median(powers[len(strong) :], 0)[None] + 1e-6 * floor, points, _NOISY)
    if len(strong) and (~bad).sum() >= FEWEST_TO_COMPARE:
        floors = 1e-3 * np.median(powers[: len(strong)], 1)[:, None]
        bad[~bad] = _mispredicted(survey, values[~bad, :, : len(strong)], points[~bad], floors)
    return chosen[bad]


def _mispredicted(survey: Survey, values: Array, points: Array, floors: Array) -> Array:
    """Mark the increments that the lines of the others do not predict.

    Among few increments, a bad one bends the lines towards itself and spoils the prediction of good
    ones. So the worst is taken out, the lines are fitted again, and that is repeated.
    """

    def errors_of(kept: Array) -> Array:
        return survey.find(values[kept], points[kept], 6).prediction_errors + floors

    kept = np.arange(len(points))
    errors = errors_of(kept)
    if len(points) > _FEW:
        return _stands_out(errors, points, _MISFIT)
    while len(kept) > max(FEWEST_TO_COMPARE, len(points) - _MAX_REFITS):
        flagged = _stands_out(errors, points[kept], _MISFIT)
        shares = np.log(errors / errors.mean(1, keepdims=True)).mean(0)
        suspects = np.argsort(-shares - 10 * flagged, kind="stable")[:_SUSPECTS]
        without = [errors_of(np.delete(kept, k)) for k in suspects]
        gains = [np.median(errors.mean(1) / each.mean(1)) for each in without]
        best = int(np.argmax(gains))
        worst, rest = suspects[best], without[best]
        own = np.maximum(errors.sum(1) - rest.sum(1), errors[:, worst])
        is_apart = _stands_out(np.insert(rest, worst, own, 1), points[kept], _MISFIT)[worst]
        if not (is_apart and (flagged[worst] or gains[best] > _GAIN)):
            break
        kept, errors = np.delete(kept, worst), rest
    else:  # there are many, which no longer hide each other
        kept = kept[~_stands_out(errors, points[kept], _MISFIT)]
    return ~np.isin(np.arange(len(points)), kept)


def _stands_out(errors: Array, points: Array, ratio: float) -> Array:
    """Mark the increments whose errors (columns, increments) far exceed their neighbours'."""
    near, earlier = _neighbours(points / (points.max(0) + 1))
    logs = np.log(errors + 1e-30)
    excess = (logs - np.median(logs[:, near], 2)).mean(0)
    sigma = 1.4826 * np.median(np.abs(excess))
    # Broad signals die within the first increments, which are no outliers for that.
    rise = (logs - np.median(logs[:, earlier], 2)).mean(0)
    threshold = min(_DEVIATIONS * sigma, np.log(_ALWAYS_BAD) + 3 / len(errors))
    return (excess > max(np.log(ratio), threshold)) & (rise > np.log(ratio))


def _neighbours(times: Array) -> tuple[Array, Array]:
    """For each increment, return those nearest in total evolution time, and the three before it."""
    order = np.argsort(times.sum(1), kind="stable")
    ranks = np.argsort(order)
    window = np.clip(ranks - _NEIGHBOURS // 2, 0, len(order) - _NEIGHBOURS - 1)[:, None]
    window = window + np.arange(_NEIGHBOURS)
    before = np.maximum(ranks[:, None] - np.arange(1, 4), 0)
    return order[window + (window >= ranks[:, None])], order[before]
