"""The numbers of a list's entries, with their errors: sums over the lines of each."""

from __future__ import annotations

import math
from dataclasses import fields

import numpy as np

from modern.inference.kernels import call
from modern.lines.entries import leaders_of
from modern.lines.model import apart, joined
from modern.lines.pursuit import Pursuit
from modern.lines.shapes import FREQUENCY, PHASE, TERMS, fwhm_of
from modern.types import Array, record

_TOGETHER = 10  # entries: no more enter each other's errors
_SHOWN = 4  # FWHM to either side of a peak, in its trace for the report
_TRIED_TOPS = 9  # places across a multiplet
_FWHM_PER_SIGMA = 2.355

# Thresholds, empirical: simulations of known peaks guided them.
_RESOLVED = 0.6  # of a multiplet's gap: where typical lines are narrower, multiplets are resolved
_FOOT = 4.0  # FWHM: a line that stands for several may have too much of a foot as far as this
_OTHER_SHAPE = 0.015  # of its volume: the error of a multiplet whose lines are not its true ones
_HIDING = 15.0  # σ: the outer lines of a weaker multiplet may be lost in the noise
_KNOWN_WIDTH = 0.5  # of its prior variance: a width is reported if the data removes more
_CHANCE = 4.4  # σ: noise hardly reaches this beside a line
_NEIGHBOUR = 0.1  # correlation, and ratio of sizes: with more, an unlisted line splits a peak


@record
class Fit:
    """Some entries. Dimensions are listed from x on, and frequencies are in cycles per point."""

    frequencies: Array  # (entries, dimensions): the centres of gravity
    frequency_errors: Array
    widths: Array  # the FWHM without apodization, or NaN if undetermined
    width_errors: Array
    shown_widths: Array  # the FWHM in the spectrum
    amplitudes: Array  # (entries, planes): the FID at time 0
    amplitude_errors: Array
    heights: Array
    height_errors: Array
    plane_errors: Array  # of the heights for the fitted shapes, so independent between planes
    significance: Array  # (entries,)
    lines: Array  # how many each holds
    closeness: Array  # the largest correlation with another entry
    misfit: Array  # the residual near it beyond the noise, as a fraction of it
    split: Array  # whether a line beside it is in no entry that was asked for
    traces: Array  # (entries, 2, columns): along x, its lines, and the data minus all others

    def arrays(self) -> list[Array]:
        return [getattr(self, each.name) for each in fields(self)]  # type: ignore[arg-type]

    def __getitem__(self, which: Array) -> Fit:
        return Fit(*(values[which] for values in self.arrays()))


def _sums(entry: Array, values: Array) -> Array:
    found = np.zeros((entry.max(initial=-1) + 1, *values.shape[1:]))
    np.add.at(found, entry, values)
    return found


