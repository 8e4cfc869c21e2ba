"""PeakNet, the method that is built on the peak model. docs/methods/peaknet.md explains it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from modern.inference.bayes import methods as bayes
from modern.inference.checkpoint import Weights, check_shapes, find_checkpoint
from modern.inference.peaks import crowded, network, render
from modern.inference.peaks.lines import Sampling, Terms
from modern.inference.peaks.priors import Priors
from modern.inference.peaks.pursuit import FINAL_MARGIN, Pursuit
from modern.inference.peaks.search import work_size
from modern.inference.peaks.strip import Strip
from modern.inference.survey import decay_rates
from modern.method import Estimate, Problem, Traits, Workers
from modern.processing.noise import column_power, least_variance
from modern.types import Array, Fids, Samples, record

_BAYESNET = bayes.BayesNet()  # one for all footprints, so that its weights are read once
_PART = 128  # the fewest columns that are fitted apart from the others

# Thresholds, empirical: simulated 3D and 4D spectra and the measured HNCO guided them.
_MIN_RADIUS = 12  # columns: a profile extends at least this far to either side...
_MAX_RADIUS = 32  # columns: ...and at most this far
_NOISE_FLOOR = 0.01  # of the estimated noise variance: the residual's is never put lower


class _OneThread:
    """Stands in for the workers inside a part, whose thread is already one of them."""

    threads = 1
    report: Callable[[float], object] = float

    def share(self, work: Callable[[int, int], object], first: int, last: int) -> None:
        work(first, last)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return [function(item) for item in items]


@record
class PeakSurvey:
    """What PeakNet learns from a sample of the columns, and uses for all of them."""

    weights: Weights
    noise: float
    decay: Array
    bayes: bayes.Settings | None  # where columns may be crowded


def pursue(samples: Samples, problem: Problem, decay: Array, workers: Workers) -> Pursuit:
    """Find the peaks of columns that are in units of the noise."""
    sampling = Sampling(problem.schedule, problem.delay)
    # The noise may have been overestimated, but rounding in single precision is noise too.
    floor = np.maximum(1e-7 * column_power(samples), _NOISE_FLOOR)
    strip = Strip(sampling.rows(samples), sampling, floor, workers)
    couplings = np.array(problem.couplings or 0.0) * sampling.sizes
    priors = Priors(sampling, decay * sampling.sizes / sampling.grid, couplings)
    found = Pursuit(strip, priors, _profile_radius(strip.residual))
    found.run()
    return found


def _profile_radius(rows: Array) -> int:
    """Return three times the lag at which the columns' correlation falls below a half."""
    size = np.sqrt(np.vecdot(rows, rows))
    for lag in range(_MIN_RADIUS // 3, min(_MAX_RADIUS // 3, len(rows))):
        if np.vecdot(rows[lag:], rows[:-lag]).sum() < 0.5 * (size[lag:] @ size[:-lag]):
            return 3 * lag
    return _MAX_RADIUS if len(rows) > _MIN_RADIUS else _MIN_RADIUS


@dataclass(frozen=True)
class PeakNet:
    """Fits a list of peaks to all the sampled points; a small network shrinks the marginal ones."""

    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)
    traits: ClassVar[Traits] = Traits(
        "peaknet", halo=12, decouples=True, for_series="bayesnet", blends_with="bayesnet"
    )

    weights: str | None = field(default=None, metadata={"help": "a checkpoint from `modern train`"})

    def survey(self, samples: Samples, problem: Problem) -> PeakSurvey:
        """Load the weights, and estimate the noise and the typical decay."""
        # The networks are told the number of axes, so one set of weights serves them all.
        stored = find_checkpoint(self.weights, "peaknet", 2).weights
        noise = float(problem.noise.max())
        decay = decay_rates(samples, problem.schedule, noise)
        weights = check_shapes(stored, network.weight_shapes(), self.weights)
        second = bayes.BayesNet().survey(samples, problem) if crowded.is_possible(problem) else None
        return PeakSurvey(weights, noise, decay, second)

    def footprint(self, problem: Problem, threads: int) -> tuple[int, int]:
        """Return the bytes of memory that are needed in any case, and for each column."""
        schedule = problem.schedule
        column = 4 * len(schedule) << len(schedule.grid)
        fid = 4 * math.prod(schedule.grid) << len(schedule.grid)
        fixed, each = (
            threads * (8 * work_size(schedule) + 8 * fid + 768 * column),
            fid + 8 * column,
        )
        more = _BAYESNET.footprint(problem, threads) if crowded.is_possible(problem) else (0, 0)
        return fixed + more[0], each + more[1]

    def estimate(
        self,
        samples: Samples,
        problem: Problem,
        survey: PeakSurvey,
        workers: Workers,
        deviation: bool,
    ) -> Estimate:
        """Complete the columns. Wide strips are cut into parts, whatever the number of threads."""
        count = len(samples) // (2 * _PART) * 2
        if not count:
            return self._estimate_part(samples, problem, survey, workers, deviation)

        def fit(k: int) -> None:
            start, stop = (len(samples) * edge // count for edge in (k, k + 1))
            first = max(start - self.traits.halo, 0)
            part = samples[first : stop + self.traits.halo]
            found = self._estimate_part(part, problem, survey, _OneThread(), deviation)
            parts = found.fids, found.deviation, found.budget, found.blend
            for whole, values in zip((fids, spread, budget, blend), parts, strict=True):
                if whole is not None and values is not None:
                    whole[start:stop] = values[start - first : stop - first]

        columns, grid = len(samples), problem.schedule.grid
        fids = np.empty((columns, *grid, samples.shape[-1]), np.float32)
        spread = np.empty((columns, *(2 * n for n in grid)), np.float32) if deviation else None
        budget, blend = np.empty((columns, 3)), np.empty(columns)
        workers.map(fit, range(count))
        return Estimate(fids, spread, budget, blend)

    def _estimate_part(
        self,
        samples: Samples,
        problem: Problem,
        survey: PeakSurvey,
        workers: Workers,
        deviation: bool,
    ) -> Estimate:
        unit, schedule = survey.noise, problem.schedule
        found = pursue(samples / unit, problem, survey.decay, workers)
        prediction = network.predict(found, schedule, survey.weights)
        fids = _completed(found, prediction.terms, unit, workers)
        budget = np.column_stack([prediction.error, prediction.power, found.strip.noise]) * unit**2
        spread = unit * _deviation(found, prediction, problem, workers) if deviation else None
        weights = crowded.blend_weights(budget, problem) if survey.bayes else np.zeros(len(fids))
        estimate = Estimate(fids, spread, budget, weights)
        if survey.bayes and weights.any():
            columns, report = crowded.with_context(weights), workers.report
            workers.report = lambda done: report(0.9 + done / 10)
            other = bayes.BayesNet().estimate(
                samples[columns], problem, survey.bayes, workers, deviation
            )
            workers.report = report
            crowded.blend(estimate, other, columns, weights)
        return estimate


def _completed(found: Pursuit, terms: Terms, unit: float, workers: Workers) -> Fids:
    """Evaluate the peaks on the grid. When decoupling, the sampled points keep their residual."""
    strip, sampling = found.strip, found.sampling
    decoupling = found.priors.couplings.any()
    if decoupling:
        before = found.peaks.terms_in(strip.columns)
        strip.subtract(Terms(terms.lines, terms.profiles - before.profiles))
        terms = Terms(sampling.singlets(found.peaks.terms), terms.profiles)
    for extra in found.tails, found.tilts:
        terms += extra.decoupled() if decoupling else extra.terms
    fids = render.fids_of(Terms(terms.lines, unit * terms.profiles), sampling.grid, workers)
    if decoupling:
        fids[:, *sampling.points.T] += unit * sampling.samples(strip.residual)
    return fids


def _deviation(
    found: Pursuit, prediction: network.Prediction, problem: Problem, workers: Workers
) -> Array:
    """Return σ at each point of the spectrum. Where no peak is, 2σ is the detection limit."""
    least = found.strip.noise * least_variance(problem.schedule, problem.delay)
    hidden = least * max((found.chance + FINAL_MARGIN) / 4 * (1 - problem.schedule.density), 1)
    present, variance = (
        Terms(prediction.terms.lines, prediction.presence),
        least * prediction.variance,
    )
    return np.sqrt(render.variance_map(present, variance, hidden, found.sampling, workers))
