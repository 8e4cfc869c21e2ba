"""Heights, volumes, rates, distances and concentrations against known truth, by every route.

    python benchmarks/truth.py [--seeds N] [--cases hsqc,noesy] [--routes raw,cropped] [--kinds]

The targets are a bias under 3%, 90 to 98% within two error bars, and under 1 in 200 off by five
error bars while called good. The bias is the median relative error. benchmarks/titrations.py does
the same for Kd.
"""

from __future__ import annotations

import argparse
import contextlib
import shutil
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import truth_samples as samples

import modern

CASES = {  # the keywords of `quantify`, and the columns that are scored
    "hsqc": ({}, ("height", "volume")),
    "relaxation": ({}, ("height", "volume", "rate")),
    "noesy": ({"noe": "reference=1.78"}, ("volume", "distance")),
    "mixture": ({"hsqc0": "c0"}, ("volume", "concentration")),
    "hnco": ({}, ("height", "volume", "rate")),
    "noesy_3d": ({"noe": "reference=1.78"}, ("height", "volume", "distance")),
}
ROUTES = {
    "raw": "the raw folders",
    "spectrum": "one NMRPipe spectrum, of a series from `modern series`",
    "moved": "that spectrum as UCSF, without its recipe",
    "completed": "the completed interferogram",
    "planes": "TopSpin spectra that were processed one by one",
    "cropped": "a spectrum without the edges of y",
    "unfilled": "a spectrum whose y is not zero filled, so that its increments cannot be had",
}


def inputs(sample: samples.Sample, folders: list[str], routes: list[str]) -> Iterator[Any]:
    """Yield each route, with what `quantify` gets by it and the settings that it needs."""
    names = "xyz"[: len(sample.dimensions)]
    # The truth holds for these windows. Nothing in the files tells of a late first point.
    recipe: dict[str, Any] = {name: {"window": "cos2"} for name in names}
    for name, d in zip(names[1:], sample.dimensions[1:], strict=True):
        recipe[name] |= {"p0": -180 * d.delay, "p1": 360 * d.delay, "mirror": False}
    if len(names) > 2:
        recipe["x"]["ppm"] = [6.0, 10.6]
    if "raw" in routes:
        yield "raw", folders, recipe

    def make(y: dict[str, Any], **files: Any) -> Any:
        settings = recipe | {"y": recipe["y"] | y}
        if len(folders) == 1:
            return modern.process("0", settings, **files)
        return modern.series(folders, None, settings, **files)

    if {"spectrum", "moved", "completed"} & set(routes):
        make({}, spectrum="whole.ft", completed="whole.ft1").save("whole.ucsf")
        shutil.move("whole.ucsf", "moved.ucsf")
        files = {"spectrum": "whole.ft", "moved": "moved.ucsf", "completed": "whole.ft1"}
        yield from ((route, files[route], None) for route in routes if route in files)
    y = sample.dimensions[1]
    spoilt = {"cropped": {"ppm": [y.carrier - 0.43 * y.width, y.carrier + 0.43 * y.width]}}
    for route, settings in (spoilt | {"unfilled": {"size": y.points}}).items():
        if route in routes:
            make(settings, spectrum=f"{route}.ft")
            yield route, f"{route}.ft", None
    if "planes" in routes:
        for folder in folders:
            modern.process(folder, recipe, output=f"{folder}/pdata/2")
        yield "planes", [f"{folder}/pdata/2" for folder in folders], None


def trial(case: str, seed: int, routes: list[str]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Yield the route, the quantity, and each listed peak's value, error, truth, kind and flag."""
    sample, (keywords, quantities) = (
        getattr(samples, case)(np.random.default_rng(seed)),
        CASES[case],
    )
    folders, listed = sample.write(Path()), [bool(peak["name"]) for peak in sample.peaks]
    keywords = keywords | ({"delays": sample.delays} if "rate" in quantities else {})
    kinds = np.array([peak["kind"] for peak in sample.peaks])[listed]
    for route, given, recipe in inputs(sample, folders, routes):
        table = modern.quantify(given, None, recipe, peaks="peaks.csv", **keywords)
        columns, axes = table.columns, table.peaks.axes[::-1]
        truth = sample.truth(
            [round(d.width / a.step) for d, a in zip(sample.dimensions, axes, strict=True)]
        )
        good = (np.array(columns["fit"]) == "good") & (np.array(columns["overlap"]) == "no")
        for quantity in quantities:
            key = quantity if quantity in columns else f"{quantity}_1"
            found = {"value": columns[key], "error": columns[f"{key}_error"], "good": good}
            found |= {"true": truth[quantity][listed], "kind": kinds}
            yield route, quantity, {k: v[kinds != "reference"] for k, v in found.items()}


def score(rows: dict[str, np.ndarray]) -> tuple[str, bool]:
    """Return a row of the table, and whether it meets the targets."""
    given = np.isfinite(rows["value"])
    value, error, true, good = (rows[key][given] for key in ("value", "error", "true", "good"))
    if not given.any():
        return f"{len(given):5} none given", False
    misses, bias = np.abs(value - true) / error, float(np.median(value / true - 1))
    covered, wrong = float(np.mean(misses < 2)), int(np.sum(good & (misses > 5)))
    text = f"{len(given):5} {given.mean():6.0%} {np.mean(good):5.0%} {bias:+7.1%}"
    text += f" {np.median(error / np.abs(true)):7.1%} {covered:7.0%} {wrong:5}"
    return text, abs(bias) < 0.03 and 0.9 <= covered <= 0.98 and wrong < len(value) / 200


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cases", default=",".join(CASES))
    parser.add_argument("--routes", default=",".join(ROUTES))
    parser.add_argument("--kinds", action="store_true", help="add a row for each kind of peak")
    args, missed = parser.parse_args(), 0
    warnings.simplefilter("ignore", modern.ModernWarning)
    print(f"{'':48}peaks  given  good    bias   error   in 2σ wrong")
    for case in args.cases.split(","):
        found = defaultdict(list)
        for seed in range(args.first_seed, args.first_seed + args.seeds):
            with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
                for route, quantity, rows in trial(case, seed, args.routes.split(",")):
                    found[quantity, route].append(rows)
        for (quantity, route), each in sorted(found.items(), key=lambda item: item[0][0]):
            rows = {key: np.concatenate([rows[key] for rows in each]) for key in each[0]}
            text, met = score(rows)
            missed += not met
            print(f"{case:11}{quantity:14}{route:23}{text}{'  MISSED' * (not met)}", flush=True)
            for kind in sorted(set(rows["kind"])) if args.kinds else ():
                text, _ = score({key: v[rows["kind"] == kind] for key, v in rows.items()})
                print(f"{'':34}{kind:14}{text}")
    return int(missed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
