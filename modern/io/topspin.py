"""TopSpin's processed data: a pdata/N folder with 1r, 2rr, 3rrr or 4rrrr and its parameters."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from modern.disk import mapped
from modern.disk.text import read_text
from modern.errors import ModernError, Remark, tell
from modern.io import memo
from modern.io.bruker_series import listed_axis
from modern.io.nuclei import nucleus
from modern.io.parameters import MAX_PARAMETER_BYTES, format_jcamp, read_jcamp
from modern.io.planes import check_count
from modern.io.ucsf import untile
from modern.types import Axis, Dataset

_OUR_FILES = re.compile(r"[1234]r+|proc[234]?s?|title|recipe\.toml")
_MEMO_BYTES = 2**16


def check_folder(path: Path) -> None:
    """Refuse to replace anything but an empty folder, or a spectrum that MoDern wrote."""
    check_ours(path, _OUR_FILES, "procs", "the next number in pdata")


def check_ours(path: Path, names: re.Pattern[str], parameters: str, example: str) -> None:
    """Refuse a folder unless it is empty, or has only these `names` and our `parameters`."""
    inside = [inner.relative_to(path).as_posix() for inner in path.rglob("*")]
    ours = parameters in inside and all(map(names.fullmatch, inside))
    if path.is_file() or (
        inside and not (ours and read_jcamp(path / parameters).text("ORIGIN") == "MoDern")
    ):
        raise ModernError(
            f"{path}: already holds other data. Name a new folder, such as {example}."
        )


def write_topspin(folder: Path, spectrum: Dataset, title: str = "") -> None:
    """Fill an empty folder. The data is one block of 32-bit integers, scaled by 2^NC_proc."""
    data, count = spectrum.data, spectrum.data.ndim
    lowest, highest = mapped.extremes(data)
    exponent = math.frexp(max(highest, -lowest))[1] - 29
    with open(folder / f"{count}{'r' * count}", "wb") as file:
        for block in mapped.blocks(data):
            file.write(np.rint(np.ldexp(block.astype(float), -exponent)).astype("<i4").tobytes())
    for k, axis in enumerate(spectrum.axes[::-1]):
        shifts = axis.ppm()
        values: dict[str, str | float] = {
            "AXNAME": f"F{count - k}",
            "AXNUC": nucleus(axis.label),
            "AXTYPE": 0,
            "BYTORDP": 0,
            "DTYPP": 0,
            "F1P": float(shifts[0]),
            "F2P": float(shifts[-1]),
            "FTSIZE": axis.size,
            "FT_mod": 6,
            "NC_proc": exponent,
            "OFFSET": float(shifts[0]),
            "PPARMOD": count - 1,
            "SF": axis.frequency,
            "SI": axis.size,
            "STSI": axis.size,
            "STSR": 0,
            "SW_p": axis.width,
            "XDIM": axis.size,
            "YMAX_p": round(math.ldexp(highest, -exponent)),
            "YMIN_p": round(math.ldexp(lowest, -exponent)),
        }
        text = format_jcamp(values)
        for status in ("", "s"):
            if status and not k:
                text = text.replace("##END=", _comments(spectrum) + "##END=")
            (folder / f"proc{k + 1 if k else ''}{status}").write_text(text)
    (folder / "title").write_text(title + "\n", "utf-8", "replace")


def _comments(spectrum: Dataset) -> str:
    """Return the memo, as comment lines of JCAMP-DX."""
    digits = memo.pack(spectrum.about, spectrum.axes, _MEMO_BYTES).rstrip(b"\0").hex()
    return "".join(f"$$ MoDern {digits[k : k + 64]}\n" for k in range(0, len(digits), 64))


def _memo(procs: Path) -> dict[str, Any]:
    lines = re.findall(
        r"^\$\$ MoDern ((?:[0-9a-f]{2})+)", read_text(procs, MAX_PARAMETER_BYTES), re.M
    )
    return memo.unpack(bytes.fromhex("".join(lines)))


def read_spectrum(folder: Path) -> Dataset:
    """Read the real spectrum of a pdata/N folder."""
    count = next((n for n in (2, 3, 4, 1) if (folder / f"{n}{'r' * n}").is_file()), None)
    if count is None:
        raise ModernError(
            f"{folder}: holds no 1r, 2rr, 3rrr or 4rrrr. Name a spectrum; raw data goes to "
            "`modern process`."
        )
    path = folder / f"{count}{'r' * count}"
    procs = [read_jcamp(folder / f"proc{k + 1 if k else ''}s") for k in range(count)][::-1]
    shape = [proc.count("SI") for proc in procs]
    tile = [proc.count("XDIM", 0) or size for proc, size in zip(procs, shape, strict=True)]
    tile = tile if count > 1 else shape  # XDIM means nothing in 1D
    dtype = np.dtype("<>"[procs[-1].count("BYTORDP", 0) > 0] + "i4")
    if procs[-1].count("DTYPP", 0):
        dtype = np.dtype(dtype.str[0] + "f8")
    whole = all(size and size % edge == 0 for size, edge in zip(shape, tile, strict=True))
    scaled = all(min(proc.number("SF"), proc.number("SW_p")) > 1e-3 for proc in procs)
    if not (whole and scaled) or path.stat().st_size != math.prod(shape) * dtype.itemsize:
        raise ModernError(f"{path}: does not fit its procs. Copy the whole folder again.")
    counts = [size // edge for size, edge in zip(shape, tile, strict=True)]
    data = untile(np.fromfile(path, dtype), counts, tile).astype(np.float32)
    data *= 2.0 ** min(max(procs[-1].number("NC_proc", 0), -90), 90)
    axes = []
    for proc, size in zip(procs, shape, strict=True):
        width, frequency = proc.number("SW_p"), proc.number("SF")
        centre = proc.number("OFFSET") - size // 2 * width / size / frequency
        axes.append(Axis(size, width, frequency, centre, proc.text("AXNUC"), "frequency", False))
    # An axis that was not transformed counts planes, which TopSpin fills up with zeros to SI.
    left = [k for k, proc in enumerate(procs) if proc.number("FT_mod", 1) == 0]
    if len(left) != 1 or left == [count - 1]:
        return Dataset(data, tuple(axes), _memo(folder / "procs"))
    data = np.moveaxis(data, left[0], 0)
    planes = int(np.flatnonzero(data.reshape(len(data), -1).any(1)).max(initial=0)) + 1
    check_count(planes, str(folder))
    del axes[left[0]]
    above = folder.resolve().parents[1:2] if folder.resolve().parent.name == "pdata" else ()
    series, _ = listed_axis(above, planes, notes := list[Remark]())
    for remark in notes:
        tell(remark)
    return Dataset(np.ascontiguousarray(data[:planes]), (series, *axes))
