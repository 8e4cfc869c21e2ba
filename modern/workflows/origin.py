"""Where an interferogram came from: all that is needed to give its results their form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from modern.choices.plan import Plan
from modern.disk import mapped
from modern.errors import ModernError
from modern.io.spectra import Writer
from modern.method import Estimate
from modern.processing import transform
from modern.processing.convention import Convention, correct_rows
from modern.processing.indirect import IndirectTransform, error_bars
from modern.sampling import layout
from modern.types import Array, Name, record


@record
class Origin:
    """It holds no data."""

    plan: Plan  # of the first plane
    writer: Writer  # of the completed data
    conventions: Sequence[Sequence[Convention]]  # of each plane, which its completed data has not
    files: tuple[Name | None, ...] = ()  # that no output may replace
    planes: tuple[tuple[str, int], ...] = ()  # of a series: their names and sampled increments

    def maker(self, kind: str) -> Callable[[Estimate, int], Array]:
        """For an `Output`: of the `completed` data, the `spectrum` or its `uncertainty`."""
        if kind == "completed":
            return partial(_completed, self.conventions)
        return partial(_spectrum if kind == "spectrum" else _uncertainty, self.plan.indirect)

    def joined(self, kind: str, values: Array | mapped.Lazy) -> Array | mapped.Lazy:
        """A maker's output, where the imaginary parts of x went along as further columns."""
        if self.plan.recipe["x"].magnitude:
            return mapped.magnitude(values)
        if not self.writer.axes[-1].is_complex:
            return values
        return mapped.interleaved(values) if kind == "completed" else mapped.first_half(values)

    def writer_of(self, kind: str) -> Writer:
        return self.writer if kind == "completed" else replace(self.writer, axes=self.plan.axes)

    def check_absorptive(self) -> None:
        """Only data that is phased and complex has a meaning of its own in the time domain."""
        if not self.plan.absorptive and not self.conventions[0]:
            raise ModernError(
                f"{self.plan.acquired.source}: is magnitude or TPPI data, or has a first-order "
                "phase far from 0 and 180 degrees. Take its spectrum from `modern process`, or "
                "give the phases."
            )

    def describe(self) -> dict[str, Any]:
        planes = [{"source": name, "sampled": count} for name, count in self.planes]
        return self.plan.describe() | ({"planes": planes} if planes else {})


def _completed(conventions: Sequence[Sequence[Convention]], found: Estimate, plane: int) -> Array:
    return correct_rows(layout.to_rows(found.fids), conventions[plane], undo=True)


def _spectrum(steps: list[IndirectTransform], found: Estimate, plane: int) -> Array:
    return transform.spectra(found.fids, steps).T


def _uncertainty(steps: list[IndirectTransform], found: Estimate, plane: int) -> Array:
    assert found.deviation is not None
    return error_bars(found.deviation, steps).T
