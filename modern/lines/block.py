"""Fits a few lines by least squares, in the part of the data over which they extend.

The amplitudes are linear, and are projected out; the shapes take Levenberg-Marquardt steps under
priors. A line is a product of one factor for each transformed dimension and one for the
increments, so all normal equations are products of small Gram matrices.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from modern.lines.shapes import BOUNDS, Transformed, at_increments
from modern.types import Array, record

_STEPS = 6  # the most steps for one block in one sweep


@record
class Measured:
    """A group of planes that have one schedule, in units of their noise.

    A spectrum counts as one increment with no dimensions.
    """

    values: Array  # (planes, increments·components, …, y, x): the transformed dimensions last
    times: Array  # (increments, dimensions), in dwells


@record
class Tile:
    """The part of the data over which some lines extend."""

    groups: Sequence[Measured]
    axes: Sequence[Transformed]  # from x on
    parts: Sequence[slice]  # of each axis
    masks: Sequence[Array] = ()  # for each axis, (lines, points): where each line counts

    def factors(self, lines: Array, slopes: bool) -> list[list[Array]]:
        """Return each group's factors, for its axes and increments: (1 + derivatives, lines, …)."""
        each = enumerate(zip(self.axes, self.parts, strict=True))
        shared = [axis.shapes(lines[:, k], part, slopes) for k, (axis, part) in each]
        for shapes, mask in zip(shared, self.masks, strict=False):
            shapes *= mask
        rest = lines[:, len(shared) :]
        return [[*shared, at_increments(rest, group.times, slopes)] for group in self.groups]

    def add(self, factors: list[list[Array]], amplitudes: Sequence[Array], sign: int) -> None:
        """Add the lines with these factors and amplitudes to the data, or subtract them."""
        for group, (x, *others), product in zip(self.groups, factors, amplitudes, strict=True):
            for factor in others[::-1]:
                product = product[..., None, :] * factor[0].T
            model = product.reshape(-1, x.shape[1]) @ (sign * x[0])
            group.values[...] += model.reshape(group.values.shape)

    def power(self) -> float:
        """Return the data's sum of squares."""
        return sum(float(np.vdot(group.values, group.values)) for group in self.groups)


def matches(values: Array, factors: Sequence[Array]) -> Array:
    """Project the data on each line and its derivatives: (planes, 1 + derivatives, lines)."""
    x, *others = factors
    found = values.reshape(-1, x.shape[2]) @ x.reshape(-1, x.shape[2]).T
    found = found.reshape(*values.shape[:-1], *x.shape[:2])
    for factor in others:
        old = np.einsum("...njk,kn->...jk", found, factor[0])
        new = np.einsum("...nk,jkn->...jk", found[..., 0, :], factor[1:])
        found = np.concatenate([old, new], -2)
    return found


def _gram(factors: Sequence[Array]) -> Array:
    """Return the inner products of all lines and derivatives with each other."""
    count, each, done = factors[0].shape[1], 1 + sum(len(f) - 1 for f in factors), 1
    found = np.ones((each, count, each, count))
    for factor in factors:
        flat, which = factor.reshape(-1, factor.shape[2]), np.zeros(each, int)
        which[done : done + len(factor) - 1] = range(1, len(factor))
        found *= (flat @ flat.T).reshape(2 * factor.shape[:2])[which][:, :, which]
        done += len(factor) - 1
    return found.reshape(each * count, -1)


