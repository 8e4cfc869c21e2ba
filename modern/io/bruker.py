"""Bruker experiment folders: ser, acqus, acqu2s …, nuslist, and the referencing in pdata."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from modern.disk.mapped import take_rows
from modern.disk.text import read_text
from modern.errors import ModernError
from modern.io import experiment as raw
from modern.io.experiment import Encoding, Experiment, Hints
from modern.io.parameters import Parameters, read_jcamp
from modern.types import MAX_AXIS, MAX_INDIRECT, NAMES, Array, Axis, check_grid

FN_MODES = {1: "qf", 3: "tppi", 4: "states", 5: "states-tppi", 6: "echo-antiecho"}
_SERIES_LISTS = ("vdlist", "difflist", "vplist", "vclist", "valist")


@dataclass(frozen=True)
class _Dimension:
    acquired: Parameters
    processed: Parameters  # empty where there is no pdata

    def axis(self, size: int, direct: bool = False) -> Axis:
        carrier = self.acquired.number("SFO1")
        zero = self.acquired.number("BF1")
        referenced = self.processed.number("SF", 0)
        if abs(referenced - zero) < 5e-4 * zero:  # else it was left by another nucleus
            zero = referenced
        if zero < 1e-3:
            raise ModernError(f"{self.acquired.source}: BF1 is {zero:g}. Copy the file again.")
        width = self.acquired.number("SW", 0) * carrier  # SW_h can be stale, except in acqus
        if not width or (direct and "SW_h" in self.acquired):
            width = self.acquired.number("SW_h")
        label = self.acquired.text("NUC1")
        return Axis(size, width, zero, (carrier / zero - 1) * 1e6, "" if label == "off" else label)

    def magnitude_settings(self, grid: int) -> dict[str, object]:
        """The stored sine bell and forward prediction, on which a magnitude's heights depend."""
        settings: dict[str, object] = {}
        power = {3: 1, 4: 2}.get(int(self.processed.number("WDW", 0)))
        if power:
            shift = self.processed.number("SSB", 0)
            settings["window"] = f"bell:{1 / shift if shift >= 2 else 0:.4g}:1:{power}"
        predicted = int(self.processed.number("LPBIN", 0))
        if self.processed.number("ME_mod", 0) in (1, 2) and predicted > grid > 0:
            settings["grid"] = min(predicted, 2 * grid, MAX_AXIS)
        return settings

    def mode(self, name: str) -> str:
        code = self.acquired.count("FnMODE", 0)
        if code == 0 and "MC2" in self.processed:
            code = self.processed.count("MC2") + 1
        if code not in FN_MODES:
            cause = "QSEQ is not supported" if code == 2 else "neither FnMODE nor MC2 gives it"
            raise ModernError(
                f"{self.acquired.source}: the quadrature mode is unknown ({cause}). Pass --mode "
                f"{name}=MODE, one of {', '.join(FN_MODES.values())}."
            )
        return FN_MODES[code]


