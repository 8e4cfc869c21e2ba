"""Moves each threshold by 30% either way, and reports changes (docs/contributors/thresholds.md).

    python benchmarks/thresholds.py [STAGE ...] [--only REGEX] [--cases N] [--reruns N]
    python benchmarks/thresholds.py --only NAME --factors 0 --reruns 200   # switches a rule off
    python benchmarks/thresholds.py --list

A cell "2 of 9 (31)" says that the move could affect 31 cases, and that 2 of the 9 which were run
again did change. Cases that other moves have changed are run first, so this is no unbiased rate.
A threshold is marked "idle" if its comparison gave the same answer every time.
"""

from __future__ import annotations

import argparse
import itertools
import os
import re
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from threshold_probes import FACTORS, Watch, find_thresholds, install, moved, watched

_ENOUGH = 3  # cases: once so many have changed, a move is known to matter


def _outcome(case: Any) -> Any:
    try:
        return case.run()
    except Exception:  # a refusal; or a move that makes no sense, such as of a fraction beyond 1
        return None


def _try_move(
    name: str, factor: float, runs: list[tuple[Any, Any, Watch]], most: int, fragile: Counter[str]
) -> tuple[str, Counter[str]]:
    affected = [(case, result) for case, result, watch in runs if (name, factor) in watch.sensitive]
    affected.sort(key=lambda run: -fragile[run[0].name])
    verdicts: Counter[str] = Counter()
    changed = []
    for case, before in affected[:most]:
        with moved(name, factor):
            after = _outcome(case)
        if before is None or after is None:
            verdict = "" if before is after else "worse" if after is None else "better"
        else:
            verdict = case.verdict(before, after)
        verdicts[verdict] += 1
        fragile[case.name] += bool(verdict)
        changed += [f"{case.name} {verdict}".removesuffix(" changed")] * bool(verdict)
        if len(changed) == _ENOUGH:
            break
    cell = f"{len(changed)} of {verdicts.total()} ({len(affected)})" if affected else "-"
    return f"{cell}: {', '.join(changed)}" if changed else cell, verdicts


def _stage(cases: list[Any], names: list[str], reruns: int) -> None:
    runs = []
    for case in cases:
        with watched() as watch:
            runs.append((case, _outcome(case), watch))
    read = {name for *_, watch in runs for name in watch.read}
    answers = Counter(name for name, _ in {a for *_, watch in runs for a in watch.answers})
    tally: Counter[str] = Counter()
    fragile: Counter[str] = Counter()
    for name in names:
        moves = {factor: _try_move(name, factor, runs, reruns, fragile) for factor in FACTORS}
        seen = sum((verdicts for _, verdicts in moves.values()), Counter())
        kind = "not reached" if name not in read else "idle" if answers[name] == 1 else "no change"
        kind = "worse" if seen["worse"] else "changes" if seen.total() > seen[""] else kind
        tally[kind] += 1
        cells = "".join(f"×{factor:g}: {cell:42} " for factor, (cell, _) in moves.items())
        print(f"{name:44}{kind:12}{cells}".rstrip(), flush=True)
    print(f"{len(names)} thresholds, {len(cases)} cases: {dict(tally)}\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("stages", nargs="*", help="all, by default")
    parser.add_argument("--only", default="", help="the thresholds whose names match")
    parser.add_argument("--cases", type=int, help="for each stage")
    parser.add_argument("--reruns", type=int, default=12, help="the most cases for each move")
    parser.add_argument("--list", action="store_true", help="print the thresholds, and stop")
    parser.add_argument("--factors", type=float, nargs="+", default=[*FACTORS])
    args = parser.parse_args()
    FACTORS[:] = args.factors
    thresholds = [found for found in find_thresholds() if re.search(args.only, str(found))]
    if args.list:
        for found in thresholds:
            print(f"{found} = {found.value} {found.unit}: {found.meaning} ({found.origin})")
        return
    install(thresholds)
    from threshold_cases import STAGES

    warnings.simplefilter("ignore")
    usual = [stage for stage in STAGES if stage != "measured" or "MODERN_SHARED" in os.environ]
    for stage in args.stages or usual:
        make, count, modules = STAGES[stage]
        if names := [str(found) for found in thresholds if str(found).startswith(modules)]:
            print(stage)
            with tempfile.TemporaryDirectory() as scratch:
                cases = itertools.islice(make(Path(scratch)), args.cases or count)
                _stage(list(cases), names, args.reruns)


if __name__ == "__main__":
    main()
