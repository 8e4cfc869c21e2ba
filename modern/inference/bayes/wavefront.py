"""Chunks of work that go through the same stages, each of which needs the earlier chunks' too."""

from __future__ import annotations

import threading
from collections.abc import Callable
from itertools import product

from modern.method import Workers


def under_way(threads: int) -> int:
    """Return how many chunks may be unfinished at once. Spare ones save waiting."""
    return 2 * threads - 1


def advance(workers: Workers, work: Callable[[int, int], object], chunks: int, stages: int) -> None:
    """Call `work(chunk, stage)` once that chunk and all before it are past the stage before."""
    if workers.threads == 1:
        for task in product(range(chunks), range(stages)):
            work(*task)
        return
    board = _Board(chunks, stages, under_way(workers.threads))

    def serve(*_: int) -> None:
        try:
            task = board.next(None)
            while task:
                work(*task)
                task = board.next(task[0])
        except BaseException:
            board.abandon()
            raise

    workers.share(serve, 0, min(workers.threads, chunks))


class _Board:
    def __init__(self, chunks: int, stages: int, window: int) -> None:
        self._passed = [0] * chunks  # stages that each chunk has finished
        self._stages, self._window = stages, window
        self._oldest = 0
        self._taken: set[int] = set()
        self._change = threading.Condition()

    def next(self, finished: int | None) -> tuple[int, int] | None:
        """Return a thread's next task. It stays with its chunk if it can, which is in its cache."""
        with self._change:
            if finished is not None:
                self._taken.remove(finished)
                self._passed[finished] += 1
            while self._oldest < len(self._passed):
                if self._passed[self._oldest] == self._stages:
                    self._oldest += 1
                elif ready := self._ready():
                    chunk = finished if finished is not None and finished in ready else ready[0]
                    self._taken.add(chunk)
                    self._change.notify(len(ready) - 1)
                    return chunk, self._passed[chunk]
                else:
                    self._change.wait()
            self._change.notify_all()
            return None

    def abandon(self) -> None:
        with self._change:
            self._oldest = len(self._passed)
            self._change.notify_all()

    def _ready(self) -> list[int]:
        ready, furthest = [], self._stages - 1
        for chunk in range(self._oldest, min(self._oldest + self._window, len(self._passed))):
            if self._passed[chunk] <= furthest:
                furthest = self._passed[chunk]
                if chunk not in self._taken:
                    ready.append(chunk)
        return ready
