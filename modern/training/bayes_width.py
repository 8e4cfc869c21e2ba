"""Makes a trained BayesNet wider or narrower, and changes what it computes as little as may be."""

from __future__ import annotations

import numpy as np

from modern.inference.bayes.model import channels_of
from modern.inference.checkpoint import Weights
from modern.types import Array

# The last axis of the first runs over the channels, once or several times. Of the second, the one
# before it does.
_READING = "recall", "layers", "summary", "leave"
_WRITING = "enter", "enter_column", "recall", "layers", "summary"
_PARTING = 0.4  # of a matrix's spread: how differently the copies of a channel are read


def with_channels(weights: Weights, channels: int) -> Weights:
    """Return the weights of a network with so many hidden channels."""
    while channels_of(weights) > channels:
        weights = _merged(weights)
    return _split(weights, channels) if channels_of(weights) < channels else weights


def _split(weights: Weights, channels: int) -> Weights:
    """Copy the channels that are read most, which leaves the output as it was.

    Fresh, random channels would not do: beside trained ones they are silenced, and learn nothing.
    """
    parents = np.sort(np.resize(np.argsort(-_use(weights)), channels))
    copies = np.eye(channels_of(weights))[parents]
    shares = (copies / copies.sum(0)).T
    wide, rng = _mapped(weights, copies, shares), np.random.default_rng(0)
    for name in _READING:  # copies are read differently, though alike in sum, or they stay copies
        shape = *_read(weights, name).shape[:-1], channels
        noise = rng.normal(0, _PARTING * weights[name].std(), shape)
        noise = (noise - noise @ copies @ shares).reshape(*weights[name].shape[:-1], -1)
        wide[name] += noise if name == "leave" else copies @ noise
    return wide


def _merged(weights: Weights) -> Weights:
    """Make one of the two channels that are most alike, or of which one is hardly read."""
    use = _use(weights) + 1e-12
    rows = np.hstack([np.moveaxis(weights[name], -2, 0).reshape(len(use), -1) for name in _WRITING])
    cost = np.square(rows[:, None] - rows).sum(-1) / np.add.outer(1 / use, 1 / use)
    kept, gone = divmod(np.argmin(cost + np.diag(np.full(len(use), np.inf))), len(use))
    joined = np.eye(len(use))
    joined[gone, kept] = 1
    joined = np.delete(joined, gone, 1)
    return _mapped(weights, (joined * use[:, None] / (use @ joined)).T, joined)


def _mapped(weights: Weights, writing: Array, reading: Array) -> Weights:
    """New channels are written as `writing` mixes the old, and read as `reading` does."""
    result = weights | {"layers_bias": weights["layers_bias"] @ writing.T}
    for name in _READING:
        result[name] = (_read(weights, name) @ reading).reshape(*weights[name].shape[:-1], -1)
    return result | {name: writing @ result[name] for name in _WRITING}


def _read(weights: Weights, name: str) -> Array:
    return weights[name].reshape(*weights[name].shape[:-1], -1, channels_of(weights))


def _use(weights: Weights) -> Array:
    """Return the sum of the squared weights with which each channel is read."""
    each = [_read(weights, name).reshape(-1, channels_of(weights)) for name in _READING]
    return np.asarray(np.square(np.vstack(each)).sum(0))
