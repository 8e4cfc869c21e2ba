"""The table of quantities that `quantify` returns, and its short form for a paper."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from modern.errors import Remark
from modern.io.names import residue_of
from modern.io.peak_lists import PeakList
from modern.io.tables import rounded
from modern.quantities.models.base import BAD_FIT, Columns
from modern.quantities.models.titration import Shifts
from modern.reports.curves import Curves
from modern.types import Array

_AMOUNTS = ("concentration", "distance")  # the results that rest on a reference, and have no curves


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
        shifts: of those rows in a titration: their `ppm` and `errors` by plane, and its `drift`.
        notes, warnings: strings that have a `code`.
    """

    columns: Columns
    planes: int
    recipe: dict[str, Any]
    rows: Array = field(repr=False)
    peaks: PeakList = field(repr=False)
    curves: Curves | None = field(repr=False)
    remarks: list[list[str]] = field(repr=False)
    shifts: Shifts | None = field(default=None, repr=False)
    notes: list[Remark] = field(default_factory=list)
    warnings: list[Remark] = field(default_factory=list)


def intensities(found: PeakList, use: str) -> tuple[Array, Array]:
    """Return the heights or the volumes, as `use` says, and their errors."""
    return (
        (found.heights, found.errors) if use == "height" else (found.volumes, found.volume_errors)
    )


def measurement_of(table: Table, listed: bool, remarks: list[Remark]) -> dict[str, Any]:
    """Return what a methods paragraph says of the measurement, for the record of its recipe."""
    is_fitted = bool(table.peaks.linewidths.size)
    by = "increments" if "fit" in table.columns["error_source"] else "spectrum"
    notes = sorted({remark.code for remark in remarks} & {"drift", "rescaled"})
    how = {"by": by if is_fitted else "boxes", "peaks": len(table.rows), "listed": listed}
    return how | ({"notes": notes} if notes else {})


def residue_columns(peaks: PeakList) -> Columns:
    """Return the columns `chain` and `residue`, each only if the list's names give any."""
    residues = [residue_of(name, peaks.numbered) for name in peaks.names]
    chains = [residue.chain if residue else "" for residue in residues]
    numbers = np.array([residue.number if residue else np.nan for residue in residues], float)
    return ({"chain": chains} if any(chains) else {}) | (
        {"residue": numbers} if any(residues) else {}
    )


def short_table(table: Table) -> Columns:
    """Return the table for a paper: each residue's result with its error, and a remark.

    It is empty if nothing was derived from the intensities.
    """
    columns, curves = table.columns, table.curves
    keys = list(curves.shown if curves else (key for key in _AMOUNTS if key in columns))
    if not keys:
        return {}
    remarks = [["outside"] for _ in columns["name"]]
    for row, words in zip(table.rows, table.remarks, strict=True):
        remarks[row] = list(words)
    first = next(columns[key] for key in keys if not isinstance(columns[key], list))
    misfits = columns.get("chi2", np.zeros(len(first)))
    for words, value, misfit in zip(remarks, first, misfits, strict=True):
        words += ["poor curve"] * bool(misfit > BAD_FIT)
        words += [curves.blank if curves else "no result"] * bool(
            np.isnan(value) and not {"lost", "outside"} & set(words)
        )
    rows = np.arange(len(first)) if not curves or curves.rows is None else table.rows[curves.rows]
    label = "compound" if "concentration" in keys else "name"
    if not curves:  # peaks of one name or compound share their result, and their remarks
        firsts: dict[str, int] = {}
        for row in np.argsort(np.isnan(first), kind="stable").tolist():
            remarks[firsts.setdefault(columns[label][row], row)] += remarks[row]
        rows = np.array(sorted(row for name, row in firsts.items() if name), int)
    picked: Columns = {
        key: columns[key] for key in ("chain", "residue") if key in columns and curves
    }
    picked[label] = columns[label]
    for key in keys:
        picked |= {own: columns[own] for own in (key, f"{key}_error") if own in columns}
    picked["remark"] = [", ".join(dict.fromkeys(words)) for words in remarks]
    return for_paper({key: [column[row] for row in rows] for key, column in picked.items()})


def for_paper(columns: Columns) -> Columns:
    """Sort a table along the sequence, with unassigned peaks last, and round it to its errors."""
    count = len(columns["remark"])
    numbers, chains = columns.get("residue", [0] * count), columns.get("chain", [""] * count)
    order = sorted(
        range(count), key=lambda k: (np.isnan(numbers[k]), chains[k], np.nan_to_num(numbers[k]))
    )
    found = {key: [column[k] for k in order] for key, column in columns.items()}
    for key in (key for key in found if f"{key}_error" in found):
        pairs = list(map(rounded, found[key], found[f"{key}_error"]))
        found[key], found[f"{key}_error"] = [p[0] for p in pairs], [p[1] for p in pairs]
    return found
