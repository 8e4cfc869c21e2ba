"""The installed methods, and what is made at once in its own process: schedules and figures."""

import json
import logging
import subprocess
import tempfile
import threading
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

from fastapi import APIRouter
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask

from modern import registry
from modern.errors import ModernError
from modern.server import disk, models
from modern.server.config import Refused
from modern.server.routes.context import Caller, OwnJob, Server
from modern.server.routes.jobs import BINARY, download
from modern.server.supervisor import environment, python_command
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
def make_schedule(order: models.ScheduleOrder, user: Caller) -> models.Schedule:
    """Run `modern schedule`. It does not wait in the queue, and nothing is stored."""
    if prod(order.size) > MAX_GRID:
        raise ModernError(f"the server takes grids of up to {MAX_GRID:,}. Use `modern schedule`.")
    made = _run("schedules", order.model_dump(), SCHEDULE_SECONDS, "Ask for fewer tries.")
    return models.Schedule(**made)


@router.post("/jobs/{job_id}/figure", response_class=FileResponse, responses=BINARY)
def draw_figure(
    order: models.FigureOrder, job: OwnJob, server: Server, user: Caller
) -> FileResponse:
    """Draw planes of your jobs, each with its referencing, as a figure for a journal."""
    given = order.model_dump()
    given["memory"] = server.config.limits.memory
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
    try:
        _run(
            "figures", given | {"output": str(path)}, FIGURE_SECONDS, "Raise the level, or zoom in."
        )
    except BaseException:
        disk.remove(scratch)
        raise
    return download(path, job.title, BackgroundTask(disk.remove, scratch))


def _run(module: str, order: dict[str, Any], seconds: float, cure: str) -> dict[str, Any]:
    """Give an order to a module of the server, in a process with a time limit, for its answer."""
    if not _MAKERS.acquire(timeout=2):
        raise Refused(429, f"other {module} are being made. Try again.", {"Retry-After": "5"})
    try:
        with tempfile.TemporaryDirectory(prefix="modern-") as scratch:
            done = subprocess.run(
                python_command(f"modern.server.{module}"),
                cwd=scratch,
                env=environment(scratch),
                input=json.dumps(order),
                capture_output=True,
                text=True,
                timeout=seconds,
            )
    except subprocess.TimeoutExpired:
        raise ModernError(f"that takes over {seconds} s. {cure}") from None
    finally:
        _MAKERS.release()
    if done.returncode:
        logging.getLogger("modern.server").warning("%s: %s", module, done.stderr[-4000:])
        raise ModernError(f"it was interrupted, perhaps for want of memory. {cure}")
    answer: dict[str, Any] = json.loads(done.stdout)
    if "error" in answer:
        raise ModernError(answer["error"])
    return answer
