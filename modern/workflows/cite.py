"""`cite`: a methods paragraph with its references, from the recipes of results."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from modern.choices.recipe import HEADING, RECORD, parse_recipe, read_table
from modern.disk.atomic import write_text
from modern.disk.text import read_text
from modern.errors import ModernError, Remark, note, warn
from modern.pipeline.frame import workflow
from modern.pipeline.guard import check_outputs
from modern.pipeline.record import is_as_written, recipe_path
from modern.reports.paragraph import gaps, paragraph
from modern.reports.references import cited_in
from modern.types import Name

_COMMANDS = ("process", "reconstruct", "series", "quantify", "denoise", "merge", "backbone")


@dataclass(frozen=True, eq=False)
class Methods:
    """What `cite` returns. `str()` gives the paragraphs, and then the references.

    Attributes:
        text: a paragraph for each result, which cites by author and year.
        references: those that it cites, in alphabetical order.
        notes, warnings: what is left for you to add, and reasons why the text may be wrong.
    """

    text: str
    references: list[str]
    notes: list[Remark] = field(default_factory=list)
    warnings: list[Remark] = field(default_factory=list)

    def __str__(self) -> str:
        listed = "\n".join(["References", *self.references]) * bool(self.references)
        return "\n\n".join(filter(None, [self.text, listed]))


@workflow
def cite(results: Any, output: Name | None = None, *, force: bool = False) -> Methods:
    """Write a methods paragraph: acquisition, sampling, processing, method and version.

    Args:
        results: what `process`, `reconstruct`, `series`, `quantify` or `backbone` returned or
            wrote, a table from `merge`, or the recipe of one, as a file or a mapping. A list gives
            a paragraph for each.
        output: a text file, or `-` for standard output.
        force: replace even assignments or a part of raw data.

    Returns:
        The `text` and its `references`.
    """
    each = results if isinstance(results, Sequence) and not isinstance(results, str) else [results]
    texts, files = [], list[Name]()
    for result in each:
        recipe, name = _recipe_of(result, files)
        parse_recipe(recipe, name)
        if (command := recipe.get(RECORD, {}).get("command", "process")) not in _COMMANDS:
            raise ModernError(
                f"{name}: is a recipe of {command!s:.20}. Name one of {', '.join(_COMMANDS)}."
            )
        try:
            texts.append(paragraph(recipe))
            note("methods-gaps", f"Left for you to add: {'; '.join(gaps(recipe))}.")
        except (AttributeError, ArithmeticError, LookupError, TypeError, ValueError):
            raise ModernError(f"{name}: its [record] is damaged. Make the result again.") from None
    text = "\n\n".join(dict.fromkeys(texts))
    found = Methods(text, cited_in(text))
    if output is not None:
        check_outputs([output], files, force)
        write_text(output, f"{found}\n")
    return found


def _recipe_of(result: Any, files: list[Name]) -> tuple[Mapping[str, Any], str]:
    """Return a recipe as plain data, and its name. Any files that are named join `files`."""
    if isinstance(table := getattr(result, "recipe", result), Mapping):
        if RECORD not in table:
            warn("no-record", "the recipe has no [record], so nothing shows that it was run.")
        return table, "recipe"
    if not isinstance(result, str | os.PathLike):
        raise ModernError(f"a {type(result).__name__} has no recipe. Give a result, or its file.")
    path = Path(result) if Path(result).suffix.lower() == ".toml" else recipe_path(Path(result))
    if not path.is_file():
        raise ModernError(
            f"{result}: has no recipe ({path} does not exist). Name the main output of a command, "
            "or the .toml file that was written beside it."
        )
    files += [Path(result), path]
    table = read_table(path)
    if not is_as_written(path):
        was_saved = read_text(path, 2**20).startswith(HEADING) and RECORD in table
        cause = "has been edited since its run" if was_saved else "has no record of a run"
        warn("edited-recipe", f"{path}: {cause}, so the paragraph may not be true of your result.")
    return table, str(path)
