"""Chooses each dimension's phase or magnitude mode, and the overall sign.

The user's phases come first. Stored phases are kept if the lines confirm them. Otherwise the
phases that were fitted to the lines are used.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from modern.choices import phasing
from modern.choices.envelope import envelope_phase
from modern.choices.log import ChoiceLog
from modern.choices.plan import TOLERATED_P1
from modern.choices.pursuit import Lines
from modern.choices.recipe import Recipe
from modern.choices.signs import odds_of_sign
from modern.choices.survey import Survey, reliability_of
from modern.choices.symmetry import line_phases
from modern.choices.trial import Trial
from modern.io.experiment import StoredProcessing
from modern.io.nuclei import nucleus
from modern.types import Array

# Thresholds, empirical: the random experiments and the measured sets guided them.
_MAX_LINES = 96  # lines: the strongest so many are used
_UNRELIABLE_ERROR = 0.03  # radians: added to a line's error for each unit of 1/reliability − 1
_MAX_ERROR = 1.0  # radians: a line with a larger error is left out
_ENOUGH_LINES = 5.0  # reliable lines: fewer cannot decide for or against magnitude mode
_RANDOM = 0.35  # agreement: lines with random phases can be fitted this well
_AGREED = 0.5  # agreement: below this, the lines have no common phase
_EXCELLENT = 0.9  # agreement: this overrules a stored magnitude, and makes a 1D phase sure
_CERTAIN = 0.9  # probability: a correction that is likelier to be right is sure
_KEPT_WITHIN = (8.0, 5.0)  # degrees, in x and elsewhere: a stored phase this near is kept...
_POSSIBLE = 0.02  # probability: ...if it has this chance of being so near
_STALE = 25.0  # degrees: replacing a stored phase that is further off deserves a note
_PRECISE = 5.0  # degrees: phases that are certain to within this need no trial reconstruction
_MIN_TRIAL_GRID = 8  # increments: a shorter axis gets no trial reconstruction
_MAX_TRIALS = 3  # reconstructions: the most that are tried
_CONVERGED = 3.0  # degrees: the trials end when the phases move by less
_ECHO_P1 = 720.0  # degrees: a larger p1 in x, two dwells, means that the signal starts late
_ECHO_SUPPORT = (0.9, 1.2)  # ratio of agreeing lines: an echo needs this, without and with a p1
_KEPT_SIGN = 0.25  # of the peaks' power: a finished spectrum with more positive is not inverted
_BALANCED = 0.15  # of the peaks' power: the sign is unsure if the positive part is this near ½...
_SURE_SIGN = 2.0  # log odds: from here, the shifts tell which peaks should be positive
_SIGNED = 0.7  # agreement: ...and the lines agree this well in every dimension

# Thresholds, tuned on the random experiments.
_CLEAR = 0.8  # agreement: lines that agree better may overrule a file
_MANY_LINES = 10.0  # reliable lines: so many make a stored phase unsure if it fits them poorly
_FEW_INCREMENTS = 64  # increments: with fewer, a trial reconstruction is always made


class _Fits:
    """The phase correction of each dimension, fitted to the lines in some columns of a survey."""

    def __init__(
        self,
        survey: Survey,
        recipe: Recipe,
        values: Array,
        points: Array,
        columns: Array,
        lines: Lines,
    ) -> None:
        """`columns` is (2, lines): each line's column in `values`, and in the survey."""
        experiment, lines = survey.experiment, lines.strongest(_MAX_LINES)
        in_values, in_survey = columns[:, :_MAX_LINES]
        found, reliability = line_phases(values, points, in_values, lines), reliability_of(lines)
        factors = np.array([encoding.oversampling for encoding in experiment.encodings])
        size, self._survey = len(survey.shifts), survey
        along_x = (found.centre[:, 0] + in_survey - in_values) / size
        self.positions = np.column_stack([along_x, 0.5 - found.centre[:, 1:] * factors])
        self.amplitude, self.first, self.reliability = found.amplitude, lines.first, reliability
        resolution = [3 / size, *(factors / (points.max(0) + 1) / 2)]
        self.by_name: dict[str, phasing.Phase] = {}
        for k, name in enumerate(experiment.names):
            extra_error = _UNRELIABLE_ERROR / reliability - _UNRELIABLE_ERROR
            errors = np.hypot(found.error[:, k], extra_error)
            if not (good := errors < _MAX_ERROR).any():
                continue
            positions = self.positions[good, k]
            crowding = (np.abs(positions[:, None] - positions) <= resolution[k]) @ reliability[good]
            weights = reliability[good] / np.maximum(crowding, 1) ** 0.5
            evidence = phasing.Evidence(positions, found.phase[good, k], errors[good], weights)
            applied, p1 = survey.p1 * (k == 0), recipe[name].p1
            stored = experiment.stored.get(name, StoredProcessing()).p1 - applied
            cases = (phasing.indirect_cases if k else phasing.direct_cases)(stored)
            self.by_name[name] = phasing.fit_phase(
                evidence, cases, None if p1 is None else p1 - applied
            )

    def heights(self, phases: dict[str, tuple[float, float]]) -> Array:
        """Return the signed height of each column's strongest line after these corrections."""
        values = self.amplitude
        for k, (p0, p1) in enumerate(phases.values()):
            angle = np.radians(p0 + (p1 - self._survey.p1 * (k == 0)) * self.positions[:, k])
            values = np.einsum(
                "np,np...->n...", np.stack([np.cos(angle), -np.sin(angle)], 1), values
            )
        return values[self.first]


