"""Joins spectra that were processed one by one into a series, as if one recipe had made them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from modern.choices.recipe import Recipe
from modern.errors import note, warn
from modern.io import memo
from modern.io.series import checked_implied, of_separate_planes
from modern.lines.sampled import Sampled
from modern.pipeline.origin import RECEIVER
from modern.pipeline.raw import scale_of
from modern.pipeline.stored import Stored
from modern.processing import realign, windows
from modern.processing.recovery import quiet_columns
from modern.types import Array, Axis, Plane

# Thresholds, by judgement.
_UNEQUAL_NOISE = 1.3  # ratio: twice the scans give 1.41 times the noise
_COHERENT = 45.0  # degrees from 0 or 180: further phases say nothing about the planes' signs


def on_common_columns(spectra: list[Stored]) -> list[Stored]:
    """Keep the part of x that all have. The automatic region follows each one's own peaks."""
    axes = [each.spectrum.axes[-1] for each in spectra]
    first, last = min(axis.ppm()[0] for axis in axes), max(axis.ppm()[-1] for axis in axes)
    starts = [round((axis.ppm()[0] - first) / axis.step) for axis in axes]
    count = min(axis.size - start for axis, start in zip(axes, starts, strict=True))
    is_alike = np.allclose([axis.step for axis in axes], axes[0].step, 0.5 / axes[0].size, 0)
    if not is_alike or first - last < 0.5 * min(axis.size * axis.step for axis in axes):
        return spectra
    found = []
    for each, axis, start in zip(spectra, axes, starts, strict=True):
        high, low = axis.ppm()[[start, start + count - 1]] + np.array([0.25, -0.25]) * axis.step
        recipe = each.recipe.overruled("x", ppm=(float(low), float(high)))
        found.append(each if count == axis.size else replace(each, recipe=recipe))
    return found


def joined_planes(
    spectra: Sequence[Stored],
) -> tuple[list[Array], tuple[Axis, ...], Sampled | None]:
    """Return the planes, their axes and, if all have them, their increments.

    They get the first one's sign, and the shortest of their windows.
    """
    each = [stored.spectrum.planes() for stored in spectra]
    axes = [_shortest(alike) for alike in zip(*(planes[0].axes for planes in each), strict=True)]
    planes, measured = [], []
    for stored, own, sign in zip(spectra, each, _signs(spectra), strict=True):
        for plane in own:
            values = plane.data
            for k, (axis, wanted) in enumerate(zip(plane.axes, axes, strict=True)):
                values = _apodized(values, k, axis, wanted)
            planes.append(values if sign > 0 else -values)
        if sampled := stored.sampled:
            for one in sampled.data.planes:
                samples = _apodized(one.samples[:], 0, sampled.x, axes[-1])
                measured.append(Plane(samples if sign > 0 else -samples, one.schedule))
    first = spectra[0].sampled
    if len(measured) < len(planes) or not first:
        return planes, tuple(axes), None
    removed = [stored.removed for stored in spectra]
    most = replace(max(removed, key=lambda r: r.solvent), order=max(r.order for r in removed))
    data = replace(first.data, planes=tuple(measured))
    return (
        planes,
        tuple(axes),
        replace(first, data=data, x=axes[-1], axes=tuple(axes), removed=most),
    )


def _shortest(axes: Sequence[Axis]) -> Axis:
    """Return the first axis, with the window that ends soonest."""
    made = [axis.window for axis in axes if axis.window and windows.is_valid(axis.window)]
    if len(made) < len(axes):
        return replace(axes[0], window=None)
    return replace(axes[0], window=min(made, key=lambda w: windows.weights_of(w).sum() / w.width))


def _apodized(values: Array, k: int, own: Axis, wanted: Axis) -> Array:
    if not (own.window and wanted.window) or vars(own.window) == vars(wanted.window):
        return values
    return realign.with_window(values, k, own, wanted.window)


