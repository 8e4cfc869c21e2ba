"""The flags that `process` and `info` share: one for each setting of a recipe."""

from __future__ import annotations

import argparse
import re
from typing import Any

from modern.choices.recipe import Dimension, Recipe, read_recipe, settings
from modern.errors import ModernError


def add_recipe_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the input, --recipe, --schedule and the settings. `recipe_of` reads them back."""
    parser.add_argument(
        "input", help="a Bruker or Varian folder or zip, or a .jdf, NMRPipe, .npy, .mat or .h5 file"
    )
    parser.add_argument("--recipe", metavar="FILE", help="settings in TOML; flags overrule them")
    parser.add_argument(
        "--schedule", metavar="FILE", help="a NUS list or mask, if the data does not bring its own"
    )
    each = parser.add_argument_group(
        "settings of a dimension",
        "Each is automatic unless given. x is the direct dimension, and y, z and a are the "
        "indirect ones (acqu2s, acqu3s, acqu4s). Join several with commas: --p0 x=35,y=-90.",
    )
    for key, about in settings(Dimension).items():
        value = "[=no]" if about["metavar"] == "yes|no" else f"={about['metavar']}"
        each.add_argument(
            f"--{key}", action="append", default=[], metavar=f"DIM{value}", help=about["help"]
        )
    whole = parser.add_argument_group("settings of the experiment")
    for key, about in settings(Recipe).items():
        if key != "method":
            whole.add_argument(_flag(key), metavar=about["metavar"], help=about["help"])


def recipe_of(args: argparse.Namespace, method: str | None, options: Any) -> dict[str, Any]:
    """The recipe file with the flags laid over it."""
    table = read_recipe(args.recipe).to_dict() if args.recipe else {}
    for key, about in settings(Recipe).items():
        if key != "method" and getattr(args, key) is not None:
            table[key] = _checked(key, about, getattr(args, key))
    for key in settings(Dimension):
        for name, value in by_dimension(key, getattr(args, key)).items():
            table.setdefault(name, {})[key] = value
    if method not in (None, table.get("method")):
        table |= {"method": method, "options": {}}  # the old options were another method's
    table["options"] = table.get("options", {}) | options
    return table


def by_dimension(key: str, words: list[str]) -> dict[str, Any]:
    """The values that a flag such as `--p0 x=35,y=-90` gives to each dimension."""
    about, values = settings(Dimension)[key], {}
    switch = about["metavar"] == "yes|no"
    for item in (item.strip() for word in words for item in word.split(",")):
        found = re.fullmatch(f"([{about['only']}])(?:=(.+))" + "?" * switch, item)
        if found is None:
            raise ModernError(
                f"{_flag(key)} {item[:40]}: name the dimension ({', '.join(about['only'])}), as in "
                f"{_flag(key)} {about['only'][0]}{'' if switch else '=' + about['metavar']}."
            )
        values[found[1]] = _checked(key, about, found[2] or "yes")
    return values


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _checked(key: str, about: Any, text: str) -> Any:
    try:
        return None if text == "auto" else about["check"](text)
    except ValueError as error:
        raise ModernError(f"{_flag(key)} {text[:40]}: {error}.") from None
