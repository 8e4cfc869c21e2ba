"""What a study found: two CSV tables, its verdicts, and one self-contained HTML page."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from modern.analysis.trials import MEASURES, Cell, load_picture, lowest_density
from modern.io.tables import format_csv
from modern.reports import page
from modern.reports.figure import draw_contours, mark
from modern.reports.views import occupied_range
from modern.types import Array, Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Results = Mapping[str, Sequence[Cell]]  # by the method's label, the thinnest first

_HEADINGS = {
    "r2": ("R²", "{:.4f}"),
    "weak_r2": ("R², weak", "{:.3f}"),
    "slope": ("Slope", "{:.3f}"),
    "error": ("Error", "{:.1%}"),
    "false_peaks": ("False", "{:.1f}"),
    "missed_peaks": ("Missed", "{:.1f}"),
    "frequency_error": ("Shift, Hz", "{:.2f}"),
    "seconds": ("CPU, s", "{:.2f}"),
}
_SUMMARY = ["method", "density", "increments", "trials"]
_SUMMARY += [name for measure in MEASURES for name in (measure, f"{measure}_sd")]
_WITH_SPREAD = ("r2", "weak_r2", "error")
_STYLE = "table { font-size: .85rem; } th, td { padding-right: .8rem; }"
_ACROSS = 3  # contour plots in a row
_MAX_DRAWN = 48  # contour plots on the page
_LEGEND = (
    "R² is the squared correlation of heights at the reference's peaks, and the weak ones are the "
    "weaker half. The slope of those heights shows a loss that a correlation cannot. Error is the "
    "relative L2 error over the signal. Shift is the median distance of a peak from its true place "
    "in the indirect dimensions. Values are means over the schedules, ± their standard deviation. "
    "The reference has noise of its own, so no error reaches 0."
)


def trials_csv(results: Results) -> str:
    """Return one row for each reconstruction."""
    rows = [
        (*_key(cell), run.trial, run.seed, *map(run.scores.get, MEASURES), run.failure)
        for cell in _cells(results)
        for run in cell.runs
    ]
    return format_csv(
        ("method", "density", "increments", "trial", "seed", *MEASURES, "failure"), rows
    )


def summary_csv(results: Results, target: float) -> str:
    """Return one row for each method and density."""
    lowest = [lowest_density(cells, target) for cells in results.values()]
    rows = [
        (*_summary(cell), cell.values("r2").min(), "yes" if cell in lowest else "no")
        for cell in _cells(results)
    ]
    return format_csv((*_SUMMARY, "r2_worst", "lowest_density"), rows)


def scores_csv(by_input: Mapping[str, Results]) -> str:
    """Return one row for each input, method and density."""
    rows = [
        (name, *_summary(cell), cell.failure)
        for name, results in by_input.items()
        for cell in _cells(results)
    ]
    return format_csv(("input", *_SUMMARY, "failure"), rows)


def score_rows(results: Results, measures: Sequence[str] = tuple(_HEADINGS)) -> list[list[str]]:
    """Return a heading, and the scores of each method and density in words, the thinnest first."""
    cells = sorted(_cells(results), key=lambda cell: cell.density)
    rows = [[c.label, percent(c), *(_entry(c, measure) for measure in measures)] for c in cells]
    return [["Method", "Density", *(_HEADINGS[measure][0] for measure in measures)], *rows]


def _summary(cell: Cell) -> tuple[str | float, ...]:
    scores = (value for measure in MEASURES for value in cell.summary(measure))
    return (*_key(cell), len(cell.runs), *scores)


def verdict(cells: Sequence[Cell], target: float) -> str:
    """Return the lowest density at which one method keeps R² at the target, in words."""
    lowest, densest = lowest_density(cells, target), cells[-1]
    if lowest is None:
        if failure := densest.failure:
            return f"failed at {percent(densest)}: {failure}"
        worst = _number(densest.values("r2").min(), "{:.4f}")
        return (
            f"no density that was tried keeps R² at {target:g}; {percent(densest)} falls to {worst}"
        )
    weak, missed = lowest.summary("weak_r2")[0], lowest.summary("missed_peaks")[0]
    below = cells[cells.index(lowest) - 1] if lowest is not cells[0] else None
    return (
        f"{percent(lowest)} ({lowest.count} increments) keeps R² at {target:g} with every "
        f"schedule; {f'{percent(below)} does not' if below else 'nothing lower was tried'}. "
        f"Weak peaks there: R² {_number(weak, '{:.3f}')}, {missed:.1f} missed"
    )


def percent(cell: Cell) -> str:
    return f"{100 * cell.density:.3g}%"


def report(
    title: str,
    facts: str,
    results: Results,
    target: float,
    truth: Array,
    level: Array,
    axes: Sequence[Axis],
) -> str:
    """Return the page: verdicts, curves, scores, and contours beside the reference's, `truth`."""
    verdicts = [(label, verdict(cells, target)) for label, cells in results.items()]
    heading, *rows = score_rows(results)
    cells = sorted(_cells(results), key=lambda cell: cell.count)
    failures = {(c.label, percent(c), r.failure): 0 for c in cells for r in c.runs if r.failure}
    body = [
        f"<h1>{escape(title)}</h1><p>{escape(facts)}</p>",
        "<h2>Lowest density</h2>",
        page.table((), verdicts),
        "<h2>Scores</h2>",
        page.image(curves_figure({"": results}, target), "Correlation and error against density"),
        page.table(heading, rows),
        f"<p>{escape(_LEGEND)}</p>",
        *(["<h2>Failures</h2>", page.table((), failures)] if failures else []),
        "<h2>Contours</h2>",
        "<p>The first schedule, at the levels of the reference: blue is positive and orange "
        "negative. Crosses mark false peaks, and circles missed ones."
        f"{' These are projections.' * (len(axes) > 2)}</p>",
    ]
    counts = sorted({cell.count for cell in cells})
    for count in counts[:: math.ceil(len(cells) / _MAX_DRAWN)]:
        figure = _side_by_side(
            truth, level, axes[-2:], [cell for cell in cells if cell.count == count]
        )
        body.append(page.image(figure, f"Contours from {count} increments"))
    return page.whole_page(title, body, _STYLE)


