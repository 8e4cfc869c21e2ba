"""Slabs on a Dask cluster. Only this machine reads and writes files; workers need just MoDern.

Each worker gets one slab at a time, for all of its threads, so that `--memory` holds there too.
Dask sends pickles in both directions: the scheduler and its workers must be trusted.
"""

from __future__ import annotations

import logging
import os
import threading
import warnings
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from modern.disk.mapped import MAP_BYTES
from modern.engine.job import Slab
from modern.engine.run import Run
from modern.engine.task import Piece, Task
from modern.engine.workers import Workers
from modern.errors import ModernError, ModernWarning
from modern.version import VERSION

CONNECT_SECONDS = 10
_POLL_SECONDS = 1.0  # how soon a worker that has just joined is noticed
_ONE_AT_A_TIME = threading.Lock()


def work(task: Task, version: str) -> tuple[Piece, list[str]]:
    """What a worker does. The user's warnings travel back with the slab."""
    from distributed import get_worker
    from threadpoolctl import threadpool_limits

    if version != VERSION:
        raise ModernError(
            f"a worker has MoDern {VERSION}, and this machine {version}. Install the same on both."
        )
    threads = min(get_worker().state.nthreads, task.threads)
    with _ONE_AT_A_TIME, threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModernWarning)
        with Workers(threads) as workers:
            piece = task.run(workers)
    return piece, sorted({str(w.message) for w in caught if w.category is ModernWarning})


@dataclass(eq=False)
class _Open:
    """A run whose slabs are being handed out. Closing its stack writes its outputs."""

    stack: ExitStack
    run: Run
    tasks: Iterator[Task]
    handed_out: bool = False
    flying: dict[Any, tuple[Slab, str]] = field(default_factory=dict)  # futures, and their workers

    @property
    def held(self) -> int:
        """The bytes of its results and its input that may be in memory."""
        return self.run.size * (not self.run.on_disk) + min(self.run.size, MAP_BYTES)


class Cluster:
    """A context manager: the connection to a scheduler, by its address or its scheduler file."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise ModernError(
                "--scheduler needs Dask. Run `pip install '.[cluster]'` in the checkout."
            ) from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # failures get our one line
        self.address, self._dask = address, distributed
        is_file = os.path.isfile(address)
        if not is_file and ":" not in address:
            raise ModernError(
                f"--scheduler {address}: is neither an address nor a scheduler file. Give one "
                "such as tcp://HOST:8786."
            )
        try:
            self._client = distributed.Client(
                **{"scheduler_file" if is_file else "address": address},
                timeout=CONNECT_SECONDS,
                set_as_default=False,
            )
        except (OSError, ValueError, KeyError, TypeError, RuntimeError):
            raise ModernError(
                f"{address}: no Dask scheduler answers there. Check that it runs, and its address."
            ) from None
        self._open: list[_Open] = []
        self._news, self._told = threading.Event(), False

    def __enter__(self) -> Cluster:
        return self

    def __exit__(self, kind: Any, failure: Any, traceback: Any) -> None:
        with suppress(Exception):
            self._client.close(timeout=2)
        for item in self._open:  # only after a failure, which keeps their slabs
            item.stack.__exit__(kind, failure, traceback)

    def execute(self, runs: Iterable[AbstractContextManager[Run | None]]) -> None:
        """Enter each context, complete its run, and leave it; several at once if workers are idle.

        A run's `ModernError` is thrown into its context, which may swallow it to let others go on.
        A context gives None where it has found nothing to run.
        """
        waiting = deque(runs)
        while waiting or self._open:
            for worker in self._idle():
                self._hand_out(worker, waiting)
            flying = {future: item for item in self._open for future in item.flying}
            if done := [future for future in flying if future.done()]:
                self._collect(flying[done[0]], done[0])
            elif waiting or self._open:
                self._news.wait(_POLL_SECONDS)
                self._news.clear()

    def _idle(self) -> list[str]:
        """The workers with nothing to do, unless their results are piling up."""
        with self._connected():
            workers = list(self._client.nthreads())
        if not workers and not self._told:
            self._told = True
            warnings.warn(f"{self.address}: waiting for a worker.", ModernWarning, stacklevel=2)
        load: Counter[str] = Counter()
        for item in self._open:
            for future, (_, worker) in item.flying.items():
                load[worker] += 1 if future.done() else 2
        return [worker for worker in workers if load[worker] < 2]

    def _hand_out(self, worker: str, waiting: deque[AbstractContextManager[Run | None]]) -> None:
        while item := self._current(waiting):
            task = None
            with self._blaming(item):
                task = next(item.tasks, None)
            if task is not None:
                with self._connected(), warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    # The scheduler keeps the samples, and so can repeat the work of a lost worker.
                    place = {"workers": [worker], "allow_other_workers": True}
                    future = self._client.submit(work, task, VERSION, pure=False, **place)
                future.add_done_callback(lambda _: self._news.set())
                item.flying[future] = task.slab, worker
                return
            item.handed_out = True
            self._settle(item)

    def _current(self, waiting: deque[AbstractContextManager[Run | None]]) -> _Open | None:
        """The run that has slabs left, or else the next one if there is memory for it."""
        if self._open and not self._open[-1].handed_out:
            return self._open[-1]
        while waiting and all(
            sum(i.held for i in self._open) < i.run.limits.held for i in self._open
        ):
            stack = ExitStack()
            if run := stack.enter_context(waiting.popleft()):
                self._open.append(_Open(stack, run, run.tasks()))
                return self._open[-1]
            stack.close()
        return None

    def _collect(self, item: _Open, future: Any) -> None:
        slab, _ = item.flying.pop(future)
        with self._blaming(item):
            with self._connected():
                piece, messages = future.result()
            for message in messages:
                warnings.warn(message, ModernWarning, stacklevel=2)
            item.run.accept(slab, piece)
            item.run.count(slab)
        self._settle(item)

    def _settle(self, item: _Open) -> None:
        if item in self._open and item.handed_out and not item.flying:
            self._open.remove(item)
            item.stack.close()

    @contextmanager
    def _blaming(self, item: _Open) -> Iterator[None]:
        try:
            yield
        except ModernError:
            self._open.remove(item)
            item.flying.clear()  # Dask cancels what nobody holds
            with item.stack:
                raise

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Whatever Dask raises, on any machine, becomes one line."""
        try:
            yield
        except ModernError:
            raise
        except self._dask.KilledWorker:
            raise ModernError(
                f"{self.address}: one slab has ended several workers, probably for lack of memory. "
                "Give --memory well below that of a worker."
            ) from None
        except Exception as error:
            reason = f"{type(error).__name__}: {error}".splitlines()[0][:200]
            raise ModernError(
                f"{self.address}: the cluster failed ({reason}). Check that it runs and has MoDern "
                "installed, then repeat the command to resume."
            ) from None
