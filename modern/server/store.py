"""A user's jobs. Every query here names the owner, so another's job is simply not found."""

from __future__ import annotations

import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, Row, delete, func, insert, select, update
from sqlalchemy.exc import IntegrityError

from modern.server import disk
from modern.server.accounts import User, new_id
from modern.server.config import Config, Refused, in_words
from modern.server.models import Settings
from modern.server.schema import edits, jobs, users
from modern.server.uploads import stored_settings

UNFINISHED = ("queued", "running")
HIDDEN = ("uploading", "deleted")
UPLOAD_LEASE = 120  # seconds that an upload may stall

_Job = Row[Any]
_LISTED = [column for column in jobs.c if column.name != "result"]


def lock_owner(db: Connection, owner: str) -> None:
    """Make the transactions that spend one user's allowance wait for each other."""
    db.execute(update(users).where(users.c.id == owner).values(created=users.c.created))


def disk_used(db: Connection, owner: str) -> int:
    """Return the bytes of a user's jobs. Those that share an upload hold links to one copy."""
    own = jobs.c.owner == owner
    uploads = select(func.max(jobs.c.input_bytes).label("size")).where(own).group_by(jobs.c.upload)
    queries = (
        select(func.sum(uploads.subquery().c.size)),
        select(func.sum(jobs.c.output_bytes)).where(own),
        select(func.sum(edits.c.bytes)).select_from(edits.join(jobs)).where(own),
    )
    return sum(int(db.scalar(query) or 0) for query in queries)


def input_of(settings: dict[str, Any]) -> list[str | None]:
    """Return what tells the experiments of one upload apart."""
    return [settings.get("input"), *settings.get("inputs", [])]


def disk_message(config: Config) -> str:
    limit = in_words(config.limits.disk)
    return f"your jobs would take more than their limit of {limit} on disk. Delete some first."


def _visible(user: User) -> tuple[Any, ...]:
    return jobs.c.owner == user.id, jobs.c.state.not_in(HIDDEN), jobs.c.parent.is_(None)


def _runs(db: Connection, job: _Job) -> list[_Job]:
    same = jobs.c.upload == job.upload, *_visible(User(job.owner, ""))
    found = db.execute(select(*_LISTED).where(*same).order_by(jobs.c.created))
    return [row for row in found if input_of(row.settings) == input_of(job.settings)]


def hand_on_edits(db: Connection, name: str) -> None:
    """Hang a job's edits on another run of its experiment, or delete them with the last one."""
    job = db.execute(select(*_LISTED).join(edits).where(jobs.c.id == name)).first()
    if job is not None:
        taken = set(db.scalars(select(edits.c.job).join(jobs).where(jobs.c.upload == job.upload)))
        heir = next((run.id for run in _runs(db, job) if run.id not in taken), None)
        change = update(edits).values(job=heir) if heir else delete(edits)
        db.execute(change.where(edits.c.job == name))


def doubts_of(job: _Job) -> list[dict[str, Any]]:
    """List the unsure choices of this run and of those that led to it, as each was first made."""
    about = (job.result or {}).get("description") or {}
    doubts = {(own["name"], own["dimension"]): own for own in job.settings.get("doubts", [])}
    for choice in about.get("choices", []):
        if not choice["sure"] and job.task != "info":
            own = choice | {"settings": about["recipe"].get(choice["dimension"], {})}
            doubts.setdefault((choice["name"], choice["dimension"]), own)
    return list(doubts.values())


