"""How many increments a spectrum needs. `benchmarks/planning.py` calibrates and checks this.

A method fills in each column from that column's own samples, so what counts is not the number of
peaks, but the number of lines in the crowded columns: the *crowding*.
"""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from modern.analysis.peaks import local_extrema
from modern.analysis.scores import signal_level
from modern.disk.mapped import column_groups
from modern.processing.noise import noise_levels
from modern.types import Array

# Thresholds, by definition.
_WEAKEST = 0.05  # of a column's highest line: a window's sidelobes and t1 noise stay below this
_CROWDED = 95  # percentile: of the columns with signal, this one counts as crowded
_NOISE_SHARE = 0.005  # of the heights' variance: half of what an R² of 0.99 allows
_WEIGHTED = 0.5  # of a dimension: about the part that the usual window leaves, and that is sampled

# Thresholds, from typical spectra: shifts scatter by 0.6 ppm, and a line's foot is 0.06 ppm wide.
_SHARE = 0.04  # of all peaks: so many lie in a column where they lie thickest
_MULTIPLET = 5.0  # Hz: the σ of a blur that merges the lines of a multiplet

# Thresholds, by judgement: the measured sets guided them.
_UNSEEN = 2  # lines: each column has so many from solvent, artefacts and uncounted weak peaks
_FEWEST = 16  # increments: the least that is advised in 2D, and three times that in 3D

# From the spins that each experiment joins; for NOESY, TOCSY and HMBC a typical number.
_PER_PROTON = dict.fromkeys(["HSQC", "edited HSQC", "HMQC", "TROSY", "HNCO", "HN(CO)CA"], 1)
_PER_PROTON |= dict.fromkeys(["HNCA", "HN(CA)CO", "HN(CO)CACB", "CBCA(CO)NH", "HNHA", "H2BC"], 2)
_PER_PROTON |= {"HBHA(CO)NH": 3, "COSY": 3, "DQF-COSY": 6, "HNCACB": 4, "HMBC": 4, "HSQMBC": 4}
_PER_PROTON |= {"side-chain TOCSY via CO": 4, "TOCSY": 5, "TOCSY-HSQC": 5, "HCCH": 5}
_PER_PROTON |= {"NOESY": 8, "ROESY": 6, "NOESY-HSQC": 15}


class Law(NamedTuple):
    """Half of all runs are good at `scale` · crowding^`per_line` · grid^`per_point` increments."""

    scale: float
    per_line: float
    per_point: float
    margin: float  # times as many, and 19 of 20 are


# Fitted to simulated spectra, by the number of indirect dimensions. 4D takes the law of 3D.
_LAWS = {1: Law(0.689, 0.737, 0.246, 1.61), 2: Law(1.16, 0.903, 0.17, 2.63)}


def crowding_of(spectrum: Array) -> float:
    """Count the lines in the crowded columns of a spectrum; 0 if it has no signal."""
    # A crowded column would pass for a noisy one, so the level is that of the quiet ones.
    level, counts = signal_level(spectrum).min(), []
    indirect = range(spectrum.ndim - 1)
    for _, part in column_groups(spectrum):
        heights = highest = np.abs(part)
        for k in indirect:
            highest = np.maximum.reduce([np.roll(highest, step, k) for step in (-1, 0, 1)])
        least = np.maximum(level, _WEAKEST * heights.max(tuple(indirect)))
        counts.append(((heights == highest) & (heights > least)).sum(tuple(indirect)))
    found = np.concatenate(counts)
    return float(np.percentile(found[found > 0], _CROWDED)) if found.any() else 0.0


def spread_of(spectrum: Array) -> float:
    """Return the standard deviation of the peaks' heights, in units of the noise."""
    peaks = local_extrema(spectrum, signal_level(spectrum))
    noise = float(noise_levels(spectrum).min())
    return (
        float(np.std(np.abs(spectrum[tuple(peaks.T)]))) / noise
        if len(peaks) > 2 and noise
        else math.inf
    )


def sensitive_count(spread: float, grid: tuple[int, ...]) -> int:
    """Return the increments that keep the noise of the heights small beside their `spread`.

    Leaving out increments adds to a height's variance in proportion to (grid / count − 1).
    """
    return math.ceil(math.prod(grid) / (1 + _NOISE_SHARE * spread**2 / _WEIGHTED ** len(grid)))


def crowding_for(peaks: float) -> float:
    """Return the crowding to be expected of so many peaks: a column's share, and chance."""
    mean = _SHARE * peaks
    return min(peaks, 1 + mean + math.sqrt(mean))


def signals_in(spectrum: Array, hertz: float) -> int:
    """Count the multiplets of a 1D spectrum whose points lie so many Hz apart."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    heights = np.abs(np.asarray(spectrum, float))
    merged = gaussian_filter1d(heights * (heights > signal_level(spectrum)), _MULTIPLET / hertz)
    return len(find_peaks(merged, prominence=merged.max() / 1000)[0]) if merged.any() else 0


def peaks_per_proton(experiment: str) -> int | None:
    """Return the peaks that each detected proton has in an experiment of this name, if known."""
    return _PER_PROTON.get(re.sub(r"^.* \((.*)\)$", r"\1", experiment))


def increments_for(crowding: float, grid: tuple[int, ...]) -> tuple[int, int]:
    """Return the number of increments below which most runs fail, and the number to take."""
    law, total = _LAWS[min(len(grid), 2)], math.prod(grid)
    least = law.scale * (crowding + _UNSEEN) ** law.per_line * total**law.per_point
    return min(math.ceil(least), total), min(
        max(math.ceil(law.margin * least), _FEWEST * 3 ** (len(grid) - 1)), total
    )