def _fit_survey(survey: Survey, recipe: Recipe) -> _Fits | None:
    if not len(survey.lines):
        return None
    columns = survey.columns[survey.lines.column]
    return _Fits(survey, recipe, survey.sharp, survey.points, np.stack([columns] * 2), survey.lines)


def _refine(survey: Survey, recipe: Recipe, fits: _Fits) -> _Fits:
    """Reconstruct the strongest columns, fit the phases again, and repeat until they converge."""
    names, trial = survey.experiment.names, Trial(survey)
    if len(trial.centres) < min(3, len(survey.peaks)):
        return fits  # the grid is too large
    for attempt in range(_MAX_TRIALS):
        indirect = [fits.by_name[name] for name in names[1:] if name in fits.by_name]
        phased = len(indirect) == len(names) - 1 and all(
            min(abs(fit.p1), abs(fit.p1 - 180)) <= TOLERATED_P1
            and fit.confidence > _CERTAIN
            and fit.agreement > _AGREED
            for fit in indirect
        )
        if attempt and not phased:
            break
        zeros = (0.0,) * (len(names) - 1)
        at_carrier = tuple(fit.p0 + fit.p1 / 2 for fit in indirect) if phased else zeros
        delay = tuple(0.5 * (fit.p1 > 90) for fit in indirect) if phased else zeros
        values = trial.completed(at_carrier, delay, phased)
        centres = np.searchsorted(trial.columns, trial.centres)
        lines = survey.find(values[..., centres], trial.points, 4)
        if not len(lines):
            break
        columns = np.stack([centres, trial.centres])[:, lines.column]
        before, fits = fits, _Fits(survey, recipe, values, trial.points, columns, lines)
        moved = [
            new.evidence.distance(new.p0 - old.p0, new.p1 - old.p1)
            for name in names[1:]
            if (new := fits.by_name.get(name)) and (old := before.by_name.get(name))
        ]
        if max(moved, default=0) < _CONVERGED:
            break
    return fits


def settle_phases(survey: Survey, recipe: Recipe, log: ChoiceLog) -> Recipe:
    """Return the recipe with p0, p1 and the magnitude mode of every dimension."""
    experiment, given = survey.experiment, log.given
    recipe = _settle_magnitudes(survey, recipe, log)
    phases = {name: (recipe[name].p0 or 0.0, recipe[name].p1 or 0.0) for name in experiment.names}
    unset = [n for n in phases if not recipe[n].magnitude and None in (recipe[n].p0, recipe[n].p1)]
    fits, echo_note = None, ""
    if unset:
        survey, fits, echo_note = _fit_allowing_for_echo(survey, recipe)
    if fits and _needs_trial(survey, fits):
        fits = _refine(survey, recipe, fits)
    for name in experiment.names:
        if name in unset:
            recipe, phases[name] = _choose_phase(
                survey, recipe, log, name, fits.by_name.get(name) if fits else None
            )
        elif not recipe[name].magnitude and given[name].p0 is not None:
            log.enter("phase", name, "user")
        recipe = recipe.settled(name, magnitude=False)
    if "x" in unset and not any(recipe.each("magnitude").values()):
        if echo_note and log["phase", "x"].source == "data":
            log.enter_unsure("phase", "x", "data", echo_note)
        phases["x"] = _p0_with_sign(survey, fits, phases, log), phases["x"][1]
    indirect = [fits.by_name.get(name) if fits else None for name in experiment.names[1:]]
    if not log["sampling", ""].sure and all(fit and fit.agreement > _CLEAR for fit in indirect):
        log.enter("sampling", "", "data")  # NUS data that is read as uniform has no such lines
    # The user's p0 replaces only the fitted p0, so that every peak rotates by the difference.
    for name, (p0, p1) in phases.items():
        recipe = recipe.settled(name, p0=round(float(p0), 3), p1=round(float(p1), 3))
    return recipe


