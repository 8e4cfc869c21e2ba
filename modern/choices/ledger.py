"""Where each choice came from, and whether it is sure."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from modern.choices.recipe import Recipe
from modern.types import Choice

# What is chosen, and the setting that settles it.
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
}


def flag_of(choice: Choice) -> str:
    return f"--{SETTINGS[choice.name].replace('_', '-')} {choice.dimension}".strip()


class Ledger:
    """A later entry replaces an earlier one, and the user's word stands above both."""

    def __init__(self, given: Recipe) -> None:
        self.given = given
        self._entries: dict[tuple[str, str], Choice] = {}

    def enter(
        self, name: str, dimension: str, source: str, note: str = "", sure: bool = True
    ) -> None:
        if self.is_given(name, dimension):
            source, note, sure = "user", "", True
        self._entries[name, dimension] = Choice(name, dimension, source, note, sure)

    def doubt(self, name: str, dimension: str, source: str, note: str) -> None:
        """The note names the flag that settles it."""
        self.enter(name, dimension, source, note, False)

    def extend(self, choices: Iterable[Choice]) -> None:
        for own in choices:
            self.enter(own.name, own.dimension, own.source, own.note, own.sure)

    def is_given(self, name: str, dimension: str = "") -> bool:
        return (
            getattr(self.given[dimension] if dimension else self.given, SETTINGS[name]) is not None
        )

    def __getitem__(self, key: tuple[str, str]) -> Choice:
        return self._entries[key]

    def closed(self) -> tuple[Choice, ...]:
        """In the order of processing, each with its flag."""
        order = sorted(
            self._entries, key=lambda key: (list(SETTINGS).index(key[0]), key[1] == "a", key)
        )
        choices = (self[key] for key in order)
        return tuple(replace(own, flag=flag_of(own)) for own in choices)
