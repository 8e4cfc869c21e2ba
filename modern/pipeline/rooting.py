"""Lets a root settle an experiment's region, senses, referencing and phases, and find its peaks."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from modern.choices import phasing
from modern.choices.log import ChoiceLog
from modern.choices.phases import wrapped
from modern.choices.plan import Plan
from modern.choices.recipe import Recipe
from modern.choices.signs import odds_of_sign
from modern.errors import ModernError, warn
from modern.io.nuclei import elements
from modern.io.sources import Input
from modern.lines.matching import FARTHEST, MATCHED, match
from modern.lines.root_phases import Phased, phases_at
from modern.lines.rooted_fit import RootedFit, strip_of
from modern.lines.roots import Match, Roots
from modern.lines.sampled import Sampled
from modern.lines.signal import Signal, of_increments
from modern.pipeline.origin import Origin
from modern.pipeline.raw import each_planned, measure
from modern.pipeline.root_files import RootFile, load_roots, root_path
from modern.types import NAMES, Array, Interferogram, Name, Schedule, record

MAX_VALUES = 2**28  # measured values that are fitted at once: 1 GiB

# Thresholds, from chemistry.
LOWEST_AMIDE = 5.5  # ppm: no proton on a nitrogen lies further upfield
_HALF_COUPLING = (46.0, 12.0)  # Hz: from an HSQC's peak to a TROSY's, and the tolerance of that

# Thresholds, empirical: simulated proteins and the measured HNCO guided them.
_HALF_WIDTH = 0.05  # of SW: an offset this near one half is a missed alternation of signs
_NOTED = 0.5  # of a point of the spectrum: a larger move of a scale gets a note
_FEW_PEAKS = 8  # peaks at roots: fewer do not settle a phase
_CERTAIN = 0.9  # probability: a phase that is less sure replaces none
_KEPT = (8.0, 0.05)  # degrees: a phase stays if it has this probability of being so near

Read = Callable[[Recipe], tuple[Interferogram, Origin]]  # plans and measures an experiment


@record
class _Look:
    """An experiment as one recipe reads it, with the roots laid over it."""

    data: Interferogram
    origin: Origin
    signal: Signal
    way: Match | None


def read_rooted(
    source: Input,
    given: Recipe,
    schedule: Name | Schedule | None = None,
    scratch: Path | None = None,
    root: RootFile | None = None,
) -> tuple[Interferogram, Origin]:
    """Read an experiment with the help of a root, by default the recipe's.

    One that does not fit it changes nothing.
    """

    def read(recipe: Recipe) -> tuple[Interferogram, Origin]:
        ((experiment, origin),) = each_planned([source], recipe, [schedule])
        return measure(experiment, [origin.plan], scratch)[0], origin

    root = root or load_roots(root_path(given))
    plain, roots = read(given), root.roots
    first = plain[1].plan
    log, recipe = ChoiceLog(given), first.recipe
    log.extend(first.choices)
    if recipe["x"].magnitude and not log["magnitude", "x"].sure:  # the roots may show a phase
        recipe = recipe.overruled("x", magnitude=False)
        log.enter("magnitude", "x", "root")
    recipe = recipe.overruled(phased=given.phased)
    if cause := _obstacle(replace(first, recipe=recipe)):
        return _without(plain, root, f"cannot help {first.acquired.source}, {cause}")
    recipe = _with_region(recipe, first, roots, log)
    look = _look(read, recipe, roots)
    if look.way is None or look.way.significance < MATCHED:
        cause = "shares no axes with" if look.way is None else "does not match the peaks of"
        return _without(plain, root, f"{cause} {first.acquired.source}")
    for step in _with_senses, _with_scales_and_phases:
        if (changed := step(look, roots, recipe, log)) != recipe:
            recipe, look = changed, _look(read, changed, roots)
    assert look.way is not None
    plan = replace(look.origin.plan, choices=log.in_order(), notes=first.notes)
    origin = replace(look.origin, plan=plan, rooted=RootedFit(look.signal, roots, look.way))
    return look.data, _with_input(origin, root)


def _obstacle(plan: Plan) -> str:
    if len(plan.axes) < 3 or plan.acquired.series:
        return "which is not a single 3D or 4D spectrum"
    return "" if plan.has_shapes else "which is decoupled, or is not complex and phased"


def _without(
    plain: tuple[Interferogram, Origin], root: RootFile, cause: str
) -> tuple[Interferogram, Origin]:
    text = "so it was not used. Give a root of the same sample and conditions, or none."
    warn("wrong-root", f"{root.roots.source}: {cause}, {text}")
    return plain[0], _with_input(plain[1], root)


def _with_input(origin: Origin, root: RootFile) -> Origin:
    return replace(
        origin, files=(*origin.files, *root.files), digests=(*origin.digests, root.digest)
    )


def _look(read: Read, recipe: Recipe, roots: Roots) -> _Look:
    data, origin = read(recipe)
    if math.prod(data.planes[0].samples.shape) > MAX_VALUES:
        raise ModernError(
            f"{origin.source}: has over {4 * MAX_VALUES // 2**30} GiB of increments, which is the "
            "limit with a root. Keep a narrower region with --ppm x=LOW:HIGH."
        )
    signal = of_increments(Sampled.planned(data, origin.plan.columns[1], origin.plan))
    return _Look(data, origin, signal, match(roots, signal, strip_of(signal)))


def _with_region(recipe: Recipe, plan: Plan, roots: Roots, log: ChoiceLog) -> Recipe:
    """Keep the range of the roots, and any peaks that the data shows beyond that."""
    own, shifts = elements(plan.axes), plan.direct.axis.ppm()
    columns = [k for k, element in enumerate(roots.elements) if own[-1] in element]
    if log.is_given("region", "x") or not columns:
        return recipe
    ends = [roots.ppm[:, columns].min() - FARTHEST, roots.ppm[:, columns].max() + FARTHEST]
    ends += recipe["x"].ppm if isinstance(recipe["x"].ppm, tuple) else []
    low, high = max(min(ends), shifts[-1]), min(max(ends), shifts[0])
    if own[-1] == "H" and "N" in own and np.median(roots.ppm[:, columns]) > LOWEST_AMIDE:
        low = max(low, LOWEST_AMIDE)
    if high - low < 8 * abs(plan.direct.axis.step):
        return recipe
    log.enter("region", "x", "root")
    return recipe.overruled("x", ppm=(math.floor(10 * low) / 10, math.ceil(10 * high) / 10))


def _with_senses(look: _Look, roots: Roots, recipe: Recipe, log: ChoiceLog) -> Recipe:
    """Mirror the shared axes as the root asks, and put right a missed alternation of signs."""
    assert look.way is not None
    way, encodings = look.way, look.origin.plan.acquired.encodings
    for axis, sense, offset in list(zip(way.axes, way.senses, way.offsets, strict=True))[1:]:
        name, own = NAMES[axis], recipe[NAMES[axis]]
        note = f"The peaks meet those of {roots.source} only if {name} is mirrored"
        if sense < 0 and log.is_given("sense", name):
            warn("root-mirrored", f"{note}, against your --mirror. Leave that flag out.")
        elif sense < 0:
            was_sure = log["sense", name].sure and log["sense", name].source != "data"
            turned = 0.0 - (own.p0 or 0) - (own.p1 or 0)
            recipe = recipe.overruled(name, mirror=not own.mirror)
            recipe = recipe if log.is_given("phase", name) else recipe.overruled(name, p0=turned)
            flag = f"--mirror {name}" + "=no" * (not own.mirror)
            log.enter("sense", name, "root", f"{note}: {flag} undoes that." * was_sure)
        else:
            log.enter("sense", name, "root")
        mode = own.mode or encodings[axis - 1].mode
        if abs(offset) > 0.5 - _HALF_WIDTH and mode.startswith("states"):
            if not log.is_given("quadrature", name):
                other = "states" if mode == "states-tppi" else "states-tppi"
                recipe = recipe.overruled(name, mode=other)
                note = f"The root shows that {name} is {other}: --mode {name}={mode} undoes that."
                log.enter("quadrature", name, "root", note)
        elif not log["quadrature", name].sure:
            log.enter("quadrature", name, "root")
    return recipe


def _with_scales_and_phases(look: _Look, roots: Roots, recipe: Recipe, log: ChoiceLog) -> Recipe:
    assert look.way is not None
    found = phases_at(roots, look.way, look.signal, strip_of(look.signal))
    if len(found.significance) >= _FEW_PEAKS:
        recipe = _with_phases(look, found, recipe, log)
    return _with_scales(look, look.way, roots, recipe, log)


def _with_scales(look: _Look, way: Match, roots: Roots, recipe: Recipe, log: ChoiceLog) -> Recipe:
    """Put the shared axes on the root's scales. Of the others, only x's nucleus follows it."""
    plan, moves = look.origin.plan, -way.offsets * look.signal.spans[list(way.axes)]
    axes, own = (plan.acquired.direct, *plan.acquired.indirect), elements(plan.axes)[::-1]
    hertz = {own[k]: move * axes[k].frequency for k, move in zip(way.axes, moves, strict=True)}
    is_trosy = "N" in hertz and all(
        abs(abs(hertz.get(e, 0)) - _HALF_COUPLING[0]) < _HALF_COUPLING[1] for e in "HN"
    )
    wanted = {k: move for k, move, s in zip(way.axes, moves, way.senses, strict=True) if s > 0}
    wanted = {k: move for k, move in wanted.items() if not log.is_given("shifts", NAMES[k])}
    if 0 in wanted and not is_trosy:
        wanted = {k: moves[0] for k in range(len(axes)) if own[k] == own[0]} | wanted
    for k, axis in enumerate(axes if wanted else ()):
        name, move = NAMES[k], wanted.get(k, 0.0)
        recipe = recipe.settled(name, carrier=round(float(axis.centre + move), 4))
        if k in wanted:
            note = (
                f"The scale of {name} was moved by {move:+.3f} ppm, to meet {roots.source}"
                f"{', as only one of them is a TROSY' * is_trosy}: --carrier "
                f"{name}={axis.centre:.3f} undoes that."
            )
            is_noted = abs(move) > _NOTED * abs(plan.axes[-1 - k].step)
            log.enter("shifts", name, "root", note * bool(is_noted))
    return recipe


def _with_phases(look: _Look, found: Phased, recipe: Recipe, log: ChoiceLog) -> Recipe:
    """Fit the phases to the peaks at the roots, which are more than the first survey could see."""
    plan, turns = look.origin.plan, np.zeros(found.frequencies.shape)
    positions = 0.5 - found.frequencies
    positions[:, 0] = plan.columns[0].start / look.signal.x.size - found.frequencies[:, 0]
    for k, name in enumerate(plan.acquired.names):
        p0, p1, given = recipe[name].p0 or 0.0, recipe[name].p1 or 0.0, log.given[name]
        if given.p0 is not None or abs(p1) > 360:
            continue
        (phases, errors), applied = found.phases(k), np.radians(p0 + p1 * positions[:, k])
        evidence = phasing.Evidence(positions[:, k], phases - applied, errors, np.ones(len(errors)))
        cases = (phasing.indirect_cases if k else phasing.direct_cases)(p1)
        fit = phasing.fit_phase(evidence, cases, given.p1)
        was_sure = ("phase", name) in log and log["phase", name].sure
        is_kept = fit.probability(p0, p1, _KEPT[0]) > _KEPT[1] and was_sure
        if (is_kept and (k or log["phase", name].source != "data")) or fit.confidence < _CERTAIN:
            continue
        turn = np.radians(fit.p0 + fit.p1 * positions[:, k]) - applied
        half_turns = round(float(np.median(turn)) / np.pi)
        changed = recipe.overruled(name, p0=wrapped(fit.p0 - 180 * half_turns), p1=fit.p1)
        if replace(plan, recipe=changed).absorptive:
            recipe, turns[:, k] = changed, turn - np.pi * half_turns
            log.enter("phase", name, "root")
    is_open = ("sign", "x") not in log or log["sign", "x"].source in ("data", "parameters")
    if is_open and log.given["x"].p0 is None and _is_inverted(look, found, found.heights(turns)):
        recipe = recipe.overruled("x", p0=wrapped((recipe["x"].p0 or 0) + 180))
        log.enter("sign", "x", "parameters" if plan.acquired.description.spectrum.signs else "data")
    return recipe


def _is_inverted(look: _Look, found: Phased, heights: Array) -> bool:
    """Say whether the peaks clearly have the opposite of their usual signs."""
    plan, ppm = look.origin.plan, look.signal.zeros + found.frequencies * look.signal.spans
    own, signs = elements(plan.axes)[::-1], plan.acquired.description.spectrum.signs
    if signs and own.count("C") == 1:
        odds = odds_of_sign(signs, ppm[:, own.index("C")], ppm[:, 0], heights, np.ones(len(ppm)))
        if odds:
            return odds < 0
    return bool(np.square(heights[heights < 0]).sum() > 2 * np.square(heights[heights > 0]).sum())
