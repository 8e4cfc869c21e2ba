"""Gives the caller's peaks their lines: those that were found there, or else new ones."""

from __future__ import annotations

import numpy as np

from modern.lines.entries import entries_of, gaps_of, leaders_of
from modern.lines.model import HELD, apart
from modern.lines.pursuit import Pursuit, nearest
from modern.lines.shapes import BOUNDS, COUPLING, FREQUENCY, RATE
from modern.lines.signal import Signal
from modern.types import Array

_MAX_SWEEPS = 12

# Thresholds, empirical: simulations of known peaks guided them.
_AT_BOUND = 0.9  # of the largest coupling: a line with more is a resolved doublet
_SETTLED = 4.0  # χ²: a sweep that gains less is the last...
_SETTLED_SHARE = 2e-5  # of χ²: ...and so is one that gains less than this
_SAME_PEAK = 0.8  # FWHM: a line that is nearer to a given peak is that peak's


def claimed(found: Pursuit, signal: Signal, places: Array, multiplets: bool) -> Array:
    """Fit the peaks at these frequencies, and return the number of each line's entry.

    The first entries are those peaks, in their order. A peak holds its whole multiplet, unless
    others were given in it too.
    """
    model = found.model
    if len(model.lines):
        model.lines.given[:] = _owners(found, entries_of(found, signal, multiplets), places)
    missing = np.setdiff1d(np.arange(len(places)), model.lines.given)
    if len(missing):
        # A line that stood for two given peaks starts again from its own.
        widths = model.widths(model.lines.terms)
        line, distance = nearest(places[missing], model.lines.frequencies, widths, 1.5)
        shared = np.unique(line[distance < 1.5])
        shared = shared[model.lines.given[shared] >= 0]
        shared = shared[np.bincount(model.lines.given + 1)[model.lines.given[shared] + 1] == 1]
        own = model.lines.frequencies[shared]
        own += apart(places[model.lines.given[shared]], own)
        model.restart(shared, own)
        model.lines.start[shared] = own
        new = model.include(places[missing])
        lines = model.lines
        lines.given[new], lines.freedom[np.r_[new, shared]] = missing, HELD
        found.refresh(places[missing])
        model.fit(np.r_[new, shared], rough=True)
    found.settle(3)
    if multiplets and gaps_of(found, signal)[0] and _resolve_doublets(found):
        found.settle(3)
    _converge(found)
    found.refresh()
    given = model.lines.given
    return np.asarray(np.where(given >= 0, given, len(places) + np.cumsum(given < 0) - 1))


def _resolve_doublets(found: Pursuit) -> bool:
    """Give two lines to each given doublet that one cannot hold, and tell if there were any.

    One line would make up for its bounded coupling by its width, and so by a fifth more volume.
    """
    model, lines = found.model, found.model.lines
    wide = lines.terms[:, 0, COUPLING] > _AT_BOUND * BOUNDS[1, COUPLING]
    if not len(wide := np.flatnonzero(wide & (lines.given >= 0) & ~lines.stiff)):
        return False
    terms = lines.terms[wide]
    half = np.sqrt(terms[:, 0, COUPLING]) * np.exp(terms[:, 0, RATE]) / (2 * np.pi)
    sides = np.outer(half, np.eye(terms.shape[1])[0])
    model.restart(wide, terms[..., FREQUENCY] - sides)
    new = model.include(terms[..., FREQUENCY] + sides)
    lines, both = model.lines, np.r_[wide, new]
    lines.start[both], lines.given[new] = lines.frequencies[both], lines.given[wide]
    lines.terms[both, 1:] = np.tile(terms[:, 1:], (2, 1, 1))
    lines.terms[both, 0, RATE], lines.terms[both, 0, COUPLING] = np.tile(terms[:, 0, RATE], 2), 0
    found.refresh()
    model.fit(both)
    return True


def _converge(found: Pursuit) -> None:
    """Sweep until χ² hardly falls. A thin schedule ties together lines of different blocks."""

    def misfit() -> float:
        each = zip(found.strip.residuals, found.search.thermal, strict=True)
        return sum(float(np.square(plane, dtype=float).sum()) / level**2 for plane, level in each)

    before = misfit() if found.search.density < 1 else 0
    for _ in range(_MAX_SWEEPS if before else 0):
        found.settle(1)
        if before - (before := misfit()) < max(_SETTLED, _SETTLED_SHARE * before):
            break


def _owners(found: Pursuit, entry: Array, places: Array) -> Array:
    """Return the given peak to which each line belongs, or −1."""
    lines, owners = found.model.lines, np.full(len(entry), -1)
    widths, leaders = found.model.widths(lines.terms), leaders_of(entry, lines.sizes)
    offsets = apart(lines.frequencies, lines.frequencies[leaders][entry]) * lines.sizes[:, None]
    centres = lines.frequencies[leaders] + np.column_stack(
        [np.bincount(entry, on) / (np.bincount(entry, lines.sizes) + 1e-100) for on in offsets.T]
    )
    # A broad line may lie under a narrow peak without being it.
    widths = np.minimum(widths, 2 * found.model.width)
    marks = np.vstack([lines.frequencies, centres]), np.vstack([widths, widths[leaders]])
    mark, distance = nearest(places, *marks, _SAME_PEAK)
    wanted = np.where(distance < _SAME_PEAK, np.r_[entry, np.arange(len(leaders))][mark], -1)
    claims = np.bincount(wanted + 1, minlength=len(leaders) + 1)[1:]
    sole = np.full(len(leaders) + 1, -1)
    sole[wanted] = np.arange(len(places))
    owners[claims[entry] == 1] = sole[entry][claims[entry] == 1]
    for k in np.flatnonzero(claims > 1):
        members, rivals = np.flatnonzero(entry == k), np.flatnonzero(wanted == k)
        away = apart(lines.frequencies[members, None], places[rivals]) / found.model.width
        owners[members] = rivals[np.square(away).sum(2).argmin(1)]
    return owners
