"""An experiment that is set up and not yet run: its grid, its constant times and its duration."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from modern.errors import ModernError
from modern.io import varian
from modern.io.bruker_dimensions import NO_FREQUENCY, QF, BrukerDimension
from modern.io.bruker_series import Described
from modern.io.description import Description
from modern.io.nuclei import nucleus
from modern.io.parameters import Parameters, read_jcamp, read_procpar
from modern.io.varian_series import describe
from modern.types import MAX_INDIRECT, MAX_PLANES, NAMES, Array, Axis, Name, Schedule, record

_TPPI, _NUS = 3, 2  # values of FnMODE and FnTYPE
# The delays that a kind of spectrum adds to each scan, as Bruker's own programs name them
_MIXING = {"NOESY": "d8", "HOESY": "d8", "TOCSY": "d9", "ROESY": "p15", "HMBC": "d6", "EXSY": "d8"}
_VARIAN_MIXING = {"NOESY": ("mixN", "mix"), "TOCSY": ("mixT", "mix"), "ROESY": ("mixR", "mix")}

# Thresholds, from the usual delays of the pulse programs.
_TRANSFERS = 0.015  # seconds: what a scan spends in INEPT steps, gradients and pulses...
_BACKBONE_TRANSFERS = 0.08  # seconds: ...and with the steps between N and C, less a constant time


@record
class Prepared:
    """What the parameters say. Whatever is listed goes with y, z and a."""

    source: str
    vendor: str  # bruker or varian, as a schedule's format is named
    description: Description
    direct: str  # the nucleus
    axes: tuple[Axis, ...]  # `size` counts the increments of the whole grid
    fids: tuple[int, ...]  # of one increment
    names: tuple[str, ...]  # of the parameters that hold those sizes
    constant_time: str  # the dimensions that evolve so
    scans: int
    dummy_scans: int
    scan_seconds: float  # without the evolution times
    files: tuple[Path, ...]
    planes: int = 1  # the times that each increment is measured, as for the delays of a series
    # The sizes of the further columns that a list must have, by their places in it
    loops: tuple[tuple[int, int], ...] = ()
    is_old: bool = False  # whether the parameters are from before lists could be named

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    def seconds(self, schedule: Schedule) -> float:
        """Return the time that the spectrometer needs for these increments."""
        times = [
            (size - 1 if name in self.constant_time else used.mean()) / axis.width
            for name, axis, used, size in zip(
                NAMES[1:], self.axes, schedule.points.T, schedule.grid, strict=False
            )
        ]
        scans = len(schedule) * math.prod(self.fids) * self.planes * self.scans
        return float((scans + self.dummy_scans) * (self.scan_seconds + sum(times)))

    def listed(self, points: Array) -> Array:
        """Return the lines of the list: each point, with every step of any further loop."""
        for place, size in self.loops:
            steps = np.tile(np.arange(size), len(points))
            points = np.insert(points.repeat(size, 0), place, steps, 1)
        return points


def read_prepared(path: Name) -> Prepared:
    """Read a Bruker or Varian folder, or the one that holds this file. It needs no data."""
    folder = Path(path).parent if Path(path).is_file() else Path(path)
    for name in ("acqu", "acqus", "curpar", "procpar"):
        if (folder / name).is_file() and (folder == Path(path) or _is_parameters(Path(path))):
            found = (_bruker if name.startswith("acqu") else _varian)(folder / name)
            if not found.axes:
                raise ModernError(
                    f"{path}: has no indirect dimension with a frequency. Name a 2D, 3D or 4D "
                    "experiment."
                )
            if not all(axis.width > 0 for axis in found.axes) or found.planes > MAX_PLANES:
                raise ModernError(f"{path}: is not set up: a size or a width is amiss. Set them.")
            return found
    cause = "holds no acqu (Bruker), curpar or procpar (Varian)"
    raise ModernError(
        f"{path}: {cause if Path(path).exists() else 'does not exist'}. Name the folder of one "
        "experiment, or give --grid alone."
    )


def _is_parameters(path: Path) -> bool:
    return bool(re.fullmatch(r"acqu\d?s?|curpar|procpar", path.name))


def _bruker(path: Path) -> Prepared:
    """acqu holds what is set up. acqus is left from the last run, and is the second choice."""
    folder, status, acqu = path.parent, path.name[4:], read_jcamp(path)
    count = acqu.count("PARMODE", sum((folder / f"acqu{k}{status}").exists() for k in (2, 3, 4)))
    if count > MAX_INDIRECT:
        raise ModernError(f"{path}: describes a {count + 1}D experiment. Name a 2D to 4D one.")
    files = [folder / f"acqu{k + 2}{status}" for k in range(count)]
    dimensions = []
    for k, file in enumerate(files):
        processed = Parameters("", {})
        with suppress(ModernError):
            processed = read_jcamp(folder / f"pdata/1/proc{k + 2}{status}")
        dimensions.append(BrukerDimension(read_jcamp(file), processed))
    evolving = (own.acquired for own in dimensions if own.code not in (QF, NO_FREQUENCY))
    about = Described(folder, acqu, next(evolving, None))
    axes, fids, numbers, loops = [], [], [], []
    for k, own in enumerate(dimensions):
        each, length = 1 + (own.code not in (QF, _TPPI, NO_FREQUENCY)), own.acquired.count("TD")
        if status and acqu.count("FnTYPE", 0) == _NUS:
            length = own.acquired.count("NusTD", 0) or length
        if length <= each or about.counts_planes(own, count, False):
            loops.append((k, length if length > each else 1))
            continue
        width = own.acquired.number("SW", 0) * own.acquired.number("SFO1", 0)
        width = (width or own.acquired.number("SW_h", 0)) * (1 + (own.code == _TPPI))
        axes.append(Axis(length // each, width, 1.0, 0.0, nucleus(own.acquired.text("NUC1"))))
        fids.append(each)
        numbers.append(count - k)
    known = about.with_dimensions(dict(zip(NAMES[1:], numbers, strict=False)), ["qf"] * len(axes))
    stated = known.constant_time if about.program.code else ""
    value, width = about.program.value, acqu.number("SW", 0) * acqu.number("SFO1", 0)
    width = width or acqu.number("SW_h")
    mixing = {delay for kind, delay in _MIXING.items() if kind in known.name}
    seconds = sum(value(delay) or 0 for delay in ("d1", *mixing)) + _transfers(known)
    return Prepared(
        str(folder),
        "bruker",
        known,
        nucleus(acqu.text("NUC1")),
        tuple(axes),
        tuple(fids),
        tuple(f"{number} TD" for number in numbers),
        stated or ("" if about.program.code else _by_name(known, axes)),
        acqu.count("NS", 1) * max(acqu.count("TD0", 1), 1),
        acqu.count("DS", 0),
        seconds + acqu.count("TD") / 2 / (width or math.inf),
        (path, *files, *about.files),
        math.prod(size for _, size in loops) * max(known.interleaved, 1),
        tuple(loops),
        "NUSLIST" not in acqu,
    )


def _varian(path: Path) -> Prepared:
    procpar, suffixes = read_procpar(path), {1: "", 2: "2", 3: "3"}
    is_old = procpar.text("SPARSE") == "y"
    sizes = {
        k: max(procpar.count(f"ni{s}", 0), procpar.count(f"ni{s}max", 0) * is_old)
        for k, s in suffixes.items()
        if procpar.is_active(f"ni{s}")
    }
    used = [k for k in sizes if sizes[k] > 1]
    phases = [f"phase{suffixes[k]}" for k in used]
    arrayed = re.findall(r"\w+", re.sub(r"\(\s*(\w+)[^)]*\)", r"\1", procpar.text("array")))
    others = [name for name in arrayed if name not in phases and name in procpar]
    axes = [
        Axis(
            sizes[k], procpar.number(f"sw{k}"), 1.0, 0.0, varian.indirect_nucleus(procpar, k, used)
        )
        for k in used
    ]
    known = describe(procpar, others[0] if others else "")
    constant = _by_name(known, axes) + "y" * ("y" in (procpar.text("CT"), procpar.text("CT_c")))
    mixing = next((names for kind, names in _VARIAN_MIXING.items() if kind in known.name), ())
    delays = "d1", "at", *[name for name in mixing if procpar.number(name, 0)][:1]
    delays += ("time_T2",) * (known.series.model == "cpmg")
    return Prepared(
        str(path.parent),
        "varian",
        known,
        nucleus(procpar.text("tn")),
        tuple(axes),
        tuple(len(procpar.values.get(phase) or "1") for phase in phases),
        tuple(f"ni{suffixes[k]}" for k in used),
        "".join(name for name in NAMES[1 : len(axes) + 1] if name in constant),
        procpar.count("nt", 1),
        abs(round(procpar.number("ss", 0))) * procpar.is_active("ss"),
        sum(procpar.number(name, 0) for name in delays) + _transfers(known),
        (path,),
        math.prod(len(procpar.values[name]) for name in others),
        is_old="CStype" not in procpar,
    )


def _by_name(known: Description, axes: list[Axis]) -> str:
    """Return the dimensions of constant time, as the vendors' libraries have them for this kind."""
    kind = known.spectrum
    nuclei = ["15N"] * (kind.protein and kind.name not in ("HCCH", "HNHA"))
    nuclei += ["13C"] * (kind.name == "CBCA(CO)NH")
    usual = (name for name, axis in zip(NAMES[1:], axes, strict=False) if axis.label in nuclei)
    return "".join(usual) or known.constant_time


def _transfers(known: Description) -> float:
    return _BACKBONE_TRANSFERS if known.spectrum.protein else _TRANSFERS
