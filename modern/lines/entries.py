"""Turns lines into the *entries* of a list: one for each multiplet, and none for an artefact."""

from __future__ import annotations

import math

import numpy as np

from modern.inference.peaks.neighbours import pairs_within
from modern.io.nuclei import nucleus
from modern.lines.model import apart, joined
from modern.lines.pursuit import Pursuit
from modern.lines.search import shadows
from modern.lines.shapes import PHASE
from modern.lines.signal import Signal
from modern.types import Array

_MAX_MEMBERS = 16  # lines in one entry

# Thresholds, from chemistry: the usual sizes of couplings between protons.
_COUPLING = 16.0  # Hz: the largest gap between two lines of a multiplet...
_AMIDE_COUPLING = 11.0  # Hz: ...and in the amides of a protein, whose lines are broader than that
_MULTIPLET = 50.0  # Hz: the largest width of a multiplet

# Thresholds, empirical: simulations of known peaks and the measured sets guided them.
_INSEPARABLE = 0.7  # correlation: lines with more are one entry...
_UNSETTLED = 3.5  # σ, with all shapes free: ...and so are neighbours whose shares are less sure
_SAME_LINE = 0.35  # FWHM: the lines of a multiplet are this near along the other axes
_AROUND = np.arange(2.0, 10.0)  # FWHM: the distances at which a line's surroundings are probed
_PROMINENT = (3.5, 0.25)  # σ, and of itself: in 1D a line must stand out of its like by more
_ROUGH = 1.7  # times the noise: surroundings that are rougher set the noise of a line
_ARTEFACT = 0.025  # of a line's size: its sidebands stay below this
_SPIKE = (1.25, 15.0)  # σ: such a line is t1 noise if its surroundings are rougher, and it is lower
_TWISTED = 0.1  # radians: with a larger σ of the lines' phases, their tails are modelled badly...
_TAILS = (0.04, 4.0)  # of a line, and FWHM: ...and may be so high, and half of that so far away
_IN_LINE = (0.3, 30.0)  # FWHM: beyond 2D a tail lies so near its line across x, and along it...
_RIPPLE = 0.5  # of that line: ...and stays below this
_SIMILAR = 3.0  # ratio of sizes: the sidebands of one line differ by less
_RIDGE = 2.0  # typical FWHM: a broader line, as weak as an artefact of one in line, is its ridge
_FILTER_EDGE = 0.02  # of SW: a line as weak as an artefact is not believed this near an edge
_CUT_OFF = 0.1  # of the largest line: a smaller one that reaches over an edge of x is a slope
_AXIAL = (0.02, 0.1)  # of SW: this near the carrier, or an edge, water's signal may stand out
_UNPHASED = 0.3  # radians: a line in the water that is further out of phase is water...
_WATER_RIDGE = (4.0, 10.0)  # σ: ...and so is one on a higher ridge that stands out of it by less


def with_diagonal(signal: Signal) -> Array:
    """Mark the axes, from x on, that share their nucleus with another."""
    mhz = np.array([axis.frequency for axis in signal.axes[::-1]])
    return np.asarray(np.isclose(mhz, mhz[:, None], rtol=0.005).sum(1) > 1)


def hertz_of(signal: Signal) -> Array:
    """Return the Hz in one cycle of each axis, from x on."""
    return np.asarray(signal.spans * [axis.frequency for axis in signal.axes[::-1]])


def gaps_of(found: Pursuit, signal: Signal) -> Array:
    """Return the largest gap within a multiplet along each axis, from x on, in cycles."""
    nuclei = [nucleus(axis.label) for axis in signal.axes[::-1]]
    amides = "15N" in nuclei and found.model.width[0] * hertz_of(signal)[0] > _AMIDE_COUPLING
    coupling = _AMIDE_COUPLING if amides else _COUPLING
    gaps = np.array([coupling * (name == nuclei[0] == "1H") for name in nuclei]) / hertz_of(signal)
    gaps[1:] *= len(nuclei) == 2  # beyond 2D, an indirect axis is too short to show couplings
    return np.asarray(gaps)


def entries_of(found: Pursuit, signal: Signal, multiplets: bool) -> Array:
    """Return the number of each line's entry. Two of the caller's peaks never share one."""
    lines = found.model.lines
    weaker = np.flatnonzero(
        (lines.correlation > _INSEPARABLE)
        | ((lines.correlation > 0.3) & (lines.firmness < _UNSETTLED))
    )
    weaker = weaker[np.vecdot(lines.matches[weaker], lines.matches[lines.partner[weaker]]) > 0]
    pairs = [np.array([weaker, lines.partner[weaker]])]
    if multiplets:
        pairs.append(_coupled(found, signal))
    one, other = np.hstack(pairs)
    entry = joined(len(lines), one, other, _MAX_MEMBERS)
    return np.asarray(np.unique(entry, return_inverse=True)[1])


