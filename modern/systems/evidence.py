"""What one experiment says of the carbons: a FID at each amide, and how those leak into each other.

With the shapes of the amides fixed, these hold all that the increments know of the carbons.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from modern.inference.peaks.neighbours import pairs_within
from modern.lines.rooted_fit import strip_of
from modern.lines.roots import along_x, fids, reduced
from modern.lines.shapes import FREQUENCY, RATE
from modern.systems.experiments import Experiment
from modern.types import Array

# Thresholds, empirical: simulated proteins guided them.
_REACH = 5.0  # FWHM in x: amides that are further apart do not leak into each other


class Evidence:
    """The FIDs of one experiment. The thermal noise is 1, and a typical line has a norm of 1.

    Attributes:
        data: complex (systems, times): the increments, matched with each amide.
        leaks: sparse (systems · times, likewise): what a FID at one amide adds to `data`.
        pairs, overlaps: the amides (2, pairs) that leak, and by how much at each time.
        norms: (systems,): the squared norm of a line at each.
        noise: (systems,): σ at each, which is more than 1 in a noisy column.
        tops: (systems,): the largest fitted line at or close beside each, in σ.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, model, search = (
            experiment,
            experiment.fit.model,
            experiment.fit.found.search,
        )
        strip, lines, axis = model.strip, model.lines, experiment.carbon
        self.count, unit = len(model.roots), float(search.thermal[0])
        terms, (nitrogen,) = self._amides(), model.shared[1:]
        points = strip.groups[0].points
        self.line = model.usual(np.zeros((1, 3)))
        self.envelope = fids(strip, self.line, axis)[0]
        self.times = np.arange(len(self.envelope)) + strip.indirect[axis - 1].delay
        gather = np.equal.outer(points[:, axis - 1], np.arange(len(self.times))).astype(np.float32)

        shapes = along_x(strip, terms) * np.isin(np.arange(self.count), model.inside)[:, None]
        waves = fids(strip, terms, nitrogen)[:, points[:, nitrogen - 1]]
        power = np.square(np.abs(self.envelope))
        own = np.vecdot(shapes, shapes) * (np.square(np.abs(waves)) @ gather @ power)
        scale = 1 / np.sqrt(np.maximum(own, 1e-100))
        # Folding may invert an amide, and the heights of all are those of their first points.
        factors = model.signs * np.median(scale[model.inside]) * (own > 0)
        along = terms[:, 0, FREQUENCY]
        one, other = self.pairs = np.array(pairs_within(along, along, _REACH * model.width[0]))
        across = np.vecdot(shapes[one], shapes[other]) * factors[one] * factors[other]
        self.overlaps = across[:, None] * ((waves[one] * waves[other].conj()).real @ gather)
        self.norms = own * np.square(factors)
        self.closeness = np.abs(self.overlaps @ power) / np.sqrt(
            self.norms[one] * self.norms[other] + 1e-100
        )
        size, each = len(self.times), np.arange(len(self.times))
        index = [(side[:, None] * size + each).ravel() for side in (one, other)]
        self.leaks = sparse.csc_array(
            (self.overlaps.ravel().astype(np.float32), index), (self.count * size,) * 2
        )

        # The fit's residual, with all its lines at the roots put back
        whole = strip_of(experiment.fit.signal)
        rooted = lines.root >= 0
        profiles = along_x(strip, lines.terms[rooted]) * lines.amplitudes[rooted]
        columns = np.arange(strip.columns) + lines.frequencies[rooted, :1] * strip.x.size
        profiles *= np.abs(columns) <= lines.reach[rooted, None] + 0.5
        atoms = strip.atoms(np.ascontiguousarray(lines.terms[rooted]), 0)
        whole.residuals[0][:] = strip.residuals[0] + profiles.T.astype(np.float32) @ atoms
        values = reduced(whole, terms, model.shared)[0] @ gather
        self.data = (values[:, 0] + 1j * values[:, 1]) * (factors / unit)[:, None]

        self.noise = search.noise[search.row_of(terms[..., FREQUENCY])] / unit
        self.heights, self.tops = np.zeros((2, self.count))
        np.maximum.at(self.heights, lines.root[rooted], lines.sizes[rooted] / unit)
        np.maximum.at(self.tops, one, self.closeness * self.heights[other])

    def _amides(self) -> Array:
        """Return a line at each root, whose shape in x is the mean of those that were fitted."""
        model = self.experiment.fit.model
        terms, lines = model.at_roots(np.arange(self.count)), model.lines
        rooted = np.flatnonzero((lines.root >= 0) & ~lines.stiff)
        known = lines.known()[rooted, 0, RATE:]
        weights = known / (1.01 - known)
        sums = np.zeros((2, self.count, known.shape[1]))
        away = (lines.terms[rooted] - terms[lines.root[rooted]])[:, 0, RATE:] / (known + 0.01)
        for total, values in zip(sums, (weights * away, weights), strict=True):
            np.add.at(total, lines.root[rooted], values)
        terms[:, 0, RATE:] += sums[0] / (1 + sums[1])
        terms[:, 0, FREQUENCY] = terms[:, 0, FREQUENCY].clip(
            (1 - model.strip.columns) / model.strip.x.size, 0
        )
        return terms

    def waves(self, ppm: Array) -> Array:
        """Return the FIDs (…, times) of carbons at these shifts, wherever they fold to."""
        cycles = (ppm - self.experiment.carrier) / self.experiment.width
        turns = np.multiply.outer(cycles, self.times)
        return np.asarray(self.envelope * np.exp(2j * np.pi * turns), np.complex64)
