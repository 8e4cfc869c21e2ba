"""What `make_schedule` and `rate_schedule` learn from a prepared experiment and from the sample."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from modern.analysis import advice
from modern.choices.recipe import Recipe
from modern.choices.values import checked, choice, several, whole
from modern.errors import ModernError, note, warn
from modern.io.nuclei import nucleus
from modern.io.prepared import Prepared
from modern.io.sources import open_input
from modern.pipeline.record import acquisition_beside
from modern.pipeline.spectra import load_spectrum
from modern.processing.noise import strongest
from modern.types import NAMES, Dataset, Name, Schedule, check_grid, record

_LITTLE_GAIN = 0.75  # of the grid


@record
class Advice:
    """How many increments to take."""

    crowding: float  # lines in a crowded column
    least: int  # with fewer, most runs fail
    count: int
    basis: str


def grid_of(prepared: Prepared | None, grid: int | Sequence[int] | None) -> tuple[int, ...]:
    """Return the grid that was given, or else the experiment's."""
    if grid is None and prepared is None:
        raise ModernError(
            "the grid is missing. Name the experiment's folder, or give complex points, as in "
            "--grid 64,32."
        )
    if (
        grid is None
        and prepared
        and prepared.vendor == "bruker"
        and prepared.description.interleaved > 1
    ):
        raise ModernError(
            f"{prepared.source}: interleaves {prepared.description.interleaved} spectra, which its "
            "TD may or may not count. Give the complex points of one with --grid."
        )
    found = checked(
        "--grid", prepared.grid if prepared and grid is None else grid, several(whole(1))
    )
    check_grid(found)
    if prepared and len(found) != len(prepared.grid):
        raise ModernError(
            f"--grid has {len(found)} size(s), but {prepared.source} has {len(prepared.grid)} "
            "indirect dimension(s). Give one for each."
        )
    return found


def constant_times(prepared: Prepared | None, given: Any, grid: tuple[int, ...]) -> str:
    """Return the letters of the dimensions that evolve in constant time."""
    names = NAMES[1 : len(grid) + 1]
    found = prepared.constant_time if prepared else ""
    if given is not None:
        letters = list(given.replace(",", "")) if isinstance(given, str) else given
        words = checked("--constant-time", letters * (given != "none"), several(choice(*names)))
        found = "".join(name for name in names if name in words)
    for name, size, limit in zip(names, grid, prepared.grid if prepared else grid, strict=True):
        if name in found and size > limit:
            warn(
                "constant-time-limit",
                f"{name} has a constant time, which may not hold {size} increments: {limit} are "
                "set up. Check that no delay turns negative.",
            )
    return found


def advised(
    grid: tuple[int, ...], prepared: Prepared | None, peaks: int | None, sample: Any
) -> Advice | None:
    """Return the advice from a number of `peaks` or a spectrum of the `sample`, if one is given."""
    if peaks is not None and sample is not None:
        raise ModernError("--expect and --sample are two ways to the advice. Give one of them.")
    if peaks is not None:
        peaks = checked("--expect", peaks, whole(1, 10**6))
        crowding, spread, basis = advice.crowding_for(peaks), math.inf, f"{peaks} peaks"
    elif sample is not None:
        crowding, spread, basis = _examined(sample, prepared, len(grid) + 1)
    else:
        return None
    least, count = advice.increments_for(crowding, grid)
    sensitive = advice.sensitive_count(spread, grid)
    if math.isinf(spread):
        note(
            "strong-signal", "the advice is for strong peaks. Weak ones need more scans or points."
        )
    elif sensitive > count:
        note(
            "weak-signal",
            f"{basis}: its noise, not its crowding, asks for {sensitive} increments. With "
            f"{sensitive / count:.1f} times its scans, {count} will do.",
        )
    return Advice(round(crowding, 1), least, max(count, sensitive), basis)


def _examined(sample: Any, prepared: Prepared | None, dimensions: int) -> tuple[float, float, str]:
    """Count the lines in the sample's columns, and carry that over to the planned experiment.

    Returns that crowding, the spread of the heights if it too carries over, and words for both.
    """
    series, kind, name = _spectrum_of(sample)
    planes = series.planes()
    spectrum = planes[strongest([plane.data for plane in planes])]
    x = spectrum.axes[-1]
    if prepared and nucleus(x.label)[:1].isdigit() and nucleus(x.label) != prepared.direct:
        raise ModernError(
            f"{name}: detects {nucleus(x.label)}, and the experiment {prepared.direct}. Give a "
            "spectrum that detects the same nucleus, or --expect."
        )
    if len(spectrum.axes) == 1:
        signals = advice.signals_in(spectrum.data, x.width / x.size)
        crowding = advice.crowding_for(signals)
        note(
            "rough-advice",
            f"{name}: is 1D, and hides overlap. Its {signals} signals are a rough guide.",
        )
    else:
        crowding = advice.crowding_of(spectrum.data)
    if not crowding:
        raise ModernError(f"{name}: shows no peaks. Give another spectrum, or --expect.")
    planned, is_alike = (
        prepared.description.name if prepared else "",
        len(spectrum.axes) == dimensions,
    )
    ours, theirs = advice.peaks_per_proton(planned), advice.peaks_per_proton(kind)
    if ours is None and not is_alike:
        note(
            "rough-advice",
            f"the planned kind of experiment is not known, so it was taken to have one peak for "
            f"each of {name}. If it has more, give --expect.",
        )
    factor = ours / (theirs or 1) if ours and (theirs or not is_alike) else 1.0
    spread = advice.spread_of(spectrum.data) if is_alike and factor == 1 else math.inf
    return (
        max(crowding * factor, 1),
        spread,
        name + f", times {factor:.2g} for {planned}" * (factor != 1),
    )


def _spectrum_of(sample: Any) -> tuple[Dataset, str, str]:
    """Return a spectrum from its file, raw data or a result; its kind of experiment; its name."""
    if not hasattr(sample, "spectrum"):
        with open_input(sample) as source:
            if source.kind not in ("raw", "fids"):
                kind = str(acquisition_beside(source.path).get("experiment", ""))
                return load_spectrum(source, Recipe()), kind, source.name
        from modern.workflows.process import process

        sample = process(sample)
    return sample.spectrum, sample.description["experiment"]["name"], sample.description["source"]


def check_count(schedule: Schedule, found: Advice) -> None:
    """Warn of a schedule with fewer increments than are advised."""
    if len(schedule) < found.count:
        risk = "likely" if len(schedule) < found.least else "possible"
        warn(
            "too-few-points",
            f"{len(schedule)} increments are too few for {found.basis}: wrong heights or false "
            f"peaks are {risk}. Take {found.count}.",
        )
    elif found.count > _LITTLE_GAIN * math.prod(schedule.grid):
        note("little-gain", "this spectrum gains little from NUS on this grid.")


def sample_files(sample: Any) -> list[Name]:
    return [] if sample is None or hasattr(sample, "spectrum") else [sample]
