"""Making a sampling schedule, and rating one by its point-spread function."""

from __future__ import annotations

import hashlib
import shlex
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from modern.choices.values import checked, choice, fraction, number, several, whole
from modern.disk.atomic import write_text
from modern.errors import ModernError, Remark, note, warn
from modern.io.prepared import Prepared, read_prepared
from modern.pipeline.frame import workflow
from modern.pipeline.guard import check_outputs, check_text
from modern.reports.setup import steps
from modern.sampling import design
from modern.sampling.files import FORMATS, MAX_ENTRIES, format_points, read_points
from modern.sampling.ordering import progressive
from modern.sampling.rating import rate
from modern.types import NAMES, Name, Schedule
from modern.version import VERSION
from modern.workflows import planning

if TYPE_CHECKING:
    from modern.pipeline.result import Result


@dataclass(frozen=True, eq=False)
class Rated:
    schedule: Schedule
    text: str  # for the spectrometer, in the order of acquisition
    rating: dict[str, Any]  # as `modern schedule --json` gives it
    warnings: list[Remark] = field(default_factory=list)
    record: dict[str, str] | None = None  # of one that was made: how to make it again
    plan: dict[str, Any] = field(default_factory=dict)  # the advice, the run time and the set-up
    notes: list[Remark] = field(default_factory=list)


@workflow
def make_schedule(
    grid: int | Sequence[int] | None = None,
    *,
    experiment: Name | None = None,
    expect: int | None = None,
    sample: Name | Result | None = None,
    constant_time: str | None = None,
    density: float | None = None,
    count: int | None = None,
    kind: str = "poisson",
    seed: int = 0,
    decay: float | Sequence[float] | None = None,
    tries: int = 1,
    shuffle: bool = False,
    sorted: bool = False,
    format: str | None = None,
    output: Name | None = None,
    force: bool = False,
) -> Rated:
    """Make a sampling schedule. By default, every beginning of the list is a good schedule too.

    Args:
        grid: the increments of each indirect dimension when fully sampled, Y first.
        experiment: a Bruker or Varian folder that is set up. It gives the grid, the constant times,
            the format, the run time and what to type.
        expect: the peaks that the spectrum will have. It gives the count, or warns of too few.
        sample: in place of `expect`, a spectrum of the sample or its raw data, such as an HSQC.
        constant_time: the dimensions whose signal does not decay, as in `y` or `y,z`; or `none`.
        density: the fraction of the grid to sample.
        count: the number of increments to sample, in place of `density`.
        kind: `poisson` (Poisson-gap), `exponential` or `random`.
        seed: of all that is drawn at random.
        decay: for `exponential`, the acquisition time over T2; one, or one for each dimension.
        tries: draw this many schedules, and keep the one with the lowest sidelobe.
        shuffle: list the points in random order.
        sorted: list them in order of time. Such a run cannot be stopped early.
        format: `bruker` (nuslist) or `varian` (sampling.sch); by default as the name suggests.
        output: the file to write, or `-` for standard output.
        force: replace even another schedule in a `nuslist` or a `.sch` file.

    Returns:
        The `schedule`, its `text`, its `rating`, the `record` of how to make it again, and the
        `plan`: any `advice`, and for an experiment its `seconds` and the lines of its `setup`.
    """
    if shuffle and sorted:
        raise ModernError("--shuffle and --sorted are two orders. Give one of them.")
    prepared = None if experiment is None else read_prepared(experiment)
    grid = planning.grid_of(prepared, grid)
    is_open = density is count is None
    if (is_open and expect is sample is None) or None not in (density, count):
        raise ModernError(
            "give one of --density and --count, or --expect or --sample for advice; or --rate a "
            "schedule."
        )
    if decay is not None and kind != "exponential":
        raise ModernError("--decay shapes exponential schedules only. Add --kind exponential.")
    if density is not None:
        count = design.count_for(grid, checked("--density", density, fraction))
    seed, tries = checked("--seed", seed, whole(0)), checked("--tries", tries, whole(1, 10000))
    decay = design.DEFAULT_DECAY if decay is None else decay
    decays = checked("--decay", decay, several(number(0, 100)))
    usual = "varian" if Path(output or "").suffix.lower() == ".sch" else "bruker"
    style = checked(
        "--format", format or (prepared.vendor if prepared else usual), choice(*FORMATS)
    )
    inputs = [*(prepared.files if prepared else ()), *planning.sample_files(sample)]
    check_outputs([output], inputs, True)  # before the work
    constant = planning.constant_times(prepared, constant_time, grid)
    advice = planning.advised(grid, prepared, expect, sample)
    count = checked("--count", advice.count if advice and is_open else count, whole(1, MAX_ENTRIES))
    level = [NAMES.index(name) - 1 for name in constant]
    if len(decays) == 1 and level:
        decays = tuple(0.0 if k in level else decays[0] for k in range(len(grid)))
    # Gaps of one mean length are nearly regular, and alias. Points at random do not.
    drawn = "random" if kind == "poisson" and len(level) == len(grid) else kind
    made = design.make_schedule(grid, count, drawn, seed, decays, tries, level)
    if shuffle or sorted:
        points = design.acquisition_order(made, seed if shuffle else None)
    else:
        points = progressive(made, drawn, seed, decays, level)
    text = format_points(prepared.listed(points) if prepared else points, style)
    if output is not None:
        check_text(output, text, inputs, force)
        write_text(output, text)
    command = (
        "modern schedule"
        + (f" {shlex.quote(prepared.source)}" if prepared and prepared.loops else "")
        + f" --grid {','.join(map(str, grid))} --count {count} --kind {kind}"
        + f" --constant-time {','.join(constant) or 'none'}" * bool(constant or constant_time)
        + f" --decay {','.join(map(str, decays))}" * (kind == "exponential")
        + f" --seed {seed} --tries {tries} --format {style}"
        + (" --shuffle" if shuffle else " --sorted" if sorted else "")
    )
    digest = hashlib.sha256(text.encode()).hexdigest()
    record = {"command": command, "modern": VERSION, "numpy": np.__version__, "sha256": digest}
    plan = _plan(made, prepared, constant, advice, output)
    return replace(_rated(made, text, record), plan=plan)


