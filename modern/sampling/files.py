"""Schedule files: Bruker's nuslist, Varian's sampling.sch, and what editors make of them."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from modern.disk.text import read_text
from modern.errors import ModernError, warn
from modern.types import MAX_AXIS, MAX_INDIRECT, Array, Schedule, check_grid, record

MAX_ENTRIES = 2**20
FORMATS = ("bruker", "varian")

_COMMENT = re.compile(r"#|//|^\s*[;%!](?![\s\d;]*$)")
_SEPARATORS = str.maketrans(dict.fromkeys(",;|\"'[]()`\u200b", " "))
_NUMBER = re.compile(r"[+-]?\d{1,30}(\.\d{0,30})?([eE][+-]?\d{1,2})?", re.ASCII)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(DIV/0|NULL|NUM|REF|VALUE)!)")
_WORD = re.compile(r"[^\W\d_]")
_THOUSANDS = re.compile(r"[1-9]\d?\.000")


@record
class PointList:
    """A schedule as it was written: in the order of acquisition, with any repeats."""

    points: Array  # (entries, dimensions)
    lines: Array  # (entries,): where each stands in the file
    name: str
    reverse: bool = False  # the columns were taken in the opposite order

    def __len__(self) -> int:
        return len(self.points)

    def first(self, count: int) -> PointList:
        """The entries that a run stopped after `count` increments has measured."""
        if count > len(self):
            raise ModernError(
                f"{self.name}: has {len(self)} entries, not {count}. Give a smaller --count."
            )
        return replace(self, points=self.points[:count], lines=self.lines[:count])

    def folded(self, dimensions: int) -> PointList:
        """A list of one number on each line, whose successive numbers make up an entry."""
        points = self.points.reshape(-1, dimensions)[:, :: -1 if self.reverse else 1]
        return replace(self, points=points, lines=self.lines[::dimensions])

    def from_zero(
        self, grid: tuple[int, ...] | None = None, offset: int | None = None
    ) -> PointList:
        """The list counted from 0, and checked against the grid if that is known.

        Without `offset`, a list that holds a 0 counts from 0. One that does not, but reaches one
        past the grid, counts from 1. Any other could be either, and is refused.
        """
        if grid is not None and len(grid) != self.points.shape[1]:
            raise ModernError(
                f"{self.name}: has {self.points.shape[1]} column(s), but the grid has {len(grid)} "
                "dimension(s). Give one column for each indirect dimension."
            )
        if offset is None:
            offset = self._offset(grid)
        points = self.points - offset
        limits = grid or (MAX_AXIS,) * points.shape[1]
        outside = np.argwhere((points < 0) | (points >= limits))
        if len(outside):
            entry, column = outside[0]
            value, size = self.points[entry, column], limits[column]
            cure = "Check that the schedule belongs to this data, and the size of the grid"
            if value < offset:
                cure = "The list counts from 0: leave out --offset"
            elif offset == 0 and self.points.min() > 0 and (self.points <= limits).all():
                cure = "If the list counts from 1, pass --offset 1"
            raise ModernError(
                f"{self.name}, line {self.lines[entry]}: point {value} is outside the grid of "
                f"{size} ({offset} to {size - 1 + offset}). {cure}."
            )
        return replace(self, points=points)

    def _offset(self, grid: tuple[int, ...] | None) -> int:
        if self.points.min() == 0 or (grid and (self.points > grid).any()):
            return 0
        if grid and (self.points == grid).any():
            self.warn_one_based("it has no 0, and ends at the size of the grid")
            return 1
        raise ModernError(
            f"{self.name}: has no point 0, so it may count from 1. Pass --offset 1 if it does, "
            "and --offset 0 if it does not."
        )

    def warn_one_based(self, evidence: str) -> None:
        """Say that the list is being shifted, and why."""
        message = f"{self.name}: read as counting from 1: {evidence}. --offset 1 confirms this."
        warn(message)

    def schedule(self, grid: tuple[int, ...] | None = None) -> Schedule:
        """The distinct points of a 0-based list, sorted; on the smallest grid if none is given."""
        grid = grid or tuple((self.points.max(0) + 1).tolist())
        check_grid(grid)
        return Schedule(self.distinct()[0], grid)

    def distinct(self) -> tuple[Array, Array]:
        """The points of `schedule()`, and the place of each entry among them."""
        shape = tuple((self.points.max(0) + 1).tolist())
        cells = np.ravel_multi_index(tuple(self.points.T), shape)
        _, first, place = np.unique(cells, return_index=True, return_inverse=True)
        return self.points[first], place


def read_points(path: str | Path, reverse_columns: bool = False) -> PointList:
    """The entries of a schedule file."""
    entries = parse_points(read_text(path), str(path))
    points = entries.points[:, :: -1 if reverse_columns else 1]
    return replace(entries, points=points, reverse=reverse_columns)


def read_schedule(
    path: str | Path, grid: tuple[int, ...] | None = None, offset: int | None = None
) -> Schedule:
    """The distinct points of a schedule file, for uses in which their order does not matter."""
    return read_points(path).from_zero(grid, offset).schedule(grid)


def parse_points(text: str, name: str) -> PointList:
    """One entry on each line, or a one-dimensional list on a single line.

    Comments, blank lines and headings above the first entry are skipped.
    """
    rows: list[list[str]] = []
    lines: list[int] = []
    heading = None
    for number, line in enumerate(text.split("\n"), 1):
        words = line and _COMMENT.split(line, maxsplit=1)[0].translate(_SEPARATORS).split()
        if "#" in line and (cell := _SPREADSHEET_ERROR.search(line)):
            raise ModernError(f"{name}, line {number}: has the error {cell[0]}. Correct that cell.")
        if not words:
            continue
        if not rows and _is_heading(words):
            heading = number, " ".join(words)[:40]
            continue
        if rows and len(words) != len(rows[0]):
            _increments(words, name, number)  # a stray word is the likelier cause
            _increments(rows[0], name, lines[0])
            raise ModernError(
                f"{name}, line {number}: has {len(words)} number(s), but line {lines[0]} has "
                f"{len(rows[0])}. Give one for each indirect dimension on every line."
            )
        rows.append(words)
        lines.append(number)
        if max(len(rows), len(words)) > MAX_ENTRIES:
            raise ModernError(
                f"{name}: has over {MAX_ENTRIES} entries. Check that it is a schedule."
            )
    if not rows:
        raise ModernError(f"{name}: lists no increments. Give a schedule, with one on each line.")
    if len(rows) == 1 and len(rows[0]) > MAX_INDIRECT:
        rows, lines = [[word] for word in rows[0]], lines * len(rows[0])
    points = [_increments(words, name, number) for words, number in zip(rows, lines, strict=True)]
    if len(rows[0]) > MAX_INDIRECT:
        raise ModernError(
            f"{name}: has {len(rows[0])} columns. Give one for each indirect dimension, "
            f"{MAX_INDIRECT} at most."
        )
    if rows[0][0].isdigit():  # among plain numbers, a spreadsheet's 1.000 may be a thousand
        for words, number in zip(rows, lines, strict=True):
            for word in filter(_THOUSANDS.fullmatch, words):
                raise ModernError(
                    f"{name}, line {number}: {word} is ambiguous. Write it without the point."
                )
    if heading:  # it could be a damaged first entry
        warn(
            f"{name}, line {heading[0]}: {heading[1]!r} is skipped as a heading. "
            "Start it with # if it is one."
        )
    return PointList(np.array(points, np.int64), np.array(lines), name)


def _is_heading(words: list[str]) -> bool:
    """Whether a line is a title or names columns, rather than being a mistyped entry."""
    if _NUMBER.fullmatch(words[0]) or words[0].lower() in ("nan", "inf", "o", "l"):
        return False
    return bool(_WORD.match(words[0])) or not any(c.isdigit() for word in words for c in word)


def _increments(words: list[str], name: str, line: int) -> list[int]:
    values = []
    for word in words:
        value = float(word) if _NUMBER.fullmatch(word) else None
        if value is None or not value.is_integer():
            raise ModernError(
                f"{name}, line {line}: {word[:20]!r} is not a whole number. List increments, "
                "not times or weights, and start comments with #."
            )
        if not 0 <= value <= MAX_AXIS:
            raise ModernError(
                f"{name}, line {line}: {word[:20]} is not an increment. Give 0 to {MAX_AXIS - 1}."
            )
        values.append(int(value))
    return values


def format_points(points: Array, style: str = "bruker") -> str:
    """The text of a nuslist (`bruker`) or a sampling.sch (`varian`). Both count from 0."""
    cell = "{:d}" if style == "bruker" else "{:4d}"
    return "".join(" ".join(map(cell.format, point)) + "\n" for point in points.tolist())
