"""What a result's files say about it: the table [about] of its recipe, and its header's memo."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from modern.choices.recipe import ABOUT, read_table
from modern.disk.mapped import Lazy
from modern.errors import ModernError
from modern.io import memo
from modern.io.parameters import read_jcamp
from modern.io.sources import BRUKER, Input
from modern.pipeline.origin import RECEIVER, Origin
from modern.pipeline.record import recipe_path
from modern.processing.baseline import Removed
from modern.processing.noise import gap_gain
from modern.types import Array, Axis, Dataset, Schedule, check_grid


def facts_of(origin: Origin, kind: str, values: Array | Lazy, plane: int | None) -> dict[str, Any]:
    """Describe the planes of the `completed` data or the `spectrum`: all of them, or one."""
    plan, acquired = origin.plan, origin.plan.acquired
    about: dict[str, Any] = {k: acquired.details[k] for k in RECEIVER if acquired.details.get(k)}
    if not (series := acquired.series or origin.writer.series):
        about |= acquired.description.as_plane()
    elif plane is None:
        about |= memo.series_facts(series)
    else:
        about |= memo.series_facts(series) | {"plane": plane + 1, "planes": series.size}
        about |= {"values": [series.values[plane]]} if series.values else {}
    if kind == "uncertainty":
        return about

    x, removed, each = plan.columns[1], plan.removed, [plan.recipe[n] for n in acquired.names]
    about |= {"baseline": removed.order} if removed.order else {}
    if removed.solvent:
        about["solvent"] = [removed.solvent, removed.carrier, x.centre, x.size]
    if kind == "spectrum":
        about["check"] = fingerprint(values[plane or 0])
        if acquired.direct.domain == "time" and not plan.magnitude:
            about["phases"] = [round((d.p0 or 0) + (d.p1 or 0) / 2, 1) for d in each]
    elif not all(c.is_plain for c in origin.conventions[0]) or any(d.p1 for d in each[1:]):
        conventions = zip(origin.conventions[0], each[1:], strict=False)
        about["signs"] = [[c.alternate, c.negate, c.turn, d.p1 or 0.0] for c, d in conventions]
    schedules = plan.planes or (plan.schedule,)
    schedules = schedules if plane is None else schedules[plane : plane + 1]
    about["increments"] = plan.has_shapes and not (plan.recipe.like and kind == "completed")
    if acquired.indirect and any(schedule.density < 1 for schedule in schedules):
        weights = [step.weights for step in plan.indirect]
        about["noise_gain"] = round(max(gap_gain(each, weights) for each in schedules), 2)
        about |= {"grid": list(plan.schedule.grid), "schedule": memo.format_schedules(schedules)}
    return about


def fingerprint(plane: Array | Lazy) -> float:
    """Return the norm of a spectrum's middle row, which nearly any further processing changes."""
    row = plane[(*(slice(n // 2, n // 2 + 1) for n in plane.shape[:-1]), slice(None))]
    return float(f"{np.linalg.norm(np.asarray(row, float)):.6g}")


def recalled(source: Input, header: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the facts of a file, from its `header` and its recipe, and the recipe as plain data.

    A recipe that was written for other data of the same name is ignored.
    """
    table: dict[str, Any] = {}
    with suppress(ModernError):  # there is none, or some other file has that name
        table = read_table(recipe_path(source.path))
    beside = table[ABOUT] if isinstance(table.get(ABOUT), dict) else {}
    if "check" in beside and beside["check"] != header.get("check", beside["check"]):
        return header, {}
    return _receiver_above(source) | header | beside, table


def _receiver_above(source: Input) -> dict[str, Any]:
    """Return the scans and the gain of the Bruker experiment in whose pdata a spectrum lies."""
    with suppress(ModernError):
        if source.kind == "spectrum" and source.is_raw:
            acqus = read_jcamp(Path(source.path).resolve().parents[1] / "acqus")
            named = zip(RECEIVER, ("NS", "RG"), strict=True)
            return {key: acqus.text(name) for key, name in named if name in acqus}
    return {}


def measured_in(source: Input) -> Schedule | None:
    """Return the increments that were measured, of a Bruker folder that MoDern completed."""
    about = recalled(source, {})[0] if source.format is BRUKER else {}
    with suppress(ModernError, KeyError, TypeError, ValueError):  # it is raw data like any other
        if read_jcamp(Path(source.path) / "acqus").text("ORIGIN") == "MoDern":
            check_grid(grid := tuple(map(int, about["grid"])))
            masks = memo.parse_schedules(about["schedule"], grid, 1)
            return Schedule(np.argwhere(masks[0]), grid) if masks else None
    return None


def scaled_by(spectrum: Dataset) -> float:
    """Return a spectrum's fingerprint over the one that MoDern gave it, or NaN if it has none."""
    check = sum(memo.numbers(spectrum.about, "check", 1))
    return fingerprint(spectrum.planes()[0].data) / check if check else math.nan


def removed_from(axes: Sequence[Axis], about: dict[str, Any]) -> Removed:
    """Return what was taken out of the rows of a spectrum that was stored with these axes."""
    order = min(max(int(sum(memo.numbers(about, "baseline", 1))), 0), 8)
    half_width, carrier, centre, size = memo.numbers(about, "solvent", 4) or (0.0,) * 4
    moved = (axes[-1].centre - centre) * (size == axes[-1].size)  # by a new reference
    return Removed(order, max(half_width, 0.0), carrier + moved)