def _needs_trial(survey: Survey, fits: _Fits) -> bool:
    """Say whether sampling artefacts may bias the phases, so that a reconstruction would help."""
    schedule, encodings = survey.experiment.schedule, survey.experiment.encodings
    if schedule.density == 1 or any(encoding.fids == 1 for encoding in encodings):
        return False
    if min(schedule.grid) < _MIN_TRIAL_GRID or len(schedule) < 4:
        return False
    loose = (fit.probability(fit.p0, fit.p1, _PRECISE) < _CERTAIN for fit in fits.by_name.values())
    return any(loose) or len(schedule) < _FEW_INCREMENTS


def _settle_magnitudes(survey: Survey, recipe: Recipe, log: ChoiceLog) -> Recipe:
    """Use magnitude mode where the files say that a dimension cannot be phased."""
    experiment = survey.experiment
    for name, encoding in zip(experiment.names[1:], experiment.encodings, strict=True):
        if encoding.mode == "qf":  # taking its magnitude takes that of x too
            log.enter("magnitude", name, "parameters")
            recipe = recipe.settled(name, magnitude=True).settled(baseline="none")
            recipe = recipe.settled("x", magnitude=False, p0=0.0, p1=0.0)
    # Couplings evolve throughout an HMBC, and give each line of a multiplet a different phase.
    for name in experiment.names:
        modulated = name == "x" and experiment.description.spectrum.modulated
        stored = experiment.stored.get(name, StoredProcessing()).magnitude
        if recipe[name].magnitude is None and recipe[name].p0 is None and (modulated or stored):
            log.enter("magnitude", name, "parameters" if modulated else "stored")
            recipe = recipe.settled(name, magnitude=True) if modulated else recipe
        elif log.is_given("magnitude", name):
            log.enter("magnitude", name, "user")
    return recipe


def _fit_allowing_for_echo(survey: Survey, recipe: Recipe) -> tuple[Survey, _Fits | None, str]:
    """Fit the phases with time 0 of x at the FID's start or an echo's maximum, whichever is better.

    Returns the survey that was used, its fits, and a note if an echo was assumed.
    """
    experiment = survey.experiment
    stored = experiment.stored.get("x", StoredProcessing()).p1
    p1 = stored if recipe["x"].p1 is None else recipe["x"].p1
    unshifted = survey
    if abs(p1) > _ECHO_P1 / 2:
        survey = Survey(experiment, survey.solvent, p1)
    fits = _fit_survey(survey, recipe)
    if recipe["x"].p1 is not None or not survey.transform.has_fids:
        return survey, fits, ""
    echo_p1 = -360 * survey.echo_time()
    antiphase = recipe["x"].magnitude or _is_cosy(survey)  # such FIDs rise too
    if abs(echo_p1 - survey.p1) < _ECHO_P1 or (antiphase and echo_p1):
        return survey, fits, ""
    shifted = Survey(experiment, survey.solvent, echo_p1) if echo_p1 else unshifted
    shifted_fits = _fit_survey(shifted, recipe)
    if _agreeing_lines(shifted_fits) < _agreeing_lines(fits) * _ECHO_SUPPORT[bool(survey.p1)]:
        return survey, fits, ""
    note = (
        f"The FIDs rise to a maximum at point {-echo_p1 / 360:.0f}, as an echo does, so x was "
        "phased from that point. Pass --p0 and --p1 x=… to set the phase yourself."
    )
    return shifted, shifted_fits, note * bool(echo_p1)


def _agreeing_lines(fits: _Fits | None) -> float:
    """Count the lines that agree in x. The agreement alone would favour one or two lines."""
    fit = fits.by_name.get("x") if fits else None
    return fit.agreement * float(fit.evidence.weights.sum()) if fit else 0.0


def _is_cosy(survey: Survey) -> bool:
    return survey.experiment.description.spectrum.antiphase


