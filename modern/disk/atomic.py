"""Outputs appear whole or not at all, and never in the place of an input."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from modern.errors import ModernError


@contextmanager
def atomic_path(target: str | Path) -> Iterator[Path]:
    """Yield a scratch path beside `target`, which replaces it if the block succeeds."""
    target = Path(target)
    scratch = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.part")
    try:
        with cannot_write(target):
            yield scratch
            os.replace(scratch, target)
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def cannot_write(target: str | Path) -> Iterator[None]:
    """Turn the system's errors, a full disk among them, into one line about `target`."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cure = "Free some space, or write elsewhere" if full else "Choose another output path"
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise ModernError(f"{target}: cannot be written ({reason}). {cure}.") from None


def remove_leftovers(targets: Iterable[str | Path]) -> None:
    """Remove the scratch files that a killed process has left beside these targets."""
    wanted = {(Path(target).parent, Path(target).name[:100]) for target in targets}
    for folder in {folder for folder, _ in wanted}:
        for path in folder.glob(".*." + "[0-9a-f]" * 8 + ".part"):
            if (folder, path.name[1:].rsplit(".", 2)[0]) in wanted:
                with suppress(OSError):
                    path.unlink()