def read_bruker(folder: Path, hints: Hints) -> Experiment:
    """The experiment in a folder that holds acqus."""
    pdata = _pdata(folder)
    direct = _dimension(folder, pdata, "")
    acqus = direct.acquired
    count = acqus.count("PARMODE", sum((folder / f"acqu{k}s").exists() for k in (2, 3, 4)))
    if not (folder / "ser").is_file():
        if count == 0 or (folder / "fid").exists():
            raise ModernError(
                f"{folder}: is a 1D data set (it has no ser). Name a 2D, 3D or 4D experiment."
            )
        raise ModernError(f"{folder}: has no ser, the raw data. Copy the whole experiment folder.")
    if not 1 <= count <= MAX_INDIRECT:
        raise ModernError(
            f"{acqus.source}: describes a {count + 1}D data set. Name a 2D, 3D or 4D experiment."
        )
    if acqus.count("AQ_mod", 3) not in (1, 3):
        raise ModernError(
            f"{acqus.source}: the direct dimension is not complex (AQ_mod is qf or qseq). "
            "Convert the data with NMRPipe, and process that file."
        )
    indirect = [_dimension(folder, pdata, str(k + 2)) for k in range(count)]
    ser, length = _map_ser(folder / "ser", acqus)
    lengths = [dimension.acquired.count("TD") for dimension in indirect]
    nuslist = hints.schedule or folder / "nuslist"
    listed = None
    if hints.sampling != "uniform" and (hints.schedule or nuslist.is_file()):
        listed = _nuslist(nuslist, hints, acqus, len(ser) == math.prod(lengths))

    # A plane of a 3D pulse program has dimensions of a single FID.
    used = [k for k in range(count) if lengths[k] > 1]
    if listed is not None and listed.shape[1] == count:
        used = list(range(count))
    if not used:
        raise ModernError(f"{folder}: is a 1D data set (one FID). Name a 2D, 3D or 4D experiment.")
    indirect, lengths = [indirect[k] for k in used], [lengths[k] for k in used]
    names = NAMES[1 : len(used) + 1]
    encodings = _encodings(folder, indirect, hints)
    usual = names[::-1] if len(used) == 2 and acqus.count("AQSEQ", 0) == 1 else names
    layout = _Layout(
        folder,
        hints,
        raw.recorded(ser),
        lengths,
        [encoding.fids for encoding in encodings],
        raw.loop_order(str(folder), hints, usual),
        [dimension.acquired.count("NusTD", 0) for dimension in indirect],
    )
    points, rows, grid = layout.arrange(listed, nuslist, acqus.count("FnTYPE", 0) == 2)

    exponent = acqus.number("NC", 0) if ser.dtype.kind == "i" else 0
    scale = 2.0 ** min(max(exponent, -64), 64)
    axes = []
    for dimension, encoding, size in zip(indirect, encodings, grid, strict=True):
        axis = dimension.axis(size)
        axes.append(replace(axis, width=axis.width * encoding.oversampling))
    if pdata is None:
        layout.notes.append(
            "There is no pdata, so the axes lack your referencing (SR) and any REVERSE: "
            "--carrier and --mirror set them."
        )
    named = list(zip(NAMES, (direct, *indirect), strict=False))
    stored = {}
    if [encoding.mode for encoding in encodings] == ["qf"]:
        sparse = len(points) < grid[0]  # only a reconstruction predicts
        stored = {
            "x": direct.magnitude_settings(0),
            "y": indirect[0].magnitude_settings(grid[0] * sparse),
        }
    return Experiment(
        source=str(folder),
        format="Bruker",
        direct=direct.axis(length // 2, direct=True),
        indirect=tuple(axes),
        encodings=encodings,
        points=points,
        rows=rows,
        load=lambda numbers: raw.as_complex(take_rows(ser[:, : length // 2 * 2], numbers), scale),
        group_delay=_group_delay(acqus, layout.notes),
        details=_details(acqus, pdata),
        notes=tuple(layout.notes),
        magnitude="".join(n for n, d in named if d.processed.number("PH_mod", 0) in (2, 3)),
        stored_p1={n: -d.processed.number("PHC1", 0) for n, d in named},
        stored=stored,
        alternatives=tuple(layout.alternatives),
        files=(folder / "ser", nuslist, *folder.glob("acqu*"), *folder.glob("pdata/*/proc*")),
    )


def _pdata(folder: Path) -> Path | None:
    found = [p.parent for p in folder.glob("pdata/*/procs") if p.parent.name.isdecimal()]
    return min(found, key=lambda path: int(path.name), default=None)


def _dimension(folder: Path, pdata: Path | None, number: str) -> _Dimension:
    status = folder / f"acqu{number}s"
    if not status.is_file():
        raise ModernError(f"{folder}: has no {status.name}. Copy the whole experiment folder.")
    stored = pdata / f"proc{number}s" if pdata else None
    usable = stored is not None and stored.is_file() and stored.stat().st_size
    return _Dimension(
        read_jcamp(status), read_jcamp(stored) if stored and usable else Parameters("", {})
    )


def _nuslist(path: Path, hints: Hints, acqus: Parameters, may_be_stale: bool) -> Array:
    try:
        return raw.listed_points(path, hints)
    except ModernError as error:
        if hints.schedule or not may_be_stale or acqus.count("FnTYPE", 0) == 2:
            raise
        raise ModernError(f"{error} If the data is not NUS, pass --sampling uniform.") from None


def _encodings(folder: Path, indirect: list[_Dimension], hints: Hints) -> tuple[Encoding, ...]:
    encodings = []
    for name, dimension in zip(NAMES[1:], indirect, strict=False):
        mode = hints.modes.get(name) or dimension.mode(name)
        series = len(indirect) > 1 or any((folder / n).exists() for n in _SERIES_LISTS)
        if mode == "qf" and series and name not in hints.modes:
            raise ModernError(
                f"{dimension.acquired.source}: dimension {name} looks like a series (relaxation, "
                "diffusion), not an evolution time. Split it into spectra, or pass --mode "
                f"{name}=qf to transform it."
            )
        reverse = dimension.processed.text("REVERSE").lower() in ("yes", "true", "1")
        encodings.append(Encoding(mode, reverse != (mode == "qf")))  # QF selects the echo
    return tuple(encodings)


def _map_ser(path: Path, acqus: Parameters) -> tuple[Array, int]:
    """The ser as (FIDs, padded length), and the number of values in a FID."""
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
    if not size or size % padded:
        raise ModernError(
            f"{path}: has the wrong length: {size:,} bytes are not a whole number of FIDs of "
            f"{padded:,} bytes (TD = {length}). Copy it again, in binary mode, with its own acqus."
        )
    return np.memmap(path, dtype, "r", shape=(size // padded, padded // dtype.itemsize)), length


class _Layout:
    """Which FID belongs to which increment. Flags and lists can be stale; the ser cannot."""

    def __init__(
        self,
        folder: Path,
        hints: Hints,
        present: Array,
        lengths: list[int],
        fids: list[int],
        order: list[int],
        nus_lengths: list[int],
    ) -> None:
        self.folder, self.hints, self.present = folder, hints, present
        self.lengths, self.fids, self.order, self.nus_lengths = lengths, fids, order, nus_lengths
        self.filled = int(np.flatnonzero(present).max(initial=-1)) + 1
        self.notes: list[str] = []
        self.alternatives: list[dict[str, object]] = []

    def arrange(
        self, listed: Array | None, nuslist: Path, flagged: bool
    ) -> tuple[Array, Array, list[int]]:
        """Points, their FID numbers, and the grid."""
        hints = self.hints
        if listed is None:
            if hints.sampling == "nus" or (flagged and hints.sampling is None):
                raise ModernError(
                    f"{self.folder}: is NUS data, but its nuslist is missing. Copy it from the "
                    "spectrometer, or name it with --schedule."
                )
            return self._uniform()
        needed = len(listed) * math.prod(self.fids)
        fits = listed.shape[1] == len(self.fids) and self.filled <= needed
        whole = self.filled == math.prod(self.lengths)
        asked = hints.schedule is not None or hints.sampling == "nus"
        if fits and (asked or flagged or not whole):
            return self._sparse(listed, nuslist, flagged)
        if fits and self.filled == needed:  # both readings fit: let the data decide
            if min(self.lengths) > 4 or len(self.lengths) == 1:
                self.alternatives.append({"sampling": "uniform"})
            return self._sparse(listed, nuslist, flagged)
        if whole and not asked and (not flagged or self.lengths == self.nus_lengths):
            if self.present[: self.filled].all():
                self.notes.append(
                    f"The nuslist does not match the ser ({len(listed)} increments, {self.filled} "
                    "FIDs) and was taken as left over: --sampling nus insists on it."
                )
            if fits:
                self.alternatives.append({"sampling": "nus"})
            return self._uniform()
        raise ModernError(
            f"{nuslist}: lists {len(listed)} increments in {listed.shape[1]} column(s), but the "
            f"ser has the wrong length for that: {self.filled} FIDs, {math.prod(self.fids)} for "
            f"each increment in {len(self.fids)} dimension(s). Name the right list with "
            "--schedule, or pass --sampling uniform."
        )

    def _uniform(self) -> tuple[Array, Array, list[int]]:
        expected = math.prod(self.lengths)
        check_grid(tuple(max(n // k, 1) for n, k in zip(self.lengths, self.fids, strict=True)))
        planned = math.prod(map(max, self.lengths, self.nus_lengths))
        if self.filled > max(planned, expected + expected // self.lengths[self.order[-1]]):
            raise ModernError(
                f"{self.folder / 'ser'}: has the wrong length: {self.filled} FIDs, where TD "
                f"gives {expected}. Copy it again with its own acqu2s, or name its NUS list with "
                "--schedule."
            )
        lengths, slowest = list(self.lengths), self.order[-1]
        plane = expected // lengths[slowest]
        if plane > len(self.present):
            raise ModernError(
                f"{self.folder / 'ser'}: has the wrong length: {len(self.present)} FIDs, less "
                f"than one plane of {plane}. Copy it again, or name its NUS list with --schedule."
            )
        lengths[slowest] = min(lengths[slowest], self.filled // plane + 2)
        points, rows = raw.complete(*raw.nested_rows(lengths, self.fids, self.order), self.present)
        points, rows = raw.whole_planes(points, rows, slowest)
        grid = raw.grid_for(points, [0] * len(lengths))
        if self.filled > expected:
            self.notes.append(f"The ser has {self.filled} FIDs; the {expected} of TD are used.")
        elif len(points) == math.prod(grid):
            self._note_stop(rows.size, expected)
        return points, rows, grid

    def _sparse(self, listed: Array, path: Path, flagged: bool) -> tuple[Array, Array, list[int]]:
        declared = [n // k for n, k in zip(self.nus_lengths, self.fids, strict=True)]
        reach = listed.max(0)
        if flagged and all(declared) and (reach > declared).any():
            if len(declared) == 2 and (reach[::-1] <= declared).all():
                listed = listed[:, ::-1]
                self.notes.append(
                    "The nuslist fits NusTD only with its columns swapped: they were."
                )
            elif not self.hints.grid:
                raise ModernError(
                    f"{path}: reaches increment {reach.tolist()}, outside the grid {declared} of "
                    "NusTD. Name the right list with --schedule, or set the grid with --grid."
                )
        rows = raw.grouped_rows(len(listed), self.fids, self.order)
        points, kept = raw.complete(listed, rows, self.present)
        self._note_stop(kept.size, rows.size)
        if len(self.fids) > 1 and self.hints.order is None:  # hand-written NUS loops ignore AQSEQ
            self.alternatives.append({"order": "".join(NAMES[k + 1] for k in self.order[::-1])})
        return points, kept, raw.grid_for(points, declared)

    def _note_stop(self, used: int, expected: int) -> None:
        if used < expected:
            cause = "The run was stopped early"
            if len(self.present) < expected:
                cause = "The ser is too short (a stopped run, or a copy that was cut off)"
            self.notes.append(f"{cause}: {used} of {expected} FIDs are used.")


def _group_delay(acqus: Parameters, notes: list[str]) -> float:
    delay = acqus.number("GRPDLY", 0)
    if delay > 0:
        return delay
    firmware, decimation = acqus.number("DSPFVS", 0), acqus.number("DECIM", 1)
    if acqus.number("DIGMOD", 1) == 0 or decimation <= 1:
        return 0.0
    from nmrglue.fileio.bruker import bruker_dsp_table

    delay = bruker_dsp_table.get(firmware, {}).get(decimation)
    if delay is None:
        notes.append(
            f"The digital filter's delay is unknown (DSPFVS {firmware:g}, DECIM {decimation:g}) "
            "and was taken as 0: set it with --group-delay."
        )
    return float(delay or 0)


def _details(acqus: Parameters, pdata: Path | None) -> dict[str, str]:
    keys = {"pulse program": "PULPROG", "solvent": "SOLVENT", "scans": "NS", "gain": "RG"}
    details = {name: acqus.text(key) for name, key in keys.items()}
    if pdata is not None and (pdata / "title").is_file():
        try:
            details["title"] = " ".join(read_text(pdata / "title", 2**16).split())[:200]
        except ModernError:
            details["title"] = "(unreadable)"
    return details