def _choose_phase(
    survey: Survey, recipe: Recipe, log: ChoiceLog, name: str, fit: phasing.Phase | None
) -> tuple[Recipe, tuple[float, float]]:
    """Choose between the stored phase of one dimension, the fitted one, and magnitude mode."""
    experiment, direct, settings = survey.experiment, name == "x", recipe[name]
    stored, applied = experiment.stored.get(name, StoredProcessing()), survey.p1 * direct
    if direct and not survey.transform.has_fids:
        stored = StoredProcessing(0.0, 0.0)  # whoever transformed it has phased it
    if settings.p1 not in (None, stored.p1):
        stored = replace(stored, p0=None)
    flags = f"--p0 and --p1 {name}=…"
    enough = fit is not None and fit.evidence.weights.sum() >= _ENOUGH_LINES
    mode_is_open = settings.magnitude is None and settings.p0 is None

    if mode_is_open and stored.magnitude:
        if not (fit and enough and fit.agreement > _EXCELLENT):
            return recipe.settled(name, magnitude=True), (0.0, 0.0)
        note = (
            f"The stored processing takes the magnitude of {name}, but its peaks have a common "
            f"phase, so it was phased. Pass --magnitude {name} for the magnitude."
        )
        log.enter("magnitude", name, "data", note)
    if experiment.is_1d and not (fit and fit.agreement > _EXCELLENT) and settings.p0 is None:
        p1 = stored.p1 if settings.p1 is None else settings.p1
        if (p0 := envelope_phase(survey, p1)) is not None:
            return recipe, (_with_envelope(p0, stored, log), p1)
    if fit is None:
        if stored.p0 is not None:
            log.enter("phase", name, "stored")
            return recipe, (stored.p0, stored.p1)
        log.enter_unsure(
            "phase", name, "default", f"No clear peak gives the phase of {name}: pass {flags}."
        )
        return recipe.settled(phased=False), (0.0, settings.p1 or 0.0)

    phase, agreed = (fit.p0, fit.p1 + applied), fit.agreement >= _AGREED
    sure = agreed and fit.confidence > _CERTAIN
    sure &= not experiment.is_1d or fit.agreement > _EXCELLENT  # in 1D, most lines overlap
    antiphase = _is_cosy(survey)
    if stored.p0 is not None:
        kept = stored.p0, stored.p1 - applied
        difference = float(fit.evidence.distance(kept[0] - fit.p0, kept[1] - fit.p1))
        possible = fit.probability(*kept, _KEPT_WITHIN[not direct]) > _POSSIBLE
        # Lines that disagree overrule only a stored phase that hardly fits them at all.
        is_stale = sure and enough and fit.evidence.agreement(*kept) < _AGREED
        possible |= fit.agreement < _CLEAR and not is_stale
        if possible or antiphase or not (experiment.direct.is_complex or not direct):
            log.enter("phase", name, "stored")
            poor = fit.evidence.agreement(*kept) < _AGREED
            telling = fit.agreement > _RANDOM or fit.evidence.weights.sum() > _MANY_LINES
            if poor and telling and not antiphase:
                found = f"--p0 {name}={phase[0]:g} --p1 {name}={phase[1]:g}" if agreed else flags
                note = f"The peaks disagree with the stored phase of {name}: try {found}."
                log.enter_unsure("phase", name, "stored", note)
            return recipe, (stored.p0, stored.p1)
        # Of the two corrections that differ only in sign, take the one nearer to the stored one.
        centre = np.average(fit.evidence.positions, weights=fit.evidence.weights)
        half_turns = round((kept[0] - fit.p0 + (kept[1] - fit.p1) * centre) / 180)
        phase = phase[0] + 180 * half_turns, phase[1]
        if difference > _STALE or fit.agreement < _CLEAR:
            note = (
                f"The stored phase of {name} is {difference:.0f}° off at the peaks, so it was "
                f"replaced: --p0 {name}={stored.p0:.1f} --p1 {name}={stored.p1:.1f} restores it."
            )
            log.enter("phase", name, "data", note, sure and fit.agreement >= _CLEAR)
            return recipe, phase

    log.enter("phase", name, "data")
    if not agreed:
        if direct and mode_is_open and enough and fit.agreement < _RANDOM:
            note = (
                "The peaks have no common phase in x, so the magnitude is shown: --magnitude x "
                "confirms that, and --p0 x=… or --magnitude x=no gives a phased spectrum."
            )
            log.enter_unsure("magnitude", "x", "data", note)
            return recipe.settled("x", magnitude=True), (0.0, 0.0)
        note = f"The peaks have no common phase in {name}: check it, and pass {flags}"
        if not direct:
            note += f", or --magnitude {name}. NUS data that is read as uniform looks like this too"
            recipe = recipe.settled(phased=False)
        log.enter_unsure("phase", name, "data", f"{note}.")
    elif antiphase:
        note = f"With antiphase peaks the phase of {name} may be 90° off: --p0 {name}=… sets it."
        log.enter_unsure("phase", name, "data", note)
    elif not sure:
        p0, p1 = fit.alternative
        note = (
            f"The peaks do not determine the phase of {name}: p0 = {phase[0]:g} and p1 = "
            f"{phase[1]:g} were used, but --p0 {name}={p0:g} --p1 {name}={p1 + applied:g} fits too."
        )
        log.enter_unsure("phase", name, "data", note)
    return recipe, phase


