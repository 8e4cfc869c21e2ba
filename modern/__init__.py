"""MoDern: reconstruction of non-uniformly sampled NMR spectra.

The names in `__all__` are the public interface. Every module below this one is internal.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from modern.errors import ModernError, ModernWarning
from modern.version import VERSION as __version__

if TYPE_CHECKING:
    from modern.method import Method, Problem, Traits
    from modern.pipeline.result import Result
    from modern.types import Schedule
    from modern.workflows.backbone import backbone
    from modern.workflows.cite import cite
    from modern.workflows.compare import compare
    from modern.workflows.denoise import denoise
    from modern.workflows.evaluate import evaluate
    from modern.workflows.merge import merge
    from modern.workflows.plot import plot
    from modern.workflows.process import describe, process
    from modern.workflows.process_folder import process_folder
    from modern.workflows.quantify import quantify
    from modern.workflows.reconstruct import reconstruct, series
    from modern.workflows.schedule import make_schedule, rate_schedule
    from modern.workflows.score import score
    from modern.workflows.training import generate, train

__all__ = [
    "Method", "ModernError", "ModernWarning", "Problem", "Result", "Schedule", "Traits",
    "__version__", "backbone", "cite", "compare", "denoise", "describe", "evaluate", "generate",
    "make_schedule", "merge", "plot", "process", "process_folder", "quantify", "rate_schedule",
    "reconstruct", "score", "series", "train",
]  # fmt: skip

# Loaded on first use, so that the command starts without NumPy. The rest are in workflows/NAME.py.
_HOMES = {
    "Method": "method",
    "Problem": "method",
    "Result": "pipeline.result",
    "Schedule": "types",
    "Traits": "method",
    "describe": "workflows.process",
    "generate": "workflows.training",
    "make_schedule": "workflows.schedule",
    "rate_schedule": "workflows.schedule",
    "series": "workflows.reconstruct",
    "train": "workflows.training",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'modern' has no attribute {name!r}")
    home = _HOMES.get(name, f"workflows.{name}")
    return getattr(import_module(f"modern.{home}"), name)
