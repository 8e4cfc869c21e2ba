"""The page of a series: its result, the results along the sequence, and each peak's curve."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from modern.errors import Remark
from modern.io.names import residue_of
from modern.io.peak_lists import PeakList
from modern.io.tables import format_number, with_error
from modern.reports import page
from modern.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_DRAWN = 1000
_MAX_NAMED = 40  # peaks whose names fit along an axis
_MAX_NETWORKS = 24  # whose build-ups are drawn together
_WIDE_RANGE = 100  # longest over shortest mixing time, above which their axis is logarithmic
_COLOUR = "#1f4e9c"
_COLOURS = (_COLOUR, "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00")
STYLE = """
figure { display: inline-block; margin: .4rem; width: 220px; font-size: .8rem;
  vertical-align: top; }
.result { font-size: 1.15rem; font-weight: 600; } .warning { color: #a33c00; }
figcaption { padding-left: 2.4rem; } svg { font-size: 11px; } svg path, svg rect { fill: none; }
"""
_LEFT, _RIGHT, _TOP, _BOTTOM, _RESIDUALS = 40, 208, 6, 100, 132  # of a peak's plot, in pixels


@dataclass(frozen=True, eq=False)
class Curves:
    x_label: str
    y_label: str
    x: Array  # (points,)
    y: Array  # (points, peaks)
    errors: Array
    result_label: str
    results: Array  # (peaks,)
    result_errors: Array
    fit: tuple[Array, Array] | None = None  # a finer x, and the model there
    headline: Sequence[str] = ()  # the result in sentences; by default, the median of `results`
    figures: Sequence[tuple[str, Callable[[], Figure]]] = ()  # each one's title, and what draws it
    shown: Sequence[str] = ()  # the columns of the short table, which adds their errors
    rows: Array | None = None  # marks the peaks that have a result of their own, if not all do
    blank: str = "no result"  # the remark on a peak whose result is NaN


def curves_page(
    title: str,
    peaks: PeakList,
    remarks: Sequence[Sequence[str]],
    curves: Curves,
    notes: Sequence[Remark],
    short: Mapping[str, Sequence[Any]],
    recipe: Mapping[str, Any],
) -> str:
    """Return the page. `remarks` go under each peak's curve, and `short` is the short table."""
    names, traces = peaks.names, peaks.traces
    body = [f"<h1>{escape(title)}</h1>", *opening(curves.headline or [_summary(curves)], notes)]
    for heading, draw in curves.figures:
        body += [f"<h2>{escape(heading)}</h2>", page.image(draw(), heading)]
    if short and np.isfinite(curves.results).any():
        body += ["<h2>Along the sequence</h2>" if "residue" in short else "<h2>By peak</h2>"]
        body += [page.image(_overview(names, remarks, curves, short), curves.result_label)]
    body += table_and_notes(short, notes)
    is_relative = curves.y_label == "intensity"
    about = f"Across: {curves.x_label}. Up: {curves.y_label}{', over its highest' * is_relative}."
    about += " Error bars are one standard deviation."
    if curves.fit is not None:
        about += " Below each curve are its residuals, in a band of ±2 standard deviations."
    if traces.size:
        about += " Last comes its line along x: measured, fitted (orange), and the difference."
    if len(names) > _MAX_DRAWN:
        about += f" Only the first {_MAX_DRAWN} peaks are drawn."
    body += ["<h2>Each peak</h2>", f"<p>{escape(about)}</p>"]
    residues = [residue_of(name) for name in names[:_MAX_DRAWN]]
    for k in sorted(range(len(residues)), key=lambda k: (not residues[k], residues[k] or ())):
        result = with_error(curves.results[k], curves.result_errors[k])
        result = result or curves.blank * (curves.rows is None or bool(curves.rows[k]))
        caption = f"<b>{escape(names[k])}</b> {result} {escape(', '.join(remarks[k]))}"
        plots = _plot(curves, k, is_relative) + (_line(*traces[k]) if traces.size else "")
        body.append(f"<figure><figcaption>{caption}</figcaption>{plots}</figure>")
    return page.whole_page(title, body + page.methods(recipe), STYLE)


def opening(headline: Sequence[str], notes: Sequence[Remark]) -> list[str]:
    """Return the first lines of a page: its result, and the reasons why that may be wrong."""
    lines = [f'<p class="result">{escape(sentence)}</p>' for sentence in headline]
    return lines + [f'<p class="warning">Warning: {escape(n)}</p>' for n in notes if n.is_warning]


def table_and_notes(short: Mapping[str, Sequence[Any]], notes: Sequence[Remark]) -> list[str]:
    """Return the short table and the notes of the run, each folded away."""
    rows = [list(map(format_number, row)) for row in zip(*short.values(), strict=True)]
    listed = "".join(f"<li>{escape(note)}</li>" for note in notes if not note.is_warning)
    parts = {
        "The table": page.table(list(short), rows[:_MAX_DRAWN]) if rows else "",
        "How it was made": listed and f"<ul>{listed}</ul>",
    }
    return [
        f"<details><summary>{key}</summary>{part}</details>" for key, part in parts.items() if part
    ]


def _summary(curves: Curves) -> str:
    known, (name, _, unit) = np.isfinite(curves.results), curves.result_label.partition(" (")
    unit, values, errors = (
        f" {unit[:-1]}".rstrip(),
        curves.results[known],
        curves.result_errors[known],
    )
    if len(values) < 2:
        return (
            f"The {name} is {with_error(*values, *errors)}{unit}." if known.any() else "No result."
        )
    low, middle, high = np.percentile(values, [25, 50, 75])
    return (
        f"The median {name} is {middle:.3g}{unit}, over {len(values)} of {len(known)} peaks. Half "
        f"lie from {low:.3g} to {high:.3g}, and the typical error is {np.median(errors):.2g}."
    )


def _overview(
    names: Sequence[str], remarks: Sequence[Sequence[str]], curves: Curves, short: Mapping[str, Any]
) -> Figure:
    from matplotlib.figure import Figure

    rows = np.arange(len(names)) if curves.rows is None else np.flatnonzero(curves.rows)
    numbers = dict(zip(short["name"], short.get("residue", ()), strict=False))
    chains = dict(zip(short["name"], short.get("chain", ()), strict=False))
    own = [names[k] for k in rows.tolist()]
    places: dict[str, Any] = {"name": own, "remark": [remarks[k] for k in rows.tolist()]}
    places["chain"] = [chains.get(name, "") for name in own]
    places["residue"] = [numbers.get(name, np.nan) for name in own]
    figure = Figure((8, 3.2), layout="constrained")
    panel = figure.add_subplot()
    draw_sequence(panel, places, curves.results[rows], curves.result_errors[rows])
    panel.set(ylabel=curves.result_label)
    return figure


def draw_sequence(
    panel: Axes, table: Mapping[str, Any], values: Array, errors: Array, legend: bool = True
) -> None:
    """Draw values against the `residue` of a table's rows, or by their names if few have one.

    Each chain has a colour, and a row with a remark has an open circle.
    """
    from matplotlib.ticker import MaxNLocator

    x = np.array(table.get("residue", values * np.nan), float)
    chains, is_marked = (
        np.array(table.get("chain", [""] * len(x))),
        np.array(list(map(bool, table["remark"]))),
    )
    if np.isfinite(x).mean() > 0.5:
        left_out = np.isnan(x).sum()
        panel.set_xlabel("residue" + f" (unassigned, and left out: {left_out})" * bool(left_out))
    else:
        x = np.arange(len(x)) + 1.0
        panel.set_xlabel("peak")
    panel.xaxis.set_major_locator(MaxNLocator(12, integer=True, steps=[1, 2, 5, 10]))
    if panel.get_xlabel() == "peak" and len(x) <= _MAX_NAMED:
        labels = [name[:20] for name in table["name"]]
        turn = 90 * (max(map(len, labels)) * len(x) > 70)
        panel.set_xticks(x, labels, rotation=turn, parse_math=False)
        panel.set_xlim(0.5, len(x) + 0.5)
    for chain, colour in zip(sorted(set(chains), key=lambda c: (not c, c)), cycle(_COLOURS)):
        for face, rows in ((colour, ~is_marked), ("white", is_marked)):
            rows = rows & (chains == chain)
            label = f"chain {chain}" if chain and face == colour else None
            style: dict[str, Any] = {
                "color": colour,
                "mfc": face,
                "ms": 4,
                "lw": 0.8,
                "label": label,
            }
            panel.errorbar(x[rows], values[rows], errors[rows], fmt="o", **style)
    if is_marked.any():
        panel.plot([], [], "o", color="#555", mfc="white", ms=4, label="with a remark")
    if legend and panel.get_legend_handles_labels()[0]:
        panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=7, frameon=False, borderpad=0)
    if (known := np.isfinite(values + errors + x)).any():
        # A few values that the data hardly determines must not flatten all others.
        sure = known & (errors <= 10 * np.median(errors[known]))
        low, high = min(0, (values - errors)[sure].min()), max(0, (values + errors)[sure].max())
        panel.set_ylim(low - 0.05 * (high - low) * (low < 0), high + 0.08 * (high - low or 1))


