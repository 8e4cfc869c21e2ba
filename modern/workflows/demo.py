"""`demo` and `example`: simulated data, for trying MoDern without data of one's own."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

from modern.analysis.scores import Scores, compare
from modern.choices.recipe import Recipe
from modern.disk.atomic import write_text
from modern.errors import ModernError
from modern.io.pipe import write_pipe
from modern.pipeline.frame import workflow
from modern.pipeline.guard import check_outputs
from modern.pipeline.result import Result
from modern.processing.transform import spectrum, spectrum_axes
from modern.reports.figure import comparison_figure, figure_format, save_figure
from modern.sampling.design import count_for, make_schedule
from modern.sampling.files import format_points
from modern.sampling.layout import expand, grid_of, pick, to_rows
from modern.synthetic.folders import write_example
from modern.synthetic.protein import simulate_hsqc
from modern.types import Dataset, Name, Progress
from modern.workflows.reconstruct import reconstruct

_KEPT = ("full.ft1", "nus.ft1", "nuslist")


def example(
    folder: Name,
    dimensions: int = 2,
    seed: int = 0,
    full: bool = False,
    relaxation: bool = False,
    backbone: bool = False,
) -> int:
    """Write a Bruker NUS folder, or a `full` interferogram. Returns a folder's number of peaks.

    With `backbone` the folder holds a protein's experiments, whose amides are counted.
    """
    if backbone:
        from modern.synthetic.backbone import write_project

        if relaxation or dimensions != 2:
            raise ModernError("--backbone is a project of its own. Leave out the other flags.")
        return len(write_project(folder, seed)["H"])
    if full:
        write_pipe(folder, simulate_hsqc(seed))
    return 0 if full else len(write_example(folder, dimensions, seed, relaxation))


@workflow
def demo(
    output: Name,
    recipe: Recipe,
    *,
    density: float = 0.2,
    seed: int = 0,
    keep: Name | None = None,
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> tuple[Result, Scores]:
    """Simulate an HSQC, undersample and reconstruct it, and draw it beside the full data."""
    figure_format(output)
    kept = [] if keep is None else [Path(keep, name) for name in _KEPT]
    for path in kept:  # a user's nuslist may well lie there
        if path.exists() and not force:
            raise ModernError(f"{path}: exists already. Give --keep a new folder.")
    check_outputs([output], [str(recipe.options.get("weights", ""))], force)

    full = simulate_hsqc(seed)
    grid = grid_of(full.data)
    schedule = make_schedule(grid, count_for(grid, density), seed=seed)
    nus = to_rows(expand(pick(full.data, schedule), schedule))
    result = reconstruct(nus, schedule, recipe=recipe, threads=threads, progress=progress)
    reference, restored = spectrum(full.data, 0.0), spectrum(result.data, 0.0)
    comparison = compare(reference, restored)
    spectra = {
        "fully sampled": reference,
        f"{schedule.density:.0%} sampled, gaps left at zero": spectrum(nus, 0.0),
        f"{schedule.density:.0%} sampled, reconstructed": restored,
    }
    figure = comparison_figure(spectra, spectrum_axes(full.axes), comparison)
    with ExitStack() as together:
        save_figure(figure, output, together)
        if kept:
            kept[0].parent.mkdir(parents=True, exist_ok=True)
            write_pipe(kept[0], full, together=together)
            write_pipe(kept[1], Dataset(nus, full.axes), together=together)
            write_text(kept[2], format_points(schedule.points), together)
    return result, comparison.scores
