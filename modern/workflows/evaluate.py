"""`evaluate`: the scores of a spectrum on file, against its reference."""

from __future__ import annotations

import json
from contextlib import ExitStack
from typing import Any

import numpy as np

from modern.analysis.scores import SIGNAL, Scores, compare
from modern.choices.recipe import RecipeLike
from modern.choices.values import checked, positive
from modern.disk.atomic import write_text
from modern.errors import ModernError
from modern.io.planes import check_alike
from modern.io.sources import open_input
from modern.pipeline.frame import workflow
from modern.pipeline.guard import check_outputs
from modern.pipeline.request import read_request
from modern.pipeline.spectra import load_spectrum
from modern.reports.figure import comparison_figure, figure_format, save_figure
from modern.types import Name


@workflow
def evaluate(
    reference: Name,
    result: Name,
    recipe: RecipeLike = None,
    *,
    signal: float = SIGNAL,
    plane: int | None = None,
    output: Name | None = None,
    plot: Name | None = None,
    force: bool = False,
    **settings: Any,
) -> Scores:
    """Score a result at the peaks of the fully sampled reference; a series, over all its planes.

    Args:
        reference: the fully sampled spectrum or interferogram.
        result: the one to be scored, on the same points.
        recipe: as for `process`: the region, and how an interferogram is transformed.
        signal: score what exceeds this many times the reference's noise.
        plane: score this plane of a series alone, counted from 1.
        output: a file for the scores as JSON, which the flag `--json` names.
        plot: a picture of both spectra and the correlation: `.png`, `.pdf` or `.svg`.
        force: replace even assignments or a part of raw data.
        settings: any setting of a recipe, as for `process`.

    Returns:
        The scores, as attributes such as `error` and `r2`.
    """
    if plot is not None:
        figure_format(plot)
    if reference == result == "-":
        raise ModernError("only one of the two can be piped in. Name a file for the other.")
    given, _ = read_request("evaluate", recipe, **settings)
    with open_input(reference) as first, open_input(result) as second:
        true, found = (load_spectrum(source, given, plane, True) for source in (first, second))
        check_outputs([output, plot], [*first.files, *second.files, given.file], force)
    check_alike([true.axes, found.axes], [str(reference), str(result)])
    if plot is not None and true.axes[0].domain == "series":
        raise ModernError(f"{reference}: is a series. Give --plane N for the figure.")
    ours, theirs = (np.concatenate([p.data for p in one.planes()]) for one in (true, found))
    comparison = compare(ours, theirs, checked("--signal", signal, positive))
    with ExitStack() as together:
        if plot is not None:
            figure = comparison_figure({"reference": ours, "result": theirs}, true.axes, comparison)
            save_figure(figure, plot, together)
        if output is not None:
            write_text(output, json.dumps(comparison.scores.record(), indent=2) + "\n", together)
    return comparison.scores
