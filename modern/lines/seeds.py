"""The first guess of the typical line, from the strongest signals, before any line is fitted."""

from __future__ import annotations

import math

import numpy as np

from modern.lines.search import Search
from modern.lines.shapes import RATE, envelopes, fwhm_of
from modern.types import Array

_SEEDS = 24  # extrema, whose widths are taken
_LADDER = np.linspace(-1.2, 3, 15)  # the changes of a log rate that are tried

# Thresholds, by judgement.
_WEAKEST = 0.1  # of the highest extremum: lower ones say nothing of the typical widths
_UPPER = 0.75  # of an extremum's height: here its flank is clear of neighbours and of sidelobes


def first_rates(search: Search, level: float) -> Array:
    """Return the typical log rate along each axis, from the extrema above `level` σ."""
    found = search.extrema(search.loud(4 * _SEEDS), level, 0, 0, highest=True)
    wet = search.wet[search.row_of(found[:, 1:])]
    found = found[~wet | wet.all()]
    found = found[np.argsort(-np.abs(found[:, 0]), kind="stable")[:_SEEDS]]
    found = found[np.abs(found[:, 0]) > _WEAKEST * np.abs(found[:1, 0])]
    rates = search.model.typical[:, RATE].copy()
    if len(found):
        # A crowd of peaks makes the power decay too fast, and sidelobes make the flanks too wide.
        changes = np.r_[np.inf, _by_decay(search, search.row_of(found[:, 1:]))]
        rates += np.minimum(changes, [_by_flanks(search, found, k) for k in range(len(rates))])
    return np.asarray(np.minimum(rates, 0))


def _by_flanks(search: Search, found: Array, axis: int) -> float:
    """Return the change of the log rate that the flanks of these extrema ask for."""
    model, width = search.model, search.width[axis]
    steps = width * 0.25 * 1.4 ** np.arange(1 + int(math.log(max(1.2 / width, 2), 1.4)))
    places = np.tile(found[:, None, None, 1:], (1, 2, len(steps), 1))
    places[..., axis] += [-steps, steps]
    sides = search.combined(search.probe(places), search.noise.min()) / found[:, :1, None]
    steeper = np.minimum.accumulate(sides.min(1), 1)
    flanks = np.sort([np.interp(-_UPPER, -side, steps) for side in steeper])
    seen = 2 * flanks[len(flanks) // 4] / math.sqrt(1.1 / _UPPER - 1.1)
    both = seen - search.strip.least_widths[axis] ** 2 / seen  # the lines', and the matched one's
    return math.log(max(both / fwhm_of(model.typical[axis]) - 1, 0.3))


def _by_decay(search: Search, rows: Array) -> Array:
    """Return the changes of the indirect log rates with which the power of these rows decays."""
    strip, k = search.strip, int(search.raw[:, rows].sum(1).argmax())
    if not strip.axes:
        return np.empty(0)
    points = next(group.points for group in strip.groups if k < group.planes.stop)

    def power(which: Array) -> Array:
        values = search.rows[k][which].reshape(len(which), 2**strip.axes, -1)
        return np.asarray(np.square(values[..., : len(points)], dtype=float).sum(1))

    quiet = np.argsort(search.raw[k])[search.count // 8 : search.count // 2 + 1]
    noise = power(quiet[:: 1 + len(quiet) // 64]).mean(0)
    own = power(rows)
    signal = ((own - 1.1 * noise) / (own.sum(1, keepdims=True) + 1e-100)).sum(0)
    shapes = []
    for axis, terms, index in zip(strip.indirect, search.model.typical[1:], points.T, strict=True):
        tried = terms + np.outer(_LADDER, np.arange(len(terms)) == RATE)
        times = np.arange(len(axis.weights)) + axis.delay
        shapes.append(np.square(envelopes(tried, times) * axis.weights)[:, index])
    shapes[0] *= points.any(1)  # at time 0 all lines add up in phase
    best = np.full(strip.axes, np.abs(_LADDER).argmin())
    for axis in [*range(strip.axes)] * 2:
        others = [shapes[j][best[j]] for j in range(strip.axes) if j != axis]
        models = shapes[axis] * np.prod(others, 0)
        weights = 1 / (models[best[axis]] + 0.3 * models[best[axis]].max() + 1e-100)
        scores = models @ (weights * signal) / np.sqrt(np.square(models) @ weights + 1e-100)
        best[axis] = (scores * (1 - 0.002 * np.square(_LADDER))).argmax()
    return np.asarray(_LADDER[best])
