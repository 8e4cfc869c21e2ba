"""What was found and what will be done, as rows of text."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

_SOURCES = {
    "user": "you",
    "parameters": "the parameters",
    "stored": "the stored processing",
    "data": "the data",
    "others": "other spectra",
    "root": "the root",
    "default": "a default",
}
_EVIDENCE = {
    "text": "the pulse program",
    "name": "the pulse program's name",
    "parameters": "the parameters",
}
_TAKE_AWAY = ("solvent filter", "region", "increments left out")


def increments(counts: Sequence[int], grid: Sequence[int]) -> str:
    """Return a text such as `32 of 128 increments (25%)`."""
    number = " to ".join(map(str, sorted({min(counts), max(counts)})))
    percent = 100 * sum(counts) / len(counts) / math.prod(grid)
    return f"{number} of {' x '.join(map(str, grid))} increments ({percent:.3g}%)"


def sampling(about: Mapping[str, Any]) -> str:
    counts, grid = [plane["sampled"] for plane in about.get("planes", [about])], about["grid"]
    if not grid:
        return "1D"
    text = f"fully sampled, {' x '.join(map(str, grid))} increments"
    if min(counts) < math.prod(grid):
        text = f"NUS, {increments(counts, grid)}"
    return text + (f", {about['repeats']} repeats averaged" if about["repeats"] else "")


def planes(series: Mapping[str, Any]) -> str:
    """Return a text such as `3 planes (0.01, 0.05, 0.1 s)`."""
    values = [f"{value:g}" for value in series["values"]]
    listed = ", ".join([*values[:3], "…", values[-1]] if len(values) > 12 else values)
    return f"{series['planes']} planes" + f" ({f'{listed} ' + series['unit']})".replace(
        " )", ")"
    ) * bool(values)


def one_line(about: Mapping[str, Any]) -> str:
    nuclei = ", ".join(axis["label"] or axis["name"] for axis in about["dimensions"])
    apart = "planes" in about and not about["series"]
    source = f"{len(about['planes'])} planes" if apart else about["source"]
    parts = [f"{source}: {about['format']} ({nuclei})", sampling(about)]
    if about["series"]:
        parts.append(f"a series of {planes(about['series'])}")
    if layout := about["recipe"].get("layout"):
        delays = (about["recipe"][axis["name"]]["p1"] / 360 for axis in about["dimensions"][1:])
        parts += [layout, f"first point {','.join(f'{delay:.2g}' for delay in delays)}"]
    return ", ".join(parts)


def method(ran: Mapping[str, Any]) -> str:
    """Say in words what `Result.ran` records."""
    text = ran["method"] + ", under one prior for all planes" * ran.get("shared_prior", False)
    if "blended_with" in ran:
        text += f", blended with {ran['blended_with']} in {ran['blended_columns']} crowded columns"
    return text


def _named(choice: Mapping[str, Any]) -> str:
    return f"{choice['name']} {choice['dimension']}".strip()


def unsure(about: Mapping[str, Any]) -> list[str]:
    """List the unsure choices, each with the flag that settles it."""
    return [
        f"{_named(choice)} ({choice['flag']})" for choice in about["choices"] if not choice["sure"]
    ]


def choice_lines(about: Mapping[str, Any]) -> list[str]:
    """List the choices by their source, without idle steps, and then any that are unsure."""
    groups: dict[str, list[str]] = {}
    for choice in about["choices"]:
        if choice["value"] != "none" and choice["name"] not in ("axis kind", "filter delay"):
            value = f" ({choice['value']})" * (choice["name"] in _TAKE_AWAY)
            groups.setdefault(_SOURCES[choice["source"]], []).append(_named(choice) + value)
    lines = [
        f"  from {key}: {', '.join(groups[key])}" for key in _SOURCES.values() if key in groups
    ]
    flags = unsure(about)
    return lines and [*lines, f"  unsure: {', '.join(flags)}" if flags else "  all are sure"]


def choice_rows(about: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """Return a heading, and a row for each choice; nothing where none was made."""
    rows: list[tuple[str, ...]] = [
        (
            _named(choice),
            choice["value"],
            _SOURCES[choice["source"]],
            "sure" if choice["sure"] else "UNSURE",
            choice["flag"],
        )
        for choice in about["choices"]
    ]
    return rows and [("choice", "value", "from", "", "flag"), *rows]


def missing(faintest: float) -> str:
    return f"peaks below {100 * float(f'{faintest:.2g}'):g}% of the highest may be missing"


def expected_error(about: Mapping[str, Any], quality: float | None) -> str:
    if quality is None:
        return "; no error estimate" * about["reconstructed"]
    return f"; estimated error {quality:.1%} of the signal"


def rating_rows(rating: Mapping[str, Any]) -> list[tuple[str, str]]:
    largest, random = rating["largest_sidelobe"], rating["random_sidelobe"]
    return [
        ("increments", increments([rating["count"]], rating["grid"]).replace(" increments", "")),
        ("largest sidelobe", f"{largest:.1%} (random points: about {random:.0%})"),
        ("rms sidelobe", f"{rating['rms_sidelobe']:.1%}"),
        ("mean time", ", ".join(f"{time:.2f}" for time in rating["mean_time"])),
        ("longest gap", ", ".join(map(str, rating["longest_gap"]))),
    ]


def plan_rows(plan: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the names and values of a schedule's advice and run time."""
    rows = [("experiment", plan["experiment"])] if plan.get("experiment") else []
    if "constant_time" in plan:
        rows.append(("constant time", ", ".join(plan["constant_time"]) or "none"))
    if advice := plan.get("advice"):
        text = "{count} increments for {basis} ({crowding:g} lines in a crowded column)"
        rows.append(("advice", text.format(**advice)))
    if "seconds" in plan:
        own, full = _duration(plan["seconds"]), _duration(plan["full_seconds"])
        rows.append(("run time", f"about {own} (fully sampled: {full})"))
    return rows


def _duration(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def facts(about: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the names and values that concern the whole experiment."""
    recipe = about["recipe"]
    rows = [("Data", f"{about['format']}, {len(about['dimensions'])}D")]
    if (known := about.get("experiment")) and known["name"]:
        constant = f", constant time in {' and '.join(known['constant_time'])}"
        evidence = f", by {_EVIDENCE[known['evidence']]}"
        rows.append(
            ("Experiment", known["name"] + constant * bool(known["constant_time"]) + evidence)
        )
    rows += [(key.capitalize(), value) for key, value in about["details"].items()]
    rows.append(("Sampling", sampling(about)))
    if about["series"]:
        rows.append(("Series", planes(about["series"])))
    if "method" in recipe:
        ran = recipe.get("record", recipe)
        rows.append(("Reconstruction", method(ran)))
    size = " x ".join(str(dimension["spectrum_points"]) for dimension in about["dimensions"])
    return [*rows, ("Spectrum", f"{size} points, {about['spectrum_bytes'] / 1e6:,.1f} MB")]


def dimension_rows(about: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """Return a heading, and a row for each dimension."""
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
                "magnitude" if settings.get("magnitude") else phase,
                "{:.2f} to {:.2f}".format(*dimension["spectrum_ppm"]),
            )
        )
    return rows
