"""The probability that a line at a root is a peak, under priors that the lines themselves give.

Peaks are taken to be scattered over the roots with an *intensity*, which is a product of three
factors: for the sign and the size relative to the root's, for the place along the free axes, and
for the number of stronger peaks at the same root. Each is estimated by expectation maximisation.
"""

from __future__ import annotations

import math

import numpy as np

from modern.types import Array

_SIZES = 40  # points of the grid of sizes
_RANKS = 4  # stronger peaks at a root: more count as so many
_TEACHERS = 1500  # lines: the most that the places are learned from
_ROUNDS = 12

# Thresholds, empirical: simulated proteins guided them.
_LEAST = 1.5  # σ: a weaker peak could not be placed, and counts as none
_ANYWHERE = 0.12  # of the peaks: so many may lie anywhere along the free axes
_REGION = 0.025  # of an axis: the σ with which a peak makes its surroundings likelier
_MARGINAL = 7.0  # σ: the number of stronger peaks is judged by the lines below this
_CLEAR = 5.5  # σ: lines above this show how the peaks' sizes follow those of the roots


def _above(excess: Array) -> Array:
    """Return about the probability that unit noise exceeds −`excess`."""
    return np.asarray(1 / (1 + np.exp(-1.7 * excess.clip(-30, 30))))


def probabilities(
    signed: Array, root: Array, places: Array, times: Array, sizes: Array, tried: float
) -> Array:
    """Return the probability of each line.

    Args:
        signed: (lines,): their significance, with their signs.
        root: (lines,): the number of each one's root.
        places: (lines, free axes): their frequencies, in cycles.
        times: (free axes,): the r.m.s. time of a line's power, in dwells.
        sizes: (roots,): of all the roots, on any scale.
        tried: the significance down to which lines were looked for.
    """
    if not len(signed):
        return np.empty(0)
    z, side = np.abs(signed), (signed < 0).astype(int)
    scales = _scales(z, root, sizes)
    grid = np.geomspace(_LEAST, max(1.2 * (z / scales[root]).max(), 12), _SIZES)
    step, expected = math.log(grid[1] / grid[0]), scales[:, None] * grid
    own = expected[root]
    # Noise has the same density at the same z, so only the lines near it need their true odds.
    blur = np.hypot(1, 0.6 * step * np.maximum(z[:, None] - _MARGINAL, 0))
    logs = np.minimum(z, 12)[:, None] ** 2 / 2 - np.square((z[:, None] - own) / blur) / 2
    cell = np.prod(1 / (math.sqrt(2 * np.pi) * np.outer(z + 0.1, times)), 1).clip(max=1)
    ratios = np.exp(logs.clip(-60)) * cell[:, None] * (own > _LEAST)
    exposure = (_above(expected - tried + 0.15) * (expected > _LEAST)).sum(0)
    smoothing = np.exp(-0.5 * np.square(np.subtract.outer(*[np.log(grid)] * 2) / max(0.15, step)))
    teachers = np.arange(0, len(z), 1 + len(z) // _TEACHERS)
    nearness = _nearness(places, places[teachers])
    nearness *= (root[:, None] != root[teachers]) & (side[:, None] == side[teachers])

    chance = _above(2 * (z - _CLEAR + 1))
    amounts = np.repeat(np.bincount(side, chance, 2)[:, None] + 0.1, _SIZES, 1) / exposure.sum()
    for _ in range(_ROUNDS):
        count = np.bincount(side[teachers], chance[teachers], 2)[side]
        anywhere = np.minimum(_ANYWHERE + 3 / (count + 1), 1)
        regions = anywhere + (1 - anywhere) * (nearness @ chance[teachers]) / (count + 1e-9)
        odds = ratios * amounts[side] * regions[:, None]
        odds *= _by_rank(z, side, root, chance, expected, amounts, tried)[:, None]
        shares = odds / (1 + odds.sum(1, keepdims=True))
        chance = shares.sum(1)
        counts = np.array([shares[side == k].sum(0) + 0.1 / _SIZES for k in (0, 1)])
        amounts = counts @ smoothing / ((exposure + 0.1 * len(sizes)) @ smoothing)
    return np.where(z > 10, 1.0, chance)


def _scales(z: Array, root: Array, sizes: Array) -> Array:
    """Return how large each root's peaks are, relative to those of the usual root."""
    logs = np.log(sizes)
    logs = np.nan_to_num(logs - np.nanmedian(logs)) if np.isfinite(logs).any() else 0 * sizes
    logs, highest = np.nan_to_num(logs).clip(-3, 2), np.zeros(len(sizes))
    np.maximum.at(highest, root, z)
    clear = highest > _CLEAR
    x, y = logs[clear], np.log(highest[clear])
    if len(x) < 2:
        return np.ones(len(sizes))
    x, y = x - x.mean(), y - y.mean()
    return np.exp(logs * np.clip((x @ y + 1) / (x @ x + 1), 0, 1.2))


def _nearness(places: Array, others: Array) -> Array:
    """Return the density that each of the `others` gives to each place."""
    away = (places[:, None] - others).astype(np.float32)
    squares = np.square((away - np.rint(away)) / _REGION).sum(2)
    norm = (math.sqrt(2 * math.pi) * _REGION) ** places.shape[1]
    return np.asarray(np.exp(np.maximum(-0.5 * squares, -30)) / norm)


def _by_rank(
    z: Array, side: Array, root: Array, chance: Array, expected: Array, amounts: Array, tried: float
) -> Array:
    """Return each line's factor for the stronger peaks of its sign at its root.

    An HNCO has no second peak, and nearly always a first. The factor of a rank is the number of
    marginal peaks that were found with it, over the number that the intensity alone predicts.
    """
    levels = np.linspace(_MARGINAL, tried, 9)
    middles, factors = (levels[1:] + levels[:-1]) / 2, np.ones(len(z))
    reached = _above(expected[:, None] - levels[:, None]) * (expected > _LEAST)[:, None]
    for k in (0, 1):
        own = np.flatnonzero(side == k)
        own = own[np.lexsort((-z[own], root[own]))]
        before = np.cumsum(chance[own]) - chance[own]
        ranks = np.rint(before - before[np.searchsorted(root[own], root[own])]).astype(int)
        ranks = ranks.clip(max=_RANKS)
        stronger = np.zeros((len(expected), len(middles)))
        np.add.at(stronger, root[own], chance[own, None] * (z[own, None] > middles))
        at_risk = np.rint(stronger).astype(int).clip(max=_RANKS).ravel()
        predicted = np.bincount(at_risk, np.diff(reached @ amounts[k]).ravel(), _RANKS + 1)
        seen = np.bincount(ranks, chance[own] * (z[own] < _MARGINAL), _RANKS + 1)
        factors[own] = ((seen + 1) / (predicted + 1))[ranks]
    return factors


def listed(chances: Array, rate: float) -> Array:
    """Mark the likeliest lines, of which the fraction `rate` is expected to be false."""
    order = np.argsort(-chances, kind="stable")
    false = np.cumsum(1 - chances[order]) / np.arange(1, len(order) + 1)
    kept = np.zeros(len(order), bool)
    kept[order] = (false <= rate) & (chances[order] > 0.5 - rate)
    return kept
