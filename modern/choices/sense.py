"""The sense of each indirect dimension, and whether its signs alternate, as chemistry tells them.

A wrong sense mirrors the peaks, and wrong signs move them by half the width. Shifts of bonded
nuclei rise together, a homonuclear spectrum has a diagonal, and few peaks lie at the very edges.
Each of the four readings is scored by how well it fits these, against no relation at all.
"""

from __future__ import annotations

import itertools

import numpy as np

from modern.choices.ledger import Ledger
from modern.choices.recipe import Recipe
from modern.choices.survey import Survey
from modern.io.nuclei import nucleus
from modern.types import Array

# (direct, indirect): the indirect shift at 0 ppm of the direct one, its slope, and the scatter
_BONDED = {
    ("1H", "13C"): (3.0, 16.5, 13.0),
    ("13C", "1H"): (-0.1, 0.06, 0.9),
    ("1H", "15N"): (86.0, 4.0, 5.0),
}
_OFFSETS = 256
# Logarithms of odds
_USUAL = 1.5  # for the usual reading, where the files are silent
_SURE = 4.0
_AGAINST = 6.0  # casts doubt on a file
_OVERWHELMING = 10.0  # overrules it


def settle_senses(survey: Survey, recipe: Recipe, ledger: Ledger) -> Recipe:
    experiment = survey.experiment
    for k, name in enumerate(experiment.names[1:]):
        mode, turned = experiment.encodings[k].mode, name in experiment.backwards
        recipe = recipe.settled(name, mirror=True) if turned else recipe
        scores = _scores(survey, k, all(ledger["shifts", own].sure for own in ("x", name)))
        sense, signs = ledger["sense", name], ledger["quadrature", name]
        unsigned = name in experiment.unsigned or signs.source == "data"
        if sense.source == "user":
            scores[1] = -np.inf
        if signs.source == "user" or not mode.startswith("states"):
            scores[:, 1], unsigned = -np.inf, False
        scores[1] -= _USUAL if not sense.sure else 0
        scores[:, 1] -= _USUAL if unsigned else _AGAINST
        for_mirror = np.diff(np.logaddexp.reduce(scores, 1))[0]
        mirror = for_mirror > (_OVERWHELMING if sense.sure else 0)
        for_signs = np.diff(scores[int(mirror)])[0]

        undo = f"--mirror {name}" + "=no" * bool(mirror != turned)
        if mirror:
            recipe = recipe.overruled(name, mirror=not turned)
            note = f"The peaks make sense only with {name} mirrored, so it was: {undo} undoes that."
            if for_mirror < _SURE:
                note = f"The peaks suggest that {name} is mirrored, so it was: {undo} undoes that."
            ledger.enter("sense", name, "data", note, bool(for_mirror >= _SURE))
        elif sense.sure and for_mirror > _AGAINST:
            note = f"The peaks suggest that {name} is mirrored, unlike the files: try {undo}."
            ledger.doubt("sense", name, sense.source, note)
        elif not sense.sure and for_mirror < -_SURE - _USUAL:
            ledger.enter("sense", name, "data")

        other = "states" if mode == "states-tppi" else "states-tppi"
        if for_signs > (0 if unsigned else _OVERWHELMING):
            recipe = recipe.overruled(name, mode=other)
            note = (
                f"The peaks lay half the width of {name} from where they belong, so it was read "
                f"as {other}: --mode {name}={mode} undoes that."
            )
            ledger.enter("quadrature", name, "data", note, bool(for_signs >= _SURE))
        elif for_signs > (-_SURE if unsigned else 0):
            note = (
                f"The peaks do not tell whether signs alternate in {name} (FT -alt): --mode "
                f"{name}={other} moves them by half the width, and {name}={mode} keeps them."
            )
            ledger.doubt("quadrature", name, "default" if unsigned else signs.source, note)
        elif unsigned and signs.sure and signs.source != "data":
            ledger.enter("quadrature", name, "data")
    return recipe


def _scores(survey: Survey, k: int, referenced: bool) -> Array:
    """Log likelihoods (mirrored or not, moved by half or not) of the lines' places."""
    experiment, lines = survey.experiment, survey.lines
    if not len(lines):
        return np.zeros((2, 2))
    axis, factor = experiment.indirect[k], experiment.encodings[k].oversampling
    width = axis.width / factor / axis.frequency
    cycles, shifts = lines.frequency[:, k] * factor, survey.shifts[survey.columns[lines.column]]
    # Lines of one multiplet or of one ridge count once, and weak ones less.
    near = np.abs(cycles[:, None] - cycles) < factor / axis.size
    near &= np.abs(shifts[:, None] - shifts) < 0.02 * np.ptp(survey.shifts)
    weights = survey.trust / np.maximum(near @ survey.trust, 1)
    weights *= min(1, 40 / weights.sum())  # the peaks of a molecule are not independent

    labels = [nucleus(own.label) for own in (experiment.direct, *experiment.indirect)]
    relation, share = _BONDED.get((labels[0], labels[k + 1])), 0.85
    if labels[0] and labels[0] == labels[k + 1]:
        relation, share = (0.0, 1.0, width * (factor / axis.size + 1 / _OFFSETS)), 0.4
    elif labels[k + 1] == "13C" and "15N" in labels:  # the protons are not bonded to these carbons
        relation = None

    scores = np.zeros((2, 2))
    for mirror, moved in itertools.product((0, 1), (0, 1)):
        places = (cycles * (1 - 2 * mirror) + moved / 2 + 0.5) % 1 - 0.5
        inside = np.clip((0.5 - np.abs(places)) / 0.12, 0.25, 1)
        scores[mirror, moved] = weights @ np.log(inside)
        if relation:
            start, slope, scatter = relation
            misses = places - (start + slope * shifts - axis.centre) / width
            scores[mirror, moved] += _related(misses, weights, scatter / width, share, referenced)
    return scores


def _related(
    misses: Array, weights: Array, scatter: float, share: float, referenced: bool
) -> float:
    """The log likelihood that a share of the lines follows a relation, modulo the width."""
    offsets = np.fft.fftfreq(_OFFSETS)

    def bell(apart: Array, spread: float) -> Array:
        images = ((apart + 0.5) % 1 - 0.5)[..., None] + np.arange(-2, 3)
        return np.exp(-0.5 * np.square(images / spread)).sum(-1) / (spread * np.sqrt(2 * np.pi))

    if scatter > 0.5:
        return 0.0
    fits = np.log(share * bell(misses - offsets[:, None], scatter) + 1 - share) @ weights
    prior = 0.05 + 0.95 * bell(offsets, scatter * 0.7) if referenced else np.ones(_OFFSETS)
    related = np.logaddexp.reduce(fits + np.log(prior / prior.sum()))
    return float(np.logaddexp(related, 0))
