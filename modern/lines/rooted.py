"""The search for lines at their roots. Those that have none are still found, as usual."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from modern.inference.peaks.neighbours import pairs_within
from modern.lines import belief, root_seeds
from modern.lines.matching import typical_line
from modern.lines.model import T_SHAPE, Model, apart
from modern.lines.pursuit import Pursuit, Rules, nearest
from modern.lines.roots import Match, Roots, fids, parts, reduced, spectra
from modern.lines.search import shadows
from modern.lines.seeds import first_rates
from modern.lines.shapes import FREQUENCY, RATE, Transformed
from modern.lines.signal import Signal
from modern.lines.strip import Strip
from modern.types import Array

_MAX_ROUNDS = 24
_SLAB = 2**22  # values of the maps that are made at once
_FINENESS = (16, 8)  # points of a map for each dwell of a line's r.m.s. time, by free axes
_CERTAIN = 1e4  # the score of a line at a root, whose probability decides instead

# Thresholds, empirical: simulated proteins and the measured HNCO guided them.
_SHIFT = (0.02, 0.1, 0.5)  # FWHM: the least, the first and the largest σ of a root's own shift
_TOGETHER = 0.02  # FWHM: the σ by which the lines of one root differ along the shared axes
_MUTE = 0.3  # FWHM: the σ of the place of a line that was not free to move
_FARTHEST = 0.6  # FWHM, beyond three σ of the shifts: a line that is further off has no root
_UNROOTED = 0.05  # of the peaks: so many are expected to have no root
_CLEAR = 4.5  # σ: stronger lines are fitted first, and show where their roots lie
_TRIED = (3.0, 3.8)  # σ, by free axes: lower extrema are not tried
_ADVANTAGE = 14.0  # squared σ: by this much a line without a root must beat those that have one
_THIN = 0.4  # of a line: with higher sidelobes, a column can hold only a few lines
_HARMLESS = 0.06  # of a row's values: lines that use fewer leave its noise as it is
_SPENT = (1.5, 0.5)  # ratio: what a used share of a row takes from a significance, and leaves
_RIDGE = 0.03  # of the largest line in a rough row: lower extrema are left to the usual search
_UNLIKELY = 0.15  # probability: a line with less is dropped
_WORTH_TRYING = 0.5  # of the possible misfit of a neighbour: a lower extremum is not tried


class RootedModel(Model):
    """Lines whose priors along the shared axes are those of their roots.

    Attributes:
        places: (roots, shared axes): the roots' frequencies, folded, with the common offset.
        shifts, variances: of each root's own shift from there, as its clear lines show it.
        scatter: (shared axes,): the σ of those shifts.
        signs: (roots,): −1 where folding inverts a root's peaks.
    """

    def __init__(self, strip: Strip, roots: Roots, way: Match, signal: Signal) -> None:
        super().__init__(strip, [axis.known for axis in (signal.x, *signal.shown[1:])])
        self.signal, self.way, self.shared = signal, way, list(way.axes)
        self.free = [k for k in range(1 + strip.axes) if k not in way.axes]
        self.offsets, self.scatter = np.zeros((2, len(way.axes)))
        self.plant(roots)

    def plant(self, roots: Roots) -> None:
        """Take these roots. Lines keep the numbers of theirs."""
        self.roots, axes, columns = roots, self.shared, list(self.way.columns)
        places = self.way.frequencies(roots, self.signal) + self.offsets
        self.places = apart(places, np.zeros(1))
        delays = np.r_[0, [axis.delay for axis in self.strip.indirect]][axes]
        self.signs = np.where(np.cos(2 * np.pi * (places - self.places) @ delays) < 0, -1, 1)
        self.errors = np.nan_to_num(roots.errors[:, columns] / self.signal.spans[axes])
        self.shifts, self.variances = np.zeros((2, *places.shape))
        logs = np.log(roots.linewidths[:, columns[0]])
        usual = np.nanmedian(logs) if np.isfinite(logs).any() else 0
        self.broadening = np.nan_to_num(logs - usual).clip(-0.7, 1.2)
        column = -self.places[:, 0] * self.strip.x.size
        self.inside = np.flatnonzero((column > 0) & (column < self.strip.columns - 1))

    def at_roots(self, which: Array) -> Array:
        """Return typical lines at some roots, with no frequency along the free axes."""
        terms = self.usual(np.zeros((len(which), 1 + self.strip.axes)))
        terms[:, self.shared, FREQUENCY] = (self.places + self.shifts)[which]
        terms[:, 0, RATE] += self.broadening[which]
        return terms

    def shown_by_data(self) -> tuple[Array, Array]:
        """Return where the data alone would put each line on the shared axes, and the variance."""
        lines, pick = self.lines, (slice(None), self.shared, FREQUENCY)
        prior = lines.precision()[pick]
        variances = np.einsum("kaa->ka", lines.covariance).reshape(lines.terms.shape)[pick]
        precision = np.maximum(1 / (variances + 1e-100) - prior, 0.02 * prior)
        widths, is_mute = self.width[self.shared], lines.stiff[:, None] | (variances <= 0)
        best = (lines.terms + lines.pending.clip(-lines.spread, lines.spread))[pick]
        best += (prior * (best - lines.centre[pick]) / precision).clip(-widths, widths)
        variances = np.where(is_mute, np.square(_MUTE * widths), 1 / precision)
        return np.where(is_mute, lines.terms[pick], best), variances + (_TOGETHER * widths) ** 2

    def _before(self) -> Array:
        """Return the variance of each root's shift, before any line is seen."""
        if not self.scatter.any():
            return np.square(self.errors) + np.square(_SHIFT[1] * self.width[self.shared])
        return np.square(self.errors) + np.square(self.scatter)

    def regroup(self) -> None:
        """Give each line to the likeliest root, or to none."""
        lines, (seen, variances) = self.lines, self.shown_by_data()
        widths, prior = self.width[self.shared], self._before()
        reach = _FARTHEST * widths + 3 * np.sqrt(np.median(prior, 0))
        line, root = pairs_within(seen[:, 0], self.places[:, 0], reach[0] + widths[0])
        away, total = apart(seen[line], self.places[root]), variances[line] + prior[root]
        costs = (T_SHAPE + 1) * np.log1p(np.square(away) / (T_SHAPE * total)) + np.log(total)
        costs = costs.sum(1) - 0.5 * (root == lines.root[line])
        fitted = apart(lines.frequencies[line][:, self.shared], self.places[root])
        broader = np.exp(np.maximum(self.broadening[root], 0))[:, None]
        costs[np.square(fitted / (reach * broader)).sum(1) > 1] = np.inf
        area = np.ptp(self.places[:, 0]) * 0.5 + widths[0]
        alone = -2 * math.log(_UNROOTED * len(prior) / area) - len(widths) * math.log(2 * math.pi)
        least, chosen = np.full(len(lines), alone), np.full(len(lines), -1)
        np.minimum.at(least, line, costs)
        chosen[line[costs == least[line]]] = root[costs == least[line]]
        lines.root[:] = np.where(lines.stiff & (lines.root >= 0), lines.root, chosen)

    def _evidence(self) -> tuple[Array, Array, Array]:
        """Return the clear lines at roots, their shifts from those, and the weights of these."""
        lines, (seen, variances) = self.lines, self.shown_by_data()
        which = np.flatnonzero((lines.root >= 0) & (lines.firmness > _CLEAR))
        return which, apart(seen[which], self.places[lines.root[which]]), 1 / variances[which]

    def _sums(self, which: Array, values: Array) -> Array:
        found = np.zeros(self.places.shape)
        np.add.at(found, self.lines.root[which], values)
        return found

    def learn_shifts(self) -> None:
        """Fit the common offset, the scatter of the roots about it, and each root's own shift."""
        which, away, weights = self._evidence()
        precision, pull = self._sums(which, weights), self._sums(which, weights * away)
        if (seen := precision.all(1)).sum() > 3:
            means = pull[seen] / precision[seen]
            known = 1 / precision[seen] + np.square(self.errors[seen])
            tried = np.geomspace(*_SHIFT[::2], 24)[:, None] * self.width[self.shared]
            total = known + np.square(tried)[:, None]
            middle = np.median(means, 0)
            squares = np.square(means - middle) / (T_SHAPE * total)
            costs = ((T_SHAPE + 1) * np.log1p(squares) + np.log(total)).sum(1)
            costs += np.square(np.log(tried / (_SHIFT[1] * self.width[self.shared])) / 0.7)
            self.scatter = tried[costs.argmin(0), np.arange(len(middle))]
            trust = 1 / (T_SHAPE * (known + self.scatter**2) + np.square(means - middle))
            step = (trust * means).sum(0) / trust.sum(0)
            self.places, self.offsets = self.places + step, self.offsets + step
            pull -= precision * step
        # A root that has clearly moved is not held back.
        moved = np.square(pull / (precision + 1e-9)) - 4 / (precision + 1e-9)
        self.variances = 1 / (precision + 1 / np.maximum(self._before(), moved / 4))
        self.shifts = pull * self.variances

    def fit(self, which: Array | None = None, rough: bool = False, columns: bool = True) -> Array:
        """Lines that are not fitted keep the priors under which they were, for `shown_by_data`."""
        priors = [values[..., FREQUENCY] for values in (self.lines.centre, self.lines.spread)]
        before, members = np.array(priors), super().fit(which, rough, columns)
        for values, old in zip(priors, before, strict=True):
            old[members] = values[members]
            values[:] = old
        return members

    def _set_priors(self, rough: bool) -> None:
        which, away, weights = self._evidence()
        super()._set_priors(rough)
        lines = self.lines
        rooted = np.flatnonzero((lines.root >= 0) & ~lines.stiff)
        root = lines.root[rooted]
        # Each line is held by its root and by the other lines there, but not by itself.
        own = np.zeros((2, len(lines), len(self.shared)))
        own[:, which] = weights, weights * away
        others, pull = (self._sums(which, each[which])[root] - each[rooted] for each in own)
        variances = 1 / (np.maximum(others, 0) + 1 / self._before()[root])
        now = lines.frequencies[rooted][:, self.shared]
        centre = now + apart(self.places[root] + pull * variances, now)
        pick = rooted[:, None], self.shared, FREQUENCY
        lines.centre[pick] = centre
        lines.spread[pick] = np.sqrt(variances + np.square(_TOGETHER * self.width[self.shared]))
        lines.centre[rooted, 0, RATE] += self.broadening[root]


