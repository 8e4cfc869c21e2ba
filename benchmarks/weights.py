"""May new 2D weights ship? Only if no measured case is over 15% worse than with the old ones.

    python benchmarks/weights.py CASES runs/new/weights.npz             # while tuning
    python benchmarks/weights.py CASES runs/new/weights.npz --held-out  # once, before shipping

CASES is a folder for the cases, which are made on the first run. The exit status is 1 if a case is
too much worse. To compare across a change of the code, run the old code with --save FILE.json, and
the new with --old FILE.json.
"""

from __future__ import annotations

import argparse
import json
import statistics
import subprocess
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import numpy as np
from further_cases import FURTHER, HELD_OUT, write_cases
from solver_tools import bench, table

import modern
from modern.choices.recipe import parse_recipe
from modern.io.sources import open_input
from modern.pipeline.raw import each_planned, measure
from modern.sampling import layout

MOST_LOSS = 1.15  # of any one case's error
COSY = "data/bruker/nus-cosy-qf-cheminfo", (1.0, 2.0)  # and a crowded region of x, in ppm
Scores = dict[str, dict[str, dict[str, float]]]  # by set, case and measure


def case_folders(root: Path, held_out: bool) -> dict[str, Path]:
    """Return each set's folder, and make those that are missing."""
    sets = {"benchmark": bench()}

    def add(name: str, make: Callable[[Path], object]) -> None:
        sets[name] = root / name.replace(", ", "-")
        if not (sets[name] / "cases.tsv").exists():
            make(sets[name])

    def with_flaws(source: Path, seed: int) -> Callable[[Path], object]:
        script = [sys.executable, bench() / "rough.py", "--source", source, "--seed", str(seed)]
        return lambda folder: subprocess.run([*script, folder], check=True)

    add("benchmark, flawed", with_flaws(bench(), 0))
    add("further", lambda folder: write_cases(folder, FURTHER))
    if held_out:
        add("held-out", lambda folder: write_cases(folder, HELD_OUT))
        add("held-out, flawed", with_flaws(sets["held-out"], 1))
    return sets


def score(folder: Path, method: str, weights: str | None) -> dict[str, dict[str, float]]:
    """Return judge.py's scores of each 2D case, as means over its schedules."""
    judge, scores = import_module("judge"), {}
    peers = judge.read_table(folder / "peers.tsv") if (folder / "peers.tsv").exists() else []
    for case in judge.read_table(folder / "cases.tsv"):
        if case["dims"] != "2":
            continue
        label, delay = f"{case['name']}-{case['percent']}", float(case["delay"])
        full = judge.read_pipe(folder / f"{case['name']}.ft1")[1]
        reference, runs = judge.spectrum(full, delay), []
        for path in sorted(folder.glob(f"schedules/{label}-*.txt")):
            points = np.loadtxt(path, int, ndmin=2)
            settings = {"method": method, "options": {"weights": weights}, "first_point": delay}
            result = modern.reconstruct(judge.undersample(full, points), points, **settings)
            runs.append(judge.score(reference, judge.spectrum(result.data, delay)))
        scores[label] = {key: statistics.fmean(run[key] for run in runs) for key in runs[0]}
        best = min(
            (float(peer["error"]) for peer in peers if peer["case"] == label), default=np.nan
        )
        scores[label]["over peer"] = scores[label]["error"] / best
    return scores


def score_magnitude(method: str, weights: str | None) -> dict[str, dict[str, float]]:
    """Return the error at hidden increments of a magnitude COSY, which judge.py cannot score."""
    with open_input(bench().parent / COSY[0]) as source:
        recipe = parse_recipe({"x": {"ppm": COSY[1]}})
        ((experiment, origin),) = each_planned([source], recipe, [None])
        (plane,) = measure(experiment, [origin.plan], None)[0].planes
    samples, points, scores = plane.samples[:], plane.schedule.points, {}
    rows = layout.to_rows(layout.expand(samples, plane.schedule))
    settings = {"method": method, "options": {"weights": weights}, "phased": False}
    for percent in 50, 75:  # of the measured increments
        kept = np.random.default_rng(0).permutation(len(points)) < len(points) * percent / 100
        result = modern.reconstruct(rows, points[kept], **settings)
        missed = layout.to_columns(result.data)[:, points[~kept, 0]] - samples[:, ~kept]
        error = float(np.linalg.norm(missed) / np.linalg.norm(samples[:, ~kept]))
        scores[f"cosy-{percent}"] = {"error": error, "weak": np.nan, "over peer": np.nan}
    return scores


def summary(new: dict[str, dict[str, float]], old: dict[str, dict[str, float]]) -> list[object]:
    """Return a set's row of the table."""
    error, weak = ([new[case][key] / old[case][key] for case in new] for key in ("error", "weak"))
    peer = np.array([case["over peer"] for case in new.values()])
    return [
        len(new),
        f"{statistics.geometric_mean(error):.3f}",
        f"{max(error):.2f} ({list(new)[np.argmax(error)]})",
        "" if np.isnan(weak).any() else f"{statistics.geometric_mean(weak):.3f}",
        ""
        if np.isnan(peer).any()
        else f"{np.exp(np.log(peer).mean()):.3f} (worst {peer.max():.2f})",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", type=Path)
    parser.add_argument("new", help="a checkpoint")
    parser.add_argument(
        "--old", help="a checkpoint, or saved scores (default: the shipped weights)"
    )
    parser.add_argument("--method", default="bayesnet")
    parser.add_argument("--held-out", action="store_true", help="score the held-out spectra too")
    parser.add_argument("--save", type=Path, help="write the new weights' scores, and stop")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    sys.path.append(str(bench()))
    sets = case_folders(args.cases, args.held_out)

    def scores(weights: str | None) -> Scores:
        if weights and weights.endswith(".json"):
            return json.loads(Path(weights).read_text())
        found = {name: score(folder, args.method, weights) for name, folder in sets.items()}
        return found | {"magnitude": score_magnitude(args.method, weights)}

    new = scores(args.new)
    if args.save:
        args.save.write_text(json.dumps(new))
        return 0
    old = scores(args.old)
    header = ["Set", "Cases", "Error, new over old", "Worst", "Weak peaks", "Error over the peer's"]
    table(header, ([name, *summary(new[name], old[name])] for name in new))
    losses = [
        f"{case} ({ratio:.2f})"
        for name, cases in new.items()
        for case in cases
        if not (ratio := cases[case]["error"] / old[name][case]["error"]) <= MOST_LOSS
    ]
    print(f"\nToo much worse: {', '.join(losses)}" if losses else "\nNo case is over 15% worse.")
    return int(bool(losses))


if __name__ == "__main__":
    sys.exit(main())
