"""What depends on the platform: cores, memory, free space, locks, and the threads of BLAS."""

from __future__ import annotations

import fcntl
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

POOLS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def machine_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def free_space(folder: Path) -> float:
    """In bytes. Some network file systems do not say, and are trusted."""
    disk = os.statvfs(folder)
    return disk.f_bavail * disk.f_frsize if disk.f_blocks else float("inf")


def try_lock(descriptor: int) -> bool:
    """Lock an open file or folder until it is closed. False if another process has it."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # some network file systems have no locks
    return True


class _Blas:
    """BLAS rounds differently on each number of threads, and would fight ours for the cores."""

    def __init__(self) -> None:
        self._lock, self._limits = threading.Lock(), ExitStack()
        self._users, self._modules, self._pinned = 0, 0, False

    def pin(self) -> None:
        """Keep it to one thread for good, which is quickest, if NumPy is not loaded yet."""
        if "numpy" not in sys.modules:
            os.environ.update(dict.fromkeys(POOLS, "1"))
            self._pinned = True

    @contextmanager
    def one_thread(self) -> Iterator[None]:
        """Keep it to one thread until the last such block ends, on whichever thread."""
        with self._lock:
            # SciPy brings a BLAS of its own, so look again after any import.
            if not self._pinned and (not self._users or self._modules != len(sys.modules)):
                from threadpoolctl import threadpool_limits

                self._limits.enter_context(threadpool_limits(1, "blas"))
            self._users, self._modules = self._users + 1, len(sys.modules)
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limits.close()


blas = _Blas()
