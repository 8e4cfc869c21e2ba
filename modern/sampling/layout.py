"""Conversions between the layout of files, (…, 2·Nz, 2·Ny, columns), and that of methods."""

from __future__ import annotations

import numpy as np

from modern.types import Array, Schedule


def grid_of(rows: Array) -> tuple[int, ...]:
    """The grid of an interleaved array, in the order of a schedule's columns."""
    return tuple(n // 2 for n in rows.shape[-2::-1])


def _split(rows: Array) -> Array:
    """A view (columns, Ny, Nz, …, z part, y part) of interleaved rows."""
    d = rows.ndim - 1
    pairs = rows.reshape(*(k for n in rows.shape[:-1] for k in (n // 2, 2)), rows.shape[-1])
    return pairs.transpose(2 * d, *range(2 * d - 2, -1, -2), *range(1, 2 * d, 2))


def to_columns(rows: Array) -> Array:
    """Interleaved rows -> (columns, *grid, components)."""
    return _split(rows).reshape(rows.shape[-1], *grid_of(rows), -1)


def to_rows(fids: Array) -> Array:
    """(columns, *grid, components) -> interleaved rows."""
    rows = np.empty((*(2 * n for n in fids.shape[-2:0:-1]), len(fids)), fids.dtype)
    view = _split(rows)
    view[...] = fids.reshape(view.shape)
    return rows


def pick(rows: Array, schedule: Schedule) -> Array:
    """The sampled increments of interleaved rows: (columns, sampled, components)."""
    return _split(rows)[:, *schedule.index].reshape(rows.shape[-1], len(schedule), -1)


def expand(samples: Array, schedule: Schedule) -> Array:
    """(columns, sampled, components) -> (columns, *grid, components), with zeros in the gaps."""
    fids = np.zeros((len(samples), *schedule.grid, samples.shape[-1]), samples.dtype)
    fids[:, *schedule.index] = samples
    return fids


def to_spectrum_order(maps: Array) -> Array:
    """(columns, *frequencies) in FFT order -> (…, Z, Y, columns), the highest frequency first."""
    for axis, n in enumerate(maps.shape[1:], 1):
        maps = maps.take((n // 2 - np.arange(n)) % n, axis)
    return maps.T