@workflow
def rate_schedule(
    schedule: Name | Schedule,
    grid: int | Sequence[int] | None = None,
    offset: int | None = None,
    *,
    experiment: Name | None = None,
    expect: int | None = None,
    sample: Name | Result | None = None,
) -> Rated:
    """Rate a schedule by its point-spread function.

    Args:
        schedule: a file, or a `Schedule`.
        grid: that of a file; by default the smallest that holds it.
        offset: the number that a file counts from, 0 or 1; recognised by default.
        experiment: as for `make_schedule`.
        expect: as for `make_schedule`.
        sample: as for `make_schedule`.

    Returns:
        The `schedule`, its `text`, its `rating` and its `plan`.
    """
    prepared, name = None if experiment is None else read_prepared(experiment), None
    if isinstance(schedule, Schedule):
        planning.grid_of(prepared, schedule.grid)
        points = schedule.points
    else:
        sizes = None if grid is prepared is None else planning.grid_of(prepared, grid)
        entries, name = read_points(schedule).from_zero(sizes, offset), schedule
        schedule, points = entries.schedule(sizes), entries.points
    constant = planning.constant_times(prepared, None, schedule.grid)
    advice = planning.advised(schedule.grid, prepared, expect, sample)
    plan = _plan(schedule, prepared, constant, advice, name)
    if "setup" in plan and name and (read_points(name).points != points).any():
        plan["setup"] = ["The spectrometer counts from 0, and this list from 1: subtract 1 first."]
    return replace(_rated(schedule, format_points(points)), plan=plan)


def _plan(
    schedule: Schedule,
    prepared: Prepared | None,
    constant: str,
    advice: planning.Advice | None,
    name: Name | None,
) -> dict[str, Any]:
    """Return what is known beyond the rating, as data that JSON can hold."""
    plan: dict[str, Any] = {"constant_time": list(constant)} if constant or prepared else {}
    if advice:
        planning.check_count(schedule, advice)
        plan["advice"] = asdict(advice)
    if prepared:
        timed = replace(prepared, constant_time=constant)
        plan["experiment"] = prepared.description.name
        plan["seconds"] = round(timed.seconds(schedule))
        plan["full_seconds"] = round(timed.seconds(Schedule.whole(schedule.grid)))
        plan["setup"] = steps(prepared, schedule, name)
        if prepared.description.name == "NOAH module":
            note("series-time", "the run time counts one module of this supersequence.")
        elif prepared.planes > 1:
            note("series-time", "the run time leaves out the delays that differ between planes.")
    return plan


def _rated(schedule: Schedule, text: str, record: dict[str, str] | None = None) -> Rated:
    rating = rate(schedule)
    for weakness in rating.weaknesses():
        warn("weak-schedule", weakness)
    facts = {"version": 1, "grid": schedule.grid, "count": len(schedule)}
    return Rated(schedule, text, facts | asdict(rating), record=record)