def build_ups(curves: Curves, networks: Sequence[Sequence[int]], names: Sequence[str]) -> Figure:
    """Draw the auto and cross peaks of each network in one panel. A network lists its peaks."""
    from matplotlib.figure import Figure

    assert curves.fit is not None
    shown = networks[:_MAX_NETWORKS]
    across = min(len(shown), 3)
    down = -(-len(shown) // across)
    figure = Figure((6 + across, 3.6 if across == 1 else 2.6 * down), layout="constrained")
    for k, rows in enumerate(shown, 1):
        panel, unit = figure.add_subplot(down, across, k), np.abs(curves.y[:, rows]).max()
        for row, colour in zip(rows, cycle(_COLOURS)):
            y, errors = curves.y[:, row] / unit, curves.errors[:, row] / unit
            panel.errorbar(curves.x, y, errors, fmt="o", ms=4, color=colour, label=names[row][:40])
            panel.plot(curves.fit[0], curves.fit[1][:, row] / unit, color=colour, lw=1)
        if (shortest := curves.x[curves.x > 0].min()) < curves.x.max() / _WIDE_RANGE:
            panel.set_xscale("symlog", linthresh=shortest / 2, linscale=0.3)
            panel.set_xlim(0, 1.2 * curves.x.max())
            panel.xaxis.set_major_formatter("{x:g}")
        for text in panel.legend(fontsize=9 if across == 1 else 7, frameon=False).get_texts():
            text.set_parse_math(False)
    figure.supxlabel(curves.x_label, size="medium")
    figure.supylabel("relative intensity", size="medium")
    return figure


def _line(fitted: Array, measured: Array) -> str:
    across, highest = np.linspace(_LEFT, _RIGHT, len(fitted)), max(fitted.max(), measured.max())
    paths = []
    drawn = (measured, 42, _COLOUR), (fitted, 42, "#d55e00"), (measured - fitted, 54, "#888")
    for values, base, colour in drawn:
        ups = np.clip(base - 40 * values / highest, 0, 64)
        points = "L".join(f"{x:.0f} {y:.1f}" for x, y in zip(across, ups, strict=True))
        paths.append(f'<path d="M{points}" stroke="{colour}"/>')
    return f'<svg width="220" height="64" role="img">{"".join(paths)}</svg>'


def _ticks(low: float, high: float) -> Array:
    """Return up to five round numbers within a range."""
    if not high > low:
        return np.array([low])
    steps = 10 ** np.floor(np.log10((high - low) / 4.5)) * np.array([1, 2, 5, 10])
    step = steps[steps >= (high - low) / 4.5][0]
    return step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1) + 0.0


