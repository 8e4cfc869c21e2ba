"""Reads peak lists: CSV, and those of Sparky, NMRPipe, CCPN, NEF and NMRView."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from modern.disk.delimited import MAX_HEADING, Row, is_summary, limited, number
from modern.disk.text import read_text
from modern.errors import ModernError, listening, note
from modern.io import peak_sheets
from modern.io.names import Atom, joined, one_letter
from modern.io.peak_lists import MAX_PEAKS, PeakList
from modern.io.peak_sheets import Sheet, by_dimension, check_dimensions, shift_titles, words_from
from modern.types import NAMES, Array

_MAX_LINES = 4 * MAX_PEAKS  # of a format with one line for each peak
_NAME_COLUMNS = ("name", "assignment", "ass", "label", "residue", "peak", "index")
_NO_SHIFT = re.compile(r"[-–—.?]*|#?n/?a|nan|none|n\.?d\.?|[(\[]?ppm[)\]]?", re.IGNORECASE)
_ASSIGNED = re.compile(r"\b[A-Z][A-Za-z]{0,2}\d{1,4}[\w'\"-]{0,30}[\s,;\"]{1,40}-?\d+[.,]\d")
_NEF_LABEL = ("chain_code", "sequence_code", "residue_name", "atom_name")
_SAVE = "<sparky save file>"
_PIPE_NOTES = ("FORMAT", "REMARK", "NULLVALUE", "NULLSTRING", "DATA", "VARS", "#")


def read_lists(path: str, dimensions: int, stored: Sequence[int] = ()) -> list[PeakList]:
    """Read a file's peak lists, in any format. Only NEF holds more than one.

    `stored` gives each axis's place among the (A, Z, Y, X) of the spectrum's NMRPipe file, to
    which NMRPipe's tables refer.
    """
    return _parse(read_text(path), dimensions, path, stored)


def read_peaks(path: str, dimensions: int, stored: Sequence[int] = ()) -> PeakList:
    """Read the first of `read_lists`."""
    return read_lists(path, dimensions, stored)[0]


def assignments(path: str) -> set[str]:
    """Return the names that somebody has typed into a file, if it is a peak list."""
    with suppress(ModernError), listening(alone=True):
        text = read_text(path)
        for dimensions in (2, 3, 4, 1):
            with suppress(ModernError):
                lists = _parse(text, dimensions, path)
                typed = (name for peaks in lists for name in peaks.names + peaks.compounds)
                if names := {name for name in typed if name.strip("0123456789*")}:
                    return names
        return set(_ASSIGNED.findall(text))  # another program's list, or one without its heading
    return set()


def _parse(text: str, dimensions: int, path: str, stored: Sequence[int] = ()) -> list[PeakList]:
    if "_nef_peak." in text and (sheets := _nef(text.split("\n"), dimensions, path)):
        return [_peaks(sheet, dimensions, path, stored) for sheet in sheets]
    lines = text.split("\n", -1 if text.startswith(_SAVE) else _MAX_LINES)
    if "\n" in lines[-1] and re.search(r"\d", lines.pop()):
        raise ModernError(
            f"{path}: has over {MAX_PEAKS:,} entries. Check that it is the right file."
        )
    readers = (_save, _xpk, _pipe, _sparky, peak_sheets.read_delimited, peak_sheets.read_bare)
    sheet = next(filter(None, (reader(lines, dimensions, path) for reader in readers)), None)
    if sheet is None:
        raise ModernError(
            f"{path}: has no heading with {', '.join(shift_titles(dimensions))}. Give CSV with "
            "those columns, or a list from Sparky, NMRPipe, CCPN or NMRView."
        )
    return [_peaks(sheet, dimensions, path, stored)]


def _rows_of_peaks(sheet: Sheet, dimensions: int, path: str) -> list[Row]:
    """Leave out what else people put into a table: units, totals, and residues with no shifts."""
    columns = [k for k, title in enumerate(sheet.heading) if title in shift_titles(dimensions)]
    kept, skipped = [], []
    for line, cells in sheet.rows:
        is_blank = len(cells) > min(columns, default=0) and all(
            _NO_SHIFT.fullmatch(cells[k]) for k in columns if k < len(cells)
        )
        if is_summary(cells) or is_blank:
            skipped.append(str(line))
        else:
            kept.append((line, cells))
    if skipped:
        lines = ", ".join(skipped[:6]) + " and others" * (len(skipped) > 6)
        note("rows-skipped", f"{path}: totals and rows with no shifts are left out: line {lines}.")
    return kept


def _names(columns: dict[str, list[str]], is_table: bool) -> tuple[list[str], bool]:
    """Return each peak's name from the columns that may hold it, and `PeakList.numbered`.

    A table of `quantify` gives its number to a peak that has no name.
    """
    known = {
        title: [text * (text.strip("?-") not in ("", "None")) for text in texts]
        for title, texts in columns.items()
    }
    numbered, chains = any(known["residue"]), len(set(known["chain"]) - {""}) > 1
    names = []
    for row, cells in enumerate(zip(*known.values(), strict=True), 1):
        own = dict(zip(known, cells, strict=True))
        residue, kind = own["residue"], one_letter(own["residue_type"])
        own["residue"] = kind + residue if kind.isalpha() and residue[-1:].isdigit() else residue
        # A bare number only counts the peaks, unless it is a residue's.
        titles = _NAME_COLUMNS[: 5 if numbered else None]
        typed = (own[t] for t in titles if t == "residue" or not (numbered and own[t].isdigit()))
        name = next(filter(None, typed), "")
        is_typed = numbered or (not is_table and name in (own[t] for t in _NAME_COLUMNS[:4]))
        name *= is_typed or name != str(row)
        is_apart = chains and name and own["chain"] and ":" not in name
        names.append(f"{own['chain']}:{name}" if is_apart else name)
    return names, numbered


def _peaks(sheet: Sheet, dimensions: int, path: str, stored: Sequence[int]) -> PeakList:
    heading, rows = sheet.heading, _rows_of_peaks(sheet, dimensions, path)
    if not 0 < len(rows) <= MAX_PEAKS:
        raise ModernError(f"{path}: lists {len(rows)} peaks. Give 1 to {MAX_PEAKS}.")
    if f"{NAMES[dimensions:][:1]}_ppm" in heading:
        raise ModernError(f"{path}: has more dimensions than the spectrum. Give its peak list.")

    def texts(column: str) -> list[str]:
        if heading.count(column) > 1:
            raise ModernError(f"{path}: has two columns {column}. Remove one.")
        k = heading.index(column) if column in heading else math.inf
        return [cells[int(k)] if k < len(cells) else "" for _, cells in rows]

    def numbers(column: str, default: float | None = None) -> Array:
        values = []
        for (line, _), text in zip(rows, texts(column), strict=True):
            value = number(text) if text else default
            if value is None or (default is not None and value <= 0):
                kind = "number" if default is None else "positive number"
                raise ModernError(f"{path}, line {line}: {column} is {text[:40]!r}. Give a {kind}.")
            values.append(value)
        return np.array(values)

    def spelled_alike(column: str) -> list[str]:
        first: dict[str, str] = {}  # Valine and valine are one compound
        return [first.setdefault(text.casefold(), text) for text in texts(column)]

    order = (sheet.as_stored and stored) or range(dimensions)
    letters = [NAMES[dimensions - 1 - k] for k in order]
    names, numbered = _names(
        {t: texts(t) for t in (*_NAME_COLUMNS, "residue_type", "chain")}, "placed" in heading
    )
    return PeakList(
        np.stack([numbers(f"{letter}_ppm") for letter in letters], 1),
        names=names,
        numbered=numbered,
        source=f"{path} ({sheet.title})" if sheet.title else path,
        boxes=np.stack([numbers(f"{letter}_width", math.nan) for letter in letters], 1),
        protons=numbers("protons", 1.0),
        compounds=spelled_alike("compound"),
        forms=spelled_alike("form"),
        planes=texts("plane"),
    )


def _save(lines: list[str], dimensions: int, path: str) -> Sheet | None:
    if not lines[0].startswith(_SAVE):
        return None
    rows: list[Row] = []
    kind = ""
    for line, (key, *rest) in words_from(lines, 0):
        if key in ("type", "[", "<end"):  # a peak's label follows it in brackets
            kind = " ".join(rest) if key == "type" else ""
        elif kind == "peak" and key == "pos":
            check_dimensions(len(rest), dimensions, path)
            rows.append((line, ["", *rest]))
        elif kind == "peak" and key == "rs" and rows:
            pairs = re.findall(r"\|([^|]*)\|([^|]*)\|", " ".join(rest))
            rows[-1][1][0] = joined(Atom(*pair) for pair in pairs)
    return Sheet(["name", *shift_titles(dimensions)[::-1]], rows)


def _star_loops(lines: list[str]) -> list[tuple[str, str, list[str], list[Row]]]:
    """Return the frame, name, tags and rows of NEF's loops of peaks and of their dimensions."""
    loops: list[tuple[str, str, list[str], list[Row]]] = []
    inside, frame = False, ""
    for line, words in words_from(lines, 0):
        name, _, tag = words[0].partition(".")
        if name in ("_nef_peak", "_nef_spectrum_dimension"):
            loops += [(frame, name, [], [])] * (not inside)
            loops[-1][2].append(tag)
            inside = True
        elif inside := inside and words[0] != "stop_":
            cells = re.findall(r"'(.*?)'(?!\S)|\"(.*?)\"(?!\S)|(\S+)", lines[line - 1])
            loops[-1][3].append((line, ["".join(cell) for cell in cells]))
        elif words[0].startswith("save_nef_nmr_spectrum_"):
            frame = words[0].removeprefix("save_nef_nmr_spectrum_")
    return loops


