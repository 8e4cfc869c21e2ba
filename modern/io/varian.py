"""Varian and Agilent folders: fid, procpar and sampling.sch."""

from __future__ import annotations

import math
import re
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from modern.disk.mapped import take_rows
from modern.errors import ModernError, Remark
from modern.io import experiment as raw
from modern.io.experiment import Encoding, Experiment, Hints, Scale, StoredProcessing
from modern.io.nuclei import is_aqueous, is_credible, nucleus
from modern.io.nus import is_nus, read_list
from modern.io.parameters import Parameters, read_procpar
from modern.io.series import as_series, over_planes, plane_numbers
from modern.io.varian_series import describe, receiver_factors, series_axis
from modern.sampling.layout import every_point, grouped_rows
from modern.types import NAMES, Array, Axis, Choice, check_grid

_SUFFIXES = {1: "", 2: "2", 3: "3"}  # of ni and phase
_CHANNELS = {"sfrq": "tn", "dfrq": "dn", "dfrq2": "dn2", "dfrq3": "dn3"}
# The nuclei of the indirect dimensions that a sequence's name gives, as in BioPack
_NUCLEI = {r"^g?(hn_?c|cbca)": ("13C", "15N"), "n15|15n|nh[sm]qc|nnoe": ("15N",)}
_NUCLEI |= {"c13|13c|^g?ch[sm]qc": ("13C",)}
_AXIS_LETTERS = {"d": "dfrq", "1": "dfrq", "2": "dfrq2", "3": "dfrq3"}


