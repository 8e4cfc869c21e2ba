"""The durable queue: jobs are rows, which a server claims and then holds by a lease.

Each claim raises the job's `attempt`, and every later write names it. A server that has lost its
lease, or whose job was cancelled, therefore changes nothing.
"""

from __future__ import annotations

import time
from collections.abc import Collection
from typing import Any

from sqlalchemy import Engine, Row, func, select, update

from modern.server.config import Config
from modern.server.models import one_line
from modern.server.schema import jobs
from modern.server.store import disk_message, disk_used, lock_owner

MAX_LOSSES = 5  # a job that kills whatever runs it must not do so for ever

_Job = Row[Any]


def _held(job: _Job) -> tuple[Any, ...]:
    return jobs.c.id == job.id, jobs.c.attempt == job.attempt, jobs.c.state == "running"


class Queue:
    def __init__(self, engine: Engine, config: Config) -> None:
        self.engine, self.config = engine, config

    def claim(self, quick: bool) -> _Job | None:
        """Claim the next `info` job if `quick`, or else the next other one. Users take turns."""
        past = jobs.alias()
        served = select(past.c.owner, func.max(past.c.started).label("last"))
        last = served.where(past.c.task != "info").group_by(past.c.owner).subquery()
        waiting = (
            jobs.c.state == "queued",
            (jobs.c.task == "info" if quick else jobs.c.task != "info"),
        )
        with self.engine.connect() as db:
            if db.scalar(select(jobs.c.id).where(*waiting).limit(1)) is None:
                return None
            query = select(jobs.c.id).outerjoin(last, last.c.owner == jobs.c.owner).where(*waiting)
            query = query.order_by(func.coalesce(last.c.last, 0), jobs.c.queued).limit(8)
            candidates = list(db.scalars(query))
        for job in candidates:  # another server may be quicker
            now = time.time()
            claim = update(jobs).where(jobs.c.id == job, *waiting).returning(jobs)
            claim = claim.values(state="running", attempt=jobs.c.attempt + 1, progress=0)
            with self.engine.begin() as db:
                row = db.execute(claim.values(started=now, lease=now + self.config.lease)).first()
            if row is not None:
                return row
        return None

    def renew(self, job: _Job, progress: float) -> bool:
        """Renew the lease, and tell whether the job is still ours."""
        return self._change(job, lease=time.time() + self.config.lease, progress=progress)

    def free_disk(self, job: _Job) -> int:
        with self.engine.connect() as db:
            return self.config.limits.disk - disk_used(db, job.owner)

    def finish(self, job: _Job, result: dict[str, Any], size: int) -> bool:
        """Store a result, and tell whether it is now the job's. If not, its files may go."""
        values = {"result": result, "output_bytes": size, "finished": time.time(), "lease": 0}
        done = update(jobs).where(*_held(job)).values(state="done", progress=1, **values)
        stored = select(jobs.c.id).where(*_held(job)[:2], jobs.c.state == "done")
        with self.engine.begin() as db:
            lock_owner(db, job.owner)
            if db.scalar(stored):  # an earlier call got through, but its answer did not
                return True
            if not size or disk_used(db, job.owner) + size <= self.config.limits.disk:
                return db.execute(done).rowcount > 0
        self.fail(job, disk_message(self.config))
        return False

    def settle(self, job: _Job, settings: dict[str, Any]) -> None:
        """Store the settings as the job's process has corrected them."""
        title = one_line(settings.get("title", job.title))
        self._change(job, settings=settings, task=settings["task"], title=title)

    def fail(self, job: _Job, message: str) -> None:
        self._change(job, state="failed", error=message, finished=time.time(), lease=0)

    def release(self, job: _Job) -> bool:
        """Put a job back through no fault of its own."""
        return self._change(job, state="queued", progress=0, started=None)

    def lose(self, job: _Job, *conditions: Any) -> None:
        """Put a job back whose process or server vanished."""
        values = {"state": "queued", "progress": 0, "started": None, "losses": job.losses + 1}
        if job.losses + 1 >= MAX_LOSSES:
            error = (
                f"the job's process was killed {MAX_LOSSES} times, perhaps for want of memory. "
                "Keep a narrower region, or ask the administrator."
            )
            values |= {"state": "failed", "error": error, "finished": time.time()}
        self._change(job, *conditions, **values)

    def recover(self, running_here: Collection[str]) -> None:
        """Put back the jobs whose lease has run out."""
        expired = jobs.c.lease < time.time()
        with self.engine.connect() as db:
            found = list(db.execute(select(jobs).where(jobs.c.state == "running", expired)))
        for job in found:
            if job.id not in running_here:
                self.lose(job, expired)

    def _change(self, job: _Job, *conditions: Any, **values: Any) -> bool:
        with self.engine.begin() as db:
            change = update(jobs).where(*_held(job), *conditions).values(values)
            return db.execute(change).rowcount > 0
