"""`score`: checkpoints and baselines side by side, on held-out examples or measured spectra."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from modern.analysis.scores import Scores, compare, signal_level
from modern.analysis.trials import Cell, Trial, mean_scores
from modern.choices.recipe import Recipe, RecipeLike, format_recipe
from modern.choices.values import checked, whole
from modern.disk.atomic import write_text
from modern.disk.digest import digest_line, short_name
from modern.errors import ModernError, Remark
from modern.pipeline import record
from modern.pipeline.frame import workflow
from modern.pipeline.guard import check_outputs, check_recipe
from modern.processing.transform import spectrum
from modern.registry import resolve_method
from modern.reports import study as reports
from modern.reports.figure import figure_format, save_figure
from modern.sampling import design, layout
from modern.synthetic.store import Stored, is_training_set
from modern.types import Name, Progress
from modern.workflows.study import (
    Entrant,
    FullData,
    Sampling,
    entrants_of,
    entrants_record,
    load_full,
    read_study,
)

_DEFAULTS = {"trials": 3, "pairs": None}
_DENSITIES = {1: [0.1, 0.2, 0.3], 2: [0.05, 0.1, 0.2], 3: [0.01, 0.02, 0.05]}  # by indirect axes


@dataclass(frozen=True, eq=False)
class ScoreTable:
    cells: dict[str, dict[str, list[Cell]]]  # by input and method, the thinnest first
    notes: list[Remark]
    warnings: list[Remark] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Input:
    """One spectrum, or the examples of a set, whose scores are averaged."""

    name: str
    spectra: list[FullData]
    files: Sequence[Name | None]
    digests: Sequence[str]
    notes: Sequence[Remark] = ()

    @property
    def dimensions(self) -> int:
        return len(self.spectra[0].delay)


@workflow
def score(
    paths: Name | Sequence[Name],
    output: Name | None = None,
    recipe: RecipeLike = None,
    *,
    methods: str | Sequence[Name] = (),
    densities: Sequence[float] = (),
    trials: int | None = None,
    pairs: int | None = None,
    kind: str | None = None,
    seed: int | None = None,
    signal: float | None = None,
    plot: Name | None = None,
    threads: int | None = None,
    progress: Progress = float,
    force: bool = False,
    **settings: Any,
) -> ScoreTable:
    """Score checkpoints and other methods by density, with the same schedules for all.

    Args:
        paths: sets from `generate`, or fully sampled data of any kind that `compare` takes.
        output: a CSV file, with a row for each input, method and density.
        recipe: as for `process`. Its table `[score]` holds the next seven arguments.
        methods: checkpoints, or names from `modern methods`, which may have options, as in
            `ist:iterations=400`. By default the best one, and `ist`. The keyword may be `method`.
        densities: the fractions of the grid to try, or `density`. By default three usual ones.
        trials: the schedules that are drawn for each spectrum and density (3).
        pairs: how many of a set's last examples to score. By default those that training holds out.
        kind: of the schedules: `poisson` (the default), `exponential` or `random`.
        seed: of the first schedule (0).
        signal: score what exceeds this many times the noise (8).
        plot: a figure of the correlations and the error against density: .png, .pdf or .svg.
        threads: as for `process`.
        progress: as for `process`.
        force: as for `process`.
        settings: any setting of a recipe, as for `process`.

    Returns:
        The `cells` by input and method, each with the scores of its trials at one density.
    """
    asked: dict[str, Any] = {"methods": methods, "densities": densities, "trials": trials}
    asked |= {"pairs": pairs, "kind": kind, "seed": seed, "signal": signal}
    given, asked, sampling = read_study("score", recipe, asked, _DEFAULTS, settings)
    pairs = None if asked["pairs"] is None else checked("--pairs", asked["pairs"], whole(1))
    if plot is not None:
        figure_format(plot)

    names = [str(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    inputs = [_read(name, given, pairs, sampling.signal) for name in dict.fromkeys(names)]
    if len({source.dimensions for source in inputs}) != 1:
        raise ModernError("give one input or more, all with the same number of dimensions.")
    dimensions, phased = inputs[0].dimensions, inputs[0].spectra[0].phased
    usual = resolve_method(given.method, given.options, dimensions, phased).name
    entrants = entrants_of(asked["methods"] or [usual, "ist"], given.settled(method=usual))
    ran = entrants_record(entrants, [source.spectra[0] for source in inputs])
    digests = [digest for source in inputs for digest in source.digests]
    saved = record.stamped(given.to_dict() | {"score": record.plain(asked)}, "score", digests, ran)
    record.check_replay(given, saved)
    weights = [entrant.options.get("weights") for entrant in entrants]
    check_outputs([output, plot], [*(f for s in inputs for f in s.files), *weights], force)
    recipe_file = check_recipe(output, given, saved, force)

    fractions = sampling.densities or _DENSITIES[dimensions]
    cells: dict[str, dict[str, list[Cell]]] = {source.name: {} for source in inputs}
    runs = [(s, entrant, f) for s in inputs for entrant in entrants for f in fractions]
    for done, (source, entrant, density) in enumerate(runs, 1):
        found = [_trial(source, entrant, density, sampling, s, threads) for s in sampling.seeds]
        counts = [design.count_for(full.grid, density) for full in source.spectra]
        cell = Cell(entrant.label, round(sum(counts) / len(counts)), density, found)
        cells[source.name].setdefault(entrant.label, []).append(cell)
        progress(done / len(runs))
    every = [cell for results in cells.values() for row in results.values() for cell in row]
    if all(cell.failure for cell in every):
        raise ModernError(every[0].failure)

    with ExitStack() as together:
        if plot is not None:
            titled = {short_name(Path(name)): results for name, results in cells.items()}
            named = titled if len(titled) == len(cells) else cells
            save_figure(reports.curves_figure(named), plot, together)
        if output is not None:
            write_text(output, reports.scores_csv(cells), together)
        if recipe_file:
            write_text(recipe_file, format_recipe(saved), together)
    return ScoreTable(cells, [note for source in inputs for note in source.notes])


def _read(name: str, recipe: Recipe, pairs: int | None, level: float) -> _Input:
    """Load a measured spectrum, or those of a set's last examples that have a peak."""
    if not is_training_set(name):
        full, origin = load_full(name, recipe)
        if not _has_peaks(full, level):
            raise ModernError(
                f"{name}: has no peak above {level:g} times its noise. Lower --signal."
            )
        files = [file for file in origin.files if file != recipe.file]
        return _Input(name, [full], files, origin.digests, origin.plan.notes)
    stored = Stored(Path(name))
    count = min(pairs or stored.recipe.training.validation, len(stored))
    examples = (stored[index] for index in range(len(stored) - count, len(stored)))
    spectra = (FullData(layout.to_rows(example.measured), example.delay) for example in examples)
    if not (scored := [full for full in spectra if _has_peaks(full, level)]):
        raise ModernError(f"{name}: its last {count} examples have no peak. Raise --pairs.")
    text = f"{name}: {len(scored)} of its last {count} examples have peaks, and are scored."
    return _Input(name, scored, [name], [digest_line(name, [name])], [Remark("examples", text)])


def _has_peaks(full: FullData, level: float) -> bool:
    return bool((abs(full.spectrum) > signal_level(full.spectrum, level)).any())


def _trial(
    source: _Input,
    entrant: Entrant,
    density: float,
    sampling: Sampling,
    seed: int,
    threads: int | None,
) -> Trial:
    """Undersample and reconstruct each spectrum once, each example with its own schedule."""
    each: list[Scores] = []
    number = sampling.seeds.index(seed) + 1
    start, count = time.process_time(), len(source.spectra)
    for index, full in enumerate(source.spectra):
        points = design.count_for(full.grid, density)
        schedule = design.make_schedule(full.grid, points, sampling.kind, seed * count + index)
        try:
            rows = full.reconstructed(schedule, entrant, threads)
        except ModernError as error:
            return Trial(number, seed, {}, str(error))
        each.append(compare(full.spectrum, spectrum(rows, full.delay), sampling.signal).scores)
    seconds = time.process_time() - start
    return Trial(number, seed, mean_scores(each) | {"seconds": seconds})
