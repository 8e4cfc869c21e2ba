"""The priors of the peaks' heights, which are learned while the carbons are sampled.

A height is about a product: of what is usual for that carbon in that experiment, and of the
system's *strength* there. A system's strengths in all experiments, and its root's size, scatter
about one value. Each sign has a probability that depends on the shift, since glycines and constant
time invert some peaks. A few heights are anything at all.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from modern.systems import chemistry
from modern.systems.chemistry import GLYCINE, KINDS, element_of
from modern.systems.evidence import Evidence
from modern.types import Array

_LADDER = np.linspace(-3.5, 3.5, 15)  # σ: the strengths from which one is drawn

# Thresholds, empirical: simulated proteins guided them.
_SCATTER = 0.3  # of a height: its σ about that product
_ODD = (0.05, 1.2)  # of the heights: so many are odd, and have a σ about 0 of so many usual ones
_INVERTED = (0.01, 0.3)  # of the peaks: so many may have the other sign, and so many of glycine's
_SIGN_REACH = 1.5  # ppm: the σ with which a peak makes its sign likelier about it
_CLEAR = 4.0  # σ: weaker peaks say nothing of the signs
_STRENGTHS = (0.15, 0.6)  # log ratio: the bounds of the σ of a system's strengths...
_ROOT = 0.3  # log ratio: ...the σ of its root's size about them, but for outliers...
_SYSTEMS = 0.7  # log ratio: ...and that of all systems


class Heights:
    """The priors. Experiments are counted as in `evidence`, and heights are in σ of the noise."""

    def __init__(
        self,
        evidence: Sequence[Evidence],
        grids: Mapping[str, Array],
        sizes: Array,
        rng: np.random.Generator,
    ) -> None:
        self.evidence, self.grids, self.rng = evidence, grids, rng
        logs = np.log(sizes)
        self.sizes = logs - (np.nanmedian(logs) if np.isfinite(logs).any() else 0)
        self.levels = np.nan_to_num(self.sizes).clip(-2, 2)
        self.strengths, self.spread = np.tile(self.levels, (len(evidence), 1)), 0.3
        self.usual: list[dict[str, float]] = []
        self.first: list[dict[str, Array]] = []  # the probability of a negative peak at each place
        for each in evidence:
            ratios = (each.heights / np.exp(self.levels))[each.heights > 0]
            top = (
                float(np.median(ratios)) * math.sqrt(len(ratios) / each.count) if len(ratios) else 1
            )
            kind = {a: h * _sign(each) for a, h in KINDS[each.experiment.kind].items()}
            self.usual.append({atom: top * abs(height) for atom, height in kind.items()})
            self.first.append({atom: _negative(atom, h, grids[atom]) for atom, h in kind.items()})
        self.negative = [dict(each) for each in self.first]

    def means(self, k: int, atom: str, systems: Array | slice = slice(None)) -> Array:
        """Return the magnitudes that are expected of a carbon's peaks."""
        return np.asarray(self.usual[k][atom] * np.exp(self.strengths[k, systems]))

    def _parts(
        self, mean: Array, negative: Array, matches: Array, precision: Array
    ) -> list[tuple[Array, Array, Array]]:
        """Return the log likelihood ratio, the mean and the variance for each part of the prior."""
        found = []
        for share, centre, spread in (
            (1 - negative, mean, _SCATTER * mean),
            (negative, -mean, _SCATTER * mean),
            (np.float32(_ODD[0]), 0 * mean, _ODD[1] * mean),
        ):
            held = 1 / np.square(spread)
            variance = 1 / (precision + held)
            fixed = 0.5 * (np.log(variance * held) - held * np.square(centre))
            pull = matches + (held * centre).astype(np.float32)
            logs = np.square(pull) * (0.5 * variance).astype(np.float32)
            logs += fixed.astype(np.float32)
            logs += np.log(share)
            found.append((logs, pull, variance))
        return found

    def ratios(
        self, k: int, atom: str, systems: Array, places: Array, matches: Array, precision: Array
    ) -> Array:
        """Return the log likelihood ratios (systems, places) of a peak, whatever its height."""
        mean, negative = self.means(k, atom, systems)[:, None], self.negative[k][atom][places]
        (found, *_), *others = self._parts(mean, negative, matches, precision[:, None])
        for logs, *_ in others:
            np.maximum(found, logs, out=found)
        return found

    def draw(
        self, k: int, atom: str, systems: Array, places: Array, matches: Array, precision: Array
    ) -> Array:
        """Draw the height of each system's peak at its place."""
        mean, negative = self.means(k, atom, systems), self.negative[k][atom][places]
        parts: Array = np.array(self._parts(mean, negative, matches, precision))
        _, pull, variance = parts[parts[:, 0].argmax(0), :, np.arange(len(systems))].T
        return np.asarray(pull * variance + np.sqrt(variance) * self.rng.normal(size=len(systems)))

    def _log_prior(self, amounts: Array, mean: Array, negative: Array) -> Array:
        share = np.where(amounts < 0, negative, 1 - negative)
        usual = np.log(share / _SCATTER) - 0.5 * np.square((np.abs(amounts) / mean - 1) / _SCATTER)
        odd = (
            math.log(_ODD[0] / _ODD[1]) - np.log1p(np.square(amounts / (_ODD[1] * mean)) / 4) * 2.5
        )
        return np.asarray(np.logaddexp(usual, odd) - np.log(mean))

    def fitted(
        self, k: int, teams: Array, places: Array, matches: Array, grams: Array
    ) -> tuple[Array, Array]:
        """Fit the heights of several peaks together, at `places` (…, teams, members, carbons).

        Returns the log likelihood of each team by Laplace's approximation, and the heights.
        """
        atoms = list(self.usual[k])
        mean = np.stack([self.means(k, atom, teams) for atom in atoms], -1).reshape(len(teams), -1)
        negative = np.stack(
            [self.negative[k][atom][places[..., at]] for at, atom in enumerate(atoms)], -1
        ).reshape(matches.shape)
        present = np.einsum("...aa->...a", grams) > 0
        held = 1 / np.square(_SCATTER * mean)
        normal = grams + held[..., None] * np.eye(mean.shape[1])
        centre = np.where(matches * mean + 0.5 * np.log((1 - negative) / negative) < 0, -mean, mean)
        amounts = np.linalg.solve(normal, (matches + held * centre)[..., None])[..., 0]
        logs = np.vecdot(amounts, matches - 0.5 * np.vecdot(grams, amounts[..., None, :]))
        priors = np.where(present, self._log_prior(amounts, mean, negative), 0.5 * np.log(held))
        logs += priors.sum(-1) - 0.5 * np.linalg.slogdet(normal)[1]
        return logs, (amounts * present).reshape(places.shape)

    def update(
        self, amounts: Sequence[Mapping[str, Array]], places: Mapping[str, Array], learn: bool
    ) -> None:
        """Draw the strengths, and with `learn` move what is usual towards the heights."""
        rng, count = self.rng, len(self.levels)
        for k, own in enumerate(amounts):
            ladder = _LADDER + rng.uniform(-0.25, 0.25, (count, 1))
            tried = self.levels[:, None] + self.spread * ladder
            logs = rng.gumbel(size=tried.shape) - 0.5 * np.square(ladder)
            for atom, values in own.items():
                mean, negative = self.usual[k][atom] * np.exp(tried), self.negative[k][atom]
                each = self._log_prior(values[:, None], mean, negative[places[atom], None])
                logs += each * (values != 0)[:, None]
            self.strengths[k] = tried[np.arange(count), logs.argmax(1)]
            for atom, values in own.items() if learn else ():
                self._learn(k, atom, values, places[atom])
        gaps = np.nan_to_num(self.sizes - self.levels)
        trust = np.isfinite(self.sizes) * 5 / (4 * _ROOT**2 + np.square(gaps))
        precision = len(amounts) / self.spread**2 + trust + 1 / _SYSTEMS**2
        pull = self.strengths.sum(0) / self.spread**2 + trust * np.nan_to_num(self.sizes)
        self.levels = pull / precision + rng.normal(size=count) / np.sqrt(precision)
        self.spread = float(np.clip(np.std(self.strengths - self.levels), *_STRENGTHS))

    def _learn(self, k: int, atom: str, amounts: Array, places: Array) -> None:
        each, grid, present = self.evidence[k], self.grids[atom], amounts != 0
        if present.sum() < 5:
            return
        ratios = np.abs(amounts[present]) / np.exp(self.strengths[k, present])
        self.usual[k][atom] = max(float(np.median(ratios)), 0.05)
        clear = np.abs(amounts) * np.sqrt(each.norms) > _CLEAR * each.noise
        coarse = np.arange(grid[0], grid[-1] + 0.5, 0.5)
        near = np.exp(-0.5 * np.square((coarse[:, None] - grid[places[clear]]) / _SIGN_REACH))
        negative, total = (
            np.interp(grid, coarse, near @ w) for w in (amounts[clear] < 0, clear[clear])
        )
        first = self.first[k][atom]
        found = (np.r_[negative, 0] + 2 * first) / (np.r_[total, 0] + 2)
        self.negative[k][atom] = found.clip(0.002, 0.998).astype(np.float32)


def _negative(atom: str, height: float, grid: Array) -> Array:
    is_glycine = (np.r_[grid, np.inf] < GLYCINE) & (element_of(atom) == "CA")
    inverted = np.where(is_glycine, _INVERTED[1], _INVERTED[0])
    return np.asarray(inverted if height > 0 else 1 - inverted, np.float32)


def _sign(each: Evidence) -> int:
    """Return −1 if an experiment's peaks have the opposite of their usual signs."""
    experiment, model = each.experiment, each.experiment.fit.model
    ppm, lines = experiment.shifts(), model.lines
    usual = sum(
        height * chemistry.densities(atom, ppm) @ chemistry.shares()
        for atom, height in KINDS[experiment.kind].items()
    )
    signs = np.sign(lines.matches[:, 0]) * model.signs[lines.root] * (lines.root >= 0)
    return -1 if signs @ np.tanh(30 * usual) < 0 else 1
