"""A recipe's settings as flags. The command line and the server both read them here."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from modern.choices import values
from modern.choices.recipe import Dimension, Recipe, as_recipe, settings
from modern.errors import ModernError
from modern.types import NAMES, Name

# Each says a setting of the indirect dimensions in other words: (setting, check).
_SPELLINGS: dict[str, tuple[str, values.Check[Any]]] = {
    "first-point": ("p1", values.half_dwells),
    "alt": ("mode", lambda text: "states-tppi" if values.switch(text) else "states"),
}
SWITCHES = {"unphased": ("phased", "no"), "reverse-columns": ("reverse-columns", "yes")}
OLDER = ("alt", "neg", "unphased")  # spellings that still work, and that no help offers


@cache
def described() -> dict[str, tuple[str, str]]:
    """The metavar and the help of every setting's flag."""
    found = {}
    for key, about in settings(Dimension).items():
        value = "[=no]" if about["metavar"] == "yes|no" else f"={about['metavar']}"
        found[key] = f"DIM{value}", about["help"]
    found["first-point"] = "DIM=0|0.5", "time of the first point in dwells; 0.5 gives a p1 of 180"
    for key, about in settings(Recipe).items():
        found[key.replace("_", "-")] = about["metavar"], about["help"]
    found["weights"] = "FILE", "a checkpoint in place of the shipped one"
    found["option"] = "NAME=VALUE", "of the method, such as iterations=400; may be repeated"
    return found | dict.fromkeys(OLDER, ("", ""))


def with_flags(path: Name | None, flags: Iterable[tuple[str, str]], timed: bool = True) -> Recipe:
    """A recipe file, if any, with (flag, text) pairs laid over it.

    `timed` is for commands whose subject is the indirect time domain. There, a bare list of phases
    is for the indirect dimensions, and a bare --size is the grid.
    """
    recipe, method, options = as_recipe(path), None, {}
    for flag, text in flags:
        flag, text = SWITCHES.get(flag, (flag, text))
        key = flag.replace("-", "_")
        if flag == "method":
            method = text
        elif flag == "weights":
            options[flag] = text
        elif flag == "option":
            options.update([values.checked("--option", text, values.option)])
        elif key in settings(Recipe):
            recipe = replace(recipe, **{key: _value(flag, text, settings(Recipe)[key]["check"])})
        else:
            recipe = _with_dimensions(recipe, flag, text, timed)
    return recipe.with_method(method, options)


def _with_dimensions(recipe: Recipe, flag: str, text: str, timed: bool) -> Recipe:
    key, check = _SPELLINGS.get(flag, (flag, None))
    about: Mapping[str, Any] = settings(Dimension)[key]
    names = NAMES[1:] if check else about["only"]
    switch = about["metavar"] == "yes|no"
    if not re.match(rf"\s*[{NAMES}]\s*(=|,|$)", text):
        if key == "ppm":
            return recipe.overruled("x", ppm=_value(flag, text, about["check"]))
        if key == "grid" or (key == "size" and timed):
            key, text = "grid", text.lower().replace("x", ",")
        if "x" not in names or key == "grid" or (timed and key in ("p0", "p1")):
            each = values.several(check or settings(Dimension)[key]["check"])
            return recipe.listing(f"--{flag}", key, values.checked(f"--{flag}", text, each))
    for item in map(str.strip, text.split(",")):
        found = re.fullmatch(f"([{names}])(?:=(.+))" + "?" * switch, item)
        if found is None:
            raise ModernError(
                f"--{flag} {item[:40]}: name the dimension ({', '.join(names)}), as in "
                f"--{flag} {names[0]}{'' if switch else described()[flag][0][3:]}."
            )
        value = _value(flag, found[2] or "yes", check or about["check"])
        recipe = recipe.overruled(found[1], **{key: value})
    return recipe


def _value(flag: str, text: str, check: values.Check[Any]) -> Any:
    return None if text == "auto" else values.checked(f"--{flag}", text, check)
