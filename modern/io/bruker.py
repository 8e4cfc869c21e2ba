"""Bruker experiment folders: ser or fid, acqus, acqu2s …, nuslist, and the referencing in pdata."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from modern.disk.mapped import take_rows
from modern.disk.text import read_text
from modern.errors import ModernError, Remark
from modern.io import experiment as raw
from modern.io.bruker_dimensions import (
    NO_FREQUENCY,
    QF,
    BrukerDimension,
    find_pdata,
    read_dimension,
)
from modern.io.bruker_layout import NUS, SerLayout
from modern.io.bruker_series import Described
from modern.io.experiment import Encoding, Experiment, Hints, Interleaving
from modern.io.nus import read_list
from modern.io.parameters import Parameters, read_jcamp
from modern.io.series import as_series, over_planes, plane_numbers, series_dimension
from modern.types import MAX_AXIS, MAX_INDIRECT, NAMES, Array, Axis, Choice

_DATA = ("ser", "fid")


def read_experiment(folder: Path, hints: Hints) -> Experiment:
    """Read the experiment in a folder that holds acqus."""
    pdata, notes = find_pdata(folder, hints.pdata), list[Remark]()
    direct = read_dimension(folder, pdata, "", notes)
    acqus = direct.acquired
    count = acqus.count("PARMODE", sum((folder / f"acqu{k}s").exists() for k in (2, 3, 4)))
    data = next(filter(Path.is_file, (folder / n for n in _DATA[:: 1 if count else -1])), None)
    if data is None:
        raise ModernError(
            f"{folder}: has no {_DATA[not count]}, the raw data. Copy the whole experiment folder."
        )
    if count > MAX_INDIRECT:
        raise ModernError(
            f"{acqus.source}: describes a {count + 1}D data set. Name a 1D to 4D experiment."
        )
    if acqus.count("AQ_mod", 3) not in (1, 3):
        raise ModernError(
            f"{acqus.source}: the direct dimension is not complex (AQ_mod is qf or qseq). "
            "Convert the data with NMRPipe, and process that file."
        )
    if data.name == "fid" or not count:
        return _read_1d(data, direct, pdata, notes)
    indirect = [read_dimension(folder, pdata, str(k + 2), notes) for k in range(count)]
    lengths = [dimension.acquired.count("TD") for dimension in indirect]
    ser, length = _map_ser(folder / "ser", acqus, math.prod(lengths), notes)
    nuslist = hints.schedule or folder / "nuslist"
    listed = read_list(nuslist, hints, acqus.count("FnTYPE", 0) == NUS)

    # A plane of a 3D pulse program has dimensions of a single FID.
    used = [k for k in range(count) if lengths[k] > 1]
    if listed is not None and listed.shape[1] == count:
        used = list(range(count))
    if not used:
        return _read_1d(data, direct, pdata, notes)
    indirect, lengths = [indirect[k] for k in used], [lengths[k] for k in used]
    usual = NAMES[1 : len(used) + 1]
    usual = usual[::-1] if len(used) == 2 and acqus.count("AQSEQ", 0) == 1 else usual
    order = raw.loop_order(str(folder), hints, usual)
    evolving = (own.acquired for own in indirect if own.code not in (QF, NO_FREQUENCY))
    about, present = Described(folder, acqus, next(evolving, None)), raw.recorded(ser)
    likely = [about.counts_planes(own, len(used), direct.is_transformed) for own in indirect]
    series, inner = None, about.description.interleaved
    if likely == [True, True] and not hints.modes:  # one series of 1D spectra, in two loops
        series = about.crossed_axis([lengths[k] for k in order])
        indirect, lengths, used, order, likely = indirect[:1], [series.size], used[:1], [0], [True]
        listed = None
    counter = series_dimension(likely, dict(hints.modes), str(folder))
    spectral = [own for k, own in enumerate(indirect) if k != counter]
    names = NAMES[1 : len(spectral) + 1]
    modes = {name: mode for name, mode in hints.modes.items() if mode != "series"}
    encodings = [own.encoding(name, modes) for name, own in zip(names, spectral, strict=True)]
    # TopSpin numbers the dimensions from the last file: that of acqu2s is F2 in 3D, and F1 in 2D.
    f_numbers = dict(
        zip(names, (count - n for k, n in enumerate(used) if k != counter), strict=True)
    )
    description = about.with_dimensions(f_numbers, [own.mode for own in encodings])

    # Newer programs leave a loop within a dimension out of its TD, and a NUS list never counts it.
    fids, filled = [own.fids for own in encodings], len(np.trim_zeros(present, "b"))
    once = math.prod(lengths) if listed is None else len(listed) * math.prod(fids)
    is_outside = inner > 1 and once < filled <= inner * once == len(ser)
    is_implied = is_outside and counter is None and not hints.interleaving
    if is_implied:
        hints = replace(hints, interleaving=Interleaving(inner, True))
    if counter is not None and series is None:
        if not spectral and filled > once and not len(ser) % once:
            inner, is_outside = len(ser) // once, True
        lengths[counter] *= inner if is_outside else 1
        planes = indirect[counter].planes(listed, counter, len(used)) * (inner if is_outside else 1)
        has_loop = inner > 1 and (is_outside or about.program.inner_loop or not spectral)
        series = about.axis(planes, inner if has_loop and planes > inner else 1)
    elif hints.interleaving and series is None:
        series = about.axis(hints.interleaving.count)

    # The planes of a series are either a dimension like the others, or take turns.
    unit, set_up = len(ser), [_planned_length(folder, k) for k in used]
    if counter is not None and listed is not None and listed.shape[1] == len(spectral) > 0:
        unit = 1 if order[0] == counter else len(listed) * math.prod(fids)
        unit = hints.interleaving.unit(fids, True) if hints.interleaving else unit
        order = [k - (k > counter) for k in order if k != counter]
        del lengths[counter], indirect[counter], set_up[counter]
        counter = None
    elif counter is not None:
        encodings.insert(counter, Encoding("series"))
        listed = listed if spectral else None
    elif hints.interleaving:
        unit = hints.interleaving.unit(fids, listed is not None)
        is_counted = listed is not None or len(ser) < hints.interleaving.count * math.prod(lengths)
        lengths[0] //= hints.interleaving.count if is_counted else 1
    turns = series.size if series and counter is None else 1
    numbers, present = plane_numbers(present, turns, unit if turns > 1 else 1, str(folder))
    declared = [dimension.acquired.count("NusTD", 0) for dimension in indirect]
    if counter is not None and series:
        declared[counter] = series.size
    fids = [encoding.fids for encoding in encodings]
    planned = [*map(max, set_up, lengths)]
    if (
        not any(set_up) and listed is None and not series
    ):  # a ser may have its length from the start
        planned[order[-1]] = max(len(ser) * lengths[order[-1]] // math.prod(lengths), 1)
    layout = SerLayout(folder, hints, present, lengths, fids, order, declared, planned)
    points, rows, grid = layout.arrange(listed, nuslist, acqus.count("FnTYPE", 0) * bool(spectral))
    alternatives = layout.alternatives
    if series:  # no other order makes sense of a series, but another unit may
        alternatives.pop("order", None)
        if turns > 1 and (is_implied or (listed is not None and not hints.interleaving)):
            alternatives["interleaved"] = str(turns)

    scale = _scale(ser, acqus)
    choices, first = layout.choices, direct.axis(length // 2, "x", layout.choices)
    axes, letters, backwards = [], iter(names), ""
    for dimension, encoding, size in zip(indirect, encodings, grid, strict=True):
        if encoding.mode == "series":
            axes.append(Axis.series(size))
            continue
        axis = dimension.axis(size, name := next(letters), choices, first)
        axes.append(replace(axis, width=axis.width * encoding.oversampling))
        own, is_backwards = dimension.choices(name, len(spectral) > 1, description)
        choices, backwards = choices + own, backwards + name * is_backwards
    delay = _group_delay(acqus, choices)
    stored = {name: dimension.stored() for name, dimension in zip(names, spectral, strict=True)}
    stored["x"] = direct.stored(90 * sum(e.mode == "echo-antiecho" for e in encodings))
    for name, number in f_numbers.items():
        halfway = about.program.starts_at_half_dwell(about.program.evolution(number))
        if halfway and stored[name].p0 is None:
            stored[name] = replace(stored[name], p1=180.0)
    scales = {name: own.scale for name, own in zip(f"x{names}", [direct, *spectral], strict=True)}
    found = Experiment(
        source=str(folder),
        format="Bruker",
        direct=first,
        indirect=tuple(axes),
        encodings=tuple(encodings),
        points=points,
        rows=rows,
        load=lambda chosen: raw.as_complex(take_rows(ser[:, : length // 2 * 2], chosen), scale),
        group_delay=delay,
        details=_details(acqus, pdata),
        description=description,
        scales=scales,
        celsius=_celsius(acqus),
        is_plan_stated=any(set_up) or all(declared) or listed is not None or len(ser) > filled,
        notes=(*layout.notes, *notes, *about.notes),
        choices=tuple(choices),
        stored=stored,
        stored_dc=direct.processed.number("BC_mod", 0) in (1, 2),
        backwards=backwards,
        alternatives=alternatives,
        planned=layout.planned,
        files=(
            folder / "ser",
            nuslist,
            *about.files,
            *sorted(folder.glob("acqu*s")),
            *sorted(pdata.glob("proc*s") if pdata else ()),
        ),
    )
    if counter is not None and series:
        return as_series(found, counter, series)
    return over_planes(found, numbers, series)


def _read_1d(
    path: Path, direct: BrukerDimension, pdata: Path | None, notes: list[Remark]
) -> Experiment:
    """Read the one FID of a fid, or of a ser that has no other."""
    folder, acqus, choices = path.parent, direct.acquired, list[Choice]()
    fids, length = _map_ser(path, acqus, 1, notes)
    if not len(fids) or raw.recorded(fids)[1:].any():
        raise ModernError(
            f"{path}: has the wrong length: {path.stat().st_size:,} bytes are not the one FID of "
            f"{length} values that acqus describes. Copy the whole experiment folder again."
        )
    about = Described(folder, acqus)
    return raw.one_fid(
        folder,
        direct.axis(length // 2, "x", choices),
        raw.as_complex(fids[0, : length // 2 * 2], _scale(fids, acqus)),
        format="Bruker",
        group_delay=_group_delay(acqus, choices),
        details=_details(acqus, pdata),
        description=about.description.in_1d(about.program.name),
        scales={"x": direct.scale},
        celsius=_celsius(acqus),
        notes=tuple(notes),
        choices=tuple(choices),
        stored={"x": replace(direct.stored(), window=direct.line_broadening())},
        stored_dc=direct.processed.number("BC_mod", 0) in (1, 2),
        files=(path, *about.files, folder / "acqus", *(pdata.glob("procs") if pdata else ())),
    )


def _scale(fids: Array, acqus: Parameters) -> float:
    exponent = acqus.number("NC", 0) if fids.dtype.kind == "i" else 0
    return 2.0 ** min(max(exponent, -64), 64)


def summary(folder: Path) -> list[str]:
    """Return a few words that tell this experiment from others, without reading its data."""
    acqus = read_jcamp(folder / "acqus")
    words = [f"{acqus.count('PARMODE', 1) + 1}D", acqus.text("PULPROG")]
    title = _details(acqus, folder / "pdata/1").get("title", "")
    return [*words, "NUS" * (acqus.count("FnTYPE", 0) == NUS), title]


def _planned_length(folder: Path, k: int) -> int:
    """Return TD of indirect dimension k as it was set up, or 0. acqu2s counts what was acquired."""
    with suppress(ModernError):
        return min(read_jcamp(folder / f"acqu{k + 2}").count("TD", 0), 2 * MAX_AXIS)
    return 0


def _celsius(acqus: Parameters) -> float | None:
    with suppress(ModernError):
        return acqus.number("TE") - 273.15
    return None


def _map_ser(path: Path, acqus: Parameters, count: int, notes: list[Remark]) -> tuple[Array, int]:
    """Map the ser of `count` planned FIDs as (FIDs, padded length). Also returns their TD."""
    kind = {0: "i4", 1: "f4", 2: "f8"}.get(acqus.count("DTYPA", 0))
    length = acqus.count("TD")
    if kind is None or not 16 <= length <= 2 * raw.MAX_DIRECT:
        raise ModernError(
            f"{acqus.source}: DTYPA must be 0 to 2 and TD 16 to {2 * raw.MAX_DIRECT}. "
            "Copy the file again."
        )
    dtype = np.dtype((">" if acqus.count("BYTORDA", 0) else "<") + kind)
    size, bare = path.stat().st_size, length * dtype.itemsize
    padded = -(-bare // 1024) * 1024
    padded = bare if size == count * bare else padded  # some programs write no padding
    fids = np.zeros((0, 1), dtype)
    # A file that holds all its FIDs in another length was not cut, and has the wrong acqus.
    if size >= padded and not (size % padded and count > 1 and size % (1024 * count) == 0):
        fids = np.memmap(path, dtype, "r", shape=(size // padded, padded // dtype.itemsize))
    notes += raw.check_cut(
        fids[:, :length] if size < count * padded else fids[:0], path, size, padded
    )
    return fids, length


def _group_delay(acqus: Parameters, choices: list[Choice]) -> float:
    delay = acqus.number("GRPDLY", 0)
    firmware, decimation = acqus.number("DSPFVS", 0), acqus.number("DECIM", 1)
    if delay > 0 or (delay == 0 and firmware >= 20 and "GRPDLY" in acqus):  # older ones omit it
        return delay
    if acqus.number("DIGMOD", 1) == 0 or decimation <= 1:
        return 0.0
    from nmrglue.fileio.bruker import bruker_dsp_table

    delay = bruker_dsp_table.get(firmware, {}).get(decimation)
    if delay is None:
        note = (
            f"The digital filter's delay is unknown (DSPFVS {firmware:g}, DECIM {decimation:g}) "
            "and was taken as 0: set it with --group-delay."
        )
        choices.append(Choice.unsure("filter delay", "", note))
    return float(delay or 0)


def _details(acqus: Parameters, pdata: Path | None) -> dict[str, str]:
    keys = {"pulse program": "PULPROG", "solvent": "SOLVENT", "scans": "NS", "gain": "RG"}
    details = {name: acqus.text(key) for name, key in keys.items()}
    if (celsius := _celsius(acqus)) is not None and celsius > -273:
        details["temperature"] = f"{celsius + 273.15:.0f} K"
    if pdata is not None and (pdata / "title").is_file():
        try:
            details["title"] = " ".join(read_text(pdata / "title", 2**16).split())[:200]
        except ModernError:
            details["title"] = "(unreadable)"
    return details
