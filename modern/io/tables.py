"""Tables in and out: users' peak lists and delay lists, and CSV that is safe in a spreadsheet."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from modern.disk.text import read_text
from modern.errors import ModernError
from modern.io.peak_lists import MAX_PEAKS
from modern.types import NAMES, Array, Name

Cell = str | float | None
Row = tuple[int, list[str]]  # its line in the file, and its cells

_NAME_COLUMNS = ("name", "assignment", "ass", "label", "peak", "index")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_ASSIGNED = re.compile(r"\b[A-Z][A-Za-z]{0,2}\d{1,4}[\w'\"-]{0,30}[\s,;\"]{1,40}-?\d+[.,]\d")
_SECONDS = {"": 1.0, "s": 1.0, "m": 1e-3, "ms": 1e-3, "u": 1e-6, "us": 1e-6, "µs": 1e-6, "μs": 1e-6}


def format_csv(heading: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """Numbers to six digits, and nothing for None or NaN. No text can run as a formula."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_cell, r) for r in (heading, *rows))
    return buffer.getvalue()


def _cell(value: Cell) -> str:
    if isinstance(value, str):
        text = "".join(c if c.isprintable() else " " for c in value)
        # A spreadsheet that expects semicolons starts a new cell after one, quoted or not.
        return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", text)
    if isinstance(value, int | np.integer):
        return str(value)
    return "" if value is None or not math.isfinite(value) else f"{value:.6g}"


@dataclass(frozen=True, eq=False)
class PeakTable:
    """A user's peaks. Shifts and widths are (peaks, dimensions), the direct dimension last."""

    source: str
    names: list[str]
    ppm: Array
    widths: Array  # of the boxes, in ppm; NaN where none is given
    protons: Array
    compounds: list[str]
    forms: list[str]


def read_peaks(path: str, dimensions: int) -> PeakTable:
    """A CSV file with columns x_ppm, y_ppm and so on, a Sparky list, or an NMRPipe table."""
    heading, rows = _peak_rows(path, dimensions)
    if not 0 < len(rows) <= MAX_PEAKS:
        raise ModernError(f"{path}: lists {len(rows)} peaks. Give 1 to {MAX_PEAKS}.")

    def texts(column: str) -> list[str]:
        if heading.count(column) > 1:
            raise ModernError(f"{path}: has two columns {column}. Remove one.")
        k = heading.index(column) if column in heading else math.inf
        return [cells[int(k)] if k < len(cells) else "" for _, cells in rows]

    def numbers(column: str, default: float | None = None) -> Array:
        values = []
        for (line, _), text in zip(rows, texts(column), strict=True):
            value = _number(text) if text else default
            if value is None or (default is not None and value <= 0):
                kind = "number" if default is None else "positive number"
                raise ModernError(f"{path}, line {line}: {column} is {text[:40]!r}. Give a {kind}.")
            values.append(value)
        return np.array(values)

    letters = NAMES[:dimensions][::-1]
    if f"{NAMES[dimensions:][:1]}_ppm" in heading:
        raise ModernError(f"{path}: has more dimensions than the spectrum. Give its own peaks.")
    choices = zip(*map(texts, _NAME_COLUMNS), strict=True)
    names = [
        next((name for name in own if name.strip("?-") not in ("", "None")), str(k))
        for k, own in enumerate(choices, 1)
    ]
    return PeakTable(
        path,
        names,
        np.stack([numbers(f"{letter}_ppm") for letter in letters], 1),
        np.stack([numbers(f"{letter}_width", math.nan) for letter in letters], 1),
        numbers("protons", 1.0),
        _spelled_alike(texts("compound")),
        _spelled_alike(texts("form")),
    )


def holds_assignments(path: str) -> bool:
    """Whether a file is a peak list in which somebody has named a peak."""
    for dimensions in (2, 3, 4):
        with suppress(ModernError):
            table = read_peaks(path, dimensions)
            named = any(name.strip("0123456789*") for name in table.names)
            return named or any(table.compounds)
    with suppress(ModernError):  # another program's, or one without its heading
        return bool(_ASSIGNED.search(read_text(path)))
    return False