def _with_envelope(p0: float, stored: StoredProcessing, log: ChoiceLog) -> float:
    """Choose between the p0 that makes an envelope positive and the stored one."""
    if stored.p0 is None:
        log.enter("phase", "x", "data")
        return p0
    difference = abs((p0 - stored.p0 + 90) % 180 - 90)
    if difference < _STALE:
        log.enter("phase", "x", "stored")
        return stored.p0
    note = (
        f"The stored phase of x is {difference:.0f}° from the one that makes the signal positive, "
        f"so it was replaced: --p0 x={stored.p0:.1f} restores it."
    )
    log.enter("phase", "x", "data", note)
    return p0


def wrapped(degrees: float) -> float:
    """Return the same angle within ±180°."""
    return 180 - (180 - degrees) % 360


def _follows_stored(
    survey: Survey, fits: _Fits | None, phases: dict[str, tuple[float, float]]
) -> bool:
    """Say whether the phases are the stored ones, or differ from them by too little to be stale."""
    stored = survey.experiment.stored
    if stored.get("x", StoredProcessing()).p0 is None or any(s.is_vague for s in stored.values()):
        return False
    for k, (name, (p0, p1)) in enumerate(phases.items()):
        own = stored.get(name, StoredProcessing())
        centre = float(np.median(fits.positions[:, k])) if fits else 0.5
        before = 0.0 if own.p0 is None else own.p0 + own.p1 * centre
        if abs(wrapped(p0 + p1 * centre - before)) > _STALE:
            return False
    return True


def _conventional_odds(survey: Survey, fits: _Fits | None, heights: Array) -> float:
    """Return the log odds that the peaks have the signs that are usual for their experiment."""
    experiment = survey.experiment
    labels = [nucleus(axis.label) for axis in experiment.indirect]
    if not fits or not experiment.description.spectrum.signs or labels.count("13C") != 1:
        return 0.0
    k = labels.index("13C")
    positions, axes = fits.positions[fits.first], (experiment.direct, experiment.indirect[k])
    widths = [1, experiment.encodings[k].oversampling]
    proton, carbon = (
        axis.centre + (0.5 - positions[:, column]) * axis.width / factor / axis.frequency
        for axis, column, factor in zip(axes, (0, k + 1), widths, strict=True)
    )
    weights = fits.reliability[fits.first]
    return odds_of_sign(experiment.description.spectrum.signs, carbon, proton, heights, weights)


def _p0_with_sign(
    survey: Survey, fits: _Fits | None, phases: dict[str, tuple[float, float]], log: ChoiceLog
) -> float:
    """Return the p0 of x with the overall sign.

    That is the sign of the stored phases if they are kept, else the one that is usual for the
    experiment, and else the one that makes the stronger peaks positive.
    """
    p0 = phases["x"][0]
    if _follows_stored(survey, fits, phases):
        log.enter("sign", "x", "stored")
        return wrapped(p0)
    heights = fits.heights(phases) if fits else np.zeros(0)
    positive = np.square(heights[heights > 0]).sum() / (np.square(heights).sum() or 1)
    log.enter("sign", "x", "data")
    already_phased = not survey.transform.has_fids and log["phase", "x"].source == "stored"
    if already_phased and positive > _KEPT_SIGN:
        return p0
    if survey.experiment.is_1d:
        envelope = envelope_phase(survey, phases["x"][1])
        if envelope is not None and abs(wrapped(envelope - p0)) < _STALE:
            return wrapped(p0)
    if abs(odds := _conventional_odds(survey, fits, heights)) > _SURE_SIGN:
        log.enter("sign", "x", "parameters")
        return wrapped(p0 + 180 * (odds < 0))
    p0 = wrapped(p0 + 180 * bool(fits and positive < 0.5))
    balanced = abs(positive - 0.5) < _BALANCED
    if balanced and fits and all(fit.agreement > _SIGNED for fit in fits.by_name.values()):
        note = (
            "Positive and negative peaks are about equally strong, so the overall sign is "
            f"ambiguous: --p0 x={p0:g} keeps it, and x={wrapped(p0 + 180):g} inverts all peaks."
        )
        log.enter_unsure("sign", "x", "data", note)
    return p0
