"""Chooses the phase and the baseline of 1D experiments, whose integrals need both to be exact."""

from __future__ import annotations

import numpy as np

from modern.choices.envelope import envelope_phase
from modern.choices.flanks import Signals, fit_flanks
from modern.choices.log import ChoiceLog
from modern.choices.phases import settle_phases, wrapped
from modern.choices.plan import water_notch
from modern.choices.recipe import MAX_BASELINE, Recipe
from modern.choices.signs import odds_of_sign
from modern.choices.survey import Survey
from modern.io.experiment import StoredProcessing
from modern.processing.baseline import baseline_shapes
from modern.processing.direct import smoothed
from modern.processing.regions import runs, signals, spread, widened
from modern.processing.transform import phase_ramp
from modern.types import Array

_MAX_ROWS = 16  # of a series, in which signals are looked for

# Thresholds, empirical: simulated samples and single FIDs of the measured sets guided them.
_PRECISE = 5.0  # degrees: a fit with a smaller error is sure...
_AGREED = 0.85  # agreement: ...if its signals agree this well
_KEPT = 2.0  # degrees: a stored phase is kept if it is this near, beyond three errors of the fit...
_FEW_KEPT = 15.0  # degrees: ...or this near, if one or two signals are all that speak against it
_STALE = 25.0  # degrees: a stored phase that is further off says nothing of the sign either
_ONE_SIDED = 0.1  # of the power: an unsure fit replaces a stored phase if one sign gains this
_LATE = 500.0  # degrees: a larger stored p1 means an echo or a late start, which `phases` follows
_BALANCED = 0.15  # of the signals' power: the sign is unsure if the positive part is this near ½
_SURE_SIGN = 2.0  # log odds: from here, the shifts tell which signals should be positive
_EDGE = 0.02  # of SW: each end is no baseline, since the digital filter distorts it
_NOTCHES = 4.0  # half widths of water: nearer to the carrier is no baseline
_BESIDE_WATER = 0.15  # of SW: nearer to the carrier, water's tail is extrapolated
_WIDEST = 0.02  # of SW: a broader signal is found only by standing out from the whole baseline
_HUMP = 4.0  # times the spread of the baseline: what stands out by more is a broad signal
_LONGEST_TAIL = 0.04  # of SW: so far, at most, a broad signal is followed beyond its feet
_FLOOR = 2e-4  # of the highest line: lower ones do not matter to the baseline
_BETTER = 0.85  # of the baseline's misfit: two more terms must leave less
_LEVERAGE = 25.0  # times the mean: the baseline's variance must be lower everywhere


def settle_phase(survey: Survey, recipe: Recipe, log: ChoiceLog) -> Recipe:
    """Return the recipe with the phases of x. A stored one is kept if the flanks confirm it."""
    x, stored = recipe["x"], survey.experiment.stored.get("x", StoredProcessing())
    is_open = None in (x.p0, x.p1) and not (x.magnitude or stored.magnitude)
    is_open &= abs(stored.p1) < _LATE or x.p1 is not None
    found = fit_flanks(survey, stored.p1, x.p1) if is_open else None
    is_sure = found is not None and found.error < _PRECISE and found.fit.agreement > _AGREED
    if found is None or (not is_sure and survey.echo_time()):
        kept = recipe if stored.magnitude else recipe.settled("x", magnitude=False)
        return settle_phases(survey, kept, log)
    if x.p1 is None and not survey.experiment.description.spectrum.name:
        alias = found.with_one_sign()
        found, is_sure = alias or found, is_sure and not alias
    p0, p1, source, note = found.p0, found.p1, "data", ""
    if not is_sure:  # as in a protein, whose signals leave no baseline between them
        envelope = envelope_phase(survey, slope := stored.p1 if x.p1 is None else x.p1)
        if envelope is not None and _apart(found, envelope, slope) > found.error:
            p0, p1 = envelope, slope
    if stored.p0 is not None and x.p1 in (None, stored.p1):
        apart = float(found.fit.evidence.distance(stored.p0 - p0, stored.p1 - p1))
        near = max(_KEPT + 3 * found.error, _FEW_KEPT * (len(found.sums) < 3))
        if apart < (near if is_sure else _STALE):
            p0, p1, source, is_sure = stored.p0, stored.p1, "stored", True
        elif not is_sure and _one_sided(survey, p0, p1) < _ONE_SIDED + _one_sided(
            survey, stored.p0, stored.p1
        ):
            note = f"The stored phase leaves steps: try --p0 x={p0:.0f} --p1 x={p1:.0f}."
            p0, p1, source = stored.p0, stored.p1, "stored"
        else:
            note = (
                f"The stored phase is {apart:.0f}° off at the peaks, so it was replaced: "
                f"--p0 x={stored.p0:.1f} --p1 x={stored.p1:.1f} restores it."
            )
    if not is_sure:
        note = (
            note or "The baseline does not settle the phase: check it, and pass --p0 and --p1 x=…."
        )
    log.enter("phase", "x", source, note, is_sure)
    p0 = wrapped(p0 + 180 * _is_inverted(survey, found, p0, p1, log))
    return recipe.settled("x", p0=round(p0, 2), p1=round(p1, 2), magnitude=False)


def _apart(found: Signals, p0: float, p1: float) -> float:
    return float(found.fit.evidence.distance(p0 - found.p0, p1 - found.p1))


