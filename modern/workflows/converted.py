"""NMRPipe interferograms, taken as they are: the user's script has done x, and will do the rest."""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np

from modern.choices.plan import Plan
from modern.choices.recipe import Recipe
from modern.errors import ModernError
from modern.io.experiment import Acquisition, Encoding
from modern.io.pipe import PipeFile
from modern.io.pipe_header import Header, check_size
from modern.io.spectra import Writer
from modern.processing.increments import Increments, row_heights
from modern.registry import DEFAULT
from modern.sampling.files import read_points
from modern.sampling.layout import grid_of
from modern.sampling.match import Match, filled_increments, filled_rows, match
from modern.types import NAMES, Axis, Interferogram, Name, Plane, Schedule
from modern.workflows.origin import Origin

_OF_RAW_DATA = ("solvent", "baseline", "group_delay", "order", "dc", "skip", "interleaved")
_FOR_PROCESS = ("carrier", "width", "frequency", "label", "domain", "magnitude")


def read_converted(
    file: PipeFile, recipe: Recipe, schedule: Name | None, gaps: bool = False
) -> tuple[Interferogram, Origin]:
    """Without a schedule it must be fully sampled, unless `gaps` are to count as zeros."""
    check_time_domain(file)
    *outer, direct = file.header.axes
    if direct.domain != "frequency":
        raise ModernError(
            f"{file.name}: the direct dimension is not transformed. Transform and phase it "
            "first (nmrPipe -fn FT, PS -di), or use `modern process`."
        )
    recipe = recipe.fitted(NAMES[: len(outer) + 1], file.name)
    found = _matched(file, recipe, schedule, gaps)
    shape = (*(2 * n for n in found.schedule.grid[::-1]), direct.size)
    check_size(shape, "the result", "Give a smaller --grid, or extract a narrower region")
    recipe = recipe.settled(layout=found.layout)
    origin = as_it_is(file.name, file.header.axes, recipe, found.schedule, file.header)
    plan, each = origin.plan, 1 + direct.is_complex
    values = file.values[..., each * plan.columns[0].start : each * plan.columns[0].stop]
    if found.layout == "expanded":
        samples = Increments.expanded(values, found.schedule)
    else:
        samples = Increments.compact(values, found.schedule, found.place)
    samples = replace(samples, conventions=origin.conventions[0], paired=direct.is_complex)
    data = Interferogram((Plane(samples, samples.schedule),), plan.delay, bool(plan.recipe.phased))
    return data, replace(origin, files=file.paths)


def as_it_is(
    source: str,
    axes: tuple[Axis, ...],
    recipe: Recipe,
    schedule: Schedule,
    header: Header | None = None,
) -> Origin:
    """The signs and phases are those of the recipe, or else of the header. None is guessed."""
    _check_settings(recipe, source)
    signs = header.signs[-2::-1] if header else [(False, False)] * len(schedule.grid)
    sized = zip(axes[-2::-1], schedule.grid, strict=True)
    indirect, encodings = tuple(replace(a, size=n, is_complex=True) for a, n in sized), []
    for name, axis, (alternate, negate) in zip(NAMES[1:], indirect, signs, strict=False):
        own = recipe[name]
        p1 = 360 * axis.delay if own.p1 is None else own.p1
        mode = own.mode or ("states-tppi" if alternate else "states")
        recipe = recipe.settled(name, p0=0 - p1 / 2, p1=p1, mode=mode)
        encodings.append(Encoding(mode, negate != bool(own.mirror) if own.neg is None else own.neg))
    recipe, kind = recipe.settled("x", p0=0.0, p1=0.0), "NMRPipe" if header else "array"
    acquired = Acquisition(
        source=source, format=kind, direct=axes[-1], indirect=indirect, encodings=tuple(encodings)
    )
    plan = Plan(acquired, recipe, schedule)
    plan = replace(plan, recipe=recipe.settled(phased=plan.absorptive, method=DEFAULT))
    conventions = [
        replace(turned, alternate=encoding.mode == "states-tppi", negate=encoding.mirror)
        for turned, encoding in zip(plan.conventions, encodings, strict=True)
    ]
    x = replace(plan.columns[1], is_complex=axes[-1].is_complex)
    return Origin(plan, Writer((*indirect[::-1], x), like=[header]), [conventions])


def _matched(file: PipeFile, recipe: Recipe, schedule: Name | None, gaps: bool) -> Match:
    rows = file.values
    # hmsIST's scripts declare compact 3D and 4D data real, with an increment's components along Y.
    if not schedule or rows.ndim == 2 or rows.shape[-2] != 2 ** (rows.ndim - 1):
        check_complex(file)
    if not schedule:
        present = filled_increments(filled_rows(row_heights(rows), file.name))
        if not (gaps or present.all()):
            raise ModernError(
                f"{file.name}: only {present.sum()} of its {present.size} increments hold data. "
                "Give fully sampled data, or what `modern reconstruct` makes of this."
            )
        return Match(Schedule.whole(grid_of(rows)), "expanded", np.arange(0))
    entries = read_points(schedule, bool(recipe.reverse_columns))
    size = [recipe[name].grid for name in NAMES[1 : rows.ndim]]
    flags = recipe.offset, recipe.count, recipe.layout
    found = match(row_heights(rows), entries, file.name, size, *flags)
    if found.layout == "expanded":
        check_complex(file)
    return found


def _check_settings(recipe: Recipe, name: str) -> None:
    given = [(key, getattr(recipe, key)) for key in _OF_RAW_DATA]
    given += [pair for pair in asdict(recipe["x"]).items() if pair[0] != "ppm"]
    given += [(key, value) for key in _FOR_PROCESS for value in recipe.each(key).values()]
    given += [("mode", mode) for mode in recipe.each("mode").values() if "states" not in mode]
    for key, value in given:
        if value not in (None, 0, "none") or (key, value) == ("baseline", 0):
            raise ModernError(
                f"{name}: is taken as your script has left it, so --{key.replace('_', '-')} "
                f"{value} does not apply. Leave that out, or use `modern process`."
            )


def check_time_domain(file: PipeFile) -> None:
    """Refuse data that has no indirect dimension, or in which one is already transformed."""
    if len(file.header.axes) < 2:
        raise ModernError(f"{file.name}: is 1D, with nothing to sample. Give 2D, 3D or 4D data.")
    for letter, axis in zip("YZA", file.header.axes[-2::-1], strict=False):
        if axis.domain != "time":
            raise ModernError(
                f"{file.name}: indirect dimension {letter} ({axis.label}) is already "
                "transformed. Give the data from before that FT."
            )


def check_complex(file: PipeFile) -> None:
    """Refuse data with an indirect dimension that is not made of real and imaginary rows."""
    for letter, axis in zip("YZA", file.header.axes[-2::-1], strict=False):
        if not axis.is_complex:
            raise ModernError(
                f"{file.name}: indirect dimension {letter} ({axis.label}) is real. If it has "
                f"real and imaginary rows, convert it with -{letter.lower()}MODE Complex; "
                "TPPI and magnitude data go to `modern process`."
            )