def _coupled(found: Pursuit, signal: Signal) -> Array:
    """Return the pairs of lines (2, pairs) that are neighbours in a multiplet of protons."""
    lines, hertz, gaps = found.model.lines, hertz_of(signal), gaps_of(found, signal)
    if not gaps[0] or not len(lines):
        return np.empty((2, 0), int)
    along, widths = lines.frequencies[:, 0], found.model.widths(lines.terms)
    one, other = pairs_within(along, along, 1.5 * gaps[0])
    one, other = one[one < other], other[one < other]
    away, width = (
        np.abs(apart(lines.frequencies[one], lines.frequencies[other])),
        (widths[one] + widths[other]) / 2,
    )
    # A line that is broader than others holds a part of the multiplet itself.
    reach = np.maximum(gaps + np.clip(width - found.model.width, 0, gaps / 2), _SAME_LINE * width)
    if is_twisted(found, signal):  # such shapes say nothing below the resolution of the spectrum
        reach = np.maximum(reach, [axis.least_width / 2 for axis in signal.shown])
    kept = (away < reach).all(1)
    one, other, distance = one[kept], other[kept], (away / reach)[kept].max(1)
    # Their amplitudes are in proportion in all planes, but for the noise.
    matches, sizes = lines.matches, lines.sizes
    cosine = np.vecdot(matches[one], matches[other]) / (sizes[one] * sizes[other] + 1e-100)
    noise = (
        np.square(lines.errors / (sizes[:, None] + 1e-100) * lines.norms).mean(1) * lines.variance
    )
    planes = matches.shape[1] - 1
    allowed = (noise[one] + noise[other]) * (planes + 4 * math.sqrt(2 * planes)) + 0.003
    order = np.argsort(distance, kind="stable")
    order = order[(1 - cosine**2 < allowed)[order]]
    return _no_wider(one[order], other[order], lines.frequencies * hertz)


def _no_wider(one: Array, other: Array, hertz: Array) -> Array:
    """Keep those pairs, in turn, that join no lines which are too far apart for one multiplet."""
    sets: dict[int, list[int]] = {}
    along, kept = hertz[:, 0].tolist(), []
    for k, (a, b) in enumerate(zip(one.tolist(), other.tolist(), strict=True)):
        both = sets.get(a, [a]) + sets.get(b, [b])
        places = [along[line] for line in both]
        if b not in sets.get(a, ()) and max(places) - min(places) <= _MULTIPLET:
            sets |= dict.fromkeys(both, both)
            kept.append(k)
    return np.array([one[kept], other[kept]], int)


def leaders_of(entry: Array, sizes: Array) -> Array:
    """Return the largest line of each entry."""
    order = np.lexsort((-sizes, entry))
    return np.asarray(order[np.flatnonzero(np.diff(entry[order], prepend=-1))])


def are_peaks(found: Pursuit, signal: Signal, entry: Array) -> tuple[Array, Array]:
    """Mark the entries that are peaks, and return their significance too."""
    lines, search = found.model.lines, found.search
    leaders = leaders_of(entry, lines.sizes)
    signed, own = found.signed()[leaders], found.significance()
    sure, scores = own[leaders], found.scores()[leaders]
    rough = _roughness(found, leaders) / search.spiky[search.row_of(signed[:, 1:])]
    lowered = np.where(rough > _ROUGH, sure / np.maximum(rough, 1), sure)
    scores += np.square(lowered) - np.square(sure)
    sizes, dry = np.abs(signed[:, 0]), ~found.in_water(signed[:, 1:])
    kept = sizes > sizes[dry].max(initial=0) / found.rules.dynamic_range
    kept &= dry | ~_is_water(found, leaders, lowered)
    column = -signed[:, 1] * found.strip.x.size
    margin = found.model.widths(lines.terms[leaders])[:, 0] * found.strip.x.size
    if signal.columns == signal.x.size:  # the whole width, whose ends the digital filter distorts
        margin = np.maximum(
            margin, _FILTER_EDGE * signal.columns * (sizes < _ARTEFACT * sizes.max())
        )
    margin = np.where(sizes < _CUT_OFF * sizes.max(), margin, 0.5)
    column += found.strip.first
    kept &= (column > margin) & (column < signal.columns - 1 - margin)
    if not found.strip.axes:
        kept &= _prominence(found, leaders) > np.maximum(_PROMINENT[0] / sure, _PROMINENT[1])
    kept &= ~_in_misfit(found, signal, entry, leaders) & ~_are_tails(found, signal, leaders)
    spiky = ((rough > _SPIKE[0]) | (found.strip.axes > 1)) & (sure < _SPIKE[1])
    kept &= ~_are_artefacts(found, signal, leaders, kept, spiky)
    kept &= scores >= found.field.cut(scores[kept], found.rules.rate)
    return kept, lowered


