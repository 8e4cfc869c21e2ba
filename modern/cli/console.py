"""Messages and progress. Both go to stderr, because stdout may be carrying data."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic

_QUIET_SECONDS = 1.0  # quicker work shows no progress
_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 10.0  # between lines, where stderr is not a terminal
_CLEAR_LINE = "\r\x1b[K"


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _write(text: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError):  # a lost log must not cost the result
            sys.stderr.write(text)
            sys.stderr.flush()


def say(message: str) -> None:
    """Print one line. Control characters, which file names and headers may hold, are escaped."""
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
    _write((_CLEAR_LINE if _on_terminal() else "") + line + "\n")


@contextmanager
def progress(label: str, quiet: bool = False) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done, from 0 to 1, from any thread."""
    start = monotonic()
    terminal = _on_terminal()
    due = start + (_QUIET_SECONDS if terminal else _LOG_SECONDS)
    lock = threading.Lock()

    def report(done: float) -> None:
        nonlocal due
        with lock:
            now = monotonic()
            if quiet or now < due or not 0 < done < 1:
                return
            due = now + (_REDRAW_SECONDS if terminal else _LOG_SECONDS)
            text = f"{label}: {done:4.0%}, about {(now - start) * (1 - done) / done:.0f} s left"
            _write(_CLEAR_LINE + text if terminal else text + "\n")

    try:
        yield report
    finally:
        if terminal and not quiet:
            _write(_CLEAR_LINE)
