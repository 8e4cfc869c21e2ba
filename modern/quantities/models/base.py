"""What all models of a series have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from modern.errors import ModernError, note
from modern.io.peak_lists import PeakList
from modern.reports.curves import Curves
from modern.types import Array, Axis

Columns = dict[str, Any]

# Thresholds, by judgement.
BAD_FIT = 10.0  # χ² for each degree of freedom: above it, the model does not fit a peak


@dataclass(frozen=True, eq=False)
class Model:
    """What is to be made of a series. Times are in seconds, and NaN where they are not given."""

    name: ClassVar[str]  # for --model
    title: ClassVar[str]  # of its report
    units: ClassVar[tuple[str, ...]] = ("",)  # of the planes' values; the first is a plain number's
    needs: ClassVar[tuple[str, ...]] = ()  # the flags that it cannot do without...
    takes: ClassVar[tuple[str, ...]] = ()  # ...and the others that it knows
    signed: ClassVar[bool] = False  # whether the planes' values may be negative
    use: ClassVar[str] = "height"  # or volume: what is fitted unless the user says otherwise

    values: Array | None  # of each plane; a ratio and a titration can do without
    unit: str
    plateau: bool
    period: float
    gradient: float
    protein: Array | None
    implied: Mapping[str, Any]  # as in `Axis.implied`
    b1: float = np.nan  # Hz: the saturating field of a CEST
    pw90: float = np.nan  # the 90° pulse of a CPMG train

    @property
    def x(self) -> Array:
        """The planes' values, of a model that needs them."""
        assert self.values is not None
        return self.values

    def derive(self, values: Array, errors: Array, peaks: PeakList) -> tuple[Columns, Curves]:
        """Return the table's columns and the report's curves, from intensities (planes, peaks)."""
        raise NotImplementedError

    def for_chemex(self, axes: Sequence[Axis]) -> tuple[str, Array]:
        """Return the title of the first column of ChemEx's profiles, and that column."""
        raise ModernError(f"--chemex is for rates, cpmg and cest, not {self.name}. Leave it out.")

    def for_relax(self, planes: int) -> Array:
        """Return each plane's value as relax expects it."""
        return np.full(planes, np.nan) if self.values is None else self.values


def check_count(flag: str, values: Sequence | Array, planes: int) -> None:
    if len(values) != planes:
        raise ModernError(
            f"{flag} has {len(values)} entries for {planes} plane(s). Give one for each."
        )


def note_blanks(values: Array, reason: str) -> None:
    """Note how many peaks have no value, and why."""
    if count := int(np.isnan(values).sum()):
        note("no-result", f"{count} of {len(values)} peaks have no {reason}.")
