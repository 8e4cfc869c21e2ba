"""The cases on which thresholds.py moves the thresholds, for each stage of the work.

A case has its input ready, so that running it again costs only its own stage.
"""

from __future__ import annotations

import dataclasses
import itertools
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from conditions import CONDITIONS, CUBE
from decoupling import Hnca
from titration_samples import DESIGNS, write
from titrations import WRONG, table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_experiments import RIGHT, Experiment
from test_peaknet import strips

import modern
from modern.analysis import placing
from modern.analysis.quantities import fit_decays

_PHASE_STEP = 3.0  # degrees at the centre, or twice that in p1: a smaller change does not count
_ERROR_STEP = 0.05  # relative: a smaller change of an error does not count


@dataclass(frozen=True)
class Case:
    """`verdict` takes two results of `run`, and gives "", "changed", "worse" or "better"."""

    name: str
    run: Callable[[], Any]
    verdict: Callable[[Any, Any], str]


def _by_cost(before: float, after: float) -> str:
    return "worse" if after > before else "better" if after < before else "changed"


def _by_error(before: float, after: float) -> str:
    return _by_cost(before, after) if abs(after - before) > _ERROR_STEP * before else ""


class Faulty(Experiment):
    """A random experiment with one of the faults that the automatic choices look for."""

    FAULTS = (
        *("spike", "lock", "gain", "offset", "echo"),
        *("mirrored", "misreferenced", "series", "interleaved"),
    )

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.fault = self.FAULTS[seed % len(self.FAULTS)]

    def fids(self, loops: Any) -> Any:
        steps, size = np.array(loops), 10 ** self.rng.uniform(-1, 0.5)
        increments, gains = steps[:, 0, 0].copy(), np.ones(len(steps))
        if self.fault == "mirrored":  # after which the files state the old sense
            self.reversed = ~self.reversed
        elif self.fault == "series":
            steps[:, 0, 0], gains = 0, np.exp(-2 * increments / self.grid[0])
        elif self.fault == "interleaved":
            steps[:, 0, 0], gains = increments // 2, 0.7 ** (increments % 2)
        fids = super().fids(steps) * gains[:, None]
        bad, height = self.rng.integers(len(fids) // 2), np.abs(fids).max()
        if self.fault == "mirrored":
            self.reversed = ~self.reversed
        elif self.fault == "misreferenced":
            nucleus, mhz, carrier, width = self.channels[1]
            self.channels[1] = nucleus, mhz, carrier + 0.3 * size * width / mhz, width
        elif self.fault == "spike":
            fids[bad, self.size // 3] += size * height
        elif self.fault == "lock":
            fids[bad] *= np.exp(0.1j * size * np.arange(self.size))
        elif self.fault == "gain":
            fids[bad] *= 1 + size
        elif self.fault == "offset":
            fids += 0.02 * size * height
        elif self.fault == "echo":  # the signal starts late
            fids = np.pad(fids, ((0, 0), (round(2 + 10 * size), 0)))[:, : self.size]
        return fids


def _experiments(
    folder: Path, kind: type[Experiment] = Experiment
) -> Iterator[tuple[int, Experiment, Path, Path | None]]:
    for seed in itertools.count():
        experiment, scratch = kind(seed), folder / str(seed)
        scratch.mkdir()
        yield seed, experiment, *experiment.write(scratch)


def _same_choices(before: dict[str, Any], after: dict[str, Any]) -> bool:
    def listed(about: dict[str, Any]) -> list[tuple[Any, ...]]:
        return [
            (c["name"], c["dimension"], c["sure"], c["name"] == "phase" or c["value"])
            for c in about["choices"]
        ]

    for name in set("xyza") & set(before["recipe"]) & set(after["recipe"]):
        old, new = before["recipe"][name], after["recipe"][name]
        p0, p1 = (new.get(key, 0) - old.get(key, 0) for key in ("p0", "p1"))
        if max(abs((p0 + p1 / 2 + 180) % 360 - 180), abs(p1) / 2) > _PHASE_STEP:
            return False
    return listed(before) == listed(after)


def choices(folder: Path) -> Iterator[Case]:
    """The automatic choices. Right is better than wrong and unsure, and that than wrong."""

    def cost(experiment: Experiment, path: Path, schedule: Path | None, about: Any) -> int:
        result = modern.process(path, about["recipe"], schedule=schedule)
        if not about["series"] and experiment.likeness(result.spectrum) >= RIGHT:
            return 0
        return 1 + all(choice["sure"] for choice in about["choices"])

    for seed, experiment, path, schedule in _experiments(folder):

        def verdict(before: Any, after: Any, given: Any = (experiment, path, schedule)) -> str:
            if _same_choices(before, after):
                return ""
            return _by_cost(cost(*given, before), cost(*given, after))

        yield Case(str(seed), partial(modern.describe, path, schedule=schedule), verdict)


def _any_change(before: dict[str, Any], after: dict[str, Any]) -> str:
    return "" if _same_choices(before, after) else "changed"


def faults(folder: Path) -> Iterator[Case]:
    """The automatic choices on faulty data, without which many rules would have nothing to do."""
    for seed, experiment, path, schedule in _experiments(folder, Faulty):
        run = partial(modern.describe, path, schedule=schedule)
        yield Case(f"{experiment.fault} {seed}", run, _any_change)


def measured(folder: Path) -> Iterator[Case]:
    """The automatic choices on the measured sets, whose truth is not known here."""
    shared = Path(os.environ["MODERN_SHARED"])
    listed = [row.split("\t")[0] for row in (shared / "bench/raw.tsv").read_text().splitlines()[1:]]
    for path in sorted({*(shared / name for name in listed), *shared.glob("data/bruker/*")}):
        yield Case(path.name, partial(modern.describe, path), _any_change)


def peaknet(folder: Path) -> Iterator[Case]:
    """PeakNet's error: on hard 3D cases, in 4D, with decoupling, and on the random experiments."""
    conditions = {name: case for name, case in CONDITIONS.items() if name.startswith("3D")}
    conditions["3D, weak"] = replace(CUBE, density=0.2, peaks=30, columns=64, noise=0.4)
    conditions["4D"] = replace(CUBE, grid=(14, 12, 10), density=0.1, noise=0.2)
    for name, condition in conditions.items():

        def error(case: Any = condition, data: Any = condition.simulate()) -> float:  # noqa: B008
            result = modern.reconstruct(*data[1:], first_point=case.delay)
            return case.error(data[0], result.data)

        yield Case(name, error, _by_error)
    clean, *tilted = strips((32, 20), 64, weak=200, tilt=0.02)[:3]
    yield Case("tilted", lambda: CUBE.error(clean, modern.reconstruct(*tilted).data), _by_error)
    hnca = Hnca(grid=(128, 12), columns=24, amides=10, noise=0.1)
    coupled, ideal, *_ = hnca.simulate(0)
    yield Case("HNCA", lambda: CUBE.error(ideal, hnca.decoupled(coupled, 0.2, folder)), _by_error)
    for seed, experiment, path, schedule in _experiments(folder):
        if len(experiment.grid) == 2 and experiment.points:
            recipe = modern.describe(path, schedule=schedule)["recipe"]
            process = partial(modern.process, path, recipe, schedule=schedule)

            def mismatch(experiment: Experiment = experiment, process: Any = process) -> float:
                return (1 - experiment.likeness(process().spectrum) ** 2) ** 0.5

            if mismatch() < 0.3:
                yield Case(str(seed), mismatch, _by_error)


def _spectra(folder: Path) -> Iterator[tuple[int, Experiment, Any]]:
    """The random experiments that come out right."""
    for seed, experiment, path, schedule in _experiments(folder):
        result = modern.process(path, schedule=schedule)
        if not result.description["series"] and experiment.likeness(result.spectrum) >= RIGHT:
            yield seed, experiment, result


def picking(folder: Path) -> Iterator[Case]:
    """The peak list. It is better if it has fewer false and missed peaks."""
    for seed, experiment, result in _spectra(folder):
        true = placing.to_points(experiment.shifts[:, ::-1], result.spectrum.axes)

        def run(result: Any = result) -> Any:
            return dataclasses.replace(result, _lists={}).peaks().points

        def verdict(before: Any, after: Any, true: Any = true) -> str:
            near = [np.abs(found[:, None] - true).max(-1) < 2.5 for found in (before, after)]
            wrong = [(~pairs.any(0)).sum() + (~pairs.any(1)).sum() for pairs in near]
            return "" if np.array_equal(before, after) else _by_cost(*wrong)

        yield Case(str(seed), run, verdict)


def quantities(folder: Path) -> Iterator[Case]:
    """`quantify` with a list that is a little off: by a fit, and then by boxes."""

    def verdict(before: dict[str, Any], after: dict[str, Any]) -> str:
        same = all(list(before[k]) == list(after[k]) for k in ("placed", "overlap"))
        same &= list(before.get("fit", ())) == list(after.get("fit", ()))
        for key in "height", "volume":
            error = np.asarray(before[f"{key}_error"])
            changes = np.subtract(after[key], before[key]), after[f"{key}_error"] - error
            same &= not (np.abs(changes) > 0.3 * error).any()
        return "" if same else "changed"

    for seed, experiment, result in _spectra(folder):
        if len(experiment.grid) == 1:
            steps = np.array([axis.step for axis in result.spectrum.axes[::-1]])
            rng, listed = np.random.default_rng(seed), folder / f"{seed}.csv"
            errors = rng.normal(0, 4, 2) + rng.normal(0, 0.5, experiment.shifts.shape)
            shifts = experiment.shifts + steps * errors
            np.savetxt(listed, shifts, delimiter=",", header="x_ppm,y_ppm", comments="")
            box = None if seed % 3 else list(10 * steps)
            run = partial(modern.quantify, result, peaks=listed, box=box)
            yield Case(str(seed), lambda run=run: run().columns, verdict)


def titrations(folder: Path) -> Iterator[Case]:
    """Those of titrations.py. A wrong track costs as much as ten that are not followed."""
    for seed, design in enumerate(itertools.cycle(DESIGNS.values())):
        truth = write(own := folder / f"titration{seed}", design, seed)

        def run(own: Path = own, design: Any = design, truth: Any = truth) -> int:
            misses = (
                table(own, design, "raw")[f"x_change_{len(truth)}"] - (truth[-1] - truth[0])[:, 0]
            )
            return int(np.isnan(misses).sum() + 10 * (np.abs(misses) > WRONG).sum())

        yield Case(str(seed), run, lambda old, new: "" if old == new else _by_cost(old, new))


def decays(folder: Path) -> Iterator[Case]:
    """Rates from eight delays, of peaks from the noise up and from slow to very fast."""

    def verdict(before: Any, after: Any) -> str:
        same = np.allclose(before.rate_errors, after.rate_errors, _ERROR_STEP, equal_nan=True)
        return "" if same else "changed"

    times = np.linspace(0.01, 0.15, 8)
    for seed in itertools.count():
        rng = np.random.default_rng(seed)
        heights, rates = 10 ** rng.uniform(0, 2.5, (2, 100))
        values = heights * np.exp(-np.outer(times, rates)) + rng.normal(size=(8, 100))
        yield Case(str(seed), partial(fit_decays, times, values, np.ones((8, 100))), verdict)


_ECHO_AND_SENSE = ("choices.phases._ECHO", "choices.survey._ECHO", "choices.sense.")

# For each stage: its cases, how many to take, and the modules whose thresholds it moves.
STAGES = {
    "choices": (choices, 200, ("choices.",)),
    "faults": (
        faults,
        90,
        ("choices.kinds.", "choices.outliers.", "choices.reading.", *_ECHO_AND_SENSE),
    ),
    "measured": (measured, 100, ("choices.",)),
    "peaknet": (peaknet, 16, ("inference.peaks.",)),
    "picking": (picking, 60, ("lines.",)),
    "quantities": (quantities, 20, ("analysis.placing.", "analysis.integrals.", "quantities.")),
    "decays": (decays, 12, ("analysis.quantities.",)),
    "titrations": (titrations, 4, ("analysis.titration.", "quantities.titration.")),
}
