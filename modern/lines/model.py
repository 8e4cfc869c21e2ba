"""The lines that have been fitted to a strip, their priors, and the fit itself.

A line has one position and one shape in every plane, and an amplitude in each. Lines that overlap
form a *block*, which is fitted to the residual of all the others. That keeps the cost linear in
their number. The priors of the shapes centre on the typical shape, which is fitted too.
"""

from __future__ import annotations

from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from modern.inference.kernels import Struct, call
from modern.inference.peaks.neighbours import pairs_within
from modern.lines.shapes import (
    BOUNDS,
    COUPLING,
    FREQUENCY,
    GAUSSIAN,
    PHASE,
    RATE,
    TERMS,
    broadened,
    fwhm_of,
)
from modern.lines.strip import Strip
from modern.types import Array, record

T_SHAPE = 4  # degrees of freedom of the priors, which are t distributions, as in line_fit.c
_BLOCK = 6, 10  # lines: no more are fitted together, in a rough sweep and in a fine one
_STEPS = 6, 12  # the most for one block in a rough sweep, and in a fine one
_TEACHERS = 300  # lines: the most from which the typical shape is learned
_TYPICAL_BOUNDS = (-np.inf, -0.15, 0, -0.7), (0, 1, 2.5, 0.7)

# Thresholds, empirical: simulations of known peaks and the measured sets guided them.
_WINDOW = 3.5  # FWHM: a line is fitted to the columns that are this near
FREE = 1.0  # FWHM: the prior's σ of the position of a found line...
HELD = 0.2  # FWHM: ...and of a given one
_WANDER = 1.5  # FWHM: it cannot move further in one fit
_SPREAD = (0.3, 0.1, 0.1, 0.04)  # σ: the priors' first, of the other four terms...
_SPREAD_RANGE = (0.5, 3.0)  # times that: ...which is learned within these bounds
_WIDEST = 10.0  # times the typical FWHM: no line is narrower by more, nor broader...
_WIDEST_IN_1D = 100.0  # times the typical FWHM: ...unless it has no other axis to tell it by...
_WIDEST_SHARE = 0.1  # of the columns: ...nor can a line be told from the baseline if it is broader
_GROWTH = 1.5  # ratio: during the search, a line broadens by no more in one fit
_ROUGH = 3.0  # σ of its prior: during the search, a line's shape stays this near the typical one
_UNPHASED = 0.5  # radians: no line is further from the typical phase
_CROSSTALK = 0.03  # correlation: with more, the lines of a column are fitted again with a new one
_COUPLED = 0.08  # correlation: lines with more are fitted together


@record
class Lines:
    """A list of lines. The arrays up to `partner` are those of line_fit.c, which describes them."""

    terms: Array
    centre: Array
    spread: Array
    low: Array
    high: Array
    amplitudes: Array
    radius: Array
    reach: Array
    variance: Array
    norms: Array
    errors: Array
    firmness: Array
    covariance: Array
    pending: Array
    correlation: Array
    partner: Array
    start: Array  # (lines, dimensions): the frequencies at which each was found or given
    freedom: Array  # the prior's σ of its position, in FWHM
    given: Array  # the number of the caller's peak to which it belongs, or −1
    stiff: Array  # whether it keeps its start and the typical shape
    first: Array  # the size of the extremum at which it was found
    root: Array  # the number of the root at which it lies, or −1

    @classmethod
    def new(cls, terms: Array, planes: int) -> Lines:
        """Make lines with these terms and no amplitudes."""
        count, size = len(terms), terms.shape[1] * TERMS
        shapes = [terms.shape[1:]] * 4 + [(planes,), (), (), (), (planes,), (planes,), ()]
        arrays = [
            np.zeros((count, *shape)) for shape in (*shapes, (size, size), terms.shape[1:], ())
        ]
        arrays[1][:] = 1
        arrays[5:7] = np.zeros((2, count), np.intp)
        rest = terms[..., FREQUENCY].copy(), np.full(count, FREE), np.full(count, -1)
        arrays += [np.full(count, -1, np.intp), *rest, np.zeros(count, bool), np.zeros(count)]
        arrays.append(np.full(count, -1))
        return cls(terms, *arrays)

    def arrays(self) -> list[Array]:
        return [getattr(self, each.name) for each in fields(self)]  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.terms)

    def __getitem__(self, kept: Array) -> Lines:
        found = Lines(*(values[kept] for values in self.arrays()))
        found.partner[:] = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[found.partner]
        found.correlation[found.partner < 0] = 0
        return found

    def __add__(self, new: Lines) -> Lines:
        return Lines(*map(np.concatenate, zip(self.arrays(), new.arrays(), strict=True)))

    @cached_property
    def struct(self) -> Struct:
        return Struct(*self.arrays()[:16])

    @property
    def frequencies(self) -> Array:
        return self.terms[..., FREQUENCY]

    @property
    def matches(self) -> Array:
        """(lines, planes): each line's root sum of squares, with its sign."""
        return np.asarray(self.amplitudes * self.norms)

    @property
    def sizes(self) -> Array:
        """Each line's root sum of squares over all planes."""
        return np.asarray(np.sqrt(np.square(self.matches).sum(1)))

    def known(self) -> Array:
        """Return the fraction of each term's variance that the data has removed."""
        variances = np.einsum("kaa->ka", self.covariance).reshape(self.terms.shape)
        return np.asarray((1 - variances * self.precision()).clip(0, 1))

    def precision(self) -> Array:
        """Return that of the normal priors which stand in for the true ones near the terms."""
        squares = T_SHAPE * np.square(self.spread) + np.square(self.terms - self.centre)
        return np.asarray((T_SHAPE + 1) / squares)


