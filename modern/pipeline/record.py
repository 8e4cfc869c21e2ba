"""The table [record] of a saved recipe: what ran, and on what. A replay is compared with it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from modern.choices.recipe import HEADING, RECORD, Recipe, format_recipe, read_table
from modern.disk.digest import digest_line
from modern.errors import ModernError, warn
from modern.inference.checkpoint import shipped_checkpoint
from modern.io.pipe import is_numbered
from modern.method import traits_of
from modern.registry import make_method
from modern.types import Name
from modern.version import VERSION

ACQUISITION = "acquisition"  # within the record: what a methods paragraph says of the data

# What a replay compares, and how it names a difference.
_COMPARED = {
    "modern": "the version of MoDern",
    "inputs": "the inputs",
    "weights": "the weights",
    "options": "the method's options",
    "settings": "the settings",
}


def method_record(name: str, method: Any, dimensions: int = 1, blended: int = 0) -> dict[str, Any]:
    """Describe a method that ran: all its options, and the digest of each set of weights.

    `blended` counts the columns into which it mixed the method that its traits name.
    """
    traits, options = traits_of(method), asdict(method)
    weights = options.pop("weights", None)
    files = [weights or shipped_checkpoint(traits.network, dimensions)] if traits.network else []
    ran: dict[str, Any] = {"method": name}
    if blended:
        ran |= {"blended_with": traits.blends_with, "blended_columns": blended}
        files.append(
            shipped_checkpoint(traits_of(make_method(traits.blends_with)).network, dimensions)
        )
    plain = {key: "none" if value is None else value for key, value in options.items()}
    ran["weights"] = [digest_line(file, [file]) for file in files]
    return ran | {"options": json.loads(json.dumps(plain, default=str))}


def stamped(
    settings: Mapping[str, Any], command: str, inputs: Sequence[str], ran: Mapping[str, Any]
) -> dict[str, Any]:
    """Return a recipe's settings with the record of a run. `inputs` are from `digest_line`."""
    record = {"command": command, "modern": VERSION, "settings": _digest(format_recipe(settings))}
    return {**settings, RECORD: record | {"inputs": list(inputs), "method": "none", **ran}}


def is_as_written(path: Path) -> bool:
    """Tell whether MoDern wrote a recipe, and nobody has edited its settings since."""
    with open(path, encoding="utf-8", errors="replace") as file:
        settings, recorded, record = file.read(2**20).partition(f"\n[{RECORD}]\n")
    if not recorded:  # version 1 had no record; from a later one, its user has deleted it
        return settings.startswith(HEADING) and "\nversion = 1\n" in settings
    return settings.startswith(HEADING) and _digest(settings) in record


def _digest(text: str) -> str:
    """Return a digest of the text of a recipe's settings, below its heading."""
    return hashlib.sha256(text.partition("\n")[2].strip().encode()).hexdigest()[:16]


def check_replay(given: Recipe, table: Mapping[str, Any]) -> None:
    """Warn if a run, whose recipe is `table`, differs from the one that the `given` recipe records.

    Files may be renamed. A recipe from another command records nothing that could be repeated.
    """
    before, now = given.tables.get(RECORD, {}), table[RECORD]
    if before.get("command") != now["command"]:
        return

    def essence(value: Any) -> Any:
        return [str(line).split(" ")[0] for line in value] if isinstance(value, list) else value

    for key, what in _COMPARED.items():
        if essence(before.get(key)) != essence(now.get(key)):
            what += f" ({before.get(key)!s:.20} then, {VERSION} now)" * (key == "modern")
            warn(
                f"replay-{key}",
                f"{given.file or 'the recipe'}: this run differs from the recorded one in {what}, "
                "so its numbers may differ too. To use a recipe as a template, delete [record].",
            )


def command_settings(recipe: Recipe, command: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings of one command: the keywords that were `given`, or else the recipe's."""
    stored = recipe.tables.get(command, {})
    for key in stored.keys() - given.keys():
        raise ModernError(
            f"{recipe.file or 'recipe'}: there is no setting {f'{command}.{key}'[:40]!r}. "
            f"Choose from {', '.join(given)}."
        )
    return {key: stored.get(key) if value is None else value for key, value in given.items()}


def plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that have a value, as data that TOML can hold."""
    known = {key: value for key, value in settings.items() if value is not None}
    return json.loads(
        json.dumps(known, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))
    )


def acquisition_beside(path: Name) -> Mapping[str, Any]:
    """Return what the recipe beside a spectrum records of its acquisition, if anything."""
    with suppress(ModernError, KeyError, TypeError, ValueError):  # there is none, or it is older
        return dict(read_table(recipe_path(path))[RECORD][ACQUISITION])
    return {}


def recipe_path(output: Name) -> Path:
    """Return where the recipe of an output is kept: `a.ft2` has `a.ft2.toml`."""
    output = Path(output)
    if output.is_dir():
        return output / "recipe.toml"
    name = output.name.partition("%")[0] or "planes" if is_numbered(output) else output.name
    return output.with_name(f"{name}.toml")