class Block:
    """Lines of given shapes, with their best amplitudes (planes, lines) in each group.

    With `slopes` it also holds the normal equations of a step, whose unknowns are (parameters,
    lines).
    """

    def __init__(self, tile: Tile, lines: Array, slopes: bool = True) -> None:
        self.tile, self.lines, count = tile, lines, len(lines)
        self.factors, self.cost = tile.factors(lines, slopes), 0.0
        self.inverses, self.amplitudes, self.couplings = [], [], []
        each = lines[0].size * slopes
        self.gram, self.normal = np.zeros((count, count)), np.zeros((each * count,) * 2)
        self.gradient = np.zeros(each * count)
        for group, factors in zip(tile.groups, self.factors, strict=True):
            gram, found = _gram(factors), matches(group.values, factors)
            plain, cross = gram[:count, :count], gram[:count, count:]
            # A slight ridge divides the signal evenly between two lines at one position.
            inverse = np.linalg.inv(plain + 1e-6 * np.diag(np.diag(plain) + 1e-30))
            amplitudes, couplings = found[:, 0] @ inverse, inverse @ cross
            tiled = np.tile(amplitudes, each)
            self.cost -= float((found[:, 0] * amplitudes).sum())
            self.gram += plain
            self.normal += (gram[count:, count:] - cross.T @ couplings) * (tiled.T @ tiled)
            left = found[:, 1:].reshape(tiled.shape) - amplitudes @ cross
            self.gradient += (tiled * left).sum(0)
            self.inverses.append(inverse)
            self.amplitudes.append(amplitudes)
            self.couplings.append(couplings)

    def closeness(self) -> Array:
        """Return each line's largest correlation with another."""
        sizes = np.sqrt(np.diag(self.gram)) + 1e-100
        return np.abs(self.gram / np.outer(sizes, sizes) - np.eye(len(sizes))).max(1)

    def covariance(self, spread: Array, redundancy: float) -> Array:
        """Return the covariance of the shapes' parameters, with the arguments of `improved`."""
        scale = np.outer(*[np.repeat(spread.ravel(), len(self.lines))] * 2)
        return np.linalg.inv(self.normal * scale / redundancy + np.eye(len(scale))) * scale

    def errors(self, covariance: Array, growth: Array) -> Array:
        """Return three kinds of σ, as (3, planes, lines).

        The first is that of the amplitudes for the fitted shapes. The second includes the errors of
        the shapes. So does the third, which is for the heights, in units of amplitude. `growth`
        (parameters, lines) has the derivatives of the log height of a line of unit amplitude.
        """
        found, count = [], len(self.lines)
        rise = (np.eye(count)[:, None] * growth).reshape(count, -1)
        for g, (*shapes, increments) in enumerate(self.factors):
            each = (axis.noise(s[0]) for axis, s in zip(self.tile.axes, shapes, strict=True))
            noise = math.prod(each, start=increments[0] @ increments[0].T)
            fixed = ((self.inverses[g] @ noise) * self.inverses[g]).sum(1)
            for amplitudes in self.amplitudes[g]:
                moves = self.couplings[g] * np.tile(amplitudes, len(growth))
                both = np.stack([moves, moves - amplitudes[:, None] * rise])
                found.append([fixed, *(fixed + ((both @ covariance) * both).sum(2))])
        return np.sqrt(np.maximum(found, 0)).swapaxes(0, 1)


def in_order(lines: Array) -> Array:
    """Flatten the parameters of lines in the order of a step's unknowns."""
    return lines.reshape(len(lines), -1).T.ravel()


def improved(tile: Tile, lines: Array, centre: Array, spread: Array, redundancy: float) -> Block:
    """Fit the shapes, from `lines` on, under priors with a `centre` and a `spread` (dimensions, 5).

    `redundancy` points of the data count as one independent value.
    """

    def cost(block: Block) -> float:
        return block.cost / redundancy + float(np.square((block.lines - centre) / spread).sum())

    block, damping, scale = Block(tile, lines), 1e-4, np.repeat(spread.ravel(), len(lines))
    low, high = (centre - 6 * spread).clip(*BOUNDS), (centre + 6 * spread).clip(*BOUNDS)
    for _ in range(_STEPS):
        normal = block.normal * np.outer(scale, scale) / redundancy + np.eye(len(scale))
        from_prior = in_order((block.lines - centre) / spread)
        gradient = block.gradient * scale / redundancy - from_prior
        stuck = np.where(gradient < 0, in_order(block.lines <= low), in_order(block.lines >= high))
        normal[np.diag_indices(len(scale))] += 1e12 * stuck
        step = np.linalg.solve(normal + damping * np.diag(np.diag(normal)), gradient)
        enough = 0.02 * len(lines) + 1e-7 * abs(block.cost) / redundancy
        if step @ gradient < enough:
            break
        step = step.reshape(-1, len(lines)).T.reshape(lines.shape)
        step /= np.maximum(np.abs(step).max((1, 2), keepdims=True) / 2, 1)
        tried = Block(tile, (block.lines + step * spread).clip(low, high))
        gain = cost(block) - cost(tried)
        block, damping = (tried, damping / 5) if gain > 0 else (block, max(damping * 10, 0.01))
        if 0 < gain < enough:
            break
    return block
