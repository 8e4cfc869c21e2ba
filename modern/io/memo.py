"""The memo: what a file's header says about its data beyond the fields of its format.

It is a table like a recipe's [about], stored as deflated JSON in bytes that the format leaves
unused. docs/contributors/stored-formats.md lists its keys. A memo that is damaged, or of a later
version, is ignored.
"""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from modern.io.series import checked_implied
from modern.types import MAX_GRID, Array, Axis, Dataset, Schedule, Window

_MARK = b"M\x01"  # with the version
_MAX_TEXT = 2**22  # bytes
# These words cost almost no room. They are part of the format: a change needs a new version.
_WORDS = (
    b'"carrier":"frequency":"nucleus":"15N""13C""1H""by":"groups":["gradient":"period":"reference":'
    b'"diffusion""inversion""ratio""cpmg""cest""decay""model":"implied":{"experiment":"HSQC"'
    b'"delay":"plane":"signs":[["states",false,"solvent":["unit":"s","values":[0.0"planes":'
    b'"schedule":"grid":["noise_gain":"scans":"gain":"baseline":3,"phases":[0.0,"check":'
    b'"increments":true,"windows":[["gauss",[0.0,["bell",[0.5,0.98,2.0],'
)
_DISPENSABLE = (), ("schedule",), ("schedule", "values", "unit", "implied")  # if room is short


def pack(about: Mapping[str, Any], axes: Sequence[Axis], room: int) -> bytes:
    """Return `room` bytes that hold these facts, and the windows and values of the axes."""
    memo = {key: value for key, value in about.items() if key != "windows"}
    if axes[0].domain == "series":
        memo |= series_facts(axes[0])
    if any(windows := [axis.window for axis in axes[::-1] if axis.domain != "series"]):
        memo["windows"] = [w and [w.kind, w.numbers, w.points, w.width, w.delay] for w in windows]
    memo = json.loads(json.dumps(memo), parse_float=lambda text: float(f"{float(text):.8g}"))
    for left_out in _DISPENSABLE if memo else ():
        kept = {key: value for key, value in memo.items() if key not in left_out}
        deflate = zlib.compressobj(9, zdict=_WORDS)
        packed = deflate.compress(json.dumps(kept, separators=(",", ":")).encode())
        if len(packed := _MARK + packed + deflate.flush()) <= room:
            return packed.ljust(room, b"\0")
    return bytes(room)


def unpack(packed: bytes) -> dict[str, Any]:
    """Return the facts that `pack` stored, or none. The zeros at its end may be left off."""
    try:
        inflate = zlib.decompressobj(zdict=_WORDS)
        memo = json.loads(inflate.decompress(packed[len(_MARK) :] + bytes(4), _MAX_TEXT))
    except (zlib.error, ValueError, RecursionError):
        return {}
    return memo if packed.startswith(_MARK) and inflate.eof and isinstance(memo, dict) else {}


def series_facts(axis: Axis) -> dict[str, Any]:
    """Return what is known of a series' planes, as plain data."""
    facts = {"values": list(axis.values), "unit": axis.unit} if axis.values else {}
    return facts | ({"implied": dict(axis.implied)} if axis.implied else {})


def numbers(about: Mapping[str, Any], key: str, count: int) -> tuple[float, ...]:
    """Return a fact that is `count` finite numbers, or nothing if it is anything else."""
    values = about.get(key)
    values = values if isinstance(values, list) else [values]
    fit = len(values) == count and all(isinstance(v, int | float) and abs(v) < 1e30 for v in values)
    return tuple(map(float, values)) if fit else ()


def with_facts(spectrum: Dataset, about: Mapping[str, Any]) -> Dataset:
    """Return a spectrum that holds these facts, and whose axes have their windows and values."""
    axes, windows = list(spectrum.axes), about.get("windows")
    if (first := axes[0]).domain == "series":
        if values := numbers(about, "values", first.size):
            first = replace(first, values=values, unit=str(about.get("unit", "")))
        axes[0] = replace(first, implied=checked_implied(about.get("implied")) or first.implied)
    if isinstance(windows, list) and len(windows) == sum(a.domain != "series" for a in axes):
        for k, stored in enumerate(windows, 1):
            axes[-k] = _with_window(axes[-k], stored)
    return Dataset(spectrum.data, tuple(axes), about)


def _with_window(axis: Axis, stored: Any) -> Axis:
    """Give an axis its stored window, unless another program has since processed it anew."""
    try:
        kind, values, points, width, delay = stored
        made = Window(str(kind), tuple(map(float, values)), int(points), float(width), float(delay))
        size = axis.size * made.width / axis.width
        fits = abs(size - round(size)) < 1e-5 * size and axis.size <= round(size) <= MAX_GRID
    except (TypeError, ValueError, OverflowError):
        return axis
    named = axis.window or made
    fits &= named.kind == made.kind and len(named.numbers) == len(made.numbers)
    fits = fits and np.allclose(named.numbers, made.numbers, 1e-4) and abs(made.delay) < 1e3
    fits &= axis.domain == "frequency" and 2 <= made.points <= round(size)
    return replace(axis, window=made) if fits else axis


def format_schedules(schedules: Sequence[Schedule]) -> str:
    """Return the masks of the planes' schedules, or of the one that all share, as short text."""
    masks = [np.packbits(schedule.mask()).tobytes() for schedule in schedules]
    return zlib.compress(b"".join(masks[:1] if len(set(masks)) == 1 else masks), 9, -15).hex()


def parse_schedules(text: Any, grid: tuple[int, ...], planes: int) -> list[Array] | None:
    """Return each plane's mask from the text of `format_schedules`, or None if it does not fit."""
    length = -(-math.prod(grid) // 8)
    try:
        masks = zlib.decompressobj(-15).decompress(bytes.fromhex(text), planes * length + 1)
    except (TypeError, ValueError, zlib.error):
        return None
    if len(masks) not in (length, planes * length):
        return None
    bits = np.unpackbits(np.frombuffer(masks, np.uint8).reshape(-1, length), 1, math.prod(grid))
    return list(np.broadcast_to(bits.reshape(-1, *grid) > 0, (planes, *grid)))
