"""Checks of single values, which may come as a flag's text, from TOML, or from Python.

Each returns the value, or raises a ValueError that says what to give.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable
from typing import Any, TypeVar

from modern.errors import ModernError

T = TypeVar("T")
Check = Callable[[Any], T]


def checked(name: str, value: Any, check: Check[T]) -> T:
    try:
        return check(value)
    except ValueError as error:
        raise ModernError(f"{name} is {value!r:.40}: {error}.") from None


def _float(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def number(least: float, most: float) -> Check[float]:
    def check(value: Any) -> float:
        if not least <= _float(value) <= most:
            raise ValueError(f"give a number from {least:g} to {most:g}")
        return float(value)

    return check


def whole(least: int, most: float = math.inf) -> Check[int]:
    def check(value: Any) -> int:
        found = int(value) if str(value).isdecimal() and len(str(value)) < 40 else _float(value)
        if not least <= found <= most or found % 1:
            limit = f"to {most}" if most < math.inf else "up"
            raise ValueError(f"give a whole number within the limits, from {least} {limit}")
        return int(found)

    return check


def positive(value: Any) -> float:
    if not 0 < _float(value) < math.inf:
        raise ValueError("give a positive number")
    return float(value)


def fraction(value: Any) -> float:
    text = str(value)
    found = _float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not 0 < found <= 1:
        raise ValueError("that is no fraction; write a quarter as 0.25 or 25%")
    return found


def amount(value: Any) -> int:
    """Read a number of bytes, such as `2GB`, `800M` or `1.5GiB`. Text with no unit is in GB."""
    if not isinstance(value, str):
        return whole(1)(value)
    found = re.fullmatch(r"(\d{1,9}\.?\d*|\.\d+) ?(?:([kmgt])(i?)b?)?", value.strip().lower())
    if not found or not float(found[1]):
        raise ValueError("that is no amount of bytes; write it as 2GB or 800MB")
    if not found[2] and float(found[1]) >= 300:
        raise ValueError("that may be MB or GB; add the unit")
    return round(float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2] or "g"))


def choice(*words: str) -> Check[str]:
    def check(value: Any) -> str:
        if str(value).lower() not in words:
            raise ValueError(f"give one of {', '.join(words)}")
        return str(value).lower()

    return check


def switch(value: Any) -> bool:
    return choice("yes", "no", "true", "false", "1", "0")(value) in ("yes", "true", "1")


def word(value: Any) -> str:
    if not isinstance(value, str) or not 0 < len(value) <= 200 or not value.isprintable():
        raise ValueError("give a short text")
    return value


def path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not 0 < len(str(value)) < 4096:
        raise ValueError("give the name of a file or folder")
    return str(value)


def span(value: Any) -> tuple[float, float] | str:
    if isinstance(value, str) and value == "all":
        return value
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError("give two shifts, as 6:10.5, or all")
    low, high = sorted(map(number(-1e7, 1e7), ends))
    return low, high


def regions(value: Any) -> list[tuple[float, ...]]:
    """Read regions such as `7.2:7.6=5,3.7:3.9` as (low, high), and one with its nuclei too."""
    found = []
    for item in several(lambda item: item)(value):
        parts = re.split("[:=]", item) if isinstance(item, str) else several(_float)(item)
        if len(parts) not in (2, 3):
            raise ValueError("give each region as LOW:HIGH, or as LOW:HIGH=NUCLEI")
        found.append((*sorted(map(number(-1e7, 1e7), parts[:2])), *map(positive, parts[2:])))
    if not 1 <= len(found) <= 1000 or sum(len(each) > 2 for each in found) > 1:
        raise ValueError("give 1 to 1000 regions, and the nuclei of only one")
    return found


def half_dwells(value: Any) -> float:
    """Return the p1 that goes with a first point at this time."""
    if _float(value) not in (0, 0.5):
        raise ValueError("give 0 or 0.5")
    return 360 * float(value)


def or_none(check: Check[T]) -> Check[T | str]:
    def either(value: Any) -> T | str:
        try:
            return value if value == "none" else check(value)
        except ValueError as error:
            raise ValueError(f"{error}, or none") from None

    return either


def several(check: Check[T]) -> Check[tuple[T, ...]]:
    """Return one value or more: a sequence, or text with commas."""

    def each(value: Any) -> tuple[T, ...]:
        items = value.split(",") if isinstance(value, str) else value
        return tuple(
            map(check, items if getattr(items, "ndim", hasattr(items, "__len__")) else [items])
        )

    return each


def option(text: str) -> tuple[str, Any]:
    """Return a method's option, from NAME=VALUE."""
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise ValueError("that is not NAME=VALUE, as in iterations=400")
    name = name.replace("-", "_")
    for kind in (int, float):
        try:
            return name, kind(value)
        except ValueError:
            continue
    return name, {"true": True, "false": False, "none": None}.get(value.lower(), value)