def _in_misfit(found: Pursuit, signal: Signal, entry: Array, leaders: Array) -> Array:
    """Mark the entries that are no higher than the model may miss a whole multiplet beside them."""
    lines, (signed, widths) = found.model.lines, found.as_typical()
    away = apart(lines.frequencies, lines.frequencies[leaders][entry])
    low, high = np.zeros((2, len(leaders), away.shape[1]))
    np.minimum.at(low, entry, away)
    np.maximum.at(high, entry, away)
    whole = signed[leaders]
    whole[:, 1:] += (low + high) / 2
    widths = widths[leaders] + high - low
    misfit = found.misfit_at(whole, whole, widths)
    if is_twisted(found, signal):
        least = found.search.noise.min() / _TAILS[0]
        misfit = np.maximum(
            misfit, _TAILS[0] * np.abs(shadows(whole, whole, widths, _TAILS[1], 0, least))
        )
    return np.asarray(np.abs(whole[:, 0]) < misfit)


def _are_tails(found: Pursuit, signal: Signal, which: Array) -> Array:
    """Mark the lines that differ from a far higher one along x alone, as its tail does.

    With two indirect axes, another peak hardly ever agrees with it on both, unless it is a cross
    peak. A tail falls with the distance, as a dispersive one does at the slowest.
    """
    marked, typical = np.zeros(len(which), bool), found.model.width
    if found.strip.axes < 2 or with_diagonal(signal).any():
        return marked
    places, heights = found.model.lines.frequencies[which], np.abs(found.as_typical()[0][which, 0])
    one, source = pairs_within(places[:, 0], places[:, 0], _IN_LINE[1] * typical[0])
    away = np.abs(apart(places[one], places[source])) / typical
    most = heights[source] * np.minimum(_RIPPLE, 1 / (away[:, 0] + 1e-9))
    marked[one[(away[:, 1:] < _IN_LINE[0]).all(1) & (heights[one] < most)]] = True
    return marked


def is_twisted(found: Pursuit, signal: Signal) -> bool:
    """Tell whether the lines' phases scatter widely, as couplings make them in an HSQC.

    Their dispersive tails are then modelled badly. Beside a diagonal, weak peaks matter too much
    to be given up for that.
    """
    scatter = found.model.spread[:, PHASE].max()
    return bool(found.strip.axes and scatter > _TWISTED and not with_diagonal(signal).any())


def _prominence(found: Pursuit, which: Array) -> Array:
    """Return how far lines of a 1D spectrum stand out of their like, as a fraction of themselves.

    A hump, or a tail that is no Lorentzian's, is fitted by a row of lines whose sum is smooth.
    """
    lines, strip = found.model.lines, found.strip
    signed, widths = found.as_typical()
    one, other = pairs_within(signed[which, 1], signed[:, 1], 10 * widths[which, 0])
    kept = np.abs(signed[other, 0]) < _SIMILAR * np.abs(signed[which[one], 0])
    one, other, sums = one[kept], other[kept], []
    for side in -1, 0, 1:
        columns = np.rint((side * widths[which, 0] - signed[which, 1]) * strip.x.size)
        values = strip.shapes(lines.terms[other], columns[one], 1)[:, 0]
        values = values * (lines.amplitudes[other] @ found.search.pattern)
        sums.append(np.bincount(one, values, len(which)))
        if not side:
            own = np.bincount(one, values * (other == which[one]), len(which))
    # What the lines leave of the hump counts too.
    places = signed[which, None, 1:] + np.array([-1.5, 0, 1.5])[:, None] * widths[which, None]
    left = np.tensordot(found.search.pattern, found.search.probe(places), 1) @ [-0.5, 1, -0.5]
    fitted = (sums[1] - (sums[0] + sums[2]) / 2) / (own + 1e-100)
    return np.asarray(fitted + left / (signed[which, 0] + 1e-100))


