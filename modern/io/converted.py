"""Data that has left the spectrometer's format: NMRPipe files, and any rows in their layout."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.disk import mapped
from modern.errors import ModernError, Remark
from modern.io import experiment as raw
from modern.io.bruker_series import listed_axis
from modern.io.experiment import Encoding, Experiment, Hints, StoredProcessing
from modern.io.pipe import PipeFile, check_time_domain
from modern.io.pipe_header import PHASE2D
from modern.io.series import as_series, over_planes, plane_numbers, series_dimension
from modern.sampling.files import PointList, read_points
from modern.sampling.layout import every_point, expanded_rows, grouped_rows
from modern.sampling.match import Rows, filled_rows
from modern.types import NAMES, Array, Axis, Choice

_PLACEHOLDER = 999.99  # that nmrglue writes for a width or a frequency which it was not told


def read_experiment(path: Path, hints: Hints, file: PipeFile) -> Experiment:
    """Read NMRPipe FIDs or an interferogram. `path` may name one plane of the data in `file`."""
    if len(file.header.axes) == 1:
        return _read_1d(file)
    check_time_domain(file)
    *outer, direct = file.dataset.axes
    indirect, signs, data = outer[::-1], file.header.signs[-2::-1], file.dataset.data
    source, notes = file.name, list[Remark]()
    plane = [k for k, name in enumerate(file.paths) if Path(name) == Path(path)]
    slowest = file.header.dimensions.index(file.header.order[-1])
    in_series = (
        len(outer) == 2 and len(file.paths) > 1 and not file.dataset.axes[slowest].is_complex
    )
    if in_series and plane and slowest < 2 and not hints.schedule:  # one spectrum of a series
        indirect, signs = [outer[1 - slowest]], (file.header.signs[1 - slowest],)
        data, source = data.take(plane[0], slowest), str(path)
    if direct.domain == "time" and not direct.is_complex:
        raise ModernError(f"{path}: its FIDs are real. Transform the direct dimension first.")
    listed = read_points(hints.schedule, hints.reverse_columns) if hints.schedule else None
    hmsist = len(outer) > 1 and not any(axis.is_complex for axis in outer)
    whole = len(indirect) == 1 or (
        listed is not None and listed.points.shape[1] in (len(indirect), 1 if hmsist else 0)
    )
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
    encodings, choices, unsigned, alternatives = [], [], "", {}
    spectral = [] if series and not unit else indirect
    choices += _placeholders([direct, *spectral])
    for name, axis, (alternate, negate) in zip(NAMES[1:], indirect, signs, strict=False):
        mode = hints.modes.get(name)
        if mode is None and not axis.is_complex and not hints.schedule:
            mode = {0: "qf", 1: "tppi"}.get(file.header.words[PHASE2D]) if len(outer) == 1 else None
            if mode is None:
                raise ModernError(
                    f"{path}: dimension {name} is real. Pass --mode {name}=series if it counts "
                    f"planes, else --mode {name}=MODE, or --schedule for NUS data."
                )
        if mode is None and len(outer) == 1 and file.header.words[PHASE2D] == 0:
            alternatives[name] = "qf"  # the header says both magnitude and complex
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
        stored={name: StoredProcessing(p1=360 * axis.delay) for name, axis, _ in named},
        # Magnitude experiments select the echo, and converters leave that as it is.
        backwards="".join(name for name, _, e in named if e.mode == "qf" and not e.mirror),
        unsigned=unsigned,
        alternatives=alternatives,
        files=(*map(Path, file.paths), *lists),
    )
    return as_series(found, 0, series) if series and not unit else found


def _read_1d(file: PipeFile) -> Experiment:
    (axis,) = file.header.axes
    if axis.domain != "time" or not axis.is_complex:
        raise ModernError(
            f"{file.name}: is no complex FID. Name the time-domain data, or draw a spectrum with "
            "`modern plot`."
        )
    return raw.one_fid(
        file.name,
        replace(axis, delay=0.0),
        np.array(file.dataset.data),
        format="NMRPipe",
        group_delay=file.header.group_delay,
        choices=tuple(_placeholders([axis])),
        files=tuple(map(Path, file.paths)),
    )


def _placeholders(axes: Sequence[Axis]) -> list[Choice]:
    """Return an unsure choice for each of these axes, x first, whose scale was never set."""
    return [
        Choice.unsure(
            "shifts",
            name,
            f"The header has only placeholders for the scale of {name}, so its shifts mean "
            f"nothing: give --width, --frequency and --carrier {name}=….",
        )
        for name, axis in zip(NAMES, axes, strict=False)
        if _PLACEHOLDER in (round(axis.width, 2), round(axis.frequency, 2))
    ]


def from_rows(
    source: str,
    data: Array,
    direct: Axis,
    indirect: Sequence[Axis],
    encodings: Sequence[Encoding],
    listed: PointList | None,
    hints: Hints,
    notes: list[Remark],
    stack: tuple[Axis, int, int] | None = None,
    **fields: Any,
) -> Experiment:
    """Make an experiment from (…, z rows, y rows, direct), expanded or compact.

    A `stack` is a series, the dimension of the rows that counts it, and the rows of one step.
    """
    fids = [encoding.fids for encoding in encodings]
    lengths = list(data.shape[-2::-1])
    if data.ndim > 2 and data.dtype == np.float32 and not data.flags.c_contiguous:
        data = mapped.spool(mapped.blocks(data), data.shape)  # reshaping would load all of it
    table = data.reshape(-1, data.shape[-1])
    series, unit = None, 1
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
    if listed is None:
        points = every_point(declared)
        rows = expanded_rows(points, lengths, fids)
    else:
        shape = lengths[::-1] if math.prod(lengths) == len(present) else [*[1] * len(fids[1:]), -1]
        filled = Rows(filled_rows(present.reshape(shape), source), source, fids)
        size = [hints.grid.get(name) for name in NAMES[1 : len(fids) + 1]]
        match = filled.match(listed, size, hints.offset, hints.count, hints.layout)
        points, rows = match.entries.points, match.rows
        if match.layout == "compact":
            order = raw.loop_order(source, hints, NAMES[1 : len(fids) + 1])
            rows = rows[:, grouped_rows(1, fids, order)[0]]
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
    """Restore the imaginary parts of real spectra by a Hilbert transform."""
    size = 2 * spectra.shape[-1]  # padded, because an extracted region does not wrap around
    half = np.fft.rfft(spectra, size)
    half[..., 1:-1] *= 2
    return spectra + 1j * np.fft.ifft(half, size)[..., : size // 2].imag
