"""How near is the browser's preview of a phase to the run that Apply starts?

    python benchmarks/previews.py EXPERIMENT [EXPERIMENT ...]

Each dimension in turn is processed 30° off, and previewed at its automatic phase. The figure is the
largest difference from the run with that phase, over its tallest peak.
"""

import sys
import warnings

import numpy as np

import modern
from modern.choices.flags import with_flags
from modern.workflows.previews import preview

ERROR = 30  # degrees


def differences(path: str) -> dict[str, float]:
    about = modern.describe(path)
    names = [dimension["name"] for dimension in about["dimensions"]]
    right = {key: {name: about["recipe"][name][key] for name in names} for key in ("p0", "p1")}
    applied, found = modern.process(path, **right).data, {}
    for name in names:
        first = modern.process(
            path, p0=right["p0"] | {name: right["p0"][name] + ERROR}, p1=right["p1"]
        )
        whole = (slice(None),) * len(names)
        shown = preview(first.spectrum, first.description, with_flags(None, right.items()), whole)
        found[name] = np.abs(shown - applied).max() / np.abs(applied).max()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for given in sys.argv[1:]:
        print(given, *(f"{name} {share:.2%}" for name, share in differences(given).items()))
