"""Planes and projections of a stored spectrum. Dimensions are numbered from the direct one, 0."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.choices.flags import with_flags
from modern.errors import ModernError
from modern.io import memo
from modern.io.pipe import open_pipe
from modern.io.planes import Stack
from modern.reports.contours import skyline
from modern.server.config import Refused
from modern.server.flags import parse_flags
from modern.types import NAMES, Array, Axis, Dataset
from modern.workflows import previews

VIEW = "view"  # the folder, within a result, of what only the viewer needs


def projection_path(folder: Path, which: str, across: int, down: int) -> Path:
    return folder / VIEW / f"{which}-{NAMES[across]}{NAMES[down]}.npy"


def existing(path: Path) -> Path:
    if not path.is_file():
        raise Refused(404, "the job has no such result.")
    return path


class JobSpectrum:
    """The `spectrum`, `reference` or `uncertainty` of a result, mapped from its file."""

    def __init__(self, folder: Path, result: Mapping[str, Any], which: str = "spectrum") -> None:
        self.folder, self.which, self.series = folder, which, result.get("series")
        self.about = result.get("description")
        self.names = NAMES[: len(result.get("axes", []))]
        self.path = folder / f"{which}.ft{len(self.names) + bool(self.series)}"

    def whole(self) -> Dataset:
        file = open_pipe(existing(self.path))
        data, axes = file.dataset.data, file.dataset.axes
        if self.series:
            k = stack.axis if (stack := Stack.of(file)) else 0
            values = {"values": tuple(self.series["values"]), "unit": self.series["unit"]}
            series = replace(Axis.series(axes[k].size), **values)
            data, axes = np.moveaxis(data, k, 0), (series, *axes[:k], *axes[k + 1 :])
        return memo.with_facts(Dataset(data, axes), memo.unpack(file.header.memo))

    def member(self, number: int | None = None) -> Dataset:
        """Return one spectrum of a series, from 0; by default the one whose peaks were picked."""
        planes = self.whole().planes()
        number = (self.series["lead"] if self.series else 0) if number is None else number
        if not 0 <= number < len(planes):
            raise ModernError(f"n={number} is outside the series. Give 0 to {len(planes) - 1}.")
        return planes[number]

    def plane(
        self,
        plane: str,
        at: Mapping[str, int],
        number: int | None = None,
        flags: str = "",
        span: slice = slice(None),
    ) -> Array:
        """Return the rows of a plane such as `xz`, whose first letter runs along them.

        `at` has a point of every other dimension, or is empty for a projection. With `flags`, it is
        a preview of the run that has them. `span` is the part of each row that is wanted.
        """
        names, rows = self.names, {plane[0]: span}
        if len(names) == 1:  # a series of 1D spectra is one plane
            return np.stack([self._part(each, rows, flags) for each in self.whole().planes()])
        spectrum = self.member(number)
        across, down = (names.find(name) for name in plane)
        if not 0 <= across < down:
            known = ", ".join(a + b for k, a in enumerate(names) for b in names[k + 1 :])
            raise ModernError(f"there is no plane {plane}. Choose from {known}.")
        others = [name for name in names if name not in plane]
        if others and not at:
            if self.series or flags:
                return skyline(self._part(spectrum, rows, flags), across, down)
            path = projection_path(self.folder, self.which, across, down)
            return np.load(path, allow_pickle=False)[:, span]
        if sorted(at) != sorted(others):
            wanted = ", ".join(others) or "nothing else"
            raise ModernError(f"plane {plane} takes a point of: {wanted}.")
        for name, size in zip(names, spectrum.data.shape[::-1], strict=True):
            if not 0 <= at.get(name, 0) < size:
                raise ModernError(
                    f"{name}={at[name]} is outside the spectrum. Give 0 to {size - 1}."
                )
        points = {name: slice(point, point + 1) for name, point in at.items()}
        values = self._part(spectrum, rows | points, flags)
        return values[tuple(0 if name in at else slice(None) for name in names[::-1])]

    def _part(self, spectrum: Dataset, parts: Mapping[str, slice], flags: str) -> Array:
        """Return the values in these parts of some dimensions."""
        box = tuple(parts.get(name, slice(None)) for name in self.names[::-1])
        if not flags:
            return spectrum.data[box]
        if not self.about:
            raise ModernError("a finished spectrum cannot be run again, and has no preview.")
        wanted = with_flags(None, parse_flags(flags, previews.FLAGS))
        return previews.preview(spectrum, self.about, wanted, box)
