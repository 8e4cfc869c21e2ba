"""Recipes: every choice of processing, as TOML. What a recipe leaves out is found automatically.

The same table of settings checks a file, a mapping and the command line's flags.
"""

# `_setting` returns a dataclass field.
# ruff: noqa: RUF009
from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any, Literal

from modern.choices.values import (
    Check,
    amount,
    checked,
    choice,
    fraction,
    number,
    or_none,
    path,
    regions,
    several,
    span,
    switch,
    whole,
    word,
)
from modern.disk.text import read_text
from modern.errors import ModernError
from modern.io.experiment import MODES, Interleaving
from modern.processing.windows import CHOICES, parse_window
from modern.sampling.match import LAYOUTS
from modern.types import MAX_AXIS, MAX_GRID, NAMES, Name

VERSION = 2  # which added [record], the tables of commands, settings, and cures by default
MAX_SIZE = 2**19
MAX_BASELINE = 8

HEADING = "# A recipe for `modern "
RECORD = "record"  # a table of what ran, on which inputs; no settings
COMMANDS = ("quantify", "compare", "score", "denoise", "undersample")  # tables of their settings
ABOUT = "about"  # a table of facts that the spectrum's format has no room for; no settings

Span = tuple[float, float] | Literal["all"]


def _window(value: Any) -> str:
    parse_window(str(value))
    return str(value)


def _skipped(value: Any) -> tuple[int, ...] | str:
    return value if value in ("bad", "none") else several(whole(1, MAX_GRID))(value)


def _interleaved(value: Any) -> str:
    Interleaving.parse(str(value))
    return str(value)


def _regions(value: Any) -> str:
    return ",".join(
        f"{a}:{b}" + "".join(f"={n}" for n in nuclei) for a, b, *nuclei in regions(value)
    )


def _setting(check: Check[Any], metavar: str, summary: str, only: str = NAMES) -> Any:
    about = {"check": check, "metavar": metavar, "help": summary, "only": only}
    return field(default=None, metadata=about)


_DEGREES, _INDIRECT = number(-1e5, 1e5), NAMES[1:]


@dataclass  # never changed, but a frozen one would slow the start
class Dimension:
    """The settings of one dimension. None means automatic."""

    ppm: Span | None = _setting(span, "LOW:HIGH", "the region to keep, or all; x by default")
    p0: float | None = _setting(_DEGREES, "DEGREES", "zero-order phase, as in NMRPipe's PS")
    p1: float | None = _setting(_DEGREES, "DEGREES", "first-order phase; 180 for a half dwell")
    window: str | None = _setting(_window, "NAME", CHOICES)
    size: int | None = _setting(whole(2, MAX_SIZE), "N", "points after zero filling")
    magnitude: bool | None = _setting(switch, "yes|no", "take the magnitude in place of phasing")
    mirror: bool | None = _setting(switch, "yes|no", "reverse the sense (FT -neg)", _INDIRECT)
    # Only in recipes of version 1: FT -neg, whatever the header says
    neg: bool | None = _setting(switch, "yes|no", "", _INDIRECT)
    mode: str | None = _setting(choice(*MODES), "MODE", ", ".join(MODES), _INDIRECT)
    grid: int | None = _setting(whole(1, MAX_AXIS), "N", "increments of the whole grid", _INDIRECT)
    carrier: float | None = _setting(number(-1e6, 1e6), "PPM", "the shift at the centre")
    width: float | None = _setting(number(0.01, 1e8), "HZ", "spectral width")
    frequency: float | None = _setting(number(0.01, 1e4), "MHZ", "frequency of the nucleus")
    label: str | None = _setting(word, "NAME", "the nucleus, such as 15N")
    domain: str | None = _setting(choice("time", "frequency"), "time|frequency", "of an array")
    decouple: float | None = _setting(
        number(0, 1e4), "HZ", "remove a coupling of this size", _INDIRECT
    )


