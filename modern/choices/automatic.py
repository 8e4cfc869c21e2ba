"""Makes every choice that a recipe leaves open, and records how each was made.

The evidence counts in this order: the user's settings, the acquisition parameters and the pulse
program, the stored processing, and the data. The data overrules a file only if it is overwhelming.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from modern.choices import traces
from modern.choices.kinds import check_kinds, settle_interleaving
from modern.choices.log import ChoiceLog
from modern.choices.outliers import settle_skipped
from modern.choices.phases import settle_phases
from modern.choices.plan import Plan
from modern.choices.reading import Source, best_reading, receiver_offset, schedule_misfit
from modern.choices.recipe import Dimension, Recipe
from modern.choices.sense import settle_senses
from modern.choices.sizes import extended_schedule, settle_sizes
from modern.choices.standards import STANDARDS, settle_standard
from modern.choices.survey import MAX_ROWS, Survey
from modern.errors import ModernError, Remark
from modern.inference.kernels import keep_freed_memory
from modern.io.experiment import Experiment
from modern.io.sources import Reader
from modern.processing import baseline
from modern.processing.transform import phase_ramp
from modern.types import Array


def make_plan(
    read: Reader, recipe: Recipe, schedule: Path | None = None
) -> tuple[Experiment, Plan]:
    """Examine the data, and return the experiment with a plan whose recipe leaves nothing open."""
    keep_freed_memory()
    source = Source(read, schedule)
    if recipe.lists:
        found = source.as_written(recipe)
        recipe = recipe.fitted(found.names, found.source)
    if recipe.each("neg"):
        raise ModernError("the setting neg is for NMRPipe interferograms. Use mirror.")
    log = ChoiceLog(recipe)
    recipe, survey = best_reading(source, recipe, log)
    given = log.given
    if recipe.interleaved is None and (turns := settle_interleaving(source, survey, recipe, log)):
        given = given.settled(interleaved=turns)
        recipe, survey = best_reading(source, given, log)
    is_1d, notes, misfit = survey.experiment.is_1d, list[Remark](), list[Remark]()
    if not is_1d and (skip := settle_skipped(source, survey, recipe, log, notes)) != recipe.skip:
        # A bad increment has also spoken on how to read the files, so that is asked again.
        recipe, survey = best_reading(source, given.overruled(skip=skip), log)
    if not is_1d:
        check_kinds(survey, log)
        notes += (misfit := schedule_misfit(survey))
    # Each of these steps may change how the files are read, and then needs a new survey.
    for step in (receiver_offset, *[settle_senses] * (not is_1d)):
        if (changed := step(survey, recipe, log)) != recipe:
            recipe, survey = changed, source.survey(changed, survey.solvent)
    if is_1d:
        recipe = recipe.settled("y", p0=0.0, p1=0.0)
    experiment = survey.experiment
    log.enter("solvent filter", "", "data")
    extended = extended_schedule(experiment, recipe)
    settle = traces.settle_phase if experiment.recorded_alone else settle_phases
    recipe = settle(survey, recipe.settled(solvent=survey.solvent), log)
    if misfit:
        log.enter("sampling", "", "default", sure=False)
    recipe = settle_sizes(survey, recipe, extended.grid, log)
    recipe, empty = _settle_baseline(survey, recipe, log)

    shifts = survey.axis.ppm()
    near_water = shifts[survey.near_water(shifts)]
    if is_1d:
        spectrum = traces.real_spectrum(survey, recipe)
        experiment = settle_standard(experiment, spectrum, survey.axis, recipe, log)
    elif recipe.reference in STANDARDS:
        raise ModernError(
            f"{experiment.source}: --reference {recipe.reference} is for 1D spectra. Process the "
            "folder of the whole sample, whose other spectra then follow the 1D ones."
        )
    water = (near_water.min(), near_water.max()) if len(near_water) else None
    water = None if experiment.recorded_alone and survey.solvent == "none" else water
    rest = (*experiment.notes, *notes), survey.noise, water, empty, log.in_order()
    acquired = experiment.alone()
    for name, standard in recipe.standards.items():
        key = "standard" if name == "x" else f"standard of {name}"
        acquired = replace(acquired, details={**acquired.details, key: standard})
    if is_1d:  # y only counts the planes
        acquired = replace(acquired, indirect=(), encodings=())
        kept = {"y": Dimension(mode="series")} if log.given["y"].mode else {}
        recipe = replace(recipe, dimensions={"x": recipe["x"], **kept})
    plan = Plan(acquired, recipe, extended, *rest)
    if plan.is_modelled:
        recipe = recipe.settled(phased=plan.absorptive)
    if extended.density < 1 and schedule is not None:  # so that a replay without it is refused
        recipe = recipe.settled(sampling="nus")
    return source.open(recipe) if experiment.series else experiment, replace(plan, recipe=recipe)


def _settle_baseline(survey: Survey, recipe: Recipe, log: ChoiceLog) -> tuple[Recipe, Array]:
    """Choose the baseline polynomial's order. Returns the recipe and the signal-free columns."""
    x, size = recipe["x"], survey.axis.size
    log.enter("baseline", "", "data")
    if survey.experiment.recorded_alone:
        order, empty = traces.baseline_of(survey, recipe)
        return recipe.settled(baseline="none" if x.magnitude else order), empty
    ramp = phase_ramp(size, x.p0 or 0, x.p1 or 0)
    rows = (survey.spectra.reshape(-1, size)[:MAX_ROWS] * ramp).real
    notch = baseline.notch_of(recipe.solvent, survey.axis.width)
    empty = baseline.empty_columns(rows, notch)
    if recipe.baseline is None and survey.transform.has_fids and not x.magnitude:
        recipe = recipe.settled(baseline=baseline.safe_order(rows, empty, notch))
        if isinstance(recipe.baseline, int):
            columns = baseline.tail_width(rows, empty, notch, recipe.baseline)
            recipe = recipe.settled(baseline_tails=round(columns * survey.axis.width / size, 1))
    return recipe.settled(baseline="none"), empty