def _plot(curves: Curves, peak: int, is_relative: bool) -> str:
    """Draw one peak's curve as SVG. Hundreds of Matplotlib's panels would take a minute."""
    known = np.flatnonzero(np.isfinite(curves.y[:, peak] + curves.errors[:, peak]))
    if not len(known):
        return ""
    known = known[np.argsort(curves.x[known], kind="stable")]
    unit = (is_relative and np.abs(curves.y[known, peak]).max()) or 1.0
    x, y, errors = curves.x[known], curves.y[known, peak] / unit, curves.errors[known, peak] / unit
    low, high = min(0, (y - errors).min()), max(0, (y + errors).max())
    first, last = min(curves.x.min(), 0 if is_relative else np.inf), curves.x.max()

    def at(x: Array, y: Array) -> list[str]:
        across = np.interp(x, [first, last], [_LEFT + 4, _RIGHT - 4])
        up = np.interp(y, [low, high], [_BOTTOM - 3, _TOP + 3])
        return [f"{a:.1f} {b:.1f}" for a, b in zip(across, up, strict=True)]

    def dots(places: Sequence[str]) -> str:
        marks = "".join(f"M{place}h0" for place in places)
        return f'<path d="{marks}" stroke="{_COLOUR}" stroke-width="4" stroke-linecap="round"/>'

    ends = zip(at(x, y - errors), at(x, y + errors), strict=True)
    parts = [
        f'<path d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}" stroke="#888"/>',
        f'<path d="{"".join(f"M{a}L{b}" for a, b in ends)}" stroke="{_COLOUR}"/>',
        dots(at(x, y)),
    ]
    if curves.fit is None:
        parts.append(f'<path d="M{"L".join(at(x, y))}" stroke="#bbb"/>')
    elif np.isfinite(line := curves.fit[1][:, peak] / unit).all():
        parts.append(f'<path d="M{"L".join(at(curves.fit[0], line))}" stroke="#d55e00"/>')
        misses = (y - np.interp(x, curves.fit[0], line)) / np.maximum(errors, 1e-100)
        rows = zip(at(x, y), _RESIDUALS - 3 * np.clip(misses, -4, 4), strict=True)
        parts.append(f'<path d="M{_LEFT} {_RESIDUALS}H{_RIGHT}" stroke="#eee" stroke-width="12"/>')
        parts.append(dots([f"{place.split()[0]} {up:.1f}" for place, up in rows]))
    across, up = _ticks(first, last), _ticks(low, high)
    for value, place in zip(across, at(across, 0 * across), strict=True):
        left = place.split()[0]
        parts.append(f'<path d="M{left} {_BOTTOM}v3" stroke="#888"/>')
        parts.append(f'<text x="{left}" y="{_BOTTOM + 14}" text-anchor="middle">{value:g}</text>')
    for value, place in zip(up, at(0 * up, up), strict=True):
        top = place.split()[1]
        parts.append(f'<path d="M{_LEFT} {top}h-3" stroke="#888"/>')
        parts.append(f'<text x="{_LEFT - 5}" y="{top}" dy="4" text-anchor="end">{value:g}</text>')
    height = _BOTTOM + 20 if curves.fit is None else _RESIDUALS + 16
    return f'<svg width="220" height="{height}" role="img">{"".join(parts)}</svg>'
