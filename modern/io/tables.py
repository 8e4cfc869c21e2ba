"""Writes CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal

import numpy as np

Cell = str | float | Decimal | None


def format_csv(heading: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """Write numbers to six digits, and nothing for None or NaN. No text can run as a formula."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_cell, r) for r in (heading, *rows))
    return buffer.getvalue()


def format_columns(columns: Mapping[str, Iterable[Cell]]) -> str:
    return format_csv(list(columns), zip(*columns.values(), strict=True))


def rounded(value: float, error: float) -> tuple[Cell, Cell]:
    """Round an error to two digits, and its value to the same place."""
    if not (math.isfinite(value) and 1e-12 * abs(value) < error < math.inf):
        return value, error
    short = Decimal(f"{error:.1e}")
    return Decimal(float(value)).quantize(short) + 0 * short, short


def with_error(value: float, error: float) -> str:
    return " ± ".join(filter(None, map(format_number, rounded(value, error))))


def format_number(value: Cell) -> str:
    if isinstance(value, Decimal):
        return format(value, "f" if -7 < int(value.as_tuple().exponent) < 4 else "e")
    if isinstance(value, str | int | np.integer):
        return str(value)
    return "" if value is None or not math.isfinite(value) else f"{value:.6g}"


def _cell(value: Cell) -> str:
    if isinstance(value, str):
        text = "".join(c if c.isprintable() else " " for c in value)
        # A spreadsheet that expects semicolons starts a new cell after one, quoted or not.
        return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", text)
    return format_number(value)