def _nef(lines: list[str], dimensions: int, path: str) -> list[Sheet]:
    """Return a sheet for each list that has peaks of these dimensions."""
    sheets, counts, direct = [], [], list[int]()
    for frame, name, tags, rows in _star_loops(lines):
        if name == "_nef_spectrum_dimension":
            axes = [dict(zip(tags, cells, strict=False)) for _, cells in rows]
            direct = [k for k, axis in enumerate(axes, 1) if axis.get("is_acquisition") == "true"]
            continue
        counts.append(sum(f"position_{k}" in tags for k in range(1, 16)))
        if counts[-1] == dimensions:
            sheets.append(_nef_sheet(tags, rows, direct, dimensions)._replace(title=frame))
    if counts and not sheets:
        check_dimensions(counts[0], dimensions, path)
    filled = [sheet for sheet in sheets if sheet.rows]
    return filled if len(filled) > 1 else [one._replace(title="") for one in (filled or sheets)[:1]]


def _nef_sheet(tags: list[str], rows: list[Row], direct: list[int], dimensions: int) -> Sheet:
    def columns(*names: str) -> list[int]:
        return [tags.index(name) for name in names if name in tags]

    peaks: dict[object, Row] = {}  # one with several assignments has a row for each
    for line, cells in rows:
        peaks.setdefault(
            tuple(c for k in columns("peak_id") for c in cells[k : k + 1]) or line, (line, cells)
        )
    each = sorted(range(1, dimensions + 1), key=lambda k: k not in direct)
    atoms = [columns(*(f"{tag}_{k}" for tag in _NEF_LABEL)) for k in each]
    return by_dimension(list(peaks.values()), columns(*(f"position_{k}" for k in each)), atoms)


