"""A recipe that leaves nothing open, as the steps that carry it out and as a description."""

from __future__ import annotations

import math
import re
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from modern.choices.recipe import Recipe
from modern.errors import ModernError, Remark
from modern.io.experiment import Acquisition
from modern.io.nuclei import nucleus, water_shift
from modern.processing.baseline import Removed, notch_of
from modern.processing.convention import Convention
from modern.processing.direct import DirectTransform, region
from modern.processing.indirect import IndirectTransform
from modern.registry import Resolved, resolve_method
from modern.types import NAMES, Array, Axis, Choice, Schedule, record

VERSION = 1  # of the description

# Thresholds, by judgement.
TOLERATED_P1 = 40.0  # degrees: leaves ±20° at the edges, which the methods tolerate as phased
_WIDEST_COUPLING = 0.25  # of the spectral width: a larger coupling cannot be removed
_ON_WATER = 0.4  # ppm: a carrier that lies this near to water's usual shift was set on it
_WATER = 0.03  # ppm: about the half width of what is left of suppressed water

# The solvents and the pulse programs with which water is suppressed
_SUPPRESSED = r"h2o|urine|plasma|serum|juice|(zg|gp|cpmg|noesy)c?pr|esgp|gpwg|p3919|presat|wet"

_SIGNS = {"stored": "as the stored phases give it", "user": "as your phases give it"}
_SIGNS |= {"edited": "CH and CH3 are positive", "alpha-beta": "CA is positive"}
_SIGNS |= {"attached": _SIGNS["edited"], "data": "the stronger peaks are positive"}


def water_notch(acquired: Acquisition, recipe: Recipe) -> float:
    """Return the half width, as a fraction of SW, beyond which a baseline follows water's tails.

    That is the solvent filter's. A 1D spectrum has none, but may have what suppression has left.
    """
    axis, details = acquired.direct, acquired.details
    names = f"{details.get('solvent')} {details.get('pulse program')}".lower()
    is_on_water = nucleus(axis.label) == "1H" and abs(axis.centre - water_shift(None)) < _ON_WATER
    is_left = acquired.recorded_alone and is_on_water and bool(re.search(_SUPPRESSED, names))
    return notch_of(recipe.solvent, axis.width) or is_left * _WATER * axis.frequency / axis.width


