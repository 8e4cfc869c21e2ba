"""The one reader of tables of text: schedules, lists of delays, and peak lists.

Cells are separated by the first of tab, semicolon, bar and comma that the table uses, or else by
spaces. A comma that does not separate cells is a decimal comma. Titles above the table, empty rows
and comments are skipped.
"""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from modern.errors import ModernError

Row = tuple[int, list[str]]  # its line in the file, and its cells

MAX_HEADING = 200  # lines within which a heading must come
_DELIMITERS = "\t;|,"
_BRACKETS = str.maketrans(dict.fromkeys("'[]()`\u200b\ufffd", " "))
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|avg|median|st\.? ?dev|sd|min|max|count):?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


def number(text: str) -> float | None:
    """Return the finite number in a cell, which may have a decimal comma, or else None."""
    text = text.replace("\u2212", "-").replace(",", ".")
    value = float(text) if len(text) < 40 and _NUMBER.fullmatch(text) else math.inf
    return value if math.isfinite(value) else None


def is_summary(cells: list[str]) -> bool:
    """Tell whether a row is a spreadsheet's total or mean of the rows above it."""
    return bool(_SUMMARY.fullmatch(next(filter(None, cells), "")))


def split_rows(lines: Iterable[tuple[int, str]], delimiter: str, name: str) -> Iterator[Row]:
    """Split numbered lines into cells, and leave out the empty rows. No `delimiter` means spaces.

    Each row is read by itself unless a quoted cell goes on, so that a stray quotation mark is
    refused, and does not swallow the rows below it.
    """
    lines = iter(lines)
    for line, text in lines:
        cells = text.split(delimiter or None)
        while delimiter and '"' in text:
            try:
                text = re.sub(f'" +(?=[{delimiter}]|$)', '"', text)
                cells = next(
                    csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True)
                )
                break
            except csv.Error:
                _, more = next(lines, (0, None))
                if more is None or more.partition('"')[0].count(delimiter) > 1 or len(text) > 2**12:
                    raise ModernError(
                        f"{name}, line {line}: has a stray quotation mark. Close it or remove it."
                    ) from None
                text += " " + more
        if any(cells := [" ".join(cell.split()) for cell in cells]):
            yield line, cells


def limited(rows: Iterable[Row], limit: int, name: str) -> list[Row]:
    """Collect the rows, and stop reading as soon as there are too many."""
    found = list(islice(rows, limit + 1))
    if len(found) > limit:
        raise ModernError(f"{name}: has over {limit:,} entries. Check that it is the right file.")
    return found


def headed_table(
    lines: list[str], name: str, is_heading: Callable[[list[str]], bool], limit: int
) -> tuple[list[str], list[Row]] | None:
    """Find the line that `is_heading`, and return its cells and the rows below it.

    Cells may hold any text. A peak may well be called #1, so a comment is a line that starts with
    # and has no second cell. The heading may come again, as in files that were joined. Returns None
    if there is no such heading.
    """
    for start, text in enumerate(lines[:MAX_HEADING]):
        for delimiter in [*filter(text.__contains__, _DELIMITERS)] or [""]:
            heading = [cell.strip(' "') for cell in text.split(delimiter or None)]
            if not is_heading(heading):
                continue
            below = split_rows(enumerate(islice(lines, start, None), start + 1), delimiter, name)
            _, heading = next(below)
            heading = heading[not delimiter and heading[0] == "#" :]  # as NumPy writes it
            kept = (
                (line, cells)
                for line, cells in below
                if cells != heading and (cells[0][:1] != "#" or (delimiter and any(cells[1:])))
            )
            rows = limited(kept, limit, name)
            for line, cells in rows:
                if any(cells[len(heading) :]):
                    raise ModernError(
                        f"{name}, line {line}: has more cells than the heading. Quote text that "
                        "holds a comma, and write decimals with a point."
                    )
            return heading, rows
    return None


def numeric_table(
    text: str, name: str, limit: int, decimals: bool = False
) -> tuple[list[Row], list[Row]]:
    """Return the lines above a table of numbers, as words, and then its rows.

    Comments start with #, //, % or !, or with a semicolon before a word. With `decimals`, cells
    such as 0,008 are numbers, unless a heading has commas too.
    """
    if error := re.search(r"#(N/A|NAME\?|(DIV/0|NULL|NUM|REF|VALUE)!)", text):
        line = 1 + text.count("\n", 0, error.start())
        raise ModernError(f"{name}, line {line}: has the error {error[0]}. Correct that cell.")
    # A spreadsheet whose first column is empty starts every line with a semicolon.
    starts = "%!;" if re.search(r"(?m)^[ \t]*[-+.\d]", text) else "%!"
    text = re.sub(rf"(?m)(#|//|^[ \t]*[{starts}]|; *(?=[^\W\d])).*", "", text)
    text = text.translate(_BRACKETS)
    lines = [pair for pair in enumerate(text.split("\n"), 1) if pair[1].strip()]
    first = next((k for k, (_, line) in enumerate(lines) if not _is_title(line)), len(lines))
    titles = [(n, words) for n, line in lines[:first] if (words := _words(line))]
    body = "\n".join(line for _, line in lines[first:])
    delimiter = next(filter(body.__contains__, _DELIMITERS), "")
    in_numbers = decimals and not re.search(r"(?<!\d),|,(?!\d)|,\d+[.,]|\.\d+,", body)
    if delimiter == "," and in_numbers and not (first and "," in lines[first - 1][1]):
        delimiter = ""
    cells = split_rows(lines[first:], delimiter, name)
    each = (
        (n, [w for word in " ".join(row).split() if (w := word.strip('",;|'))]) for n, row in cells
    )
    return titles, limited((row for row in each if row[1]), limit, name)


def _words(line: str) -> list[str]:
    return re.findall(r'[^\s",;|]+', line)


def _is_title(line: str) -> bool:
    """Tell whether a line is a title or names columns, rather than being a mistyped entry."""
    first = (_words(line) or [""])[0]
    if first.lower() in ("nan", "inf", "o", "l"):
        return False
    return first[:1].isalpha() or not re.search(r"\d", line)
