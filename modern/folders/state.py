"""What has been done with one experiment, kept in its output folder so as not to do it again."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from modern.choices.recipe import RECORD, read_table
from modern.disk.atomic import cannot_write, write_text
from modern.folders.finding import STATE
from modern.pipeline.record import is_as_written
from modern.version import VERSION as MODERN

FORMAT, VERSION = "modern-experiment", 1
SETTINGS = "settings.toml"  # the user's own for one experiment, which overrule those of the run


def key_of(*parts: Any) -> str:
    """Return a digest of plain data, and of the version of MoDern."""
    return hashlib.sha256(json.dumps([MODERN, *parts], sort_keys=True).encode()).hexdigest()[:32]


class State:
    """The answer of each step, with the files that it wrote and the key of all it depends on."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._steps = folder, dict[str, Any]()
        with suppress(OSError, ValueError, KeyError, TypeError):  # then the work is done again
            stored = json.loads((folder / STATE).read_bytes())
            steps = {name: dict(step) for name, step in stored["steps"].items()}
            if (stored["format"], stored["version"], stored["sum"]) == (
                FORMAT,
                VERSION,
                key_of(steps),
            ):
                self._steps = steps

    def __getitem__(self, step: str) -> dict[str, Any]:
        return self._steps.get(step, {})

    def has(self, step: str, key: str) -> bool:
        """Tell whether a step was done with this key, and its files are still there."""
        files = (self.folder / name for name in self[step].get("files", {}).values())
        return self[step].get("key") == key and all(map(Path.exists, files))

    def keep(self, step: str, key: str, answer: Mapping[str, Any]) -> None:
        self._steps[step] = {**answer, "key": key}
        stored = {"format": FORMAT, "version": VERSION, "sum": key_of(self._steps)}
        make_folder(self.folder)
        write_text(self.folder / STATE, json.dumps(stored | {"steps": self._steps}) + "\n")

    def settings(self) -> dict[str, Any]:
        """Return the experiment's own settings. A recipe that the user has edited becomes those."""
        own, name = self.folder / SETTINGS, self["make"].get("files", {}).get("recipe")
        saved = self.folder / (name or SETTINGS)
        if saved.is_file() and not own.exists() and not is_as_written(saved):
            with cannot_write(own):
                saved.rename(own)
        table = read_table(own) if own.exists() else {}
        return {key: value for key, value in table.items() if key != RECORD}


def make_folder(folder: Path) -> None:
    with cannot_write(folder):
        folder.mkdir(parents=True, exist_ok=True)