def summed(
    found: Pursuit, entry: Array, wanted: Array, significance: Array, gap: float, traced: int
) -> Fit:
    """Measure the `wanted` entries. With `traced` columns, make their misfits and traces too.

    `gap` is that between the lines of a multiplet along x, in cycles, or 0 if there are none.
    """
    model, strip, lines = found.model, found.strip, found.model.lines
    leaders, counts = leaders_of(entry, lines.sizes), np.bincount(entry)
    lead: Array = np.square(_sums(entry, lines.matches)).argmax(1)  # each entry's clearest plane
    shares = np.abs(lines.amplitudes[np.arange(len(lines)), lead[entry]]) + 1e-100
    shares = (shares / np.bincount(entry, shares)[entry])[:, None]
    offsets = apart(lines.frequencies, lines.frequencies[leaders][entry])
    middle = _sums(entry, shares * offsets)
    centres, away = lines.frequencies[leaders] + middle, offsets - middle[entry]

    # What a line of amplitude 1 adds to the amplitude, the height and the first moments.
    dimensions = 1 + strip.axes
    measures = np.zeros((len(lines), 2 + dimensions, 1 + dimensions * TERMS))
    measures[:, 0, 0], measures[:, 1] = 1, _tops(found, entry, offsets, away, lead)
    measures[:, 2:, 0], measures[:, 2:, 1::TERMS] = away, np.eye(dimensions)

    one, other, correlation = model.overlaps()
    across = entry[one] != entry[other]
    one, other, correlation = one[across], other[across], correlation[across]
    noise = _noise(found, centres)
    fixed, free = _variances(found, entry, wanted, model.overlaps(model.crosstalk)[:2], measures)
    fixed *= np.square(noise)[:, None]
    amplitudes, errors = _sums(entry, lines.amplitudes), np.sqrt(fixed + free)
    each = np.arange(len(leaders))
    frequency_errors = errors[each, 2:, lead] / (np.abs(amplitudes[each, lead, None]) + 1e-100)
    if found.strip.axes and model.width[0] < _RESOLVED * gap:
        for k in np.flatnonzero(wanted):
            rest, error = _left_over(found, np.flatnonzero(entry == k), leaders[k], gap, noise[k])
            if counts[k] > 1 or significance[k] < _HIDING or abs(rest) > 3 * error:
                errors[k, 0] = np.hypot(errors[k, 0] * (1 + rest), error * amplitudes[k])
                amplitudes[k] *= 1 + rest
            errors[k, 0] = np.hypot(errors[k, 0], _OTHER_SHAPE * amplitudes[k])
    own = np.sqrt(np.einsum("kaa->ka", lines.covariance)[leaders, FREQUENCY::TERMS])
    frequency_errors = np.where(counts[:, None] > 1, frequency_errors, own)

    spread = _FWHM_PER_SIGMA * np.sqrt(_sums(entry, shares * np.square(away)))
    widths, relative = _widths(found)
    widths = np.hypot(_sums(entry, shares * widths), spread)
    each_shown = [axis.widths(lines.terms[:, k]) for k, axis in enumerate(found.shown)]
    shown = np.hypot(_sums(entry, shares * np.column_stack(each_shown)), spread)
    widths[np.isnan(relative[leaders])] = np.nan
    exact = np.flatnonzero((lines.partner >= 0) & (entry != entry[lines.partner]))
    closeness = np.zeros(len(leaders))
    for side in exact, lines.partner[exact]:
        np.maximum.at(closeness, entry[side], lines.correlation[exact])
    split = np.zeros(len(leaders), bool)
    for a, b in (one, other), (other, one):
        beside = ~wanted[entry[b]] & (correlation > _NEIGHBOUR)
        split[entry[a[beside & (lines.sizes[b] > _NEIGHBOUR * lines.sizes[a])]]] = True
    misfit, traces = np.zeros(len(leaders)), np.zeros((len(leaders), 2, traced))
    if traced:
        beyond = found.flanks(leaders[wanted]) - _CHANCE * found.search.noise.min()
        misfit[wanted] = beyond / (lines.sizes[leaders[wanted]] + 1e-100)
        for k in np.flatnonzero(wanted):
            traces[k] = _trace(found, np.flatnonzero(entry == k), leaders[k], centres[k, 0], traced)

    # A line beyond the edge of an axis shows at the other edge, and may change its sign there.
    folds = np.rint(centres[:, 1:])
    centres[:, 1:] -= folds
    centres[:, 0] -= strip.first / strip.x.size
    sign = np.sign(np.cos(2 * np.pi * folds * [axis.delay for axis in strip.indirect])).prod(1)
    values = (
        amplitudes * sign[:, None], errors[:, 0],
        _sums(entry, lines.amplitudes * measures[:, 1, :1]) * sign[:, None], errors[:, 1],
        np.sqrt(fixed[:, 1]),
    )  # fmt: skip
    scaled = ((v * strip.scales)[:, np.argsort(strip.order)] for v in values)
    shapes = centres, frequency_errors, widths, widths * relative[leaders], shown
    columns = [*shapes, *scaled, significance, counts, closeness, misfit, split, traces]
    return Fit(*columns)[wanted]


def _tops(found: Pursuit, entry: Array, offsets: Array, away: Array, lead: Array) -> Array:
    """Return what each line adds to the height of its entry's highest point, with its slopes.

    `offsets` are the lines' frequencies from that of the entry's largest, and `away` from its
    centre. The top of a multiplet is looked for at that line, and along x through the centre.
    """
    lines = found.model.lines
    several = np.flatnonzero(np.bincount(entry)[entry] > 1)
    terms = lines.terms.copy()
    terms[..., FREQUENCY], terms[..., PHASE] = offsets, 0
    terms[several, :, PHASE] = (lines.terms - found.model.typical)[several, :, PHASE]
    best, own = _heights(found, terms), entry[several]
    if not len(several):
        return best
    sizes, (low, high) = lines.amplitudes[several, lead[own]], np.zeros((2, entry.max() + 1))
    np.minimum.at(low, own, away[several, 0])
    np.maximum.at(high, own, away[several, 0])
    terms = terms[several]
    for fraction in np.linspace(0, 1, _TRIED_TOPS):
        terms[..., FREQUENCY] = away[several]
        terms[:, 0, FREQUENCY] -= (low + fraction * (high - low))[own]
        tried = _heights(found, terms)
        new, old = (np.abs(np.bincount(own, sizes * v[:, 0]))[own] for v in (tried, best[several]))
        best[several[new > old]] = tried[new > old]
    return best


def _heights(found: Pursuit, terms: Array) -> Array:
    """Return the spectrum of lines at frequency 0, and its slopes: (lines, 1 + terms)."""
    each = np.stack([axis.heights(terms[:, k]) for k, axis in enumerate(found.shown)], 1)
    each[..., 1 + PHASE] *= terms[..., PHASE] != 0  # a single line is measured in absorption
    values = each[..., 0]
    others = [np.delete(values, k, 1).prod(1) for k in range(values.shape[1])]
    slopes = each[..., 1:] * np.transpose(others)[..., None]
    return np.column_stack([values.prod(1), slopes.reshape(len(terms), -1)])


