"""Trials of methods on an undersampled spectrum, each kept in a file as soon as it is done.

A run's file is named by a digest of all that decides its result. So a study can be resumed or
extended, and a run of other data or other settings is never mistaken for one of them.
"""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from modern.analysis.scores import SIGNAL, Comparison, compare, frequency_errors
from modern.analysis.trials import MEASURES, Cell, Trial, load_picture
from modern.choices.recipe import Recipe, RecipeLike
from modern.choices.values import checked, choice, fraction, option, positive, several, whole
from modern.disk.atomic import atomic_path
from modern.engine.job import Job
from modern.errors import ModernError, listening
from modern.inference.checkpoint import load_checkpoint
from modern.pipeline.inputs import load
from modern.pipeline.origin import Origin
from modern.pipeline.record import command_settings, method_record, plain
from modern.pipeline.request import read_request
from modern.processing.transform import spectrum
from modern.registry import make_method
from modern.reports.contours import skyline
from modern.sampling import layout
from modern.sampling.design import KINDS, count_for, make_schedule
from modern.types import Array, Axis, Name, Schedule
from modern.version import VERSION
from modern.workflows.reconstruct import reconstruct

FORMAT = 1
_FIRST = "0.1.0"  # the version of MoDern that made the runs which name none; a part of every key
LADDER = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 60, 75, 90)  # percent
_DEFAULTS = {"kind": "poisson", "seed": 0, "signal": SIGNAL}
_FEWEST = 4  # increments that a search will try


@dataclass(frozen=True, eq=False)
class Sampling:
    """How spectra are undersampled and scored, in `compare` and in `score`."""

    densities: list[float]  # the lowest first
    seeds: range  # one for each trial
    kind: str
    signal: float


def read_study(
    command: str,
    recipe: RecipeLike,
    asked: dict[str, Any],
    defaults: Mapping[str, Any],
    settings: dict[str, Any],
) -> tuple[Recipe, dict[str, Any], Sampling]:
    """Join a command's keywords with its table in the recipe, and check those of the sampling."""
    methods = asked["methods"] or settings.pop("method", None) or None
    densities = asked["densities"] if len(asked["densities"]) else settings.pop("density", None)
    given, _ = read_request(command, recipe, **settings)
    asked = command_settings(given, command, asked | {"methods": methods, "densities": densities})
    asked = {"methods": [], "densities": [], **defaults, **_DEFAULTS, **plain(asked)}
    first = checked("--seed", asked["seed"], whole(0))
    sampling = Sampling(
        sorted(set(checked("--density", asked["densities"], several(fraction)))),
        range(first, first + checked("--trials", asked["trials"], whole(1, 1000))),
        checked("--kind", asked["kind"], choice(*KINDS)),
        checked("--signal", asked["signal"], positive),
    )
    return given, asked, sampling


@dataclass(frozen=True, eq=False)
class Entrant:
    """A method with its options."""

    label: str
    method: str
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class FullData:
    """A fully sampled interferogram, which is the truth that methods are scored against."""

    rows: Array
    delay: tuple[float, ...]
    phased: bool = True

    @property
    def grid(self) -> tuple[int, ...]:
        return layout.grid_of(self.rows)

    @cached_property
    def spectrum(self) -> Array:
        return spectrum(self.rows, self.delay)

    def reconstructed(self, schedule: Schedule, entrant: Entrant, threads: int | None) -> Array:
        """Return the rows that a method makes of the scheduled increments alone."""
        with listening(alone=True):  # the scores say exactly how thin the sampling is
            return reconstruct(
                self.rows,
                schedule,
                method=entrant.method,
                first_point=self.delay,
                phased=self.phased,
                options=entrant.options,
                threads=threads,
            ).data


def load_full(path: Name, recipe: Recipe) -> tuple[FullData, Origin]:
    """Load one fully sampled spectrum."""
    data, origin = load([path], recipe, None)
    plane, plan = data.planes[0], origin.plan
    if data.series or plane.schedule.density < 1:
        raise ModernError(
            f"{path}: is a series, or NUS data. Give one fully sampled spectrum, which is the "
            "truth that methods are scored against."
        )
    rows = layout.to_rows(layout.expand(plane.samples[: plan.axes[-1].size], plane.schedule))
    phased = bool(recipe.phased) if origin.is_complex_array else data.phased
    return FullData(rows, data.delay, phased), origin


def entrants_of(texts: str | Sequence[str], recipe: Recipe) -> list[Entrant]:
    """Read the words of --method: `ist,lrhm`, `ist:iterations=400`, or the path of a checkpoint."""
    words = [
        word
        for text in ([texts] if isinstance(texts, str) else texts)
        for word in ([text] if ":" in text or os.path.isfile(text) else text.split(","))
    ]
    return [_entrant(word, recipe) for word in dict.fromkeys(words)]


def _entrant(text: str, recipe: Recipe) -> Entrant:
    label = "".join(filter(str.isprintable, text))
    method, _, rest = text.partition(":")
    if os.path.isfile(text) or (text.endswith(".npz") and "=" not in text):
        return Entrant(label, load_checkpoint(text).card["network"], {"weights": text})
    options = dict(checked(f"--method {method}", rest, several(option))) if rest else {}
    options = {**(recipe.options if method == recipe.method else {}), **options}
    make_method(method, **options)
    if options.get("weights") is not None:
        options["weights"] = str(options["weights"])
        load_checkpoint(options["weights"])
    return Entrant(label, method, options)


