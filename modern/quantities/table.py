"""The table of quantities that `quantify` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from modern.errors import Remark
from modern.io.peak_lists import PeakList
from modern.quantities.curves import Columns
from modern.reports.curves import Curves
from modern.types import Array


@dataclass(frozen=True, eq=False)
class Table:
    """What `quantify` returns.

    Attributes:
        columns: those of the CSV file, each with a value for every peak.
        planes: the number of spectra that were measured.
        recipe: every setting, and the record of the run.
        rows: those of the peaks that lie inside the spectrum.
        peaks, curves, remarks: of those rows: the measurements, any model's curves, and words such
            as `overlap` and `bad fit`.
        notes, warnings: strings that have a `code`.
    """

    columns: Columns
    planes: int
    recipe: dict[str, Any]
    rows: Array = field(repr=False)
    peaks: PeakList = field(repr=False)
    curves: Curves | None = field(repr=False)
    remarks: list[list[str]] = field(repr=False)
    notes: list[Remark] = field(default_factory=list)
    warnings: list[Remark] = field(default_factory=list)


def intensities(found: PeakList, use: str) -> tuple[Array, Array]:
    """Return the heights or the volumes, as `use` says, and their errors."""
    return (
        (found.heights, found.errors) if use == "height" else (found.volumes, found.volume_errors)
    )
