"""The model of a titration: each peak's change of shift, and the Kd."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from modern.analysis.titration.binding import Shared, bound_fraction, fit_binding
from modern.analysis.titration.following import SURE
from modern.errors import ModernError, note, warn
from modern.io.nuclei import nucleus
from modern.io.tables import with_error
from modern.quantities.models.base import Columns, Model
from modern.reports.curves import Curves
from modern.types import NAMES, Array, Axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WEIGHTS = {"15N": 0.14, "13C": 0.3}  # of a change of shift, against 1H
_LABEL = "shift change (ppm)"

# Thresholds, by judgement.
_NOT_ONE_SITE = 0.05  # of the whole change: errors of pipetting leave the planes nearer the curve


@dataclass(frozen=True, eq=False)
class Shifts:
    """Where the peaks of a titration lie, in ppm and without the drift that all of them share.

    Attributes:
        ppm: (planes, peaks, dimensions), with the direct dimension last.
        errors: one standard deviation of each. It is infinite where a position is only predicted.
        changes, change_errors: (peaks, dimensions): from the first plane to the last.
        drift: (planes, dimensions): add it to `ppm` for the place in that plane's spectrum.
        fates: the table's column `track`.
    """

    ppm: Array
    errors: Array
    changes: Array
    change_errors: Array
    drift: Array
    fates: list[str]


class Titration(Model):
    """Peaks that move. They are followed, so their columns come from their tracks."""

    name, title, takes = "titration", "Titration", ("protein",)

    def courses(self, planes: int) -> Array:
        """Return how the peaks may advance from plane to plane: binding curves, or one guess."""
        if self.protein is not None and len(set(self.x)) < 3:
            raise ModernError("--delays: a Kd needs 3 different concentrations. Add some.")
        if self.values is None or not np.ptp(self.x):
            return np.linspace([0], [1], planes, axis=1)
        usual = np.median(self.x[self.x > 0])
        if self.protein is None:
            return (self.x / (self.x + usual))[None]
        return bound_fraction(self.x, self.protein, usual * np.geomspace(1e-3, 1e3, 121)[:, None])

    def from_shifts(
        self, shifts: Shifts, axes: Sequence[Axis], overlay: Callable[[], Figure] | None
    ) -> tuple[Columns, Curves]:
        """Return the table's columns and the report's curves. `overlay` draws the tracks."""
        weights = np.array([_WEIGHTS.get(nucleus(axis.label), 1.0) for axis in axes])
        sure, seen = np.isin(shifts.fates, SURE), np.isfinite(shifts.errors[..., 0])
        # A peak that vanishes or appears is measured for as long as it shows.
        seen &= ~np.isin(shifts.fates, ("doubtful", "overlapped"))
        start = np.where(sure[:, None], shifts.ppm[-1] - shifts.changes, np.nan)
        start = np.where(seen[0, :, None], shifts.ppm[0], start)
        changes = np.where(seen[..., None], shifts.ppm - start, np.nan)
        changes[-1] = np.where(sure[:, None], shifts.changes, np.nan)
        errors = np.where(seen[..., None], shifts.errors, np.nan)
        errors[-1] = shifts.change_errors
        lengths, length_errors = _lengths(changes * weights, errors * weights)

        columns: Columns = {"track": shifts.fates}
        columns |= {"shift_change": lengths[-1], "shift_change_error": length_errors[-1]}
        headline, line = [_fates_text(shifts.fates)], None
        note("tracks", headline[0])
        if self.protein is not None:
            used = np.where((seen & sure)[..., None], shifts.errors, np.inf)
            fit = fit_binding(self.x, self.protein, shifts.ppm * weights, used * weights)
            columns |= {"kd": fit.constants, "kd_error": fit.constant_errors}
            columns |= {"shift_change_bound": fit.limits, "chi2": fit.misfits}
            columns |= _shared_columns(fit.shared, len(sure))
            headline.insert(0, _announced(fit.shared))
            line = self._curves(fit.constants, fit.limits)
        elif self.values is not None:
            note("no-protein", "for a Kd, add the protein's concentration: --protein C.")
        last = shifts.ppm[-1] + shifts.drift[-1]
        columns |= {f"{n}_last": v for n, v in zip(NAMES, last.T[::-1], strict=False)}
        for k in range(1, len(changes)):
            columns[f"shift_change_{k + 1}"] = lengths[k]
            each = zip(NAMES, changes[k].T[::-1], strict=False)
            columns |= {f"{name}_change_{k + 1}": values for name, values in each}

        x = np.arange(1.0, len(changes) + 1) if self.values is None else self.x
        shown = ("shift_change", "kd", "kd_shared", "kd_shared_above", "kd_shared_below")
        return columns, Curves(
            "plane" if self.values is None else "ligand",
            _LABEL,
            x,
            lengths,
            length_errors,
            _LABEL,
            lengths[-1],
            length_errors[-1],
            line,
            headline,
            [("The tracks", overlay)] if overlay else [],
            [key for key in shown if key in columns],
        )

    def _curves(self, constants: Array, limits: Array) -> tuple[Array, Array]:
        """Return finer concentrations, and each peak's fitted change of shift there."""
        assert self.protein is not None
        fine, order = np.linspace(self.x.min(), self.x.max(), 50), np.argsort(self.x)
        protein = np.broadcast_to(self.protein, self.x.shape)
        between = np.interp(fine, self.x[order], protein[order])
        bound = bound_fraction(fine[:, None], between[:, None], constants)
        return fine, limits * np.abs(bound - bound_fraction(self.x[0], protein[0], constants))