class RootedPursuit(Pursuit):
    """Adds the best extremum at each root in rounds, with those elsewhere that beat them."""

    model: RootedModel

    def __init__(self, model: RootedModel, rules: Rules, shown: Sequence[Transformed]) -> None:
        super().__init__(model, rules, shown)
        self.tried = _TRIED[len(model.free) - 1]

    def find(self) -> None:
        """Find the clear lines, then the marginal ones, and keep those that may be peaks."""
        model, signal = self.model, self.model.signal
        if self._level(2.0):
            self.refresh()
        model.typical[:, RATE] = first_rates(self.search, math.sqrt(self.field.level(0.1)))
        if np.isfinite(model.roots.linewidths).any():
            usual = typical_line(model.roots, model.way.columns[0], signal, self.strip)
            model.typical[0, RATE] = usual[0, RATE]
        model.width = model.widths(model.typical)
        self.renew()
        if self.search.sidelobe > _THIN and len(model.free) == 1:
            self._sow()
        for level in _CLEAR + 0.5, _CLEAR - 0.5, self.tried:
            self._rooted_rounds(level)
            self.adjust()
        self._rounds(marginal=True)
        self.adjust()
        for _ in range(2):
            scores, rooted = self.scores(), model.lines.root >= 0
            weak = scores < self.field.cut(scores, self.rules.rate)
            touched = model.drop(np.where(rooted, self.probabilities() < _UNLIKELY, weak))
            self._level()
            self._fit(touched, rough=False)
            self.refresh()

    def _sow(self) -> None:
        """Start with the lines of a convex fit, which are held until their heights are known."""
        model, (axis,) = self.model, self.model.free
        size = max(math.ceil(_FINENESS[0] * self.search.times[axis] / 2), 16)
        terms, shares = model.at_roots(model.inside), model.roots.shares()[model.inside]
        if not 0 < len(terms) * size * self.strip.residuals[0].shape[1] < root_seeds.MAX_VALUES:
            return
        root, cycles = root_seeds.seeds(self.strip, terms, axis, size, shares)
        places = terms[root, :, FREQUENCY]
        places[:, axis] = cycles
        model.include(places)
        lines = model.lines
        lines.root[:], lines.stiff[:] = model.inside[root], True
        lines.variance[:] = self.search.noise.min() ** 2
        for _ in range(3):
            model.fit(rough=True)
        lines.stiff[:], lines.first[:] = False, lines.sizes
        for _ in range(4):
            self.refresh()
            self._fit(None, rough=True)
            model.learn(self._teachers())
        self.adjust()

    def adjust(self) -> None:
        """Fit all that the lines share: their roots, the offsets and the typical shape."""
        if len(self.model.lines):
            self.model.regroup()
            self.model.learn_shifts()
            self.settle(2)
            self.model.learn_shifts()
        self.renew()

    def probabilities(self) -> Array:
        """Return the probability that each line is a peak. One without a root has 1."""
        model, lines = self.model, self.model.lines
        rooted = np.flatnonzero(lines.root >= 0)
        root, pick = lines.root[rooted], (rooted[:, None], model.shared, FREQUENCY)
        # What a line gained by leaving its root does not count.
        gained = np.square(lines.terms - lines.centre)[pick] * lines.precision()[pick]
        gained = np.minimum(gained, 6) - np.log1p(-0.99 * lines.known()[pick])
        squares = np.square(self.significance()[rooted])
        signed = np.sqrt(np.maximum(squares - gained.sum(1), 0.5 * squares) + 1e-6)
        signed *= np.where(lines.matches[rooted, 0] < 0, -1, 1) * model.signs[root]
        found, times = np.ones(len(lines)), self.search.times[model.free]
        places = lines.frequencies[rooted][:, model.free]
        found[rooted] = belief.probabilities(
            signed, root, places, times, model.roots.sizes, self.tried
        )
        return found

    def significance(self) -> Array:
        """Where the lines have taken most of a row's values, its residual understates the noise."""
        used = self.search.used[0, self.search.row_of(self.model.lines.frequencies)]
        used = np.maximum(used - _HARMLESS, 0)
        return np.asarray(super().significance() * np.maximum(1 - _SPENT[0] * used, _SPENT[1]))

    def scores(self) -> Array:
        return np.where(self.model.lines.root >= 0, _CERTAIN, super().scores())

    def _rooted_rounds(self, level: float) -> None:
        model, taught = self.model, len(self.model.lines)
        for _ in range(_MAX_ROUNDS):
            new, root = self._contest(*self._at_roots(level))
            if not len(new):
                break
            lines = model.lines
            widths = model.widths(lines.terms)
            line, distance = nearest(new[:, 1:], lines.frequencies, widths, 1.5)
            beside = np.unique(line[distance < 1.5])
            beside = beside[~lines.stiff[beside]]
            model.restart(beside, lines.frequencies[beside])
            which, search = model.include(new[:, 1:]), self.search
            lines, noise = model.lines, search.noise[search.row_of(new[:, 1:])]
            lines.root[which], lines.first[which] = root, new[:, 0]
            lines.variance[which] = np.minimum(
                noise**2, search.noise.min() ** 2 + (0.03 * new[:, 0]) ** 2
            )
            self._fit(np.r_[which, beside], rough=True)
            model.regroup()
            if len(model.lines) > 1.5 * taught:
                model.learn(self._teachers())
                model.learn_shifts()
                taught = len(model.lines)
                self.renew()
            else:
                self.refresh()

    def _at_roots(self, level: float) -> tuple[Array, Array]:
        """Return rows (size, *frequencies) of the best extremum at some roots, and those roots."""
        model, search, strip = self.model, self.search, self.strip
        free, points = model.free, strip.groups[0].points[:, np.array(model.free) - 1]
        sizes = [max(math.ceil(_FINENESS[len(free) - 1] * t), 8) for t in search.times[free]]
        bases, power = [], np.ones(len(points))
        for axis, size, index in zip(free, sizes, points.T, strict=True):
            lines = model.usual(np.zeros((size, 1 + strip.axes)))
            lines[:, axis, FREQUENCY] = np.arange(size) / size - 0.5
            waves = fids(strip, lines, axis)
            bases.append(parts(waves))
            power *= np.square(np.abs(waves[0, index]))
        found, numbers = [np.empty((0, 2 + strip.axes))], [np.empty(0, int)]
        step = max(_SLAB // max(math.prod(sizes), strip.residuals[0].shape[1]), 1)
        for start in range(0, len(model.inside), step):
            which = model.inside[start : start + step]
            terms = model.at_roots(which)
            values, norms = reduced(strip, terms, model.shared)
            maps = (spectra(values, points, bases).T / np.sqrt(norms @ power + 1e-100)).T
            heights = np.abs(maps)
            noise = search.noise[search.row_of(terms[..., FREQUENCY])]
            tops = (level * noise < heights.T).T
            for axis in range(1, maps.ndim):
                tops &= (heights >= np.roll(heights, 1, axis)) & (
                    heights > np.roll(heights, -1, axis)
                )
            k, *at = np.nonzero(tops)
            places = terms[k, :, FREQUENCY]
            places[:, free] = np.transpose(at) / sizes - 0.5
            found.append(np.column_stack([maps[k, *at], places]))
            numbers.append(which[k])
        rows, root = np.concatenate(found), np.concatenate(numbers)
        kept = self._is_new(rows)
        return rows[kept], root[kept]

    def _is_new(self, found: Array) -> Array:
        """Mark the extrema that are neither the misfit of a line, nor were tried in vain."""
        model, sizes = self.model, np.abs(found[:, 0])
        failed = self.failed * np.r_[1.5, np.ones(len(model.width))]
        kept = sizes > np.abs(shadows(found, failed, model.width, 1.0))
        if len(model.lines) and len(found):
            signed, widths = self.as_typical()
            kept &= sizes > _WORTH_TRYING * self.misfit_at(found, signed, widths)
            kept &= sizes > model.lines.sizes.max() / self.rules.dynamic_range
            kept &= nearest(found[:, 1:], signed[:, 1:], widths, 1.0)[1] > 0.3
        return np.asarray(kept & (sizes > self._rough(found)))

    def _rough(self, found: Array) -> Array:
        """Return the least size to try: in a row that is not fitted to the noise, a share of it."""
        lines, search = self.model.lines, self.search
        one, other = pairs_within(found[:, 1], lines.frequencies[:, 0], 2 * self.model.width[0])
        tops = np.zeros(len(found))
        np.maximum.at(tops, one, lines.sizes[other])
        return np.asarray(_RIDGE * tops * search.excess[search.row_of(found[:, 1:])])

    def _contest(self, rooted: Array, root: Array) -> tuple[Array, Array]:
        """Return the extrema to fit now, and their roots. The others may be their sidelobes."""
        search = self.search
        free = self._candidates(np.arange(search.count), marginal=False)[0]
        free = free[np.abs(free[:, 0]) > self._rough(free)]
        found, root = np.vstack([rooted, free]), np.r_[root, np.full(len(free), -1)]
        if not len(found):
            return found, root
        handicap = _ADVANTAGE * np.square(search.noise[search.row_of(found[:, 1:])]) * (root < 0)
        ranked = found.copy()
        ranked[:, 0] = np.sqrt(np.maximum(np.square(found[:, 0]) - handicap, 1e-30))
        ranked[:, 0] *= 1 + 1e-9 * np.arange(len(found))  # so that of equals, one goes first
        cast = shadows(ranked, ranked, self.model.width, 1.3, search.sidelobe)
        kept = ranked[:, 0] > np.maximum(1.5 * cast, 0.05 * ranked[:, 0].max())
        # Neighbouring roots see the same peak, and thin sampling lets a column hold few at a time.
        order = np.argsort(-ranked[:, 0], kind="stable")
        order = order[kept[order]]
        one, other = pairs_within(found[order, 1], found[order, 1], self.model.width[0])
        close = np.abs(apart(found[order[one], 1:], found[order[other], 1:]) / self.model.width)
        rivals = (other < one) & ((close < 1.5).all(1) | (search.sidelobe > _THIN))
        order = np.delete(order, one[rivals])
        return found[order], root[order]
