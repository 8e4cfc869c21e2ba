"""JEOL Delta files (.jdf): a big-endian header, a table of parameters, and data in tiles."""

from __future__ import annotations

import math
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from modern.errors import ModernError
from modern.io import experiment as raw
from modern.io.description import Description
from modern.io.experiment import Encoding, Experiment, Hints, Scale
from modern.io.nuclei import nucleus
from modern.io.parameters import Parameters
from modern.io.series import as_series
from modern.sampling.layout import grouped_rows
from modern.types import MAX_AXIS, Array, Axis, Choice

MAGIC = b"JEOL.NMR"
_HEADER = 1360
_TILE_EDGES = {2: 32, 12: 4}  # by data format: two_d and small_two_d
_REAL, _TPPI, _COMPLEX, _REAL_COMPLEX = 1, 2, 3, 4
_REVERSED = 1192  # in the header: a flag for each axis
_HERTZ, _PPM, _SECONDS = 13, 26, 28


def read_experiment(path: Path, hints: Hints) -> Experiment:
    """Read a 1D or 2D time-domain file, or a series of 1D spectra."""
    damaged = ModernError(f"{path}: is not a whole JEOL file. Copy it again, in binary mode.")
    size = path.stat().st_size
    if size < _HEADER:
        raise damaged
    file = np.memmap(path, np.uint8, "r")
    head = bytes(file[:_HEADER])
    if head[:8] != MAGIC:
        raise damaged
    if head[12] not in (1, 2):
        raise ModernError(
            f"{path}: is a {head[12]}D data set; of JEOL files only 1D and 2D ones are read. "
            "Convert larger ones with NMRPipe, and process that file."
        )
    if head[33] != _SECONDS or (head[12] == 2 and head[35] in (_HERTZ, _PPM) and head[25] != _REAL):
        raise ModernError(f"{path}: is already transformed. Name the raw file of the experiment.")
    order = "<" if head[8] else ">"
    stored, first, last = (struct.unpack_from(">2I", head, at) for at in (176, 208, 240))
    edge, kinds = _TILE_EDGES.get(head[14] & 63, 0), (head[24], head[25])
    (start,) = struct.unpack_from(">I", head, 1284)
    dtype = np.dtype(order + ("f4" if head[14] >> 6 else "f8"))
    parameters = _parameters(path, file, struct.unpack_from(">I", head, 1212)[0], order)
    if head[12] == 1:
        if kinds[0] not in (_COMPLEX, _REAL_COMPLEX) or not first[0] <= last[0] < stored[0]:
            raise damaged
        if start + 2 * stored[0] * dtype.itemsize > size:
            raise damaged
        parts = np.memmap(path, dtype, "r", start, (2, stored[0]))[:, first[0] : last[0] + 1]
        return _read_1d(path, head, parameters, raw.as_complex(parts.T)[:, 0].conj())
    each = 2 if kinds == (_COMPLEX, _COMPLEX) else 1
    if (
        not edge
        or kinds[0] not in (_COMPLEX, _REAL_COMPLEX)
        or any(n % edge or not a <= b < n for n, a, b in zip(stored, first, last, strict=True))
        or stored[1] > 2 * MAX_AXIS
        or start + 2 * each * math.prod(stored) * dtype.itemsize > size
    ):
        raise damaged
    shape = (each, 2, stored[1] // edge, stored[0] // edge, edge, edge)
    tiles = np.memmap(path, dtype, "r", start, shape)
    length, count = (b - a + 1 for a, b in zip(first, last, strict=True))

    def load(numbers: Array) -> Array:
        row = numbers // each + first[1]
        parts = tiles[numbers % each, :, row // edge, :, row % edge].reshape(len(numbers), 2, -1)
        parts = parts[..., first[0] : last[0] + 1].astype(np.float32)
        return parts[:, 0] - 1j * parts[:, 1]

    usual = "states" if each == 2 else "tppi" if kinds[1] == _TPPI else "qf"
    if each == 1 and (head[35] != _SECONDS or "y_sweep" not in parameters):
        usual = "series"  # y arrays a parameter, and is no evolution time
    mode = hints.modes.get("y", usual)
    encoding = Encoding(mode, mirror=mode.startswith("states"))
    if encoding.fids != each:
        raise ModernError(f"{path}: has {each} FID(s) for each increment. Choose another --mode.")
    counts = mode == "series"
    points = (
        np.arange(count)[:, None] if counts else _points(path, head, file, parameters, count, hints)
    )
    with np.errstate(all="ignore"):  # values that are not finite are refused when they are read
        present = np.array([load(np.array([row])).any() for row in range(each * count)])
    points, rows = raw.complete(points, grouped_rows(len(points), [each], [0]), present)
    (grid,) = raw.grid_for(points, [0])
    choices = [raw.unknown_sense("y", "The file does not give the sense of y")]
    is_reversed = mode == "qf" and bool(head[_REVERSED + 1])
    choices *= each == 1 and not counts and not is_reversed
    scales: dict[str, Scale] = {}
    direct = _axis(head, parameters, 0, length, scales, choices)
    if counts:
        indirect = _series(head, file, count)
    else:
        indirect = _axis(head, parameters, 1, grid, scales, choices)
        indirect = replace(indirect, width=indirect.width * encoding.oversampling)
    is_edited = parameters.text("multiplicity_edit").upper() == "TRUE"
    description = Description.named(parameters.text("experiment") + " edited" * is_edited)
    if (
        counts
        and indirect.values
        and description.series.model in ("decay", "inversion", "saturation")
    ):
        implied = {"experiment": description.series.name, "model": description.series.model}
        indirect = replace(indirect, implied=implied)
    found = Experiment(
        source=str(path),
        format="JEOL",
        direct=direct,
        indirect=(indirect,),
        encodings=(encoding,),
        points=points,
        rows=rows,
        load=load,
        group_delay=_group_delay(parameters),
        details=_details(head, parameters),
        description=description,
        scales=scales,
        notes=tuple(raw.stopped_early(rows.size, each * count)),
        choices=tuple(choices),
        # Gradient-selected pairs are stored like States pairs, the antiecho first.
        backwards="y" * (mode == "echo-antiecho" or is_reversed),
        alternatives={"y": "echo-antiecho"} if each == 2 else {},
        files=(path,),
    )
    return as_series(found, 0, indirect) if counts else found


def _read_1d(path: Path, head: bytes, parameters: Parameters, fid: Array) -> Experiment:
    scales, choices = dict[str, Scale](), list[Choice]()
    direct = _axis(head, parameters, 0, len(fid), scales, choices)
    return raw.one_fid(
        path,
        direct,
        fid,
        format="JEOL",
        group_delay=_group_delay(parameters),
        details=_details(head, parameters),
        description=Description().in_1d(parameters.text("experiment")),
        scales=scales,
        choices=tuple(choices),
        files=(path,),
    )


def _details(head: bytes, parameters: Parameters) -> dict[str, str]:
    keys = {"pulse program": "experiment", "solvent": "solvent", "scans": "scans"}
    details = {"title": _text(head[48:172])} | {n: parameters.text(k) for n, k in keys.items()}
    details["gain"] = parameters.text("recvr_gain") + " dB" * ("recvr_gain" in parameters)
    return details | {"sample": " ".join(parameters.values.get("sample_id", ()))}


def _axis(
    head: bytes,
    parameters: Parameters,
    k: int,
    points: int,
    scales: dict[str, Scale],
    choices: list[Choice],
) -> Axis:
    """Return axis x (0) or y (1), and add its scale to `scales` or its lack to `choices`."""
    name = "xy"[k]
    width = parameters.number(f"{name}_sweep")
    frequency, zero = (struct.unpack_from(">d", head, at + 8 * k)[0] for at in (1064, 1128))
    centre = zero * width / frequency if frequency else math.nan  # zero: in spectral widths
    if zero:
        scales[name] = Scale("lock", frequency)
    else:
        note = f"No referencing of {name} is stored: set it with --carrier {name}=PPM."
        choices.append(Choice.unsure("shifts", name, note))
    return Axis(points, width, frequency, centre, nucleus(parameters.text(f"{name}_domain")))


def _series(head: bytes, file: Array, count: int) -> Axis:
    """Return a series' axis, with the delays of y's list or range. Other units are not read."""
    with np.errstate(all="ignore"):
        first, last = (struct.unpack_from(">d", head, at)[0] for at in (280, 344))
        values: Array = np.linspace(first, last, count)
    if head[172] & 15:
        (start,) = struct.unpack_from(">I", head, 1224)
        values = np.frombuffer(
            bytes(file[start : start + 8 * count]).ljust(8 * count, b"\xff"), ">f8"
        )
    if head[35] != _SECONDS or not ((values >= 0) & (values < 1e12)).all() or not np.ptp(values):
        return Axis.series(count)
    values = values * 1e-3 ** (struct.unpack_from("b", head, 34)[0] >> 4)  # by its SI prefix
    return replace(Axis.series(count), values=tuple(values.tolist()), unit="s")


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1").strip()


def _parameters(path: Path, file: Array, start: int, order: str) -> Parameters:
    values = {}
    (count,) = struct.unpack(order + "I", bytes(file[start + 8 : start + 12]).ljust(4, b"\0"))
    table = bytes(file[start + 16 : start + 16 + 64 * min(count + 1, 10_000)])
    for at in range(0, len(table) - 63, 64):
        power, unit, field, kind, name = struct.unpack_from(order + "4xhb9x16si28s", table, at)
        power -= 3 * (unit >> 4)  # its SI prefix: -1 is kilo, and 1 milli
        if kind == 0:
            values[_text(name).lower()] = _text(field).split()
        elif kind in (1, 2) and abs(power) < 30:
            (number,) = struct.unpack_from(order + ("i" if kind == 1 else "d"), field)
            values[_text(name).lower()] = [f"{number * 10.0**power:.15g}"]
    return Parameters(str(path), values)


def _points(
    path: Path, head: bytes, file: Array, parameters: Parameters, count: int, hints: Hints
) -> Array:
    """Return the increments: uniform, or from the evolution times that a NUS file lists."""
    if hints.schedule:
        points = raw.listed_points(hints.schedule, hints)
        if points.shape != (count, 1):
            raise ModernError(
                f"{hints.schedule}: must list the {count} increments of {path}, in one column."
            )
        return points
    listed = head[172] & 15 or parameters.text("sampling", "Linear") != "Linear"
    if hints.sampling == "uniform" or not (listed or hints.sampling):
        return np.arange(count)[:, None]
    (start,) = struct.unpack_from(">I", head, 1224)
    stored = bytes(file[start : start + 8 * count]).ljust(8 * count, b"\xff")
    for order, unit in ((o, u) for o in "><" for u in (1, 1e-3, 1e-6)):
        with np.errstate(all="ignore"):
            steps = np.frombuffer(stored, order + "f8") * unit * parameters.number("y_sweep")
            steps = steps - steps.min()
            on_grid = (np.abs(steps - steps.round()) < 0.05).all()
        if on_grid and count - 1.5 < steps.max() < MAX_AXIS:
            return steps.round().astype(np.int64)[:, None]
    raise ModernError(
        f"{path}: is NUS data, but holds no usable list of increments. Name one with --schedule, "
        "or pass --sampling uniform."
    )


def _group_delay(parameters: Parameters) -> float:
    """Return the filter's delay. Each stage delays by half its length, and then decimates."""
    if parameters.text("digital_filter").upper() != "TRUE":
        return 0.0
    try:
        orders = [float(word) for word in parameters.values["orders"][1:]]
        factors = [float(word) for word in parameters.values["factors"]]
        stages = enumerate(zip(orders, factors, strict=True))
        return sum((order - 1) / 2 / math.prod(factors[k:]) for k, (order, _) in stages)
    except (KeyError, ValueError, ZeroDivisionError):
        raise ModernError(
            f"{parameters.source}: does not describe its digital filter. Copy it again."
        ) from None