def _signs(spectra: Sequence[Stored]) -> list[int]:
    """Return -1 for each spectrum that was phased upside down, compared with the first.

    Phasing makes the peaks of each plane positive, even early in an inversion recovery.
    """
    phases = [each.phases for each in spectra]
    if len({len(own) for own in phases}) > 1 or not phases[0]:
        return [1] * len(spectra)
    cosines = np.cos(np.radians(np.subtract(phases, phases[0])))
    coherent = (np.abs(cosines) > np.cos(np.radians(_COHERENT))).all(1)
    signs = np.where(coherent, np.sign(cosines.prod(1)), 1).astype(int)
    if turned := [each.name for each, sign in zip(spectra, signs, strict=True) if sign < 0]:
        text = f"{', '.join(turned[:6])}{' and others' * (len(turned) > 6)}: phased 180° from"
        note("inverted", f"{text} {spectra[0].name}, and so taken with the opposite sign.")
    return list(signs)


def series_of(spectra: Sequence[Stored]) -> Axis | None:
    """Return the axis that counts the planes, if anything is known of what they stand for."""
    firsts, facts = [each.spectrum.axes[0] for each in spectra], [each.about for each in spectra]
    count = sum(len(each.spectrum.planes()) for each in spectra)
    if all(axis.values and axis.unit == firsts[0].unit for axis in firsts):
        return replace(firsts[0], size=count, values=sum((axis.values for axis in firsts), ()))
    if len(spectra) == 1:
        return firsts[0] if firsts[0].implied else None
    if count > len(spectra):
        return None
    if all("plane" in each for each in facts):  # they were one series, and got a file each
        values = sum((memo.numbers(each, "values", 1) for each in facts), ())
        implied = checked_implied(facts[0].get("implied"))
        if [(each["plane"], each.get("planes")) for each in facts] != [
            (k + 1, count) for k in range(count)
        ]:
            implied = {key: v for key, v in implied.items() if key not in ("groups", "reference")}
        known = values * (len(values) == count)
        axis = replace(
            Axis.series(count), values=known, unit=str(facts[0].get("unit", "")), implied=implied
        )
        return axis if known or implied else None
    axis = of_separate_planes(facts)
    return axis if axis.values else None


def scales_of(spectra: Sequence[Stored], recipe: Recipe) -> list[float] | None:
    """Return the factors by which the planes differ in scans and gain, if they are to be undone."""
    facts: list[dict[str, Any]] = [each.about for each in spectra for _ in each.spectrum.planes()]
    scales = [scale_of(each) / scale_of(facts[0]) for each in facts]
    if not all(each.keys() & set(RECEIVER) for each in facts):
        _note_unequal_noise(spectra)
        return None
    # A user may have scaled them already, in another program.
    edits = np.array([each.scaled_by for each in spectra for _ in each.spectrum.planes()])
    if len(set(scales)) == 1 or np.allclose(scales * edits, edits[0], 0.01, 0):
        return None
    listed = ",".join(f"{scale:.4g}" for scale in scales)
    if recipe.rescale is False:
        text = f"the planes differ in scans or gain, and are not on one scale: {listed}."
        warn("unequal-scales", f"{text} Add --scale.")
        return None
    text = f"the planes were divided by {listed}, for their scans and gain"
    note("rescaled", f"{text}: --rescale no undoes that.")
    return scales


def _note_unequal_noise(spectra: Sequence[Stored]) -> None:
    """Point out planes of unknown scans and gain whose noise suggests that those differ."""
    planes = [plane.data for each in spectra for plane in each.spectrum.planes()]
    if len(planes) < 2 or planes[0].ndim < 2 or any("increments" in each.about for each in spectra):
        return
    levels = np.array(
        [np.abs(quiet_columns(plane)).mean(dtype=float) for plane in planes if plane.any()]
    )
    if len(levels) == len(planes) and levels.max() > _UNEQUAL_NOISE * levels.min():
        listed = ",".join(f"{level / levels[0]:.2g}" for level in levels[:32])
        text = f"the planes differ in noise, as {listed}, and do not state their scans and gain."
        note("unequal-noise", f"{text} If those differ, give --scale.")
