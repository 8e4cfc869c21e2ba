"""Calls into the C kernels (c/), which run without the interpreter lock."""

from __future__ import annotations

import ctypes
from functools import cache
from importlib.util import find_spec

import numpy as np

from modern.errors import ModernError


@cache
def _library() -> ctypes.CDLL:
    spec = find_spec("modern.inference._kernels")
    if spec is None:
        raise ModernError("the compiled kernels are missing: run `pip install .` in the checkout.")
    return ctypes.CDLL(spec.origin)


def call(name: str, *arguments: np.ndarray | int | None) -> int:
    """Call a kernel with contiguous arrays, null pointers and `long` integers.

    Every kernel returns a status, which is negative if it ran out of memory.
    """
    words: list[object] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            if not argument.flags.c_contiguous:
                raise TypeError(f"{name} needs contiguous arrays")
            words.append(ctypes.c_void_p(argument.ctypes.data))
        else:
            words.append(None if argument is None else ctypes.c_long(argument))
    status: int = getattr(_library(), name)(*words)
    if status < 0:
        raise MemoryError
    return status
