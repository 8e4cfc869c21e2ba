"""Finds the carbons of all spin systems in all experiments at once, by Gibbs sampling.

Each system has one shift for each carbon, and a height for it in every experiment that shows it.
So the evidence of several experiments adds up, and a peak that one system explains is not there
for its neighbour. Exchanges of shifts, within a system or between neighbours, let the chain visit
every way to label the peaks. What it visits is the posterior of each shift.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from modern.systems import chemistry
from modern.systems.chemistry import GROUPS, KINDS, RANGES, element_of
from modern.systems.evidence import Evidence
from modern.systems.heights import Heights
from modern.types import Array, Progress

_CHAINS = 3
_SWEEPS = (14, 22)  # of each chain: while the misfit is lowered, and those that then count
_STEPS = (0.01, 0.08)  # ppm: the finest and the coarsest grid of shifts

# Thresholds, empirical: simulated proteins guided them.
_MISFIT = (0.4, 0.035)  # of the largest line nearby: what counts as noise at first, and in the end
_COUPLED = 0.2  # correlation: amides with more are not drawn at the same time
_MISSING = 0.01  # of the residues other than glycine: so many show no CB at all


class Sampler:
    """The state of the chain. A carbon's place is its index in the grid, whose last is no CB."""

    def __init__(
        self,
        evidence: Sequence[Evidence],
        nitrogen: Array,
        sizes: Array,
        biases: Mapping[str, float],
    ) -> None:
        self.evidence, self.count, self.rng = evidence, len(nitrogen), np.random.default_rng(0)
        self.shown = [list(KINDS[each.experiment.kind]) for each in evidence]
        self.atoms = [a for group in GROUPS for a in group if any(a in own for own in self.shown)]
        self.grids, self.priors = {}, {}
        for group in GROUPS:
            members = [e for e, own in zip(evidence, self.shown, strict=True) if own[0] in group]
            sharpest = min((_resolution(each) for each in members), default=1.0)
            ends = np.array([RANGES[element_of(atom)] for atom in group]) + biases[group[0]]
            grid = np.arange(ends.min(), ends.max(), np.clip(sharpest / 10, *_STEPS))
            for atom in group:
                table = chemistry.densities(atom, grid - biases[atom]) * (grid[1] - grid[0])
                absent = np.where(table.any(0), _MISSING, 1) * (element_of(atom) == "CB")
                self.grids[atom], self.priors[atom] = grid, np.vstack([table, absent])
        self.spans = {atom: _span(self.priors[atom]) for atom in self.atoms}
        self.residues = {
            "": chemistry.shares(nitrogen),
            "-1": np.tile(chemistry.shares(), (self.count, 1)),
        }
        self.waves = [
            np.vstack([each.waves(self.grids[own[0]]), 0 * each.envelope]).astype(np.complex64)
            for each, own in zip(evidence, self.shown, strict=True)
        ]
        self.heights = Heights(evidence, self.grids, sizes, self.rng)
        self.neighbours = np.unique(
            np.hstack([e.pairs[:, e.closeness > _COUPLED] for e in evidence]), axis=1
        )
        self.neighbours = self.neighbours[:, self.neighbours[0] < self.neighbours[1]]
        self.colours = _colours(self.count, self.neighbours)
        self.leaks = [
            [each.leaks[:, _cells(some, len(each.times))].tocsr() for some in self.colours]
            for each in evidence
        ]
        self.lookup = [
            dict(zip(map(tuple, each.pairs.T.tolist()), itertools.count())) for each in evidence
        ]

    def run(self, progress: Progress) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return each carbon's posterior (systems, places), and its mean squared significance."""
        found = {atom: np.zeros((self.count, len(self.priors[atom]))) for atom in self.atoms}
        power = {atom: np.zeros(self.count) for atom in self.atoms}
        share, misfits = 1 / (_CHAINS * _SWEEPS[1]), np.geomspace(*_MISFIT, _SWEEPS[0] - 4)
        for chain in range(_CHAINS):
            self.places = {atom: np.full(self.count, -1) for atom in self.atoms}
            self.amounts = [{atom: np.zeros(self.count) for atom in own} for own in self.shown]
            self.rest = [each.data.astype(np.complex64) for each in self.evidence]
            for sweep in range(sum(_SWEEPS)):
                misfit = misfits[min(sweep, len(misfits) - 1)]
                self.variances = [e.noise**2 + (misfit * e.tops) ** 2 for e in self.evidence]
                for atom, colour in itertools.product(self.atoms, range(len(self.colours))):
                    odds = self._draw(atom, colour, is_first=not sweep)
                    if sweep >= _SWEEPS[0]:
                        found[atom][self.colours[colour][:, None], self.spans[atom]] += share * odds
                self._exchanges()
                self.heights.update(self.amounts, self.places, sweep >= 2)
                for atom in self.atoms * (sweep >= _SWEEPS[0]):
                    power[atom] += share * sum(
                        np.square(own[atom]) * each.norms / np.square(each.noise)
                        for own, each in zip(self.amounts, self.evidence, strict=True)
                        if atom in own
                    )
                progress((chain + (sweep + 1) / sum(_SWEEPS)) / _CHAINS)
        return found, power

    def _kinds(self, atom: str, systems: Array, places: Mapping[str, Array]) -> Array:
        """Return the odds (systems, residues) of a carbon's residue, given its other carbon."""
        odds = self.residues["-1" * atom.endswith("-1")][systems]
        other = atom.translate(str.maketrans("AB", "BA"))
        return odds * self.priors[other][places[other]] if other in places.keys() - {atom} else odds

    def _draw(self, atom: str, colour: int, is_first: bool) -> Array:
        """Draw one carbon of some systems, given all else. Returns its conditional posterior."""
        systems, span = self.colours[colour], self.spans[atom]
        others = {} if is_first else {a: at[systems] for a, at in self.places.items()}
        prior = self._kinds(atom, systems, others) @ self.priors[atom][span].T
        logs, seen = np.log(prior + 1e-30, dtype=np.float32), []
        for k, each in enumerate(self.evidence):
            if atom in self.shown[k]:
                before = (
                    self.amounts[k][atom][systems, None] * self.waves[k][self.places[atom][systems]]
                )
                own = each.overlaps[[self.lookup[k][s, s] for s in systems.tolist()]]
                fids = (self.rest[k][systems] + own * before).astype(np.complex64)
                matches = fids.view(np.float32) @ self.waves[k][span].view(np.float32).T
                weights = (1 / self.variances[k][systems]).astype(np.float32)
                matches *= weights[:, None]
                precision = each.norms[systems] * weights
                ratios = self.heights.ratios(k, atom, systems, span, matches, precision)
                logs[:, :-1] += ratios[:, :-1]
                seen.append((k, before, matches, precision))
        odds = np.exp(np.maximum(logs - logs.max(1, keepdims=True), -50))
        sums = odds.cumsum(1)
        drawn = (sums < (self.rng.random(len(systems)) * sums[:, -1])[:, None]).sum(1)
        drawn = drawn.clip(max=len(span) - 1)
        self.places[atom][systems] = places = span[drawn]
        for k, before, matches, precision in seen:
            match = matches[np.arange(len(systems)), drawn]
            amounts = self.heights.draw(k, atom, systems, places, match, precision)
            self.amounts[k][atom][systems] = amounts = amounts * (drawn < len(span) - 1)
            change = (amounts[:, None] * self.waves[k][places] - before).astype(np.complex64)
            self.rest[k] -= _leaked(self.leaks[k][colour], change).reshape(self.count, -1)
        return np.asarray(odds / sums[:, -1:])

    def _exchanges(self) -> None:
        """Offer exchanges within each system, and then between neighbours."""
        for group in GROUPS:
            atoms = [atom for atom in group if atom in self.atoms]
            size, orders = len(atoms), []
            for i, j in itertools.combinations(range(size), 2):
                orders.append(_swapped(size, [(i, j)]))
            orders += [np.array([2, 3, 0, 1])] * (size == 4)
            for _ in range(min(len(orders), 3)):
                chosen = np.array(orders)[self.rng.integers(len(orders), size=self.count)]
                self._exchange(atoms, np.arange(self.count)[:, None], chosen)
            ways = [[k] for k in range(size)] + [list(range(size))] + [[0, 1], [2, 3]] * (size == 4)
            orders = [_swapped(2 * size, [(k, k + size) for k in way]) for way in ways]
            for _ in range(size * bool(self.neighbours.size)):
                pairs = _disjoint(self.neighbours.T[self.rng.permutation(self.neighbours.shape[1])])
                chosen = np.array(orders)[self.rng.integers(len(orders), size=len(pairs))]
                self._exchange(atoms, pairs, chosen)

    def _exchange(self, atoms: list[str], teams: Array, orders: Array) -> None:
        """Offer each team of systems to put its carbons in another order, by Metropolis's rule."""
        count, size, members = len(teams), len(atoms), teams.shape[1]
        now = np.stack([self.places[atom][teams] for atom in atoms], 2).reshape(count, -1)
        both = np.stack([now, np.take_along_axis(now, orders, 1)]).reshape(2, count, members, size)
        logs, fitted = np.zeros((2, count)), []
        for side, member in itertools.product(range(2), range(members)):
            places = dict(zip(atoms, both[side, :, member].T, strict=True))
            for atom in atoms:
                if element_of(atom) != "CB" or atom.replace("B", "A") not in places:
                    odds = self._kinds(atom, teams[:, member], places)
                    logs[side] += np.log(np.vecdot(odds, self.priors[atom][places[atom]]) + 1e-30)
        for k, each in enumerate(self.evidence):
            if self.shown[k][0] not in atoms:
                continue
            own = [atoms.index(atom) for atom in self.shown[k]]
            pairs = [
                [[self.lookup[k].get((a, b), -1) for b in team] for a in team]
                for team in teams.tolist()
            ]
            overlaps = np.vstack([each.overlaps, 0 * each.overlaps[:1]])[pairs]
            waves = self.waves[k][both[..., own]]  # (2, teams, members, carbons, times)
            amounts = np.stack([self.amounts[k][atom][teams] for atom in self.shown[k]], 2)
            before = (amounts[..., None] * waves[0]).sum(2)
            fids = self.rest[k][teams] + (overlaps * before[:, None]).sum(2)
            weights = 1 / self.variances[k][teams].max(1)
            matches = np.vecdot(waves, fids[:, :, None]).real.reshape(2, count, -1)
            grams = np.vecdot(
                waves[:, :, :, :, None, None],
                (overlaps[:, :, None, :, None] * waves[:, :, None, None]),
            ).real.reshape(2, count, members * len(own), -1)
            gain, found = self.heights.fitted(
                k, teams, both[..., own], matches * weights[:, None], grams * weights[:, None, None]
            )
            logs += gain
            fitted.append((k, found[1], (found[1][..., None] * waves[1]).sum(2) - before))
        taken = np.log(self.rng.random(count)) < logs[1] - logs[0]
        taken &= (both[0] != both[1]).any((1, 2))
        for at, atom in enumerate(atoms):
            self.places[atom][teams[taken]] = both[1, taken, :, at]
        for k, amounts, change in fitted:
            for at, atom in enumerate(self.shown[k]):
                self.amounts[k][atom][teams[taken]] = amounts[taken, :, at]
            changes = np.zeros_like(self.rest[k])
            changes[teams[taken]] = change[taken]
            self.rest[k] -= _leaked(self.evidence[k].leaks, changes).reshape(self.count, -1)


