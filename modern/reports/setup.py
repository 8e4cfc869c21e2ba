"""What to do at the spectrometer, so that it measures one very list."""

from __future__ import annotations

import math
import re
from pathlib import Path

from modern.io.prepared import Prepared
from modern.types import Name, Schedule


def steps(prepared: Prepared, schedule: Schedule, output: Name | None) -> list[str]:
    """Return lines of instructions. Those to be typed are indented."""
    name = Path(output or "-").name
    # Only a plain name may stand in a command. TopSpin makes a new list for the name `automatic`.
    is_plain = re.fullmatch(r"\w[\w.-]{0,63}", name, re.ASCII) and name != "automatic"
    make = _topspin if prepared.vendor == "bruker" else _vnmrj
    return make(prepared, schedule, name if is_plain else "modern.list")


def _topspin(prepared: Prepared, schedule: Schedule, name: str) -> list[str]:
    sizes = zip(prepared.names, schedule.grid, prepared.grid, prepared.fids, strict=True)
    percent = math.ceil(round(1e5 * schedule.density, 6)) / 1000  # up, so that no point is cut off
    is_shared = prepared.description.interleaved > 1  # TD may count those spectra too
    typed = [f"{td} {n * fids}" for td, n, now, fids in sizes if n != now and not is_shared]
    typed += ["FnTYPE non-uniform_sampling", f"NusAMOUNT {percent:g}"]
    return [
        *["These parameters are from before TopSpin 3, which this needs."] * prepared.is_old,
        f"Copy the list to exp/stan/nmr/lists/vc/{name} under TopSpin. In the experiment, type",
        *(f"  {line}" for line in [*typed, f"NUSLIST {name}"]),
        "Do not press Calculate among the NUS parameters: it makes another list. Start with zg,",
        "and check that the experiment's new file nuslist begins as this list does.",
    ]


def _vnmrj(prepared: Prepared, schedule: Schedule, name: str) -> list[str]:
    # VnmrJ counts the list's lines, and reads a column for each dimension that has a density.
    percent = 100 * schedule.density ** (1 / len(schedule.grid))
    sizes = [f"{ni}={size}" for ni, size in zip(prepared.names, schedule.grid, strict=True)]
    densities = [f"CSdensity{ni[2:]}={math.ceil(10 * percent) / 10:g}" for ni in prepared.names]
    first = "Switch on non-uniform sampling in the Acquire panel (VnmrJ 4 or OpenVnmrJ)."
    return [
        *[first] * prepared.is_old,
        f"Copy the list to ~/vnmrsys/{name} on the spectrometer. In the experiment, type",
        f"  {' '.join(sizes + densities)}",
        "  sampling='sparse' CStype='i'",
        f"  cp(userdir+'/{name}', curexp+'/sampling.sch')",
        "Do not make or show a schedule in the panel: that replaces the list. Then start with go.",
    ]
