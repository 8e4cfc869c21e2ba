"""How often is `modern process` right with no flags, and is it ever wrong and sure?

    python benchmarks/choices.py [COUNT [FIRST_SEED]]

The experiments are those of tests/random_experiments.py. One that is refused counts as unsure.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_experiments import RIGHT, Experiment, trial

from modern import ModernError


def main(count: int = 500, first: int = 0) -> bool:
    tally: Counter[str] = Counter()
    for seed in range(first, first + count):
        try:
            with tempfile.TemporaryDirectory() as scratch:
                _, result, likeness, sure = trial(seed, Path(scratch, "data"))
            choices = result.description["choices"]
            doubts = ", ".join(f"{c['name']} {c['dimension']}" for c in choices if not c["sure"])
        except ModernError as error:
            likeness, sure, doubts = 0, False, str(error)
        outcome = f"{'right' if likeness >= RIGHT else 'wrong'} and {'sure' if sure else 'unsure'}"
        tally[outcome] += 1
        if outcome != "right and sure":
            print(f"{seed:4} {outcome:17}{likeness:6.3f} {Experiment(seed)}: {doubts}", flush=True)
    print(", ".join(f"{number} {outcome}" for outcome, number in tally.most_common()))
    right = tally["right and sure"] + tally["right and unsure"]
    return right < 0.95 * count or tally["wrong and sure"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
