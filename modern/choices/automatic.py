"""Settles whatever a recipe leaves open, and says what could not be determined."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from modern import registry
from modern.choices import phasing
from modern.choices.plan import Plan
from modern.choices.recipe import Recipe
from modern.choices.survey import Survey, power_of_two
from modern.errors import ModernError
from modern.io.experiment import Experiment, Hints
from modern.io.nuclei import nucleus
from modern.io.sources import Reader
from modern.processing import baseline
from modern.processing.transform import phase_ramp
from modern.types import NAMES, Axis, Schedule

_CLEARLY_BETTER = 1.3  # a wrong reading splits each line in two, at least
_AGREED = 0.5  # below this, the lines have no common phase
_CHANCE = 0.35  # random phases can be fitted this well


def make_plan(
    read: Reader, recipe: Recipe, schedule: Path | None = None
) -> tuple[Experiment, Plan]:
    """Look at the data, and complete the recipe."""
    notes: list[str] = []
    if recipe.lists:
        found = read(_hints(recipe, schedule))
        recipe = recipe.fitted(found.names, found.source)
    if recipe.each("neg"):
        raise ModernError("--neg is for NMRPipe interferograms. Use --mirror.")
    recipe, survey = _best_reading(read, recipe, schedule, notes)
    signed = _signs(survey, recipe, notes)
    if signed is not recipe:
        recipe, survey = signed, Survey(_open(read, signed, schedule), survey.solvent)
    experiment = survey.experiment
    if survey.solvent != "none" and recipe.solvent is None:
        notes.append(
            f"Water was removed within {survey.solvent:g} Hz of the carrier, and with it any "
            "peak there: --solvent none keeps them."
        )
    for name, stored in experiment.stored.items():
        if "grid" in stored and recipe[name].grid is None:
            measured = experiment.schedule.grid[NAMES.index(name) - 1]
            notes.append(
                f"As in the stored processing, {name} is predicted on to {stored['grid']} "
                f"increments: --grid {name}={measured} stops at the measured ones."
            )
        recipe = recipe.settled(name, **stored)
    extended = _schedule(experiment, recipe)
    recipe = _phases(survey, recipe.settled(solvent=survey.solvent), notes)
    recipe = _sizes(survey, recipe, extended.grid, notes)

    x = recipe["x"]
    rows = survey.spectra.reshape(-1, survey.axis.size)[:512]
    notch = baseline.notch_of(recipe.solvent, survey.axis.width)
    empty = baseline.empty_columns(
        (rows * phase_ramp(rows.shape[1], x.p0 or 0, x.p1 or 0)).real, notch
    )
    absorptive = survey.transform.timed and not x.magnitude
    recipe = recipe.settled(baseline=baseline.safe_order(empty, notch) if absorptive else "none")
    wet = survey.axis.ppm()[survey.water]
    water = (wet.min(), wet.max()) if len(wet) else None
    notes = [*experiment.notes, *notes]
    plan = Plan(experiment.alone(), recipe, extended, tuple(notes), survey.noise, water, empty)
    if extended.density < 1:
        recipe = recipe.settled(method=registry.DEFAULT, phased=plan.absorptive)
        if schedule is not None:  # so that a replay without the schedule is refused
            recipe = recipe.settled(sampling="nus")
    return experiment, replace(plan, recipe=recipe)


def _hints(recipe: Recipe, schedule: Path | None) -> Hints:
    listed = schedule, recipe.offset, bool(recipe.reverse_columns), recipe.layout, recipe.sampling
    each = map(recipe.each, ("mode", "grid", "domain"))
    return Hints(*listed, recipe.order, recipe.variable, *each)


def _open(read: Reader, recipe: Recipe, schedule: Path | None) -> Experiment:
    """The experiment as the recipe says it is."""
    experiment = read(_hints(recipe, schedule))
    recipe.fitted(experiment.names, experiment.source)

    def corrected(axis: Axis, name: str, oversampling: int = 1) -> Axis:
        given = recipe[name]
        width = given.width and given.width * oversampling
        values: dict[str, Any] = {"centre": given.carrier, "width": width}
        values |= {"frequency": given.frequency, "label": given.label}
        return replace(axis, **{key: value for key, value in values.items() if value is not None})

    named = list(zip(NAMES[1:], experiment.indirect, experiment.encodings, strict=False))
    delay = experiment.group_delay if recipe.group_delay is None else recipe.group_delay
    return replace(
        experiment,
        points=experiment.points[: recipe.count],
        rows=experiment.rows[: recipe.count],
        direct=corrected(experiment.direct, "x"),
        indirect=tuple(corrected(axis, name, e.oversampling) for name, axis, e in named),
        encodings=tuple(replace(e, mirror=e.mirror != bool(recipe[n].mirror)) for n, _, e in named),
        group_delay=delay if experiment.direct.domain == "time" else 0.0,
    )


def _schedule(experiment: Experiment, recipe: Recipe) -> Schedule:
    measured = experiment.schedule
    grid = [recipe[name].grid or size for name, size in zip(NAMES[1:], measured.grid, strict=False)]
    for name, size, reach in zip(NAMES[1:], grid, measured.points.max(0) + 1, strict=False):
        if size < reach:
            raise ModernError(
                f"{experiment.source}: was sampled up to increment {reach} of {name}, beyond a "
                f"grid of {size}. Give at least --grid {name}={reach}."
            )
    return Schedule(measured.points, tuple(grid))


def _best_reading(
    read: Reader, recipe: Recipe, schedule: Path | None, notes: list[str]
) -> tuple[Recipe, Survey]:
    """Where the files allow another reading, take it if it gives clearly better lines."""
    survey = Survey(_open(read, recipe, schedule), recipe.solvent)
    alternatives: Any = survey.experiment.alternatives
    for alternative in alternatives:
        ((key, value),) = alternative.items()
        if key == "modes":
            ((name, mode),) = value.items()
            other, flag = recipe.settled(name, mode=mode), f"--mode {name}={mode}"
        else:
            other, flag = recipe.settled(**alternative), f"--{key} {value}"
        if other == recipe:
            continue
        try:
            rival = Survey(_open(read, other, schedule), survey.solvent)
        except ModernError:
            continue  # the files do not allow it after all
        if rival.coherence > _CLEARLY_BETTER * survey.coherence:
            recipe, survey = other, rival
            notes.append(f"The data gives clear lines only with {flag}, so that was used.")
        elif survey.coherence <= _CLEARLY_BETTER * rival.coherence:
            notes.append(f"The data does not rule out {flag}: try it if the peaks look wrong.")
    return recipe, survey


def _signs(survey: Survey, recipe: Recipe, notes: list[str]) -> Recipe:
    """Sign alternation where the files omit it, and the sense of a homonuclear dimension."""
    experiment, lines = survey.experiment, survey.lines
    weights = np.sqrt([line.power for line in lines])
    shifts = survey.axis.ppm()[[line.column for line in lines]]
    for k, (name, axis) in enumerate(zip(NAMES[1:], experiment.indirect, strict=False)):
        cycles = np.array([line.frequency[k] for line in lines])
        # Spectroscopists put the carrier among the peaks, not opposite them.
        central = np.cos(2 * np.pi * cycles)
        if name in experiment.unsigned and len(lines) > 4 and central.mean() < -0.25:
            recipe = recipe.settled(name, mode="states-tppi")
            cycles = cycles % 1 - 0.5
            notes.append(
                f"The peaks lay at the edges of {name}, so signs were alternated (FT -alt): "
                f"--mode {name}=states undoes that."
            )
        same = nucleus(axis.label) == nucleus(survey.axis.label) and axis.label
        if same and recipe[name].mirror is None and lines:
            diagonal = (shifts - axis.centre) * axis.frequency / axis.width
            near = 1.5 / axis.size + 0.003
            on, against = (np.abs(cycles - sign * diagonal) < near for sign in (1, -1))
            if (against & ~on).sum() > 2 and weights @ against > 0.4 * weights.sum() > weights @ on:
                recipe = recipe.settled(name, mirror=True)
                notes.append(
                    f"The diagonal ran the wrong way, so {name} was mirrored: --mirror {name}=no "
                    "undoes that."
                )
    return recipe


def _phases(survey: Survey, recipe: Recipe, notes: list[str]) -> Recipe:
    experiment = survey.experiment
    program = experiment.details.get("pulse program", "").lower()
    free = recipe["x"].p0 is None
    for name, encoding in zip(NAMES[1:], experiment.encodings, strict=False):
        recipe = recipe.settled(
            name, magnitude=encoding.mode == "qf" or name in experiment.magnitude
        )
        if encoding.mode == "qf":  # its magnitude is that of x too
            recipe = recipe.settled("x", window="sine2", magnitude=False, p0=0.0, p1=0.0)
            recipe = recipe.settled(name, window="sine2").settled(baseline="none")
    given = recipe["x"].p0 is not None
    if not given and ("x" in experiment.magnitude or "hmbc" in program):
        recipe = recipe.settled("x", magnitude=True)
    for name in experiment.names:
        settings = recipe[name]
        if settings.magnitude or None not in (settings.p0, settings.p1):
            pass
        elif not survey.lines:
            recipe = recipe.settled(phased=False)
            notes.append(f"No clear peak gives the phases of {name}: pass --p0 and --p1 {name}=….")
        elif name == "x":
            recipe = _direct_phase(survey, recipe, notes)
        else:
            recipe = _indirect_phase(survey, recipe, name, notes)
        recipe = recipe.settled(name, p0=0.0, p1=0.0, magnitude=False)
    if free and not any(recipe.each("magnitude").values()):
        if "cosy" in program:
            notes.append("Antiphase peaks can mislead the phasing by 90°: --p0 corrects it.")
        recipe = _upright(survey, recipe, notes)
    return recipe


def _direct_phase(survey: Survey, recipe: Recipe, notes: list[str]) -> Recipe:
    places, phases, errors = survey.direct_phases()
    x = recipe["x"]
    resolution = survey.multiplet / survey.axis.size / 2
    cases = phasing.direct_cases(survey.experiment.stored_p1.get("x", 0.0))
    fit = phasing.fit_phase(places, phases, errors, resolution, cases, x.p0, x.p1)
    if fit.agreement < _AGREED and x.p0 is None:
        if x.magnitude is None and fit.agreement < _CHANCE:
            notes.append(
                "The peaks have no common phase in x, so the magnitude is shown: --p0 x=… or "
                "--magnitude x=no gives a phased spectrum."
            )
            return recipe.settled("x", magnitude=True)
        notes.append("The peaks have no common phase in x: check it, and pass --p0 and --p1.")
    change = (fit.p0 + fit.p1 * places + 90) % 180 - 90
    if not survey.transform.timed and np.percentile(np.abs(change), 90) < 10:
        return recipe  # whoever transformed it has phased it
    if not survey.transform.timed and not survey.experiment.direct.is_complex:
        # Whoever deleted the imaginaries saw more than the sampled rows of a strip can show.
        if x.p0 is None and x.p1 is None:
            notes.append(
                "x was left as it was phased. If its peaks look out of phase, try "
                f"--p0 x={fit.p0:g} --p1 x={fit.p1:g}."
            )
        return recipe
    if fit.rival and fit.agreement >= _AGREED:
        other = (fit.rival[0] + fit.rival[1] * places - change + 90) % 180 - 90
        if (doubt := np.percentile(np.abs(other), 90)) > 5:
            notes.append(
                f"The first-order phase of x is uncertain, by {doubt:.0f}° at the outer peaks: "
                f"p1 = {fit.p1:g} was used, but --p1 x={fit.rival[1]:g} fits too."
            )
    return recipe.settled("x", p0=fit.p0, p1=fit.p1)


def _indirect_phase(survey: Survey, recipe: Recipe, name: str, notes: list[str]) -> Recipe:
    experiment, k = survey.experiment, NAMES.index(name) - 1
    oversampling = experiment.encodings[k].oversampling
    table = [(line.frequency[k], line.phase(k), line.error) for line in survey.lines]
    cycles, phases, errors = np.array(table).T
    fit = phasing.fit_phase(
        0.5 - cycles * oversampling,
        phases,
        errors,
        oversampling / experiment.indirect[k].size / 2,
        phasing.indirect_cases(experiment.stored_p1.get(name, 0.0)),
        recipe[name].p0,
        recipe[name].p1,
    )
    if fit.agreement < _AGREED:
        recipe = recipe.settled(phased=False)
        notes.append(
            f"The peaks have no common phase in {name}: check it, and pass --p0 and --p1 "
            f"{name}=…, or --magnitude {name}. NUS data read as uniform looks like this too."
        )
    elif fit.rival:
        notes.append(
            f"The peaks do not settle the first-point delay of {name}: p1 = {fit.p1:g} was used, "
            f"but --p1 {name}={fit.rival[1]:g} fits too."
        )
    return recipe.settled(name, p0=fit.p0, p1=fit.p1)


def _upright(survey: Survey, recipe: Recipe, notes: list[str]) -> Recipe:
    """The data leaves the overall sign open: make most of the intensity positive."""
    experiment, x = survey.experiment, recipe["x"]
    p0, p1 = np.array([(recipe[n].p0, recipe[n].p1) for n in experiment.names[1:]]).T
    oversampling = np.array([encoding.oversampling for encoding in experiment.encodings])
    lines = list(filter(survey.is_top, survey.lines))
    heights, angle = np.zeros(len(lines)), x.p0 or 0
    for k, line in enumerate(lines):
        turn = survey.finder.signs @ (p0 + p1 * (0.5 - line.frequency * oversampling))
        turn += angle + (x.p1 or 0) * line.column / survey.axis.size
        heights[k] = math.sqrt(line.power) * np.cos(
            np.angle(line.amplitudes @ np.exp(1j * np.radians(turn)))
        )
    votes = heights * np.abs(heights)
    if votes.sum() < 0:
        angle = 180 - (-angle) % 360
        recipe = recipe.overruled("x", p0=angle)
    if min((heights > 0).sum(), (heights < 0).sum()) > 0.1 * len(heights):
        notes.append(
            "Peaks have both signs, and the stronger ones were made positive: "
            f"--p0 x={180 - (-angle) % 360:g} inverts them all."
        )
    return recipe


def _sizes(survey: Survey, recipe: Recipe, grid: tuple[int, ...], notes: list[str]) -> Recipe:
    experiment = survey.experiment
    large = len(experiment.indirect) > 1
    if large and recipe["x"].ppm is None and (span := _occupied(survey)):
        recipe = recipe.settled("x", ppm=span)
        notes.append(
            f"Only {span[0]:g} to {span[1]:g} ppm of x shows signal, and is kept: --ppm x=all or "
            "x=LOW:HIGH changes that."
        )
    factors = [1, *(encoding.oversampling for encoding in experiment.encodings)]
    axes = (experiment.direct, *experiment.indirect)
    for name, axis, factor in zip(experiment.names, axes, factors, strict=True):
        recipe = recipe.settled(name, ppm="all")
        if axis.domain == "frequency":
            if recipe[name].window or recipe[name].size:
                raise ModernError(
                    f"{experiment.source}: {name} is already transformed. Leave out its --window "
                    "and --size."
                )
            continue
        points = -(-(axis.size, *grid)[NAMES.index(name)] // factor)
        fill = 1 if (large and name == "x") or len(axes) > 3 else 2
        window = "sine" if recipe[name].magnitude else "cos2"
        recipe = recipe.settled(name, window=window, size=power_of_two(max(fill * points, 2)))
        if (recipe[name].size or 0) < points:
            raise ModernError(
                f"{experiment.source}: has {points} points in {name}, more than a size of "
                f"{recipe[name].size}. Give at least --size {name}={points}."
            )
    return recipe


def _occupied(survey: Survey) -> tuple[float, float] | None:
    """The shifts between which the direct dimension has signal, with a margin of noise."""
    columns = [line.column for line in survey.lines]
    if not columns or not survey.transform.timed:
        return None
    # Weak peaks show as bumps in the power; the tails of water and the baseline do not.
    windows = survey.around(survey.power, 4 * survey.multiplet)
    chance = 5 / math.sqrt(survey.spectra[..., 0].size)
    bumps = (survey.power > (1.05 + chance) * np.median(windows, 1)) & ~survey.water
    edge = survey.axis.size // 25
    bumps[:edge] = bumps[len(bumps) - edge :] = False
    shifts = survey.axis.ppm()
    found = shifts[[*columns, *np.flatnonzero(bumps)]]
    margin = 0.04 * (shifts[0] - shifts[-1])
    low, high = found.min() - margin, found.max() + margin
    if min(high, shifts[0]) - max(low, shifts[-1]) > 0.85 * (shifts[0] - shifts[-1]):
        return None
    return math.floor(low * 10) / 10, math.ceil(high * 10) / 10
