"""Spectra and interferograms in any format, of one plane or of a series."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.disk import mapped
from modern.disk.atomic import atomic_folder, atomic_path, write_text
from modern.errors import ModernError
from modern.io import memo, pipe
from modern.io.pipe_header import MEMO_BYTES, Header, make_header, with_signs
from modern.io.planes import Stack
from modern.types import Array, Axis, Dataset, Name, record

FORMATS = ("pipe", "ucsf", "topspin", "jcamp")
_SUFFIXES = dict.fromkeys((".ft", ".ft2", ".ft3", ".ft4", ".dat", ".pipe"), "pipe") | {
    ".ucsf": "ucsf",
    ".pdata": "topspin",
}
_SUFFIXES |= {".ft1": "pipe"} | dict.fromkeys((".jdx", ".dx", ".jcamp"), "jcamp")

_COUNTERS = ("tau", "id", "t", "time", "delay", "ncyc", "plane", "pseudo")


def spectrum_format(path: Name, chosen: str | None = None, default: str | None = None) -> str:
    """Return the chosen format, or the one that the name implies."""
    if chosen is None and Path(path).absolute().parent.name == "pdata":
        return "topspin"
    kind = chosen or _SUFFIXES.get(Path(path).suffix.lower(), default)
    if kind not in FORMATS:
        raise ModernError(
            f"{path}: the format is not clear. End the name in .ft1 to .ft4, .ucsf or .jdx, name "
            f"a folder in pdata, or pass --format, one of {', '.join(FORMATS)}."
        )
    return kind


def is_experiment(path: Name) -> bool:
    """Tell whether completed data of this name is a Bruker folder: it ends in / or is a number."""
    name = Path(path).name
    return str(path).endswith(("/", os.sep)) or (name.isascii() and name.isdecimal())


@record
class Writer:
    """Writes (planes, …) with these axes; as NMRPipe data, in the form in which they came.

    Planes that came apart go to numbered files, or into one with a pseudo-dimension.
    """

    axes: tuple[Axis, ...]
    series: Axis | None = None
    like: Sequence[Header | None] = (None,)  # of each plane
    stack: tuple[int, Header] | None = None  # the pseudo-dimension's place in the one input

    def paths(self, name: Name, kind: str = "pipe") -> list[str]:
        """Return the files or folders that `write` would make."""
        found = []
        for path, _, axes, like in self._parts(str(name), kind, None):
            if (kind == "jcamp") != (len(axes) == 1) and kind in ("jcamp", "ucsf"):
                cure = (
                    "Number the files, as in plane%03d.jdx" if len(self.axes) == 1 else "Write .ft2"
                )
                raise ModernError(
                    f"{path}: JCAMP-DX is for one 1D spectrum. {cure}."
                    if kind == "jcamp"
                    else f"{path}: UCSF has no 1D spectra. End the name in .ft1 or .jdx."
                )
            shape = make_header(axes, like).shape
            found += pipe.output_paths(path, shape) if kind == "pipe" else [path]
        return found

    def write(
        self,
        name: Name,
        kind: str,
        values: Array | mapped.Lazy,
        together: ExitStack,
        title: str = "",
        details: Mapping[str, str] | None = None,
        about: Callable[[int | None], Mapping[str, Any]] = lambda _: {},
    ) -> list[Path]:
        """Write the files, which appear when `together` is left. Returns any TopSpin folders.

        `about` returns the facts for the header of one plane's file, or else of all planes'.
        """
        folders, parts = [], self._parts(str(name), kind, values)
        for k, (path, data, axes, like) in enumerate(parts):
            facts = about(k if self.series and len(axes) == len(self.axes) else None)
            if kind == "pipe":
                described = (*filter(None, [self.series]), *self.axes)[-len(axes) :]
                packed = memo.pack(facts, described, MEMO_BYTES)
                pipe.write_values(path, data, axes, like, together, packed)
                continue
            from modern.io import jcamp, topspin, ucsf

            spectrum = Dataset(data, axes, facts)
            if kind == "jcamp":
                write_text(path, jcamp.format_spectrum(spectrum, title, details or {}), together)
            elif kind == "ucsf":
                ucsf.write_ucsf(together.enter_context(atomic_path(path)), spectrum)
            else:
                topspin.check_folder(Path(path))
                folders.append(together.enter_context(atomic_folder(Path(path))))
                topspin.write_topspin(folders[-1], spectrum, title)
        return folders

    def _parts(
        self, name: str, kind: str, values: Array | mapped.Lazy | None
    ) -> list[tuple[str, Any, tuple[Axis, ...], Header | None]]:
        stack, first = self.stack if kind == "pipe" else None, self.like[0]
        if self.series is None or (stack is None and pipe.is_numbered(name)):
            return [
                (
                    pipe.numbered(name, [k]) if self.series else name,
                    None if values is None else values[k],
                    self.axes,
                    like,
                )
                for k, like in enumerate(self.like)
            ]
        if len(self.axes) > 3:
            raise ModernError(f"{name}: 4D planes need a file each. Number them: plane%03d.ft4.")
        if stack is not None:
            k, header = stack
            axes = (*self.axes[:k], header.axes[k], *self.axes[k:])
            return [(name, None if values is None else mapped.moved(values, k), axes, header)]
        axes = (self.series, *self.axes)
        if first is not None:  # so that `FT -auto` still works
            signs = (False, False), *make_header(self.axes, first).signs
            first = with_signs(make_header(axes), signs)
        return [(name, values, axes, first)]


def write_spectrum(path: Path, spectrum: Dataset) -> None:
    """Write a spectrum or a series as one file, in the format that its name implies."""
    planes = spectrum.planes()
    series = spectrum.axes[0] if spectrum.axes[0].domain == "series" else None
    with ExitStack() as together:
        values = spectrum.data if series else spectrum.data[None]
        writer = Writer(planes[0].axes, series, [None] * len(planes))
        writer.write(path, spectrum_format(path), values, together, about=lambda _: spectrum.about)


def is_1d_series(file: pipe.PipeFile) -> bool:
    """Tell whether a file is marked as a series of 1D spectra, as `Writer` marks one."""
    return [(a.label, a.is_complex) for a in file.header.axes[:-1]] == [("plane", False)]


def spectrum_of(file: pipe.PipeFile) -> Dataset:
    data, axes = file.dataset.data.real, file.dataset.axes
    data = data[tuple(slice(None, None, 1 + axis.is_complex) for axis in axes[:-1])]
    axes = tuple(a if a.domain == "time" else a.transformed(a.size) for a in axes)
    if stack := Stack.of(file):
        data, axes = np.moveaxis(data, stack.axis, 0), (stack.series, *stack.without(axes))
    elif is_1d_series(file):
        axes = (Axis.series(axes[0].size), axes[1])
    return checked_spectrum(Dataset(data, axes, memo.unpack(file.header.memo)), file.name, False)


def checked_spectrum(spectrum: Dataset, name: str, named: bool = True) -> Dataset:
    """Refuse data that is not a finite 1D to 4D spectrum.

    With `named`, the format has no mark for a pseudo-dimension, so its label or frequency tells.
    """
    first, *others = spectrum.axes
    # Other programs name a pseudo-dimension after its delays, or give it no nucleus's frequency.
    counts = first.frequency <= 1 or first.label.lower() in _COUNTERS
    if (named and first.domain != "series") and (
        first.label == "plane" or (counts and len(others) > 1 and others[0].frequency > 1)
    ):
        spectrum = replace(spectrum, axes=(Axis.series(first.size), *others))
    axes = [axis for axis in spectrum.axes if axis.domain != "series"]
    if any(axis.domain == "time" for axis in axes):
        raise ModernError(f"{name}: is time-domain data. Run `modern process` on it first.")
    if not axes or any(axis.size < 2 for axis in axes):
        raise ModernError(f"{name}: has an axis of one point. Write the spectrum without it.")
    if not np.isfinite(spectrum.data).all():
        raise ModernError(f"{name}: holds NaN or infinite values. Process the data again.")
    return memo.with_facts(spectrum, spectrum.about)