def _cells(results: Results) -> list[Cell]:
    return [cell for cells in results.values() for cell in cells]


def _key(cell: Cell) -> tuple[str, float, int]:
    return cell.label, cell.density, cell.count


def _number(value: float, pattern: str) -> str:
    return "undefined" if math.isnan(value) else pattern.format(value)


def _entry(cell: Cell, measure: str) -> str:
    if cell.failure:
        return "failed"
    (mean, spread), pattern = cell.summary(measure), _HEADINGS[measure][1]
    shown = measure in _WITH_SPREAD and not math.isnan(spread)
    return _number(mean, pattern) + f"\u00a0±\u00a0{pattern.format(spread)}" * shown


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))[-40:]


def curves_figure(by_input: Mapping[str, Results], target: float | None = None) -> Figure:
    """Plot the scores against density, a row for each input. Error bars span the schedules."""
    from matplotlib.figure import Figure

    figure = Figure((10, 0.4 + 3.4 * len(by_input)), layout="constrained")
    rows = figure.subplots(len(by_input), 3, squeeze=False)
    for panels, (name, results) in zip(rows, by_input.items(), strict=True):
        lines = _draw_curves(panels, results, target)
        panels[1].set_title(_printable(name), parse_math=False)
    labels = [_printable(label) for label in results]
    legend = figure.legend(lines, labels, loc="outside upper center", ncols=4, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _draw_curves(panels: Sequence[Axes], results: Results, target: float | None) -> list[Any]:
    """Return each method's line. A logit scale spreads the correlations, which are near 1."""
    from matplotlib.ticker import NullLocator

    names = "R², all peaks", "R², weak peaks", "relative error (%)"
    for panel, measure, name in zip(panels, _WITH_SPREAD, names, strict=True):
        lines = []
        if measure != "error":
            ticks = [0.1, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999, 0.9999]
            panel.set_yscale("logit")
            panel.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
            panel.yaxis.set_minor_locator(NullLocator())
        seen = [target] if target and measure == "r2" else []
        for k, cells in enumerate(results.values()):
            values = np.array([cell.values(measure) for cell in cells])
            values = 100 * values if measure == "error" else values.clip(0.01, 0.99999)
            mean, x = values.mean(1), [100 * cell.density for cell in cells]
            spans = np.abs([mean - values.min(1), values.max(1) - mean])
            lines.append(panel.errorbar(x, mean, spans, marker="osD^v"[k % 5], ms=4, capsize=2))
            seen += values[np.isfinite(values)].tolist()
        if measure == "error":
            panel.set_ylim(bottom=0)
        else:
            low, high = min(seen, default=0.5), min(max(seen, default=0.9), 0.99999)
            panel.set_ylim(low / (low + 1.5 * (1 - low)), high / (high + (1 - high) / 1.5))
        panel.set(xlabel="density (%)", ylabel=name)
    if target:
        panels[0].axhline(min(target, 0.99999), color="0.5", linestyle="--", linewidth=0.8)
    return lines


def _side_by_side(
    truth: Array, level: Array, axes: Sequence[Axis], cells: Sequence[Cell]
) -> Figure:
    from matplotlib.figure import Figure

    rows = math.ceil((len(cells) + 1) / _ACROSS)
    figure = Figure((10, 3.3 * rows), layout="constrained")
    lowest = float(np.median(level))
    levels = np.geomspace(lowest, max(np.abs(truth).max(), 2 * lowest), 11)[:-1]
    above = np.abs(truth) > level

    def draw(place: int, title: str, plane: np.ndarray) -> Axes:
        panel = figure.add_subplot(rows, _ACROSS, place)
        draw_contours(panel, plane, axes, (0, 1), levels)
        # The whole indirect width, because that is where false peaks appear
        panel.set_ylim(*axes[0].ppm()[[0, -1]])
        if axes[1].size > 1:
            panel.set_xlim(*axes[1].ppm()[occupied_range(above.max(0))])
        panel.set_title(title, parse_math=False, fontsize="medium")
        return panel

    draw(1, "fully sampled", truth)
    for place, cell in enumerate(cells, 2):
        picture = load_picture(cell.picture)
        if picture is not None:
            panel = draw(place, f"{_printable(cell.label)}, {percent(cell)}", picture["skyline"])
            mark(panel, picture["false"], picture["missed"], axes, (0, 1))
    return figure
