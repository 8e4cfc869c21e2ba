"""The error and the warnings that are meant for users."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class ModernError(ValueError):
    """Bad input. The message is one line: the file or argument, the cause and the cure."""


class ModernWarning(UserWarning):
    """The result was produced, but there is a reason to doubt it."""


class Forecast(ModernWarning):
    """News of a run that is under way, and is none once it is over."""


_listeners: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("listeners", default=())


def warn(message: str) -> None:
    """Issue a `ModernWarning`, and tell it to whoever is `listening`."""
    for heard, alone in _listeners.get():
        if message not in heard:
            heard.append(message)
        if alone:
            return
    warnings.warn(message, ModernWarning, stacklevel=3)


@contextmanager
def listening(alone: bool = False) -> Iterator[list[str]]:
    """Collect the warnings of this piece of work. With `alone`, they go no further."""
    heard: list[str] = []
    token = _listeners.set(((heard, alone), *_listeners.get()))
    try:
        yield heard
    finally:
        _listeners.reset(token)
