"""UCSF spectra, as Sparky, POKY and CCPN read them: big-endian floats in tiles."""

from __future__ import annotations

import base64
import math
import struct
from contextlib import suppress
from pathlib import Path

import numpy as np

from modern.errors import ModernError
from modern.io import memo
from modern.io.nuclei import nucleus
from modern.types import Array, Axis, Dataset

MAGIC = b"UCSF NMR"
_FILE = struct.Struct(">10s4B9s26s80s3xi40s4x")
_AXIS = struct.Struct(">6sh3I3f12xB3x80s")
_TILE_VALUES = 8192
_TRANSFORMED = 0x80


def write_ucsf(path: Path, spectrum: Dataset) -> None:
    """Write a real spectrum. w1 is the slowest axis, and the direct dimension is last."""
    shape = spectrum.data.shape
    tile = list(shape)
    while math.prod(tile) > _TILE_VALUES:
        longest = tile.index(max(tile))
        tile[longest] = -(-tile[longest] // 2)
    counts = [-(-n // edge) for n, edge in zip(shape, tile, strict=True)]
    length = _FILE.size + _AXIS.size * len(shape) + 4 * math.prod(counts) * math.prod(tile)
    # The memo takes the comment and the scratch bytes, and the unused end of each axis's header.
    # Some readers decode those, so it is ASCII.
    room = (72 + 40 + 80 * len(shape)) // 5 * 4
    text = base64.b85encode(memo.pack(spectrum.about, spectrum.axes, room).rstrip(b"\0"))
    with open(path, "wb") as file:
        texts = b"", b"", b"MoDern " + text[:72], length % 2**31, text[72:]
        file.write(_FILE.pack(MAGIC, len(shape), 1, 0, 2, *texts))
        for k, (axis, edge) in enumerate(zip(spectrum.axes, tile, strict=True)):
            name = nucleus(axis.label).encode("ascii", "replace")[:5]
            scale = (axis.frequency, axis.width, axis.centre - _half_point(axis))
            rest = _TRANSFORMED, text[72 + 40 + 80 * k :]
            file.write(_AXIS.pack(name, 0, axis.size, axis.size, edge, *scale, *rest))
        for index in np.ndindex(*counts[:-1]):  # a row of tiles at a time
            where = (slice(k * n, (k + 1) * n) for k, n in zip(index, tile, strict=False))
            part = spectrum.data[(*where, slice(None))]
            band = np.zeros((*tile[:-1], counts[-1] * tile[-1]), ">f4")
            band[tuple(map(slice, part.shape))] = part
            file.write(np.moveaxis(band.reshape(*tile[:-1], counts[-1], -1), -2, 0).tobytes())


def read_spectrum(path: Path) -> Dataset:
    """Read a real spectrum of 2 to 4 dimensions."""
    damaged = ModernError(f"{path}: is not a whole UCSF spectrum. Copy or convert it again.")
    with open(path, "rb") as file:
        head = file.read(_FILE.size + 4 * _AXIS.size).ljust(_FILE.size + 4 * _AXIS.size, b"\0")
    _, count, components, *_, comment, _, scratch = _FILE.unpack_from(head)
    text = comment[7:79] + scratch
    if not 2 <= count <= 4 or components != 1:
        raise damaged
    axes, tile = [], []
    for k in range(count):
        name, _, size, _, edge, frequency, width, centre, _, more = _AXIS.unpack_from(
            head, _FILE.size + k * _AXIS.size
        )
        if not (size and edge and 0 < frequency < 1e5 and 0 < width < 1e9 and abs(centre) < 1e7):
            raise damaged
        label = name.partition(b"\0")[0].decode("latin-1")
        centre += _half_point(Axis(size, width, frequency, 0.0))
        axes.append(Axis(size, width, frequency, centre, label, "frequency", False))
        tile.append(edge)
        text += more
    counts = [-(-axis.size // edge) for axis, edge in zip(axes, tile, strict=True)]
    start = _FILE.size + count * _AXIS.size
    if path.stat().st_size != start + 4 * math.prod(counts) * math.prod(tile):
        raise damaged
    data = untile(np.fromfile(path, ">f4", offset=start), counts, tile)
    data = data[tuple(slice(axis.size) for axis in axes)].astype("f4")
    with suppress(ValueError):  # another program's comment
        return Dataset(data, tuple(axes), memo.unpack(base64.b85decode(text.rstrip(b"\0"))))
    return Dataset(data, tuple(axes))


def untile(values: Array, counts: list[int], tile: list[int]) -> Array:
    """Rearrange values that are stored tile after tile into one array."""
    order = [k + offset for k in range(len(tile)) for offset in (0, len(tile))]
    shape = [n * edge for n, edge in zip(counts, tile, strict=True)]
    return values.reshape(*counts, *tile).transpose(order).reshape(shape)


def _half_point(axis: Axis) -> float:
    """Return the ppm between our centre and UCSF's, which for an odd size is between points."""
    return axis.size % 2 / 2 * axis.width / axis.size / axis.frequency
