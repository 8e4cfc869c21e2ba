"""The heights of a series as the programs that fit exchange read them: ChemEx and relax."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from modern.io.edits import sealed
from modern.io.names import Atom, joined, spins_of
from modern.io.nuclei import elements
from modern.io.peak_lists import PeakList
from modern.io.tables import format_csv
from modern.types import Array

Setting = tuple[str | float | None, str]  # a value if it is known, and what it means

_UNASSIGNED = "?-?"
# relax splits a part at its letters, and takes the number before the last of them for the residue.
_FOR_RELAX = re.compile(r"[A-Za-z]*\d+[A-Z][A-Za-z]*[\d'*#%]*")


def _file_names(names: Sequence[str]) -> list[str]:
    """Return a stem for each name that is safe on every system, and differs from the others."""
    stems, taken = [], set()
    for k, name in enumerate(names):
        stem = first = re.sub(r"[^A-Za-z0-9+'-]", "_", name)[:80].lstrip("-") or "_"
        copy = k
        while stem.lower() in taken:
            copy += 1
            stem = f"{first}_{copy}"
        taken.add(stem.lower())
        stems.append(stem)
    return stems


def chemex_profiles(
    names: Sequence[str], title: str, values: Array, heights: Array, errors: Array
) -> dict[str, str]:
    """Return a file for each peak, with a row for each plane, with its value under `title`."""
    files = {}
    for k, stem in enumerate(_file_names(names)):
        rows = zip(values, heights[:, k], errors[:, k], strict=True)
        lines = [f"{value:12.8g} {height:15.7e} {error:15.7e}\n" for value, height, error in rows]
        files[f"{stem}.out"] = f"#{title:>11} {'intensity':>15} {'error':>15}\n" + "".join(lines)
    return files


def chemex_spins(peaks: PeakList, axis: int) -> list[str]:
    """Name each peak's spin on one axis as ChemEx does, such as G23N.

    A chain leads its residue, as in B_G23N. A peak that has no name of its own is PEAK7N, after its
    place among these peaks.
    """
    names, taken, element = [], set(), elements(peaks.axes)[axis]
    for k, typed in enumerate(peaks.names, 1):
        name = ""
        if spins := spins_of(typed, peaks.axes, peaks.numbered):
            (chain, number, kind, form), atom = spins[axis]
            name = f"{chain}{'_' * bool(chain)}{kind}{number}{form}{atom}".upper()
            is_read = re.fullmatch(r"[A-Z_]*\d+[^HCNQM]?[HCN][A-Z\d']*", name)
            name *= bool(is_read) and atom[0] == element and name not in taken
        taken.add(name)
        names.append(name or f"PEAK{k}{element}")
    return names


def chemex_toml(heading: str, tables: Mapping[str, Mapping[str, Setting]]) -> str:
    """Write ChemEx's settings with their comments. One that is not known is left to fill in."""
    lines = [f"# {line}" for line in heading.splitlines()]
    for title, settings in tables.items():
        lines += ["", f"[{title}]"]
        for key, (value, meaning) in settings.items():
            name = key if re.fullmatch(r"\w+", key) else json.dumps(key)
            if value is None:
                lines.append(f"# {name} =   # fill this in: {meaning}")
            else:
                text = json.dumps(value if isinstance(value, str | int) else float(f"{value:.9g}"))
                lines.append(f"{name} = {text}" + f"  # {meaning}" * bool(meaning))
    return sealed("\n".join(lines) + "\n")


def relax_names(peaks: PeakList) -> list[tuple[str, str]]:
    """Return each peak's chain, and its name as relax reads it: in the order of the axes.

    relax stops at any other name, and takes two peaks of one name for one. Those become ?-?, which
    it passes over.
    """
    found, taken = [], set()
    for typed in peaks.names:
        spins = spins_of(typed, peaks.axes, peaks.numbered)
        atoms = [
            Atom(f"{residue.kind}{residue.number}{residue.form}", atom) for residue, atom in spins
        ]
        named = (spins[-1][0].chain if spins else ""), joined(atoms)
        is_read = all(_FOR_RELAX.fullmatch(group + atom) for group, atom in atoms)
        found.append(named if spins and is_read and named not in taken else ("", _UNASSIGNED))
        taken.add(named)
    return found


def relax_files(peaks: PeakList, values: Array, heights: Array, errors: Array) -> dict[str, str]:
    """Return a Sparky list for each plane, planes.csv with their values, and in 2D series.tab.

    relax's readers know no chains, so each of several has lists of its own, as B_plane001.list.
    """
    named, files, planes = relax_names(peaks), {}, []
    chains = sorted({chain for chain, name in named if name != _UNASSIGNED}) or [""]
    for chain, stem in zip(chains, _file_names(chains), strict=True):
        rows = [
            k
            for k, (own, name) in enumerate(named)
            # It passes over unassigned peaks only in 2D.
            if (len(peaks.axes) == 2 if name == _UNASSIGNED else own == chain)
        ]
        part = replace(peaks.take(np.array(rows, int)), names=[named[k][1] for k in rows])
        start = f"{stem}_" * (len(chains) > 1 and chain != "")
        for k, plane in enumerate(heights[:, rows]):
            files[file := f"{start}plane{k + 1:03d}.list"] = _sparky_heights(part, plane)
            planes.append((file, values[k], np.median(errors[k, rows or slice(None)])))
        if len(peaks.axes) == 2:
            files[f"{start}series.tab"] = _series_table(part, heights[:, rows])
    return files | {"planes.csv": format_csv(["file", "value", "error"], planes)}


def _sparky_heights(peaks: PeakList, heights: Array) -> str:
    titles = "".join(f"{f'w{k + 1}':>11}" for k in range(len(peaks.axes)))
    rows = (
        f"{name:>16}{''.join(f' {shift:10.4f}' for shift in shifts)} {height:14.6e}\n"
        for name, shifts, height in zip(peaks.names, peaks.ppm, heights, strict=True)
    )
    return f"{'Assignment':>16}{titles}{'Data Height':>15}\n\n" + "".join(rows)


def _series_table(peaks: PeakList, heights: Array) -> str:
    """Return a table as NMRPipe's seriesTab writes it, with each plane as a fraction of VOL."""
    planes = range(len(heights))
    lines = [
        "REMARK SeriesTab table of heights, from MoDern",
        "REMARK Mode: Maximum",
        "",
        "VARS   INDEX X_AXIS Y_AXIS X_PPM Y_PPM VOL ASS" + "".join(f" Z_A{k}" for k in planes),
        "FORMAT %5d %9.3f %9.3f %8.4f %8.4f %+e %s" + " %9.6f" * len(planes),
        "",
        "NULLVALUE -666",
        "NULLSTRING *",
        "",
    ]
    for k, (name, column) in enumerate(zip(peaks.names, heights.T, strict=True)):
        (y, x), shifts = peaks.points[k] + 1, peaks.ppm[k]
        unit = column[np.abs(column).argmax()] or 1.0
        lines.append(
            f"{k + 1:5d} {x:9.3f} {y:9.3f} {shifts[1]:8.4f} {shifts[0]:8.4f} {unit:+e} {name}"
            + "".join(f" {fraction:9.6f}" for fraction in column / unit)
        )
    return "\n".join(lines) + "\n"