def _one_sided(survey: Survey, p0: float, p1: float) -> float:
    """Return 1 if a correction leaves all signal on one side of the baseline, and 0 if half."""
    spectrum = (survey.strongest * phase_ramp(survey.axis.size, p0, p1)).real
    signal = (spectrum - np.median(spectrum))[~survey.near_water(survey.axis.ppm())]
    return float(abs(signal @ np.abs(signal)) / (signal @ signal or 1))


def _is_inverted(survey: Survey, found: Signals, p0: float, p1: float, log: ChoiceLog) -> bool:
    """Choose the sign: the owner's, or the usual one of a DEPT or APT, or else mostly positive."""
    experiment, heights = survey.experiment, found.heights(p0, p1)
    stored = experiment.stored.get("x", StoredProcessing())
    if (
        stored.p0 is not None
        and found.fit.evidence.distance(stored.p0 - p0, stored.p1 - p1) < _STALE
    ):
        log.enter("sign", "x", "stored")
        return bool(heights @ found.heights(stored.p0, stored.p1) < 0)
    axis, kind = survey.axis, experiment.description.spectrum.signs
    if kind:
        shifts = axis.centre + (0.5 - found.fit.evidence.positions) * axis.width / axis.frequency
        odds = odds_of_sign(kind, shifts, np.inf + shifts, heights, np.ones(len(shifts)))
        if abs(odds) > _SURE_SIGN:
            log.enter("sign", "x", "parameters")
            return odds < 0
    positive = float(np.square(heights[heights > 0]).sum() / (np.square(heights).sum() or 1))
    if abs(positive - 0.5) < _BALANCED or (kind and heights.min() < 0 < heights.max()):
        other = wrapped(p0 + 180 * (positive >= 0.5))
        note = (
            f"There are peaks of both signs, so the sign is a guess: --p0 x={other:.1f} inverts it."
        )
        log.enter_unsure("sign", "x", "data", note)
    else:
        log.enter("sign", "x", "data")
    return positive < 0.5


def real_spectrum(survey: Survey, recipe: Recipe) -> Array:
    """Return the strongest of a survey's 1D spectra, phased as the recipe says."""
    x = recipe["x"]
    spectrum = survey.strongest * phase_ramp(survey.axis.size, x.p0 or 0, x.p1 or 0)
    return np.abs(spectrum) if x.magnitude else spectrum.real


def baseline_of(survey: Survey, recipe: Recipe) -> tuple[int | str, Array]:
    """Return the order of the polynomial that 1D spectra need, and the points empty in them all."""
    size, count = survey.axis.size, len(survey.experiment.schedule)
    ramp = phase_ramp(size, recipe["x"].p0 or 0, recipe["x"].p1 or 0)
    rows = survey.every_increment(lambda spectra: (spectra[:, 0] * ramp).real.copy())
    rows = rows[np.linspace(0, count - 1, min(count, _MAX_ROWS)).round().astype(int)]
    floor, step = _FLOOR * float(np.abs(rows).max()), max(size // 1024, 1)
    lines = np.any([signals(row, round(_WIDEST * size), floor) for row in rows], 0)
    # Means over short stretches show the baseline, where single points show mostly noise.
    means, places = rows.reshape(len(rows), -1, step).mean(2), np.linspace(-1, 1, size // step)
    inner = np.abs(places) < 1 - 2 * _EDGE
    empty = inner & ~widened(lines, size // 1000).reshape(-1, step).any(1)
    notch, misfits = water_notch(survey.experiment, recipe), []
    empty &= np.abs(places) / 2 >= _NOTCHES * notch
    inner &= np.abs(places) / 2 >= _BESIDE_WATER * bool(notch)
    first = 1 + bool(notch)  # terms of order 0: water's tail comes first
    terms = np.roll(baseline_shapes(len(places), MAX_BASELINE, notch), first - 1, 1)
    if empty.sum() >= 8:
        empty &= ~np.any([_humps(row, terms[:, : first + 2], empty, floor) for row in means], 0)
    for order in range(min(MAX_BASELINE + 1, empty.sum() // 4)):
        basis, triangle = np.linalg.qr(terms[empty, : first + order])
        leverage = np.square(terms[inner, : first + order] @ np.linalg.inv(triangle)).sum(1)
        if leverage.max() > _LEVERAGE * (first + order) / empty.sum():
            break
        misfits.append(np.abs(means[:, empty] - means[:, empty] @ basis @ basis.T).mean())
    order = 0
    for higher, misfit in enumerate(misfits):
        order = higher if misfit < _BETTER ** ((higher - order) / 2) * misfits[order] else order
    return order if misfits else "none", empty.repeat(step)


def _humps(means: Array, terms: Array, empty: Array, floor: float) -> Array:
    """Mark the broad signals to their feet. They stand far out of a curve through the rest."""
    kept, level = empty, smoothed(means * empty, 2) / np.maximum(smoothed(1.0 * empty, 2), 0.1)
    for _ in range(8):  # the half that fits best, which no hump can pull towards itself
        residual = level - terms @ np.linalg.lstsq(terms[kept], level[kept])[0]
        kept = empty & (np.abs(residual) <= np.median(np.abs(residual[empty])))
    scatter, humps = max(spread(residual[empty]), floor / _HUMP), np.zeros(len(means), bool)
    for start, stop in runs(~empty | (np.abs(residual) > scatter)):
        if np.abs(residual * empty)[start:stop].max() > _HUMP * scatter:
            tail = min((stop - start) // 2, round(_LONGEST_TAIL * len(means)))
            humps[max(start - tail, 0) : stop + tail] = True
    return humps
