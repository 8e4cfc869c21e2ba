"""How right are the phases, the ppm scale and the integrals of 1D spectra, with no flags?

python benchmarks/spectra_1d.py [--count 100] [--first 0]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

import modern

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import tubes


def errors_of(tube: tubes.Tube, folder: Path) -> dict[str, float]:
    """Process a sample with no stored phases, and compare the result with what went into it."""
    result = modern.process(tube.bruker(folder))
    about, found = result.description, result.integrals()
    moved = about["dimensions"][0]["centre_ppm"] - tube.carrier
    ppm, hertz, areas, widths = np.array(tube.lines).T
    apart = (found.ranges[..., None] - ppm - tube.error - moved) * tube.mhz - hertz
    true = -np.diff(np.arctan(2 * apart / widths), axis=1)[:, 0] @ areas / np.pi
    clear = (true > 0.1 * np.median(true[true > 0.03 * true.max()])) & (
        found.areas > 100 * found.errors
    )
    ratios = found.areas[clear] / true[clear] / (tube.width / 2)
    return {
        "phase (degrees)": tube.phase_error(result.recipe),
        "shift (ppm)": abs(moved + tube.error),
        "shift before (ppm)": abs(tube.error),
        "integrals (%)": 100 * np.average(np.abs(ratios - 1), weights=true[clear])
        if len(ratios)
        else np.nan,
        "referenced": "standard" in about["details"],
        "unsure": not all(choice["sure"] for choice in about["choices"]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--each", action="store_true", help="print every sample")
    args = parser.parse_args()
    for nucleus in ("1H", "13C"):
        rows = []
        for seed in range(args.first, args.first + args.count):
            with tempfile.TemporaryDirectory() as scratch:
                rows.append(errors_of(tubes.random_tube(seed, nucleus), Path(scratch)))
            if args.each:
                print(nucleus, seed, *(f"{value:.3f}" for value in rows[-1].values()))
        print(f"{nucleus}: median, 90th percentile and largest of {args.count}")
        for name in rows[0]:
            values = np.array([row[name] for row in rows])
            figures = (
                [values.sum()] if values.dtype == bool else np.nanpercentile(values, [50, 90, 100])
            )
            print(f"  {name:20}", *(f"{figure:8.3g}" for figure in figures))


if __name__ == "__main__":
    main()
