"""The page of a protein's relaxation: τc, and R1, R2 and NOE along the sequence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from modern.errors import Remark
from modern.reports import page
from modern.reports.curves import STYLE, draw_sequence, opening, table_and_notes

_PANELS = {"r1": "R1 (1/s)", "r2": "R2 (1/s)", "noe": "NOE", "tau_c": "τc (ns)"}


def relaxation_page(
    columns: Mapping[str, Any],
    short: Mapping[str, Any],
    megahertz: float,
    headline: Sequence[str],
    notes: Sequence[Remark],
) -> str:
    """Return the page. `short` is the table of `columns`, as it is printed."""
    from matplotlib.figure import Figure

    keys, title = [key for key in _PANELS if key in columns], f"Relaxation at {megahertz:.0f} MHz"
    figure = Figure((8, 1.9 * len(keys)), layout="constrained")
    for k, (key, panel) in enumerate(
        zip(keys, figure.subplots(len(keys), sharex=True), strict=True)
    ):
        draw_sequence(panel, columns, columns[key], columns[f"{key}_error"], legend=not k)
        panel.set_ylabel(_PANELS[key])
        panel.label_outer()
    panel.axhline(columns["tau_c_overall"][0], color="#888", lw=0.8)
    body = [f"<h1>{title}</h1>", *opening(headline, notes)]
    body += [page.image(figure, "The results along the sequence"), *table_and_notes(short, notes)]
    return page.whole_page(title, body, STYLE)
