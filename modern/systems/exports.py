"""Writes spin systems for other programs: NEF, Sparky's lists, and the table of MARS."""

from __future__ import annotations

import re
import uuid
from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np

from modern.io.names import as_pseudoresidue, atoms_of, residue_of, three_letters
from modern.io.nuclei import elements
from modern.io.peak_lists import format_peaks
from modern.systems.chemistry import ATOMS, element_of
from modern.systems.experiments import Experiment
from modern.systems.table import SIDE_CHAIN, SpinSystems
from modern.version import VERSION

_ISOTOPES = {"H": 1, "N": 15, "C": 13}
_SPIN = "chain_code", "sequence_code", "residue_name", "atom_name"
_MARS = {"H": "H", "N": "N", "CA": "CA", "CA-1": "CA-1", "CB": "CB", "CB-1": "CB-1"}
_MARS |= {"C": "CO", "C-1": "CO-1"}


def titles(kinds: Iterable[str]) -> list[str]:
    """Return a word for each experiment, such as `hncocacb`. A repeated kind is numbered."""
    words = [re.sub(r"\W", "", kind).lower() for kind in kinds]
    return [
        word + f"_{words[:k].count(word) + 1}" * (word in words[:k]) for k, word in enumerate(words)
    ]


def mars(systems: SpinSystems) -> str:
    """Return MARS's table of pseudoresidues. `PR_12` is the twelfth row of the systems' table."""
    atoms = [atom for atom in _MARS if np.isfinite(systems.shifts[atom]).any()]
    lines = [" " * 8 + "".join(f"{_MARS[atom]:>10}" for atom in atoms)]
    for k in systems.on_backbone:
        shifts = (systems.shifts[atom][k] for atom in atoms)
        cells = ("-" if np.isnan(shift) else f"{shift:.3f}" for shift in shifts)
        lines.append(f"{f'PR_{k + 1}':<8}" + "".join(f"{cell:>10}" for cell in cells))
    return "\n".join(lines) + "\n"


def sparky(systems: SpinSystems) -> list[str]:
    """Return the text of the amides' list, and then that of each experiment's."""
    lines = [f"{'Assignment':>16}{'w1':>11}{'w2':>11}", ""]
    for k, name in enumerate(systems.names):
        is_residue = systems.kinds[k] != SIDE_CHAIN and atoms_of(f"{name}N")
        label = f"{name}N-H" if is_residue else name if atoms_of(name) else "?-?"
        label = as_pseudoresidue(label)
        lines.append(f"{label:>16} {systems.shifts['N'][k]:10.4f} {systems.shifts['H'][k]:10.4f}")
    others = (format_peaks(each.peaks, ".list") for each in systems.experiments)
    return ["\n".join(lines) + "\n", *others]


def nef(systems: SpinSystems) -> str:
    """Return a NEF 1.1 project with the shifts and each experiment's peaks.

    A system that is not assigned is the residue `@12` of the chain `@-`, and `@12-1` precedes it.
    """
    now = datetime.now().isoformat(timespec="seconds")
    about = {
        "format_name": "nmr_exchange_format", "format_version": "1.1", "program_name": "MoDern",
        "program_version": VERSION, "creation_date": now,
        "uuid": f"MoDern-{now}-{uuid.uuid4().int % 10**10}",
    }  # fmt: skip
    spins = [_spin(systems, k, "H")[:3] for k in range(len(systems))]
    residues = sorted({(c, int(n), kind) for c, n, kind in spins if c != "@-" and kind != "."})
    sequence = [(k, *residue, ".", ".", ".") for k, residue in enumerate(residues, 1)]
    tags = "index", *_SPIN[:3], "linking", "residue_variant", "cis_peptide"
    shifts = [
        (*_spin(systems, k, atom), f"{value:.3f}", _number(systems.errors[atom][k], ".4f"),
         atom[0], _ISOTOPES[atom[0]])
        for k in range(len(systems))
        for atom in ATOMS
        if np.isfinite(value := systems.shifts[atom][k])
    ]  # fmt: skip
    columns = *_SPIN, "value", "value_uncertainty", "element", "isotope_number"
    parts = [
        "data_nef_backbone\n",
        _frame("nef_nmr_meta_data", "", about),
        _frame("nef_molecular_system", "", {}, _loop("nef_sequence", tags, sequence)),
        _frame(
            "nef_chemical_shift_list", "default", {}, _loop("nef_chemical_shift", columns, shifts)
        ),
    ]
    words = titles(each.kind for each in systems.experiments)
    for title, each in zip(words, systems.experiments, strict=True):
        parts.append(_spectrum(systems, each, title))
    return "\n".join(parts)