@dataclass
class Recipe:
    """The settings of the whole experiment, and of each dimension by its letter."""

    solvent: float | Literal["none"] | None = _setting(
        or_none(number(0.1, 1e5)), "HZ", "remove signal this close to the carrier, or none"
    )
    baseline: int | Literal["none"] | None = _setting(
        or_none(whole(0, MAX_BASELINE)), "ORDER", "direct baseline polynomial, or none"
    )
    baseline_tails: float | None = _setting(
        number(0, 1e6), "HZ", "the FWHM of lines whose tails are not taken for baseline"
    )
    dc: bool | None = _setting(switch, "yes|no", "subtract the receiver's offset from each FID")
    skip: tuple[int, ...] | Literal["none", "bad"] | None = _setting(
        _skipped,
        "bad|N,N",
        "leave out the bad increments (the default), these (as acquired, from 1), or none",
    )
    interleaved: str | None = _setting(
        _interleaved, "N[:fid]", "a series of N spectra that alternate by increment, or by FID"
    )
    reference: str | None = _setting(
        choice("files", "iupac", "tms", "dss", "solvent"),
        "NAME",
        "files keeps the ppm scales, iupac derives them; in 1D also tms, dss or solvent",
    )
    rescale: bool | None = _setting(switch, "yes|no", "correct planes for their scans and gain")
    max_error: float | Literal["none"] | None = _setting(
        or_none(fraction),
        "FRACTION",
        "fail if the expected error reaches this (by default 1), or none",
    )
    group_delay: float | None = _setting(number(0, 1e4), "POINTS", "delay of the digital filter")
    sampling: str | None = _setting(choice("nus", "uniform"), "nus|uniform", "overrule the files")
    layout: str | None = _setting(choice(*LAYOUTS), "|".join(LAYOUTS), "of NUS data in NMRPipe")
    offset: int | None = _setting(whole(0, 1), "0|1", "the number that a schedule counts from")
    count: int | None = _setting(whole(1), "N", "increments to sample; of a list, the first")
    reverse_columns: bool | None = _setting(switch, "", "a schedule's columns are z, y")
    order: str | None = _setting(word, "yz|zy", "the indirect loops, the fastest first")
    like: str | None = _setting(
        choice("smile"), "smile", "extend and window NMRPipe data as it does"
    )
    variable: str | None = _setting(word, "NAME", "the array to read from .mat, .npz or HDF5")
    phased: bool | None = _setting(switch, "yes|no", "whether a method may assume phased peaks")
    separate: bool | None = _setting(switch, "", "the planes of a series have few peaks in common")
    threshold: float | None = _setting(
        number(1, 1e300), "N", "list only the peaks above N times the noise"
    )
    false_rate: float | None = _setting(
        number(1e-9, 0.5), "FRACTION", "of the listed peaks, so many may be noise (0.01)"
    )
    root: str | None = _setting(
        path, "PATH", "the sample's HSQC or HNCO: raw data, a spectrum or a list of peaks"
    )
    integrate: str | None = _setting(
        _regions, "LOW:HIGH[=N],...", "the regions of a 1D spectrum, and the nuclei in one of them"
    )
    memory: int | None = _setting(amount, "SIZE", "for the whole process, such as 800MB (2GB)")
    slab: int | None = _setting(whole(1), "N", "work on at most N columns at a time")
    method: str | None = _setting(word, "NAME", "one of `modern methods`")
    options: Mapping[str, str | float | None] = field(default_factory=dict)
    dimensions: Mapping[str, Dimension] = field(default_factory=dict)
    # (flag, setting, values) for the indirect dimensions, until it is known how many there are
    lists: tuple[tuple[str, str, tuple[object, ...]], ...] = ()
    file: Name | None = field(default=None, compare=False)  # that it was read from
    tables: Mapping[str, Any] = field(default_factory=dict, compare=False)  # RECORD and COMMANDS
    # The choices that other spectra have made, and not the user: a note by name and dimension
    shared: Mapping[tuple[str, str], str] = field(default_factory=dict, compare=False)
    standards: Mapping[str, str] = field(default_factory=dict, compare=False)  # of shared shifts

    def __getitem__(self, name: str) -> Dimension:
        return self.dimensions.get(name, Dimension())

    def settled(self, name: str | None = None, /, **values: Any) -> Recipe:
        """Return a copy in which the open settings (of dimension `name`) have these values."""
        target = self[name] if name else self
        values = {key: value for key, value in values.items() if getattr(target, key) is None}
        return self.overruled(name, **values)

    def overruled(self, name: str | None = None, /, **values: Any) -> Recipe:
        """Return a copy in which the settings have these values, whatever they had."""
        if name is None:
            return replace(self, **values)
        return replace(self, dimensions={**self.dimensions, name: replace(self[name], **values)})

    def with_method(self, method: str | None, options: Mapping[str, Any] | None) -> Recipe:
        """Return a copy with this method. The options of one do not carry over to another."""
        kept = self.options if method in (None, self.method) else {}
        return replace(self, method=method or self.method, options={**kept, **(options or {})})

    def listing(self, flag: str, key: str, values: tuple[object, ...]) -> Recipe:
        """Return a copy with one value for all the indirect dimensions, or one for each."""
        return replace(self, lists=(*self.lists, (flag, key, values)))

    def fitted(self, names: str, source: str) -> Recipe:
        """Assign the lists to the dimensions `names`, and refuse settings for any other."""
        recipe, count = replace(self, lists=()), len(names) - 1
        for flag, key, values in self.lists:
            if len(values) != count and (len(values) > 1 or key == "grid"):
                raise ModernError(
                    f"{flag} has {len(values)} value(s), but {source} has {count} indirect "
                    "dimension(s). Give one for each."
                )
            for name, value in zip(names[1:], values * count, strict=False):
                recipe = recipe.overruled(name, **{key: value})
        for name in set(recipe.dimensions) - set(names):
            raise ModernError(
                f"{source}: has no dimension {name}, only {', '.join(names)}. Remove its settings."
            )
        return recipe

    def grid(self) -> tuple[int, ...] | None:
        """Return the grid, where there is no data to say how many dimensions it has."""
        count = max([len(self.dimensions), *(len(values) for _, _, values in self.lists)])
        sizes = self.fitted(NAMES[: count + 1], "the grid").each("grid")
        return tuple(sizes[name] for name in NAMES if name in sizes) or None

    def each(self, key: str) -> dict[str, Any]:
        """Return one setting, for the dimensions that have it."""
        values = {name: getattr(dimension, key) for name, dimension in self.dimensions.items()}
        return {name: value for name, value in values.items() if value is not None}

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as plain data, laid out like the file."""
        table = dict(vars(self))
        del table["file"], table["lists"], table["tables"], table["shared"], table["standards"]
        dimensions = table.pop("dimensions")
        table["options"] = {k: "none" if v is None else v for k, v in self.options.items()} or None
        tables = {name: _given(vars(dimensions[name])) for name in NAMES if name in dimensions}
        return {"version": VERSION} | _given(table) | tables


def _given(table: dict[str, Any]) -> dict[str, Any]:
    return {k: list(v) if isinstance(v, tuple) else v for k, v in table.items() if v is not None}


@cache
def settings(kind: type) -> dict[str, Mapping[str, Any]]:
    """Return the check, metavar and help of each setting of `Recipe` or `Dimension`."""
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
        automatic = value is None or (isinstance(value, str) and value == "auto")
        values[key] = (
            None if automatic else checked(f"{source}: {where}", value, known[key]["check"])
        )
    return values


def parse_recipe(table: Mapping[str, Any], source: str = "recipe") -> Recipe:
    """Check a mapping that is laid out like the file."""
    table = dict(table)
    version = table.pop("version", VERSION)
    if str(version) not in ("1", str(VERSION)):
        raise ModernError(
            f"{source}: has version {version!r:.20}, but this MoDern reads up to version "
            f"{VERSION}. Update MoDern."
        )
    table.pop(ABOUT, None)
    tables = {name: table.pop(name) for name in (RECORD, *COMMANDS) if name in table}
    for name in (name for name in tables if not isinstance(tables[name], Mapping)):
        raise ModernError(f"{source}: {name} must be a table. Write it as [{name}].")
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
    recipe = Recipe(
        **_checked(Recipe, table, source),
        options={key: None if value == "none" else value for key, value in options.items()},
        dimensions=dimensions,
        tables=tables,
    )
    was_saved = version == 1 and recipe.solvent is not None and recipe.baseline is not None
    return _as_in_version_1(recipe) if was_saved else recipe


def _as_in_version_1(recipe: Recipe) -> Recipe:
    """Spell out what a saved recipe of version 1 meant by the settings that it left out."""
    if list(recipe.dimensions) == ["x"] and recipe["x"].size:  # a series of 1D spectra
        recipe = recipe.settled("y", mode="series")
    for name in recipe.dimensions.keys() - {"x"}:
        recipe = recipe.settled(name, mirror=False) if recipe[name].size else recipe
    kept = {"skip": "none", "interleaved": "none", "reference": "files", "max_error": "none"}
    return recipe.settled(**kept, rescale=False)


def read_recipe(path: Name) -> Recipe:
    return replace(parse_recipe(read_table(path), str(path)), file=path)


def read_table(path: Name) -> dict[str, Any]:
    """Read a recipe file as plain data, without checking its settings."""
    import tomllib  # most reconstructions have no recipe, and start sooner without

    try:
        return tomllib.loads(read_text(path, 2**20))
    except ModernError:
        raise
    except (ValueError, RecursionError) as error:
        raise ModernError(f"{path}: is not valid TOML ({error}). Correct that line.") from None


RecipeLike = Name | Mapping[str, Any] | Recipe | None


def as_recipe(given: RecipeLike) -> Recipe:
    """Make a recipe from a TOML file, or a mapping that is laid out like one."""
    if given is None or isinstance(given, Recipe):
        return given or Recipe()
    return parse_recipe(given) if isinstance(given, Mapping) else read_recipe(given)


def format_recipe(table: Mapping[str, Any]) -> str:
    """Return the TOML text of a recipe that is laid out like `Recipe.to_dict()`."""
    import tomli_w

    command = table.get(RECORD, {}).get("command", "process")
    advice = "Delete a line to make it automatic again."
    return f"{HEADING}{command} --recipe`. {advice}\n{tomli_w.dumps(table)}"
