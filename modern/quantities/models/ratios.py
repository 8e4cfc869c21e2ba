"""The models that divide by a reference plane: an NOE's ratio, CPMG dispersion and CEST."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from modern.analysis.dips import fit_dips, saturated_axis
from modern.analysis.quantities import averaged, ratios
from modern.errors import ModernError, note, warn
from modern.io.nuclei import nucleus
from modern.io.peak_lists import PeakList
from modern.quantities.models.base import Columns, Model, note_blanks
from modern.reports.curves import Curves
from modern.types import Array, Axis

_REFERENCE_OFFSET = -1e5  # Hz that ChemEx is told, of a reference that was saturated nearer

# Thresholds, by judgement.
_FAR_OFF = 1e4  # Hz: a CEST plane that is saturated further away is a reference, as in ChemEx
_WHOLE_CYCLES = 0.05  # CPMG cycles: a count further from a whole number is refused
_HIGHEST_NOE = 1.02  # median ratio: no ¹⁵N NOE is higher
_LOWEST_SURE_NOE = 0.0  # median ratio: below it, an NOE and its inverse are both possible
_DISPERSES = 3.0  # σ: a peak with a higher Rex is counted in the report's headline


class Ratio(Model):
    """I/I₀, as for a heteronuclear NOE. A plane's value of 0 marks a reference."""

    name, title = "ratio", "Intensity ratios"

    def derive(self, values: Array, errors: Array, peaks: PeakList) -> tuple[Columns, Curves]:
        marks = np.arange(len(values)) if self.values is None else self.values
        if self.values is None and len(values) == 2:
            marks = marks if self._reference_first(values, errors, peaks.axes) else marks[::-1]
        if len(set(marks)) != 2 or 0 not in marks:
            raise ModernError(
                "--model ratio takes two planes, the reference first. For others, mark each "
                "reference with 0 and the rest with 1, as in --delays 1,0,1,0."
            )
        means = np.stack([averaged(values[k], errors[k]) for k in (marks == 0, marks != 0)], 1)
        ratio, error = (each[1] for each in ratios(means[0], means[1], np.array([True, False])))
        first = ", ".join(str(k + 1) for k in np.flatnonzero(marks == 0))
        note("reference-plane", f"the ratio's reference is plane {first}.")
        note_blanks(ratio, "ratio: their reference is lost in the noise")
        points = "0 is the reference", "intensity", marks, values, errors
        curves = Curves(*points, "ratio", ratio, error, shown=["ratio"])
        return {"ratio": ratio, "ratio_error": error}, curves

    def _reference_first(self, values: Array, errors: Array, axes: Sequence[Axis]) -> bool:
        """Say whether the first of two planes is the reference. No ¹⁵N NOE lies above 1."""
        stated, is_noe = self.implied.get("reference"), self.implied.get("experiment") == "NOE"
        first, cure = stated != 2, "add --delays 1,0."
        if "15N" not in [nucleus(axis.label) for axis in axes]:
            if is_noe and not stated:
                warn("unknown-reference", f"the reference was taken to come first. If not, {cure}")
            return first
        pair = ratios(values, errors, np.array([first, not first]))[0][int(first)]
        median = float(np.median(pair[np.isfinite(pair)])) if np.isfinite(pair).any() else 0.0
        finding = f"with plane {2 - first} as the reference the median ratio is {median:.2f}"
        if median > _HIGHEST_NOE and is_noe:
            undo = f"--delays {int(not first)},{int(first)}"
            text = f"{finding}, which no 15N NOE is, so the other was used: {undo} undoes that."
            (warn if stated else note)("reference-swapped", text)
            return not first
        if median > _HIGHEST_NOE:
            warn("ratio-above-one", f"{finding}. If that plane is the saturated one, {cure}")
        elif is_noe and not stated and median < _LOWEST_SURE_NOE:
            text = f"{finding}, and the files do not say which is. If it is the other, {cure}"
            warn("unknown-reference", text)
        return first


