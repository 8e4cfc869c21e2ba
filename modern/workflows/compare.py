"""`compare`: methods and densities, tried on a fully sampled spectrum."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from modern.analysis.trials import Cell
from modern.choices.recipe import RecipeLike, format_recipe
from modern.choices.values import checked, number
from modern.disk.atomic import write_text
from modern.disk.digest import short_name
from modern.errors import ModernError, Remark, warn
from modern.pipeline import record
from modern.pipeline.frame import workflow
from modern.pipeline.guard import check_outputs
from modern.processing.transform import spectrum_axes
from modern.reports import study as reports
from modern.sampling import design
from modern.types import Name
from modern.version import VERSION
from modern.workflows.study import (
    FORMAT,
    Study,
    entrants_of,
    entrants_record,
    load_full,
    read_study,
)

_OUTPUTS = ("trials.csv", "summary.csv", "report.html", "recipe.toml")
_DEFAULTS = {"trials": 5, "target": 0.99}
_MARK = "study.json"


@dataclass(frozen=True, eq=False)
class Findings:
    cells: dict[str, list[Cell]]  # by method: its trials at each density, the thinnest first
    verdicts: dict[str, str]  # by method: the lowest density that keeps the target
    reused: int  # runs that were on file
    notes: list[Remark]
    warnings: list[Remark] = field(default_factory=list)


@workflow
def compare(
    path: Name,
    output: Name = "comparison",
    recipe: RecipeLike = None,
    *,
    methods: str | Sequence[str] = (),
    densities: Sequence[float] = (),
    trials: int | None = None,
    target: float | None = None,
    kind: str | None = None,
    seed: int | None = None,
    signal: float | None = None,
    threads: int | None = None,
    progress: Callable[[Cell], object] = id,
    force: bool = False,
    **settings: Any,
) -> Findings:
    """Undersample a fully sampled spectrum, reconstruct it with each method, and score the results.

    Args:
        path: fully sampled raw data, or an NMRPipe interferogram.
        output: the folder for the tables, the report and the recipe. Runs in it are reused.
        recipe: as for `process`. Its table `[compare]` holds the next seven arguments.
        methods: checkpoints, or names from `modern methods`, which may have options, as in
            `ist:iterations=400`. By default the best one. The keyword may be `method`.
        densities: the fractions of the grid to try, or `density`. Without any, the lowest that
            keeps R² at `target` is searched for.
        trials: the schedules that are drawn at each density (5).
        target: the R² to be kept (0.99).
        kind: of the schedules: `poisson` (the default), `exponential` or `random`.
        seed: of the first schedule at each density (0).
        signal: score what exceeds this many times the noise (8).
        threads: as for `process`.
        progress: is called with each `Cell` of trials as it is finished.
        force: repeat the runs that an earlier version of MoDern has left in the folder.
        settings: any setting of a recipe, as for `process`.

    Returns:
        The `verdicts` by method, and the `cells` with each method's trials at each density.
    """
    asked: dict[str, Any] = {"methods": methods, "densities": densities, "trials": trials}
    asked |= {"target": target, "kind": kind, "seed": seed, "signal": signal}
    given, asked, sampling = read_study("compare", recipe, asked, _DEFAULTS, settings)
    target = checked("--target", asked["target"], number(1e-9, 1 - 1e-9))
    if target <= 0.5:
        raise ModernError(
            "--target is the R² to be kept here, not an error. Give one such as 0.99."
        )
    full, origin = load_full(path, given)
    folder, usual, axes = Path(output), origin.plan.method.name, spectrum_axes(origin.writer.axes)
    entrants = entrants_of(asked["methods"] or [usual], given.settled(method=usual))
    study = Study(full, axes, folder / "runs", sampling, threads, progress, force)
    ran = entrants_record(entrants, [full])
    if study.truth.scores.r2 is None:
        raise ModernError(
            f"{path}: has {study.truth.scores.peaks} peak(s), too few for a correlation. "
            "Lower --signal, or keep a wider region."
        )
    settled = origin.plan.settings() | {"compare": asked}
    saved = record.stamped(settled, "compare", origin.digests, ran)
    record.check_replay(given, saved)
    _prepare(str(output), [name for name in origin.files if name != given.file], force)

    cells: dict[str, list[Cell]] = {entrant.label: [] for entrant in entrants}
    for count in sorted({design.count_for(full.grid, density) for density in sampling.densities}):
        for entrant in entrants:
            cells[entrant.label].append(study.cell(entrant, count))
    if not sampling.densities:
        cells = {entrant.label: study.search(entrant, target) for entrant in entrants}
    runs = [run for row in cells.values() for cell in row for run in cell.runs]
    if all(run.failure for run in runs):
        raise ModernError(runs[0].failure)

    title = "".join(filter(str.isprintable, f"Undersampling {short_name(Path(path).absolute())}"))
    facts = (
        f"{' × '.join(map(str, full.grid))} increments and {full.rows.shape[-1]} columns, with "
        f"{len(study.truth.peaks)} peaks above {sampling.signal:g} times the noise. Every method "
        f"had the same {len(sampling.seeds)} {sampling.kind} schedule(s) at each density, from "
        f"seed {sampling.seeds[0]}."
    )
    truth = study.skyline(full.spectrum), study.truth.level, axes
    page = reports.report(title, facts, cells, target, *truth)
    with ExitStack() as together:
        made = (
            reports.trials_csv(cells),
            reports.summary_csv(cells, target),
            page,
            format_recipe(saved),
        )
        for name, text in zip(_OUTPUTS, made, strict=True):
            write_text(folder / name, text, together)
    verdicts = {label: reports.verdict(row, target) for label, row in cells.items()}
    for version in sorted(study.versions - {VERSION}):
        warn(
            "earlier-runs",
            f"{folder}: runs by MoDern {version} were reused, and {VERSION} may score otherwise. "
            "Add --force to repeat them.",
        )
    return Findings(cells, verdicts, study.reused, list(origin.plan.notes))


def _prepare(name: str, inputs: Sequence[Name | None], force: bool) -> None:
    """Make the folder, unless that would put someone else's files at risk."""
    folder = Path(name)
    mark, outputs = folder / "runs" / _MARK, [folder / output for output in _OUTPUTS]
    if name in ("", "-") or (os.path.lexists(folder) and not folder.is_dir()):
        raise ModernError(f"{name!r} is no folder. Give -o a folder for the results.")
    if not folder.parent.is_dir():
        raise ModernError(f"{name}: there is no folder {folder.parent}. Make it first.")
    if mark.is_file():
        try:
            newer = json.loads(mark.read_bytes())["version"] > FORMAT
        except (ValueError, KeyError, TypeError):
            raise ModernError(f"{mark}: is damaged. Give -o a new folder.") from None
        if newer:
            raise ModernError(f"{name}: is from a newer MoDern. Upgrade, or give -o a new folder.")
    elif taken := [path for path in outputs if os.path.lexists(path)]:
        raise ModernError(
            f"{taken[0]}: exists, and is not from a comparison. Give -o a new folder."
        )
    mark.parent.mkdir(parents=True, exist_ok=True)
    check_outputs([*outputs, mark], inputs, force)
    write_text(mark, json.dumps({"version": FORMAT}) + "\n")
