"""What a root gains on the measured HNCO of ubiquitin, whose root is the same sample's HSQC.

    python benchmarks/roots.py DATA [--percents 0.5 1 2] [--trials 3]

The whole HNCO is the reference, and settles the phases of both ways. The error is that over the
reference's signal, which is all that exceeds 2% of its highest point. Its peaks are its maxima,
and a listed peak is false if no maximum above 8σ is near.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter

import modern

TOLERANCE = (0.15, 0.4, 0.04)  # ppm: ¹³C, ¹⁵N and ¹H
MAIN = 0.2  # of the usual peak: lower ones of the reference are not expected


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--percents", type=float, nargs="+", default=[0.5, 1, 2])
    parser.add_argument("--trials", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore", modern.ModernWarning)
    hnco, hsqc = args.data / "nmrpipe/ubq-hnco-3d", args.data / "bruker/hsqc15n-ubq"
    full = modern.process(hnco, {"x": {"ppm": (6, 10), "p0": -51, "p1": 0}})
    signal = np.abs(full.data) > 0.02 * full.data.max()
    tops = np.nonzero((full.data == maximum_filter(full.data, 3)) & (full.data > 8 * full.noise))
    true = np.column_stack([axis.ppm()[at] for axis, at in zip(full.axes, tops, strict=True)])
    wanted = full.data[tops] > MAIN * np.sort(full.data[tops])[-35]
    settings = {
        key: value for key, value in full.recipe.items() if key not in ("record", "sampling")
    }
    settings["max_error"] = "none"
    acquired = full.origin.plan.acquired
    for name, axis in zip("xyz", (acquired.direct, *acquired.indirect), strict=True):
        settings[name] |= {"carrier": axis.centre}  # so that both spectra have the same points
    print(f"Of {wanted.sum()} peaks; means over {args.trials} schedules\n")
    print("| Sampled | Root | Error | Peaks found | False | Within 2σ |\n" + "|---" * 6 + "|")
    for percent in args.percents:
        for root in None, hsqc:
            rows = []
            for seed in range(args.trials):
                schedule = modern.make_schedule(
                    full.schedule.grid, density=percent / 100, seed=seed
                ).schedule
                result = modern.process(
                    hnco, settings, schedule=schedule, root=root, uncertainty=True
                )
                missed = (result.data - full.data)[signal]
                near = np.abs(result.peaks().ppm[:, None] - true) / TOLERANCE
                found, false = (near < 1).all(2).any(0)[wanted], ~(near < 2).all(2).any(1)
                error = np.linalg.norm(missed) / np.linalg.norm(full.data[signal])
                covered = np.abs(missed) < 2 * result.uncertainty[signal]
                rows.append((error, found.sum(), false.sum(), covered.mean()))
            error, found, false, covered = np.mean(rows, 0)
            print(
                f"| {percent:g}%, {len(schedule)} points | {'HSQC' if root else 'none'} | "
                f"{error:.1%} | {found:.1f} | {false:.1f} | {covered:.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
