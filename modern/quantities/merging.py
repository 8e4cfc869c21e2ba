"""Reads the tables of R1, R2 and NOE back, and matches their rows by residue."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from modern.choices.recipe import RECORD, read_recipe
from modern.disk.delimited import headed_table, is_summary, number
from modern.disk.text import read_text
from modern.errors import ModernError
from modern.io.names import Residue, atoms_of, residue_of
from modern.io.peak_lists import MAX_PEAKS
from modern.io.peak_sheets import titles_of
from modern.pipeline.record import recipe_path
from modern.quantities.models.base import BAD_FIT
from modern.types import Array

_KEYS = {"rate": "rate", "r1": "rate", "r2": "rate", "ratio": "ratio", "noe": "ratio"}
_FLAGS = {("overlap", "yes"): "overlap", ("fit", "bad"): "bad fit", ("fit", "split"): "split"}

# Thresholds, by judgement.
_SAME_PLACE = (0.02, 0.2)  # ppm in x and y: unassigned peaks that are nearer are one


@dataclass(frozen=True, eq=False)
class Measured:
    """One table of `quantify`. Each list and array has an entry for each of its rows."""

    path: str
    kind: str  # rate or ratio
    facts: Mapping[str, Any]  # the record of its recipe, if it has one
    names: list[str]
    residues: list[Residue | None]
    values: Array
    errors: Array
    ppm: Array  # (rows, 2): x and y, or NaN
    remarks: list[str]

    def keys(self) -> list[Hashable]:
        """Return what makes each row one spin, or None if the row is not assigned uniquely."""
        keys = [
            residue and (residue.chain, residue.number, residue.form, side_chain_atom(name))
            for name, residue in zip(self.names, self.residues, strict=True)
        ]
        counts = Counter(keys)
        return [key if counts[key] == 1 else None for key in keys]


def side_chain_atom(name: str) -> str:
    """Return the heavy atom of a name such as W43NE1-HE1, unless it is the backbone's N."""
    atoms = (atom for atom in atoms_of(name) if atom.group)
    heavy = [atom.name.upper() for atom in atoms if atom.element != "H"]
    return "" if {"N", "NH"} & set(heavy) else "".join(heavy[:1])


def read_measured(path: str) -> Measured:
    """Read a full or a short table, also as a spreadsheet has saved it."""

    def result_in(cells: list[str]) -> str:
        titles = titles_of(cells)
        return next((key for key in _KEYS if {key, f"{key}_error"} <= set(titles)), "")

    lines = read_text(path).split("\n")
    table = headed_table(lines, path, lambda cells: bool(result_in(cells)), MAX_PEAKS)
    if table is None or not table[1]:
        raise ModernError(
            f"{path}: has no rows under rate and rate_error, or ratio and ratio_error. Give a "
            "table of `modern quantify`."
        )
    key, titles = result_in(table[0]), titles_of(table[0])
    rows = [(n, dict(zip(titles, c, strict=False))) for n, c in table[1] if not is_summary(c)]

    def numbers(title: str) -> Array:
        for line, row in rows:
            if row.get(title) and number(row[title]) is None:
                raise ModernError(
                    f"{path}, line {line}: {title} is {row[title][:40]!r}. Give a number, or "
                    "leave it empty."
                )
        return np.array([number(row.get(title, "")) for _, row in rows], float)

    facts = {}
    with suppress(ModernError):
        facts = read_recipe(recipe_path(path.replace(".short.csv", ".csv"))).tables.get(RECORD, {})
    return Measured(
        path,
        _KEYS[key],
        facts,
        [row.get("name") or row.get("residue", "") for _, row in rows],
        [_residue(row) for _, row in rows],
        numbers(key),
        numbers(f"{key}_error"),
        np.stack([numbers("x_ppm"), numbers("y_ppm")], 1),
        [_remark(row) for _, row in rows],
    )


def _residue(row: Mapping[str, str]) -> Residue | None:
    found = residue_of(row.get("name", "")) or residue_of(row.get("residue", ""), True)
    return found and found._replace(chain=row.get("chain") or found.chain)


def _remark(row: Mapping[str, str]) -> str:
    words = [row.get("remark", ""), row.get("placed", "").replace("top", "")]
    words += [word for (title, cell), word in _FLAGS.items() if row.get(title) == cell]
    words += ["poor curve"] * ((number(row.get("chi2", "")) or 0) > BAD_FIT)
    return ", ".join(filter(None, words))


def matched(tables: Sequence[Measured]) -> Array:
    """Return (spins, tables): the row of each spin in each table, or −1 where it has none.

    Assigned rows are matched by chain, residue and atom. Others are matched by their shifts, since
    their numbers mean nothing in another list.
    """
    spins: dict[Hashable, list[int]] = {}
    loose, places = list[Hashable](), np.empty((0, 2))
    for k, table in enumerate(tables):
        keys = table.keys()
        own = [row for row, key in enumerate(keys) if key is None]
        points = table.ppm[own] / _SAME_PLACE
        for row, other in zip(own, _partners(points, places), strict=True):
            keys[row] = (k, row) if other < 0 else loose[other]
        new = [n for n, row in enumerate(own) if keys[row] == (k, row)]
        loose, places = loose + [keys[own[n]] for n in new], np.vstack([places, points[new]])
        for row, key in enumerate(keys):
            spins.setdefault(key, [-1] * len(tables))[k] = row
    rows = np.array(list(spins.values()))
    for spin in rows:
        found = [(t, t.residues[row]) for t, row in zip(tables, spin, strict=True) if row >= 0]
        kinds = {
            r.kind.upper(): f"{r.kind}{r.number} in {t.path}" for t, r in found if r and r.kind
        }
        if len(kinds) > 1:
            raise ModernError(
                f"one residue is {' and '.join(kinds.values())}. Number the lists alike, and "
                "measure them again."
            )
    return rows


def _partners(points: Array, others: Array) -> Array:
    """Return the one of `others` within a distance of 1 of each point and of no other, or −1."""
    from scipy.spatial import KDTree

    found = np.full(len(points), -1)
    rows, known = (np.flatnonzero(np.isfinite(each).all(1)) for each in (points, others))
    near = KDTree(points[rows]).query_ball_tree(KDTree(others[known]), 1.0)
    claims = Counter(k for each in near for k in each)
    for row, each in zip(rows, near, strict=True):
        if len(each) == 1 and claims[each[0]] == 1:
            found[row] = known[each[0]]
    return found