class Dispersion(Model):
    """R2,eff = −ln(I/I₀)/T at each CPMG field."""

    name, title = "cpmg", "CPMG dispersion"
    units, needs, takes = ("count", "Hz"), ("period",), ("pw90",)

    @property
    def hertz(self) -> Array:
        return self.x / self.period if self.unit == "count" else self.x

    def derive(self, values: Array, errors: Array, peaks: PeakList) -> tuple[Columns, Curves]:
        hertz, active = self.hertz, self.x != 0
        if active.all() or not active.any():
            raise ModernError(
                "--model cpmg needs a reference plane and others. Give it the value 0."
            )
        ratio, ratio_error = ratios(values, errors, ~active)
        ratio = np.where(ratio > ratio_error, ratio, np.nan)
        rates, deviations = -np.log(ratio) / self.period, ratio_error / ratio / self.period
        # The reference divides every plane alike, so its noise is no part of their difference.
        own = errors / np.abs(np.where(np.isnan(ratio), np.nan, values)) / self.period
        ends = [hertz == end for end in (hertz[active].min(), hertz.max())]
        (slow, a), (fast, b) = (averaged(rates[end], own[end]) for end in ends)
        note_blanks(rates[active].sum(0), "R2,eff in some plane: they are lost in its noise")
        if (rates[active] < 0).sum() > np.isfinite(rates[active]).sum() / 2:
            text = "most R2,eff are negative. Check which plane is the reference, and --scale."
            warn("negative-rates", text)
        rex, error = slow - fast, np.hypot(a, b)
        columns = {"rex": rex, "rex_error": error} | _profile("r2eff", active, rates, deviations)
        points = "CPMG field (Hz)", "R2,eff (1/s)", hertz[active], rates[active], deviations[active]
        found = f"an Rex above {_DISPERSES:g} times its error"
        headline = [_counted(rex > _DISPERSES * error, rex / error, peaks.names, found)]
        return columns, Curves(*points, "Rex (1/s)", rex, error, headline=headline, shown=["rex"])

    def for_chemex(self, axes: Sequence[Axis]) -> tuple[str, Array]:
        cycles = self.hertz * self.period
        if np.abs(cycles - np.rint(cycles)).max() > _WHOLE_CYCLES:
            raise ModernError(
                "--chemex: the planes have no whole numbers of cycles. Check --period."
            )
        return "ncyc", np.rint(cycles)

    def for_relax(self, planes: int) -> Array:
        return self.hertz


class Cest(Model):
    """I/I₀ at each offset of the saturation, and where a second state makes it dip."""

    name, title, signed = "cest", "CEST", True
    units, takes = ("Hz", "ppm"), ("period", "b1")

    def offsets(self, axes: Sequence[Axis]) -> Array:
        """Return the Hz from the carrier of y, or of the only dimension."""
        carrier, frequency = axes[-2:][0].centre, axes[-2:][0].frequency
        if {"carrier", "frequency"} <= self.implied.keys():  # of a list that counts from BF
            carrier, frequency = self.implied["carrier"], self.implied["frequency"]
        return ((self.x - carrier) * frequency).round(2) + 0.0 if self.unit == "ppm" else self.x

    def references(self, axes: Sequence[Axis]) -> Array:
        """Mark the reference planes, and say so if no plane is far enough off to be plainly one."""
        away = np.abs(self.offsets(axes))
        marked = away > _FAR_OFF
        if not marked.any() and self.implied.get("reference") == 1:
            marked[0] = True
            text = "the reference is plane 1, whose offset of 0 stands before the sweep."
            note("reference-plane", text)
        elif not marked.any():
            marked = away == away.max()
            planes = ", ".join(str(k + 1) for k in np.flatnonzero(marked))
            text = "no plane is beyond 10 kHz, so the reference is the farthest from the carrier"
            note("reference-plane", f"{text}: plane {planes}.")
        if marked.all():
            raise ModernError(
                "--model cest: every plane would be a reference plane. Give --delays as offsets "
                "from the carrier in Hz, or as shifts such as 118ppm."
            )
        return marked

    def derive(self, values: Array, errors: Array, peaks: PeakList) -> tuple[Columns, Curves]:
        active = ~self.references(peaks.axes)
        ratio, ratio_error = ratios(values, errors, ~active)
        note_blanks(ratio[0], "profile: their reference is lost in the noise")
        offsets = self.offsets(peaks.axes)[active]
        dips = fit_dips(offsets, ratio[active], ratio_error[active])
        frequency = peaks.axes[saturated_axis(offsets, dips.main, peaks)[0]].frequency
        second, error = dips.second / frequency, dips.second_errors / frequency
        columns = {"main_dip": dips.main, "second_dip": second, "second_dip_error": error}
        points = f"offset ({self.unit})", "I/I0", self.x[active], ratio[active], ratio_error[active]
        headline = [_counted(np.isfinite(second), -error, peaks.names, "a second dip")]
        result = "second dip (ppm from the main one)", second, error
        curves = Curves(
            *points, *result, headline=headline, shown=["second_dip"], blank="no second dip"
        )
        return _profile("ratio", active, ratio, ratio_error) | columns, curves

    def for_chemex(self, axes: Sequence[Axis]) -> tuple[str, Array]:
        offsets = self.offsets(axes)
        is_near = self.references(axes) & (np.abs(offsets) <= _FAR_OFF)
        return "offset", np.where(is_near, _REFERENCE_OFFSET, offsets)


def _profile(key: str, planes: Array, values: Array, errors: Array) -> Columns:
    columns: Columns = {}
    for k in np.flatnonzero(planes):
        columns |= {f"{key}_{k + 1}": values[k], f"{key}_{k + 1}_error": errors[k]}
    return columns


def _counted(which: Array, clarity: Array, names: Sequence[str], what: str) -> str:
    """Say how many peaks show something, and name the clearest of them."""
    clearest = [names[k] for k in np.argsort(-np.where(which, clarity, -np.inf))[: which.sum()]]
    some = f": {', '.join(clearest[:8])}{' and others' * (len(clearest) > 8)}" * bool(clearest)
    return f"{which.sum()} of {len(which)} peaks have {what}{some}."
