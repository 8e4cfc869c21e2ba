"""The thread that hands queued jobs to local processes or to Dask, and keeps their leases."""

from __future__ import annotations

import json
import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import Row

from modern.engine.cluster import connect
from modern.errors import ModernError
from modern.server import disk, supervisor
from modern.server.queue import Queue
from modern.server.store import Store, disk_message

log = logging.getLogger("modern.server")

_TICK = 0.5  # seconds
_INFO_SECONDS = 300  # for everybody's quick lane


class DaskExecutor:
    """A Dask scheduler, with the two methods of an executor. It may restart at any time."""

    def __init__(self, address: str) -> None:
        self._connect = partial(connect, address, name="modern-serve")
        self.client = self._connect()

    def is_up(self) -> bool:
        if self.client.status == "closed":
            log.warning("the Dask scheduler is away; jobs wait for it")
            with suppress(ModernError):
                self.client = self._connect()
        return self.client.status == "running"

    def submit(self, function: Any, *args: Any) -> Any:
        return self.client.submit(function, *args, pure=False)

    def shutdown(self) -> None:
        self.client.close()


@dataclass
class _Run:
    job: Row[Any]
    folder: Path
    future: Any
    renewed: float = 0.0
    progress: float = 0.0
    outcome: dict[str, Any] | None = None


class Dispatcher:
    """Runs `config.jobs` jobs at once. `info` has a lane of its own, to keep it quick."""

    def __init__(self, store: Store) -> None:
        self.store, self.config = store, store.config
        self.queue = Queue(store.engine, store.config)
        address = self.config.scheduler
        self._executor = (
            DaskExecutor(address) if address else ThreadPoolExecutor(self.config.jobs + 1)
        )
        self._runs: list[_Run] = []
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._loop, name="dispatcher", daemon=True)
        self._swept = 0.0

    def start(self) -> None:
        self._thread.start()

    def wake(self, *_: object) -> None:
        self._woken.set()

    def stop(self) -> None:
        """End the running jobs, and leave them to the next server."""
        self._stopping.set()
        self.wake()
        self._thread.join()
        for run in self._runs:
            with suppress(Exception):  # without the database, the lease runs out instead
                if self.queue.release(run.job):
                    disk.remove(run.folder)
            (run.folder / supervisor.ORDER).unlink(missing_ok=True)
        self._executor.shutdown()

    def _loop(self) -> None:
        while not self._stopping.is_set():
            self._woken.clear()
            try:
                self._step()
            except Exception:  # such as a database that is restarting: every step can be repeated
                log.exception("the queue is held up")
                self._stopping.wait(2)
            self._woken.wait(_TICK)

    def _step(self) -> None:
        for run in list(self._runs):
            if run.future.done():
                self._collect(run)
                self._runs.remove(run)
            elif not self._renew(run):
                disk.remove(run.folder)  # which tells its supervisor to stop
                run.future.cancel()
                self._runs.remove(run)
        if time.monotonic() - self._swept > self.config.lease / 5:
            self.queue.recover({run.job.id for run in self._runs})
            self.store.sweep()
            self._swept = time.monotonic()
        if isinstance(self._executor, DaskExecutor) and not self._executor.is_up():
            return
        for quick, lanes in ((True, min(self.config.jobs, 1)), (False, self.config.jobs)):
            busy = sum((run.job.task == "info") == quick for run in self._runs)
            while busy < lanes and (job := self.queue.claim(quick)):
                self._begin(job)
                busy += 1

    def _begin(self, job: Row[Any]) -> None:
        home, limits = self.config.folder(job.id), asdict(self.config.limits)
        folder = home / f"run-{job.attempt}"
        for earlier in home.glob("run-*"):
            if int(earlier.name[4:]) <= job.attempt:  # the same number, after a restored backup
                disk.remove(earlier)
        limits["disk"] = self.queue.free_disk(job)
        if job.task == "info":
            limits["seconds"] = min(limits["seconds"], _INFO_SECONDS)
        order = {"version": supervisor.VERSION, "settings": job.settings, "limits": limits}
        order |= {"threads": self.config.threads, "disk_message": disk_message(self.config)}
        try:
            folder.mkdir()
            (folder / supervisor.ORDER).write_text(json.dumps(order))
        except OSError as error:
            message = f"the job's folder cannot be written ({error.strerror})."
            self.queue.fail(job, f"{message} Tell the administrator.")
            return
        future = self._executor.submit(supervisor.supervise, str(folder))
        future.add_done_callback(self.wake)
        self._runs.append(_Run(job, folder, future))
        log.info("job %s: %s, attempt %d", job.id, job.task, job.attempt)

    def _renew(self, run: _Run) -> bool:
        before = run.progress
        with suppress(OSError, ValueError):
            run.progress = float((run.folder / supervisor.PROGRESS).read_text())
        due = time.monotonic() - run.renewed > self.config.lease / 5
        if run.progress == before and not due and (run.folder / supervisor.ORDER).exists():
            return True
        run.renewed = time.monotonic()
        return self.queue.renew(run.job, run.progress)

    def _collect(self, run: _Run) -> None:
        try:
            outcome = run.outcome = run.outcome or run.future.result()
        except BaseException as error:  # whatever a cluster raises, a cancellation included
            outcome = {"lost": repr(error)}
        (run.folder / supervisor.ORDER).unlink(missing_ok=True)  # Dask must not do it again
        settings = outcome.get("settings", run.job.settings)
        if settings != run.job.settings:
            self.queue.settle(run.job, settings)
        if settings["task"] != run.job.task:  # it belongs in the other lane
            self.queue.release(run.job)
        elif "result" in outcome:
            result = outcome["result"] | {"folder": f"{run.folder.name}/{outcome['folder']}"}
            if self.queue.finish(run.job, result, outcome["bytes"]):
                log.info("job %s: done", run.job.id)
                return
        elif "error" in outcome:
            self.queue.fail(run.job, outcome["error"])
            log.info("job %s: failed %s", run.job.id, outcome.get("log", ""))
        else:
            self.queue.lose(run.job)
            log.warning("job %s: interrupted (%s)", run.job.id, outcome["lost"])
        disk.remove(run.folder)
