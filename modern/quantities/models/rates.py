"""The models in which each peak follows one exponential: decays, recoveries and diffusion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from modern.analysis.quantities import attenuations, fit_decays
from modern.analysis.tumbling import correlation_times
from modern.errors import ModernError, note, warn
from modern.io.nuclei import XI_TMS, nucleus
from modern.io.peak_lists import PeakList
from modern.quantities.models.base import BAD_FIT, Columns, Model, note_blanks
from modern.reports.curves import Curves
from modern.types import Array, Axis

_GAMMA = 2.6752218744e8  # of the proton, in rad/(s·T)


class Exponential(Model):
    """A·exp(−R·t), plus a constant with `plateau`. t follows from the planes' values."""

    key, result_unit, x_label = "rate", "1/s", "delay (s)"
    rises = False  # whether it is A·(1 − exp(−R·t)) instead, unless it has a plateau

    def times(self, x: Array, axes: Sequence[Axis]) -> Array:
        return x

    def derive(self, values: Array, errors: Array, peaks: PeakList) -> tuple[Columns, Curves]:
        x, key, rising = self.x, self.key, self.rises and not self.plateau
        fine = np.linspace(x.min(), x.max(), 50)
        times, fine_times = np.split(self.times(np.r_[x, fine], peaks.axes), [len(x)])
        if len(set(times)) < 2 + self.plateau:
            raise ModernError(
                f"--delays: this fit needs {2 + self.plateau} different delays. Add some."
            )
        fit = fit_decays(times, values, errors, self.plateau, rising)
        note_blanks(fit.rates, f"{key}: they are lost in the noise, or gone by the second delay")
        half, cure = np.isfinite(fit.rates).sum() / 2, "Check the order of the planes, and --scale."
        if (fit.rates < 0).sum() > half:
            text = f"most peaks grow, and their {key} is negative. For a recovery, add --model."
            warn("negative-rates", f"{text} {cure}")
        elif (fit.misfits > BAD_FIT).sum() > half:
            text = f"most fits are bad (the median chi2 is {np.nanmedian(fit.misfits):.0f})."
            warn("bad-curves", f"{text} {cure}")
        columns: Columns = {key: fit.rates, f"{key}_error": fit.rate_errors}
        columns |= {"amplitude": fit.amplitudes, "amplitude_error": fit.amplitude_errors}
        columns |= ({"plateau": fit.plateaus} if self.plateau else {}) | {"chi2": fit.misfits}
        with np.errstate(over="ignore", invalid="ignore"):
            shape = np.exp(-np.outer(fine_times, fit.rates))
            line = fit.amplitudes * (1 - shape if rising else shape) + fit.plateaus
        points = self.x_label, "intensity", x, values, errors
        result = f"{key} ({self.result_unit})", fit.rates, fit.rate_errors
        return columns, Curves(*points, *result, (fine, line), shown=[key])


class Decay(Exponential):
    name, title = "decay", "Relaxation rates"
    units, takes = ("s", "count"), ("plateau", "loop")

    def derive(self, values: Array, errors: Array, peaks: PeakList) -> tuple[Columns, Curves]:
        if len(self.implied.get("groups", ())) == len(values):
            return self._by_group(values, errors, peaks)
        return super().derive(values, errors, peaks)

    def _by_group(self, values: Array, errors: Array, peaks: PeakList) -> tuple[Columns, Curves]:
        """Fit each group of planes: each spin-lock power, or each state of a TRACT."""
        groups, columns, drawn = np.array(self.implied["groups"]), Columns(), []
        labels, unit = list(dict.fromkeys(groups.tolist())), self.implied.get("by", "")
        for k, label in enumerate(labels, 1):
            own = groups == label
            alone = replace(self, values=self.x[own], implied={})
            found, curves = alone.derive(values[own], errors[own], peaks)
            drawn.append(curves)
            for key, column in found.items():
                stem, error, _ = key.partition("_error")
                columns[f"{stem}_{k}{error}"] = column
        each = (
            f"rate_{k} is of {f'{label:g} {unit}' if unit else f'spectrum {label:g} of each delay'}"
            for k, label in enumerate(labels, 1)
        )
        note("groups", f"{', '.join(each)}. The report draws the first.")
        curves = replace(drawn[0], shown=[f"rate_{k + 1}" for k in range(len(labels))])
        if self.implied.get("experiment") != "TRACT" or len(labels) != 2:
            return columns, curves
        difference = np.abs(columns["rate_2"] - columns["rate_1"])
        error = np.hypot(columns["rate_1_error"], columns["rate_2_error"])
        times, time_errors = correlation_times(difference, error, peaks.axes[-1].frequency)
        note("tract", "tau_c is in ns, for a rigid amide. Flexible residues give less.")
        curves = replace(curves, result_label="τc (ns)", results=times, result_errors=time_errors)
        columns = {"tau_c": times, "tau_c_error": time_errors} | columns
        return columns, replace(curves, shown=["tau_c", *curves.shown])

    def for_chemex(self, axes: Sequence[Axis]) -> tuple[str, Array]:
        return "time", self.x


class Inversion(Decay):
    """A decay that always has a plateau."""

    name, title = "inversion", "Inversion recovery"


class Saturation(Decay):
    name, title, rises = "saturation", "Saturation recovery", True


class Diffusion(Exponential):
    """A decay with Stejskal and Tanner's b in place of the time."""

    name, title, signed = "diffusion", "Diffusion", True
    units, needs, takes = ("G/cm",), ("period", "gradient"), ("plateau",)
    key, result_unit, x_label = "diffusion", "m²/s", "gradient (G/cm)"

    def times(self, x: Array, axes: Sequence[Axis]) -> Array:
        kind = self.implied.get("nucleus") or nucleus(axes[-1].label)
        gamma = _GAMMA * XI_TMS.get(kind, math.nan)
        if math.isnan(gamma):
            text = f"the direct dimension is called {kind!r}, so the gradients are taken to act on"
            warn("unknown-nucleus", f"{text} 1H.")
            gamma = _GAMMA
        return attenuations(x, gamma, self.gradient, self.period)
