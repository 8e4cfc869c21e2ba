"""What was found and what will be done, as plain data and as rows of text."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from modern.choices.plan import Pipeline

VERSION = 1


def summarise(pipeline: Pipeline) -> dict[str, Any]:
    """A description that JSON can hold. Dimensions are in the order x, y, z, a."""
    plan = pipeline.plan
    experiment = plan.experiment
    axes = (experiment.direct, *experiment.indirect)
    dimensions = []
    for k, (name, axis) in enumerate(zip(experiment.names, axes, strict=True)):
        result = pipeline.axes[-1 - k]
        encoding = experiment.encodings[k - 1] if k else None
        dimensions.append(
            {
                "name": name,
                "label": axis.label,
                "points": axis.size,
                "mode": encoding.mode if encoding else f"direct, {axis.domain}",
                "width_hz": axis.width / (encoding.oversampling if encoding else 1),
                "frequency_mhz": axis.frequency,
                "centre_ppm": axis.centre,
                "spectrum_points": result.size,
                "spectrum_ppm": result.ppm()[[0, -1]].tolist(),
            }
        )
    return {
        "version": VERSION,
        "source": experiment.source,
        "format": experiment.format,
        "details": {key: value for key, value in experiment.details.items() if value},
        "group_delay": experiment.group_delay,
        "sampled": len(experiment.schedule),
        "repeats": len(experiment.points) - len(experiment.schedule),
        "grid": list(experiment.schedule.grid),
        "reconstructed": plan.schedule.density < 1,
        "dimensions": dimensions,
        "spectrum_bytes": 4 * math.prod(axis.size for axis in pipeline.axes),
        "recipe": plan.recipe.to_dict(),
        "notes": list(plan.notes),
    }


def sampling(about: Mapping[str, Any]) -> str:
    """Such as `NUS, 32 of 128 increments (25%)`."""
    grid, total = " x ".join(map(str, about["grid"])), math.prod(about["grid"])
    text = f"fully sampled, {grid} increments"
    if about["sampled"] < total:
        text = (
            f"NUS, {about['sampled']} of {grid} increments ({100 * about['sampled'] / total:.3g}%)"
        )
    return text + (f", {about['repeats']} repeats averaged" if about["repeats"] else "")


def facts(about: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Names and values that concern the whole experiment."""
    recipe = about["recipe"]
    rows = [("Data", f"{about['format']}, {len(about['dimensions'])}D")]
    rows += [(key.capitalize(), value) for key, value in about["details"].items()]
    rows.append(("Sampling", sampling(about)))
    if about["group_delay"]:
        rows.append(("Digital filter", f"{about['group_delay']:.3f} points"))
    solvent, baseline = recipe["solvent"], recipe["baseline"]
    rows.append(("Solvent filter", "none" if solvent == "none" else f"±{solvent:g} Hz"))
    rows.append(("Baseline", "none" if baseline == "none" else f"polynomial of order {baseline}"))
    if about["reconstructed"]:
        rows.append(("Reconstruction", recipe["method"]))
    size = " x ".join(str(dimension["spectrum_points"]) for dimension in about["dimensions"])
    return [*rows, ("Spectrum", f"{size} points, {about['spectrum_bytes'] / 1e6:,.1f} MB")]


def dimension_rows(about: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """A heading, and a row for each dimension."""
    rows: list[tuple[str, ...]] = [
        ("", "nucleus", "points", "mode", "Hz", "MHz", "window", "p0, p1", "ppm")
    ]
    for dimension in about["dimensions"]:
        settings = about["recipe"][dimension["name"]]
        phase = f"{settings['p0']:g}, {settings['p1']:g}"
        rows.append(
            (
                dimension["name"],
                dimension["label"],
                str(dimension["points"]),
                dimension["mode"],
                f"{dimension['width_hz']:.1f}",
                f"{dimension['frequency_mhz']:.3f}",
                settings.get("window", ""),
                "magnitude" if settings["magnitude"] else phase,
                "{:.2f} to {:.2f}".format(*dimension["spectrum_ppm"]),
            )
        )
    return rows