def _spin(systems: SpinSystems, k: int, atom: str) -> tuple[str, str, str, str]:
    """Return the chain, the sequence code, the residue's name and the atom's name."""
    name, before = systems.names[k], "-1" * atom.endswith("-1")
    residue, own = residue_of(name, True), element_of(atom)
    if systems.kinds[k] == SIDE_CHAIN:  # its atoms keep their names, or have none of the backbone
        named = [each.name for each in atoms_of(name) if each.element == own]
        own, residue = (named[0], residue) if named else (f"{own}@{k + 1}", None)
    if residue is None or residue.form or not re.fullmatch(r"[\w%]+", own, re.ASCII):
        return "@-", f"@{k + 1}{before}", ".", own if "@" in own else element_of(atom)
    kind = "." if before else three_letters(residue.kind) or "."
    return residue.chain or "A", f"{residue.number}{before}", kind, own


def _spectrum(systems: SpinSystems, each: Experiment, title: str) -> str:
    peaks, own = each.peaks, elements(each.peaks.axes)[::-1]
    about = {
        "num_dimensions": 3, "chemical_shift_list": "nef_chemical_shift_list_default",
        "experiment_type": f"'{each.kind}'",
    }  # fmt: skip
    dimensions = [
        (k, "ppm", f"{_ISOTOPES[element]}{element}", f"{axis.frequency:.4f}",
         f"{axis.width / axis.frequency:.4f}", f"{axis.ppm()[0]:.4f}",
         "none" if k == 1 else "circular", "true", "true" if k == 1 else "false")
        for k, (element, axis) in enumerate(zip(own, peaks.axes[::-1], strict=True), 1)
    ]  # fmt: skip
    tags = "dimension_id", "axis_unit", "axis_code", "spectrometer_frequency", "spectral_width"
    more = "value_first_point", "folding", "absolute_peak_positions", "is_acquisition"
    bond = "dimension_1", "dimension_2", "transfer_type"
    columns = ["index", "peak_id", "volume", "volume_uncertainty", "height", "height_uncertainty"]
    columns += [f"{tag}_{k}" for k in (1, 2, 3) for tag in ("position", "position_uncertainty")]
    columns += [f"{tag}_{k}" for k in (1, 2, 3) for tag in _SPIN]
    rows, steps = [], np.abs([axis.step for axis in peaks.axes])
    for k, name in enumerate(peaks.names):
        sizes = peaks.volumes[k], peaks.volume_errors[k], peaks.heights[k], peaks.errors[k]
        places = np.column_stack([peaks.ppm[k], peaks.point_errors[k] * steps])[::-1].ravel()
        cells = [*(_number(v, ".5g") for v in sizes), *(_number(v, ".4f") for v in places)]
        for atom in [atom.name for atom in atoms_of(name)][::-1] or [""] * 3:
            system = int(peaks.roots[k]) - 1
            cells += _spin(systems, system, atom.replace("m", "-1")) if atom else "...."
        rows.append((k + 1, k + 1, *cells))
    return _frame(
        "nef_nmr_spectrum", title, about,
        _loop("nef_spectrum_dimension", (*tags, *more), dimensions),
        _loop("nef_spectrum_dimension_transfer", bond, [(1, own.index("N") + 1, "onebond")]),
        _loop("nef_peak", columns, rows),
    )  # fmt: skip


def _number(value: float, style: str) -> str:
    return format(value, style) if np.isfinite(value) else "."


def _frame(category: str, name: str, tags: dict[str, object] | dict[str, str], *loops: str) -> str:
    code = "_".join(filter(None, (category, name)))
    pairs = {"sf_category": category, "sf_framecode": code, **tags}
    lines = (f"   _{category}.{tag} {value}" for tag, value in pairs.items())
    return "\n".join([f"save_{code}", *lines, *loops, "save_", ""])


def _loop(category: str, tags: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    body = ("      " + " ".join(map(str, row)) for row in rows)
    return "\n".join(
        ["", "   loop_", *(f"      _{category}.{t}" for t in tags), "", *body, "   stop_"]
    )