def _xpk(lines: list[str], dimensions: int, path: str) -> Sheet | None:
    if lines[0].split()[:2] != ["label", "dataset"]:
        return None
    start = next((k for k, line in enumerate(lines[:MAX_HEADING]) if re.search(r"\.P\s", line)), 0)
    heading = ["", *lines[start].split()]  # the peak's number has no heading
    shifts = [k for k, word in enumerate(heading) if word.endswith(".P")]
    check_dimensions(len(shifts), dimensions, path)
    rows = []
    for line, _ in words_from(lines, start + 1):
        cells = [c.strip("{} ") for c in re.findall(r"\{[^{}]*\}|\S+", lines[line - 1])]
        if not dict(zip(heading, cells, strict=False)).get("stat", "").startswith("-"):  # deleted
            rows.append((line, cells))
    return by_dimension(rows, shifts, [[k] for k, w in enumerate(heading) if w.endswith(".L")])


def _pipe(lines: list[str], dimensions: int, path: str) -> Sheet | None:
    for start, line in enumerate(lines[:MAX_HEADING]):
        words = line.lower().split()
        if words[:1] == ["vars"] and set(shift_titles(dimensions)) <= set(words):
            nulls = {"*"} | {
                w[-1] for _, w in words_from(lines[:MAX_HEADING], 0) if w[0] == "NULLSTRING"
            }
            rows = limited(words_from(lines, start + 1, _PIPE_NOTES), MAX_PEAKS, path)
            rows = [(n, [cell * (cell not in nulls) for cell in cells]) for n, cells in rows]
            # The tables of `peak_lists` have the direct dimension as X, however it is stored.
            return Sheet(words[1:], rows, not lines[0].startswith("REMARK DHEIGHT is one"))
    return None


def _sparky(lines: list[str], dimensions: int, path: str) -> Sheet | None:
    for start, line in enumerate(lines[:MAX_HEADING]):
        # A column's title may be two words, but it has one cell.
        text = re.sub(r"\s+\((hz|ppm)\)", lambda found: "_hz" * (found[1] == "hz"), line.lower())
        titles = re.sub(r"\b(data|fit) (?=height)", "", text).lstrip("# ").split()
        if "w1" in titles and "w2" in titles:
            below = (row for row in words_from(lines, start + 1) if row[1] != line.split())
            rows = limited(below, MAX_PEAKS, path)
            shifts = peak_sheets.shift_columns(titles)
            for n, cells in rows:
                # Between tabs, a name may be empty or have a space, unless they only line it up.
                tabbed = [cell.strip() for cell in lines[n - 1].split("\t")]
                if len(tabbed) > max(shifts) and None not in (number(tabbed[k]) for k in shifts):
                    cells[:] = tabbed
                elif titles[0] == "assignment" and re.fullmatch(r"-?\d+\.\d+", cells[0]):
                    cells.insert(0, "")
                k = titles.index("volume") + 1 if "volume" in titles else len(cells)
                if k < len(cells) and cells[k].isalpha():  # how the volume was found, such as ga
                    del cells[k]
            known = [title * bool(re.fullmatch(r"w\d|assignment", title)) for title in titles]
            known[: min(shifts)] = peak_sheets.titles_of(titles[: min(shifts)])
            return Sheet(peak_sheets.renamed(known, dimensions, path), rows)
    return None
