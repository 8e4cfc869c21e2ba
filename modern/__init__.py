"""MoDern: reconstruction of non-uniformly sampled NMR spectra.

The names in `__all__` are the public interface. Every module below this one is internal.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from modern.errors import ModernError, ModernWarning
from modern.version import VERSION as __version__

if TYPE_CHECKING:
    from modern.method import Method, Problem
    from modern.types import Schedule
    from modern.workflows.process import describe, process
    from modern.workflows.reconstruct import Result, reconstruct

# Loaded on first use, so that the command starts without NumPy.
_HOMES = {
    "Method": "method",
    "Problem": "method",
    "Result": "workflows.reconstruct",
    "Schedule": "types",
    "describe": "workflows.process",
    "process": "workflows.process",
    "reconstruct": "workflows.reconstruct",
}

__all__ = [
    "Method",
    "ModernError",
    "ModernWarning",
    "Problem",
    "Result",
    "Schedule",
    "__version__",
    "describe",
    "process",
    "reconstruct",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'modern' has no attribute {name!r}")
    return getattr(import_module(f"modern.{_HOMES[name]}"), name)
