"""The input of `series` and `compare`: phased increments, from NMRPipe or from raw data."""

from __future__ import annotations

import argparse
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from modern.cli import interferogram
from modern.cli.common import say
from modern.errors import ModernError
from modern.io.pipe import PipeFile
from modern.processing.convention import Convention
from modern.types import Array, Axis, Schedule

_TOLERATED_P1 = 40.0  # degrees that the standard spectrum may leave uncorrected


@dataclass(frozen=True, eq=False)
class Measured:
    """One spectrum before its reconstruction."""

    name: str
    increments: Array  # (sampled, components, columns), with the conventions applied
    schedule: Schedule
    axes: tuple[Axis, ...]
    conventions: list[Convention]  # Y first
    paths: tuple[str | Path, ...]
    receiver: str = ""  # the scans and the gain, where the data records them

    @property
    def delay(self) -> tuple[float, ...]:
        return tuple(convention.delay for convention in self.conventions)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how either kind of input is phased."""
    parser.add_argument(
        "--recipe",
        metavar="FILE",
        help="for raw data: settings as `modern process` saves them (default: automatic)",
    )
    parser.add_argument(
        "--unphased",
        action="store_true",
        help="the indirect dimensions cannot be phased to absorption (costs accuracy)",
    )
    interferogram.add_convention_arguments(parser)


def is_raw(path: str, args: argparse.Namespace) -> bool:
    """Whether a path is a spectrometer's data. Flags for the other kind are refused."""
    name = Path(path)
    raw = name.is_dir() or name.suffix.lower() == ".jdf"
    raw = raw or any(p.suffix.lower() == ".zip" and p.is_file() for p in (name, *name.parents))
    if not raw and args.recipe:
        raise ModernError(f"{path}: is no raw data, which --recipe is for. Leave it out.")
    for flag in ("first_point", "p0", "alt", "neg", "size", "offset", "layout", "reverse_columns"):
        if raw and getattr(args, flag, None) not in (None, False):
            raise ModernError(
                f"{path}: is raw data, to which --{flag.replace('_', '-')} does not apply. Put the "
                "setting into a --recipe."
            )
    return raw


def check_direct(source: PipeFile) -> None:
    """Refuse NMRPipe data unless its direct dimension is transformed and real."""
    interferogram.check_direct_transformed(source)
    if source.header.axes[-1].is_complex:
        raise ModernError(
            f"{source.name}: its direct dimension is complex. Phase it and delete the imaginary "
            "part (nmrPipe -fn PS -di)."
        )


def read_raw(
    path: str, recipe: Any, schedule: str | None = None
) -> tuple[Measured, dict[str, Any]]:
    """Process the direct dimension as `modern process` would. Also returns the whole recipe."""
    from modern.workflows.process import opened_plan

    with opened_plan(path, recipe, schedule) as pipeline:
        plan, experiment = pipeline.plan, pipeline.plan.experiment
        if any(plan.recipe.each("magnitude").values()):
            raise ModernError(
                f"{path}: is magnitude data, whose heights do not add up. Give data that can be "
                "phased, or say `magnitude = false` in a --recipe."
            )
        ramps = [plan.recipe[step].p1 for step in experiment.names[1:]]
        delays = [step.delay for step in pipeline.indirect]
        if any(e.fids != 2 or e.oversampling != 1 for e in experiment.encodings) or any(
            abs(p1 - 360 * delay) > _TOLERATED_P1 for p1, delay in zip(ramps, delays, strict=True)
        ):
            raise ModernError(
                f"{path}: needs complex indirect dimensions with a first-order phase near 0 or "
                "180 degrees. Use `modern process`, and then `modern evaluate` or `quantify`."
            )
        increments = pipeline.samples(float)[0]  # type: ignore[arg-type]
    for note in plan.notes:
        say(f"modern: note: {path}: {note}")
    indirect = [replace(a, delay=d) for a, d in zip(experiment.indirect, delays, strict=True)]
    axes = (*indirect[::-1], pipeline.axes[-1])
    conventions = [Convention(delay) for delay in delays]
    details = experiment.details
    receiver = ", ".join(f"{key} {details[key]}" for key in ("scans", "gain") if key in details)
    found = Measured(
        path, increments, experiment.schedule, axes, conventions, experiment.files, receiver
    )
    return found, plan.recipe.to_dict()
