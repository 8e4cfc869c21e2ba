"""Data that is not one spectrum: a series, interleaved spectra, or a pure-shift FID in chunks."""

from __future__ import annotations

import math
import re

import numpy as np

from modern.choices.ledger import Ledger
from modern.choices.survey import Survey
from modern.errors import ModernError
from modern.io.experiment import Interleaving
from modern.io.nuclei import nucleus
from modern.types import NAMES, Array

_CHUNK_RATE = 250  # Hz: a homonuclear dimension that is narrower cannot hold shifts of protons
_PURE_SHIFT = re.compile(
    r"psyche|pure.?shift|zangger|(^|[^a-z])(zs|ps1d|push)|reset", re.IGNORECASE
)
_MOST_PLANES = 32


def check_kinds(survey: Survey, ledger: Ledger) -> None:
    """Refuse what is certain, and doubt what is likely. A given --mode vouches for an axis."""
    experiment, lines = survey.experiment, survey.lines
    program = experiment.details.get("pulse program", "")
    for k, (name, axis) in enumerate(zip(NAMES[1:], experiment.indirect, strict=False)):
        ledger.enter("axis kind", name, "parameters")
        cure = f"--mode {name}={experiment.encodings[k].mode}"
        narrow = axis.width < _CHUNK_RATE and nucleus(axis.label) == "1H"
        if ledger.is_given("axis kind", name) or re.search("j.?res|2dj|serf", program.lower()):
            continue
        if narrow and nucleus(experiment.direct.label) == "1H":
            if _PURE_SHIFT.search(program):
                raise ModernError(
                    f"{experiment.source}: is pure-shift data, with chunks of a FID along {name}. "
                    f"Join them with the spectrometer's macro, or pass {cure} to transform them."
                )
            note = (
                f"{name} spans only {axis.width:.0f} Hz, as pure-shift data in chunks does, which "
                f"must be joined and not transformed. If it holds couplings, {cure} says so."
            )
            ledger.doubt("axis kind", name, "default", note)
        elif experiment.encodings[k].fids == 1 or survey.trust[lines.first].sum() >= 4:
            # Nothing evolves along a series; alternated signs move its lines to the edges.
            still = np.abs((lines.frequency[:, k] + 0.25) % 0.5 - 0.25) * axis.size < 1
            if still @ survey.trust > 0.9 * survey.trust.sum() and axis.size > 8:
                note = (
                    f"No peak evolves along {name}, as in a series of spectra (relaxation, "
                    f"diffusion). --mode {name}=series makes it one; {cure} keeps it as it is."
                )
                ledger.doubt("axis kind", name, "default", note)


def find_interleaving(survey: Survey) -> Interleaving | None:
    """FIDs of one evolution time are proportional. So where spectra are interleaved, neighbours
    within a round are more alike than those of two rounds. Else all steps are the same."""
    experiment = survey.experiment
    arrayed = experiment.series or experiment.format not in ("Bruker", "NMRPipe", "array")
    if experiment.schedule.density < 1 or arrayed or not len(survey.lines):
        return None
    each = experiment.encodings[0].fids
    numbers = experiment.rows[~experiment.points[:, 1:].any(1), :each].ravel()  # of y alone
    length, numbers = len(numbers), numbers[: min(256, 2**21 // survey.axis.size)]
    spectra = survey.transform(experiment.load(numbers) / survey.scale)
    values = survey.sharpened(spectra)[:, survey.peaks[:24]]
    best, found = 0.0, None
    for unit in {1, each}:
        for count in range(2, _MOST_PLANES + 1):
            rounds = len(values) // (count * unit)
            if length % (count * each) or rounds < 6:
                continue
            planes = values[: rounds * count * unit].reshape(rounds, count, unit, -1)
            inside = np.mean(
                [_likeness(planes[:, k], planes[:, k + 1]) for k in range(count - 1)], 0
            )
            across = _likeness(planes[:-1, -1], planes[1:, 0])
            gain = (inside - across).mean() / (1.02 - across.mean())
            chance = 1.5 / math.sqrt(rounds * unit * min(len(inside), 6))
            # A few slow lines in real data, as of TPPI, vary in likeness too, but by halves.
            sharp = inside.mean() > 0.85 or across.mean() < 0.1
            if sharp and gain - chance > max(best, 0.1):
                best, found = gain - chance, Interleaving(count, unit < each)
    return found


def _likeness(first: Array, second: Array) -> Array:
    """The squared correlation, for each column of (rounds, FIDs, columns)."""
    powers = [np.square(np.abs(own)).sum((0, 1), dtype=float) for own in (first, second)]
    return np.square((first * second.conj()).real.sum((0, 1), dtype=float)) / (
        powers[0] * powers[1] + 1e-300
    )