@record
class Plan:
    """How a data set is processed. A plan holds no data, and making one allocates nothing large."""

    acquired: Acquisition
    recipe: Recipe
    schedule: Schedule  # on the grid to be reconstructed, which may be longer than the measured one
    notes: tuple[Remark, ...] = ()  # of the reader
    noise: float | None = None  # of one real value after the direct transform, for a unit window
    water: tuple[float, float] | None = None  # the shifts between which a water signal lies
    empty: Array | None = None  # the columns that define the baseline, across the whole width
    choices: tuple[Choice, ...] = ()
    planes: tuple[Schedule, ...] = ()  # of a series, once its planes have been read

    @cached_property
    def direct(self) -> DirectTransform:
        x, acquired = self.recipe["x"], self.acquired
        settings = x.window or "cos2", x.size or 0, x.p0 or 0, x.p1 or 0, self.recipe.solvent
        return DirectTransform(acquired.direct, acquired.group_delay, *settings)

    @cached_property
    def columns(self) -> tuple[slice, Axis]:
        """The part of the direct dimension that is kept."""
        return region(self.direct.axis, self.recipe["x"].ppm, "x")

    @cached_property
    def indirect(self) -> list[IndirectTransform]:
        """Where the recipe gives no window or size, those of the standard spectrum."""
        steps, acquired = [], self.acquired
        named = zip(NAMES[1:], acquired.indirect, acquired.encodings, strict=False)
        for (name, axis, encoding), points in zip(named, self.schedule.grid, strict=False):
            given, axis = self.recipe[name], replace(axis, size=points)
            settings = given.window or "cos2", given.size or 2 * points, given.p1 or 0, given.ppm
            rest = bool(given.magnitude), encoding.oversampling
            steps.append(IndirectTransform(name, axis, *settings, *rest))
        return steps

    @property
    def conventions(self) -> list[Convention]:
        """What brings decoded increments into absorption at the carrier."""
        each = (self.recipe[name] for name in self.acquired.names[1:])
        return [Convention(turn=(given.p0 or 0) + (given.p1 or 0) / 2) for given in each]

    @property
    def removed(self) -> Removed:
        """What the baseline correction and the solvent filter take out of each row."""
        order, solvent = self.recipe.baseline, self.recipe.solvent
        return Removed(
            order if isinstance(order, int) else 0,
            float(solvent) if isinstance(solvent, int | float) else 0.0,
            self.acquired.direct.centre,
        )

    @property
    def delay(self) -> tuple[float, ...]:
        return tuple(step.delay for step in self.indirect)

    @property
    def magnitude(self) -> bool:
        return any(self.recipe.each("magnitude").values())

    @property
    def absorptive(self) -> bool:
        """Whether the columns are complex and phased, with a first point at 0 or half a dwell."""
        ramps = [self.recipe[name].p1 or 0 for name in self.acquired.names[1:]]
        near = all(min(abs(p1), abs(p1 - 180)) <= TOLERATED_P1 for p1 in ramps)
        return near and not self.magnitude and all(e.fids == 2 for e in self.acquired.encodings)

    @property
    def has_shapes(self) -> bool:
        """Whether the line shapes are known, as they are of complex increments in absorption."""
        paired = all(encoding.fids == 2 for encoding in self.acquired.encodings)
        paired &= not self.couplings  # the increments still have those
        unphased = self.absorptive and self.recipe.phased is False
        return paired and not self.magnitude and not unphased

    @property
    def couplings(self) -> tuple[float, ...]:
        """Any couplings to be removed, in cycles per increment of each dimension."""
        found = []
        for name, axis in zip(NAMES[1:], self.acquired.indirect, strict=False):
            hertz = self.recipe[name].decouple or 0.0
            if hertz and not (self.absorptive and hertz < _WIDEST_COUPLING * axis.width):
                raise ModernError(
                    f"{self.acquired.source}: --decouple {name}={hertz:g} needs phased data, and a "
                    f"spectral width over four times the coupling ({name} has {axis.width:g} Hz). "
                    "Give phased data that states its width, or leave the flag out."
                )
            found.append(hertz and hertz / axis.width)
        return tuple(found) if any(found) else ()

    @property
    def is_modelled(self) -> bool:
        """Whether a method runs."""
        sparse = any(schedule.density < 1 for schedule in (self.schedule, *self.planes))
        return sparse or bool(self.couplings)

    @cached_property
    def method(self) -> Resolved:
        """The method that completes this data."""
        recipe, series = self.recipe, self.acquired.series
        planes = len(self.planes) or (series.size if series else 1)
        phased = self.absorptive if recipe.phased is None else recipe.phased
        data = (
            len(self.schedule.grid),
            phased,
            bool(self.couplings),
            planes > 1 and not recipe.separate,
        )
        return resolve_method(recipe.method, recipe.options, *data)

    def settings(self, **changes: Any) -> dict[str, Any]:
        """Return the recipe as plain data, which names the method that runs."""
        method = self.method.name if self.is_modelled else self.recipe.method
        return self.recipe.overruled(method=method, **changes).to_dict()

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The axes of the spectrum."""
        return (*(step.axis for step in self.indirect[::-1]), self.columns[1])

    @property
    def time_axes(self) -> tuple[Axis, ...]:
        """The axes of the completed interferogram."""
        each = list(zip(self.acquired.indirect, self.schedule.grid, self.delay, strict=False))[::-1]
        indirect = (replace(axis, size=n, is_complex=True, delay=first) for axis, n, first in each)
        return (*indirect, self.columns[1])

    def windows(self) -> list[tuple[Array, int]]:
        """Return the window of each of the spectrum's axes, and its size after zero filling."""
        return [(step.weights, step.size) for step in (*self.indirect[::-1], self.direct)]

    @property
    def remarks(self) -> list[Remark]:
        """The notes on the reading, the choices (with codes like `unsure-phase`) and the method."""
        noted = (choice for choice in self.choices if choice.note)
        codes = ((f"{'chosen' if c.sure else 'unsure'}-{c.name}", c.note) for c in noted)
        method = self.method.remarks if self.is_modelled else []
        choices = (Remark(code.replace(" ", "-"), text) for code, text in codes)
        return [*self.notes, *choices, *(remark for remark in method if not remark.is_warning)]

    def describe(self) -> dict[str, Any]:
        """Say what was found and what will be done, as data that JSON can hold. x comes first."""
        acquired, series, dimensions = self.acquired, self.acquired.series, []
        known = acquired.description
        for k, axis in enumerate((acquired.direct, *acquired.indirect)):
            result, encoding = self.axes[-1 - k], acquired.encodings[k - 1] if k else None
            dimensions.append(
                {
                    "name": NAMES[k],
                    "label": axis.label,
                    "points": axis.size,
                    "mode": encoding.mode if encoding else f"direct, {axis.domain}",
                    "width_hz": axis.width / (encoding.oversampling if encoding else 1),
                    "frequency_mhz": axis.frequency,
                    "centre_ppm": axis.centre,
                    "spectrum_points": result.size,
                    "spectrum_ppm": np.take(result.ppm(), [0, -1]).tolist(),
                }
            )
        return {
            "version": VERSION,
            "source": acquired.source,
            "format": acquired.format,
            "experiment": {
                "name": known.name,
                "evidence": known.evidence,
                "constant_time": list(known.constant_time),
                "implied": dict(series.implied) if series else {},
            },
            "details": {key: value for key, value in acquired.details.items() if value},
            "group_delay": acquired.group_delay,
            "sampled": len(self.schedule),
            "repeats": acquired.repeats,
            "grid": [axis.size for axis in acquired.indirect],
            "reconstructed": self.schedule.density < 1,
            "dimensions": dimensions,
            "series": series
            and {"planes": series.size, "values": [*series.values], "unit": series.unit},
            "spectrum_bytes": 4 * math.prod(a.size for a in (*self.axes, series) if a),
            "recipe": self.settings(),
            "choices": [asdict(choice) | {"value": self._value(choice)} for choice in self.choices],
            "notes": self.remarks,
            "note_codes": [remark.code for remark in self.remarks],
        }

    def _value(self, choice: Choice) -> str:
        recipe, acquired, given = self.recipe, self.acquired, self.recipe[choice.dimension]
        k = NAMES.index(choice.dimension or "x")
        axis = (acquired.direct, *acquired.indirect)[k]
        solvent, order, skip = recipe.solvent, recipe.baseline, recipe.skip
        kind = acquired.description.spectrum
        values = {
            "sampling": "NUS" if self.schedule.density < 1 else "uniform",
            "loop order": recipe.order or "as the files say",
            "axis kind": "evolution time",
            "quadrature": acquired.encodings[k - 1].mode if k else "",
            "planes": str(acquired.series.size if acquired.series else 1),
            "sense": "mirrored" if given.mirror else "as read",
            "nucleus": axis.label or "unknown",
            "shifts": f"carrier at {axis.centre:.3f} ppm",
            "filter delay": f"{acquired.group_delay:.3f} points",
            "receiver offset": "subtracted" if recipe.dc else "none",
            "solvent filter": f"±{solvent:g} Hz" if isinstance(solvent, int | float) else "none",
            "increments left out": ", ".join(map(str, skip)) if isinstance(skip, tuple) else "none",
            "magnitude": "yes" if given.magnitude else "no",
            "phase": f"{given.p0 or 0:g}, {given.p1 or 0:g}",
            "sign": _SIGNS.get(choice.source if choice.source != "parameters" else kind.signs, ""),
            "window": recipe["x"].window or "",
            "baseline": f"polynomial of order {order}" if isinstance(order, int) else "none",
            "region": "{:g} to {:g} ppm".format(*given.ppm)
            if isinstance(given.ppm, tuple)
            else "all",
        }
        return values[choice.name]
