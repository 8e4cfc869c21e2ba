"""Scores titrations with known truth: how many peaks are followed, how many wrongly, and the Kd.

python benchmarks/titrations.py [--seeds 5] [--designs usual slow] [--routes raw spectra]
"""

from __future__ import annotations

import argparse
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from titration_samples import DESIGNS, Design, write

import modern

ROUTES = ("raw", "spectra")
WRONG = 0.04  # ppm, with 15N weighted as in the table
MOVER = 0.04  # ppm


def table(folder: Path, design: Design, route: str) -> dict:
    """Quantify a titration from its raw folders, or from spectra that were made one by one."""
    inputs = [folder / str(k + 1) for k in range(len(design.ligand))]
    if route == "spectra":
        for name in inputs:
            modern.process(name, output=name.with_suffix(".ft2"))
        inputs = [name.with_suffix(".ft2") for name in inputs]
    known = {"delays": design.ligand, "protein": design.protein}
    return modern.quantify(inputs, peaks=folder / "free.list", model="titration", **known).columns


def report(name: str, design: Design, runs: list[tuple[dict, np.ndarray]]) -> str:
    """Return a row of the table, from each seed's columns and true shifts."""
    last = len(design.ligand)
    true = np.vstack([truth[-1] - truth[0] for _, truth in runs]) * [1, 0.14]

    def joined(key: str) -> np.ndarray:
        return np.concatenate([columns[key] for columns, _ in runs])

    def shared(key: str) -> np.ndarray:
        return np.array([columns.get(key, [np.nan])[0] for columns, _ in runs])

    found = np.column_stack([joined(f"x_change_{last}"), 0.14 * joined(f"y_change_{last}")])
    misses, moves = np.linalg.norm(found - true, axis=1), np.linalg.norm(true, axis=1) > MOVER
    followed = np.isfinite(misses)
    cells = [name, f"{followed.mean():.0%} ({followed[moves].mean():.0%})"]
    cells.append(f"{(misses > WRONG).sum() / followed.sum():.1%}")
    each = np.abs(np.log(joined("kd") / design.kd)) * joined("kd") / joined("kd_error")
    each = each[np.isfinite(each)]
    cells.append(f"{(each < 2).mean():.0%}, {(each > 5).sum()} of {len(each)}" if len(each) else "")
    kd, error = shared("kd_shared"), shared("kd_shared_error")
    if (given := np.isfinite(kd)).any():
        bias, within = np.mean(kd[given] / design.kd - 1), np.abs(kd - design.kd) < 2 * error
        cells.append(f"{bias:+.1%} ± {np.mean(error[given] / design.kd):.1%}")
        cells.append(f"{within.sum()} of {given.sum()}")
    else:
        above, below = shared("kd_shared_above"), shared("kd_shared_below")
        bounded = np.isfinite(above) | np.isfinite(below)
        holds = bounded & ~(above > design.kd) & ~(below < design.kd)
        cells += ["bounds" * bool(bounded.any()), f"{holds.sum()} of {bounded.sum()}"]
    marks = Counter(joined("track")[moves].tolist())
    del marks["followed"]
    cells.append(", ".join(f"{fate} {count}" for fate, count in marks.most_common()))
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--designs", nargs="+", default=DESIGNS, choices=DESIGNS)
    parser.add_argument("--routes", nargs="+", default=ROUTES[:1], choices=ROUTES)
    args = parser.parse_args()
    warnings.simplefilter("ignore", modern.ModernWarning)
    print(
        "| Titration | Followed (of the movers) | Wrongly | Each Kd: within 2σ, beyond 5σ", end=""
    )
    print(" | Shared Kd: bias ± σ | Within 2σ | The other movers |")
    for name in args.designs:
        for route in args.routes:
            runs = []
            for seed in range(args.first, args.first + args.seeds):
                with tempfile.TemporaryDirectory() as folder:
                    truth = write(Path(folder), DESIGNS[name], seed)
                    runs.append((table(Path(folder), DESIGNS[name], route), truth))
            print(report(f"{name}, {route}", DESIGNS[name], runs), flush=True)


if __name__ == "__main__":
    main()
