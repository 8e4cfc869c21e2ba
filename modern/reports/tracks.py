"""Draws the tracks of a titration on an overlay of its planes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from modern.analysis.titration.following import SURE
from modern.reports.drawing import draw, draw_legend, new_figure
from modern.reports.labels import PeakLabels
from modern.reports.panels import Style, overlay, ramp
from modern.types import Array, Dataset

_SIZE = (26.0, 21.0)  # cm
_NAMED = 60  # the most peaks that get their names: those that move furthest, or are marked
_MARKS = {  # of the peaks that are not followed: the marker, and the colour
    "doubtful": ("s", "#d55e00"),
    "vanished": ("X", "#000000"),
    "appeared": ("P", "#000000"),
    "slow exchange": ("D", "#9400d3"),
}


def tracks_figure(
    planes: Sequence[Dataset],
    labels: Sequence[str],
    tracks: Array,
    names: Sequence[str],
    fates: Sequence[str],
) -> Figure:
    """Draw `tracks`, in ppm as (planes, peaks, dimensions). Beyond 2D, y and x are shown."""
    colors = [f"{color}/none" for color in ramp(len(planes))]
    style = Style(colors=colors, names=list(labels), contours=2, spacing=2.5)
    beyond = dict.fromkeys("za"[: max(tracks.shape[2] - 2, 0)])
    panel = overlay(planes, style, at=beyond)[0]
    points = tracks[..., :-3:-1]
    framed = np.isin(fates, (*SURE, "vanished", "slow exchange"))  # others may be stray signals
    shown = points[:, framed] if framed.any() else points
    low, high = shown.min((0, 1)), shown.max((0, 1))
    margin = 0.04 * (high - low) + [8 * axis.step for axis in planes[0].axes[:-3:-1]]
    spans = list(zip((low - margin)[::-1], (high + margin)[::-1], strict=True))
    figure, (axes,) = new_figure([panel := replace(panel, spans=spans, equal=False)], _SIZE)
    draw(axes, panel, style, legend=False)

    lengths = np.linalg.norm((points[-1] - points[0]) / (high - low + margin), axis=1)
    for k, fate in enumerate(fates):
        marker, color = _MARKS.get(fate, ("", "#000000"))
        if fate not in ("lost", "overlapped"):
            dashes = "--" if fate == "doubtful" else "-"
            axes.plot(*points[:, k].T, dashes, color=color, lw=0.8, marker=".", ms=2, markevery=[0])
        if marker:
            axes.plot(
                *points[-(fate == "appeared"), k], marker, mec=color, mfc="none", ms=7, mew=0.8
            )
    marked = np.isin(fates, list(_MARKS))
    named = np.argsort(-(lengths + marked), kind="stable")[:_NAMED]
    named = named[(marked | (lengths > 0.005))[named]]
    named = named[(np.abs(points[0, named] - (low + high) / 2) < (high - low) / 2 + margin).all(1)]
    PeakLabels(axes, points[0, named], [names[k] for k in named])
    draw_legend(axes, panel.layers)
    keys = [
        Line2D([], [], ls="", marker=marker, mec=color, mfc="none", label=fate)
        for fate, (marker, color) in _MARKS.items()
        if fate in fates
    ]
    keys.insert(0, Line2D([], [], color="k", lw=0.8, label="followed, from the dot"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure
