"""The sparse-Bayes solver, and BayesNet, which unrolls it (docs/methods/bayesnet.md)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from modern.errors import ModernError
from modern.inference.bayes import model
from modern.inference.bayes.band import confine
from modern.inference.bayes.binning import bin_spacing
from modern.inference.bayes.fit import Settings, fit_columns
from modern.inference.bayes.screening import worth_solving
from modern.inference.bayes.shared import SharedPrior
from modern.inference.bayes.sweep import footprint
from modern.inference.bayes.systems import LARGEST
from modern.inference.checkpoint import Weights, find_checkpoint
from modern.inference.kernels import keep_freed_memory
from modern.inference.survey import decay_rates, prevailing_sign
from modern.method import Estimate, Problem, Traits, Workers
from modern.processing.noise import least_variance
from modern.sampling import layout
from modern.types import Samples


@dataclass(frozen=True)
class _SparseBayes:
    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)
    learned: ClassVar[bool]

    order: int = field(
        default=LARGEST,
        metadata={"help": "most real values solved together; more is slower and more accurate"},
    )

    def __post_init__(self) -> None:
        if type(self.order) is not int or not 100 <= self.order <= 4000:
            raise ModernError(f"option order is {self.order!r}: give 100 to 4000.")

    def _weights(self, dimensions: int) -> Weights:
        raise NotImplementedError

    def survey(self, samples: Samples, problem: Problem) -> Settings:
        keep_freed_memory()
        schedule, noise = problem.schedule, float(problem.noise.max())
        strongest = np.argsort(np.abs(samples).max((1, 2)))[::-1]
        few = strongest[
            : len(samples) // 2 + 1 : 1 + len(samples) * math.prod(schedule.grid) // 10**5
        ]
        sign = prevailing_sign(samples[few], schedule, problem.delay)
        decay = decay_rates(samples, schedule, noise)
        # Only the network for 2D data has been trained on bins.
        spacing = bin_spacing(samples) if self.learned and len(schedule.grid) == 1 else None
        return Settings(self._weights(len(schedule.grid)), sign * noise, decay, self.order, spacing)

    def footprint(self, problem: Problem, threads: int) -> tuple[int, int]:
        grid = problem.schedule.grid
        channels = model.channels_of(self._weights(len(grid)))
        fixed, each = footprint(model.fine_grid(grid), threads, channels)
        rows = len(problem.schedule) * 2 ** len(problem.delay)
        order = min(rows, self.order)
        lags, matrices = order * (4 * rows + 32 * order), threads * 2 * 8 * order**2
        return fixed + lags + matrices, each + 40 * rows

    def shared_prior(
        self, problem: Problem, survey: Settings, workers: Workers, deviation: bool
    ) -> SharedPrior:
        return SharedPrior(survey, problem, workers, deviation)

    def estimate(
        self,
        samples: Samples,
        problem: Problem,
        survey: Settings,
        workers: Workers,
        deviation: bool,
    ) -> Estimate:
        schedule, delay, unit = problem.schedule, problem.delay, np.float32(survey.unit)
        size, samples = tuple(2 * n for n in schedule.grid), samples / unit
        fids, budget = layout.expand(samples, schedule), np.tile([0, 0, 1.0], (len(samples), 1))
        # No height is surer than the measured points alone could make it, so where the model sees
        # nothing, the error bar still says how tall a peak could hide there.
        least = np.float32(least_variance(schedule, delay))
        spread = np.full((len(samples) * deviation, *size), least)
        live = worth_solving(samples, schedule, delay, survey.decay, workers)
        if len(live):
            fit = fit_columns(
                samples[live], schedule, delay, survey, workers, deviation, workers.report
            )
            fids[live] = fit.fids
            if not problem.phased and len(size) == 1:
                confine(fids, samples, live)
            if fit.budget is not None:
                budget[live] = fit.budget
            if fit.variance is not None:
                spread[live] = np.maximum(fit.variance.T, least * np.minimum(fit.prior.noise, 1)).T
        fids *= unit
        return Estimate(
            fids,
            np.sqrt(spread) * abs(unit) if deviation else None,
            budget * survey.unit**2 if self.learned else None,
        )


@dataclass(frozen=True)
class Bayes(_SparseBayes):
    """Sparse Bayesian learning of decaying lines, pooled over neighbouring columns; no training."""

    learned: ClassVar[bool] = False

    rounds: int = field(default=10, metadata={"help": "updates of the prior"})

    def __post_init__(self) -> None:
        super().__post_init__()
        if type(self.rounds) is not int or not 1 <= self.rounds <= 1000:
            raise ModernError(f"option rounds is {self.rounds!r}: give 1 to 1000.")

    def _weights(self, dimensions: int) -> Weights:
        return model.classical_weights(self.rounds)


@dataclass(frozen=True)
class BayesNet(_SparseBayes):
    """The sparse-Bayes solver unrolled, with a learned update and learned error bars."""

    learned: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits("bayesnet")

    weights: str | None = field(default=None, metadata={"help": "a checkpoint from `modern train`"})

    @cached_property
    def _loaded(self) -> dict[int, Weights]:
        return {}

    def _weights(self, dimensions: int) -> Weights:
        # The network is the same along every axis, so the weights for 3D data serve 4D data too.
        if dimensions not in self._loaded:
            checkpoint = find_checkpoint(self.weights, "bayesnet", min(dimensions, 2))
            self._loaded[dimensions] = model.checked_weights(checkpoint, self.weights)
        return self._loaded[dimensions]