def _noise(found: Pursuit, places: Array) -> Array:
    """Return the σ (places, planes) that the errors rest on, and give it to the lines too."""
    search, lines = found.search, found.model.lines
    thermal = np.square(search.thermal)[:, None]
    extra = np.maximum(search.variances - thermal, 0)
    own = np.maximum(np.square(search.noise) - thermal.mean(), 0)
    variances = thermal + extra * np.minimum(own / (np.square(search.pattern) @ extra + 1e-100), 1)
    if found.strip.axes:  # the sampling's artefacts tie together all the lines of a row
        variances /= np.maximum(1 - 0.5 * (1 - search.density) * search.used, 0.25)
    lines.variance[:] = (np.square(search.pattern) @ variances)[search.row_of(lines.frequencies)]
    return np.asarray(np.sqrt(variances[:, search.row_of(places)].T))


def _variances(
    found: Pursuit, entry: Array, wanted: Array, pairs: tuple[Array, Array], measures: Array
) -> Array:
    """Return (2, entries, sums, planes): for fixed shapes and unit noise, and what shapes add."""
    model, block = found.model, joined(len(wanted), entry[pairs[0]], entry[pairs[1]], _TOGETHER)
    members = np.flatnonzero(np.isin(block, block[wanted])[entry])
    members = members[np.lexsort((entry[members], block[entry[members]]))]
    variances = np.zeros((len(wanted), measures.shape[1], 2, len(found.strip.order)))
    described = np.where(wanted[entry[members]], entry[members], -1).astype(np.intp)
    call(
        "entry_variances", found.strip.struct, model.lines.struct,
        model.blocks(block[entry[members]], members), described, measures, measures.shape[1],
        variances,
    )  # fmt: skip
    return np.abs(np.moveaxis(variances, 2, 0))


def _widths(found: Pursuit) -> tuple[Array, Array]:
    """Return each line's FWHM without apodization, and its relative σ: NaN if it is not known."""
    lines, step = found.model.lines, 0.02
    widths, count = fwhm_of(lines.terms), lines.terms.shape[1]
    slopes = np.stack(
        [np.log(fwhm_of(lines.terms + step * e) / widths) / step for e in np.eye(TERMS)], -1
    )
    covariance = lines.covariance.reshape(len(lines), count, TERMS, count, TERMS)
    variances = np.einsum("kda,kdadb,kdb->kd", slopes, covariance, slopes)
    known = variances < (1 - _KNOWN_WIDTH) * (np.square(slopes) / lines.precision()).sum(2)
    # The width of a line that is cut off before it has halved is an extrapolation.
    lengths = [len(axis.weights) for axis in found.shown]
    known &= np.pi * widths * lengths > math.log(2)
    return widths, np.where(known & ~lines.stiff[:, None], np.sqrt(np.abs(variances)), np.nan)


def _left_over(
    found: Pursuit, members: Array, leader: int, gap: float, noise: Array
) -> tuple[float, float]:
    """Return the residual's volume across a multiplet, as a fraction of its lines', and its σ.

    The lines need not be the true ones, nor all of them, so only with this is the volume whole.
    """
    strip, lines = found.strip, found.model.lines
    reach = max(gap, _FOOT * fwhm_of(lines.terms[members])[:, 0].max())
    ends = (np.sort(-lines.frequencies[members, 0])[[0, -1]] + [-reach, reach]) * strip.x.size
    columns = slice(*np.rint(ends + np.arange(2)).clip(0, strip.columns).astype(int))
    amplitudes, match, power, variance = lines.amplitudes[members].sum(0), 0.0, 1e-300, 0.0
    for g, group in enumerate(strip.groups):
        atom, own = strip.atoms(lines.terms[[leader]], g)[0], amplitudes[group.planes]
        match += own @ (group.residual[:, columns].sum(1) @ atom)
        power += own @ own * (atom @ atom) * strip.x.area
        variance += np.square(own * noise[group.planes]).sum() * (atom @ atom)
    error = math.sqrt(variance * (columns.stop - columns.start)) / power
    # A sum that is mostly noise says little of a line that the fit has seen.
    return float(match / power / (1 + error**2 / 0.25)), min(error, 0.5)


def _trace(found: Pursuit, members: Array, leader: int, centre: float, count: int) -> Array:
    """Return an entry along x, and that plus the residual's match with it along the other axes."""
    strip, lines = found.strip, found.model.lines
    first = round(-centre * strip.x.size) - count // 2
    columns = (first + np.arange(count)).clip(0, strip.columns - 1)
    match, power, weights = np.zeros(count), 1e-300, np.zeros(len(members))
    for g, group in enumerate(strip.groups):
        atoms, amplitudes = strip.atoms(lines.terms[members], g), lines.amplitudes[:, group.planes]
        atom, own = atoms[members == leader][0], amplitudes[leader]
        match += own @ (group.residual[:, columns] @ atom)
        power += own @ own * (atom @ atom)
        weights += (amplitudes[members] @ own) * (atoms @ atom)
    shape = weights @ strip.shapes(lines.terms[members], np.full(len(members), first), count)
    return np.asarray(np.array([shape, shape + match]) / power)


def trace_length(found: Pursuit) -> int:
    """Return the columns of a trace for the report."""
    return 2 * int(_SHOWN * found.model.width[0] * found.strip.x.size) + 1