def _resolution(each: Evidence) -> float:
    """Return the σ in ppm of the carbon of a line that is as high as the noise."""
    times = each.experiment.fit.found.search.times[each.experiment.carbon]
    return float(each.experiment.width / (2 * np.pi * max(times, 0.5)))


def _span(priors: Array) -> Array:
    """Return the places that a carbon can have, and the last one in any case."""
    return np.r_[np.flatnonzero(priors[:-1].any(1)), len(priors) - 1]


def _cells(systems: Array, times: int) -> Array:
    return np.asarray((systems[:, None] * times + np.arange(times)).ravel())


def _leaked(leaks: Array, fids: Array) -> Array:
    return np.asarray(leaks @ fids.view(np.float32).reshape(-1, 2)).view(np.complex64)


def _swapped(size: int, pairs: Sequence[tuple[int, int]]) -> Array:
    order = np.arange(size)
    for i, j in pairs:
        order[[i, j]] = j, i
    return order


def _disjoint(pairs: Array) -> Array:
    """Keep those pairs, in turn, whose members are in no earlier one."""
    used, kept = set[int](), []
    for pair in pairs.tolist():
        if used.isdisjoint(pair):
            used.update(pair)
            kept.append(pair)
    return np.array(kept)


def _colours(count: int, pairs: Array) -> list[Array]:
    """Deal the systems into sets that hold no pair, of which the first member is the lower."""
    colour = np.zeros(count, int)
    for system in range(count):
        used = set(colour[pairs[0, pairs[1] == system]].tolist())
        colour[system] = next(k for k in itertools.count() if k not in used)
    return [np.flatnonzero(colour == k) for k in range(colour.max() + 1)]
