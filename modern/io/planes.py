"""The planes of a series: separate files, numbered files, or a pseudo-dimension of one."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from modern.errors import ModernError
from modern.io.converted import series_of
from modern.io.pipe import PipeFile, is_series, numbered, open_pipe, output_paths, write_pipe
from modern.io.pipe_header import AXIS_FIELDS, BYTES, Header, make_header
from modern.types import Array, Axis, Dataset

MAX_PLANES = 1024


@dataclass(frozen=True, eq=False)
class Stack:
    """NMRPipe data of which one dimension counts the planes."""

    file: PipeFile
    axis: int  # of its `Dataset`

    @classmethod
    def open(cls, path: str) -> Stack | None:
        """The data if it has a pseudo-dimension: one that is real, and was not transformed."""
        file = open_pipe(path)
        *indirect, _ = file.dataset.axes
        real = [k for k, a in enumerate(indirect) if a.domain == "time" and not a.is_complex]
        if len(indirect) < 2 or not real:
            return None
        if len(real) > 1:
            raise ModernError(
                f"{file.name}: {len(real)} dimensions are real, so any may count the planes. "
                "Convert the sampled ones with MODE Complex, or name one file for each plane."
            )
        check_count(indirect[real[0]].size, file.name)
        return cls(file, real[0])

    def without(self, values: Sequence) -> tuple:
        """Something that has one entry for each axis, without the pseudo-dimension's."""
        return (*values[: self.axis], *values[self.axis + 1 :])

    def planes(self) -> dict[str, Dataset]:
        """Each plane, under a name for messages."""
        data, axes = self.file.dataset.data, self.without(self.file.dataset.axes)
        return {
            f"{self.file.name}, plane {k}": Dataset(plane, axes)
            for k, plane in enumerate(np.moveaxis(data, self.axis, 0), 1)
        }


def check_count(planes: int, name: str) -> None:
    if planes > MAX_PLANES:
        raise ModernError(f"{name}: has more than {MAX_PLANES} planes. Split the series.")


def file_names(paths: Sequence[str]) -> list[str]:
    """The paths, with a pattern such as `plane%03d.ft1` spelled out if each file is whole."""
    names = []
    for path in paths:
        first = numbered(path, [])
        if is_series(path) and not os.path.exists(path) and _is_whole(first):
            candidates = (numbered(path, [k]) for k in range(MAX_PLANES + 1))
            found = list(itertools.takewhile(os.path.isfile, candidates))
            if os.path.exists(numbered(path, [len(found) + 1])):
                raise ModernError(
                    f"{numbered(path, [len(found)])}: is missing from the series. Restore it, or "
                    "name the files one by one."
                )
            if os.path.exists(zeroth := numbered(path, [-1])):
                raise ModernError(
                    f"{zeroth}: would be left out: {path} counts from 1. Name each file."
                )
            names += found
        elif os.path.isfile(path) and not _is_whole(path) and (whole := series_of(path)) != path:
            raise ModernError(f"{path}: is one plane of a data set. Name it all, as {whole}.")
        else:
            names.append(path)
    check_count(len(names), paths[0])
    return names


def is_pipe(start: bytes) -> bool:
    """Whether a file that starts with these bytes is NMRPipe data."""
    return start[8:12] in [np.array(2.345, kind).tobytes() for kind in ("<f4", ">f4")]


def _is_whole(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        raw = file.read(BYTES)
    if not is_pipe(raw):  # the other formats are never split
        return True
    shape = Header.parse(raw, path).shape
    return len(shape) < 3 or Path(path).stat().st_size >= BYTES + 4 * np.prod(shape, dtype=float)


def check_alike(axes: Sequence[Sequence[Axis]], names: Sequence[str]) -> None:
    """Refuse planes whose points do not coincide. A time domain may have any length."""
    for own, name in zip(axes[1:], names[1:], strict=True):
        if len(own) != len(axes[0]):
            raise ModernError(
                f"{name}: is {len(own)}D, but {names[0]} is {len(axes[0])}D. Name one series."
            )
        for ours, theirs in zip(axes[0], own, strict=True):
            step = abs(ours.width / ours.frequency / ours.size)
            apart = (
                abs(ours.centre - theirs.centre) + abs(ours.width - theirs.width) / ours.frequency
            )
            sizes = ours.domain == "frequency" and ours.size != theirs.size
            if sizes or ours.domain != theirs.domain or apart > step:
                raise ModernError(
                    f"{name}: its {theirs.label} axis has {_described(theirs)}, but that of "
                    f"{names[0]} has {_described(ours)}. Process and reference all planes alike."
                )


def _described(axis: Axis) -> str:
    return f"{axis.size} points over {axis.width:.1f} Hz around {axis.centre:.3f} ppm"


@dataclass(frozen=True, eq=False)
class PlaneWriter:
    """Writes planes with these axes in the form in which they came.

    Planes that came apart go to numbered files, or into one with a pseudo-dimension.
    """

    axes: tuple[Axis, ...]
    count: int
    stack: Stack | None = None
    like: Sequence[Header | None] = ()  # of planes that came apart

    def paths(self, name: str | None) -> list[str]:
        """The files that `write` would make."""
        if name is None:
            return []
        if self.stack is None and is_series(name):
            return [numbered(name, [k]) for k in range(self.count)]
        if self.stack is None and len(self.axes) > 3:
            raise ModernError(f"{name}: 4D planes need a file each. Number them: plane%03d.ft4.")
        _, axes, like = self._stacked()
        return output_paths(name, make_header(axes, like).shape)

    def write(self, name: str, planes: Sequence[Array], together: ExitStack) -> None:
        if self.stack is None and is_series(name):
            for path, plane, like in zip(self.paths(name), planes, self.like, strict=True):
                write_pipe(path, Dataset(plane, self.axes), like, together)
        else:
            place, axes, like = self._stacked()
            write_pipe(name, Dataset(np.stack(planes, place), axes), like, together)

    def _stacked(self) -> tuple[int, tuple[Axis, ...], Header | None]:
        if self.stack is None:
            pseudo = Axis(self.count, self.count, 1.0, 0.0, "plane", is_complex=False)
            return 0, (pseudo, *self.axes), self._header_with(pseudo)
        k, file = self.stack.axis, self.stack.file
        return k, (*self.axes[:k], file.dataset.axes[k], *self.axes[k:]), file.header

    def _header_with(self, pseudo: Axis) -> Header | None:
        """The first plane's header with one more dimension, so that `FT -auto` still works."""
        first = self.like[0]
        if first is None:
            return None
        own = make_header(self.axes, first)
        return with_signs(make_header((pseudo, *self.axes)), ((False, False), *own.signs))


def with_signs(header: Header, signs: Sequence[tuple[bool, bool]]) -> Header:
    """A copy whose `signs` are these."""
    words = header.words.copy()
    for dimension, (alternate, negate) in zip(header.dimensions, signs, strict=True):
        words[AXIS_FIELDS["AQSIGN"][dimension - 1]] = 2 * alternate + 16 * negate
    return Header(words, header.dtype)
