"""The job that runs `modern backbone`, and cuts each spin system's strips for the page."""

from __future__ import annotations

import json
import math
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from modern.server.planes import VIEW
from modern.server.results import Results, axis_facts
from modern.systems.chemistry import ATOMS, KINDS
from modern.systems.report import system_strips
from modern.systems.table import SpinSystems
from modern.types import Array
from modern.workflows.backbone import backbone


def add_systems(
    results: Results, sources: Sequence[str], scratch: Path, **usual: Any
) -> list[tuple[str, str]]:
    """Write the table in every format. Returns the flags with which the command writes the same."""
    names = {"output": "systems.csv", "nef": "systems.nef", "mars": "mars.tab", "sparky": "sparky"}
    names |= {"report": "report.html"} if results.figures else {}
    usual |= {key: scratch / name for key, name in names.items()}
    found = backbone(sources, **usual)
    for name in names.values():
        if (scratch / name).is_dir():
            shutil.make_archive(str(results.folder / name), "zip", scratch, name)
        else:
            shutil.move(scratch / name, results.folder)
    (results.folder / VIEW).mkdir()
    _write_strips(found, results.folder / VIEW, rows := _rows(found))
    experiments = [
        {"name": each.name, "kind": each.kind, "atoms": list(KINDS[each.kind])}
        for each in found.experiments
    ]
    table = {"version": 1, "atoms": ATOMS, "experiments": experiments, "systems": rows}
    (results.folder / VIEW / "systems.json").write_text(json.dumps(table, allow_nan=False))
    results.values |= {"headline": [found.summary(), *found.advice], "notes": found.notes}
    return list(names.items())


def _rows(found: SpinSystems) -> list[dict[str, Any]]:
    def plain(columns: dict[str, Array], k: int) -> list[float | None]:
        values = (float(columns[atom][k]) for atom in ATOMS)
        return [round(value, 4) if math.isfinite(value) else None for value in values]

    return [
        {"name": name, "kind": kind, "overlaps": found.names[other] if other >= 0 else None}
        | {key: plain(getattr(found, key), k) for key in ("shifts", "errors", "probabilities")}
        for k, (name, kind, other) in enumerate(
            zip(found.names, found.kinds, found.overlaps, strict=True)
        )
    ]


def _write_strips(found: SpinSystems, folder: Path, rows: list[dict[str, Any]]) -> None:
    """Write a file for each system, with its strips in turn. Its row gains what they show."""
    each = [system_strips(found, experiment) for experiment in found.experiments]
    for number, (row, *strips) in enumerate(zip(rows, *each, strict=True)):
        layers = [strip.layers[0] for strip in strips]
        values = b"".join(layer.ends[0].astype("<f4").tobytes() for layer in layers)
        (folder / f"{number}.strips").write_bytes(values)
        row["strips"] = [{"axes": axis_facts(own.axes), "level": own.levels[0]} for own in layers]
