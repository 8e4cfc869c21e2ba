"""The names of peaks, as Sparky spells them: `G23N-H` has one atom for each column of shifts.

A part without a residue belongs to the residue before it, and `?` stands for an unknown atom.
Where a list has several chains, a residue starts with its chain, as in `B:G23N-H`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from modern.io.nuclei import elements
from modern.types import Axis

_CODES = "ALA ARG ASN ASP CYS GLN GLU GLY HIS ILE LEU LYS MET PHE PRO SER THR TRP TYR VAL"
_LETTERS = dict(zip(_CODES.split(), "ARNDCQEGHILKMFPSTWYV", strict=True))
_LONGEST = 120  # characters of a name that is taken apart
# Braces and @ mark CCPN's spin systems and PR_ those of MARS, whose numbers are no residues'.
_RESIDUE = re.compile(
    r"(?!PR_)(?:(\w{1,8}):)?([A-Za-z]{0,3})[ _]?(-?\d{1,6})([a-z]?)|\{\d+\}|(?:@|PR_)\d+"
)
_ATOM = r"[HCNPFQM][\w'’\"”%*#]*(?:\[\d+\]|-1)?"
_PART = re.compile(rf"(?:(?P<residue>{_RESIDUE.pattern})[ ._]?)?(?P<atom>{_ATOM})")
_NEGATIVE = re.compile(r"(\w{1,8}:)?[A-Za-z]{0,3}-(?=\d+[HCNPFQM])")  # the start of M-1N-H


class Residue(NamedTuple):
    """A residue. Tuples of these sort along the sequence."""

    chain: str
    number: int
    kind: str  # such as G; empty if the name does not say
    form: str = ""  # a letter after the number, as for a minor conformer


class Atom(NamedTuple):
    """One part of a name. Either field is empty if it is not known."""

    group: str  # the residue, as it is spelled
    name: str

    @property
    def element(self) -> str:
        return "H" if self.name[:1] in ("Q", "M") else self.name[:1]  # pseudo-atoms are protons


def one_letter(kind: str) -> str:
    """Shorten an amino acid's three letters to one. Any other type of residue stays as it is."""
    return _LETTERS.get(kind.upper(), kind)


def three_letters(kind: str) -> str:
    """Spell an amino acid's letter as three, or return nothing for any other."""
    return next((code for code, letter in _LETTERS.items() if letter == kind), "")


def atoms_of(name: str) -> list[Atom]:
    """Split a name into its atoms. One that does not consist of atoms gives none."""
    start = found.end() if (found := _NEGATIVE.match(name)) else 0
    parts = re.split(r"[-–](?!1(?:-|$))", name[start:])  # CA-1 is one atom
    parts[0] = name[:start] + parts[0]
    atoms, group = [], ""
    for part in parts:
        found = _PART.fullmatch(part) if len(name) <= _LONGEST else None
        if found is None and part != "?":
            return []
        group = (found and found["residue"]) or group
        atoms.append(Atom(group, found["atom"]) if found else Atom("", ""))
    return atoms


def joined(atoms: Iterable[Atom]) -> str:
    """Spell a name, with each residue only where it changes."""
    parts, last = [], ""
    for group, name in atoms:
        parts.append(group * (group != last) + name or "?")
        last = group
    return "-".join(parts)


def braced(name: str) -> str:
    """Spell the spin system `@12` as `{12}`, which no spreadsheet takes for a formula."""
    return re.sub(r"@(\d+)", r"{\1}", name)


def as_pseudoresidue(name: str) -> str:
    """Spell the spin system `@12` as `PR_12`, as MARS does and readers of Sparky's lists expect."""
    return re.sub(r"@(?=\d)", "PR_", name)


def residue_of(name: str, numbered: bool = False) -> Residue | None:
    """Return the residue of a name such as `G23N-H`, `Gly 23` or `G23_minor`, if it has one.

    Of a peak between two residues it is the last, which the direct dimension detects. A number
    alone only counts the peaks, unless the list is `numbered` by residue.
    """
    groups = [atom.group for atom in atoms_of(name) if atom.group]
    if not groups and ((name.isdigit() and not numbered) or len(atoms_of(name)) > 1):
        return None
    found = _RESIDUE.fullmatch(groups[-1] if groups else re.split(r"(?<=\d)[ _(*?/]", name)[0])
    if found is None or found[3] is None:
        return None
    kind = one_letter(found[2])
    if not groups and len(kind) > 1:  # pk12 is no residue
        return None
    return Residue(found[1] or "", int(found[3]), kind, found[4])


def along(name: str, axes: Sequence[Axis]) -> str:
    """Order the parts of a name as these axes are, by their nuclei. Like nuclei keep their order.

    A name that does not have one atom for each axis stays as it is.
    """
    atoms, wanted = atoms_of(name), elements(axes)
    if len(atoms) != len(wanted) or all(
        atom.element in ("", element) for atom, element in zip(atoms, wanted, strict=True)
    ):
        return name
    left, ordered = [atom for atom in atoms if atom.name], []
    for element in wanted:
        k = next((k for k, atom in enumerate(left) if atom.element == element), None)
        ordered.append(Atom("", "") if k is None else left.pop(k))
    return name if left else joined(ordered)


def following(name: str, order: Sequence[int], axes: Sequence[Axis]) -> str:
    """Return the name of a peak whose shifts have been put in another `order` to match the axes.

    It stays as it was typed wherever its nuclei tell which part is which, so that `along` can
    order it later. Between like nuclei, as in a NOESY, only its own order does.
    """
    atoms = atoms_of(name)
    if len(atoms) != len(order):
        return name
    moved = joined(atoms[k] for k in order)
    return name if atoms_of(along(name, axes)) == atoms_of(along(moved, axes)) else moved


def spins_of(name: str, axes: Sequence[Axis], numbered: bool = False) -> list[tuple[Residue, str]]:
    """Return the residue and the atom on each axis, or nothing for a peak that is not assigned.

    An atom that the name leaves out is called after the axis's nucleus: `G23` gives N and H.
    """
    own, atoms, wanted = residue_of(name, numbered), atoms_of(along(name, axes)), elements(axes)
    if own is None or not all(wanted):
        return []
    if len(atoms) != len(axes) or not any(atom.group for atom in atoms):
        named = {atom.element: atom for atom in atoms if atom.group}
        atoms = [named.get(element, Atom("", "")) for element in wanted]
    return [
        (residue_of(atom.group, True) or own, atom.name or element)
        for atom, element in zip(atoms, wanted, strict=True)
    ]
