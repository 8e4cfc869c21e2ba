"""What the training loop asks of a network, and which class gives it on this device."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from modern.errors import ModernError
from modern.inference.checkpoint import Checkpoint, Weights
from modern.synthetic.examples import Example
from modern.synthetic.recipe import Recipe
from modern.training.devices import has_gpu
from modern.types import Array

Gradient = tuple[float, Weights, Weights]  # the loss, its gradient, and the batch's statistics

# The class for a CPU, and then that for a GPU if it is another.
_MODERN = "published_compiled:CompiledMoDern", "published:MoDernNetwork"
_NETWORKS = {
    "modern": _MODERN,
    "modern-fixed": _MODERN,
    "dlnmr": ("dlnmr:CompiledDlnmr", "dlnmr:DlnmrNetwork"),
    "bayesnet": ("bayesnet:BayesNetwork",),
    "peaknet": ("peaknet:PeakNetwork",),
}


class Network(ABC):
    matrices: ClassVar[tuple[str, ...]] = ()  # weights that SOAP takes for stacks of matrices
    # Trained normalisations that feed each other blow up if all jump to one batch's statistics.
    stacked_norms: ClassVar[bool] = False
    # A batch's gradient is the mean of its examples', and threads may work on those side by side.
    separable: ClassVar[bool] = False

    @abstractmethod
    def initial(self, rng: np.random.Generator) -> Weights: ...

    @abstractmethod
    def adopt(self, start: Checkpoint) -> Weights:
        """Return starting weights, made from those of an earlier run."""

    def source(self, example: Callable[[int], Example]) -> Callable[[int], Any]:
        """Return the examples by number, in the form that `gradient` and `errors` take."""
        return example

    @abstractmethod
    def gradient(self, weights: Weights, examples: Sequence[Any]) -> Gradient: ...

    @abstractmethod
    def errors(self, weights: Weights, examples: Sequence[Any]) -> Array:
        """Return relative errors of the windowed spectra."""


def mean_gradient(parts: Sequence[Gradient]) -> Gradient:
    """Combine what a separable network gives for equal parts of a batch."""
    losses, gradients, _ = zip(*parts, strict=True)
    mean = {name: np.mean([own[name] for own in gradients], 0) for name in gradients[0]}
    return float(np.mean(losses, dtype=float)), mean, {}


def make_network(recipe: Recipe) -> Network:
    network: Network = network_class(recipe)(recipe)
    return network


def network_class(recipe: Recipe) -> Any:
    if recipe.signals.dimensions > 2 and recipe.training.network != "peaknet":
        raise ModernError("networks train on one or two indirect dimensions: shorten the grids.")
    module, name = _NETWORKS[recipe.training.network][-1 if has_gpu() else 0].split(":")
    return getattr(import_module(f"modern.training.{module}"), name)
