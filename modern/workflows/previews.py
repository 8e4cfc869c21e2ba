"""Shows what a run with other phases, or another sense of an axis, would make of a spectrum."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from modern.choices.recipe import Dimension, Recipe, parse_recipe
from modern.errors import ModernError
from modern.io.converted import analytic
from modern.io.experiment import Encoding
from modern.pipeline.frame import workflow
from modern.processing.indirect import IndirectTransform
from modern.processing.rephase import hidden_fids
from modern.types import NAMES, Array, Axis, Dataset

FLAGS = ("p0", "p1", "mirror", "mode")
MAX_VALUES = 2**27  # that one preview goes through
MAX_INCREMENTS = 2048  # of a dimension that is changed

_BLOCK = 2**20  # values that are turned at a time
_Turn = Callable[[Array], Array]
_transform = lru_cache(8)(IndirectTransform)


@workflow
def preview(
    spectrum: Dataset, about: Mapping[str, Any], wanted: Recipe, box: tuple[slice, ...]
) -> Array:
    """Return a `box` of a spectrum as the `wanted` settings would make it.

    `about` is the description of the run that made it. Settings that are left open stay as they
    were. The preview of a reconstruction keeps the increments that were filled in.
    """
    made, turns = parse_recipe(about["recipe"]), dict[int, _Turn]()
    wanted.fitted(NAMES[: len(spectrum.axes)], "the spectrum")
    for k, facts in enumerate(about["dimensions"]):
        old = made.settled(facts["name"], p0=0.0, p1=0.0, mirror=False)[facts["name"]]
        mode = facts["mode"] if k else None
        new = wanted.settled(facts["name"], p0=old.p0, p1=old.p1, mirror=old.mirror, mode=mode)
        if (own := new[facts["name"]]).mode != mode or any(
            getattr(own, key) != getattr(old, key) for key in FLAGS[:3]
        ):
            if any(made.each("magnitude").values()) and (own.p0, own.p1) != (old.p0, old.p1):
                raise ModernError("a magnitude spectrum has no phase. Give --magnitude no.")
            turn = _indirect if k else _direct
            turns[len(box) - 1 - k] = turn(spectrum.axes[-1 - k], facts, old, own)
    data = spectrum.data[tuple(slice(None) if k in turns else part for k, part in enumerate(box))]
    if data.size > MAX_VALUES:
        raise ModernError(f"a preview may go through {MAX_VALUES:,} points. Show one plane.")
    # The dimension of which the least is wanted goes first.
    for k in sorted(turns, key=lambda k: len(range(data.shape[k])[box[k]]) / data.shape[k]):
        rows = np.moveaxis(data, k, -1)
        blocks = np.array_split(rows, min(len(rows), rows.size // _BLOCK + 1)) * (rows.ndim > 1)
        done = [turns[k](block)[..., box[k]] for block in blocks or [rows]]
        data = np.moveaxis(np.concatenate(done).astype(np.float32), -1, k)
    return data


def _direct(axis: Axis, facts: Mapping[str, Any], old: Dimension, new: Dimension) -> _Turn:
    """Return what rephases rows of x, whose imaginary parts come from a Hilbert transform."""
    p0, p1 = ((getattr(new, key) - getattr(old, key)) for key in ("p0", "p1"))
    shares = 0.5 + (facts["centre_ppm"] - axis.ppm()) * facts["frequency_mhz"] / facts["width_hz"]
    ramp = np.exp(1j * np.radians(p0 + p1 * shares)).astype(np.complex64)
    return lambda rows: (analytic(rows) * ramp).real


def _indirect(axis: Axis, facts: Mapping[str, Any], old: Dimension, new: Dimension) -> _Turn:
    """Return what takes an indirect dimension back to its FIDs, and transforms them anew."""
    name, mode, points = facts["name"], facts["mode"], old.grid or facts["points"]
    alternate, mirror = new.mode != mode, new.mirror != old.mirror
    if alternate and {new.mode, mode} != {"states", "states-tppi"}:
        raise ModernError(f"--mode {name}={new.mode} has no preview. Run it.")
    if old.magnitude:
        carrier = round((axis.ppm()[0] - facts["centre_ppm"]) / axis.step)
        whole = round(facts["width_hz"] / facts["frequency_mhz"] / axis.step)
        offsets = (np.arange(axis.size) - carrier) * (1 - 2 * mirror) + whole // 2 * alternate
        taken = np.minimum((offsets + carrier) % whole, axis.size)
        return lambda rows: np.insert(rows, axis.size, 0, -1)[..., taken]
    if points > MAX_INCREMENTS:
        raise ModernError(f"{name} has over {MAX_INCREMENTS} increments, too many for a preview.")
    factor = Encoding(mode).oversampling
    time = Axis(points, facts["width_hz"] * factor, facts["frequency_mhz"], facts["centre_ppm"])
    shape = old.window or "cos2", old.size or 2 * points
    before, after = (
        _transform(name, time, *shape, d.p1, old.ppm, False, factor) for d in (old, new)
    )
    undo, redo = (np.exp(1j * np.radians((d.p0 or 0) + (d.p1 or 0) / 2)) for d in (old, new))
    factors = (redo * (-1) ** (np.arange(points) * alternate)).astype(np.complex64)

    def turn(rows: Array) -> Array:
        fids = hidden_fids(rows, before) / np.complex64(undo)
        return after((fids.conj() if mirror else fids) * factors).real

    return turn
