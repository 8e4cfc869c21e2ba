"""The part of the command line that a user of the server may write, and names of uploaded files.

Flags are taken from a list, so that none can name a file outside the upload, a cluster or a number
of threads.
"""

from __future__ import annotations

import shlex
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from modern.choices.flags import described
from modern.disk.system import name_fault
from modern.errors import ModernError

_FIELDS = ("method", "schedule", "recipe", "root")  # flags for which the settings have a field


def allowed_flags(task: str) -> list[str]:
    """Return the flags of a task, without their dashes."""
    if task == "fit":  # those for which its order has no field
        return ["b1", "box", "hsqc0", "noe", "pw90", "scale", "use"]
    if task == "backbone":
        return []
    if task == "view":
        return ["false-rate", "threshold"]
    return sorted(described().keys() - {*_FIELDS, "weights", "memory", "slab"})


def flag_pairs(task: str, text: str) -> list[tuple[str, str]]:
    """Return each flag's name and value."""
    return parse_flags(text, allowed_flags(task))


def without_fields(task: str, text: str) -> tuple[str, dict[str, str]]:
    """Take out the flags for which the settings have a field. Returns the rest, and those."""
    pairs = parse_flags(text, [*allowed_flags(task), *_FIELDS])
    fields = {name: value for name, value in pairs if name in _FIELDS}
    rest = shlex.join(flag_words(pair for pair in pairs if pair[0] not in _FIELDS))
    return rest if fields else text, fields


def flag_words(pairs: Iterable[tuple[str, str]]) -> list[str]:
    """Write flags as the command line takes them."""
    return [f"--{flag}" if _is_switch(flag) else f"--{flag}={text}" for flag, text in pairs]


def _is_switch(flag: str) -> bool:
    return flag in described() and not described()[flag][0]


def parse_flags(text: str, allowed: Collection[str]) -> list[tuple[str, str]]:
    """Return each flag's name and value. No value can pass for a flag."""
    try:
        given = iter(shlex.split(text))
    except ValueError:
        raise ModernError("the flags have a quotation mark that is not closed. Close it.") from None
    pairs = []
    for word in given:
        flag, equals, value = word.partition("=")
        if not flag.startswith("--") or flag[2:] not in allowed:
            raise ModernError(
                f"{flag[:40]!r} is no flag of this task. Choose from --{', --'.join(allowed)}."
            )
        if _is_switch(flag[2:]):
            value = "yes"
        elif not equals:
            value = next(given, "")
            if not value or value.startswith("--"):
                raise ModernError(f"{flag} needs a value. Write it after the flag.")
        pairs.append((flag[2:], value))
    return pairs


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse options that are text, and `weights`. They could name any file of the server."""
    for name, value in options.items():
        if isinstance(value, str) or (name == "weights" and value is not None):
            raise ModernError(
                f"option {name[:40]}: the server takes numbers, true and false, and no weights "
                "from a file. Leave it out, or use the command line."
            )


def safe_name(name: str) -> str:
    """Return a relative path that stays inside the folder of an upload."""
    parts = [part for part in name.replace("\\", "/").split("/") if part not in ("", ".")]
    if name.startswith(("/", "\\")) or ".." in parts:
        raise ModernError(f"{name[:80]!r} leads outside the upload. Give a path within it.")
    if any(ord(c) < 32 or 0xD800 <= ord(c) < 0xE000 for c in name):
        raise ModernError(f"{name[:80]!r} holds a control character. Rename it.")
    if len(name.encode()) > 600 or len(parts) > 16 or any(len(p.encode()) > 255 for p in parts):
        raise ModernError(f"{name[:80]!r} is too long or too deep a path. Rename it.")
    for fault in filter(None, map(name_fault, parts)):
        raise ModernError(f"{fault}. Rename it.")
    return "/".join(parts) or "."
