"""The page of a series: the results along the sequence, and each peak's curve."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from modern.io.peak_lists import PeakList
from modern.reports import page
from modern.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_DRAWN = 1000
_COLOUR = "#1f4e9c"
_STYLE = """
figure { display: inline-block; margin: .4rem; width: 220px; font-size: .8rem;
  vertical-align: top; }
svg { font-size: 9px; } svg path, svg rect { fill: none; }
"""
_LEFT, _RIGHT, _TOP, _BOTTOM, _RESIDUALS = 52, 214, 6, 96, 124  # of a peak's plot, in pixels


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


def curves_page(
    title: str,
    peaks: PeakList,
    remarks: Sequence[Sequence[str]],
    curves: Curves,
    notes: Sequence[str],
) -> str:
    """Return the page. `remarks` go under each peak's curve, and `notes` at its head."""
    names, traces = peaks.names, peaks.traces
    body = [f"<h1>{escape(title)}</h1>", *(f"<p><b>{escape(s)}</b></p>" for s in curves.headline)]
    body += [f"<p>{escape(note)}</p>" for note in notes]
    for heading, draw in curves.figures:
        body += [f"<h2>{escape(heading)}</h2>", page.image(draw(), heading)]
    body += ["<h2>Along the sequence</h2>"]
    body += [page.image(_sequence(names, curves), f"{curves.result_label} of each peak")]
    about = (
        f"Across: {curves.x_label}. Up: {curves.y_label}. Error bars are one standard deviation."
    )
    if curves.fit is not None:
        about += " Below each curve are its residuals, in a band of ±2 standard deviations."
    if traces.size:
        about += " Last comes its line along x: measured, fitted (orange), and the difference."
    if len(names) > _MAX_DRAWN:
        about += f" Only the first {_MAX_DRAWN} peaks are drawn."
    body += ["<h2>Each peak</h2>", f"<p>{escape(about)}</p>"]
    for k, name in enumerate(names[:_MAX_DRAWN]):
        value, error = curves.results[k], curves.result_errors[k]
        result = f"{value:.4g} ± {error:.2g}" if np.isfinite(value) else "no result"
        caption = f"<b>{escape(name)}</b> {result} {escape(', '.join(remarks[k]))}"
        plots = _plot(curves, k) + (_line(*traces[k]) if traces.size else "")
        body.append(f"<figure>{plots}<figcaption>{caption}</figcaption></figure>")
    return page.whole_page(title, body, _STYLE)


def _sequence(names: Sequence[str], curves: Curves) -> Figure:
    from matplotlib.figure import Figure

    found = [re.match(r"[A-Za-z]{0,3}(\d{1,5})(?=[A-Za-z]|$)", name) for name in names]
    residues = np.array(
        [float(match[1]) if match and not match.string.isdigit() else np.nan for match in found]
    )
    assigned = np.isfinite(residues).mean() > 0.5
    figure = Figure((8, 3), layout="constrained")
    panel = figure.add_subplot()
    x = residues if assigned else np.arange(len(names)) + 1.0
    panel.errorbar(x, curves.results, curves.result_errors, fmt="o", ms=3, lw=0.8, color=_COLOUR)
    panel.set(xlabel="residue" if assigned else "peak", ylabel=curves.result_label)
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


def _plot(curves: Curves, peak: int) -> str:
    """Draw one peak's curve as SVG. Hundreds of Matplotlib's panels would take a minute."""
    known = np.flatnonzero(np.isfinite(curves.y[:, peak] + curves.errors[:, peak]))
    if not len(known):
        return ""
    known = known[np.argsort(curves.x[known], kind="stable")]
    x, y, errors = curves.x[known], curves.y[known, peak], curves.errors[known, peak]
    low, high = min(0, (y - errors).min()), max(0, (y + errors).max())
    first, last = curves.x.min(), curves.x.max()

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
    elif np.isfinite(line := curves.fit[1][:, peak]).all():
        parts.append(f'<path d="M{"L".join(at(curves.fit[0], line))}" stroke="#d55e00"/>')
        misses = (y - np.interp(x, curves.fit[0], line)) / np.maximum(errors, 1e-100)
        rows = zip(at(x, y), _RESIDUALS - 3 * np.clip(misses, -4, 4), strict=True)
        parts.append(f'<path d="M{_LEFT} {_RESIDUALS}H{_RIGHT}" stroke="#eee" stroke-width="12"/>')
        parts.append(dots([f"{place.split()[0]} {up:.1f}" for place, up in rows]))
    for across, up, anchor, value in (
        (_LEFT - 3, _TOP + 6, "end", high),
        (_LEFT - 3, _BOTTOM, "end", low),
        (_LEFT, _BOTTOM + 11, "start", first),
        (_RIGHT, _BOTTOM + 11, "end", last),
    ):
        parts.append(f'<text x="{across}" y="{up}" text-anchor="{anchor}">{value:.3g}</text>')
    height = _BOTTOM + 14 if curves.fit is None else _RESIDUALS + 16
    return f'<svg width="220" height="{height}" role="img">{"".join(parts)}</svg>'
