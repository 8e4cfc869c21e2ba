"""The files of `quantify`: its tables, its report, and the folders for ChemEx and relax."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from modern.choices.recipe import format_recipe
from modern.disk.atomic import cannot_write, write_text
from modern.errors import ModernError, Remark
from modern.io import profiles
from modern.io.peak_lists import PeakList
from modern.io.tables import format_csv
from modern.pipeline.guard import check_outputs
from modern.quantities import curves
from modern.quantities.curves import Model
from modern.quantities.table import Table, intensities
from modern.reports.curves import curves_page
from modern.types import Axis, Name


class Targets(NamedTuple):
    """Where the results go. None stands for a file that is not wanted."""

    table: Name | None
    recipe: Name | None
    report: Name | None
    chemex: Name | None
    relax: Name | None
    force: bool


def check_wanted(
    model: Model | None,
    axes: Sequence[Axis],
    report: Name | None,
    chemex: Name | None,
    relax: Name | None,
) -> None:
    """Refuse, before the peaks are measured, the files that this model cannot give."""
    if model is None and any(name is not None for name in (chemex, relax, report)):
        raise ModernError("--chemex, --relax and --report are for curves. Add --delays or --model.")
    if model and chemex:
        curves.chemex_values(model, axes)


def save(
    table: Table,
    model: Model | None,
    source: str,
    remarks: Sequence[Remark],
    targets: Targets,
    inputs: Sequence[Name | None],
) -> None:
    """Write all the files or none. `source` names the data, and `remarks` are those of the run."""
    texts: list[tuple[Name, str]] = []
    if targets.recipe:
        texts.append((targets.recipe, format_recipe(table.recipe)))
    if targets.table is not None:
        rows = zip(*table.columns.values(), strict=True)
        texts.append((targets.table, format_csv(list(table.columns), rows)))
    if model and table.curves and targets.report is not None:
        said = sorted(remarks, key=lambda r: not r.is_warning)
        title = f"{source}: {model.name}"
        page = curves_page(title, table.peaks, table.remarks, table.curves, said)
        texts.append((targets.report, page))
    folders = []
    if model and (targets.chemex or targets.relax):
        kept = np.array(["lost" not in words for words in table.remarks])
        if not kept.any():
            raise ModernError(f"{source}: every peak is lost, so none is exported. Check the list.")
        names, axes = np.array(table.peaks.names, object)[kept].tolist(), table.peaks.axes
        use = table.recipe["quantify"]["use"]
        measured = [values[:, kept] for values in intensities(table.peaks, use)]
        if targets.chemex:
            first_column = curves.chemex_values(model, axes)
            folders.append((targets.chemex, profiles.chemex_files(names, *first_column, *measured)))
        if targets.relax:
            located = PeakList.at(axes, table.peaks.points[kept], names=names)
            values = curves.relax_values(model, table.planes)
            folders.append((targets.relax, profiles.relax_files(located, values, *measured)))
    _write(texts, folders, inputs, targets.force)


def _write(
    texts: list[tuple[Name, str]],
    folders: list[tuple[Name, dict[str, str]]],
    inputs: Sequence[Name | None],
    force: bool,
) -> None:
    """Write the texts and the folders of texts. All the files appear, or none."""

    def remove_if_empty(folder: Path) -> None:
        with suppress(OSError):
            folder.rmdir()

    with ExitStack() as together:
        for name, files in folders:
            folder = Path(name)
            if not folder.is_dir():
                with cannot_write(folder):
                    folder.mkdir()
                together.callback(remove_if_empty, folder)
            check_outputs([folder / file for file in files], inputs, force)
            texts = texts + [(folder / file, text) for file, text in files.items()]
        check_outputs([path for path, _ in texts], inputs, force=True)
        for path, text in texts:
            write_text(path, text, together)
