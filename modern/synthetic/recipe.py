"""Training recipes: which signals to make, and which network to train on them, and how."""

from __future__ import annotations

import dataclasses
import json
import math
import tomllib
import typing
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, Literal

from modern.disk.text import read_text
from modern.errors import ModernError
from modern.inference.bayes.model import WIDTHS
from modern.types import check_grid

VERSION = 1
MAX_EXAMPLE_POINTS = 2**22  # columns times increments
_NOT_A_CARD = "not a card of weights. Give a weights.json that `modern train` wrote, or a recipe."
_FRACTIONS = (
    *("poisson_gap", "unphased", "truncated", "ridges", "tails"),
    *("axial", "dispersive", "first_increment", "multiplets", "streaks", "magnitude"),
)


@dataclass(frozen=True)
class Signals:
    """The `[signals]` table. Example i depends on these and on i alone."""

    model: Literal["paper", "realistic"]
    count: int  # examples, those kept for validation included
    grids: tuple[tuple[int, ...], ...]
    density: tuple[float, float]  # drawn log-uniformly between the two
    seed: int = 0
    columns: int = 1  # neighbouring columns in one example
    points: tuple[int, int] = (2, 2**24)  # bounds on the number of sampled increments
    run: int = 10  # consecutive examples that share a grid; a multiple of the batch
    poisson_gap: float = 1.0  # fraction of such schedules; the rest are exponential or random
    unphased: float = 0.0  # fraction of examples with any phase
    truncated: float = 0.0  # fraction of schedules that stop short of the grid's end
    ridges: float = 0.12  # fraction of realistic examples with a solvent ridge
    tails: float = 0.0  # and with the long tails of a very strong peak
    axial: float = 0.0  # and with lines that run through every column
    dispersive: float = 0.0  # and with a phase error in x, and the tails of peaks outside the strip
    first_increment: float = 0.0  # and with the wrong gain and phase in the first increment
    multiplets: float = 0.0  # and with resolved couplings
    streaks: float = 0.0  # and with the t1 noise of signals that the phase cycle cancels
    magnitude: float = 0.0  # and of magnitude (QF) data, whose phase turns across a peak in x
    zero_filling: tuple[float, ...] = ()  # factors in x to draw from; none means 1 to 4.5

    def __post_init__(self) -> None:
        _require(bool(self.grids), "grids", "lists of equal length")
        for grid in self.grids:
            check_grid(grid)
            _require(min(grid) >= 4, "grids", "at least 4 increments in each dimension")
        largest = self.columns * max(map(math.prod, self.grids))
        _require(0 < largest <= MAX_EXAMPLE_POINTS, "columns", "1 to 2^22 points in an example")
        _require(0 < self.density[0] <= self.density[1] <= 1, "density", "0 < low <= high <= 1")
        _require(0 < self.points[0] <= self.points[1], "points", "0 < low <= high")
        _require(self.count > 0 and self.run > 0, "count and run", "positive numbers")
        _require(self.seed >= 0, "seed", "0 or more")
        for name in _FRACTIONS:
            _require(0 <= getattr(self, name) <= 1, name, "a fraction from 0 to 1")
        _require(all(0.25 <= f <= 32 for f in self.zero_filling), "zero_filling", "0.25 to 32")

    @property
    def dimensions(self) -> int:
        return len(self.grids[0])


@dataclass(frozen=True)
class Training:
    """The `[training]` table."""

    network: Literal["modern", "modern-fixed", "dlnmr", "bayesnet", "peaknet"]
    steps: int
    batch: int = 10
    blocks: int = 10
    rate: float = 1e-3  # Adam's learning rate at the start
    decay: Literal["cosine", "epoch"] = "cosine"  # "epoch" multiplies the rate by 0.95 in each
    loss: Literal["squared", "log"] = "log"
    validation: int = 200  # the last examples, which are never trained on
    validate_every: int = 1000  # steps
    optimiser: Literal["adam", "soap"] = "adam"
    variant: Literal["published", "relaxed"] = "published"  # of MoDern
    statistics: Literal["plain", "bounded"] = "plain"  # of a batch, as the norms average them
    peak_weight: float = 1.0  # of the errors at peaks in BayesNet's loss, over those between them
    bins: int = 0  # BayesNet sees so many bins of an example's columns; 0 means the columns
    channels: int = 24  # BayesNet's hidden maps

    def __post_init__(self) -> None:
        for name in ("steps", "batch", "rate", "validation", "validate_every", "peak_weight"):
            _require(0 < getattr(self, name) < math.inf, name, "a positive number")
        _require(1 <= self.blocks <= 64, "blocks", "1 to 64")
        _require(self.channels in WIDTHS, "channels", "{}, {}, {} or {}".format(*WIDTHS))
        if not self.network.startswith("modern"):
            _require(self.variant == "published", "variant", f"published for {self.network}")


