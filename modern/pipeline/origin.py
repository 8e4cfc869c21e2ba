"""Where an interferogram came from: all that is needed to give its results their form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from modern.choices.plan import Plan
from modern.choices.recipe import Recipe
from modern.disk import mapped
from modern.errors import ModernError
from modern.io.spectra import Writer
from modern.method import Estimate
from modern.processing import transform, windows
from modern.processing.convention import Convention, correct_rows
from modern.processing.indirect import IndirectTransform, error_bars
from modern.sampling import layout
from modern.types import NAMES, Array, Axis, Name, record

if TYPE_CHECKING:
    from modern.io.bruker_output import WrittenDimension
    from modern.lines.rooted_fit import RootedFit

RECEIVER = ("scans", "gain")  # the details to which heights are proportional
_LEAST_FIRST = 0.8  # of a window's height: one that starts lower favours the narrow lines
_LEAST_WEIGHT = 0.05  # that a FID is divided by, so that a method's errors are not blown up


@record
class Origin:
    """The metadata needed to write a result: the plan, the output's headers, and the inputs."""

    plan: Plan  # of the first plane
    writer: Writer  # of the completed data
    conventions: Sequence[Sequence[Convention]]  # of each plane: undone in its completed data
    files: tuple[Name | None, ...] = ()  # that no output may replace
    digests: tuple[str, ...] = ()  # of the inputs, as `digest_line` gives them
    planes: tuple[tuple[str, int], ...] = ()  # of a series: their names and sampled increments
    rooted: RootedFit | None = None  # the lines that were found with the help of a root

    @property
    def source(self) -> str:
        """The name of the input, or of its first plane, for messages."""
        return self.plan.acquired.source

    def maker(self, kind: str) -> Callable[[Estimate, int], Array]:
        """Return the function that makes the `completed` data, `spectrum` or `uncertainty`."""
        if kind == "completed":
            return partial(_completed, self.conventions)
        return partial(_spectrum if kind == "spectrum" else _uncertainty, self.plan.indirect)

    def joined(self, kind: str, values: Array | mapped.Lazy) -> Array | mapped.Lazy:
        """Rejoin the imaginary parts of x, which were completed as further columns."""
        if self.plan.recipe["x"].magnitude:
            return mapped.interleaved(values) if kind == "completed" else mapped.magnitude(values)
        if not self.writer.axes[-1].is_complex:
            return values
        return mapped.interleaved(values) if kind == "completed" else mapped.first_half(values)

    def writer_of(self, kind: str) -> Writer:
        return self.writer if kind == "completed" else replace(self.writer, axes=self.plan.axes)

    @property
    def is_complex_array(self) -> bool:
        """Whether it is an array of complex FIDs, as MATLAB keeps them, with peaks of any phase."""
        acquired = self.plan.acquired
        return acquired.format == "array" and [e.mode for e in acquired.encodings] == ["qf"]

    def check_absorptive(self) -> None:
        """Refuse data that is not phased and complex, which is of no use in the time domain."""
        if not (self.plan.absorptive or self.conventions[0] or self.is_complex_array):
            raise ModernError(
                f"{self.source}: is magnitude or TPPI data, or has a first-order "
                "phase far from 0 and 180 degrees. Take its spectrum from `modern process`, or "
                "give the phases."
            )

    @property
    def is_integrable(self) -> bool:
        """Whether it is phased 1D data whose window keeps the first point, and so the areas."""
        plan = self.plan
        first = windows.window(plan.recipe["x"].window or "cos2", 2, 1e9)[0]
        return not (plan.indirect or plan.magnitude) and bool(first > _LEAST_FIRST)

    def check_integrable(self) -> None:
        if self.plan.indirect:
            raise ModernError(f"{self.source}: is not 1D. `modern quantify` measures its volumes.")
        if not self.is_integrable:
            raise ModernError(
                f"{self.source}: a magnitude, or a window that starts near 0, has no true "
                "integrals. Give --magnitude x=no and --window x=cos2."
            )

    def finished(self, values: Array | mapped.Lazy) -> Array | mapped.Lazy:
        """Return the completed planes for NMRPipe, with SMILE's apodization if it is asked for."""
        if not self.plan.recipe.like:
            return values
        bells = [np.repeat(step.weights, 2) for step in self.plan.indirect[::-1]]

        def read(box: mapped.Box) -> Array:
            parts = (bell[part] for bell, part in zip(bells, box[1:], strict=False))
            return values[box] * reduce(np.multiply.outer, parts)[..., None]

        return mapped.Lazy(values.shape, read)

    def absorptive(self, values: Array | mapped.Lazy, plane: int) -> Array | mapped.Lazy:
        """Return one completed plane in absorption, without the imaginary part of x."""
        rows, each = values[plane], 1 + self.writer.axes[-1].is_complex
        if each == 1 and all(c.is_plain for c in self.conventions[plane]):
            return rows

        def read(box: mapped.Box) -> Array:  # from an even increment, for the alternation
            outer = [slice(s.start - s.start % 4, s.stop + s.stop % 2) for s in box[:-1]]
            inner = [slice(s.start % 4, s.start % 4 + s.stop - s.start) for s in box[:-1]]
            part = rows[(*outer, slice(None))][..., ::each]
            return correct_rows(part, self.conventions[plane])[(*inner, box[-1])]

        return mapped.Lazy((*rows.shape[:-1], rows.shape[-1] // each), read)

    def as_experiment(self) -> tuple[list[WrittenDimension], Array, Recipe]:
        """Describe the completed data as raw data.

        Returns its dimensions, the factors that undo the apodization of its FIDs, and the recipe
        that gives the same spectrum from it.
        """
        from modern.io.bruker_output import WrittenDimension

        plan, encodings = self.plan, self.plan.acquired.encodings
        qf = [encoding.mode for encoding in encodings] == ["qf"]
        if not qf and any(encoding.fids == 1 for encoding in encodings):
            raise ModernError(
                f"{self.source}: TPPI data, and QF data beyond 2D, cannot be written as a "
                "Bruker folder. Write its spectrum with -o pdata/N."
            )
        axis, window, gains = _fid(plan)
        size, magnitude = plan.columns[1].size, bool(plan.recipe["x"].magnitude)
        found = [WrittenDimension(axis, size, windows.parse_window(window), magnitude=magnitude)]
        recipe = Recipe(solvent="none", baseline="none").overruled(
            "x", p0=0.0, p1=0.0, window=window, size=size, magnitude=magnitude, ppm="all"
        )
        named = zip(NAMES[1:], self.writer.axes[-2::-1], encodings, strict=False)
        for name, axis, encoding in named:
            settings = plan.recipe[name]
            window = settings.window or "cos2"
            size = settings.size or 2 * axis.size
            p1 = settings.p1 or 0.0
            magnitude, reverse = bool(settings.magnitude), qf and not encoding.mirror
            rest = p1, windows.first_point(p1), magnitude, qf, reverse
            found.append(WrittenDimension(axis, size, windows.parse_window(window), *rest))
            recipe = recipe.overruled(
                name, p0=0 - p1 / 2, p1=p1, window=window, size=size, magnitude=magnitude,
                ppm=settings.ppm, grid=axis.size,
            )  # fmt: skip
        return found, gains, recipe

    def describe(self) -> dict[str, Any]:
        planes = [{"source": name, "sampled": count} for name, count in self.planes]
        return self.plan.describe() | ({"planes": planes} if planes else {})


def _fid(plan: Plan) -> tuple[Axis, str, Array]:
    """Describe the FID behind the kept columns: its axis, its window, and the factors that undo it.

    A window is not undone if it is unknown, or if applying it again would give another spectrum.
    """
    acquired, settings, x = plan.acquired, plan.recipe["x"], plan.columns[1]
    window, length, gains = "none", x.size // 2 + 1, np.ones(1)
    if acquired.direct.domain == "time":
        raw, delay = acquired.direct, acquired.group_delay
        start, dwell = (
            delay - (settings.p1 or 0) / 360,
            raw.width / x.width,
        )  # in the measured points
        length = min(int((raw.size - 1 - start) / dwell) + 1, x.size)
        whole = windows.window(settings.window or "cos2", raw.size, raw.width, delay)
        weights = np.interp(start + dwell * np.arange(max(length, 8)), range(raw.size), whole)
        inverse = 1 / np.maximum(weights, _LEAST_WEIGHT)
        again = windows.window(settings.window or "cos2", len(weights), x.width) * inverse
        if weights @ np.abs(again - 1) < 0.02 * weights.sum():
            window, gains = settings.window or "cos2", inverse
    if not 8 <= length <= x.size:
        raise ModernError(f"{acquired.source}: too few columns make no FID. Keep a wider region.")
    axis = replace(x, size=length, domain="time", is_complex=True)
    return axis, window, np.broadcast_to(gains, length)


def _completed(conventions: Sequence[Sequence[Convention]], found: Estimate, plane: int) -> Array:
    return correct_rows(layout.to_rows(found.fids), conventions[plane], undo=True)


def _spectrum(steps: list[IndirectTransform], found: Estimate, plane: int) -> Array:
    return transform.spectra(found.fids, steps).T


def _uncertainty(steps: list[IndirectTransform], found: Estimate, plane: int) -> Array:
    assert found.deviation is not None
    return error_bars(found.deviation, steps).T
