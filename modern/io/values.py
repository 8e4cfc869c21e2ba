"""Lists with one value for each plane of a series: Bruker's vdlist and its kin, and users' own."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable

from modern.disk.delimited import Row, headed_table, is_summary, number, numeric_table
from modern.disk.text import read_text
from modern.errors import ModernError, note

_MAX_ENTRIES = 2**16
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "m": 1e-3, "ms": 1e-3, "n": 1e-9, "ns": 1e-9}
_SECONDS |= dict.fromkeys(("u", "us", "µs", "μs"), 1e-6)
# The first lines of Bruker's lists, and their units. Some offsets are not from the carrier.
_HEADINGS = {"sfo hz": "Hz", "bf ppm": "ppm", "p": "ppm", "ppm": "ppm", "watt": "W", "db": "dB"}
_HEADINGS |= {"bf hz": "Hz from BF", "sfo ppm": "ppm from SFO", "hz": "Hz"}
_VALUE_TITLE = re.compile(
    r"delay|time|tau|mix|^t\b|^vd|^vc|value|offset|freq|field|ncyc|cycle|count|loop|gradient|"
    r"ligand|conc"
)
_NUMBER_CELL = r"(^|[,;\t])[\s\"]*[-+−]?\.?\d"
_PLANE_TITLE = r"(plane|index|number|no|n)\b"
_FREQUENCIES = {"": "", "hz": "Hz", "ppm": "ppm"}


def read_values(
    path: str, times: bool, titles: bool = True, pulses: bool = False
) -> tuple[list[float], str]:
    """Read a list with one value on each line, which may follow the plane's number.

    Args:
        path: the file. The plain numbers of a vplist are microseconds.
        times: whether the values are delays, which are returned in seconds.
        titles: whether any heading is allowed, and not only those that Bruker defines. A unit in
            it, as in `delay (ms)` or `offset_ppm`, applies to the plain numbers below.
        pulses: whether it is a vplist under another name.

    Returns:
        The values, and their unit if the list names one.
    """
    text = read_text(path, 2**20)
    origin = None if times else re.match(r"\s*[Oo][ \t]+(\d+\.?\d*)[ \t]*(?=\n)", text)
    text = "\n" * origin[0].count("\n") + "hz" + text[origin.end() :] if origin else text
    values, unit = _values_in(text, path, times, titles, pulses)
    if not values:
        raise ModernError(f"{path}: holds no values. Give one on each line.")
    if origin and not min(values) < 0 < max(values):
        raise ModernError(
            f"{path}, line 1: its offsets count from {origin[1]} MHz, which is not among them and "
            "so no carrier. Leave the list in its experiment's folder, beside acqus."
        )
    if origin:
        note("list-origin", f"{path}: counts from {origin[1]} MHz, which is taken as the carrier.")
    return values, unit


def typed_values(text: str, flag: str, times: bool) -> tuple[list[float], str]:
    """Read values that were typed in a row: `0,20ms,0.1`, or with spaces `0,008 0,128`."""
    if re.search(r"\w[ \t;]+[-+.\d]", text):
        return _values_in(text.replace(";", " "), flag, times, True, False)
    words = text.strip().removesuffix(",").split(",")
    if padded := [word for word in words[1:] if re.match(r"0\d", word)]:
        raise ModernError(
            f"{flag}: the comma before {padded[0][:40]!r} may mark decimals or thousands. Write "
            "decimals with a point, or put spaces between the values."
        )
    return parse_values(((word, flag) for word in words), times)


def _titled_column(text: str, path: str) -> tuple[list[Row], list[Row]] | None:
    """Return the title and the cells of the values, if a wider table names one such column.

    If another column numbers the planes, the rows are put in its order.
    """

    def named(cells: list[str]) -> list[int]:
        return [k for k, cell in enumerate(cells) if _VALUE_TITLE.search(cell.lower())]

    lines = text.split("\n")
    first = next((k for k, line in enumerate(lines) if re.search(_NUMBER_CELL, line)), 0)
    start = max((k for k in range(first) if re.search(r"\w", lines[k])), default=None)
    if start is None or not re.match(r"[\s,;\"]*\w.*[,;\t].*\w", lines[start]):
        return None
    if all(re.fullmatch(r"\s*[-+]?\d+,\d+\D*|\s*", line) for line in lines[first:]):
        return None  # these commas may mark decimals
    below = [""] * start + lines[start:]
    table = headed_table(below, path, lambda cells: len(named(cells)) == 1, _MAX_ENTRIES)
    if table is None or any(len(cells) < 2 for _, cells in table[1]):
        return None
    heading, (k,) = table[0], named(table[0])
    rows = [
        (line, cells + [""] * len(heading)) for line, cells in table[1] if not is_summary(cells)
    ]
    for line, cells in rows:
        if not cells[k]:
            raise ModernError(f"{path}, line {line}: has no {heading[k][:40]}. Give each plane's.")
    for j in (j for j, title in enumerate(heading) if re.match(_PLANE_TITLE, title.lower())):
        numbers = [number(cells[j]) for _, cells in rows]
        if j != k and set(numbers) not in ({*range(n, n + len(rows))} for n in (0, 1)):
            raise ModernError(
                f"{path}, line {start + 1}: the column {heading[j][:40]!r} does not number the "
                f"planes from 1 to {len(rows)}. Correct it, or remove it."
            )
        rows = rows if j == k else [row for _, row in sorted(zip(numbers, rows, strict=True))]
    title = re.findall(r"[^\s()\[\]]+", heading[k])
    return [(start + 1, title)], [(line, [cells[k]]) for line, cells in rows]


def _values_in(
    text: str, path: str, times: bool, titles: bool, pulses: bool
) -> tuple[list[float], str]:
    # Join each unit to its number, so that `50 ms` is one cell.
    text = re.sub(r"(?<=\d) +(?=[^\W\d])", "", text)
    titled = _titled_column(text, path) if titles else None
    above, rows = titled or numeric_table(text, path, _MAX_ENTRIES, True)
    line, words = above[-1] if above else (0, [])
    heading = "sfo ppm" if words == ["p"] else " ".join(words).lower()  # only P counts from BF
    if not times and heading in _HEADINGS:
        values, unit = parse_values(_column(rows, path), False)
        return values, unit or _HEADINGS[heading]
    last = re.split(r"[\s_/]", heading)[-1]
    known = last in (_SECONDS if times else _FREQUENCIES)
    other = r"^(bf|sfo)\b|\b(min|minutes|h|hours|[km]hz|(milli|micro)\w+|[mu]sec)$"
    if heading and (not titles or re.search(other, heading.replace("_", " "))):
        raise ModernError(
            f"{path}, line {line}: the heading {heading[:40]!r} names no unit that can be used. "
            "Remove it, and give the values in seconds, Hz or ppm."
        )
    if re.match(_PLANE_TITLE, heading) and rows and len(rows[0][1]) == 1:
        raise ModernError(f"{path}: only numbers the planes. Add a column with their values.")
    pulses |= os.path.basename(path) == "vplist"
    usual = last if known and heading else "u" * (times and pulses)
    cells = ((cell + usual * cell[-1].isdigit(), at) for cell, at in _column(rows, path))
    return parse_values(cells, times)


def _column(rows: list[Row], path: str) -> list[tuple[str, str]]:
    """Return the cell that holds each value, with its place for a message."""
    if len(rows) == 1:
        rows = [(rows[0][0], [cell]) for cell in rows[0][1]]
    numbers = [number(cells[0].partition(",")[0]) for _, cells in rows]
    counted = any(numbers == [*range(start, start + len(rows))] for start in (0, 1))
    commas = [(line, cells[-1]) for line, cells in rows if "," in cells[-1]]
    thousands = all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}\D*", cell) for _, cell in commas)
    if commas and (thousands or (counted and len(commas) == len(rows) and len(rows[0][1]) == 1)):
        raise ModernError(
            f"{path}, line {commas[0][0]}: the comma in {commas[0][1][:40]!r} may mark decimals, "
            "thousands or a second column. Write decimals with a point, and no other commas."
        )
    for line, cells in rows:
        if len(cells) != 1 + (counted and len(rows[0][1]) == 2):
            raise ModernError(
                f"{path}, line {line}: has {len(cells)} column(s). Give one value on each line, "
                "alone or after the number of its plane."
            )
    return [(cells[-1], f"{path}, line {line}") for line, cells in rows]


def parse_values(entries: Iterable[tuple[str, str]], times: bool) -> tuple[list[float], str]:
    """Read values such as 0.05, 50m, 50 ms or 118ppm, each given with its place for a message."""
    values, unit = [], "s" * times
    for text, where in entries:
        digits = re.sub(r"[^\W\d]*$", "", text.strip())
        value, suffix = number(digits.strip()), text.strip()[len(digits) :].lower()
        if times:
            if value is None or value < 0 or suffix not in _SECONDS:
                raise ModernError(
                    f"{where}: {text[:40]!r} is no delay. Write 50 ms as 0.05, 50m or 50ms."
                )
            value = float(f"{value * _SECONDS[suffix]:.12g}")
        elif (
            value is None
            or suffix not in _FREQUENCIES
            or (suffix and unit.lower() not in ("", suffix))
        ):
            raise ModernError(f"{where}: {text[:40]!r} is no value. Give numbers in one unit.")
        values.append(value)
        unit = unit or _FREQUENCIES[suffix]
    return values, unit
