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
from modern.io.series import as_series, listed_axis, over_planes, plane_numbers, series_dimension
from modern.types import NAMES, Array, Axis, Choice


def read_converted(path: str | Path, hints: Hints) -> Experiment:
    """An NMRPipe FID or interferogram: one file, a pattern, or any plane of a series."""
    file = open_pipe(series_of(path))
    *outer, direct = file.dataset.axes
    indirect, signs, data = outer[::-1], file.header.signs[-2::-1], file.dataset.data
    source, notes = file.name, list[str]()
    plane = [k for k, name in enumerate(file.paths) if Path(name) == Path(path)]
    slowest = file.header.dimensions.index(file.header.order[-1])
    in_series = (
        len(outer) == 2 and len(file.paths) > 1 and not file.dataset.axes[slowest].is_complex
    )
    if in_series and plane and slowest < 2 and not hints.schedule:  # one spectrum of a series
        indirect, signs = [outer[1 - slowest]], (file.header.signs[1 - slowest],)
        data, source = data.take(plane[0], slowest), str(path)
    if not indirect:
        raise ModernError(f"{path}: is a 1D data set. Name a 2D, 3D or 4D experiment.")
    if any(axis.domain == "frequency" for axis in indirect):
        raise ModernError(
            f"{path}: its indirect dimensions are already transformed. Name the time-domain data, "
            "or draw this spectrum with `modern plot`."
        )
    if direct.domain == "time" and not direct.is_complex:
        raise ModernError(f"{path}: its FIDs are real. Transform the direct dimension first.")
    listed = raw.listed_points(hints.schedule, hints) if hints.schedule else None
    whole = len(indirect) == 1 or (listed is not None and listed.shape[1] == len(indirect))
    likely = [not axis.is_complex and not whole for axis in indirect]
    counter, series, unit = series_dimension(likely, dict(hints.modes), source), None, 0
    near, lists = Path(file.paths[0]).resolve().parents[:2], list[Path]()
    if counter is not None:
        series, lists = listed_axis(
            near[: 1 + (len(file.paths) > 1)], data.shape[-2 - counter], notes
        )
    if counter is not None and len(indirect) > 1:
        unit = math.prod(data.shape[-1 - counter : -1])
        del indirect[counter]
        signs = signs[:counter] + signs[counter + 1 :]
        hints = replace(hints, modes={k: v for k, v in hints.modes.items() if v != "series"})
    encodings, choices, unsigned = [], [], ""
    for name, axis, (alternate, negate) in zip(NAMES[1:], indirect, signs, strict=False):
        mode = hints.modes.get(name)
        if mode is None and not axis.is_complex and not hints.schedule:
            mode = {0: "qf", 1: "tppi"}.get(file.header.words[PHASE2D]) if len(outer) == 1 else None
            if mode is None:
                raise ModernError(
                    f"{path}: dimension {name} is real. Pass --mode {name}=series if it counts "
                    f"planes, else --mode {name}=MODE, or --schedule for NUS data."
                )
        if mode is None and not alternate:
            unsigned += name
        if not negate and mode != "series":
            cause = f"NMRPipe headers often omit that {name} needs `FT -neg`"
            choices.append(raw.unknown_sense(name, cause))
        encodings.append(Encoding(mode or ("states-tppi" if alternate else "states"), negate))
    named = list(zip(NAMES[1:], indirect, encodings, strict=False))
    found = from_rows(
        source,
        data,
        direct,
        indirect,
        encodings,
        listed,
        hints,
        notes,
        (series, counter, unit) if series and counter is not None and unit else None,
        format="NMRPipe",
        group_delay=file.header.group_delay if direct.domain == "time" else 0.0,
        choices=tuple(choices),
        stored={name: Stored(p1=360 * axis.delay) for name, axis, _ in named},
        # Magnitude experiments select the echo, and converters leave that as it is.
        backwards="".join(name for name, _, e in named if e.mode == "qf" and not e.mirror),
        unsigned=unsigned,
        files=(*map(Path, file.paths), *lists),
    )
    return as_series(found, 0, series) if series and not unit else found


def from_rows(
    source: str,
    data: Array,
    direct: Axis,
    indirect: Sequence[Axis],
    encodings: Sequence[Encoding],
    listed: Array | None,
    hints: Hints,
    notes: list[str],
    stack: tuple[Axis, int, int] | None = None,
    **fields: Any,
) -> Experiment:
    """An experiment from (…, z rows, y rows, direct): the whole grid, or the listed increments.

    A `stack` is a series, the dimension of the rows that counts it, and the rows of one step.
    """
    fids = [encoding.fids for encoding in encodings]
    lengths = list(data.shape[-2::-1])
    if data.ndim > 2 and data.dtype == np.float32 and not data.flags.c_contiguous:
        data = mapped.spool(mapped.blocks(data), data.shape)  # reshaping would load all of it
    table = data.reshape(-1, data.shape[-1])
    usual, series, unit = list(range(len(fids))), None, 1
    if stack:
        series, counter, unit = stack
        del lengths[counter]
    elif hints.interleaving:
        series = Axis.series(hints.interleaving.count)
        unit = hints.interleaving.unit(fids, listed is not None)
        lengths[0] //= series.size
    numbers, present = plane_numbers(
        raw.recorded(table), series.size if series else 1, unit, source
    )
    declared = [n // k for n, k in zip(lengths, fids, strict=True)]
    if listed is not None and listed.shape[1] != len(fids):
        raise ModernError(
            f"{source}: has {len(fids)} indirect dimension(s), but its schedule has "
            f"{listed.shape[1]} column(s). Give one column for each."
        )
    fits = listed is not None and len(listed) * math.prod(fids) == numbers.shape[1]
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
    points, rows = raw.complete(points, rows, present)
    grid = raw.grid_for(points, declared)
    if listed is None and len(points) == math.prod(declared):
        if hints.sampling == "nus":
            raise ModernError(f"{source}: is said to be NUS data. Name its list with --schedule.")
        note = "The data is taken as fully sampled: pass --schedule, or --sampling uniform."
        fields["choices"] += (Choice.unsure("sampling", "", note),)

    def load(chosen: Array) -> Array:
        values = mapped.take_rows(table, chosen)
        return np.ascontiguousarray(values if np.iscomplexobj(values) else analytic(values), "c8")

    found = Experiment(
        source=source,
        direct=direct,
        indirect=tuple(
            replace(axis, size=size, width=axis.width * encoding.oversampling, delay=0.0)
            for axis, size, encoding in zip(indirect, grid, encodings, strict=True)
        ),
        encodings=tuple(encodings),
        points=points,
        rows=rows,
        load=load,
        notes=tuple(notes),
        **fields,
    )
    return over_planes(found, numbers, series)


def analytic(spectra: Array) -> Array:
    """Real spectra with their imaginary parts restored by a Hilbert transform."""
    size = 2 * spectra.shape[-1]  # padded, because an extracted region does not wrap around
    half = np.fft.rfft(spectra, size)
    half[..., 1:-1] *= 2
    return spectra + 1j * np.fft.ifft(half, size)[..., : size // 2].imag
