"""Records where each choice came from, and whether it is sure."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from modern.choices.recipe import Recipe
from modern.types import Choice

# The name of each choice, and the recipe's setting that makes it.
SETTINGS = {
    "sampling": "sampling",
    "planes": "interleaved",
    "loop order": "order",
    "axis kind": "mode",
    "quadrature": "mode",
    "sense": "mirror",
    "nucleus": "label",
    "shifts": "carrier",
    "filter delay": "group_delay",
    "receiver offset": "dc",
    "solvent filter": "solvent",
    "increments left out": "skip",
    "magnitude": "magnitude",
    "phase": "p0",
    "sign": "p0",
    "baseline": "baseline",
    "region": "ppm",
    "window": "window",
}


def flag_of(choice: Choice) -> str:
    """Return the flag with which a user makes this choice."""
    return f"--{SETTINGS[choice.name].replace('_', '-')} {choice.dimension}".strip()


class ChoiceLog:
    """The choices so far. A later entry replaces an earlier one, but never the user's setting."""

    def __init__(self, given: Recipe) -> None:
        self.given = given
        self._entries: dict[tuple[str, str], Choice] = {}

    def enter(
        self, name: str, dimension: str, source: str, note: str = "", sure: bool = True
    ) -> None:
        """Record a choice. `dimension` is "" for one that concerns the whole experiment."""
        if (name, dimension) in self.given.shared:
            source, note, sure = "others", self.given.shared[name, dimension], True
        elif self.is_given(name, dimension):
            source, note, sure = "user", "", True
        self._entries[name, dimension] = Choice(name, dimension, source, note, sure)

    def enter_unsure(self, name: str, dimension: str, source: str, note: str) -> None:
        """Record an unsure choice. Its note must name the flag with which the user can make it."""
        self.enter(name, dimension, source, note, False)

    def extend(self, choices: Iterable[Choice]) -> None:
        for choice in choices:
            self.enter(choice.name, choice.dimension, choice.source, choice.note, choice.sure)

    def is_given(self, name: str, dimension: str = "") -> bool:
        """Say whether the user's recipe makes this choice."""
        return (
            getattr(self.given[dimension] if dimension else self.given, SETTINGS[name]) is not None
        )

    def __contains__(self, key: tuple[str, str]) -> bool:
        return key in self._entries

    def __getitem__(self, key: tuple[str, str]) -> Choice:
        return self._entries[key]

    def in_order(self) -> tuple[Choice, ...]:
        """Return all choices in the order of processing, each with its flag."""
        order = sorted(
            self._entries, key=lambda key: (list(SETTINGS).index(key[0]), key[1] == "a", key)
        )
        choices = (self[key] for key in order)
        return tuple(replace(choice, flag=flag_of(choice)) for choice in choices)
