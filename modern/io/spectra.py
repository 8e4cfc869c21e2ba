"""Finished spectra in any format, chosen by name."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from modern.disk.atomic import atomic_path
from modern.errors import ModernError
from modern.io import topspin, ucsf
from modern.io.converted import series_of
from modern.io.pipe import read_pipe, write_pipe
from modern.types import Dataset

FORMATS = ("pipe", "ucsf", "topspin")
_SUFFIXES = dict.fromkeys((".ft", ".ft2", ".ft3", ".ft4", ".dat", ".pipe"), "pipe") | {
    ".ucsf": "ucsf",
    ".pdata": "topspin",
}


def spectrum_format(path: str | Path, chosen: str | None = None) -> str:
    """The chosen format, or the one that the name implies."""
    if chosen is None and Path(path).absolute().parent.name == "pdata":
        return "topspin"
    kind = chosen or _SUFFIXES.get(Path(path).suffix.lower())
    if kind not in FORMATS:
        raise ModernError(
            f"{path}: the format is not clear. End the name in .ft2, .ft3, .ft4 or .ucsf, name a "
            f"folder in pdata, or pass --format, one of {', '.join(FORMATS)}."
        )
    return kind


def write_spectrum(
    path: str | Path, spectrum: Dataset, kind: str, together: ExitStack, title: str = ""
) -> Path | None:
    """Write a spectrum, which appears when `together` is left. Returns TopSpin's scratch folder."""
    if kind == "topspin":
        folder = together.enter_context(topspin.atomic_folder(Path(path)))
        topspin.write_topspin(folder, spectrum, title)
        return folder
    if kind == "ucsf":
        ucsf.write_ucsf(together.enter_context(atomic_path(path)), spectrum)
    else:
        write_pipe(path, spectrum, together=together)
    return None


def read_spectrum(path: str | Path) -> Dataset:
    """A real spectrum of 2 to 4 dimensions, from NMRPipe, UCSF or a TopSpin pdata folder."""
    file = Path(path)
    magic = b""
    if file.is_file():
        with open(file, "rb") as stream:
            magic = stream.read(len(ucsf.MAGIC))
    if file.is_dir() or file.name in ("2rr", "3rrr", "4rrrr"):
        spectrum = topspin.read_topspin(file if file.is_dir() else file.parent)
    elif magic == ucsf.MAGIC:
        spectrum = ucsf.read_ucsf(file)
    else:
        spectrum = read_pipe(series_of(path))
    if any(axis.domain == "time" for axis in spectrum.axes):
        raise ModernError(f"{path}: is time-domain data. Run `modern process` on it first.")
    if len(spectrum.axes) < 2 or any(axis.is_complex or axis.size < 2 for axis in spectrum.axes):
        raise ModernError(f"{path}: is 1D or complex. Give a real 2D, 3D or 4D spectrum.")
    if not np.isfinite(spectrum.data).all():
        raise ModernError(f"{path}: holds values that are not finite. Process the data again.")
    return spectrum
