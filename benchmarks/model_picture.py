"""Draw docs/images/model.png: one round of the default model, and a simulated result."""

from __future__ import annotations

import sys

import numpy as np
from conditions import zero_filled
from matplotlib.figure import Figure

from modern import reconstruct
from modern.processing.transform import spectrum, spectrum_axes
from modern.sampling.design import make_schedule
from modern.synthetic.protein import simulate_hsqc

STEPS = [
    ("Prior", "mean μ and variance γ of\nlines of four kinds, at each\nfrequency; noise σ²"),
    ("Exact solve", "the posterior, given the\nmeasured points"),
    ("MacKay's rule", "γ ← γ q²/s, pooled over\nneighbouring columns"),
    ("Network", "corrects γ, μ and σ² from\nnearby frequencies\nand columns"),
    ("Result", "the last solve fills the gaps;\none more block predicts\nthe errors"),
]


def main(path: str) -> None:
    figure = Figure(figsize=(11, 6), layout="constrained")
    top, bottom = figure.subplots(2, height_ratios=[1, 2])
    top.set(xlim=(-0.5, 4.5), ylim=(-1, 0.8))
    top.axis("off")
    arrow = {"arrowstyle": "->", "lw": 1.5}
    for k, (title, text) in enumerate(STEPS):
        colour = "#fde3c8" if title == "Network" else "#dce9f6"
        top.fill_between([k - 0.43, k + 0.43], -0.42, 0.72, color=colour)
        top.text(k, 0.5, title, ha="center", weight="bold")
        top.text(k, 0.33, text, ha="center", va="top", size=9)
        if k:
            top.annotate("", (k - 0.43, 0.15), (k - 0.57, 0.15), arrowprops=arrow)
    top.plot([3, 3, 0], [-0.42, -0.75, -0.75], "k", lw=1.5)
    top.annotate("", (0, -0.42), (0, -0.77), arrowprops=arrow)
    top.text(1.5, -0.68, "8 rounds in 2D, 6 in 3D", ha="center")

    full, schedule = simulate_hsqc(), make_schedule((128,), 15)
    result = reconstruct(full.data, schedule, uncertainty=True)
    true, found = spectrum(full.data, 0), spectrum(result.data, 0)
    column = (np.abs(true) ** 0.5).sum(0).argmax()
    ppm, scale = spectrum_axes(full.axes)[0].ppm(), true[:, column].max()
    height, bar = found[:, column] / scale, 2 * result.uncertainty[:, column] / scale
    gaps = spectrum(zero_filled(full.data, schedule), 0)[:, column] / scale
    bottom.fill_between(ppm, height - bar, height + bar, color="#f5b87a", label="± 2 σ")
    bottom.plot(ppm, gaps, color="0.6", lw=1, label="zeros in the gaps")
    bottom.plot(ppm, height, color="#c85a00", label="from 15 of 128 increments")
    bottom.plot(ppm, true[:, column] / scale, "k--", lw=1, label="fully sampled")
    bottom.set(xlim=(ppm[0], ppm[-1]), xlabel="¹⁵N (ppm)", yticks=[0, 1])
    bottom.set_title("The most crowded column of a simulated HSQC", size=10)
    bottom.legend(frameon=False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(sys.argv[1])
