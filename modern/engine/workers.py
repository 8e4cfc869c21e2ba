"""The threads of one reconstruction, and its progress."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice, pairwise
from typing import Any, TypeVar

MAX_THREADS = 1024

T = TypeVar("T")


def ahead(items: Iterable[T]) -> Generator[T, None, None]:
    """The items, each made in another thread while the caller is busy with the one before."""
    source = iter(items)
    with ThreadPoolExecutor(1) as pool:
        following = list(islice(source, 1))
        while following:
            future = pool.submit(lambda: list(islice(source, 1)))
            yield following.pop()
            following = future.result()


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    """A context manager. `report` is told the share of the current piece of work that is done."""

    def __init__(self, threads: int, report: Callable[[float], object] | None = None) -> None:
        self.threads = threads
        self.report: Callable[[float], object] = report or float
        self._limits = ExitStack()
        self._pool = ThreadPoolExecutor(threads)

    def __enter__(self) -> Workers:
        # BLAS threads on top of ours only fight for the cores. The command rules them out at start.
        if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
            from threadpoolctl import threadpool_limits

            self._limits.enter_context(threadpool_limits(1, "blas"))
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._limits.close()

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """The results in order. Progress is reported from the caller's thread."""
        items, results = list(items), []
        for result in (map if self.threads == 1 else self._pool.map)(function, items):
            results.append(result)
            self.report(len(results) / len(items))
        return results

    def share(self, work: Callable[[int, int], object], first: int, last: int) -> None:
        """Give each thread, the caller among them, an equal part of a range."""
        parts = min(self.threads, last - first)
        own, *others = pairwise(first + (last - first) * k // parts for k in range(parts + 1))
        futures = [self._pool.submit(work, *part) for part in others]
        work(*own)
        for future in futures:
            future.result()
