"""Brings the carbon axes of all experiments to the right sense, and onto one scale.

The first experiment of a group is judged by chemistry alone. The others must also show the same
carbons at the same amides as those before them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from modern.errors import Remark
from modern.systems import chemistry
from modern.systems.chemistry import GROUPS, KINDS, RANGES
from modern.systems.experiments import Experiment
from modern.types import NAMES, Array

_STEP = 0.02  # ppm, between the offsets that are tried

# Thresholds, from chemistry.
_TMS = 2.66  # ppm: by which carbons read lower against TMS than against DSS
_STRUCTURE = {"C": 1.0, "CA": 1.0, "CB": 0.5}  # ppm: the σ of a protein's mean, by its last atom
_MISREFERENCED = 0.1  # probability: that a scale is that of TMS

# Thresholds, empirical: simulated proteins guided them.
_CLEAR = 5.0  # σ: weaker lines are not asked
_SAME = 0.04  # ppm: the σ by which one carbon differs between experiments, but for the noise
_SURE = (3.0, 10.0)  # log odds: these mirror an axis whose sense is unknown, or is given
_AGREED = 12.0  # log odds: experiments that agree less are not moved to meet
_NOTED = 0.15  # ppm: a larger move gets a note


def settle(experiments: Sequence[Experiment]) -> dict[str, float]:
    """Correct the experiments. Returns by how much each carbon's scale seems to read too high."""
    found: dict[str, float] = {}
    for group in GROUPS:
        members = [each for each in experiments if KINDS[each.kind].keys() & set(group)]
        members.sort(key=lambda each: -len(KINDS[each.kind]) * (group is GROUPS[1]))
        bias = 0.0
        for k, each in enumerate(members):
            bias = _follow(each, members[:k], bias) if k else _lead(each)
        found |= dict.fromkeys(group, bias)
    return found


def _clear(each: Experiment) -> tuple[Array, Array, Array]:
    """Return the roots, the carbons and the errors of the clear lines."""
    found, lines = each.fit.found, each.fit.model.lines
    sure = found.significance()
    kept = (sure > _CLEAR) & (lines.root >= 0)
    errors = each.width / (2 * np.pi * found.search.times[each.carbon] * sure[kept])
    return lines.root[kept], each.shifts()[kept], errors


def _by_chemistry(each: Experiment, ppm: Array, biases: Array) -> Array:
    """Return the log likelihood of these carbons, which may be folded, for each bias."""
    table = np.arange(0, 200, 0.1)
    density = sum(
        abs(height) * chemistry.densities(atom, table) @ chemistry.shares()
        for atom, height in KINDS[each.kind].items()
    )
    images = ppm[:, None, None] - biases[:, None] + each.width * np.arange(-2, 3)
    folded = np.interp(images, table, density) @ np.array([0.02, 0.3, 1, 0.3, 0.02])
    return np.asarray(np.log(folded + 1e-3).sum(0))


def _lead(each: Experiment) -> float:
    ppm, biases = _clear(each)[1], np.arange(-6, 4.01, 0.1)
    atoms = {chemistry.element_of(atom) for atom in KINDS[each.kind]}
    spread = _STRUCTURE[max(atoms)]
    usual, tms = (np.exp(-0.5 * np.square((biases - at) / spread)) for at in (0, -_TMS))
    prior = np.log(usual + _MISREFERENCED * tms + 1e-6)
    scores = [_by_chemistry(each, p, biases) + prior for p in (ppm, 2 * each.carrier - ppm)]
    mirror = _sense(each, float(np.diff(np.logaddexp.reduce(scores, 1))[0]), "The carbons' shifts")
    each.correct(mirror, 0.0)
    bias, (low, high) = float(biases[scores[mirror].argmax()]), RANGES[max(atoms)]
    reach = 0.75 * each.width
    if not low - reach < each.carrier < high + reach:
        text = f"Its carbons lie about {each.carrier:.0f} ppm, which no {each.kind} shows."
        each.remarks.append(Remark("carbon-scale", f"{text} {_cure(each, 'carrier')}", True))
    elif abs(bias) > 0.5 + 2 * spread:
        text = f"Its carbons lie {bias:+.1f} ppm from those of proteins, as on the scale of TMS."
        text = text if abs(bias + _TMS) < 1 else text.partition(", as")[0] + "."
        each.remarks.append(Remark("carbon-scale", f"{text} {_cure(each, 'carrier')}", True))
    return bias * (abs(bias) > 2 * spread)


def _follow(each: Experiment, before: Sequence[Experiment], bias: float) -> float:
    (root, ppm, errors), scores = _clear(each), []
    others = [other for other in before if KINDS[other.kind].keys() & KINDS[each.kind].keys()]
    theirs = [np.concatenate(v) for v in zip(*map(_clear, others), strict=True)] or [ppm[:0]] * 3
    one, other = np.nonzero(root[:, None] == theirs[0])
    spreads = np.sqrt(np.square(errors[one]) + np.square(theirs[2][other]) + _SAME**2)
    offsets = np.arange(-each.width / 2, each.width / 2, _STEP)
    prior = np.log(np.exp(-np.abs(offsets) / 0.2) + 0.02 * (np.abs(offsets) < 4) + 1e-5)
    shares = 0.25 * each.width / np.bincount(one, minlength=len(ppm))[one] / (2.5066 * spreads)
    for shifts in ppm, 2 * each.carrier - ppm:
        away = (theirs[1][other] - shifts[one])[:, None] - offsets
        away -= each.width * np.rint(away / each.width)
        meets = np.zeros((len(ppm), len(offsets)))
        np.add.at(meets, one, shares[:, None] * np.exp(-0.5 * np.square(away / spreads[:, None])))
        scores.append(np.log(0.5 + meets[np.unique(one)]).sum(0) + prior)
    if np.max(scores) < _AGREED:
        if len(one) > 20:
            text = f"Its carbons are not those of {others[0].name}. Check that it is {each.kind}."
            each.remarks.append(Remark("carbons-differ", text, True))
        _lead(each)
        return bias
    names = f"The carbons of {others[0].name}"
    mirror = _sense(each, float(np.diff(np.logaddexp.reduce(scores, 1))[0]), names)
    weights = np.exp(scores[mirror] - scores[mirror].max())
    weights *= np.abs(offsets - offsets[weights.argmax()]) < 0.3
    offset = float(weights @ offsets / weights.sum())
    each.correct(mirror, offset)
    if abs(offset) > _NOTED:
        text = f"Its carbons were moved by {offset:+.2f} ppm, to meet those of {others[0].name}."
        each.remarks.append(Remark("carbons-moved", text))
    return bias


def _sense(each: Experiment, odds: float, witness: str) -> bool:
    """Decide from the log odds whether the carbon is mirrored, and say so."""
    mirror = odds > _SURE[each.is_sense_sure]
    if mirror:
        text = f"{witness} show that its carbon axis is mirrored, so it was reversed."
        each.remarks.append(Remark("carbon-mirrored", text))
    elif odds > (_SURE[0] if each.is_sense_sure else -_SURE[0]):
        text = "Nothing settles whether its carbon axis is mirrored, so it was taken as it is read."
        each.remarks.append(Remark("unsure-sense", f"{text} {_cure(each, 'mirror')}"))
    return bool(mirror)


def _cure(each: Experiment, flag: str) -> str:
    return (
        f"To change that, give its spectrum from `modern process --{flag} {NAMES[each.carbon]}"
        f"{'=PPM' * (flag == 'carrier')}`."
    )
