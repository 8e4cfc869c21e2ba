"""The installed methods, and what is made at once in its own process: schedules and figures."""

import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from math import prod
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask

from modern import registry
from modern.errors import ModernError
from modern.server import disk, models
from modern.server.apart import ask
from modern.server.config import Refused
from modern.server.routes.context import Caller, OwnJob, Server
from modern.server.routes.jobs import BINARY, download
from modern.server.workbench import Workbench
from modern.workflows.methods import methods

router = APIRouter(tags=["tools"])

MAX_GRID = 2**20
SCHEDULE_SECONDS, FIGURE_SECONDS = 30, 200
_MAKERS = threading.Semaphore(2)


@cache
def _methods() -> list[models.Method]:
    return [
        models.Method(
            name=method.name,
            about=method.summary,
            dimensions=method.dimensions,
            default=method.name == registry.DEFAULT,
            default_for=[
                n
                for n in method.dimensions
                if registry.resolve_method(None, {}, n - 1).name == method.name
            ],
            options={name: text for name, (_, text) in method.options.items() if name != "weights"},
        )
        for method in methods()
        if method.dimensions
    ]


@router.get("/methods")
def list_methods(user: Caller) -> list[models.Method]:
    return _methods()


@router.post("/schedules")
def make_schedule(order: models.ScheduleOrder, server: Server, user: Caller) -> models.Schedule:
    """Run `modern schedule`. It does not wait in the queue, and nothing is stored."""
    if prod(order.size) > MAX_GRID:
        raise ModernError(f"the server takes grids of up to {MAX_GRID:,}. Use `modern schedule`.")
    limits = server.config.limits.memory, SCHEDULE_SECONDS, "Ask for fewer tries."
    with _making("schedules"):
        return models.Schedule(**ask("schedules", order.model_dump(), *limits))


@router.post("/jobs/{job_id}/figure", response_class=FileResponse, responses=BINARY)
def draw_figure(
    order: models.FigureOrder, job: OwnJob, server: Server, user: Caller
) -> FileResponse:
    """Draw planes of your jobs, each with its referencing, as a figure for a journal."""
    given = order.model_dump()
    for layer in given["layers"]:
        bench = Workbench(server.store, server.store.get(user, layer["job"]))
        shown, count = layer["dimensions"], len(bench.names)
        if (
            max(shown) >= count
            or len(set(shown)) != min(count, 2)
            or len(shown) != len(order.ranges)
        ):
            raise ModernError(f"a layer is {count}D. Give its dimensions, and a range for each.")
        layer |= {"folder": str(bench.folder), "result": bench.job.result, "offsets": bench.offsets}
    scratch = Path(tempfile.mkdtemp(prefix="export-", dir=server.config.folder(job.id)))
    path = scratch / f"figure.{order.format}"
    limits = server.config.limits.memory, FIGURE_SECONDS, "Raise the level, or zoom in."
    try:
        with _making("figures"):
            ask("figures", given | {"output": str(path)}, *limits)
    except BaseException:
        disk.remove(scratch)
        raise
    return download(path, job.title, BackgroundTask(disk.remove, scratch))


@contextmanager
def _making(what: str) -> Iterator[None]:
    if not _MAKERS.acquire(timeout=2):
        raise Refused(429, f"other {what} are being made. Try again.", {"Retry-After": "5"})
    try:
        yield
    finally:
        _MAKERS.release()
