"""Says which track of a titration each listed peak is on, and what became of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from modern.analysis.titration.proposals import REACH
from modern.analysis.titration.tracking import SAME_END, Linked, common_offset
from modern.types import Array

SURE = ("followed", "corrected")  # the fates of the peaks whose whole change of shift is known
_TRIED = 4  # the nearest tracks that a listed peak may be on

# Thresholds, tuned on benchmarks/titrations.py and checked on a measured titration.
_LISTED = 0.25  # FWHM: the σ of a listed position about the list's common offset
_TOO_FAR = 1.0  # FWHM: a track that is further from a listed position is not its own
_NO_TRACK = 6.0  # score: the cost of a listed peak that is on no track...
_ODD_TRACK = 1.0  # score: ...and on one that is not followed throughout
_SURE = (2.0, 1.0)  # score: a track, or a listed peak's claim to it, is doubtful with less to spare
_SHARED = 0.9  # FWHM: a listed peak with no track of its own may be part of a line this near...
_STEADY = (0.35, 1.5)  # FWHM, and a ratio of heights: ...which is steady if it changes less
_OTHER_PLANE = 3.0  # peaks: a list must meet so many more in another plane to belong to that
_SEEN_OVER = 0.5  # of the progress: a track that is seen over less is not extended to the ends
_CROOKED = (0.18, 0.04)  # FWHM, plus a fraction of its length: the most a sure track strays, r.m.s.
_BENDING = 0.1  # of the length by which a track is extended: the error that this adds
_MOSTLY_SLOW = (5, 0.2)  # tracks, and FWHM: with more in slow exchange, longer ones are doubtful
_FADED = (0.4, 0.55)  # of its height: lower at an end, or where last seen, a peak has faded...
_PARTLY = 0.7  # of its greatest height: ...if some plane shows it below this


@dataclass(frozen=True, eq=False)
class Followed:
    """The tracks of the peaks that were asked for, in FWHM and without the drift."""

    positions: Array  # (planes, peaks, dimensions): seen, or else predicted
    seen: Array  # (planes, peaks)
    gone: Array  # (planes, peaks): where it should be plain to see, and is not
    fates: Array  # (peaks,): the words of the table's column `track`


def _fates(linked: Linked) -> Array:
    """Return what became of each track."""
    tracks, progress = linked.tracks, linked.conditions.progress
    reached = np.where(tracks.seen, progress, np.nan)
    is_short = np.nanmax(reached, 1) - np.nanmin(reached, 1) < _SEEN_OVER * np.ptp(progress)
    is_guessed = (~tracks.seen & ~linked.settled)[:, [0, -1]].any(1)
    is_guessed &= np.linalg.norm(tracks.moves, axis=1) > SAME_END
    doubtful = (linked.margins < _SURE[0]) | is_short | is_guessed | _is_crooked(linked)
    gone, lengths = _gone(linked), np.linalg.norm(tracks.moves, axis=1)
    slow = _in_slow_exchange(linked, gone)
    # Where slow exchange is the rule, what seems to move is two lines that take turns.
    if slow.sum() > max(_MOSTLY_SLOW[0], np.sum((lengths > SAME_END) & ~doubtful)):
        doubtful |= lengths > _MOSTLY_SLOW[1]
    return np.select(
        [slow, gone[:, -1], gone[:, 0], doubtful],
        ["slow exchange", "vanished", "appeared", "doubtful"],
        "followed",
    ).astype(object)


def _gone(linked: Linked) -> Array:
    """Mark where tracks are gone, and the ends at which they have faded into the noise."""
    seen, gone, heights = linked.tracks.seen, linked.tracks.gone.copy(), np.abs(linked.heights)
    for end, way in ((0, 1), (-1, -1)):
        outermost = heights[:, ::way][np.arange(len(seen)), seen[:, ::way].argmax(1)]
        gone[:, end] |= ~seen[:, end] & (outermost < _FADED[1] * np.nanmax(heights, 1))
    return gone


def _is_crooked(linked: Linked) -> Array:
    """Mark the tracks that zigzag, as one does that changes peaks on its way through a crowd."""
    tracks, progress = linked.tracks, linked.conditions.progress
    basis = np.vander(progress, 2)
    misses = (np.eye(len(basis)) - basis @ np.linalg.pinv(basis)) @ tracks.positions
    allowed = _CROOKED[0] + _CROOKED[1] * np.linalg.norm(tracks.moves, axis=1)
    return np.asarray(np.square(misses).sum(2).mean(1) > allowed**2)


def _in_slow_exchange(linked: Linked, gone: Array) -> Array:
    """Mark the peaks that fade where they stand while another grows nearby, and those others."""
    tracks, seen = linked.tracks, linked.tracks.seen
    heights = np.where(gone, 0, np.abs(linked.heights))
    still = (np.linalg.norm(tracks.moves, axis=1) < SAME_END) & (seen.sum(1) > 1)
    shares = heights / np.nanmax(heights, 1, keepdims=True)
    still &= ((shares > 0) & (shares < _PARTLY)).any(1)  # it does not just vanish or appear
    old = np.flatnonzero(still & (heights[:, -1] < _FADED[0] * heights[:, 0]))
    new = np.flatnonzero(still & (heights[:, 0] < _FADED[0] * heights[:, -1]))
    apart = np.linalg.norm(tracks.positions[old, None, 0] - tracks.positions[new, 0], axis=2)
    paired = (apart < REACH) & (seen[old, None] & seen[new]).any(2)  # both show in some plane
    return np.isin(range(len(still)), np.r_[old[paired.any(1)], new[paired.any(0)]])


def all_followed(linked: Linked) -> Followed:
    """Return the tracks, the highest first. A lone peak counts if it is plainly one at an end."""
    tracks, seen = linked.tracks, linked.tracks.seen
    rows = np.flatnonzero((seen.sum(1) > 1) | (tracks.gone.any(1) & seen[:, [0, -1]].any(1)))
    rows = rows[np.argsort(-np.nanmax(np.abs(linked.heights[rows]), 1), kind="stable")]
    own = tracks.take(rows)
    return Followed(own.positions.swapaxes(0, 1), own.seen.T, own.gone.T, _fates(linked)[rows])


def plane_of_list(linked: Linked, listed: Array) -> tuple[int, Array]:
    """Return the plane that a list belongs to, and the offset that takes it onto the tracks.

    That is the first plane, unless the peaks that move are clearly listed where another has them.
    """
    offsets, met = [], []
    for plane in linked.tracks.positions[linked.tracks.seen.sum(1) > 1].swapaxes(0, 1):
        offsets.append(-common_offset(plane, listed, 2 * _LISTED))
        distances = KDTree(plane).query(listed + offsets[-1])[0]
        met.append(np.exp(-0.5 * (distances / _LISTED) ** 2).sum())
    best = int(np.argmax(met)) if max(met) > met[0] + _OTHER_PLANE else 0
    return best, offsets[best]


def follow_list(linked: Linked, listed: Array, plane: int) -> Followed:
    """Give each `listed` position the track that passes through it in that `plane`."""
    tracks, fates, seen = linked.tracks, _fates(linked), linked.tracks.seen
    usable = np.flatnonzero(seen[:, plane] | ((seen.sum(1) > 1) & ~tracks.gone[:, plane]))
    tree = KDTree(tracks.positions[usable, plane])
    distances, near = tree.query(listed, _TRIED, distance_upper_bound=_TOO_FAR)
    near = np.append(usable, -1)[near]
    costs = 2.5 * np.log1p((distances / _LISTED) ** 2 / 3) + _ODD_TRACK * (
        fates[near] != "followed"
    )
    own = _assigned(near, costs)
    found = np.where(own >= 0, fates[own], np.where(near[:, 0] >= 0, "overlapped", "lost"))
    found[_contested(linked, near, costs, own)] = "doubtful"
    # Where two listed peaks start in one line that then changes, it may go on as either.
    sharing, steady = (found == "overlapped") & (distances[:, 0] < _SHARED), _is_steady(linked)
    found[np.isin(own, near[sharing & ~steady[near[:, 0]], 0]) & (found == "followed")] = "doubtful"

    # A peak without a track of its own keeps its place beside the nearest one, or stays put.
    beside = tracks.positions[near[:, 0]] - tracks.positions[near[:, 0], plane, None]
    beside = listed[:, None] + beside * (near[:, 0] >= 0)[:, None, None]
    paths, has_track = tracks.take(own), (own >= 0)[:, None]
    positions = np.where(has_track[..., None], paths.positions, beside).swapaxes(0, 1)
    return Followed(positions, (paths.seen & has_track).T, (paths.gone & has_track).T, found)


def _is_steady(linked: Linked) -> Array:
    """Mark the tracks that keep their place and their height."""
    heights = np.abs(linked.heights)
    stays = np.linalg.norm(np.ptp(linked.tracks.positions, axis=1), axis=1) < _STEADY[0]
    return np.asarray(stays & (np.nanmax(heights, 1) < _STEADY[1] * np.nanmin(heights, 1)))


def _assigned(near: Array, costs: Array) -> Array:
    """Return one of each row's `near` tracks, or -1, at the least total cost and none twice."""
    (rows, ranks), each, tracks = np.nonzero(near >= 0), np.arange(len(near)), near.max() + 1
    prices = 1 + np.r_[costs[rows, ranks], np.full(len(near), _NO_TRACK)]
    graph = csr_array((prices, (np.r_[rows, each], np.r_[near[rows, ranks], tracks + each])))
    own = min_weight_full_bipartite_matching(graph)[1]
    return np.where(own < tracks, own, -1)


