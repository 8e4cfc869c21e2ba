"""Joins 1D experiments into one series, as if they had been recorded as the rows of one.

Each was tuned, locked and perhaps referenced by itself. So each FID is brought onto the strongest
one's phase and ppm scale, and the series then needs only one of each.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from modern.choices.automatic import make_plan
from modern.choices.phases import wrapped
from modern.choices.plan import Plan
from modern.choices.recipe import Recipe
from modern.errors import ModernError, Remark
from modern.io.experiment import Experiment
from modern.io.nuclei import nucleus
from modern.io.series import of_separate_planes
from modern.types import Array, Axis

# Thresholds, by judgement.
_INVERTED = 30.0  # degrees: a phase this near the opposite one means inverted peaks, which stay so
_FURTHEST = 0.02  # of SW: spectra whose carriers are further apart cover different shifts


def stacked(singles: Sequence[Experiment], recipe: Recipe) -> Experiment:
    """Return the series of these 1D experiments, which are on one scale of intensity."""
    for single in singles[1:]:
        _check_alike(singles[0], single)
    fids = np.concatenate([single.read(np.arange(1))[:, 0] for single in singles])
    k = int(np.linalg.norm(fids, axis=1).argmax())
    lead, axis = singles[k], singles[k].direct
    free = Recipe(reference=recipe.reference, group_delay=recipe.group_delay, baseline="none")
    free = free.overruled("x", magnitude=recipe["x"].magnitude)
    plans = [_plan(lead, free)] * len(singles)
    free = free.overruled("x", p1=plans[k].recipe["x"].p1)
    plans = [plans[k] if single is lead else _plan(single, free) for single in singles]
    turns = np.array([_turn(plan, plans[k]) for plan in plans])
    moves, notes = _moves(singles, plans, k)
    if np.abs(moves).max() > _FURTHEST * axis.width:
        far = singles[int(np.abs(moves).argmax())].source
        raise ModernError(f"{far}: covers other shifts than {lead.source}. Give like spectra.")
    if np.abs(turns).max() > 1:
        text = f"Each spectrum was phased by itself: they differ by up to {np.ptp(turns):.0f}°."
        notes.append(Remark("phased-apart", text))
    times = (np.arange(axis.size) - plans[k].acquired.group_delay) / axis.width
    for fid, turn, move in zip(fids, turns, moves, strict=True):
        fid *= np.exp(1j * (np.radians(turn) + 2 * np.pi * move * times))
    rows = np.arange(len(singles))[:, None]
    return replace(
        lead,
        source=singles[0].source,
        details={**lead.details, **_receiver(singles[0])},
        indirect=(Axis(len(singles), 1.0, 1.0, 0.0),),
        series=of_separate_planes([single.description.as_plane() for single in singles]),
        points=rows,
        rows=rows,
        load=lambda numbers: fids[numbers],
        notes=(*(note for single in singles for note in single.notes), *notes),
        files=tuple(path for single in singles for path in single.files),
    )


def _receiver(single: Experiment) -> dict[str, str]:
    return {key: single.details.get(key, "") for key in ("scans", "gain")}


def _plan(single: Experiment, recipe: Recipe) -> Plan:
    return make_plan(lambda _: single, recipe)[1]


def _check_alike(first: Experiment, other: Experiment) -> None:
    def described(one: Experiment) -> str:
        axis = one.direct
        if not one.recorded_alone:
            return "no single 1D spectrum"
        return (
            f"{nucleus(axis.label)} at {axis.frequency:.1f} MHz, with {axis.size} points over "
            f"{axis.width:.1f} Hz and a filter delay of {one.group_delay:.3f}"
        )

    if described(other) != described(first):
        raise ModernError(
            f"{other.source}: is {described(other)}, but {first.source} is {described(first)}. "
            "Name only the spectra of one series."
        )


def _turn(plan: Plan, lead: Plan) -> float:
    """Return the degrees that give a spectrum the lead's phase, if both phases are sure."""
    if not all(c.sure for c in (*plan.choices, *lead.choices) if c.name == "phase"):
        return 0.0
    turn = wrapped((plan.recipe["x"].p0 or 0) - (lead.recipe["x"].p0 or 0))
    return wrapped(turn + 180) if abs(turn) > 180 - _INVERTED else turn


def _moves(
    singles: Sequence[Experiment], plans: Sequence[Plan], k: int
) -> tuple[Array, list[Remark]]:
    """Return the Hz that bring each spectrum onto the scale of number k, and any note on that.

    Their own scales count only if all of them come from the same standard, or in the same way.
    """
    sources = {
        (plan.acquired.details.get("standard", "").split(" ")[0] or None)
        or (single.scales["x"].source if single.scales else "")
        for single, plan in zip(singles, plans, strict=True)
    }
    if len(sources) == 1:
        hertz = np.array([plan.acquired.direct.centre for plan in plans])
        return (hertz - hertz[k]) * singles[k].direct.frequency, []
    hertz = np.array([s.direct.frequency * (1e6 + s.direct.centre) for s in singles])
    text = f"The spectra are not referenced alike, so all have the scale of {singles[k].source}."
    return hertz - hertz[k], [Remark("one-scale", text)]
