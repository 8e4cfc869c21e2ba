"""The plot of a series of 1D spectra."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from modern.reports.views import axis_title, occupied_range
from modern.types import Dataset

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 16


def traces_figure(series: Dataset, zoom: bool = True) -> Figure:
    """Draw some of the spectra over each other, and the course of their highest point."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    (counter, axis), data = series.axes, np.asarray(series.data)
    values, shifts = np.array(counter.values or range(1, counter.size + 1)), axis.ppm()
    figure = Figure((11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    order = np.argsort(values, kind="stable")
    shown = order[np.unique(np.linspace(0, len(order) - 1, _SHOWN).round().astype(int))]
    for k, colour in zip(shown, colormaps["viridis"](np.linspace(0, 0.9, len(shown))), strict=True):
        left.plot(shifts, data[k], color=colour, linewidth=0.7)
    heights = np.abs(data).max(0)
    left.set_xlim(*shifts[occupied_range((heights > 0.1 * heights.max()) | (not zoom))])
    left.set_xlabel(axis_title(axis, "x"), parse_math=False)
    right.plot(values[order], data[order, heights.argmax()], ".-", linewidth=0.7)
    right.set_xlabel(f"value ({counter.unit})" if counter.unit else "plane")
    right.set_ylabel(f"height at {shifts[heights.argmax()]:.2f} ppm")
    return figure
