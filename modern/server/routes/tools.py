"""The installed methods, and making schedules."""

import dataclasses
import inspect
import json
import subprocess
import tempfile
import threading
from contextlib import suppress
from functools import cache
from math import prod
from pathlib import Path

from fastapi import APIRouter

from modern import registry
from modern.errors import ModernError
from modern.server import models
from modern.server.config import Refused
from modern.server.routes.context import Caller
from modern.server.supervisor import environment, python_command

router = APIRouter(tags=["tools"])

MAX_GRID = 2**20
SCHEDULE_SECONDS = 30
_MAKERS = threading.Semaphore(2)


@cache
def _methods() -> list[models.Method]:
    found = []
    for name in registry.method_names():
        with suppress(ImportError, AttributeError):  # one broken plug-in hides no others
            kind = registry.method_class(name)
            fields = (field for field in dataclasses.fields(kind) if field.name != "weights")
            found.append(
                models.Method(
                    name=name,
                    about=" ".join((inspect.getdoc(kind) or name).split("\n\n")[0].split()),
                    dimensions=[count + 1 for count in kind.dimensions],
                    default=name == registry.DEFAULT,
                    options={field.name: field.metadata.get("help", "") for field in fields},
                )
            )
    return found


@router.get("/methods")
def list_methods(user: Caller) -> list[models.Method]:
    return _methods()


@router.post("/schedules")
def make_schedule(order: models.ScheduleOrder, user: Caller) -> models.Schedule:
    """Run `modern schedule`. It does not wait in the queue, and nothing is stored."""
    if prod(order.size) > MAX_GRID:
        raise ModernError(f"the server takes grids of up to {MAX_GRID:,}. Use `modern schedule`.")
    words = ["--output=list", "--json=rating", *["--shuffle"] * order.shuffle]
    for name, value in order.model_dump(exclude={"shuffle"}, exclude_none=True).items():
        words.append(f"--{name}={','.join(map(str, value)) if isinstance(value, list) else value}")
    if not _MAKERS.acquire(timeout=2):
        raise Refused(429, "other schedules are being made. Try again.", {"Retry-After": "5"})
    try:
        return _run_schedule(words)
    except subprocess.TimeoutExpired:
        raise ModernError(f"that takes over {SCHEDULE_SECONDS} s. Ask for fewer tries.") from None
    finally:
        _MAKERS.release()


def _run_schedule(words: list[str]) -> models.Schedule:
    with tempfile.TemporaryDirectory(prefix="modern-") as scratch:
        done = subprocess.run(
            python_command("modern", "schedule", *words),
            cwd=scratch,
            env=environment(scratch),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=SCHEDULE_SECONDS,
        )
        if done.returncode:
            raise ModernError(
                done.stderr.partition(": error: ")[2].strip() or "it was interrupted."
            )
        lines = (line.partition("modern: warning: ")[2] for line in done.stderr.splitlines())
        return models.Schedule(
            text=Path(scratch, "list").read_text(),
            rating=json.loads(Path(scratch, "rating").read_text()),
            warnings=[line for line in lines if line],
        )
