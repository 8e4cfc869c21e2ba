"""Checks before any work that no output replaces an input, nor a user's work unless forced."""

from __future__ import annotations

import csv
import filecmp
import os
import sys
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from modern.choices.recipe import RECORD, Recipe, parse_recipe, read_recipe
from modern.disk.atomic import check_paths
from modern.disk.text import MAX_TEXT_BYTES
from modern.errors import ModernError
from modern.io.sources import VENDORS, vendor_in
from modern.pipeline.record import is_as_written, recipe_path
from modern.types import Name

_LISTS = (".list", ".tab", ".csv", ".txt", ".peaks")
_PROJECTS = (".save", ".xpk", ".nef", ".jdf")


def check_outputs(
    outputs: Iterable[Name | None],
    inputs: Iterable[Name | None] = (),
    force: bool = False,
    names: Collection[str] = (),
) -> None:
    """Refuse outputs that would lose something. A list of peaks may hold these `names`."""
    outputs = list(outputs)
    check_paths(outputs, inputs)
    for name in outputs:
        if name and name != "-" and not force and (what := _users_work(Path(name), names)):
            raise ModernError(f"{name}: {what}. Choose another path, or add --force to replace it.")


def check_table(
    output: Name | None,
    inputs: Iterable[Name | None] = (),
    force: bool = False,
    digests: Collection[str] | None = None,
) -> None:
    """Refuse to replace a list or a table that somebody has made or edited, even without names.

    It must have one of the `digests`, by default those in the recipe beside it. If there are none,
    it must look as our lists do. Nothing is lost either if it is a copy of an input.
    """
    inputs = list(inputs)
    check_paths([output], inputs)
    if force or not output or output == "-" or not os.path.isfile(output):
        return
    if os.path.getsize(output) > MAX_TEXT_BYTES:  # nobody has typed that much
        return
    from modern.io.edits import is_as_we_write, table_digest

    text = Path(output).read_text("utf-8", "replace")
    digests = recorded_tables(output) if digests is None else digests
    with suppress(csv.Error):
        if table_digest(text) in digests if digests else is_as_we_write(text):
            return
    is_copy = any(
        name and os.path.isfile(name) and filecmp.cmp(name, output, False) for name in inputs
    )
    if "\n" in text.strip() and not is_copy:
        raise ModernError(
            f"{output}: is a file that you wrote or edited. Choose another path, or add --force "
            "to replace it."
        )


def recorded_tables(output: Name) -> list[str]:
    """Return the digests of the tables that the run which wrote an output has recorded."""
    with suppress(ModernError):
        found = read_recipe(recipe_path(output)).tables.get(RECORD, {}).get("tables")
        return found if isinstance(found, list) else []
    return []


def digest_key(path: Name) -> str:
    """Return the name under which a recipe records the digest of a peak list."""
    return "".join(filter(str.isprintable, Path(path).name))


def recorded_list(output: Name | None, path: Name | None) -> list[str]:
    """Return the digest of a peak list, if the run which wrote an output wrote that list too."""
    if output and path:
        with suppress(ModernError, KeyError, TypeError):
            return [read_recipe(recipe_path(output)).tables[RECORD]["lists"][digest_key(path)]]
    return []


def check_text(output: Name | None, text: str, inputs: Iterable[Name | None], force: bool) -> None:
    """Check one output whose text is known. Nothing is lost if the file holds that already."""
    is_alike = output and os.path.isfile(output) and os.path.getsize(output) == len(text)
    is_same = is_alike and Path(str(output)).read_bytes() == text.encode()
    check_outputs([output], inputs, force or bool(is_same))


def check_recipe(
    output: Name | None, given: Recipe, settings: Mapping[str, Any], force: bool
) -> Path | None:
    """Return the file for the recipe of an output, or None for a stream, and check that it is free.

    It may be the `given` recipe only if the run's `settings` are the same.
    """
    if output is None or output == "-":
        return None
    saved = recipe_path(output)
    if not (given.file and saved.exists() and saved.samefile(given.file)):
        check_outputs([saved] * (saved.parent != Path(output)), [], force)
    elif read_recipe(saved) != parse_recipe(settings):
        raise ModernError(
            f"{given.file}: would be replaced by the recipe of this run, which differs. "
            "Choose another output, or rename the recipe."
        )
    return saved


def check_stdout(path: Name | None) -> None:
    """Refuse to write binary data onto a terminal."""
    if path == "-" and (sys.stdout is None or sys.stdout.isatty()):
        raise ModernError("the output would go to the terminal. Name a file, or pipe it on.")


def _users_work(path: Path, names: Collection[str]) -> str:
    """Say what could not be made again if this file were replaced, if anything."""
    if not path.is_file() or not path.stat().st_size:
        return ""
    suffix = path.suffix.lower()
    if any(vendor.has(path.name) for vendor in VENDORS) and (
        path.name == "fid" or vendor_in(path.parent)
    ):
        return "is part of the raw data"
    if path.name.lower() == "nuslist" or suffix == ".sch":
        return "is a schedule, without which the data that it has measured cannot be read"
    if suffix in _PROJECTS:
        return "is another program's data"
    if suffix == ".toml":
        return "" if is_as_written(path) else "is a recipe that you wrote or edited"
    if suffix == ".out" and path.stat().st_size <= MAX_TEXT_BYTES:
        held = path.read_bytes()  # a spectrum may have that ending too
        return "is a profile that you have commented" * (b"#" in held[1:] and b"\0" not in held)
    if suffix in _LISTS:
        from modern.io.peak_readers import assignments

        # A name that a spreadsheet would run as a formula was written after an apostrophe.
        typed = {name.replace("'", "") for name in assignments(os.fspath(path))}
        return "holds assignments" * bool(typed - {name.replace("'", "") for name in names})
    return ""
