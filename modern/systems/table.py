"""The spin systems of a protein, and their table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from modern.errors import Remark
from modern.io.names import braced
from modern.io.tables import Cell, format_columns, rounded
from modern.systems.chemistry import ATOMS, CARBONS
from modern.systems.experiments import Experiment
from modern.types import Array

BACKBONE, GLYCINE, SIDE_CHAIN, BARE = "backbone", "glycine", "side chain", "no carbons"


@dataclass(eq=False)
class SpinSystems:
    """One spin system for each amide: its own shifts, and the carbons of the residue before it.

    Attributes:
        names: the residue from an assigned root, or else the system's number, as in `@12`.
        kinds: `backbone`, `glycine`, `side chain` or `no carbons`.
        shifts: for H, N, C, CA, CB, C-1, CA-1 and CB-1, each system's ppm, or NaN if it is unsure.
        errors: likewise, one standard deviation.
        probabilities: likewise, that the true shift lies beside the likeliest one, given or not.
        after_glycine: True where the residue before is a glycine, which has no CB.
        in_root: False for an amide that only the 3D experiments show, or tell from another.
        overlaps: the number from 0 of the system that each is hard to tell from, or −1.
        experiments: each 3D one, with its `name`, `kind`, `peaks` and `spectrum`.
        gains: for each of those, the further shifts that are expected from more time.
        advice: what follows from that, in sentences.
        recipe: the record of the run.
        notes, warnings: as in a `Result`.
    """

    names: list[str]
    kinds: list[str]
    shifts: dict[str, Array]
    errors: dict[str, Array]
    probabilities: dict[str, Array]
    after_glycine: Array
    in_root: Array
    overlaps: Array
    experiments: Sequence[Experiment] = field(repr=False)
    gains: list[float] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    recipe: dict[str, Any] = field(default_factory=dict, repr=False)
    notes: list[Remark] = field(default_factory=list)
    warnings: list[Remark] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.names)

    def take(self, rows: Array) -> SpinSystems:
        """Return some systems. The experiments' peaks still refer to all of them."""
        taken: dict[str, Any] = {}
        for key in "names", "kinds":
            taken[key] = [getattr(self, key)[k] for k in rows]
        for key in "shifts", "errors", "probabilities":
            taken[key] = {atom: values[rows] for atom, values in getattr(self, key).items()}
        for key in "after_glycine", "in_root", "overlaps":
            taken[key] = getattr(self, key)[rows]
        return replace(self, **taken)

    @property
    def on_backbone(self) -> Array:
        """The numbers from 0 of the systems that have carbons of the backbone."""
        return np.flatnonzero([kind in (BACKBONE, GLYCINE) for kind in self.kinds])

    def summary(self) -> str:
        """Count the systems and their shifts, in one sentence."""
        counts = {atom: int(np.isfinite(self.shifts[atom]).sum()) for atom in CARBONS}
        given = ", ".join(f"{count} {atom}" for atom, count in counts.items() if count)
        return (
            f"{len(self.on_backbone)} spin systems of the backbone ({self.kinds.count(GLYCINE)} "
            f"glycines), with {given or 'no carbons'}; {self.kinds.count(SIDE_CHAIN)} amides of "
            f"side chains, and {self.kinds.count(BARE)} without carbons."
        )

    def csv(self) -> str:
        """Return the table, with one row for each system."""
        columns: dict[str, Sequence[Cell]] = {"name": list(map(braced, self.names))}
        columns["kind"] = self.kinds
        columns |= {atom: np.round(self.shifts[atom], 3 + (atom == "H")).tolist() for atom in ATOMS}
        for atom in ATOMS:
            columns[f"{atom}_error"] = [
                rounded(0, error)[1] for error in self.errors[atom].tolist()
            ]
        for atom in ATOMS:
            columns[f"{atom}_probability"] = np.round(self.probabilities[atom], 2).tolist()
        columns["after_glycine"] = ["yes" * bool(is_so) for is_so in self.after_glycine]
        columns["in_root"] = ["yes" if is_so else "no" for is_so in self.in_root]
        columns["overlaps"] = [braced(self.names[k]) * bool(k >= 0) for k in self.overlaps]
        return format_columns(columns)
