"""A part of the signal that is known before a method runs, which then completes only the rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from modern.inference.peaks import render
from modern.inference.peaks.lines import Sampling, Terms
from modern.method import Estimate, Problem, Workers
from modern.processing.noise import least_variance
from modern.types import Array, Samples, record

# Thresholds, empirical: simulated proteins and the measured HNCO guided them.
_HALF_PRESENT = 4.0  # squared σ of a line: here an error bar is half its own, and half that of none


def atoms_at(lines: Array, points: Array) -> Array:
    """Multiply lines (lines, axes, 2, length) at some increments: (lines, points, components)."""
    atoms = np.ones((len(lines), len(points), 1), np.float32)
    for axis, index in enumerate(points.T):
        parts = lines[:, axis][..., index].swapaxes(1, 2)
        atoms = (parts[..., None] * atoms[:, :, None]).reshape(*atoms.shape[:2], 2 << axis)
    return atoms


@record
class Known:
    """Fitted lines, in the units of the samples."""

    terms: Terms
    errors: Array  # (lines,): the squared error of each, over its power
    variances: Array  # (lines,): that of its height, over its square
    limit: float  # the variance where no line is, over that which the method would give

    def within(self, columns: slice, scale: float) -> Known:
        """Return some columns, divided by `scale`."""
        profiles = self.terms.profiles[:, columns] / np.float32(scale)
        return replace(self, terms=Terms(self.terms.lines, profiles))

    def taken_from(self, samples: Samples, problem: Problem) -> Samples:
        """Return the samples without the lines."""
        atoms = atoms_at(self.terms.lines, problem.schedule.points)
        return np.asarray(samples - np.tensordot(self.terms.profiles, atoms, (0, 0)))

    def added_to(self, rest: Estimate, problem: Problem, workers: Workers) -> Estimate:
        """Add the lines, and their power and errors, to a method's estimate of the rest."""
        terms, sampling = self.terms, Sampling(problem.schedule, problem.delay)
        fids = render.fids_of(terms, problem.schedule.grid, workers)
        fids += rest.fids
        squares, budget, deviation = np.square(terms.profiles), rest.budget, rest.deviation
        power, each = render.energies(terms, sampling)
        if budget is None:
            budget = np.outer(np.square(problem.noise), [0, 0, 1])
        error = (self.errors * each) @ squares
        budget = budget + np.column_stack([error, power, np.zeros(len(power))])
        if deviation is not None:
            least = budget[:, 2] * least_variance(problem.schedule, problem.delay)
            variance = np.square(deviation)
            hidden = np.median(variance.reshape(len(variance), -1), 1)
            spectra = render.line_spectra(terms.lines, sampling)
            heights = np.prod([np.square(s).max(1, initial=0) for s in spectra], 0)
            own = np.maximum((self.variances * heights)[:, None] * squares, least)
            half = np.maximum(_HALF_PRESENT * least / heights[:, None], 1e-30)
            present = Terms(terms.lines, squares / (squares + half))
            elsewhere = np.maximum(self.limit * hidden, least)
            found = render.variance_map(present, own, elsewhere, sampling, workers)
            deviation = np.sqrt(found + np.maximum(variance.T - hidden, 0).T, dtype=np.float32)
        return replace(rest, fids=fids, deviation=deviation, budget=budget)
