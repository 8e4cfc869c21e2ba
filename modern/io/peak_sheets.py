"""Peak lists as tables of text: those that people keep in spreadsheets, and CCPN's.

Each format is first brought to a `Sheet`: rows of text under a heading in the words of our CSV.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from modern.disk.delimited import Row, headed_table, number, split_rows
from modern.errors import ModernError
from modern.io.names import Atom, joined, one_letter
from modern.io.nuclei import XI_TMS, nucleus
from modern.io.peak_lists import MAX_PEAKS
from modern.types import NAMES

_ATOM = re.compile(
    r"(?:(?:.*[.:])?(?:(\w+)[.:]|[.:]))?([A-Z]?-?\d+)\.(?:([A-Za-z]{1,3})?\.)?([A-Za-z][\w'%*#]*)"
)
_RESIDUE_FIRST = re.compile(r"(?:(\w) )?(\d+)([A-Z][a-z]{2})([A-Z][\w'*]*)(?:\[\d+\])?")
_SYNONYMS = {  # the titles that people give to our columns
    "residue": r"(res|residue|seq|sequence)_?(id|no|nr|num|number|code)?|resi",
    "residue_type": r"(res|residue)_?(name|type)|resn|aa|amino_acid",
    "chain": r"chain_?(id|code)?",
    "assignment": r"assign|assignments|annotation",
    "name": r"names|peak_name",
}


class Sheet(NamedTuple):
    heading: list[str]
    rows: list[Row]
    as_stored: bool = False  # whether x is the first axis of the spectrum's file, whichever it is
    title: str = ""  # among several lists in one file


def shift_titles(dimensions: int) -> list[str]:
    return [f"{letter}_ppm" for letter in NAMES[:dimensions]]


def check_dimensions(count: int, dimensions: int, path: str) -> None:
    if count != dimensions:
        raise ModernError(f"{path}: is {count}D, unlike the spectrum. Give its peak list.")


def words_from(lines: list[str], start: int, notes: tuple[str, ...] = ("#",)) -> Iterator[Row]:
    """Split the lines from `start` on at their spaces, and skip those that begin with `notes`."""
    rows = split_rows(enumerate(islice(lines, start, None), start + 1), "", "")
    return (row for row in rows if not row[1][0].startswith(notes))


def _name(labels: list[str], chains: bool) -> str:
    """Join one label for each dimension as Sparky would: A.23.GLY.N and 23GlyH give G23N-H.

    With `chains`, the name starts with its chain, as in B:G23N-H.
    """

    def atom(label: str) -> Atom:
        if found := _label(label):
            chain = f"{found[1]}:" if chains and found[1] else ""
            return Atom(chain + one_letter(found[3] or "") + found[2], found[4])
        return Atom("", "" if label.strip("?.-") in ("", "None") else label)

    return joined(map(atom, labels))


def _label(atom: str) -> re.Match[str] | None:
    """Split a label into its chain, the residue's number and type, and the atom."""
    return _ATOM.fullmatch(atom[:80]) or _RESIDUE_FIRST.fullmatch(atom[:80])


def by_dimension(rows: list[Row], shifts: list[int], atoms: list[list[int]]) -> Sheet:
    """Make a sheet from the columns of each dimension's shift and label, the direct one first."""
    cells = [dict(enumerate(row)) for _, row in rows]
    labels = [
        [".".join(row.get(k, "").strip(".") for k in parts) for parts in atoms[::-1]]
        for row in cells
    ]
    chains = len({found[1] for row in labels for found in map(_label, row) if found} - {None}) > 1
    named = (
        (line, [_name(label, chains), *(row.get(k, "") for k in shifts)])
        for (line, _), label, row in zip(rows, labels, cells, strict=True)
    )
    return Sheet(["name", *shift_titles(len(shifts))], list(named))


def titles_of(cells: list[str]) -> list[str]:
    """Spell a heading in lower case with underscores, and in our words where it has their sense."""
    titles = [re.sub(r"\W+", "_", cell.lower()).strip("_") for cell in cells]
    for ours, pattern in _SYNONYMS.items():
        alike = [k for k, title in enumerate(titles) if re.fullmatch(pattern, title)]
        if alike and ours not in titles:
            titles[alike[0]] = ours
        elif ours == "residue" and len(alike) > 1:  # `Residue number` makes `Residue` the type
            numbers = next(k for k in alike if titles[k] != ours)
            titles[titles.index(ours)], titles[numbers] = "residue_type", ours
    return titles


