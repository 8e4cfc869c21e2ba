"""Drawing the viewer's picture with `modern plot`, which is done `apart`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from modern.io.peak_lists import PeakList
from modern.reports import strips, views
from modern.reports.panels import Style
from modern.server.planes import JobSpectrum
from modern.types import NAMES, Dataset
from modern.workflows.editing import referenced
from modern.workflows.plot import plot

_SPACING, _CONTOURS = 1.4, 16  # as the page draws them


def answer(order: dict[str, Any]) -> None:
    """Carry out a `models.FigureOrder`, whose layers have gained their jobs' files and offsets."""
    layers, cut = order["layers"], order["strips"]
    spectra = [_spectrum(layer, whole=bool(cut)) for layer in layers]
    names = "x" + cut["along"] if cut else NAMES
    spans = {name: tuple(sorted(span)) for name, span in zip(names, order["ranges"], strict=False)}
    more: dict[str, Any] = {"peaks": _peaks(order["peaks"]), "traces": order["traces"]}
    if cut:
        del spans["x"]
        roots, style = _peaks(cut["roots"]), Style(levels=[1], spans=spans)
        assert roots is not None
        spectra = [views.aligned(one, spectra[0], "an overlay") for one in spectra]
        where = roots.ppm, roots.labels, cut["along"], style, cut["width"]
        highest = [strips.strip_panels([one], *where)[0].layers[0].levels[0] for one in spectra]
        more |= {"strips": roots, "along": cut["along"], "strip_width": cut["width"]}
    else:
        highest = [np.abs(views.within(one, spans).data).max(initial=0) for one in spectra]
    each = zip(layers, highest, strict=True)
    shares = [float(min(layer["level"] / (top or 1), 1)) for layer, top in each]
    if len(spectra[0].axes) == 1:  # the level is the top of the picture
        more |= {"clip": shares[0], "same_scale": True}
    else:
        more |= {"level": shares, "spacing": _SPACING, "contours": _CONTOURS}
    plot(
        spectra,
        order["output"],
        colors=[layer["colour"] for layer in layers],
        legend=len(layers) > 1 and [layer["name"] for layer in layers],
        ppm=spans,
        figure_size=[side for side in (order["width"], order["height"]) if side],
        font_size=order["font_size"],
        **more,
    )


def _spectrum(layer: dict[str, Any], whole: bool) -> Dataset:
    """Return the plane that a layer shows, on its referenced axes; or the `whole` spectrum."""
    stored = JobSpectrum(Path(layer["folder"]), layer["result"])
    spectrum = referenced(stored.member(layer["member"]), layer["offsets"])
    shown = layer["dimensions"]
    if whole or len(spectrum.axes) == 1:
        return spectrum
    points = enumerate(layer["point"] or [])
    at = {NAMES[d]: point for d, point in points if d not in shown}
    values = stored.plane("".join(NAMES[d] for d in sorted(shown)), at, layer["member"])
    axes = tuple(spectrum.axes[-1 - d] for d in shown[::-1])
    return replace(spectrum, data=values if shown == sorted(shown) else values.T, axes=axes)


def _peaks(peaks: list[dict[str, Any]]) -> PeakList | None:
    ppm = np.array([peak["ppm"][::-1] for peak in peaks])
    return PeakList(ppm, names=[peak["name"] for peak in peaks]) if peaks else None
