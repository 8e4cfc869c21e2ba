"""The table [record.acquisition] of a recipe: what a methods paragraph says of the data."""

from __future__ import annotations

import math
import re
from typing import Any

from modern.io.nuclei import XI, XI_TMS, is_aqueous, nucleus
from modern.pipeline.origin import Origin
from modern.types import Axis

_DETAILS = ("pulse program", "solvent", "temperature", "scans", "standard")
_SAME_SCALE = 2e-8  # two frequencies stand in a ratio if they miss it by less: 0.02 ppm


def acquisition_of(origin: Origin) -> dict[str, Any]:
    """Return the facts as plain data. What is not known is left out."""
    plan, acquired = origin.plan, origin.plan.acquired
    details, series = acquired.details, acquired.series or origin.writer.series
    facts: dict[str, Any] = {key.replace(" ", "_"): details.get(key) for key in _DETAILS}
    # The format of data that MoDern has completed says nothing of how that was measured.
    facts["format"] = "completed" if "completed by MoDern" in details.get("title", "") else None
    facts["format"] = facts["format"] or acquired.format
    facts["experiment"] = acquired.description.name
    if any(remark.code == "rescaled" for remark in plan.notes):
        facts["scans"] = None
    for choice in plan.choices:
        if choice.name == "shifts" and (
            water := re.search("water was put( at .*? ppm)", choice.note)
        ):
            facts["standard"] = facts["standard"] or f"water{water[1]}"
    facts["shared"] = "x" in plan.recipe.standards
    facts["sampled"] = sorted({len(each) for each in plan.planes or (plan.schedule,)})
    facts["subset"] = any(line.endswith("  schedule") for line in origin.digests)
    facts["separate"] = len(origin.planes) > 1 and not acquired.series
    if series:
        facts |= {"planes": series.size, "values": list(series.values), "unit": series.unit}
    axes = zip(acquired.names, (acquired.direct, *acquired.indirect), strict=True)
    for k, (name, axis) in enumerate(axes):
        own: dict[str, Any] = {"nucleus": nucleus(axis.label), "points": axis.size}
        own |= {"transformed": axis.domain != "time"}
        if axis.frequency != 1:
            own |= {"hz": round(axis.width, 2), "mhz": round(axis.frequency, 4)}
        if k:
            own |= {"standard": text} if (text := details.get(f"standard of {name}")) else {}
            encoding = acquired.encodings[k - 1]
            own |= {"mode": encoding.mode, "grid": plan.schedule.grid[k - 1]}
            own["constant_time"] = name in acquired.description.constant_time
            own["ratio"] = _ratio(axis, acquired.direct, details.get("solvent", ""))
        facts[name] = {key: value for key, value in own.items() if value}
    return {key: value for key, value in facts.items() if value}


def _ratio(axis: Axis, direct: Axis, solvent: str) -> str:
    """Name the standard by whose IUPAC ratio an axis's 0 ppm follows that of ¹H, if it does."""
    label, tables = nucleus(axis.label), {"TMS": XI_TMS, "DSS": XI}
    if nucleus(direct.label) != "1H" or label == "1H":
        return ""
    for name in sorted(tables, reverse=not is_aqueous(solvent)):
        ratio = tables[name].get(label, 0.0)
        if math.isclose(axis.frequency / direct.frequency, ratio, rel_tol=_SAME_SCALE):
            return name
    return ""