def read_experiment(folder: Path, hints: Hints) -> Experiment:
    """Read the experiment in a folder that holds procpar."""
    procpar = read_procpar(folder / "procpar")
    if not (folder / "fid").is_file():
        raise ModernError(f"{folder}: has no fid, the raw data. Copy the whole .fid folder.")
    blocks, notes = _map_fid(folder / "fid")
    _, traces, length = blocks.shape
    used = [k for k, suffix in _SUFFIXES.items() if procpar.count(f"ni{suffix}", 0) > 1]
    # Of parameters that are arrayed together, as in (a,b), the first stands for all.
    arrayed = re.findall(r"\w+", re.sub(r"\(\s*(\w+)[^)]*\)", r"\1", procpar.text("array")))
    phases = [f"phase{_SUFFIXES[k]}" for k in used]
    if procpar.text("SPARSE") == "y":  # some versions put the whole count into ni
        used = [k for k, s in _SUFFIXES.items() if k in used or f"phase{s}" in arrayed]
        phases = [f"phase{_SUFFIXES[k]}" for k in used]
    others = [n for n in arrayed if n not in phases and len(procpar.values.get(n, "")) > 1]
    if len(others) > 1:
        raise ModernError(
            f"{procpar.source}: is arrayed in both {others[0][:40]!r} and {others[1][:40]!r}. A "
            "series has one axis: split the data."
        )
    counts = (procpar.count(f"ni{_SUFFIXES[k]}") for k in used if f"ni{_SUFFIXES[k]}" in procpar)
    one_plane = math.prod(counts) * math.prod(len(procpar.values.get(p) or "1") for p in phases)
    if others and used and len(blocks) * traces == one_plane:
        text = f"procpar names an array of {others[0][:40]}, but the fid holds just one spectrum."
        notes, others = [*notes, Remark("plane-of-array", text)], []
    description = describe(procpar, others[0] if others else "")
    series = series_axis(procpar, others[0], description) if others else None
    if not used and not series:
        return _read_1d(folder, procpar, blocks, notes)
    names = NAMES[1 : len(used) + 1]
    choices: list[Choice] = []
    alternatives: dict[str, str] = {}
    encodings = tuple(
        _encoding(procpar, k, name, hints, choices, alternatives)
        for k, name in zip(used, names, strict=True)
    )
    fids = [encoding.fids for encoding in encodings]
    # The last parameter of `array` varies fastest.
    rank = [arrayed.index(phase) if phase in arrayed else -1 for phase in phases]
    usual = "".join(name for _, name in sorted(zip(rank, names, strict=True), reverse=True))
    order = raw.loop_order(str(folder), hints, usual)

    present = np.stack([raw.recorded(blocks[:, k]) for k in range(traces)], 1).ravel()
    schedule, unit = hints.schedule or folder / "sampling.sch", 1
    if series and used:
        unit = math.prod(
            n for n, loop in zip(fids, rank, strict=True) if loop > arrayed.index(others[0])
        )
    numbers, present = plane_numbers(
        present, series.size if series and used else 1, unit, str(folder)
    )
    if series and not used:
        points, declared, sparse = np.arange(series.size)[:, None], [0], False
        encodings, fids, order = (Encoding("series"),), [1], [0]
    else:
        points, declared, sparse = _points(
            procpar, used, schedule, hints, present, fids, choices, alternatives
        )
    planned, listed = len(points) * math.prod(fids), points
    points = points[: len(present)]
    points, rows = raw.complete(points, grouped_rows(len(points), fids, order), present)
    if not sparse:
        points, rows = raw.whole_planes(points, rows, len(fids) - 1)
    grid = raw.grid_for(points, declared if sparse else [0] * len(fids))

    scales: dict[str, Scale] = {}
    direct = _direct_axis(procpar, length // 2, scales)
    axes = [] if used else [Axis.series(grid[0])]
    for k, size, encoding in zip(used, grid, encodings, strict=False):
        axis = _indirect_axis(procpar, k, used, size, scales, choices)
        axes.append(replace(axis, width=axis.width * encoding.oversampling))
    choices += [Choice("shifts", n, "stored") for n in scales if scales[n].source != "none"]
    factors = np.ones(len(blocks) * traces, np.float32)
    if series and (each := receiver_factors(procpar, series.size)) is not None:
        factors = each[np.arange(len(factors)) // unit % series.size]
        notes.append(Remark("rescaled", "The planes were corrected for their scans and gain."))
    stored = {"x": _stored(procpar)}
    for k, name in zip(used, names, strict=True):
        stored[name] = StoredProcessing(p1=180.0 * (procpar.text(f"f{k}180") == "y"))

    def load(chosen: Array) -> Array:
        values = np.empty((len(chosen), length), blocks.dtype)
        for trace in np.unique(chosen % traces):
            in_trace = chosen % traces == trace
            values[in_trace] = take_rows(blocks[:, trace], chosen[in_trace] // traces)
        return raw.as_complex(values).conj() * factors[chosen, None]  # its receiver turns backwards

    found = Experiment(
        source=str(folder),
        format="Varian",
        direct=direct,
        indirect=tuple(axes),
        encodings=encodings,
        points=points,
        rows=rows,
        load=load,
        details=_details(procpar),
        description=description,
        scales=scales,
        celsius=procpar.number("temp", 25),
        notes=(*raw.stopped_early(rows.size, planned, "The run was stopped early, or cut"), *notes),
        choices=tuple(choices),
        stored=stored,
        unsigned="".join(choice.dimension for choice in choices if choice.name == "sense"),
        alternatives=alternatives,
        planned=lambda: (listed, raw.grid_for(listed, declared)),
        files=(folder / "fid", folder / "procpar", schedule),
    )
    return (
        as_series(found, 0, series) if series and not used else over_planes(found, numbers, series)
    )


def _read_1d(folder: Path, procpar: Parameters, blocks: Array, notes: list[Remark]) -> Experiment:
    """Read a single FID. Of one increment of a 2D experiment, that is the first of its pair."""
    phases = math.prod(len(procpar.values.get(f"phase{s}") or "1") for s in _SUFFIXES.values())
    if not 1 <= (count := math.prod(blocks.shape[:2])) <= phases:
        raise ModernError(
            f"{folder / 'fid'}: has the wrong length: {count} FIDs, where procpar describes one. "
            "Copy both files again."
        )
    scales: dict[str, Scale] = {}
    direct = _direct_axis(procpar, blocks.shape[2] // 2, scales)
    if scales["x"].source == "owner" and not procpar.number("rfp", 0):  # as setref leaves it
        scales["x"] = Scale("lock")
    hertz = procpar.number("lb", 0) * procpar.is_active("lb")
    names = procpar.text("pslabel"), procpar.text("seqfil")
    details = _details(procpar)
    if procpar.number("ct", 0) > 0:  # a long run is often stopped before nt
        details["scans"] = procpar.text("ct")
    return raw.one_fid(
        folder,
        direct,
        raw.as_complex(blocks[0, 0]).conj(),
        format="Varian",
        details=details,
        description=describe(procpar, "").in_1d(*names),
        scales=scales,
        celsius=procpar.number("temp", 25),
        notes=tuple(notes),
        choices=(Choice("shifts", "x", "stored"),) * (scales["x"].source != "none"),
        stored={
            "x": replace(_stored(procpar), window=f"exp:{hertz:g}" if 0 < hertz < 1e5 else None)
        },
        files=(folder / "fid", folder / "procpar"),
    )


def _details(procpar: Parameters) -> dict[str, str]:
    keys = {"pulse program": "seqfil", "solvent": "solvent", "scans": "nt", "gain": "gain"}
    details = {name: procpar.text(key) for name, key in keys.items()}
    details["gain"] += " dB" * bool(details["gain"])
    if procpar.is_active("temp"):
        details["temperature"] = f"{procpar.number('temp') + 273.15:.0f} K"
    return details | {"sample": procpar.text("samplename")[:200]}


def summary(folder: Path) -> list[str]:
    """Return a few words that tell this experiment from others, without reading its data."""
    procpar = read_procpar(folder / "procpar")
    count = 1 + sum(procpar.count(f"ni{suffix}", 0) > 1 for suffix in _SUFFIXES.values())
    return [f"{count}D", procpar.text("seqfil")]


def _stored(procpar: Parameters) -> StoredProcessing:
    """Return the stored p1 of x, with any left shift.

    rp depends on the quadrature, and is no guide.
    """
    return StoredProcessing(p1=0 - procpar.number("lp", 0) - 360 * procpar.number("lsfid", 0))


def _map_fid(path: Path) -> tuple[Array, list[Remark]]:
    """Map the fid as (blocks, FIDs, values). Its length counts, not its header: files get cut."""
    with open(path, "rb") as file:
        head = file.read(32).ljust(32, b"\0")
    _, traces, length, width, _, block, _, status, headers = struct.unpack(">6i2Hi", head)
    kind = ">f4" if status & 8 else ">i4" if width == 4 else ">i2"
    start = 28 * (headers & 0xFFFF)
    sound = length >= 2 and length % 2 == 0 and width == np.dtype(kind).itemsize
    if not (sound and 0 < traces <= 2**16 and block == start + traces * length * width):
        raise ModernError(f"{path}: has no valid Varian header. Copy it again, in binary mode.")
    size = path.stat().st_size - 32
    table = np.zeros((0, block // width), kind)
    if size >= block:
        table = np.memmap(path, kind, "r", 32, (size // block, block // width))
    values = table[:, start // width :]
    notes = raw.check_cut(values, path, size, block)
    return values.reshape(-1, traces, length), notes


def _points(
    procpar: Parameters,
    used: list[int],
    path: Path,
    hints: Hints,
    present: Array,
    fids: list[int],
    choices: list[Choice],
    alternatives: dict[str, str],
) -> tuple[Array, list[int], bool]:
    """Return the planned increments, the declared grid, and whether it was sampled sparsely."""
    counts = [max(procpar.count(f"ni{_SUFFIXES[k]}", 0), 1) for k in used]
    sparse, filled, each = (
        procpar.text("SPARSE") == "y",
        len(np.trim_zeros(present, "b")),
        math.prod(fids),
    )
    stated = [procpar.count(f"ni{_SUFFIXES[k]}max", 0) for k in used] if sparse else counts
    declared = list(map(max, counts, stated))
    flagged = sparse or procpar.text("sampling") == "sparse"
    if (listed := read_list(path, hints, flagged)) is not None:
        listed = _with_full_loops(procpar, used, listed, counts)
    elif filled == each * math.prod(stated):  # VnmrJ leaves its flags set at a density of 100%
        flagged = False
    data = present, [n * k for n, k in zip(counts, fids, strict=True)], fids, counts == declared
    if is_nus(listed, path, hints, flagged, *data, choices, alternatives):
        assert listed is not None
        return listed, declared, True
    if filled > each * math.prod(counts):
        raise ModernError(
            f"{procpar.source}: gives {each * math.prod(counts)} FIDs, but the fid has the wrong "
            f"length for that, {filled}. Copy both files again."
        )
    check_grid(tuple(counts))
    return every_point(counts), counts, False


def _with_full_loops(
    procpar: Parameters, used: list[int], listed: Array, counts: list[int]
) -> Array:
    """Add the fully sampled dimensions to a sampling.sch, which lists only the sparse ones."""
    sparse = [n for n, k in enumerate(used) if procpar.is_active(f"CSdensity{_SUFFIXES[k]}")]
    if listed.shape[1] == len(used) or listed.shape[1] != len(sparse):
        return listed
    sizes = [
        len(listed) if n == sparse[0] else 1 if n in sparse else c for n, c in enumerate(counts)
    ]
    check_grid(tuple(sizes))
    points = every_point(sizes)
    points[:, sparse] = listed[points[:, sparse[0]]]
    return points


def _encoding(
    procpar: Parameters,
    k: int,
    name: str,
    hints: Hints,
    choices: list[Choice],
    alternatives: dict[str, str],
) -> Encoding:
    unknown = raw.unknown_sense(name, f"f{k}coef does not give the sense of {name}")
    if mode := hints.modes.get(name):
        choices.append(unknown)
        return Encoding(mode, mirror=mode.startswith(("states", "tppi")))
    phases = procpar.values.get(f"phase{_SUFFIXES[k]}", [])
    try:
        weights = np.array(procpar.text(f"f{k}coef").split(), float)
    except ValueError:
        weights = np.zeros(0)
    mix = weights[::2] + 1j * weights[1::2] if len(weights) in (4, 8) else np.zeros(0)
    usable = len(mix) and np.isin(weights, (-1, 0, 1)).all()
    if len(phases) < 2:
        if phases == ["3"]:
            return Encoding("tppi", mirror=True)
        if usable and len(mix) == 2 and mix.all():
            return Encoding("qf", matrix=((mix[0],), (mix[1],)))
        choices.append(unknown)
        return Encoding("qf")
    # f1coef is VnmrJ's own recipe for cos and sin, from the real and imaginary parts of two FIDs.
    if usable and len(mix) == 4 and mix[0] * mix[3] != mix[1] * mix[2]:
        mode = "rance-kay" if mix.all() else "states"
        alternatives[name] = "states" if mix.all() else "rance-kay"
        return Encoding(mode, matrix=(tuple(mix[:2]), tuple(mix[2:])))
    alternatives[name] = "rance-kay"
    choices.append(unknown)
    return Encoding("states", mirror=True)


def _stored_centre(procpar: Parameters, suffix: str, carrier: float) -> float:
    """Return the carrier's shift.

    rfl is the Hz from the right edge to a line whose shift is rfp.
    """
    if f"rfl{suffix}" not in procpar:
        return math.nan
    edge = procpar.number(f"rfp{suffix}", 0) - procpar.number(f"rfl{suffix}")
    offset = edge + procpar.number(f"sw{suffix}") / 2
    return offset / max(carrier - offset * 1e-6, 1e-9)


def _axis(size: int, width: float, carrier: float, centre: float, label: str) -> Axis:
    return Axis(size, width, carrier / max(1 + centre * 1e-6, 1e-9), centre, label)


def _direct_axis(procpar: Parameters, size: int, scales: dict[str, Scale]) -> Axis:
    carrier, width = procpar.number("sfrq"), procpar.number("sw")
    label, centre = nucleus(procpar.text("tn")), _stored_centre(procpar, "", carrier)
    in_water = label == "1H" and is_aqueous(procpar.text("solvent"))
    stale = math.isnan(centre) or (in_water and not -5 < centre < 20)
    scales["x"] = Scale("none" if stale else "owner")
    return _axis(size, width, carrier, 0.0 if stale else centre, label)


def indirect_nucleus(procpar: Parameters, k: int, used: list[int]) -> str:
    """Return the nucleus of dimension k, of those that are `used`."""
    return _indirect_axis(procpar, k, used, 1, {}, []).label


def _indirect_axis(
    procpar: Parameters,
    k: int,
    used: list[int],
    size: int,
    scales: dict[str, Scale],
    choices: list[Choice],
) -> Axis:
    # `axis`, reffrq and refsource are all display settings, and any of them may be stale.
    letters, position = procpar.text("axis"), used.index(k) + 1
    reference, name = procpar.number(f"reffrq{k}", 0), NAMES[position]
    near = [c for c in _CHANNELS if abs(procpar.number(c, 0) - reference) < 2e-3 * reference]
    letter = letters[k : k + 1] or letters[position : position + 1]
    program = procpar.text("seqfil").lower()
    nuclei = next((n for pattern, n in _NUCLEI.items() if re.search(pattern, program)), ())
    if len(nuclei) == 1 and re.search("noesy|tocsy", program):
        nuclei = ("1H", *nuclei)
    expected = nuclei[k - 1 : k] if len(nuclei) > 1 or len(used) == 1 else ()
    by_name = [c for c, key in _CHANNELS.items() if nucleus(procpar.text(key)) in expected]
    by_name = [] if procpar.text("tn") != "H1" else by_name
    named = [_AXIS_LETTERS.get(letter), *by_name, *near, procpar.text(f"refsource{k}")]
    channel = next((c for c in named if c in _CHANNELS and procpar.number(c, 0) > 0), "sfrq")
    carrier, label = procpar.number(channel), nucleus(procpar.text(_CHANNELS[channel]))
    centre, width = _stored_centre(procpar, str(k), carrier), procpar.number(f"sw{k}")
    # Rare shifts are believed only where someone has typed that of a line, in rfp.
    solvent = procpar.text("solvent") if procpar.number(f"rfp{k}", 0) else ""
    trusted = not math.isnan(centre) and (channel in near or not (reference or by_name))
    trusted = trusted and is_credible(_axis(size, width, carrier, centre, label), solvent)
    scales[name] = Scale("owner" if trusted else "none")
    if not trusted and channel not in (_AXIS_LETTERS.get(letter), *by_name, *near):
        note = (
            f"The nucleus of {name} is taken as {label}: --label and --frequency {name}=… set it."
        )
        choices.append(Choice.unsure("nucleus", name, note))
    return _axis(size, width, carrier, 0.0 if math.isnan(centre) else centre, label)
