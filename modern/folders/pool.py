"""Runs tasks in processes of their own, so that all cores work and a crash costs one task.

A task and its answer are one line of JSON each. Unlike `multiprocessing`, this does not run the
caller's script again, and tells which task a process died of.
"""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from importlib import import_module
from typing import Any

from modern.disk.system import POOLS, apart_from_console

Task = Mapping[str, Any]  # with its `weight`, which is in proportion to its work
Answer = dict[str, Any]

_PATIENCE = 5.0  # seconds, for a process to remove its scratch files


class Pool:
    """A context manager. It calls `function(task, threads)`, which answers even if it fails."""

    def __init__(self, function: Callable[[Task, int], Answer], threads: int, most: int) -> None:
        """There are at most `most` processes, and together they use at most `threads`."""
        self.function, self.threads, self.most = function, threads, max(min(threads, most), 1)
        self._free, self._changed, self._is_over = threads, threading.Condition(), False
        self._turn = threading.Lock()
        self._started: list[subprocess.Popen[str]] = []
        self._idle: list[subprocess.Popen[str]] = []

    def __enter__(self) -> Pool:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def map(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Answer]]:
        """Yield each task with its answer, as they finish. The heaviest start first."""
        if self.threads == 1:
            yield from ((t, json.loads(json.dumps(self.function(t, 1)))) for t in tasks)
            return
        total = sum(task["weight"] for task in tasks) or 1
        least = self.threads // self.most
        with ThreadPoolExecutor(self.most) as callers:
            calls = {
                callers.submit(self._call, t, max(self.threads * t["weight"] // total, least)): t
                for t in sorted(tasks, key=lambda task: -task["weight"])
            }
            try:
                for call in as_completed(calls):
                    yield calls[call], call.result()
            except BaseException:
                self._stop()
                raise

    def _call(self, task: Task, threads: int) -> Answer:
        with self._turn, self._changed:  # or small tasks would keep a large one waiting
            self._changed.wait_for(lambda: self._is_over or self._free >= threads)
            if self._is_over:
                return {}
            self._free -= threads
            child = self._idle.pop() if self._idle else self._start()
        assert child.stdin and child.stdout
        line = ""
        with suppress(OSError, ValueError):  # it has died, or has been stopped
            print(json.dumps([task, threads]), file=child.stdin, flush=True)
            line = child.stdout.readline()
        with self._changed:
            self._free += threads
            self._idle += [child] * line.endswith("\n")
            self._changed.notify_all()
        if line.endswith("\n"):
            return dict(json.loads(line))
        return {
            "error": f"its process was ended (status {child.wait()}), perhaps for lack of memory. "
            "Give fewer --threads, or process it alone."
        }

    def _start(self) -> subprocess.Popen[str]:
        names = self.function.__module__, self.function.__name__
        places = os.pathsep.join(map(os.path.abspath, sys.path))
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *names],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, **dict.fromkeys(POOLS, "1"), "PYTHONPATH": places},
            **apart_from_console(),
        )
        self._started.append(child)
        return child

    def _stop(self) -> None:
        with self._changed:
            self._is_over, started, self._started = True, self._started, []
            self._changed.notify_all()
        for child in started:
            child.terminate()
        for child in started:
            with suppress(subprocess.TimeoutExpired):
                child.wait(_PATIENCE)
            child.kill()
            with suppress(OSError):
                child.__exit__(None, None, None)


def _serve(module: str, name: str) -> None:
    """Answer the tasks on standard input until it ends."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # unwinding removes scratch files
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a method prints is no answer
    function = getattr(import_module(module), name)
    with suppress(BrokenPipeError):
        for line in sys.stdin:
            print(json.dumps(function(*json.loads(line))), file=answers, flush=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
