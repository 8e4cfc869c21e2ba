"""The files of `quantify`: its tables, its report, and the folders for ChemEx and relax."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from modern.choices.recipe import RECORD, format_recipe
from modern.disk.atomic import cannot_write, check_paths, write_text
from modern.disk.text import read_text
from modern.errors import ModernError, Remark, note
from modern.io import profiles
from modern.io.edits import is_sealed, table_digest
from modern.io.nuclei import elements
from modern.io.peak_lists import PeakList
from modern.io.tables import format_columns
from modern.pipeline.guard import check_outputs, check_table, recorded_tables
from modern.quantities import chemex
from modern.quantities.models.base import Model
from modern.quantities.table import Table, intensities, short_table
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
        model.for_chemex(axes)


def short_path(table: Name) -> Path:
    """Return where the short table lies beside a full one: `r1.csv` has `r1.short.csv`."""
    return Path(table).with_suffix(".short.csv")


def save(
    table: Table,
    model: Model | None,
    source: str,
    remarks: Sequence[Remark],
    targets: Targets,
    inputs: Sequence[Name | None],
) -> None:
    """Write all the files or none. `source` names the data, and `remarks` are those of the run."""
    short, texts, stale = short_table(table), list[tuple[Name, str]](), None
    tables = [format_columns(columns) for columns in (table.columns, short) if columns]
    table.recipe[RECORD] |= _facts(table, model) | {"tables": list(map(table_digest, tables))}
    if targets.table is not None:
        texts.append((targets.table, tables[0]))
    if targets.table is not None and targets.recipe:
        texts.append((targets.recipe, format_recipe(table.recipe)))
        beside, ours = short_path(targets.table), recorded_tables(targets.table)
        if short:
            check_table(beside, inputs, targets.force, [*ours, table_digest(tables[1])])
            texts.append((beside, tables[1]))
        elif beside.is_file() and table_digest(read_text(beside)) in ours:
            stale = beside
    if model and table.curves and targets.report is not None:
        experiment = model.implied.get("experiment")
        title = f"{model.title}{f' ({experiment})' * bool(experiment)}: {source}"
        page = curves_page(
            title, table.peaks, table.remarks, table.curves, remarks, short, table.recipe
        )
        texts.append((targets.report, page))
    folders = _folders(table, model, source, targets) if model else []
    _write(texts, folders, inputs, targets.force)
    if stale:
        with cannot_write(stale):
            stale.unlink()


def _facts(table: Table, model: Model | None) -> dict[str, Any]:
    """Return what `merge` needs to know: the field in MHz, and y's element and carrier."""
    axes, field = table.peaks.axes, chemex.proton_frequency(table.peaks)
    if model is None or len(axes) < 2 or math.isnan(field):
        return {}
    kinds = elements(axes)
    k = kinds.index("N") if "N" in kinds else len(axes) - 2
    facts = {"field": field, "element": kinds[k], "carrier": round(float(axes[k].centre), 4)}
    return facts | {"experiment": model.implied.get("experiment", "")}


class _Folder(NamedTuple):
    path: Name
    files: dict[str, str]
    names: Collection[str] = ()  # that its lists hold


def _folders(table: Table, model: Model, source: str, targets: Targets) -> list[_Folder]:
    """Return the files for ChemEx and relax, of the peaks that are not lost."""
    if not (targets.chemex or targets.relax):
        return []
    values, errors = intensities(table.peaks, table.recipe["quantify"]["use"])
    kept = np.array(["lost" not in words for words in table.remarks])
    kept &= np.isfinite(values + errors).all(0)
    if not kept.any():
        raise ModernError(f"{source}: every peak is lost, so none is exported. Check the list.")
    rows, measured, folders = table.rows[kept], (values[:, kept], errors[:, kept]), []
    columns = {key: np.asarray(column)[rows] for key, column in table.columns.items()}
    peaks = PeakList.at(table.peaks.axes, table.peaks.points[kept], names=columns["name"].tolist())
    if "residue" in columns:  # it tells a residue's number from one that counts the peaks
        bare = np.char.isdigit(columns["name"]) & np.isnan(columns["residue"])
        spins = replace(peaks, names=np.where(bare, "", columns["name"]).tolist(), numbered=True)
    else:
        spins = peaks
    if targets.chemex:
        files = profiles.chemex_profiles(peaks.names, *model.for_chemex(peaks.axes), *measured)
        for name, text in chemex.experiment_files(model, spins, columns, list(files)).items():
            path = Path(targets.chemex, name)
            if targets.force or not path.is_file() or is_sealed(read_text(path)):
                files[name] = text
            else:
                note(
                    "file-kept", f"{path}: was kept, since you have edited it. --force replaces it."
                )
        folders.append(_Folder(targets.chemex, files))
    if targets.relax:
        names = [name for _, name in profiles.relax_names(spins)]
        if count := names.count("?-?"):
            text = "have no name of their own like G23N-H, so relax will pass over them."
            note("unassigned", f"{count} of {len(names)} peaks {text}")
        files = profiles.relax_files(spins, model.for_relax(table.planes), *measured)
        folders.append(_Folder(targets.relax, files, names))
    return folders


def _write(
    texts: list[tuple[Name, str]],
    folders: list[_Folder],
    inputs: Sequence[Name | None],
    force: bool,
) -> None:
    """Write the texts and the folders of texts. All the files appear, or none."""

    def remove_if_empty(folder: Path) -> None:
        with suppress(OSError):
            folder.rmdir()

    with ExitStack() as together:
        for name, files, names in folders:
            folder = Path(name)
            if not folder.is_dir():
                with cannot_write(folder):
                    folder.mkdir()
                together.callback(remove_if_empty, folder)
            check_outputs([folder / f for f in files if not f.endswith(".toml")], [], force, names)
            texts = texts + [(folder / file, text) for file, text in files.items()]
        check_paths([path for path, _ in texts], inputs)
        for path, text in texts:
            write_text(path, text, together)