def _lengths(changes: Array, errors: Array) -> tuple[Array, Array]:
    """Return the lengths of changes (…, dimensions), and their errors."""
    squares = np.square(changes) + 1e-30
    lengths = np.sqrt(squares.sum(-1))
    return lengths, np.sqrt((squares * np.square(errors)).sum(-1)) / lengths


def _fates_text(fates: Sequence[str]) -> str:
    counts = Counter(fates)
    followed = sum(counts.pop(fate, 0) for fate in SURE)
    others = ", ".join(f"{fate}: {count}" for fate, count in counts.most_common())
    return f"{followed} of {len(fates)} peaks are followed{f' ({others})' * bool(others)}."


def _shared_columns(shared: Shared, count: int) -> Columns:
    """Return the shared Kd in every row, and any bounds that stand in for it."""
    bounds = {"kd_shared_above": shared.above, "kd_shared_below": shared.below}
    values = {"kd_shared": shared.constant, "kd_shared_error": shared.error}
    values |= {key: value for key, value in bounds.items() if not math.isnan(value)}
    return {key: np.full(count, value) for key, value in values.items()}


def _announced(shared: Shared) -> str:
    """Note the shared Kd or its bounds, and return that as the report's headline."""
    each = ("above", shared.above), ("below", shared.below)
    bounds = " and ".join(f"{word} {value:.2g}" for word, value in each if not math.isnan(value))
    source = f"in the unit of the concentrations, from {shared.peaks} peaks that move"
    if shared.widening > 1:
        text = (
            f"the planes depart from a curve for one site by up to {shared.departure:.0%} of the "
            f"way, so the Kd's error is {shared.widening:.1f} times what the peaks' scatter gives."
        )
        if shared.departure > _NOT_ONE_SITE:
            warn("not-one-site", f"{text} Check the concentrations and their order.")
        else:
            note("not-one-site", text)
    if not math.isnan(shared.constant):
        text = f"the peaks that move share a Kd of {shared.constant:.4g} +/- {shared.error:.2g}."
        note("common-kd", text)
        return f"Kd = {with_error(shared.constant, shared.error)}, {source}."
    if bounds:
        note("kd-bound", f"the peaks that move show only that Kd is {bounds}.")
        return f"Kd is {bounds}, {source}. The curve settles no more than that."
    note("no-kd", "there is no Kd: no peak moves along a binding curve that settles one.")
    return "There is no Kd: no peak moves along a binding curve that settles one."