def _contested(linked: Linked, near: Array, costs: Array, own: Array) -> Array:
    """Mark the listed peaks that might as well be on another track, which ends elsewhere."""
    moves, is_track = linked.tracks.moves, linked.tracks.seen.sum(1) > 1
    paid = np.where(near == own[:, None], costs, 0).sum(1)
    holders, found = {track: k for k, track in enumerate(own.tolist())}, np.zeros(len(own), bool)
    rivals = (near >= 0) & (own >= 0)[:, None]
    rivals &= np.linalg.norm(moves[near] - moves[own, None], axis=2) > SAME_END
    for k, rank in np.argwhere(rivals):
        extra = costs[k, rank] - paid[k]
        if (other := holders.get(near[k, rank])) is not None:  # the two would have to swap
            extra += costs[other][near[other] == own[k]].min(initial=_NO_TRACK) - paid[other]
        found[k] |= extra < _SURE[1] and (other is not None or is_track[near[k, rank]])
    return found


def corrected(linked: Linked, followed: Followed, marks: Array, plane: int) -> Followed:
    """Lead tracks through the user's `marks`: (planes, peaks, dimensions), and NaN elsewhere.

    Each keeps its position in the list's `plane`, and runs straight between its marks. Another
    track that loses a marked peak to it becomes doubtful.
    """
    progress, marked = linked.conditions.progress, np.isfinite(marks[..., 0])
    positions, seen, gone, fates = (values.copy() for values in vars(followed).values())
    for peak in np.flatnonzero(marked.any(0)):
        fixed = marked[:, peak] | (np.arange(len(progress)) == plane)
        points = np.where(marked[:, peak, None], marks[:, peak], positions[:, peak])
        slope = (points[fixed] - points[fixed].mean(0)).T @ progress[fixed]
        slope /= max(progress[fixed].var() * fixed.sum(), 1e-9)
        line = points[fixed].mean(0) + np.outer(progress - progress[fixed].mean(), slope)
        positions[:, peak] = np.where(fixed[:, None], points, line)
        seen[:, peak] = marked[:, peak] | (fixed & seen[:, peak])
        gone[:, peak], fates[peak] = False, "corrected"
    for k, peak in np.argwhere(marked):
        same = np.linalg.norm(positions[k] - marks[k, peak], axis=1) < _LISTED
        moved = np.linalg.norm(positions[k] - positions[plane], axis=1) > SAME_END
        fates[same & moved & seen[k] & (fates == "followed")] = "doubtful"
    return Followed(positions, seen, gone, fates)


def at_the_ends(positions: Array, errors: Array, progress: Array) -> tuple[Array, Array]:
    """Return the positions in the first and the last plane, and their errors.

    Where a peak was not measured, its error is infinite, and the line through the others stands in.
    """
    weights, x = 1 / errors**2, progress[:, None, None]
    total = np.maximum(weights.sum(0), 1e-100)
    middle, mean = (weights * x).sum(0) / total, (weights * positions).sum(0) / total
    spread = np.maximum((weights * (x - middle) ** 2).sum(0), 1e-100)
    slopes, ends = (weights * (x - middle) * (positions - mean)).sum(0) / spread, x[[0, -1]]
    beyond = np.where(weights > 0, np.abs(ends[:, None] - x), np.ptp(x)).min(1)
    bending = _BENDING * beyond * np.linalg.norm(slopes, axis=-1, keepdims=True)
    deviations = np.sqrt(1 / total + (ends - middle) ** 2 / spread + bending**2)
    known = np.isfinite(errors[[0, -1]])
    return (
        np.where(known, positions[[0, -1]], mean + slopes * (ends - middle)),
        np.where(known, errors[[0, -1]], deviations),
    )
