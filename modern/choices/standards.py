"""References a 1D spectrum to a line of its own: TMS, DSS, or the solvent.

A line counts only if it has the standard's shape. Silicone grease lies beside TMS, and a compound's
singlet may lie beside the solvent's, so a lone singlet moves a scale very little. The two together,
or a solvent's resolved multiplet, are unmistakable.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from modern.choices.log import ChoiceLog
from modern.choices.recipe import Recipe
from modern.errors import ModernError
from modern.io.experiment import Experiment
from modern.io.nuclei import is_aqueous, nucleus, water_shift
from modern.io.solvents import Signal, solvent_named
from modern.processing.regions import curvature, quiet_spread
from modern.types import Array, Axis

STANDARDS = ("tms", "dss", "solvent")  # as the setting `reference` names them


class _Limits(NamedTuple):
    """How far a standard is looked for, in ppm, and how it must look, in Hz."""

    lone: float  # for a singlet with nothing to confirm it
    wide: float  # for one that is unmistakable, or that the user has asked for
    pair: float  # by which the distance from TMS to the solvent varies with the sample
    custom: float  # by which the tables of a solvent's shift differ
    width: float  # the broadest line
    clear: float  # on either side of it, there is no other line


# From the solvents' tables, and the spectrometers' locks, which are good to about 0.03 ppm in ¹H.
_LIMITS = {
    "1H": _Limits(0.04, 0.3, 0.035, 0.025, 2.5, 11.0),
    "13C": _Limits(0.3, 3.5, 0.3, 0.25, 8.0, 20.0),
    "29Si": _Limits(0.0, 3.5, 0.0, 0.25, 5.0, 20.0),
}

# Thresholds, empirical: simulated samples guided them.
_SHAPED = 0.8  # of the variance around a line, beyond noise: the standard's shape explains so much
_CLEAN = 0.15  # of that variance: a lone singlet leaves less unexplained, or it may be two
_RESOLVED = 0.5  # of what a singlet leaves unexplained: a resolved multiplet leaves less
_SIGMAS = 8.0  # σ: a standard's signal is stronger
_DOMINANT = 4.0  # times every other candidate: one that is so strong is taken
_SIDEBAND = 0.03  # of the strongest candidate: a weaker one may be its sideband or satellite
_LOCKED = 3.0  # times `lone`: a line that is further from the solvent's place is hardly that
_EXACT = 0.2  # of `custom`: TMS or DSS this near 0 shows that the owner has referenced to it


class _Line(NamedTuple):
    ppm: float
    size: float
    misfit: float  # the share of the variance around it that its shape does not explain


class _Found(NamedTuple):
    name: str
    true: float  # ppm
    seen: float
    is_certain: bool


def settle_standard(
    experiment: Experiment, spectrum: Array, axis: Axis, recipe: Recipe, log: ChoiceLog
) -> Experiment:
    """Return the experiment on the scale of the standard in its real `spectrum`, if it has one.

    A scale that the owner has set is kept, unless an unmistakable standard contradicts it.
    """
    asked = recipe.reference if recipe.reference in STANDARDS else None
    is_open = recipe.reference is None and experiment.recorded_alone
    if recipe["x"].carrier is not None or not (asked or is_open):
        return experiment
    limits, scale = _LIMITS.get(nucleus(axis.label)), experiment.scales.get("x")
    found = _candidates(experiment, spectrum, axis, limits, asked) if limits else []
    if asked and not found:
        raise ModernError(
            f"{experiment.source}: shows no clear line of "
            f"{'its solvent' if asked == 'solvent' else asked.upper()} near its place. Leave out "
            f"--reference, or move the scale with --carrier x=PPM (it is at {axis.centre:.4f})."
        )
    is_owners = not asked and scale is not None and scale.source == "owner"
    if not (found and limits):
        if limits and limits.lone and not is_owners and not log["shifts", "x"].note:
            solvent = solvent_named(experiment.details.get("solvent", ""))
            doubtful = _candidates(experiment, spectrum, axis, limits, "solvent") if solvent else []
            far = _LOCKED * limits.lone if scale else limits.wide
            doubtful = [each for each in doubtful if abs(each.seen - each.true) < far]
            _enter_lack(doubtful, limits, log)
        return experiment
    best = found[0]
    if is_owners:
        for each in found:
            if abs(each.seen - each.true) <= limits.custom * (1 if each.true else _EXACT):
                return _with_standard(experiment, each.name, each.seen, 0.0)
        if not best.is_certain:
            return experiment
    move = best.true - best.seen
    note = (
        f"The ppm scale was moved by {move:+.4f} ppm, to put {best.name} at {best.true:.2f}: "
        "--reference files undoes that."
    )
    is_large = abs(move) > limits.lone
    log.enter("shifts", "x", "data", note * (is_large or not asked))
    return _with_standard(experiment, best.name, best.true, move)


def _enter_lack(doubtful: list[_Found], limits: _Limits, log: ChoiceLog) -> None:
    """Say that the scale was kept. It is unsure if what may be the solvent is out of place."""
    note = "No line is clearly a standard's or the solvent's, so the spectrometer's scale was kept"
    if doubtful and abs(doubtful[0].seen - doubtful[0].true) > limits.lone:
        name, _, seen, _ = doubtful[0]
        note += f". If that at {seen:.3f} ppm is {name}, pass --reference solvent"
        log.enter_unsure("shifts", "x", "parameters", f"{note}.")
    else:
        log.enter("shifts", "x", "parameters", f"{note}.")


def _with_standard(experiment: Experiment, name: str, ppm: float, move: float) -> Experiment:
    axis = experiment.direct
    zero = axis.frequency * (1 + axis.centre * 1e-6) / (1 + (axis.centre + move) * 1e-6)
    details = {**experiment.details, "standard": f"{name} at {round(ppm, 2) + 0:.2f} ppm"}
    direct = replace(axis, frequency=zero, centre=axis.centre + move)
    return replace(experiment, direct=direct, details=details)


def _candidates(
    experiment: Experiment, spectrum: Array, axis: Axis, limits: _Limits, asked: str | None
) -> list[_Found]:
    """Return the standards that a spectrum shows, the best first."""
    text, label = experiment.details.get("solvent", ""), nucleus(axis.label)
    solvent, search = solvent_named(text), _Search(spectrum, axis, limits)
    silanes = search.lines(Signal(0.0))
    nearest = sorted(silanes, key=lambda line: abs(line.ppm))
    if asked == "dss" or (is_aqueous(text) and asked != "solvent"):  # grease does not dissolve
        lines = _dominant(silanes) if label == "1H" or asked else []
        return [_Found((asked or "dss").upper(), 0.0, line.ppm, True) for line in lines]
    if is_aqueous(text) and label == "1H":
        true = round(water_shift(experiment.celsius), 3)
        near = np.abs(axis.ppm() - true) < limits.wide
        seen = axis.ppm()[np.argmax(spectrum * near)]
        return [_Found("water", true, float(seen), True)] * bool(near.any())
    signal = next(iter(solvent.signals(label)), None) if solvent else None
    own, certain = search.lines(signal) if signal else [], list[_Line]()
    found = list[_Found]()
    if solvent and signal:
        if signal.deuterons:
            plain = search.lines(Signal(signal.ppm), 2 * signal.deuterons * signal.hertz, 1.0)
            certain = _dominant(
                [line for line in own if _is_unmistakable(line, plain, signal, axis, limits.lone)]
            )
        pairs = [
            (tms, line)
            for tms in nearest
            for line in certain or own
            if abs(line.ppm - signal.ppm - tms.ppm) < limits.pair
        ]
        # Grease with some singlet is no pair, if the solvent itself is in its place.
        in_place = [line for line in own if abs(line.ppm - signal.ppm) < limits.lone]
        pairs = [pair for pair in pairs if certain or not in_place or pair[1] in in_place]
        found += [_Found("TMS", 0.0, tms.ppm, True) for tms, _ in pairs[:1]]
        clean = [line for line in in_place if asked or line.misfit < _CLEAN]
        likely = certain or [line for _, line in pairs[:1]] or _dominant(clean, bool(asked))
        likely = likely or _dominant(own) * bool(asked)
        is_certain = bool(certain or pairs)
        found += [_Found(solvent.name, signal.ppm, line.ppm, is_certain) for line in likely]
    # If the solvent seems out of place, what seems to be TMS in its place may well be grease.
    is_off = signal and any(abs(line.ppm - signal.ppm) < _LOCKED * limits.lone for line in own)
    is_lone = not (found or is_off) and bool(nearest) and abs(nearest[0].ppm) < limits.lone
    if is_lone or (nearest and asked == "tms"):
        found.append(_Found("TMS", 0.0, nearest[0].ppm, False))
    return [each for each in found if not asked or (each.name == "TMS") == (asked == "tms")]


def _dominant(lines: list[_Line], anyway: bool = False) -> list[_Line]:
    """Return the strongest line if no other comes near it, or else nothing."""
    ranked = sorted(lines, key=lambda line: -line.size)
    is_alone = len(ranked) < 2 or ranked[0].size > _DOMINANT * ranked[1].size
    return ranked[:1] * (is_alone or anyway)


def _is_unmistakable(
    line: _Line, singlets: list[_Line], signal: Signal, axis: Axis, lone: float
) -> bool:
    """Tell whether a multiplet is resolved, and nothing far stronger lies in the right place."""
    same = [s for s in singlets if abs(s.ppm - line.ppm) * axis.frequency < signal.hertz]
    in_place = [s for s in singlets if abs(s.ppm - signal.ppm) < lone < abs(line.ppm - signal.ppm)]
    is_resolved = all(line.misfit < _RESOLVED * singlet.misfit for singlet in same)
    return is_resolved and all(_SIDEBAND * singlet.size < line.size for singlet in in_place)


class _Search:
    """Finds signals of a given shape in a real spectrum."""

    def __init__(self, spectrum: Array, axis: Axis, limits: _Limits) -> None:
        self.spectrum, self.axis, self.limits = spectrum.astype(float), axis, limits
        self.step = axis.width / axis.size  # Hz
        self.noise = quiet_spread(curvature(self.spectrum, 0)) or 1e-30

    def lines(self, signal: Signal, span: float = 0.0, misfit: float = 1 - _SHAPED) -> list[_Line]:
        """Return the lines near a signal's place that have its shape, of either sign.

        `span` is the width in Hz of a multiplet that may look like this signal.
        """
        limits, shifts = self.limits, self.axis.ppm()
        heights = np.ones(1)
        for _ in range(signal.deuterons):
            heights = np.convolve(heights, np.ones(3))
        offsets = signal.hertz * np.arange(-signal.deuterons, signal.deuterons + 1)
        radius = round((limits.clear + offsets[-1] + span / 2) / self.step) + 3
        near = np.flatnonzero(np.abs(shifts - signal.ppm) < limits.wide)
        near = near[(near >= radius) & (near < len(shifts) - radius)]
        if len(near) < 3:
            return []
        hertz = np.arange(-radius, radius + 1) * self.step
        widths = np.geomspace(2 * self.step, 3 * self.step + limits.width + span, 6)
        squares = np.square(2 * (hertz[:, None] - offsets) / widths[:, None, None])
        shapes = ((1 + squares / 2) ** -2) @ heights  # between a Lorentzian and a Gaussian
        shapes -= shapes.mean(1, keepdims=True)
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
        part = self.spectrum[near[0] - radius : near[-1] + radius + 1]
        sizes = np.abs([np.correlate(part, shape) for shape in shapes]).max(0)
        apart = max(round((offsets[-1] + limits.width) / self.step), 2)
        tops = sizes == sliding_window_view(np.pad(sizes, apart), 2 * apart + 1).max(1)
        found = []
        for k in np.flatnonzero((tops & (sizes > 2 * _SIGMAS * self.noise))[1:-1]) + 1:
            variance = part[k : k + len(hertz)].var() * len(hertz)
            left = max(1 - (sizes[k] ** 2 + len(hertz) * self.noise**2) / variance, 0.02)
            low, middle, high = sizes[k - 1 : k + 2]
            between = (low - high) / (2 * min(low + high - 2 * middle, -1e-30))
            ppm = float(shifts[near[k]] - between * self.axis.step)
            found += [_Line(ppm, float(middle), float(left))] * bool(left <= misfit)
        strongest = max((line.size for line in found), default=0.0)
        return [line for line in found if line.size > _SIDEBAND * strongest * (misfit < 1)]
