"""The page of a backbone: the advice, each experiment's share, and every system's strips."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np
from contourpy import contour_generator

from modern.errors import Remark
from modern.io.tables import with_error
from modern.reports.page import table, whole_page
from modern.reports.panels import Panel, Style
from modern.reports.strips import strip_panels
from modern.systems.advice import MORE
from modern.systems.chemistry import CARBONS, KINDS
from modern.systems.experiments import Experiment
from modern.systems.table import SpinSystems
from modern.types import NAMES

_WIDTH, _HEIGHT, _LEFT, _TOP = 66, 230, 26, 16  # pixels: a strip, and the room beside and above it
_LOWEST = 2.0  # times the usual error of a height: the lowest contour
_STYLE = """
body { max-width: 90rem; } .systems { display: flex; flex-wrap: wrap; gap: 1rem 2.5rem; }
section { break-inside: avoid; font-size: .8rem; } h3 { font-size: 1rem; margin: .5rem 0 0; }
section td, section th { padding: 0 .8rem 0 0; } svg { display: block; font-size: 9px; }
path, rect { fill: none; stroke-width: .7; } rect { stroke: #888; }
"""


def page(systems: SpinSystems, remarks: Sequence[Remark]) -> str:
    """Return the report, as one self-contained page."""
    rows = (
        (
            each.kind,
            each.name,
            str(len(each.fit.signal.points[0])),
            str(len(each.peaks)),
            f"{gain:.0f}",
        )
        for each, gain in zip(systems.experiments, systems.gains, strict=True)
    )
    more = f"Further shifts, for {MORE:.0%} of the total time"
    body = [
        "<h1>Spin systems</h1>",
        *(f"<p>{escape(text)}</p>" for text in (systems.summary(), *systems.advice)),
        table(("Experiment", "Data", "Points", "Peaks", more), rows),
        *(f"<p><b>{'Warning' if r.is_warning else 'Note'}:</b> {escape(r)}</p>" for r in remarks),
        "<h2>Strips</h2><p>Each is 0.2 ppm of ¹H wide, at the system's ¹⁵N. Negative contours are "
        "red. Marks show the carbons that are given, folded as the spectrum is.</p>",
        '<div class="systems">',
    ]
    strips = zip(*(system_strips(systems, each) for each in systems.experiments), strict=True)
    for k, panels in enumerate(strips):
        body.append(_section(systems, k, panels))
    return whole_page("Spin systems", [*body, "</div>"], _STYLE)


def system_strips(systems: SpinSystems, each: Experiment) -> list[Panel]:
    """Cut each system's strip from one experiment."""
    spectrum, model, signal = each.spectrum, each.fit.model, each.fit.signal
    places = signal.zeros[model.shared] + (model.places + model.shifts) * signal.spans[model.shared]
    shifts, along = spectrum.axes[-1 - each.carbon].ppm(), NAMES[each.carbon]
    errors = each.peaks.errors / (np.abs(each.peaks.heights).max(initial=0) or 1)
    level = float(np.clip(_LOWEST * np.median(errors), 0.01, 0.5)) if len(errors) else 0.5
    style = Style(levels=[level], contours=7, spacing=1.5, spans={along: (shifts[-1], shifts[0])})
    return strip_panels([spectrum], places[:, ::-1], systems.names, along, style)


def _section(systems: SpinSystems, k: int, panels: tuple[Panel, ...]) -> str:
    facts = [systems.kinds[k], *["after a glycine"] * bool(systems.after_glycine[k])]
    facts += ["not in the root"] * (not systems.in_root[k])
    facts += [f"overlaps {systems.names[systems.overlaps[k]]}"] * bool(systems.overlaps[k] >= 0)
    rows = [
        (
            atom,
            with_error(systems.shifts[atom][k], systems.errors[atom][k]) or "unsure",
            f"{sure:.0%}",
        )
        for atom in CARBONS
        if np.isfinite(sure := systems.probabilities[atom][k])
        if not (atom == "CB" and facts[0] == "glycine")
        if not (atom == "CB-1" and systems.after_glycine[k])
    ]
    drawn = "".join(
        f'<g transform="translate({_LEFT + n * (_LEFT + _WIDTH)} {_TOP})">'
        f"{''.join(_strip(systems, k, each, panel))}</g>"
        for n, (each, panel) in enumerate(zip(systems.experiments, panels, strict=True))
    )
    size = f'width="{len(panels) * (_LEFT + _WIDTH) + 1}" height="{_TOP + _HEIGHT + 6}"'
    amide = f"{systems.shifts['H'][k]:.3f}, {systems.shifts['N'][k]:.2f} ppm"
    return (
        f"<section><h3>{escape(systems.names[k])}: {amide}</h3>{escape(', '.join(facts))}"
        f'<svg role="img" aria-label="Strips" {size}>{drawn}</svg>'
        f"{table(('Atom', 'ppm', 'Sure'), rows) if rows else ''}</section>"
    )


def _strip(systems: SpinSystems, k: int, each: Experiment, panel: Panel) -> Iterator[str]:
    """Yield the SVG of one strip. The highest shifts are at its foot and on its left."""
    (layer,), ((low, high), (right, left)) = panel.layers, panel.spans
    x = ((left - layer.axes[1].ppm()) / (left - right) * _WIDTH).clip(0, _WIDTH)
    y = (layer.axes[0].ppm() - low) / (high - low) * _HEIGHT
    for sign, heights, _ in layer.signs():
        contours = contour_generator(x, y, heights)
        lines = (line for level in layer.levels for line in contours.lines(level))
        text = "".join(
            "M" + " ".join(map("{:.1f}".format, np.asarray(line).ravel())) for line in lines
        )
        yield f'<path stroke="{"#1f4e9c" if sign > 0 else "#c0392b"}" d="{text}"/>'
    yield f'<rect width="{_WIDTH}" height="{_HEIGHT}"/>'
    yield f'<text x="{_WIDTH / 2}" y="-4" text-anchor="middle">{each.kind}</text>'
    step = 10 if high - low > 45 else 5 if high - low > 20 else 2
    for shift in np.arange(np.ceil(low / step) * step, high, step):
        at = (shift - low) / (high - low) * _HEIGHT
        yield f'<text x="-3" y="{at + 3:.0f}" text-anchor="end">{shift:.0f}</text>'
    for atom in KINDS[each.kind]:
        if np.isfinite(shift := systems.shifts[atom][k]):
            at, is_before = (shift - low) % each.width / (high - low) * _HEIGHT, "-" in atom
            yield f'<path stroke="#000" d="M{_WIDTH / 2 - 3} {at:.1f}h6m-3 -3v6"/>'
            place = f'x="{1 if is_before else _WIDTH - 1}" y="{at - 3:.0f}"'
            yield f'<text {place} text-anchor="{"start" if is_before else "end"}">{atom}</text>'
