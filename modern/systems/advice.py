"""Predicts which experiment would give the most further shifts for the same magnet time."""

from __future__ import annotations

import numpy as np

from modern.systems.chemistry import CARBONS
from modern.systems.sampler import Sampler
from modern.systems.table import GLYCINE, SpinSystems
from modern.types import Array

MORE = 0.25  # of the time that all the 3D experiments took: so much more is considered

# Thresholds, empirical: simulated proteins guided them.
_FOUND = 3.4  # σ: half of the carbons that are so high are given
_SCATTER = 0.3  # of a height: its σ about what is expected
_WORTH = 1.0  # shifts: a smaller gain is not worth the time


def of(systems: SpinSystems, sampler: Sampler) -> tuple[list[float], list[str]]:
    """Return the shifts that each experiment would add, and the advice in sentences."""
    costs = np.array([each.scans * len(each.fit.signal.points[0]) for each in systems.experiments])
    gains, missing = np.zeros(len(costs)), 0
    for atom in (atom for atom in CARBONS if atom in sampler.atoms):
        absent = {"CB": np.equal(systems.kinds, GLYCINE), "CB-1": systems.after_glycine}
        lacking = np.isnan(systems.shifts[atom]) & ~absent.get(atom, np.False_)
        which = np.intersect1d(np.flatnonzero(lacking), systems.on_backbone)
        power = np.zeros((len(costs), len(which)))
        for k, each in enumerate(sampler.evidence):
            if atom in sampler.shown[k]:
                heights = sampler.heights.means(k, atom, which) / each.noise[which]
                power[k] = np.square(heights) * each.norms[which]
        now = _missed(power.sum(0))
        later = _missed(power.sum(0) + power * (MORE * costs.sum() / costs)[:, None])
        # A strong carbon that is not given is hidden by overlap, which time hardly mends.
        gains += ((now - later) / (now + 0.05)).sum(1)
        missing += len(which)
    winner = systems.experiments[best := int(gains.argmax())]
    if gains[best] < _WORTH:
        return gains.tolist(), [f"More time would add hardly any of the {missing} missing shifts."]
    return gains.tolist(), [
        f"The {winner.kind} ({winner.name}) would gain most from more time: with "
        f"{1 + MORE * costs.sum() / costs[best]:.1f} times its points or scans, expect about "
        f"{gains[best]:.0f} of the {missing} missing shifts."
    ]


def _missed(power: Array) -> Array:
    """Return about the probability that carbons of this expected power are not found."""
    excess = (np.sqrt(power) - _FOUND) / np.sqrt(1 + _SCATTER**2 * power)
    return np.asarray(1 / (1 + np.exp(1.7 * excess)))
