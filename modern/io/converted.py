"""Data that has left the spectrometer's format: NMRPipe files, and any rows in their layout."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.disk import mapped
from modern.errors import ModernError
from modern.io import experiment as raw
from modern.io.experiment import Encoding, Experiment, Hints, Stored
from modern.io.pipe import open_pipe
from modern.io.pipe_header import PHASE2D
from modern.io.planes import series_of
from modern.types import NAMES, Array, Axis, Choice


def read_converted(path: str | Path, hints: Hints) -> Experiment:
    """An NMRPipe FID or interferogram: one file, a pattern, or any plane of a series."""
    file = open_pipe(series_of(path))
    *outer, direct = file.dataset.axes
    indirect, signs, data = outer[::-1], file.header.signs[-2::-1], file.dataset.data
    plane = [k for k, name in enumerate(file.paths) if Path(name) == Path(path)]
    slowest = file.header.dimensions.index(file.header.order[-1])
    in_series = (
        len(outer) == 2 and len(file.paths) > 1 and not file.dataset.axes[slowest].is_complex
    )
    if in_series and plane and slowest < 2 and not hints.schedule:  # one spectrum of a series
        indirect, signs = [outer[1 - slowest]], (file.header.signs[1 - slowest],)
        data = data.take(plane[0], slowest)
    if not indirect:
        raise ModernError(f"{path}: is a 1D data set. Name a 2D, 3D or 4D experiment.")
    if any(axis.domain == "frequency" for axis in indirect):
        raise ModernError(
            f"{path}: its indirect dimensions are already transformed. Name the time-domain data, "
            "or draw this spectrum with `modern plot`."
        )
    if direct.domain == "time" and not direct.is_complex:
        raise ModernError(f"{path}: its FIDs are real. Transform the direct dimension first.")
    encodings, choices, unsigned = [], [], ""
    for name, axis, (alternate, negate) in zip(NAMES[1:], indirect, signs, strict=False):
        mode = hints.modes.get(name)
        if mode is None and not axis.is_complex and not hints.schedule:
            mode = {0: "qf", 1: "tppi"}.get(file.header.words[PHASE2D]) if len(outer) == 1 else None
            if mode is None:
                raise ModernError(
                    f"{path}: dimension {name} is real, as in a series of spectra. Process them "
                    f"one at a time, or pass --mode {name}=MODE, or --schedule for NUS data."
                )
        if mode is None and not alternate:
            unsigned += name
        if not negate:
            cause = f"NMRPipe headers often omit that {name} needs `FT -neg`"
            choices.append(raw.unknown_sense(name, cause))
        encodings.append(Encoding(mode or ("states-tppi" if alternate else "states"), negate))
    named = list(zip(NAMES[1:], indirect, encodings, strict=False))
    listed = raw.listed_points(hints.schedule, hints) if hints.schedule else None
    return from_rows(
        file.name,
        data,
        direct,
        indirect,
        encodings,
        listed,
        hints,
        [],
        format="NMRPipe",
        group_delay=file.header.group_delay if direct.domain == "time" else 0.0,
        choices=tuple(choices),
        stored={name: Stored(p1=360 * axis.delay) for name, axis, _ in named},
        # Magnitude experiments select the echo, and converters leave that as it is.
        backwards="".join(name for name, _, e in named if e.mode == "qf" and not e.mirror),
        unsigned=unsigned,
        files=tuple(map(Path, file.paths)),
    )


def from_rows(
    source: str,
    data: Array,
    direct: Axis,
    indirect: Sequence[Axis],
    encodings: Sequence[Encoding],
    listed: Array | None,
    hints: Hints,
    notes: list[str],
    **fields: Any,
) -> Experiment:
    """An experiment from (…, z rows, y rows, direct): the whole grid, or the listed increments."""
    fids = [encoding.fids for encoding in encodings]
    lengths = list(data.shape[-2::-1])
    if data.ndim > 2 and data.dtype == np.float32 and not data.flags.c_contiguous:
        data = mapped.spool(mapped.blocks(data), data.shape)  # reshaping would load all of it
    table = data.reshape(-1, data.shape[-1])
    numbers, usual = np.arange(len(table)), list(range(len(fids)))
    if hints.interleaving:
        numbers = hints.interleaving.numbers(
            len(table), math.prod(fids[: 1 if listed is None else None])
        )
        lengths[0] //= hints.interleaving.count
    declared = [n // k for n, k in zip(lengths, fids, strict=True)]
    if listed is not None and listed.shape[1] != len(fids):
        raise ModernError(
            f"{source}: has {len(fids)} indirect dimension(s), but its schedule has "
            f"{listed.shape[1]} column(s). Give one column for each."
        )
    fits = listed is not None and len(listed) * math.prod(fids) == len(numbers)
    if listed is not None and (hints.layout == "compact" if hints.layout else fits):
        order = raw.loop_order(source, hints, NAMES[1 : len(fids) + 1])
        points, rows = listed, raw.grouped_rows(len(listed), fids, order)
    else:
        points, rows = raw.nested_rows(lengths, fids, usual)
        if listed is not None:
            if (listed >= declared).any():
                raise ModernError(
                    f"{source}: holds neither the {len(listed)} increments of its schedule nor "
                    "the whole of their grid. Check that the two belong together."
                )
            rows = rows[np.ravel_multi_index(tuple(listed.T), declared, order="F")]
            points = listed
    points, rows = raw.complete(points, rows, raw.recorded(table)[numbers])
    grid = raw.grid_for(points, declared)
    if listed is None and len(points) == math.prod(declared):
        if hints.sampling == "nus":
            raise ModernError(f"{source}: is said to be NUS data. Name its list with --schedule.")
        note = "The data is taken as fully sampled: pass --schedule, or --sampling uniform."
        fields["choices"] += (Choice.unsure("sampling", "", note),)

    def load(chosen: Array) -> Array:
        values = mapped.take_rows(table, chosen)
        return np.ascontiguousarray(values if np.iscomplexobj(values) else analytic(values), "c8")

    return Experiment(
        source=source,
        direct=direct,
        indirect=tuple(
            replace(axis, size=size, width=axis.width * encoding.oversampling, delay=0.0)
            for axis, size, encoding in zip(indirect, grid, encodings, strict=True)
        ),
        encodings=tuple(encodings),
        points=points,
        rows=numbers[rows],
        load=load,
        notes=tuple(notes),
        **fields,
    )


def analytic(spectra: Array) -> Array:
    """Real spectra with their imaginary parts restored by a Hilbert transform."""
    size = 2 * spectra.shape[-1]  # padded, because an extracted region does not wrap around
    half = np.fft.rfft(spectra, size)
    half[..., 1:-1] *= 2
    return spectra + 1j * np.fft.ifft(half, size)[..., : size // 2].imag