@dataclass(frozen=True)
class Recipe:
    signals: Signals
    training: Training

    def __post_init__(self) -> None:
        batch, held = self.training.batch, self.training.validation
        alike = len({len(grid) for grid in self.signals.grids}) == 1
        _require(alike or self.training.network == "peaknet", "grids", "lists of equal length")
        _require(0 <= self.training.bins <= self.signals.columns, "bins", "0 to the columns")
        _require(self.signals.run % batch == 0, "run", "a multiple of the batch")
        _require(self.signals.count % batch == 0, "count", "a multiple of the batch")
        _require(held % batch == 0, "validation", "a multiple of the batch")
        _require(held < self.signals.count, "validation", "fewer examples than the count")

    def as_dict(self) -> dict[str, Any]:
        return {"version": VERSION, **dataclasses.asdict(self)}


def shipped_recipes() -> list[str]:
    names = (entry.name for entry in resources.files("modern.datasets").iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def load_recipe(source: str | Path) -> Recipe:
    """Read a TOML file, or the shipped recipe of that name."""
    if Path(source).is_file():
        text = read_text(source)
    elif source in shipped_recipes():
        text = (resources.files("modern.datasets") / f"{source}.toml").read_text("utf-8")
    else:
        raise ModernError(
            f"{source}: no such recipe. Give a TOML file, or one of {', '.join(shipped_recipes())}."
        )
    try:
        return parse_recipe(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ModernError(
            f"{source}: not valid TOML ({error}). Start from a shipped recipe."
        ) from None
    except ModernError as error:
        raise ModernError(f"{source}: {error}") from None


def load_stages(source: str | Path) -> list[tuple[Recipe, int]]:
    """Return the runs that a recipe or a card asks for, in order, with the steps to take."""
    text = read_text(source) if Path(source).is_file() else ""
    if not text.lstrip().startswith("{"):
        recipe = load_recipe(source)
        return [(recipe, recipe.training.steps)]
    stages: list[tuple[Recipe, int]] = []
    try:
        card = json.loads(text)
        while not stages or (card := card.get("started_from")):
            recipe, steps = parse_recipe(card["recipe"]), _convert(card["steps"], int, "steps")
            _require(0 < steps <= recipe.training.steps, "steps", "1 to the recipe's steps")
            stages.insert(0, (recipe, steps))
    except (KeyError, RecursionError, TypeError, ValueError) as error:
        cause = error if isinstance(error, ModernError) else _NOT_A_CARD
        raise ModernError(f"{source}: {cause}") from None
    return stages


def parse_recipe(table: dict[str, Any]) -> Recipe:
    """Build a recipe from what `Recipe.as_dict` gave."""
    table = dict(table)
    version = table.pop("version", None)
    if version != VERSION:
        raise ModernError(
            f"the recipe has version {version}: write `version = {VERSION}` in a new recipe, or "
            "upgrade MoDern to read a later one."
        )
    return _convert(table, Recipe, "the recipe")


def _require(holds: bool, name: str, wanted: str) -> None:
    if not holds:
        raise ModernError(f"bad value for {name}: give {wanted}.")


def _convert(value: Any, kind: Any, name: str) -> Any:
    """Check a parsed value against a type annotation, and build it."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        _require(isinstance(value, dict), name, "a table")
        hints = typing.get_type_hints(kind)
        for key in value:
            if key not in hints:
                raise ModernError(f"unknown key {key!r} in {name}: choose from {', '.join(hints)}.")
        for field in dataclasses.fields(kind):
            if field.default is dataclasses.MISSING and field.name not in value:
                raise ModernError(f"{name} lacks {field.name!r}: add it.")
        return kind(**{key: _convert(item, hints[key], key) for key, item in value.items()})
    if origin is Literal:
        _require(value in arguments, name, f"one of {', '.join(arguments)}")
        return value
    if origin is tuple:
        _require(isinstance(value, list | tuple), name, "a list")
        _require(arguments[-1] is ... or len(value) == len(arguments), name, "two numbers")
        return tuple(_convert(item, arguments[0], name) for item in value)
    _require(type(value) in (int, kind), name, "a whole number" if kind is int else "a number")
    return kind(value)