class Store:
    def __init__(self, engine: Engine, config: Config) -> None:
        self.engine, self.config = engine, config

    def get(self, user: User, job: str) -> _Job:
        row = self._find(user, jobs.c.id == job) if re.fullmatch("[0-9a-f]{24}", job) else None
        if row is None:
            raise Refused(404, "there is no such job.")
        return row

    def with_key(self, user: User, key: str | None) -> _Job | None:
        """Return the job that an earlier try of the same request made."""
        return None if key is None else self._find(user, jobs.c.retry_key == key)

    def page(self, user: User, limit: int, offset: int) -> list[_Job]:
        """List a user's jobs, the newest first, without their results."""
        query = select(*_LISTED).where(*_visible(user))
        query = query.order_by(jobs.c.created.desc(), jobs.c.id).limit(limit).offset(offset)
        with self.engine.connect() as db:
            return list(db.execute(query))

    def runs(self, job: _Job) -> list[_Job]:
        """List the jobs of the same experiment, the oldest first, without their results."""
        with self.engine.connect() as db:
            return _runs(db, job)

    def ahead_of(self, job: _Job) -> int | None:
        if job.state != "queued":
            return None
        earlier = jobs.c.state == "queued", jobs.c.queued < job.queued
        with self.engine.connect() as db:
            return db.scalar(select(func.count()).where(*earlier))

    def used(self, user: User) -> int:
        with self.engine.connect() as db:
            return disk_used(db, user.id)

    def inputs(self, job: str) -> Path:
        return self.config.folder(job) / "input"

    def output(self, job: _Job) -> Path:
        """Return the folder of the result."""
        if job.state != "done":
            raise Refused(409, f"the job has no result: its state is {job.state}.")
        return self.config.folder(job.id) / job.result["folder"]

    def reserve(self, user: User, size: int | None, upload: str | None = None) -> tuple[str, int]:
        """Make a hidden job. Returns it and the bytes set aside for it: `size`, or all there is."""
        job, now = new_id(), time.time()
        with self._spending(user) as db:
            free = self.config.limits.disk - disk_used(db, user.id)
            size = min(free, self.config.limits.upload) if size is None else size
            if size > free or free <= 0:
                raise Refused(413, disk_message(self.config))
            values = {"task": "", "title": "", "settings": {}, "progress": 0, "created": now}
            values |= {"input_bytes": size, "output_bytes": 0, "attempt": 0, "losses": 0}
            values |= {"state": "uploading", "lease": now + UPLOAD_LEASE}
            db.execute(insert(jobs).values(id=job, owner=user.id, upload=upload or job, **values))
        return job, size

    def still_uploading(self, job: str) -> None:
        self._change(job, ["uploading"], lease=time.time() + UPLOAD_LEASE)

    def accept(
        self,
        user: User,
        job: str,
        settings: Settings,
        key: str | None = None,
        earlier: _Job | None = None,
    ) -> _Job:
        """Queue a reserved job. Once this returns, nothing short of deletion loses it."""
        values = self._queued(job, settings, earlier)
        disk.flush(self.config.folder(job))
        size = disk.folder_bytes(self.inputs(job))
        try:
            if not self._change(job, ["uploading"], retry_key=key, input_bytes=size, **values):
                raise Refused(408, "the upload stalled for too long. Send it again.")
        except IntegrityError:  # two tries of one request ran side by side
            self.abandon(job)
            twin = self.with_key(user, key)
            job = twin.id if twin else job
        return self.get(user, job)

    def rerun(self, user: User, job: _Job, settings: Settings) -> _Job:
        """Run the same files with other settings, in a new job if this one has a result to keep."""
        if job.state in UNFINISHED:
            raise Refused(409, "the job has not finished. Wait for it, or cancel it.")
        same = settings.input in (None, job.settings.get("input"))
        kept = {"example": job.settings.get("example"), "title": settings.title or job.title * same}
        settings = settings.model_copy(update=kept)
        if job.state == "done" and (job.task != "info" or job.result.get("experiments")):
            copy, _ = self.reserve(user, 0, job.upload)
            try:
                source, target = self.inputs(job.id), self.inputs(copy)
                shutil.copytree(source, target, copy_function=disk.link_or_copy)
                return self.accept(user, copy, settings, earlier=job)
            except Exception:
                self.abandon(copy)
                raise
        values = self._queued(job.id, settings, job)
        unchanged = jobs.c.id == job.id, jobs.c.state == job.state, jobs.c.attempt == job.attempt
        with self._spending(user) as db:
            if not db.execute(update(jobs).where(*unchanged).values(values)).rowcount:
                raise Refused(409, "the job has just been changed. Look at it again.")
        return self.get(user, job.id)

    def adopt(
        self,
        user: User,
        settings: Settings,
        folder: Path,
        result: dict[str, Any],
        key: str,
        upload: str | None,
    ) -> _Job:
        """Add a job that is done already. Its result is moved from `folder`."""
        size, now = disk.folder_bytes(folder), time.time()
        job, _ = self.reserve(user, size, upload)
        values: dict[str, Any] = {"state": "done", "task": settings.task, "progress": 1}
        values |= {"title": settings.title}
        values |= {"settings": settings.model_dump(), "result": result | {"folder": "run-0/out"}}
        values |= {"input_bytes": 0, "output_bytes": size, "lease": 0, "finished": now}
        try:
            self.inputs(job).mkdir(parents=True)
            (self.config.folder(job) / "run-0").mkdir()
            folder.rename(self.config.folder(job) / "run-0/out")
            disk.flush(self.config.folder(job))
            with suppress(IntegrityError):  # another process has opened the same file
                self._change(job, ["uploading"], retry_key=key, **values)
        finally:
            self.abandon(job)
        adopted = self.with_key(user, key)
        return self.get(user, adopted.id if adopted else job)

    def begin_fit(
        self, user: User, parent: _Job, settings: dict[str, Any], files: dict[str, bytes]
    ) -> _Job:
        """Queue a job that belongs to another, in the place of any earlier one."""
        earlier, (job, _) = self._fits(parent.id), self.reserve(user, sum(map(len, files.values())))
        values = {"state": "queued", "task": "fit", "settings": settings, "parent": parent.id}
        try:
            self.inputs(job).mkdir(parents=True)
            for name, content in files.items():
                (self.inputs(job) / name).write_bytes(content)
            disk.flush(self.config.folder(job))
            self._change(job, ["uploading"], lease=0, queued=time.time(), **values)
        finally:
            self.abandon(job)
        for old in earlier:
            self.discard(old.id)
        if self._find(user, jobs.c.id == parent.id) and (fit := self.fit_of(parent)):
            return fit
        self.discard(job)
        raise Refused(404, "there is no such job.")

    def fit_of(self, job: _Job) -> _Job | None:
        return next(iter(self._fits(job.id)), None)

    def _fits(self, parent: str) -> list[_Job]:
        """List a job's fits, the newest first."""
        query = select(jobs).where(jobs.c.parent == parent, jobs.c.state.not_in(HIDDEN))
        with self.engine.connect() as db:
            return list(db.execute(query.order_by(jobs.c.created.desc())))

    def cancel(self, job: _Job) -> None:
        """Cancel a job. Whoever runs it finds out when renewing the lease."""
        if self._change(job.id, UNFINISHED, state="cancelled", finished=time.time()):
            for run in self.config.folder(job.id).glob("run-*"):
                disk.remove(run)
        elif job.state != "cancelled":
            raise Refused(409, "the job has already finished.")

    def discard(self, job: str) -> None:
        """Delete a job and its fit. A blank row remains until any process must be gone."""
        blank: dict[str, Any] = dict.fromkeys(("result", "error", "retry_key"))
        blank |= {"title": "", "settings": {}, "input_bytes": 0, "output_bytes": 0}
        with self.engine.begin() as db:
            lock_owner(db, db.scalar(select(jobs.c.owner).where(jobs.c.id == job)) or "")
            hand_on_edits(db, job)
            family = (jobs.c.id == job) | (jobs.c.parent == job)
            change = update(jobs).where(family).values(state="deleted", **blank)
            doomed = {job, *db.scalars(change.returning(jobs.c.id))}
        for name in doomed:
            disk.remove(self.config.folder(name))
            if not self.config.folder(name).exists():
                with self.engine.begin() as db:
                    db.execute(delete(jobs).where(jobs.c.id == name, jobs.c.lease < time.time()))

    def abandon(self, job: str) -> None:
        """Drop a reserved job, unless it was accepted after all."""
        if self._change(job, HIDDEN, state="deleted", lease=0):
            self.discard(job)
        with self.engine.connect() as db:
            if db.scalar(select(jobs.c.id).where(jobs.c.id == job)) is None:
                disk.remove(self.config.folder(job))  # files may have come after the sweep

    def discard_all(self, user: User) -> None:
        """Delete all the jobs of an account that is being removed."""
        with self.engine.begin() as db:
            db.execute(update(jobs).where(jobs.c.owner == user.id).values(state="deleted", lease=0))
            owned = list(db.scalars(select(jobs.c.id).where(jobs.c.owner == user.id)))
        for job in owned:
            self.discard(job)

    def sweep(self) -> None:
        """Finish the deletions, and drop the uploads, that a crash left halfway."""
        stale = jobs.c.state.in_(HIDDEN), jobs.c.lease < time.time()
        with self.engine.connect() as db:
            found = list(db.scalars(select(jobs.c.id).where(*stale)))
        for job in found:
            self.abandon(job)

    def _queued(self, job: str, given: Settings, earlier: _Job | None) -> dict[str, Any]:
        settings = stored_settings(given, self.inputs(job))
        if earlier and "offered" in earlier.settings:
            settings["offered"] = dict(earlier.settings["offered"])
            if earlier.task == "folder" or (earlier.result or {}).get("experiments"):
                settings["offered"]["listed_by"] = earlier.id
        if earlier and (
            "input" in settings["guessed"] or input_of(settings) == input_of(earlier.settings)
        ):
            settings["doubts"] = doubts_of(earlier)
        values = dict.fromkeys(("result", "error", "started", "finished"))
        return values | {
            "state": "queued",
            "task": settings["task"],
            "title": settings["title"],
            "settings": settings,
            "progress": 0,
            "losses": 0,
            "output_bytes": 0,
            "lease": 0,
            "queued": time.time(),
        }

    @contextmanager
    def _spending(self, user: User) -> Iterator[Connection]:
        waiting = jobs.c.owner == user.id, jobs.c.state.in_([*UNFINISHED, "uploading"])
        limit = self.config.limits.waiting
        with self.engine.begin() as db:
            lock_owner(db, user.id)
            if (db.scalar(select(func.count()).where(*waiting)) or 0) >= limit:
                message = f"you have {limit} unfinished jobs, which is the limit. Wait for some."
                raise Refused(429, message, {"Retry-After": "30"})
            yield db

    def _change(self, job: str, states: Any, /, **values: Any) -> bool:
        change = update(jobs).where(jobs.c.id == job, jobs.c.state.in_(states)).values(values)
        with self.engine.begin() as db:
            return db.execute(change).rowcount > 0

    def _find(self, user: User, condition: Any) -> _Job | None:
        with self.engine.connect() as db:
            return db.execute(select(jobs).where(condition, *_visible(user))).first()
