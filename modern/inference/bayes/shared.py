"""One sparse-Bayes prior for all the planes of a series, and the linear solve under it.

A sparse method shrinks a weak peak more than a strong one, so planes that are reconstructed apart
decay too fast. With the prior held fixed, the posterior mean is a linear map of the samples, and
the same map keeps the same share of a peak in every plane, however weak it has become.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from modern.engine.workers import Workers
from modern.inference.bayes import model
from modern.inference.bayes.draws import posterior_variance
from modern.inference.bayes.methods import Survey
from modern.inference.bayes.rows import FineGrid
from modern.inference.bayes.sweep import fit_strip
from modern.inference.bayes.systems import Systems
from modern.inference.kernels import call
from modern.inference.spectra import resample, standard_spectra
from modern.types import Array, Fids, Samples, Schedule

_DRAWS = 24  # of noise, for its error bars
_BATCH = 2**18  # points of the fine grid in one call of a kernel


@dataclass(frozen=True, eq=False)
class Fit:
    """What the method makes of one signal on its own."""

    fids: Fids  # the posterior mean, at the sampled points too
    variance: Array | None  # of the standard spectrum, (columns, *2·grid) in FFT order


def at_samples(schedule: Schedule) -> Any:
    """The index of the sampled points in (columns, *grid, components)."""
    return slice(None), *schedule.index


class SharedPrior:
    """The sum of the priors of some signals, in a strip of columns. The noise is the unit."""

    def __init__(
        self,
        survey: Survey,
        learned: bool,
        grid: tuple[int, ...],
        delay: tuple[float, ...],
        workers: Workers,
    ) -> None:
        self.survey, self.learned, self.workers = survey, learned, workers
        self.fine = FineGrid(model.fine_grid(grid), delay)
        self.size = tuple(2 * n for n in grid)
        self.last = model.round_weights(survey.weights, len(survey.weights["width"]) - 1)
        nothing: Array = np.zeros((), np.float32)
        self.variance = self.noise = self.used = nothing
        self.template: Fids | None = None

    def add(self, samples: Samples, schedule: Schedule, deviation: bool) -> Fit:
        """Fit a prior to one more signal, whose peaks are mostly positive. The strongest leads."""
        systems = Systems(samples, schedule, self.fine, self.survey.decay, self.survey.order)
        strip = fit_strip(systems, self.survey.weights, self.workers, self.learned)
        # The planes differ in height and sign, so a prior mean can serve them only as variance.
        own = strip.variance.copy()
        own[:, : model.ABSORPTIVE] += np.square(strip.mean)
        self.variance, self.noise = self.variance + own, np.maximum(self.noise, strip.noise)
        self.used = self.used + strip.used

        fids, variance = strip.fids, strip.errors
        if self.template is None:
            self.template = fids
        if variance is not None:
            variance = resample(variance, self.size)
        elif deviation:
            variance = posterior_variance(strip, self.size)
        else:
            return Fit(fids, None)
        sampled = np.float32(model.noise_gains(schedule, self.fine.delay)[0])
        return Fit(fids, (variance.T + sampled * strip.noise).T)

    def solve(self, samples: Samples, schedule: Schedule) -> Fids:
        """Complete any signal, linearly: (columns, sampled, components) -> the whole grid.

        What is a multiple of the leading signal is completed as that was. The prior, which knows
        less than the method did, is left with the rest.
        """
        assert self.template is not None
        known = self.template[at_samples(schedule)]
        overlap, power = (np.einsum("cmp,cmp->c", known, a, dtype=float) for a in (samples, known))
        share = (overlap / (power + 1)).astype(np.float32)
        fids = self._posterior_mean(samples - share[:, None, None] * known, schedule)
        return fids + (self.template.T * share).T

    def _posterior_mean(self, samples: Samples, schedule: Schedule) -> Fids:
        systems = Systems(samples, schedule, self.fine, self.survey.decay, self.survey.order)
        groups = systems.groups(1, self.used)
        tables = {g: systems.tables(g, self.last) for g in set(groups.tolist())}
        everywhere = systems.everywhere.struct(systems.rates(self.last), pairs=False)
        owner = np.minimum(np.arange(model.ABSORPTIVE + samples.shape[-1]), model.ABSORPTIVE)
        values = np.empty((len(samples), systems.everywhere.order), np.float32)
        step = max(1, _BATCH // self.fine.size)

        def work(first: int, last: int) -> None:
            for start in range(first, last, step):
                batch = np.arange(start, min(start + step, last))
                for g in set(groups[batch].tolist()):
                    own, (rows, y) = batch[groups[batch] == g], tables[g]
                    variance, count = self.variance[own], len(own)
                    q = np.empty((count, len(owner), self.fine.size), np.float32)
                    prior = variance, np.zeros_like(variance), self.noise[own]
                    spare = np.empty_like(variance), np.empty((count, 2), np.float32)
                    call("solve_columns", rows, count, y[own], *prior, q, *spare)
                    q *= variance[:, owner]
                    signal = np.empty((count, values.shape[1]), np.float32)
                    call("signal_columns", everywhere, count, q, signal)
                    values[own] = signal

        self.workers.share(work, 0, len(samples))
        return systems.to_fids(values)

    def noise_variance(self, schedule: Schedule) -> Array:
        """The variance that unit noise gives the standard spectrum, through `solve`."""
        shape = (len(schedule), 2 ** len(self.size))
        total = np.zeros((len(self.noise), *self.size), np.float32)
        # Orthogonal draws of equal length spread less than independent ones.
        normal = np.random.default_rng(0).standard_normal((shape[0] * shape[1], _DRAWS))
        draws = np.linalg.qr(normal)[0].T.astype(np.float32)
        for draw in draws:
            noise = np.broadcast_to(draw.reshape(shape), (len(total), *shape))
            fids = self.solve(noise, schedule)
            fids[at_samples(schedule)] = noise
            total += np.square(standard_spectra(fids, self.fine.delay, self.size))
        return total * np.float32(len(normal) / len(draws))
