"""Goes back from a finished spectrum to the measured increments that it holds."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from modern.choices.recipe import Recipe, parse_recipe
from modern.errors import ModernError, warn
from modern.io import memo
from modern.io.sources import Input
from modern.lines.observed import Observed
from modern.lines.sampled import Sampled
from modern.pipeline.about import removed_from, scaled_by
from modern.pipeline.spectra import cropped, load_whole
from modern.processing import noise, recovery, windows
from modern.processing.baseline import Removed
from modern.processing.direct import region
from modern.sampling import layout
from modern.types import NAMES, Array, Axis, Dataset, Interferogram, Plane, Schedule, Window

MAX_INCREMENTS = 2**28  # values that are recovered


@dataclass(frozen=True, eq=False)
class Stored:
    """A finished spectrum or series, with all that can be had of how it was measured."""

    name: str
    whole: Dataset  # as it was stored
    recipe: Recipe  # which says what region is wanted
    made_by: Recipe  # the settings that made it, if its recipe lies beside it
    intact: bool  # whether its values are known to be those that MoDern wrote

    @property
    def about(self) -> dict[str, Any]:
        """The facts of its header and its recipe."""
        return dict(self.whole.about)

    @cached_property
    def spectrum(self) -> Dataset:
        """The wanted region."""
        axes = (*self.whole.axes[: -len(self._axes)], *self._axes)
        return cropped(replace(self.whole, axes=axes), self.recipe, self.name)

    @property
    def scaled_by(self) -> float:
        """The factor by which its values have changed since MoDern wrote it, or NaN."""
        return scaled_by(self.whole)

    @property
    def removed(self) -> Removed:
        """What was taken out of each row of x."""
        return removed_from(self.whole.axes, self.about)

    @property
    def phases(self) -> tuple[float, ...]:
        """The phases at the carrier that raw data was given, x first, if they are known."""
        names = NAMES[: len(self.whole.planes()[0].axes)]
        given = [self.made_by[name] for name in names if self.made_by.solvent is not None]
        settled = [d.p0 + (d.p1 or 0) / 2 for d in given if d.p0 is not None and not d.magnitude]
        found = memo.numbers(self.about, "phases", len(names)) or tuple(settled)
        return found if len(found) == len(names) else ()

    @cached_property
    def sampled(self) -> Sampled | None:
        """The measured increments, or None if the spectrum itself has to be fitted."""
        *indirect, x = self._axes
        if (masks := self._found[1]) is None:
            return None
        made, (columns, x) = _windows(indirect), region(x, self.recipe["x"].ppm, "x")
        if sum(int(mask.sum()) for mask in masks) * 2 ** len(made) * x.size > MAX_INCREMENTS:
            return None
        planes = []
        for plane, mask in zip(self.whole.planes(), masks, strict=True):
            schedule = layout.in_order(Schedule(np.argwhere(mask), mask.shape))[0]
            whole = recovery.uncropped(plane.data[..., columns], indirect)
            planes.append(Plane(recovery.increments(whole, made, schedule.points), schedule))
        first = self.spectrum.axes[0]
        series = first if first.domain == "series" else None
        data = Interferogram(
            tuple(planes), tuple(0.5 * (w.delay > 0.25) for w in made), True, series
        )
        times = tuple(
            Axis(w.points, w.width, a.frequency, a.centre, a.label)
            for a, w in zip(indirect[::-1], made, strict=True)
        )
        axes, gain = self.spectrum.planes()[0].axes, 1 / recovery.kept_fraction(indirect)
        return Sampled(data, x, times, axes, self.removed, gain)

    @cached_property
    def noise_gain(self) -> float:
        """The error that the noise gives a height, over the noise between the peaks.

        It is above 1 in a reconstruction, whose gaps were filled without noise.
        """
        if (masks := self._found[1]) is None or "increments" in self.about:
            return self._apparent_gain
        schedule = Schedule(np.argwhere(masks[0]), masks[0].shape)
        return noise.gap_gain(schedule, self._weights)

    @property
    def _weights(self) -> list[Array]:
        return [windows.weights_of(made) for made in _windows(self._axes[:-1])]

    @cached_property
    def _apparent_gain(self) -> float:
        if said := memo.numbers(self.about, "noise_gain", 1):
            return max(said[0], 1.0)
        if "increments" in self.about or len(self.whole.planes()[0].axes) < 2:
            return 1.0
        return recovery.apparent_gain(self._quiet(0))

    @property
    def error_gain(self) -> float:
        """The factor for errors that were found from the spectrum, and not from its increments."""
        if self.noise_gain == 1:
            return 1.0
        return self.noise_gain * recovery.sparsity(self._quiet(0))

    @cached_property
    def noise(self) -> float:
        """The standard deviation that thermal noise gives a height in the first plane."""
        if self.sampled is None or self.noise_gain == 1:
            levels = noise.noise_levels(self.spectrum.planes()[0].data)
            return float(np.median(levels)) * self.error_gain
        first = self.sampled.data.planes[0]
        level = noise.of_samples(first.samples[:], first.schedule)
        return level * self.sampled.gain * noise.height_gain(first.schedule, self._weights)

    @cached_property
    def observed(self) -> Observed:
        """All that the fit of its peaks needs."""
        planes, sampled = self.spectrum.planes(), self.sampled
        gain = 1.0 if sampled else self.error_gain
        return Observed([p.data for p in planes], planes[0].axes, sampled, self.removed, (), gain)

    def warn_if_shrunk(self) -> None:
        """Warn if it is a reconstruction whose increments cannot be had."""
        if self.sampled is None and self.noise_gain > 1:
            indirect = self._axes[:-1]
            is_whole = recovery.kept_fraction(indirect) == 1
            is_whole &= all(not axis.window or recovery.is_invertible(axis) for axis in indirect)
            cause = "it was processed further" if is_whole else "it is cropped or not zero filled"
            warn(
                "no-increments",
                f"{self.name}: was reconstructed, and its measured increments cannot be had, "
                f"because {cause}. Weak peaks may be low, so the errors were widened. Give the raw "
                "data.",
            )

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return self._found[0]

    def _quiet(self, plane: int) -> Array:
        return recovery.quiet_columns(self.whole.planes()[plane].data)

    @cached_property
    def _found(self) -> tuple[tuple[Axis, ...], list[Array] | None]:
        """The axes of a plane, with any windows that were found, and each plane's increments."""
        first = self.whole.planes()[0]
        if (
            len(first.axes) > 1
            and self.about.get("increments") is not False
            and first.data.min() < 0
        ):
            for axes in self._readings(first):
                if all(map(recovery.is_invertible, axes[:-1])) and (masks := self._masks(axes)):
                    return axes, masks
        return first.axes, None

    def _readings(self, first: Dataset) -> list[tuple[Axis, ...]]:
        """List the axes to be tried. Where the header has no windows, the usual ones are."""
        *indirect, x = first.axes
        if all(axis.window for axis in indirect):
            return [first.axes]
        if len(indirect) > 2 or self._apparent_gain == 1:
            return []
        given, found = [self.made_by[name] for name in NAMES[1 : len(indirect) + 1]], []
        for delays in itertools.product(
            *([0, 0.5] if d.p1 is None else [d.p1 / 360] for d in given)
        ):
            each = zip(
                indirect[::-1], given, recovery.fid_lengths(first.data, delays), delays, strict=True
            )
            axes = [recovery.with_window(a, d.window or "cos2", n, t) for a, d, n, t in each]
            found.append((*axes[::-1], x))
        return found

    def _masks(self, axes: tuple[Axis, ...]) -> list[Array] | None:
        """Mark each plane's measured increments: as it says, or else as their noise shows."""
        made, about, count = _windows(axes[:-1]), self.about, len(self.whole.planes())
        fraction, said = recovery.kept_fraction(axes[:-1]), None
        if fraction < 1 and ("grid" not in about or fraction < recovery.LEAST_KEPT):
            return None
        kept = recovery.usable(made, fraction < 1)
        if "increments" in about and "grid" not in about:
            said = [np.ones_like(kept)] * count
        elif memo.numbers(about, "grid", kept.ndim) == kept.shape:
            said = memo.parse_schedules(about.get("schedule"), kept.shape, count)
        masks = []
        for k in range(count):
            mask = said[k] & kept if said and self.intact else None
            if mask is None:
                quiet = recovery.uncropped(self._quiet(k), axes[:-1])
                profile = recovery.noise_profile(quiet, made)
                mask = recovery.confirmed(profile, said[k], kept) if said else None
                if mask is None and fraction == 1:
                    mask = recovery.detected(profile, kept)
            if mask is None or not mask.any():
                return None
            masks.append(mask)
        return masks


def _windows(indirect: Any) -> list[Window]:
    """Return the windows of a spectrum's indirect axes, y first."""
    return [axis.window for axis in indirect[::-1]]


def load_stored(source: Input, recipe: Recipe) -> Stored:
    """Open a spectrum or a completed interferogram, of which the recipe's region is wanted."""
    whole, table = load_whole(source, recipe)
    try:
        made_by = parse_recipe(table)
    except ModernError:  # it is no recipe of this MoDern
        made_by = Recipe()
    intact = source.kind != "spectrum" or abs(scaled_by(whole) - 1) < 3e-5
    return Stored(source.name, whole, recipe, made_by, intact)