def apart(one: Array, other: Array) -> Array:
    """Return the differences of frequencies (…, dimensions). The indirect axes wrap round."""
    found = one - other
    found[..., 1:] -= np.rint(found[..., 1:])
    return np.asarray(found)


def joined(count: int, one: Array, other: Array, most: float = np.inf) -> Array:
    """Join pairs in turn, into sets of up to `most` members, and return each item's set."""
    parent, members = list(range(count)), [1] * count
    for a, b in zip(one.tolist(), other.tolist(), strict=True):
        while parent[a] != a:
            a = parent[a]
        while parent[b] != b:
            b = parent[b]
        if a != b and members[a] + members[b] <= most:
            a, b = (a, b) if members[a] >= members[b] else (b, a)
            parent[b] = a
            members[a] += members[b]
    found = np.array(parent, int)
    while (found[found] != found).any():
        found = found[found]
    return found


class Model:
    """The lines of a strip. `typical` and `spread` are (dimensions, 5)."""

    def __init__(self, strip: Strip, known: list[bool]) -> None:
        """Along an axis whose window is not `known`, that window is part of each line's decay."""
        self.strip = strip
        self.typical = np.zeros((1 + strip.axes, TERMS))
        self.typical[:, RATE] = np.log(np.minimum(3 * strip.least_widths, 1))
        self.typical[:, GAUSSIAN] = 0.7 * np.logical_not(known)
        self.guess, self.spread = self.typical.copy(), np.tile(np.r_[1, _SPREAD], (len(known), 1))
        self.lines = Lines.new(self.usual(np.empty((0, len(known)))), len(strip.order))
        self.width = self.widths(self.typical)
        self.crosstalk = 0.0  # the r.m.s. correlation that sampling gives any two lines of a column

    def widths(self, terms: Array) -> Array:
        """Return the FWHM of lines as the fit sees them, in cycles."""
        return np.minimum(broadened(fwhm_of(terms), self.strip.least_widths), 0.5)

    def usual(self, frequencies: Array) -> Array:
        """Return lines of the typical shape at these frequencies."""
        terms = np.repeat(self.typical[None], len(frequencies), 0)
        terms[..., FREQUENCY] = frequencies
        return terms

    def include(self, frequencies: Array) -> Array:
        """Add lines of the typical shape and no amplitude, and return their numbers."""
        self.lines += Lines.new(self.usual(frequencies), len(self.strip.order))
        return np.arange(len(self.lines) - len(frequencies), len(self.lines))

    def restart(self, which: Array, frequencies: Array) -> None:
        """Put some lines back into the residual, to be fitted afresh from the typical shape."""
        call("restore_lines", self.strip.struct, self.lines.struct, which, len(which))
        self.lines.terms[which] = self.usual(frequencies)

    def drop(self, dropped: Array) -> Array:
        """Put the marked lines back into the residual. Returns those left that overlapped them."""
        which = np.flatnonzero(dropped)
        one, other, _ = self.overlaps()
        touched = np.zeros(len(dropped), bool)
        touched[one[dropped[other]]] = touched[other[dropped[one]]] = True
        call("restore_lines", self.strip.struct, self.lines.struct, which, len(which))
        self.lines = self.lines[~dropped]
        return np.flatnonzero(touched[~dropped])

    def overlaps(self, crosstalk: float = 0.0) -> tuple[Array, Array, Array]:
        """Return the pairs of lines that overlap, closest first, and their rough correlation."""
        frequencies, widths = self.lines.frequencies, self.widths(self.lines.terms)
        along, far = frequencies[:, 0], np.sqrt(1 / _COUPLED - 1)
        one, other = pairs_within(along, along, far * widths[:, 0])
        rank = np.argsort(np.argsort(widths[:, 0], kind="stable"))
        one, other = (k[rank[other] < rank[one]] for k in (one, other))
        found = np.ones(len(one))
        for axis in range(frequencies.shape[1] - 1, -1, -1):
            own, width = frequencies[:, axis], widths[:, axis]
            away = own[one] - own[other]
            away = 2 * (away - np.rint(away) * bool(axis)) / (width[one] + width[other])
            found /= 1 + away * away
            found = np.maximum(found, crosstalk * bool(axis))
            kept = found > _COUPLED
            one, other, found = one[kept], other[kept], found[kept]
        order = np.argsort(-found, kind="stable")
        return one[order], other[order], found[order]

    def fit(self, which: Array | None = None, rough: bool = False, columns: bool = True) -> Array:
        """Fit the blocks that hold some lines, or all, and return the numbers of their members.

        With `columns`, so are the lines of their columns, if sampling ties those to them.
        """
        lines, (one, other, _) = self.lines, self.overlaps(self.crosstalk)
        block = joined(len(lines), one, other, _BLOCK[not rough])
        members = np.arange(len(lines))
        if which is not None:
            wanted = np.zeros(len(lines), bool)
            wanted[block[which]] = True
            if columns and self.crosstalk > _CROSSTALK:
                along = lines.frequencies[:, 0]
                wanted[block[pairs_within(along[which], along, self.width[0])[1]]] = True
            members = members[wanted[block]]
        if len(members):
            self._set_priors(rough)
            strongest = np.zeros(len(lines))
            np.maximum.at(strongest, block, lines.sizes)
            members = members[np.lexsort((block[members], -strongest[block[members]]))]
            tolerance = np.array([0.5, 2e-5] if rough else [0.05, 3e-8])
            blocks = self.blocks(block[members], members, _STEPS[not rough], tolerance)
            data = self.strip.without_baseline if rough else self.strip.struct
            call("fit_blocks", data, lines.struct, blocks)
        return members

    @staticmethod
    def blocks(block: Array, members: Array, *settings: Any) -> Struct:
        """Lay out `members`, of which those in one `block` are adjacent."""
        bounds = np.flatnonzero(np.diff(block, prepend=-1, append=-1))
        return Struct(len(bounds) - 1, bounds, members, *settings)

    def _set_priors(self, rough: bool) -> None:
        lines, strip = self.lines, self.strip
        widths = self.widths(lines.terms)
        lines.centre[:], lines.spread[:] = self.usual(lines.start), self.spread
        lines.spread[..., FREQUENCY] = lines.freedom[:, None] * np.maximum(widths, self.width)
        lines.low[:], lines.high[:] = BOUNDS
        lines.low[..., RATE] = self.typical[:, RATE] - np.log(_WIDEST)
        lines.high[..., RATE] = np.log(
            np.pi * self.width * (_WIDEST if strip.axes else _WIDEST_IN_1D)
        ).clip(max=0.5)
        lines.low[..., PHASE] = self.typical[:, PHASE] - _UNPHASED
        lines.high[..., PHASE] = self.typical[:, PHASE] + _UNPHASED
        if rough:  # a free shape would take in neighbours that are yet to be found
            lines.spread[..., RATE] = np.minimum(self.spread[:, RATE], _SPREAD[0])
            most = np.log(np.pi * _GROWTH * np.maximum(widths, self.width))
            lines.high[..., RATE] = np.minimum(lines.high[..., RATE], most)
            near = _ROUGH * self.spread[:, GAUSSIAN:]
            for ends, way, bound in (lines.low, -1, np.minimum), (lines.high, 1, np.maximum):
                limit = bound(self.typical[:, GAUSSIAN:] + way * near, lines.terms[..., GAUSSIAN:])
                ends[..., GAUSSIAN:] = limit.clip(
                    lines.low[..., GAUSSIAN:], lines.high[..., GAUSSIAN:]
                )
        # The columns that a line is fitted to cannot show one that is much broader.
        most = np.log(
            np.pi
            * np.minimum(
                0.7 * _WINDOW * widths[:, 0], max(_WIDEST_SHARE * strip.columns, 12) / strip.x.size
            )
        )
        lines.high[:, 0, RATE] = np.minimum(lines.high[:, 0, RATE], most)
        far = np.minimum(_WANDER * widths, 4 * lines.spread[..., FREQUENCY])
        middle = np.where(lines.freedom[:, None] < FREE, lines.start, lines.frequencies)
        lines.low[..., FREQUENCY], lines.high[..., FREQUENCY] = middle - far, middle + far
        for ends in lines.low, lines.high:
            ends[:, 0, FREQUENCY].clip(
                (0.6 - strip.columns) / strip.x.size, 0.4 / strip.x.size, ends[:, 0, FREQUENCY]
            )
        stiff = np.flatnonzero(lines.stiff)
        lines.spread[stiff] *= 1e-3
        lines.low[stiff] = lines.high[stiff] = lines.terms[stiff]
        radius = np.maximum(_WINDOW * strip.x.size * widths[:, 0], 4)
        lines.radius[:] = np.minimum(np.ceil(radius), strip.reach - 1)

    def learn(self, teachers: Array) -> float:
        """Make a Newton step on the likelihood of the typical shape, and rescale the priors.

        Returns the largest change, in units of the priors' σ.
        """
        if not len(teachers):
            return 0.0
        lines, teachers = self.lines, teachers[:: 1 + len(teachers) // _TEACHERS]
        free = np.flatnonzero(np.arange(self.typical.size) % TERMS)
        precision = lines.precision()[teachers].reshape(len(teachers), -1)[:, free]
        # The steps stop short of the best shapes, which the likelihood refers to.
        away = lines.terms + lines.pending.clip(-lines.spread, lines.spread) - lines.centre
        away = away[teachers].reshape(len(teachers), -1)[:, free]
        covariance = lines.covariance[np.ix_(teachers, free, free)]
        curvature = np.diag(precision.sum(0))
        curvature -= np.einsum("ka,kab,kb->ab", precision, covariance, precision)
        first = np.tile(_SPREAD, len(self.typical))
        hold = np.tile([0.01, 0.25, 0.25, 0.05], len(self.typical)) / first**2
        gradient = (precision * away).sum(0) + hold * (self.guess - self.typical)[:, 1:].ravel()
        curvature += np.diag(hold + 0.02 * precision.sum(0))
        step = np.linalg.solve(curvature, gradient)
        spread = self.spread[:, 1:].ravel()
        step /= max(np.abs(step / first).max() / 4, np.abs(step[::4]).max() / 0.6, 1)
        before = self.typical[:, 1:].copy()
        self.typical[:, 1:] = (before + step.reshape(-1, 4)).clip(*_TYPICAL_BOUNDS)
        self.width = self.widths(self.typical)

        known = (1 - np.einsum("kaa->ka", covariance) * precision).clip(0, 1)
        squares = (precision * np.square(away - known * step)).sum(0) * spread**2
        spread = np.sqrt((squares + 3 * first**2) / (known.sum(0) + 3))
        self.spread[:, 1:] = spread.clip(*np.outer(_SPREAD_RANGE, first)).reshape(-1, 4)
        # Where couplings are large, they differ as much: some protons have none.
        self.spread[:, COUPLING] = np.maximum(
            self.spread[:, COUPLING], self.typical[:, COUPLING] / 2
        )
        return float(np.abs((self.typical[:, 1:] - before) / self.spread[:, 1:]).max())
