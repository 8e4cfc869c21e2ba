"""Tells whether a schedule or a recipe that lies near an experiment belongs to it."""

from __future__ import annotations

from pathlib import Path

from modern.choices.reading import Source
from modern.choices.recipe import RECORD, Recipe
from modern.errors import ModernError, listening
from modern.io.sources import Input
from modern.types import Name


def schedule_misfit(source: Input, schedule: Name, recipe: Recipe) -> str | None:
    """Return None if the data was measured with this list. Otherwise say why not.

    That is `unreadable` if the two cannot be read together, and `fully-sampled` if the list would
    throw measured increments away.
    """
    try:
        with listening(alone=True) as heard:
            Source(source.experiment, Path(schedule)).as_written(recipe)
    except ModernError:
        return "unreadable"
    return next((remark.code for remark in heard if remark.code == "fully-sampled"), None)


def is_recipe_of(source: Input, schedule: Name | None, recipe: Recipe) -> bool:
    """Tell whether a saved recipe records that `process` made it from this very data."""
    record = recipe.tables.get(RECORD, {})
    inputs = record.get("inputs")
    if record.get("command") != "process" or not isinstance(inputs, list) or not inputs:
        return False
    try:
        with listening(alone=True):
            read = Source(source.experiment, Path(schedule) if schedule else None)
            files = read.as_written(recipe).files
    except ModernError:
        return False
    return source.digest(files).split()[0] == str(inputs[0]).partition(" ")[0]
