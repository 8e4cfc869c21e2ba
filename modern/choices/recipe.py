"""Recipes: every choice of processing, as TOML. What a recipe leaves out is found automatically.

The same table of settings checks a file, a mapping and the command line's flags.
"""

# `_setting` returns a dataclass field.
# ruff: noqa: RUF009
from __future__ import annotations

import json
import math
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from modern.disk.text import read_text
from modern.errors import ModernError
from modern.io.experiment import MODES, NAMES
from modern.processing.windows import CHOICES, parse_window
from modern.types import MAX_AXIS

VERSION = 1
MAX_SIZE = 2**19
MAX_BASELINE = 8

Check = Callable[[Any], Any]  # takes a TOML value or a flag's text; ValueError says what to give


def _number(least: float, most: float, whole: bool = False) -> Check:
    def check(value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not least <= number <= most or (whole and number != int(number)):
            raise ValueError(f"give a {'whole ' * whole}number from {least:g} to {most:g}")
        return int(number) if whole else number

    return check


def _choice(*words: str) -> Check:
    def check(value: Any) -> str:
        if str(value).lower() not in words:
            raise ValueError(f"give one of {', '.join(words)}")
        return str(value).lower()

    return check


def _switch(value: Any) -> bool:
    return _choice("yes", "no", "true", "false")(value) in ("yes", "true")


def _word(value: Any) -> str:
    if not isinstance(value, str) or not 0 < len(value) <= 200 or not value.isprintable():
        raise ValueError("give a short text")
    return value


def _window(value: Any) -> str:
    parse_window(str(value))
    return str(value)


def _range(value: Any) -> tuple[float, float] | str:
    if value == "all":
        return value
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError("give two shifts, as 6:10.5, or all")
    low, high = sorted(map(_number(-1e7, 1e7), ends))
    return low, high


def _or_none(check: Check) -> Check:
    def either(value: Any) -> Any:
        try:
            return value if value == "none" else check(value)
        except ValueError as error:
            raise ValueError(f"{error}, or none") from None

    return either


def _setting(check: Check, metavar: str, summary: str, only: str = NAMES) -> Any:
    about = {"check": check, "metavar": metavar, "help": summary, "only": only}
    return field(default=None, metadata=about)


@dataclass(frozen=True)
class Dimension:
    """The settings of one dimension. None means automatic."""

    ppm: Any = _setting(_range, "LOW:HIGH", "the region to keep, or all")
    p0: Any = _setting(_number(-1e5, 1e5), "DEGREES", "zero-order phase, as in NMRPipe's PS")
    p1: Any = _setting(_number(-1e5, 1e5), "DEGREES", "first-order phase; 180 for a half dwell")
    window: Any = _setting(_window, "NAME", CHOICES)
    size: Any = _setting(_number(2, MAX_SIZE, True), "N", "points after zero filling")
    magnitude: Any = _setting(_switch, "yes|no", "take the magnitude in place of phasing")
    mirror: Any = _setting(_switch, "yes|no", "reverse the sense of frequencies", NAMES[1:])
    mode: Any = _setting(_choice(*MODES), "MODE", f"quadrature: {', '.join(MODES)}", NAMES[1:])
    grid: Any = _setting(_number(1, MAX_AXIS, True), "N", "increments to reconstruct", NAMES[1:])
    carrier: Any = _setting(_number(-1e6, 1e6), "PPM", "the shift at the centre")
    width: Any = _setting(_number(0.01, 1e8), "HZ", "spectral width")
    frequency: Any = _setting(_number(0.01, 1e4), "MHZ", "frequency of the nucleus")
    label: Any = _setting(_word, "NAME", "the nucleus, such as 15N")
    domain: Any = _setting(_choice("time", "frequency"), "time|frequency", "of an array's axis")


@dataclass(frozen=True)
class Recipe:
    """The settings of the whole experiment, and of each dimension by its letter."""

    solvent: Any = _setting(
        _or_none(_number(0.1, 1e5)), "HZ", "remove signal this close to the carrier, or none"
    )
    baseline: Any = _setting(
        _or_none(_number(0, MAX_BASELINE, True)), "ORDER", "direct baseline polynomial, or none"
    )
    group_delay: Any = _setting(_number(0, 1e4), "POINTS", "delay of the digital filter")
    sampling: Any = _setting(_choice("nus", "uniform"), "nus|uniform", "overrule the parameters")
    offset: Any = _setting(_number(0, 1, True), "0|1", "the number of the first increment")
    order: Any = _setting(_word, "yz|zy", "the indirect loops, the fastest first")
    variable: Any = _setting(_word, "NAME", "the array to read from a .mat, .npz or HDF5 file")
    phased: Any = _setting(_switch, "yes|no", "whether reconstruction may assume phased peaks")
    method: Any = _setting(_word, "NAME", "")
    options: Mapping[str, Any] = field(default_factory=dict)
    dimensions: Mapping[str, Dimension] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Dimension:
        return self.dimensions.get(name, Dimension())

    def settled(self, name: str | None = None, /, **values: Any) -> Recipe:
        """A copy in which the settings (of dimension `name`) that were open have these values."""
        target = self[name] if name else self
        values = {key: value for key, value in values.items() if getattr(target, key) is None}
        if name is None:
            return replace(self, **values)
        return replace(self, dimensions={**self.dimensions, name: replace(self[name], **values)})

    def each(self, key: str) -> dict[str, Any]:
        """One setting, for the dimensions that have it."""
        values = {name: getattr(dimension, key) for name, dimension in self.dimensions.items()}
        return {name: value for name, value in values.items() if value is not None}

    def to_dict(self) -> dict[str, Any]:
        """Plain data, laid out like the file."""
        table = asdict(self)
        dimensions = table.pop("dimensions")
        table["options"] = {k: "none" if v is None else v for k, v in self.options.items()} or None
        tables = {name: _given(dimensions[name]) for name in NAMES if name in dimensions}
        return {"version": VERSION} | _given(table) | tables


def _given(table: dict[str, Any]) -> dict[str, Any]:
    return {k: list(v) if isinstance(v, tuple) else v for k, v in table.items() if v is not None}


def settings(kind: type) -> dict[str, Mapping[str, Any]]:
    """The check, metavar and help of each setting of `Recipe` or `Dimension`."""
    return {entry.name: entry.metadata for entry in fields(kind) if entry.metadata}


def _checked(kind: type, table: Any, source: str, name: str = "") -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ModernError(f"{source}: {name} must be a table. Write it as [{name}].")
    known = {key: about for key, about in settings(kind).items() if name in about["only"]}
    values = {}
    for key, value in table.items():
        where = f"{name}.{key}" if name else str(key)
        if key not in known:
            raise ModernError(
                f"{source}: there is no setting {where[:40]!r}. Choose from {', '.join(known)}."
            )
        try:
            values[key] = None if value in (None, "auto") else known[key]["check"](value)
        except ValueError as error:
            raise ModernError(f"{source}: {where} is {value!r:.40}: {error}.") from None
    return values


def parse_recipe(table: Mapping[str, Any], source: str = "recipe") -> Recipe:
    """Check a mapping that is laid out like the file."""
    table = dict(table)
    version = table.pop("version", VERSION)
    if version != VERSION:
        raise ModernError(
            f"{source}: has version {version!r:.20}, but this MoDern reads version {VERSION}. "
            "Update MoDern."
        )
    options = table.pop("options", {})
    if not isinstance(options, Mapping) or not all(
        re.fullmatch(r"\w+", str(key), re.ASCII) and isinstance(value, str | int | float | None)
        for key, value in options.items()
    ):
        raise ModernError(f"{source}: options must be a table of names with plain values.")
    dimensions = {
        name: Dimension(**_checked(Dimension, table.pop(name), source, name))
        for name in NAMES
        if name in table
    }
    return Recipe(
        **_checked(Recipe, table, source),
        options={key: None if value == "none" else value for key, value in options.items()},
        dimensions=dimensions,
    )


def read_recipe(path: str | Path) -> Recipe:
    """A recipe file, however it was saved."""
    try:
        table = tomllib.loads(read_text(path, 2**16))
    except ModernError:
        raise
    except (ValueError, RecursionError) as error:
        raise ModernError(f"{path}: is not valid TOML ({error}). Correct that line.") from None
    return parse_recipe(table, str(path))


def format_recipe(table: Mapping[str, Any]) -> str:
    """The TOML text of `Recipe.to_dict()`."""

    def lines(values: Mapping[str, Any]) -> list[str]:
        plain = ((key, value) for key, value in values.items() if not isinstance(value, Mapping))
        return [
            f"{key} = {value if type(value) is float else json.dumps(value, ensure_ascii=False)}"
            for key, value in plain
        ]

    text = ["# A recipe for `modern process --recipe`. Delete a line to make it automatic again."]
    text += lines(table)
    for name, values in table.items():
        if isinstance(values, Mapping):
            text += ["", f"[{name}]", *lines(values)]
    return "\n".join(text) + "\n"
