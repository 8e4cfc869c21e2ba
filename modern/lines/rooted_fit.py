"""The fit of an experiment at its roots, as a list of peaks and as a signal on the whole grid."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from modern.analysis.placing import inside, to_points
from modern.engine.known import Known, atoms_at
from modern.inference.peaks.lines import Terms
from modern.io.names import Atom, as_pseudoresidue, atoms_of, braced, joined
from modern.io.nuclei import elements
from modern.io.peak_lists import MAX_PEAKS, PeakList
from modern.lines import belief
from modern.lines.entries import are_peaks, entries_of, leaders_of
from modern.lines.fit import summed
from modern.lines.fitting import as_list, height_noise, rules_for
from modern.lines.model import apart
from modern.lines.observed import USUAL, Listing
from modern.lines.rooted import RootedModel, RootedPursuit
from modern.lines.roots import Match, Roots, along_x, fids, parts
from modern.lines.signal import Signal
from modern.lines.strip import Strip
from modern.types import Array

_COLUMNS = 16  # that are read at once

# Thresholds, by judgement.
_OVER_ROUGH = 4.5  # σ of rough surroundings: a lower line at a root is not listed
_MISFIT = (0.06, 3.0)  # of a line's top: its profile's σ, which halves at so many FWHM
_OBVIOUS = (12.0, 0.15)  # σ, and crosstalk: a method finds a higher line if the second is less
_LIMIT = 0.7  # ratio: the detection limit at a root over the usual one, as their thresholds are


def strip_of(signal: Signal) -> Strip:
    """Return all the columns of a signal."""
    return Strip(signal, slice(0, signal.columns))


class RootedFit:
    """The lines of one experiment, which were found with the help of its roots."""

    def __init__(self, signal: Signal, roots: Roots, way: Match) -> None:
        self.signal, self.model = signal, RootedModel(strip_of(signal), roots, way, signal)
        self.found = RootedPursuit(self.model, rules_for(signal, USUAL), signal.shown)
        self.found.find()

    def peaks(self, listing: Listing = USUAL) -> PeakList:
        """List the peaks, the highest first, each with the number and the name of its root."""
        found, signal, lines = self.found, self.signal, self.model.lines
        if not len(lines):
            return PeakList.none(signal.axes, 1).plane(0)
        found.rules = replace(found.rules, rate=listing.rate)
        entry = entries_of(found, signal, listing.multiplets)
        leaders, (kept, sure) = leaders_of(entry, lines.sizes), are_peaks(found, signal, entry)
        chances, rooted = found.probabilities()[leaders], lines.root[leaders] >= 0
        kept &= ~rooted | (sure >= np.minimum(found.significance()[leaders], _OVER_ROUGH))
        kept[kept & rooted] = belief.listed(chances[kept & rooted], listing.rate)
        if not kept.any():
            return PeakList.none(signal.axes, 1).plane(0)
        peaks = self.measured(entry, kept, sure)
        root = lines.root[leaders[kept]]
        peaks = replace(
            peaks, roots=root + 1, probability=np.where(root < 0, np.nan, chances[kept]),
            names=[self.name(k) for k in root],
        )  # fmt: skip
        least = listing.threshold * height_noise(signal) if listing.threshold else 0.0
        tops = np.abs(peaks.heights)
        order = np.flatnonzero(inside(peaks.points, signal.axes) & (tops >= least))
        return peaks.take(order[np.argsort(-tops[order], kind="stable")][:MAX_PEAKS])

    def measured(self, entry: Array, wanted: Array, significance: Array) -> PeakList:
        """Return the `wanted` entries in their order, where the spectrum shows them."""
        signal, fit = self.signal, summed(self.found, entry, wanted, significance, 0.0, 0)
        ppm = signal.zeros + apart(fit.frequencies, np.zeros(1)) * signal.spans
        return as_list(fit, to_points(ppm[:, ::-1], signal.axes), signal).plane(0)

    def name(self, root: int) -> str:
        """Return the name of a root's peaks. That of an unassigned root is its number, as `@12`."""
        if root < 0:
            return ""
        given, own = self.model.roots.names[root], elements(self.signal.axes)[::-1]
        named = [atom for atom in atoms_of(given) if atom.name]
        if given and not named and not given[-1].isdigit():
            return given
        group, atoms = (
            named[-1].group if named else given or f"@{root + 1}",
            [Atom("", "")] * len(own),
        )
        for axis in self.model.shared:
            alike = (atom for atom in named[::-1] if atom.element == own[axis])
            atoms[axis] = next(alike, Atom(group, own[axis]))
        return joined(atoms[::-1])

    def names(self) -> set[str]:
        """Return every name that a list of these peaks may hold."""
        found = {self.name(root) for root in range(len(self.model.roots))}
        found |= {"_".join(name.split()) for name in found}
        return {spell(name) for name in found for spell in (str, braced, as_pseudoresidue)}

    def known(self, grid: tuple[int, ...], every: bool = False) -> Known:
        """Return the lines on a grid, each weighted by its probability.

        Unless `every` one is wanted, those are left out that a method finds by itself, since
        its shapes are freer.
        """
        found, strip, lines = self.found, self.model.strip, self.model.lines
        chances, sure = found.probabilities(), np.maximum(found.significance(), 1)
        # The strip's columns have their window undone, and are scaled.
        signal, nothing = self.signal, np.zeros((strip.columns, 1, 2**strip.axes), np.float32)
        plain = replace(signal, x=replace(signal.x, known=False), points=[signal.points[0][:1]])
        shapes = along_x(strip_of(replace(plain, planes=[nothing])), lines.terms)
        columns = np.arange(strip.columns) + lines.frequencies[:, :1] * strip.x.size
        shapes *= np.abs(columns) <= lines.reach[:, None] + 0.5
        profiles = shapes * (lines.amplitudes[:, 0] * strip.scales[0] * chances)[:, None]
        waves = np.zeros((len(lines), strip.axes, 2, max(grid)), np.float32)
        for k, count in enumerate(grid):
            waves[:, k, :, :count] = parts(fids(strip, lines.terms, k + 1, count))
        profiles += self._mended(profiles, atoms_at(waves, signal.points[0]), columns)
        if not every and self.model.crosstalk < _OBVIOUS[1]:
            profiles[sure > _OBVIOUS[0]] = 0
        doubt = (1 - chances) / chances.clip(0.05)
        free = 1 + lines.known().sum((1, 2))
        height = np.square(lines.sizes / lines.firmness.clip(1) * sure / (lines.sizes + 1e-100))
        return Known(
            Terms(waves, profiles.astype(np.float32)), doubt + free / sure**2,
            doubt + height.clip(1) / sure**2, _LIMIT**2,
        )  # fmt: skip

    def _mended(self, profiles: Array, atoms: Array, away: Array) -> Array:
        """Return what the residual adds to the lines' profiles, which are not quite of any shape.

        `away` is each column's distance from each line. Only strong lines gain from this.
        """
        atoms, found = (
            atoms.reshape(len(atoms), math.prod(atoms.shape[1:])),
            np.zeros_like(profiles),
        )
        gram, width = atoms @ atoms.T, _MISFIT[1] * self.model.width[0] * self.signal.x.size
        spreads = _MISFIT[0] * np.abs(profiles).max(1, keepdims=True) / (1 + (away / width) ** 2)
        for start in range(0, profiles.shape[1], _COLUMNS):
            part = slice(start, start + _COLUMNS)
            rows = self.signal.planes[0][part].reshape(-1, atoms.shape[1])
            rows = rows - profiles[:, part].T.astype(np.float32) @ atoms
            matches, noises = rows @ atoms.T, np.square(rows, dtype=float).mean(1) + 1e-100
            for column, (match, noise) in enumerate(zip(matches, noises, strict=True), start):
                prior = np.square(spreads[:, column])
                near = np.flatnonzero(prior * gram.diagonal() > 0.05 * noise)
                normal = gram[np.ix_(near, near)] + np.diag(noise / prior[near])
                found[near, column] = np.linalg.solve(normal, match[near])
        return found
