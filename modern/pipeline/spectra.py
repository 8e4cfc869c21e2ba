"""Loads finished spectra in any format that a command writes, and completed interferograms."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from modern.choices.recipe import Recipe
from modern.errors import ModernError
from modern.io import memo
from modern.io.sources import Input
from modern.pipeline.about import recalled
from modern.pipeline.inputs import read_files
from modern.processing.direct import region
from modern.processing.transform import spectra
from modern.sampling import layout
from modern.types import NAMES, Dataset


def load_spectrum(
    source: Input, recipe: Recipe, plane: int | None = None, gaps: bool = False
) -> Dataset:
    """Return the recipe's region of a spectrum, of a series, or of one plane, counted from 1.

    An interferogram gets the standard transform. With `gaps`, it need not be fully sampled.
    """
    found = load_whole(source, recipe, gaps)[0]
    if plane is not None:
        planes = found.planes()
        if not 1 <= plane <= len(planes):
            raise ModernError(
                f"{source.name}: has no plane {plane}. Give --plane 1 to {len(planes)}."
            )
        found = planes[plane - 1]
    return cropped(found, recipe, source.name)


def load_whole(source: Input, recipe: Recipe, gaps: bool = False) -> tuple[Dataset, dict[str, Any]]:
    """Return the whole spectrum with its facts, and any recipe that lies beside it."""
    if source.kind in ("raw", "fids"):
        raise ModernError(
            f"{source.name}: is raw data. Run `modern process` on it, or name a spectrum such as "
            "pdata/1."
        )
    if source.kind == "spectrum":
        found = source.spectrum()
        about, table = recalled(source, dict(found.about))
        return memo.with_facts(found, about), table
    about, table = recalled(source, memo.unpack(source.pipe.header.memo))
    found = _transformed(source, _signed(recipe, about, source), gaps)
    x = memo.with_facts(Dataset(found.data, found.axes[-1:]), {"windows": _of_x(about)}).axes[0]
    found = Dataset(found.data, (*found.axes[:-1], x))
    return memo.with_facts(found, about | {"windows": None}), table


def _of_x(about: dict[str, Any]) -> Any:
    return about["windows"][:1] if isinstance(about.get("windows"), list) else None


def cropped(spectrum: Dataset, recipe: Recipe, source: str) -> Dataset:
    """Return the recipe's region of a spectrum or a series."""
    names = NAMES[: len(spectrum.planes()[0].axes)]
    recipe.fitted(names, source)
    parts, axes = [slice(None)] * len(spectrum.axes), list(spectrum.axes)
    for k, name in enumerate(names, 1):
        parts[-k], axes[-k] = region(axes[-k], recipe[name].ppm, name)
    return replace(spectrum, data=spectrum.data[tuple(parts)], axes=tuple(axes))


def _signed(recipe: Recipe, about: dict[str, Any], source: Input) -> Recipe:
    """Add the signs and phases that completed an interferogram, unless others are given."""
    signs, header = about.get("signs"), source.pipe.header
    asked = [
        neg for axis, (_, neg) in zip(header.axes, header.signs, strict=True) if axis.is_complex
    ]
    if not isinstance(signs, list) or recipe.lists:
        return recipe
    negated = asked[: len(signs)][::-1]
    for name, stored, negate in zip(NAMES[1:], signs, negated, strict=False):
        given, values = recipe[name], memo.numbers({name: stored}, name, 4)
        if values and (given.p0, given.p1, given.mode, given.mirror, given.neg) == (None,) * 5:
            mode, p1 = "states-tppi" if values[0] else "states", values[3]
            mirror = bool(values[1]) != negate
            recipe = recipe.overruled(name, mode=mode, mirror=mirror, p0=values[2] - p1 / 2, p1=p1)
    return recipe


def _transformed(source: Input, recipe: Recipe, gaps: bool) -> Dataset:
    whole = {name: replace(settings, ppm=None) for name, settings in recipe.dimensions.items()}
    data, origin = read_files([source], replace(recipe, dimensions=whole), None, gaps)
    plan = origin.plan
    fids = (layout.expand(p.samples[: plan.axes[-1].size], p.schedule) for p in data.planes)
    values = np.stack([spectra(plane, plan.indirect).T for plane in fids])
    return (
        Dataset(values, (data.series, *plan.axes)) if data.series else Dataset(values[0], plan.axes)
    )
