"""Digests of inputs and weights, by which a later run can tell that it has the same ones."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from modern.disk import mapped
from modern.disk.text import open_file
from modern.types import Array, Name


def digest_line(name: Name, parts: Iterable[Name | Array]) -> str:
    """Return a SHA-256 and a short name, as `sha256sum` prints them.

    That of one file is its ordinary digest, and that of several is the digest of theirs. Paths that
    are not ordinary files are left out.
    """
    digests = []
    for part in parts:
        if isinstance(part, np.ndarray):
            digests.append(hashlib.sha256())
            for block in mapped.blocks(part):
                digests[-1].update(block.data)
        elif os.path.isfile(part):
            with open(part, "rb") as file:
                digests.append(hashlib.file_digest(file, "sha256"))
        elif any(map(os.path.isfile, Path(part).parents)):  # a list in a zip
            with open_file(part) as member:
                digests.append(hashlib.sha256(member.read()))
    if len(digests) != 1:
        digests = [hashlib.sha256(b"".join(each.digest() for each in digests))]
    return f"{digests[0].hexdigest()}  {short_name(name)}".encode(errors="replace").decode()


def short_name(path: Name) -> str:
    """Return a path's last part. An experiment's number goes with the name of its data set."""
    name = Path(path)
    return "/".join(name.parts[-2:]) if name.name.isdecimal() else name.name or "Spectrum"
