"""Slow exchange from the build-up of cross peaks, as in EXSY and ZZ-exchange.

Magnetisation that starts on site i and is detected on site j after the mixing time t gives
A_i·[exp(−K·t)]_ji, where K_ji = −k_ij and K_ii = R_i + Σ_j k_ij. Each site has an *auto peak*. A
*cross peak* lies at the y of the site that it starts on, and at the x of the one that it ends on.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from modern.types import Array

# Thresholds, by judgement.
_GROWS = 4.0  # σ: a peak whose intensity rises more steeply is a cross peak...
_LEAST_RISE = 0.2  # of its highest intensity: ...if it also rises by this much
_UNLIKE = 0.5  # of the mean R: the σ within which the sites' R are expected to agree

# Thresholds, from statistical convention.
_SIGNIFICANCE = 0.01  # probability: a misfit that chance gives less often widens the errors


class Link(NamedTuple):
    """A cross peak and its two auto peaks, as rows of the peak list."""

    cross: int
    source: int
    target: int


@dataclass(frozen=True, eq=False)
class Network:
    """The fit of sites that exchange with each other. Rates are in 1/s; errors are 1σ."""

    sites: list[int]  # the rows of their auto peaks
    links: list[Link]
    relaxation: Array  # (2, sites): R and its error
    rates: Array  # (2, links): k from source to target, and its error
    sums: Array  # (2, links): that k plus the reverse one, and its error
    misfit: float  # χ² for each degree of freedom
    curves: Callable[[Array], Array]  # times -> (times, the auto peaks and then the cross peaks)


def growing(times: Array, values: Array, errors: Array) -> Array:
    """Mark the peaks that build up from the shortest time on, as no auto peak does."""
    values = values * np.sign(values[np.abs(values).argmax(0), np.arange(values.shape[1])])
    found = np.zeros(values.shape[1], bool)
    for last in np.unique(times)[1:]:
        early = times <= last
        t, weights = times[early, None], 1 / np.square(errors[early])
        centred = t - (weights * t).sum(0) / weights.sum(0)
        spread = (weights * centred**2).sum(0)
        slope = (weights * centred * values[early]).sum(0) / spread
        rise = slope * np.ptp(t)
        found |= (slope * np.sqrt(spread) > _GROWS) & (rise > _LEAST_RISE * values.max(0))
    return found


def find_links(places: Array, grows: Array, groups: Sequence[object]) -> list[Link]:
    """Find the auto peaks of each cross peak.

    Args:
        places: (peaks, 2): y and x, in units of the distance within which two shifts are one.
        grows: marks the peaks that are known to be cross peaks. The fourth corner of such a peak's
            rectangle is one too, even if it is too weak to be seen to grow.
        groups: each peak's residue, or None. Peaks of different residues are not linked.
    """

    def belong(*rows: int) -> bool:
        return len({groups[k] for k in rows} - {None}) < 2

    links: dict[int, Link] = {}
    for cross in np.flatnonzero(grows).tolist():
        apart = np.abs(places - places[cross])
        sources, targets = (np.flatnonzero(~grows & (apart[:, k] < 1)).tolist() for k in (0, 1))
        whole, partial = [], []
        for source, target in product(sources, targets):
            if source == target or not belong(cross, source, target):
                continue
            misses = np.abs(places - [places[target, 0], places[source, 1]]).max(1)
            misses[[cross, source, target]] = np.inf
            corner = int(misses.argmin())
            if misses[corner] < 1 and belong(corner, source, target):
                miss = apart[source, 0] + apart[target, 1] + misses[corner]
                whole.append((not grows[corner], miss, source, target, corner))
            else:
                partial.append(Link(cross, source, target))
        if whole:
            *_, source, target, corner = min(whole)
            links[cross] = Link(cross, source, target)
            links.setdefault(corner, Link(corner, target, source))
        elif len(partial) == 1:
            links.setdefault(cross, partial[0])
    # Two entries on one corner would each claim its whole rate.
    pairs = [link[1:] for link in links.values()]
    return [
        link
        for link in links.values()
        if pairs.count(link[1:]) == 1 and not links.keys() & set(link[1:])
    ]


def connected(links: Sequence[Link]) -> list[list[Link]]:
    """Group the links whose sites exchange with each other, directly or not."""
    networks: list[list[Link]] = []
    for link in links:
        met = [n for n in networks if any(set(link[1:]) & set(other[1:]) for other in n)]
        networks = [n for n in networks if n not in met] + [[*chain(*met), link]]
    return networks


def fit_network(
    links: list[Link], times: Array, values: Array, errors: Array, scale_errors: Array
) -> Network:
    """Fit the build-ups of one network together, by least squares.

    `values` and their independent `errors` are (times, peaks). `scale_errors` is each peak's
    relative error that all its planes share, as that of its fitted shape. A rate whose cross peak
    is missing follows from the reverse one, since both carry the same flux at equilibrium.
    Exchange that is much faster than relaxation shows only the mean R, so each is held near that.
    """
    from scipy.optimize import least_squares
    from scipy.special import chdtrc

    sites = sorted({row for link in links for row in link[1:]})
    rows, count, span = sites + [link.cross for link in links], len(sites), times.max()
    ends = [(k, k) for k in range(count)] + [tuple(map(sites.index, link[1:])) for link in links]
    starts, stops = np.array(ends).T
    i, j = starts[count:], stops[count:]
    unit = np.abs(values[:, rows]).max()
    y, sigma = values[:, rows] / unit, errors[:, rows] / unit

    def parts(p: Array) -> list[Array]:
        """Split the parameters into A, R·span, k·span, and each peak's scale in its σ."""
        return np.split(p, np.cumsum([count, count, len(links)]))

    def rate_matrix(p: Array) -> Array:
        amplitudes, _, rates, _ = parts(p)
        k = np.zeros((count, count))
        k[j, i] = rates * amplitudes[i] / amplitudes[j]
        k[i, j] = rates
        return k

    def curves(p: Array, t: Array) -> Array:
        amplitudes, relaxation, _, scales = parts(p)
        k = rate_matrix(p)
        roots, vectors = np.linalg.eig(np.diag(relaxation + k.sum(1)) - k.T)
        shares = vectors[stops] * np.linalg.pinv(vectors).T[starts]
        decays = np.exp(-np.outer(t / span, np.maximum(roots.real, -50) + 1j * roots.imag))
        factors = amplitudes[starts] * (1 + scales * scale_errors[rows])
        return np.asarray((decays @ shares.T).real * factors)

    def misses(p: Array) -> Array:
        _, relaxation, _, scales = parts(p)
        unlike = (relaxation - relaxation.mean()) / (_UNLIKE * decay)
        return np.r_[((curves(p, times) - y) / sigma).ravel(), scales, unlike]

    def results(p: Array) -> Array:
        k = rate_matrix(p)
        return np.r_[parts(p)[1], k[i, j], (k + k.T)[i, j]] / span

    first, totals = y[times.argmin(), :count], np.abs(y.sum(1)) + np.linalg.norm(sigma, axis=1)
    decay = max(np.log(totals[times.argmin()] / totals[times.argmax()]), 0.2)  # the mean R·span
    highest = np.abs(y[:, count:]).argmax(0)
    slopes = y[highest, count + np.arange(len(links))] / first[i] * span
    slopes /= np.maximum(times[highest], times[times > 0].min())
    tries = (
        least_squares(
            misses, np.r_[first, decay + np.arange(count) / 10, f * slopes, 0 * y[0]], method="lm"
        )
        for f in (1, 5)
    )
    fit = min(tries, key=lambda found: found.cost)
    freedom = len(fit.fun) - len(fit.x) - count
    misfit = 2 * fit.cost / freedom if freedom > 0 else np.nan
    # A direction that the data does not fix gets a huge variance, and not none as from `pinv`.
    _, sizes, directions = np.linalg.svd(fit.jac, full_matrices=False)
    gradient = np.array([results(fit.x + 1e-6 * d) - results(fit.x - 1e-6 * d) for d in directions])
    deviations = np.linalg.norm(gradient / 2e-6 / np.maximum(sizes, 1e-12)[:, None], axis=0)
    if freedom > 0 and chdtrc(freedom, 2 * fit.cost) < _SIGNIFICANCE:
        deviations *= np.sqrt(misfit)
    found = np.split(np.array([results(fit.x), deviations]), [count, count + len(links)], 1)
    return Network(
        sites, links, found[0], found[1], found[2], misfit, lambda t: unit * curves(fit.x, t)
    )
