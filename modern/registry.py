"""Methods by name: those built in, and those of the `modern.methods` entry points."""

from __future__ import annotations

import dataclasses
from importlib import import_module
from typing import Any

from modern.errors import ModernError

DEFAULT = "bayesnet"
_BUILT_IN = {
    "bayesnet": "modern.inference.bayes.methods:BayesNet",
    "bayes": "modern.inference.bayes.methods:Bayes",
    "modern": "modern.inference.echo.published:MoDern",
    "modern-fixed": "modern.inference.echo.published:FixedMoDern",
    "dlnmr": "modern.inference.echo.dlnmr:DLNMR",
}
_QUICK = {"ist": "modern_baselines.ist:IST"}  # an entry point, which would take longer to look up


def _registered() -> dict[str, str]:
    from importlib.metadata import entry_points  # slow, and the built-in methods do without it

    return {entry.name: entry.value for entry in entry_points(group="modern.methods")}


def method_names() -> list[str]:
    """The name of every installed method, the built-in ones first."""
    return [*_BUILT_IN, *sorted(set(_registered()) - set(_BUILT_IN))]


def method_class(name: str) -> Any:
    """The dataclass behind a name."""
    target = _BUILT_IN.get(name) or _QUICK.get(name) or _registered().get(name)
    if target is None:
        raise ModernError(f"there is no method {name!r}: choose from {', '.join(method_names())}.")
    module, attribute = target.split(":")
    return getattr(import_module(module), attribute)


def make_method(name: str, **options: Any) -> Any:
    """The named method with some of its options set."""
    kind = method_class(name)
    known = [field.name for field in dataclasses.fields(kind)]
    for option in options:
        if option not in known:
            raise ModernError(
                f"method {name} has no option {option!r}: it takes {', '.join(known) or 'none'}."
            )
    return kind(**options)