def entrants_record(entrants: Sequence[Entrant], spectra: Sequence[FullData]) -> dict[str, Any]:
    """Describe the methods for a recipe. One that does not suit the data is refused at once."""
    ran = {}
    for entrant in entrants:
        method = make_method(entrant.method, **entrant.options)
        for full in spectra:
            every = Schedule.whole(full.grid)
            column = layout.pick(full.rows[..., :1], every)
            Job.check(entrant.method, method, column, every, False)
            Job.plan(method, column, every, full.delay, full.phased)
        ran[entrant.label] = method_record(entrant.method, method, len(spectra[0].delay))
    weights = [line for each in ran.values() for line in each["weights"]]
    options = {label: each["options"] for label, each in ran.items()}
    return {"method": " ".join(ran), "weights": weights, "options": options}


@dataclass(eq=False)
class Study:
    """How a fully sampled interferogram is to be undersampled and scored."""

    full: FullData
    axes: tuple[Axis, ...]  # of its standard spectrum
    folder: Path  # for the runs
    sampling: Sampling
    threads: int | None = None
    done: Callable[[Cell], object] = id
    force: bool = False  # whether runs by other versions of MoDern are repeated
    reused: int = 0
    versions: set[str] = field(default_factory=set)  # that made the reused runs

    @cached_property
    def truth(self) -> Comparison:
        """The reference's peaks and signal level."""
        return compare(self.full.spectrum, self.full.spectrum, self.sampling.signal)

    def cell(self, entrant: Entrant, count: int) -> Cell:
        """Run the trials that are not on file. Every method gets the same schedules."""
        seeds = self.sampling.seeds
        paths = [self._path(entrant, count, seed) for seed in seeds]
        picture, runs = paths[0].with_suffix(".npz"), []
        for trial, (seed, path) in enumerate(zip(seeds, paths, strict=True), 1):
            (scores, version), failure = _load(path), ""
            if (
                scores
                and (version == VERSION or not self.force)
                and (trial > 1 or load_picture(picture))
            ):
                self.reused += 1
                self.versions.add(version)
            else:
                scores, failure = self._run(entrant, count, seed, path, trial == 1)
            runs.append(Trial(trial, seed, scores, failure))
        cell = Cell(entrant.label, count, count / float(np.prod(self.full.grid)), runs, picture)
        self.done(cell)
        return cell

    def search(self, entrant: Entrant, target: float) -> list[Cell]:
        """Bisect the ladder of densities for the lowest that keeps the target."""
        counts = sorted({count_for(self.full.grid, percent / 100) for percent in LADDER})
        counts = [count for count in counts if count >= _FEWEST] or counts[-1:]
        low, high, cells = 0, len(counts), []
        while low < high:
            middle = (low + high) // 2
            cells.append(self.cell(entrant, counts[middle]))
            low, high = (low, middle) if cells[-1].keeps(target) else (middle + 1, high)
        return sorted(cells, key=lambda cell: cell.count)

    def _run(
        self, entrant: Entrant, count: int, seed: int, path: Path, draw: bool
    ) -> tuple[dict[str, float | None], str]:
        schedule = make_schedule(self.full.grid, count, self.sampling.kind, seed)
        start = time.process_time()
        try:
            rows = self.full.reconstructed(schedule, entrant, self.threads)
        except ModernError as error:  # not kept, so that it is tried again once it is cured
            return {}, str(error)
        seconds = time.process_time() - start
        found = spectrum(rows, self.full.delay)
        comparison = compare(self.full.spectrum, found, self.sampling.signal)
        hertz = frequency_errors(self.full.spectrum, found, comparison.peaks, self.axes)
        scores = asdict(comparison.scores) | {"seconds": seconds}
        scores["frequency_error"] = float(np.median(hertz)) if len(hertz) else None
        if draw:
            with atomic_path(path.with_suffix(".npz")) as scratch, open(scratch, "wb") as file:
                false, missed = comparison.false[:, -2:], comparison.missed[:, -2:]
                np.savez_compressed(file, skyline=self.skyline(found), false=false, missed=missed)
        with atomic_path(path) as scratch:
            scratch.write_text(json.dumps({"version": FORMAT, "modern": VERSION, "scores": scores}))
        return scores, ""

    def skyline(self, values: Array) -> Array:
        """Return the largest magnitudes along all but Y and X, with their signs, for contours."""
        plane = skyline(values, 0, 1)
        return np.where(np.abs(plane) > self.truth.level.min() / 8, plane, 0).astype(np.float32)

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(np.ascontiguousarray(self.full.rows).data).hexdigest()

    def _path(self, entrant: Entrant, count: int, seed: int) -> Path:
        options = dict(entrant.options)
        if options.get("weights") is not None:
            with open(str(options["weights"]), "rb") as file:
                options["weights"] = hashlib.file_digest(file, "sha256").hexdigest()
        data = (
            self._digest,
            self.full.rows.shape,
            [axis.width for axis in self.axes],
            self.full.delay,
        )
        drawn = self.sampling.kind, count, seed, self.sampling.signal
        run = entrant.method, options, self.full.phased, *drawn
        key = json.dumps([FORMAT, _FIRST, data, run], sort_keys=True)
        return self.folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"


def _load(path: Path) -> tuple[dict[str, float | None], str]:
    """Return the scores on file and the version that made them. A damaged run has none."""
    try:
        record = json.loads(path.read_bytes())
        scores = {measure: record["scores"][measure] for measure in MEASURES}
        sound = all(value is None or type(value) in (int, float) for value in scores.values())
        return scores if sound and record["version"] == FORMAT else {}, str(
            record.get("modern", _FIRST)
        )
    except (OSError, ValueError, KeyError, TypeError):
        return {}, ""