def _roughness(found: Pursuit, which: Array) -> Array:
    """Return the σ of the residual about some lines, along the axis on which it is highest.

    A bump on a ridge, or on a bent baseline, stands out of the noise but not out of that.
    """
    lines, search = found.model.lines, found.search
    widths = np.maximum(found.model.widths(lines.terms[which]), found.model.width)
    rough, strong = np.zeros(len(which)), lines.firmness[which] > 300
    for axis in range(widths.shape[1]):
        steps = np.minimum(widths[~strong, axis], found.extents[axis] / 20)
        places = np.repeat(lines.frequencies[which[~strong], None], 2 * len(_AROUND), 1)
        places[..., axis] += np.outer(steps, np.r_[-_AROUND, _AROUND])
        squares = np.square(np.tensordot(search.pattern, search.probe(places), 1))
        # The highest few may be other peaks. Without them, noise has half its power.
        rough[~strong] = np.maximum(
            rough[~strong], np.sqrt(2 * np.sort(squares, 1)[:, :-3].mean(1))
        )
    return rough


def _is_water(found: Pursuit, which: Array, significance: Array) -> Array:
    """Mark the lines that would be water, if they lay in its columns.

    Water has no consistent phase. It does not evolve either, so what stands out of its ridge lies
    at the carrier of the indirect dimensions, or at their edges.
    """
    lines, search = found.model.lines, found.search
    if not found.strip.axes:
        return np.zeros(len(which), bool)
    off_carrier = np.abs(apart(lines.frequencies[which], np.zeros(1))[:, 1:])
    axial = ((off_carrier < _AXIAL[0]) | (off_carrier > 0.5 - _AXIAL[1])).all(1)
    unphased = np.abs(lines.terms[which] - found.model.typical)[..., PHASE].max(1) > _UNPHASED
    ridge = (
        search.noise[search.row_of(lines.frequencies[which])] > _WATER_RIDGE[0] * search.noise.min()
    )
    return np.asarray(
        (axial & (unphased | lines.stiff[which])) | (ridge & (significance < _WATER_RIDGE[1]))
    )


def _are_artefacts(
    found: Pursuit, signal: Signal, which: Array, real: Array, spiky: Array
) -> Array:
    """Mark the weak lines that are ridges, or of which several line up with one strong line.

    Chance rarely does that, but decoupling sidebands, relayed transfer and vibrations do. Real
    cross peaks line up with a diagonal peak too, and so do those of a magnitude HMBC. One line is
    enough if it is `spiky`, and lies along an indirect axis.
    """
    lines, typical = found.model.lines, found.model.width
    places = lines.frequencies[which]
    widths, heights = (
        found.model.widths(lines.terms[which]),
        np.abs(found.as_typical()[0][which, 0]),
    )
    marked = np.zeros(len(which), bool)
    for k in np.flatnonzero((widths > _RIDGE * typical).any(1) & bool(found.strip.axes)):
        ratios = widths[k] / typical
        across = (np.abs(apart(places, places[k])) / typical)[:, ratios <= _RIDGE]
        most = _ARTEFACT * min(ratios.max() / _RIDGE, 2) ** 2
        marked[k] = heights[k] < most * heights[(across < 1.5).all(1)].max()
    weak = np.flatnonzero(real & (heights < _ARTEFACT * heights.max(initial=0)))
    strong = np.flatnonzero(heights * _ARTEFACT > heights[weak].min(initial=np.inf))
    axes = (
        np.flatnonzero(~with_diagonal(signal)) if found.strip.axes and not signal.magnitude else ()
    )
    for axis in axes if len(weak) else ():
        across = np.delete(places / typical, axis, 1)
        one, source = pairs_within(across[weak, 0], across[strong, 0], 1.0)
        one, source = weak[one], strong[source]
        aligned = (np.abs(across[one] - across[source]) < 1).all(1)
        aligned &= heights[one] < _ARTEFACT * heights[source]
        one, source, hertz = one[aligned], source[aligned], places[:, axis] * hertz_of(signal)[axis]
        marked[one] |= spiky[one] & bool(axis)
        for k in np.flatnonzero(np.bincount(source, minlength=1) >= 3):
            others = members = one[source == k][
                np.argsort(-heights[one[source == k]], kind="stable")
            ]
            for _ in range(2):  # without the highest, and the rest of its multiplet
                others = others[np.abs(hertz[others] - hertz[others[:1]].sum()) > _MULTIPLET]
            if len(others):
                marked[members] |= heights[members] < _SIMILAR * heights[others[0]]
    return np.asarray(marked)
