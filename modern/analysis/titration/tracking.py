"""Links the peaks of a titration's planes into tracks.

Of all the proposed tracks, the set that scores most is chosen for all planes at once, with no peak
in two of them. The planes' conditions are then measured from those, and the choice is made again.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from modern.analysis.titration.proposals import REACH, Conditions, Scene, Sightings, Tracks
from modern.types import Array

_VOTERS = 300  # the most peaks from which an offset is found
_VOTES = 16  # the nearest peaks for which each votes
_SCATTERS = (0.2, 0.1, 0.06)  # of a track's length: the σ of a peak's own progress, in each round

# Thresholds, tuned on benchmarks/titrations.py and checked on a measured titration.
SAME_END = 0.7  # FWHM: tracks whose ends are nearer do not contradict each other
_MOVER = 1.0  # FWHM: a peak that moves further shows the progress and the broadening
_UNMOVED = 0.15  # FWHM: a peak that is further from the common drift moves by itself
_FEW_STILL = (6, 0.2)  # peaks, and a fraction of all: with fewer that agree, no drift is found


@dataclass(frozen=True, eq=False)
class Linked:
    """The chosen tracks. Every peak of every plane is in one, if only by itself."""

    tracks: Tracks
    margins: Array  # (tracks,): the least score that is lost if it ends somewhere else
    heights: Array  # (tracks, planes): in units of the plane's typical peak; NaN if it is not seen
    conditions: Conditions
    settled: Array  # (planes,): whether its progress is more than a guess


def link(planes: Sequence[Sightings], curves: Array) -> Linked:
    """Find the tracks through `planes`.

    `curves` (curves, planes) are the courses that the progress may take, such as the binding curves
    of many Kds. The middle one is the first guess.
    """
    # A weak plane lists only its highest peaks, so equally many are compared.
    fewest = min(len(plane.heights) for plane in planes if len(plane.heights))
    highest = [np.sort(np.abs(np.r_[1.0, plane.heights]))[-fewest:] for plane in planes]
    gains = np.array([np.median(heights) for heights in highest])
    best = planes[int(gains.argmax())].positions
    drift = np.array([common_offset(best, plane.positions) for plane in planes])
    conditions = Conditions(_from_0_to_1(curves[len(curves) // 2]), drift - drift[0], gains, 0)
    for scatter in _SCATTERS:
        scene = Scene(planes, replace(conditions, scatter=scatter))
        proposals = scene.proposals()
        chosen = proposals.take(_best_set(proposals, len(scene.heights)))
        progress, settled = _progress(chosen, conditions.progress, curves)
        conditions = _measured(scene, chosen, progress)
    tracks = Tracks.joined([chosen, scene.alone(chosen.peaks)])
    margins = _margins(tracks, proposals, len(scene.heights))
    heights = np.where(tracks.seen, scene.heights[tracks.peaks], np.nan)
    positions = tracks.positions + scene.conditions.drift - conditions.drift
    return Linked(replace(tracks, positions=positions), margins, heights, conditions, settled)


def _from_0_to_1(progress: Array) -> Array:
    return np.asarray((progress - progress[0]) / (progress[-1] - progress[0] or 1))


def _progress(tracks: Tracks, guess: Array, curves: Array) -> tuple[Array, Array]:
    """Return the progress that these tracks show, and the planes in which it is settled.

    A plane in which no moving peak is seen gets it from the curve that best fits the others.
    """
    movers = tracks.take((np.linalg.norm(tracks.moves, axis=1) > _MOVER) & (tracks.seen.sum(1) > 2))
    progress, settled, seen = guess.copy(), movers.seen.sum(0) > 0, movers.seen[..., None]
    if not settled.any():
        return progress, settled
    offsets = movers.positions - movers.positions.mean(1, keepdims=True, where=seen)
    for _ in range(5):
        middles = np.broadcast_to(progress[:, None], seen.shape).mean(1, keepdims=True, where=seen)
        ways = (offsets * (progress[:, None] - middles)).sum(1, keepdims=True, where=seen)
        ways /= np.square(progress[:, None] - middles).sum(1, keepdims=True, where=seen) + 1e-9
        shares = middles[..., 0] + (offsets * ways).sum(2) / (np.square(ways).sum(2) + 1e-9)
        progress[settled] = np.nanmedian(np.where(movers.seen, shares, np.nan)[:, settled], 0)
    if len(curves) > 1 and settled.sum() > 2:
        centred = curves - curves[:, settled].mean(1, keepdims=True)
        centred /= np.linalg.norm(centred[:, settled], axis=1, keepdims=True) + 1e-100
        overlaps = centred[:, settled] @ progress[settled]
        best = np.abs(overlaps).argmax()
        progress[~settled] = progress[settled].mean() + overlaps[best] * centred[best, ~settled]
        settled[:] = True
    return _from_0_to_1(progress), settled


def _measured(scene: Scene, tracks: Tracks, progress: Array) -> Conditions:
    """Return the conditions that these tracks show."""
    seen, lengths, dimmed = tracks.seen, np.linalg.norm(tracks.moves, axis=1), []
    drift, gains = scene.conditions.drift.copy(), scene.conditions.gains.copy()
    heights = np.abs(scene.heights[tracks.peaks])
    for k, share in enumerate(progress):
        if (both := seen[:, k] & seen[:, scene.best]).any():
            gains[k] *= np.median(heights[both, k] / heights[both, scene.best])
            offsets = tracks.positions[both, k] - tracks.positions[both, scene.best]
            drift[k] += _mode(offsets, len(offsets), _UNMOVED)
        if 0.1 < share < 0.9:
            movers = seen[:, [0, k, -1]].all(1) & (lengths > _MOVER)
            undimmed = heights[movers, 0] ** (1 - share) * heights[movers, -1] ** share
            mixing = lengths[movers] ** 2 * share * (1 - share)
            dimmed += ((undimmed / heights[movers, k] - 1) / mixing).tolist()
    broadening = max(float(np.median(dimmed or [0])), 0)
    return Conditions(progress, drift - drift[0], gains, scene.conditions.scatter, broadening)


def _members(tracks: Tracks, peaks: int) -> csr_array:
    """Return the matrix that marks, for each peak, the tracks that hold it."""
    rows, planes = np.nonzero(tracks.seen)
    places = tracks.peaks[rows, planes], rows
    return csr_array((np.ones(len(rows)), places), (peaks, len(tracks.scores)))


def _best_set(proposals: Tracks, peaks: int) -> Array:
    """Return the proposals with the greatest total score, of which no two share a peak."""
    from scipy.optimize import LinearConstraint, milp  # slow to import, and only titrations need it

    likely = np.flatnonzero(proposals.scores > 0)
    if not len(likely):
        return likely
    once = LinearConstraint(_members(proposals.take(likely), peaks), ub=1)
    costs, options = -proposals.scores[likely], {"presolve": False}
    found = milp(costs, integrality=1, bounds=(0, 1), constraints=once, options=options)
    return likely[found.x > 0.5]


def _margins(tracks: Tracks, proposals: Tracks, peaks: int) -> Array:
    """Return the least score that it costs to contradict each track.

    Each other proposal is forced in. The tracks that it displaces set their peaks free, and the
    best proposals among those fill the gap. A track is contradicted if none of them has its ends.
    """
    owners = np.zeros(peaks, int)
    owners[tracks.peaks[tracks.seen]] = np.nonzero(tracks.seen)[0]
    held = [frozenset(own[own >= 0].tolist()) for own in proposals.peaks]
    displaced = [frozenset(owners[list(own)].tolist()) for own in held]
    touching: list[list[int]] = [[] for _ in tracks.scores]
    for k in np.flatnonzero(proposals.scores > 0).tolist():
        for track in displaced[k]:
            touching[track].append(k)
    margins = np.where(tracks.seen.sum(1) > 1, tracks.scores, np.inf)
    ends, proposed = tracks.positions[:, [0, -1]], proposals.positions[:, [0, -1]]
    for forced, losers in enumerate(displaced):
        old, new, used = list(losers), [forced], set(held[forced])
        for k in sorted({k for track in old for k in touching[track]}):
            if displaced[k] <= losers and used.isdisjoint(held[k]):
                new.append(k)
                used |= held[k]
        loss = tracks.scores[old].sum() - proposals.scores[new].sum()
        apart = np.linalg.norm(ends[old, None] - proposed[new], axis=3).max(2) > SAME_END
        margins[old] = np.minimum(margins[old], np.where(apart.all(1), loss, np.inf))
    return margins


def common_offset(reference: Array, positions: Array, radius: float = _UNMOVED) -> Array:
    """Return the offset that most `positions` have from those of a `reference`, within `radius`."""
    own = positions[:: 1 + len(positions) // _VOTERS]
    near = KDTree(reference).query(own, _VOTES, distance_upper_bound=REACH / 2)[1]
    rows, ranks = np.nonzero(near < len(reference))
    return _mode(own[rows] - reference[near[rows, ranks]], len(own), radius)


def _mode(offsets: Array, peaks: int, radius: float) -> Array:
    """Return the offset around which most of them crowd, or 0 if too few of the `peaks` agree."""
    crowds = KDTree(offsets).query_ball_point(offsets, radius, return_length=True)
    if crowds.max(initial=0) < max(_FEW_STILL[0], _FEW_STILL[1] * peaks):
        return np.zeros(offsets.shape[1])
    centre = offsets[crowds.argmax()]
    for _ in range(5):
        centre = np.median(offsets[np.linalg.norm(offsets - centre, axis=1) < radius], 0)
    return np.asarray(centre)