def read_delimited(lines: list[str], dimensions: int, path: str) -> Sheet | None:
    """Read a table whose heading names the shifts as we do, as a program does, or by nucleus."""

    def is_ours(cells: list[str]) -> bool:
        return set(shift_titles(dimensions)) <= set(titles_of(cells))

    table = headed_table(lines, path, is_ours, MAX_PEAKS) or headed_table(
        lines, path, lambda cells: len(shift_columns(titles_of(cells))) > 1, MAX_PEAKS
    )
    if table is None:
        return None
    heading, rows = titles_of(table[0]), table[1]
    if is_ours(heading):
        return Sheet(heading, rows)
    if atoms := _numbered(heading, r"assign_f\d")[:dimensions]:  # a further one labels the plane
        check_dimensions(len(shifts := shift_columns(heading)), dimensions, path)
        return by_dimension(rows, shifts, [[k] for k in atoms])
    return Sheet(renamed(heading, dimensions, path), rows)


def shift_columns(heading: list[str]) -> list[int]:
    """Find the columns of shifts as CCPN, Sparky, TopSpin or a person names them, x first."""
    sparky = _numbered(heading, r"w\d(_ppm)?")[::-1]
    topspin = _numbered(heading, r"(ν_|v_)?f[1-4](_ppm)?")[::-1]
    return _numbered(heading, r"pos(ition)?_f\d") or sparky or topspin or _by_nucleus(heading)


def _by_nucleus(heading: list[str]) -> list[int]:
    """Find titles such as `1H (ppm)`, `δN` or `N shift`, the highest frequency first."""
    pattern = r"(δ_?|shift_|cs_)?(\d+[a-z]{1,2}|[a-z]{1,2}\d*)(_shift)?(_ppm)?"
    titled = {
        k: found for k, title in enumerate(heading) if (found := re.fullmatch(pattern, title))
    }
    ratios = {k: XI_TMS.get(nucleus(found[2].upper())) for k, found in titled.items()}
    known = [k for k in titled if ratios[k]]
    # A bare N may also count the rows, so bare letters are shifts only if nothing else is.
    stated = [k for k in known if not heading[k].isascii() or not heading[k].isalpha()]
    return sorted(stated if len(stated) > 1 else known, key=lambda k: -(ratios[k] or 0))


def _numbered(heading: list[str], pattern: str) -> list[int]:
    found = [k for k, title in enumerate(heading) if re.fullmatch(pattern, title)]
    return sorted(found, key=heading.__getitem__)


def renamed(heading: list[str], dimensions: int, path: str) -> list[str]:
    check_dimensions(len(columns := shift_columns(heading)), dimensions, path)
    ours = dict(zip(columns, shift_titles(dimensions), strict=True))
    return [ours.get(k, title) for k, title in enumerate(heading)]


def read_bare(lines: list[str], dimensions: int, path: str) -> Sheet | None:
    """Read a list that has lost its heading: a name, if any, and then the shifts."""
    line = next((lines[n - 1] for n, _ in words_from(lines, 0)), "")
    delimiter = ";" if ";" in line else "," if "," in line and "." in line else ""
    split = split_rows(enumerate(lines, 1), delimiter, path)
    rows = list(islice((row for row in split if row[1][0][:1] != "#"), MAX_PEAKS + 1))
    cells = rows[0][1] if rows else [""]
    named = not re.search("[.,]", cells[0]) or number(cells[0]) is None
    first = cells[named : named + dimensions]
    if len(first) < dimensions or None in map(number, first):
        return None
    if named and (atoms := cells[0].count("-") + 1) > dimensions:
        more = cells[1 : 1 + atoms]
        if len(more) == atoms and None not in map(number, more):
            check_dimensions(atoms, dimensions, path)
    if named and first[0].isdigit() and len(cells) > 1 + dimensions:
        raise ModernError(
            f"{path}, line {rows[0][0]}: {first[0]} may be a shift or a residue's number. Add a "
            f"heading, such as name {' '.join(shift_titles(dimensions))}."
        )
    return Sheet(["name"] * named + shift_titles(dimensions)[::-1], rows)
