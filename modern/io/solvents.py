"""The deuterated solvents, however a spectrometer spells them, and their own signals."""

from __future__ import annotations

import re
from typing import NamedTuple


class Signal(NamedTuple):
    """A solvent's signal, which is split by the deuterons next to its nucleus."""

    ppm: float  # against TMS
    deuterons: int = 0
    hertz: float = 0.0  # the coupling to each


class Solvent(NamedTuple):
    """A solvent. The first signal of each nucleus is the one that spectra are referenced to."""

    pattern: str  # that its name matches, in lower case and with only letters and digits
    name: str
    proton: tuple[Signal, ...]
    carbon: tuple[Signal, ...]
    water: float  # ppm, of a trace of it

    def signals(self, nucleus: str) -> tuple[Signal, ...]:
        return {"1H": self.proton, "13C": self.carbon}.get(nucleus, ())


# The shifts are those that synthetic chemists quote, at room temperature.
SOLVENTS = (
    Solvent("cdcl3|chloroform", "CDCl3", (Signal(7.26),), (Signal(77.16, 1, 32.0),), 1.56),
    Solvent("dmso|cd3socd3", "DMSO-d6", (Signal(2.50, 2, 1.9),), (Signal(39.52, 3, 21.0),), 3.33),
    Solvent(
        "meod|cd3od|methanol", "CD3OD", (Signal(3.31, 2, 1.7),), (Signal(49.0, 3, 21.4),), 4.87,
    ),
    Solvent("c6d6|benzene", "C6D6", (Signal(7.16),), (Signal(128.06, 1, 24.3),), 0.40),
    Solvent(
        "cd2cl2|dichloromethane|methylenechlori", "CD2Cl2",
        (Signal(5.32, 1, 1.1),), (Signal(53.84, 2, 27.2),), 1.52,
    ),
    Solvent(
        "cd3cn|acetonitril", "CD3CN",
        (Signal(1.94, 2, 2.5),), (Signal(1.32, 3, 21.0), Signal(118.26)), 2.13,
    ),
    Solvent(
        "aceton|cd3cocd3", "acetone-d6",
        (Signal(2.05, 2, 2.2),), (Signal(29.84, 3, 19.4), Signal(206.26)), 2.84,
    ),
    Solvent(
        "thf|tetrahydrofuran", "THF-d8",
        (Signal(3.58), Signal(1.72)), (Signal(67.21, 2, 22.2), Signal(25.31, 2, 20.2)), 2.46,
    ),
    Solvent(
        "tol", "toluene-d8",
        (Signal(2.08, 2, 2.3), Signal(6.97), Signal(7.01), Signal(7.09)),
        (Signal(20.43, 3, 19.0), Signal(137.48), Signal(128.87), Signal(127.96), Signal(125.13)),
        0.43,
    ),
    Solvent(
        "pyr|c5d5n", "pyridine-d5",
        (Signal(8.74), Signal(7.58), Signal(7.22)),
        (Signal(150.35, 1, 27.5), Signal(135.91, 1, 24.5), Signal(123.87, 1, 25.0)),
        4.96,
    ),
)  # fmt: skip


def solvent_named(text: str) -> Solvent | None:
    """Return the solvent of a name such as `Chloroform-d`. A mixture is none."""
    plain = re.sub("[^a-z0-9]", "", text.lower())
    found = [solvent for solvent in SOLVENTS if re.search(solvent.pattern, plain)]
    is_pure = len(found) == 1 and re.match(found[0].pattern, plain) and "+" not in text
    return found[0] if is_pure and not re.search("[dh]2o", plain) else None
