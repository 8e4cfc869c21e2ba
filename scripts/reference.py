"""Write docs/reference.md from the docstrings of the public interface."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import modern

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
_INTERNAL = {"Result.values", "Result.write", "Schedule.whole"}  # for MoDern's other modules
_FOR_NEW_METHODS = {"Method", "Problem", "Traits"}  # few need them, so members are only named
_HEADING = """# Python reference

These are the public names of `modern`, as `scripts/reference.py` finds them. **`help(modern.NAME)`
explains every argument and attribute.** [From Python](api.md) introduces them. A default of … means
automatic, or none."""


def public() -> Iterator[tuple[str, Any]]:
    """Yield each public function, and then each class with its methods and properties."""
    named = [(name, getattr(modern, name)) for name in modern.__all__ if name != "__version__"]
    for name, value in sorted(named, key=lambda pair: inspect.isclass(pair[1])):
        yield name, value
        for member, part in vars(value).items() if inspect.isclass(value) else ():
            part = getattr(part, "__func__", part)  # of a class method
            known = inspect.isfunction(part) or isinstance(part, property | cached_property)
            if known and part.__doc__ and member[0] != "_" and f"{name}.{member}" not in _INTERNAL:
                yield f"{name}.{member}", part


def parameters(function: Any) -> list[inspect.Parameter]:
    """Return the parameters that a caller passes, without their types."""
    every = inspect.signature(function).parameters.values()
    return [p.replace(annotation=p.empty) for p in every if p.name not in ("self", "cls")]


def sections(value: Any) -> dict[str, str]:
    """Split a docstring at headings such as "Args:". Its opening has the heading ""."""
    parts = ["", *re.split(r"^(\w+):\n", inspect.getdoc(value) or "", flags=re.MULTILINE)]
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section: str) -> dict[str, str]:
    """Return the text for each name of a section such as Args."""
    found = re.findall(r"^    \**(\w+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in found}


def _call(name: str, function: Any) -> str:
    """Return a call with its defaults, except those that only mean "automatic" or "do nothing"."""
    shown = [
        p.replace(default=None) if p.default is not p.empty and callable(p.default) else p
        for p in parameters(function)
    ]
    return name + re.sub(r"=(None|\(\))", "=…", str(inspect.Signature(shown)))


def _summary(value: Any) -> str:
    return " ".join(sections(value)[""].partition("\n\n")[0].split())


def _describe(name: str, value: Any) -> Iterator[str]:
    """Yield a public name's heading, its summary, and its call and result or else its members."""
    parts = sections(value)
    yield f"## `{name}`"
    if inspect.isfunction(value):
        returned = " ".join(parts.get("Returns", "").split())
        yield f"`{_call(name, value)}`"
        yield _summary(value) + f" **Returns:** {returned}" * bool(returned)
        return
    yield _summary(value)
    members = entries(parts.get("Attributes", ""))
    for path, part in public():
        owner, _, member = path.partition(".")
        if owner == name and member:
            members[_call(member, part) if inspect.isfunction(part) else member] = _summary(part)
    if members and name in _FOR_NEW_METHODS:
        yield f"It has {', '.join(f'`{member}`' for member in members)}."
    elif members:
        yield "\n".join(f"- `{member}`: {meaning}" for member, meaning in members.items())


def page() -> str:
    """Return the whole page."""
    named = [item for item in public() if "." not in item[0]]
    return "\n\n".join([_HEADING, *(part for item in named for part in _describe(*item))]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
