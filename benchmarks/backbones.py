"""`modern backbone` on simulated projects with known shifts, under awkward conditions.

    python benchmarks/backbones.py [--cases plain awkward ...] [--seeds 1]

A shift is right within 0.15 ppm for C, 0.3 for CA and 0.5 for CB, and wrong beyond twice that.
"""

import argparse
import resource
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import modern
from modern.synthetic.backbone import SETUPS, Setup, write_project
from modern.systems.chemistry import CARBONS, KINDS

TOLERANCE = {"C": 0.15, "CA": 0.3, "CB": 0.5}
TROSY = -0.077, 0.76
AWKWARD = {
    "hnco": SETUPS["hnco"]._replace(program="trhncogp3d", offsets=(*TROSY, 0), nitrogen=24),
    "hnca": SETUPS["hnca"]._replace(constant_time=True, offsets=(0.05, 0, -0.4)),
    "cbcaconh": SETUPS["cbcaconh"]._replace(carbon_first=True, mirrored=True, constant_time=True),
    "hncacb": SETUPS["hncacb"]._replace(program="b_hncacbgp3d", width=50, carrier=41),
}
OTHERS = {
    "hnco": SETUPS["hnco"],
    "hncaco": Setup("hncacogp3d", {"C": 0.25, "C-1": 0.07}, 174, 16, (40, 40), 200),
    "hncoca": Setup("hncocagp3d", {"CA-1": 0.5}, 54, 32, (40, 48), 120),
    "hncocacb": Setup("hncocacbgp3d", {"CA-1": 0.2, "CB-1": -0.2}, 43, 70, (40, 56), 200),
    "hncacb": SETUPS["hncacb"],
}
CASES: dict[str, dict[str, Any]] = {
    "plain": {},
    "strong": {"noise": 0.1},
    "awkward": {"setups": AWKWARD},
    "others": {"setups": OTHERS},
    "120": {"residues": 120},
    "240": {"residues": 240},
}


def scores(systems: Any, true: dict[str, Any]) -> list[str]:
    """Compare the systems with the true amides of the backbone."""
    atoms = [a for a in CARBONS if any(a in KINDS[each.kind] for each in systems.experiments)]
    is_side = true["kind"] == "side chain"
    given, wanted = (np.column_stack([each[a] for a in atoms]) for each in (systems.shifts, true))
    wanted[is_side] = np.nan
    across, down = (systems.shifts[a][:, None] - true[a] for a in "HN")
    distance = np.hypot(across / 0.04, down / 0.4)
    errors = np.abs(given[:, None] - wanted) / [TOLERANCE[a.removesuffix("-1")] for a in atoms]
    i, j = linear_sum_assignment(np.where(distance < 1, distance - (errors < 1).sum(2), 1e3))
    i, j = i[distance[i, j] < 1], j[distance[i, j] < 1]
    sigmas = np.abs(given[i] - wanted[j]) / np.column_stack([systems.errors[a] for a in atoms])[i]
    kinds, marks = np.array(systems.kinds), []
    for kind in "glycine", "side chain":
        right, count = ((kinds[i] == kind) & (true["kind"][j] == kind)).sum(), (kinds == kind).sum()
        marks.append(f"{right} of {(true['kind'] == kind).sum()}, {count - right} more")
    return [
        f"{(errors[i, j] < 1).sum() / np.isfinite(wanted).sum():.1%}",
        f"{1 - (errors[i, j] < 2).sum() / np.isfinite(given).sum():.1%}",
        f"{np.mean(sigmas[np.isfinite(sigmas)] < 2):.0%}",
        *marks,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    args = parser.parse_args()
    warnings.simplefilter("always", modern.ModernWarning)
    print("| Case | Right | Wrong | Within 2σ | Glycines | Side chains | CPU | Memory so far |")
    print("|---" * 8 + "|")
    for case, seed in ((case, seed) for case in args.cases for seed in args.seeds):
        with tempfile.TemporaryDirectory() as scratch:
            true = write_project(scratch, seed, **CASES[case])
            folders, start = sorted(Path(scratch).glob("*/")), time.process_time()
            systems = modern.backbone(folders, threads=1)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        cost = f"{time.process_time() - start:.0f} s", f"{memory:.2f} GB"
        print("|", " | ".join([case, *scores(systems, true), *cost]), "|", flush=True)


if __name__ == "__main__":
    main()
