"""Tells the lists and tables that MoDern wrote from those that somebody has made or edited."""

from __future__ import annotations

import csv
import hashlib
import re

from modern.disk.delimited import number

_WORDY = {"name", "compound", "form", "from", "to", "overlap", "fit", "placed", "error_source"}
_WORDY |= {"chain", "track"}  # the columns in which we write words
_SEAL = "# MoDern replaces this file only while it is unedited: "


def table_digest(text: str) -> str:
    """Return a digest of a CSV table's cells. Names in its first column are guarded otherwise."""
    rows = [row for row in csv.reader(text.splitlines()) if row]
    start = bool(rows) and rows[0][0] == "name"
    return text_digest(repr([row[start:] for row in rows]))


def sealed(text: str) -> str:
    """Add the comment by which `is_sealed` knows this text."""
    return f"{text}\n{_SEAL}{text_digest(text)}\n"


def is_sealed(text: str) -> bool:
    return sealed(text.rpartition(f"\n{_SEAL}")[0]) == text


def text_digest(text: str) -> str:
    """Return a short digest of a whole text."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def is_as_we_write(text: str) -> bool:
    """Tell whether a list has one of our layouts, with no comment, note or gap in its numbers."""
    heading, *rows = [line for line in text.splitlines() if line.strip()] or [""]
    if heading.startswith(("REMARK DHEIGHT is", "REMARK SeriesTab table of heights, from MoDern")):
        peaks = [row.split() for row in rows if not row.startswith(("REMARK", "NULL"))]
        titles, _, *peaks = peaks + [[], []] * (len(peaks) < 2)
        return _is_counted(peaks) and all(len(row) == len(titles) - 1 for row in peaks)
    if re.match(r" {6}Assignment( {9}w\d)+ {4}Data Height", heading):
        cells = (cell.removeprefix("+/-") for row in rows for cell in row.split()[1:])
        is_even = len({len(row.split()) for row in rows}) < 2
        return (
            is_even and all(row.lstrip()[0] != "#" for row in rows) and all(map(_is_number, cells))
        )
    titles, table = heading.split(","), list(csv.reader(rows))
    if "error_source" not in titles or not re.fullmatch(r"[a-z0-9_,]+", heading):
        return False
    plain = [k for k, title in enumerate(titles) if title not in _WORDY]
    return (titles[0] != "peak" or _is_counted(table)) and all(
        len(row) == len(titles) and all(_is_number(row[k]) for k in plain) for row in table
    )


def _is_counted(rows: list[list[str]]) -> bool:
    return all(row[0] == str(k) for k, row in enumerate(rows, 1))


def _is_number(cell: str) -> bool:
    return cell in ("", "nan") or number(cell) is not None
