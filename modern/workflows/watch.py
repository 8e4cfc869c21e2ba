"""`watch`: follow a running acquisition, until its expected error has fallen to a target."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from modern import errors
from modern.analysis.outlook import Look, Outlook, pace_of
from modern.choices.outliers import FEWEST_TO_COMPARE
from modern.choices.reading import Source
from modern.choices.recipe import Recipe, RecipeLike, as_recipe
from modern.choices.values import checked, fraction, number
from modern.disk.atomic import write_text
from modern.disk.system import scratch_folder
from modern.errors import ModernError, Remark, listening, warn
from modern.io.experiment import TooShort
from modern.io.growing import Growing
from modern.io.sources import open_input
from modern.pipeline.frame import workflow
from modern.pipeline.guard import check_outputs
from modern.pipeline.request import Request
from modern.pipeline.result import Result
from modern.pipeline.saving import check_files
from modern.registry import make_method
from modern.reports.contours import spectrum_figure
from modern.reports.watching import watch_page
from modern.sampling.layout import every_point
from modern.sampling.ordering import resolved_at
from modern.types import Name
from modern.workflows.process import process

_FEWEST = 8  # increments, below which neither the phases nor the error can be told
_GROWTH = 1.02  # of the increments, from one reconstruction to the next
_TRIES = 5  # polls, for which a file that is being written may make no sense
_PAUSE = 10  # times the usual wait for an increment

# The choices that corrupt a spectrum if they are wrong, in a way that the expected error may miss
_READING = ("sampling", "planes", "loop order", "axis kind", "quadrature", "increments left out")
_NO_PLAN = "the files do not say how many increments are planned: give --grid"


@dataclass(frozen=True, eq=False)
class Watched:
    met: bool
    outlook: Outlook
    notes: list[Remark] = field(default_factory=list)  # of the last reconstruction
    warnings: list[Remark] = field(default_factory=list)


@workflow
def watch(
    folder: Name,
    output: Name | None = None,
    recipe: RecipeLike = None,
    *,
    target: float | str = 0.05,
    report: Name | None = None,
    schedule: Name | None = None,
    wait: float | None = None,
    force: bool = False,
    threads: int | None = None,
    tell: Callable[[Outlook], object] = lambda outlook: None,
    interval: float = 2.0,
) -> Watched:
    """Return once the target is met, or nothing has arrived for `wait` minutes.

    The folder is polled every `interval` seconds, and `tell` hears the outlook each time.
    """
    run = _Run(Growing(Path(folder)), as_recipe(recipe), schedule, threads)
    outlook = Outlook(checked("--target", target, fraction))
    patience = float("inf") if wait is None else 60 * checked("--wait", wait, number(0, 1e6))
    if run.recipe.count:
        raise ModernError(
            f"{run.recipe.file}: its count would hide what arrives. Remove that line."
        )
    if run.recipe.method:
        make_method(run.recipe.method, **run.recipe.options)
    inputs = [*run.growing.files(), schedule, run.recipe.file]
    check_outputs(check_files(Request("process", output, report=report), None), inputs, force)

    failures, shown, drawn = 0, outlook, None
    while True:
        last = time.monotonic() - run.changed >= patience
        try:
            outlook, failures = run.step(outlook, last), 0
        except OSError as error:
            outlook = replace(outlook, trouble=f"the folder cannot be read ({error.strerror})")
        except ModernError as error:
            failures += not outlook.looks  # a folder that has made sense once will do so again
            if failures >= _TRIES or last:
                raise
            if outlook.looks:
                outlook = replace(outlook, trouble=str(error).rstrip("."))
        if not outlook.met and last and time.monotonic() - run.changed >= patience:
            outlook = replace(outlook, ended=True)
        final = outlook.met or outlook.ended
        with _put_off(final):
            if run.result is not drawn and run.result and output is not None:
                run.result.save(output, force=force)
            drawn = run.result
            if report is not None and (
                final or shown.news != outlook.news or not Path(report).exists()
            ):
                figure = None if drawn is None else spectrum_figure(drawn.spectrum, "", drawn.noise)
                notes = [remark for remark in run.remarks if not remark.is_warning]
                write_text(report, watch_page(str(folder), outlook, figure, notes))
            shown = outlook
        tell(outlook)
        if final:
            for remark in run.remarks:
                errors.tell(remark)
            return Watched(outlook.met, outlook)
        time.sleep(interval)


@contextmanager
def _put_off(final: bool) -> Iterator[None]:
    """Put off an error in writing: a file that is open for a moment must not end the watch."""
    try:
        yield
    except ModernError as error:
        if final:
            raise
        warn("output-busy", f"{error} It will be tried again.")


class _Run:
    """What has arrived, and its latest reconstruction."""

    def __init__(
        self, growing: Growing, recipe: Recipe, schedule: Name | None, threads: int | None
    ) -> None:
        self.growing, self.recipe, self.schedule, self.threads = growing, recipe, schedule, threads
        self.changed = time.monotonic()
        self._begin()

    def _begin(self) -> None:
        self.arrivals: list[tuple[float, int]] = []  # when the count of FIDs changed, and to what
        self.result: Result | None = None
        self.knows_plan = False  # whether the files have told more than what was acquired so far
        self.remarks: list[Remark] = []
        self.each, self.seen = 0, (0, False)  # the FIDs of an increment; as `Growing.count` gave

    def step(self, outlook: Outlook, last: bool) -> Outlook:
        """Poll the folder once. On the `last`, nothing is held back for what may still come."""
        begun, whole = seen = self.growing.count()
        if begun < self.seen[0]:
            if not begun:
                raise FileNotFoundError(2, "its data is gone")
            warn(
                "restarted",
                f"{self.growing.folder}: the run was started again, and is followed from there.",
            )
            self._begin()
            outlook = Outlook(outlook.target)
        if not (still := seen == self.seen):
            self.changed = time.monotonic()
            self.arrivals += [(self.changed, begun)] * (begun != self.seen[0])
        self.seen = seen
        ending = still and begun >= self.each * outlook.planned > 0
        fids = begun if whole and (last or ending) else max(begun - 1, 0)
        pace = pace_of(self.arrivals[1:])  # the first were there already
        silent = time.monotonic() - self.changed
        paused = pace is not None and silent > max(_PAUSE * pace * self.each, 60)
        outlook = replace(
            outlook, pace=pace and pace * self.each, trouble="the run has paused" * paused
        )
        done = outlook.looks[-1].count if outlook.looks else 0
        due = max(_FEWEST, done + 1, 0 if last or paused else _GROWTH * done)
        due = min(due, outlook.planned or due)
        outlook = replace(outlook, ended=fids >= self.each * outlook.planned > 0)
        if fids < due * max(self.each, 1):
            return outlook
        with scratch_folder() as scratch:
            copy = Path(scratch, "run")
            digest = self.growing.copy(fids, copy)
            try:
                ahead = self._look(copy, outlook, due)
            except TooShort:
                return outlook
            except ModernError as error:
                raise ModernError(str(error).replace(str(copy), str(self.growing.folder))) from None
        # A network drive may deliver blocks late, and interleaved scans change earlier FIDs.
        if ahead.met and self.growing.copy(fids, None) != digest:
            return replace(outlook, ended=False, trouble="earlier FIDs are still changing")
        return ahead

    def _look(self, copy: Path, outlook: Outlook, due: float) -> Outlook:
        with open_input(copy) as source:
            schedule = Path(self.schedule) if self.schedule else None
            found = Source(source.experiment, schedule).as_written(self.recipe)
        _refuse_series(found.series is not None, copy)
        if found.planned is None:
            raise ModernError(f"{copy}: is a 1D data set. Name a 2D, 3D or 4D one.")
        planned, count, self.each = found.planned(), len(found.points), found.rows.shape[1]
        grid = [self.recipe.fitted(found.names, found.source)[n].grid for n in found.names[1:]]
        if all(grid) and not found.is_plan_stated:
            sizes = [size or 1 for size in grid]
            planned = every_point(sizes), sizes
        self.knows_plan = self.knows_plan or found.is_plan_stated or all(grid)
        self.knows_plan = self.knows_plan or len(planned[0]) > count + 1
        outlook = replace(outlook, planned=len(planned[0]), resolved=resolved_at(planned[0]))
        if not self.knows_plan:
            outlook = replace(outlook, planned=0, resolved=0, ended=False)
        if count < due and not outlook.ended:
            return outlook
        if count < outlook.resolved > outlook.planned / 2 and not outlook.looks:
            warn(
                "sorted-schedule",
                f"{self.growing.folder}: its increments come in order of time, so the resolution "
                f"is missing until {outlook.resolved} of {outlook.planned}, and no target is met "
                "before. `modern schedule` makes lists that can be stopped anywhere.",
            )
        recipe = self.recipe.fitted(found.names, found.source)
        for name, size in zip(found.names[1:], planned[1], strict=True):
            recipe = recipe.settled(name, grid=size)
        recipe = recipe.settled(max_error="none")  # the first looks are often all error
        with listening(alone=True):
            result = process(copy, recipe, schedule=self.schedule, threads=self.threads)
        _refuse_series(result.description["series"] is not None, copy)
        if result.quality is None and result.description["reconstructed"]:
            raise ModernError("this --method gives no estimate of its error here. Choose another.")
        self.result = result
        remarks = (each for each in (*result.notes, *result.warnings) if each.code != "stopped-run")
        self.remarks = [each.renamed(str(copy), str(self.growing.folder)) for each in remarks]
        looks = (*outlook.looks, Look(count, result.quality or 0.0))
        obstacle = _obstacle(result, count, outlook.planned) if self.knows_plan else _NO_PLAN
        return replace(outlook, looks=looks, obstacle=obstacle)


def _obstacle(result: Result, count: int, planned: int) -> str:
    """Say why the expected error of a look cannot be relied on, if it cannot."""
    codes = {remark.code for remark in result.notes}
    if "bad-increments-kept" in codes:
        return "bad increments are kept, and corrupt the spectrum"
    if "schedule-misfit" in codes:
        return "the schedule does not fit the data"
    if count < min(FEWEST_TO_COMPARE, planned):
        return "there are too few increments to tell a bad one"
    unsure = [c for c in result.origin.plan.choices if not c.sure and c.name in _READING]
    # An unknown sign alternation only moves the peaks, and can be put right afterwards.
    flags = " and ".join(c.flag for c in unsure if "SW/2" not in c.note)
    return flags and f"the data may be misread: check {flags}"


def _refuse_series(is_series: bool, folder: Path) -> None:
    if is_series:
        raise ModernError(
            f"{folder}: is a series, which watch cannot follow. Use `modern process`."
        )