def is_quantities(path: Name | None) -> bool:
    """Whether a file is a table as `quantify` wrote it, whose names came from another list."""
    with suppress(OSError), open(path if path and os.path.isfile(path) else "", "rb") as file:
        heading = file.readline(2**20)
        return heading.startswith(b"name,x_ppm,") and heading.endswith(b"_error,error_source\n")
    return False


def _spelled_alike(names: list[str]) -> list[str]:
    """Valine and valine are one compound."""
    first: dict[str, str] = {}
    return [first.setdefault(name.casefold(), name) for name in names]


def _peak_rows(path: str, dimensions: int) -> tuple[list[str], list[Row]]:
    """The heading in CSV's words, and the rows below it."""
    lines = read_text(path).split("\n")
    wanted = [f"{letter}_ppm" for letter in NAMES[:dimensions]]
    for start, line in enumerate(lines[:200]):
        words, below = line.lower().split(), list(enumerate(lines[start + 1 :], start + 2))
        if words[:1] == ["vars"] and set(wanted) <= set(words):
            notes = ("FORMAT", "REMARK", "NULLVALUE", "NULLSTRING", "DATA", "#")
            kept = [(n, text.split()) for n, text in below if not text.lstrip().startswith(notes)]
            return words[1:], [row for row in kept if row[1]]
        if words[:2] == ["assignment", "w1"]:
            count = sum(bool(re.fullmatch(r"w\d", word)) for word in words[1:5])
            if count != dimensions:
                raise ModernError(f"{path}: is {count}D, unlike the spectrum. Give its own peaks.")
            kept = [(n, text.split()) for n, text in below if not text.lstrip().startswith("#")]
            return ["name", *wanted[::-1]], [row for row in kept if row[1]]
        for delimiter in ",;\t|" if "ppm" in line.lower() else "":
            rows = _split(lines, start, delimiter, path)
            heading = [re.sub(r"\W+", "_", cell.lower()).strip("_") for cell in next(rows)[1]]
            if set(wanted) <= set(heading):
                return heading, _checked(rows, len(heading), path)
    raise ModernError(
        f"{path}: has no heading with {', '.join(wanted)}. Give CSV with those columns, a Sparky "
        "list or an NMRPipe table."
    )


def _split(lines: list[str], start: int, delimiter: str, path: str) -> Iterator[Row]:
    text = (line + "\n" for line in lines[start:])
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield start + reader.line_num, [" ".join(cell.split()) for cell in cells]
    except csv.Error as error:
        raise ModernError(f"{path}: is damaged ({error}). Check its quotation marks.") from None


def _checked(rows: Iterable[Row], columns: int, path: str) -> list[Row]:
    # A peak may well be called #1, so a comment is a line with nothing after its first cell.
    kept = [(n, c) for n, c in rows if any(c) and not (c[0][:1] == "#" and not any(c[1:]))]
    for line, cells in kept:
        if any(cells[columns:]):
            raise ModernError(
                f"{path}, line {line}: has more cells than the heading. Quote text that holds a "
                "comma, and write decimals with a point."
            )
    return kept


def _number(text: str) -> float | None:
    text = text.replace("\u2212", "-").replace(",", ".")  # no shift has thousands
    value = float(text) if len(text) < 40 and _NUMBER.fullmatch(text) else math.inf
    return value if math.isfinite(value) else None


def read_delays(path: str) -> list[float]:
    """The seconds in a list with one delay on each line, such as Bruker's vdlist."""
    lines = (line.partition("#")[0].strip() for line in read_text(path, 2**20).split("\n"))
    return [seconds(text, f"{path}, line {n}") for n, text in enumerate(lines, 1) if text]


def seconds(text: str, where: str) -> float:
    """A delay such as 0.05, 50m or 50 ms."""
    digits = text.strip().rstrip("msuµμ")
    value, unit = _number(digits.strip()), text.strip()[len(digits) :]
    if value is None or value < 0 or unit not in _SECONDS:
        raise ModernError(f"{where}: {text[:40]!r} is no delay. Write 50 ms as 0.05, 50m or 50ms.")
    return value * _SECONDS[unit]
