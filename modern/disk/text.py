"""The one place where users' text is decoded, however their editor or spectrometer saved it."""

from __future__ import annotations

import io
import json
import re
from pathlib import Path
from typing import IO

from modern.errors import ModernError

MAX_TEXT_BYTES = 32 * 2**20

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_BINARY = re.compile("[\x01-\x06\x0e-\x19]|\0\0[^\0\x1a]")
# Files joined with `cat` have byte order marks inside, and DOS and some consoles pad with these.
_PADDING = dict.fromkeys((0, 0x1A, 0xFEFF))


def read_text(path: str | Path, limit: int = MAX_TEXT_BYTES) -> str:
    """Return the text of a file of at most `limit` bytes, with every line ending turned into LF."""
    return decode_text(_read_bytes(path, limit), str(path))


def read_digits(path: str | Path) -> str:
    """Read a file in which only ASCII counts, such as a schedule, without the slow detector.

    Its first bytes show the encoding, as those of JSON do. A byte that is not valid in it, such as
    Excel's non-breaking space, becomes U+FFFD.
    """
    raw = _read_bytes(path, MAX_TEXT_BYTES)
    return _cleaned(raw.decode(json.detect_encoding(raw), "replace"), str(path))


def open_file(path: str | Path) -> IO[bytes]:
    """Open a file for reading. `data.zip/nuslist` names one in a zip."""
    for folder in Path(path).parents:
        if folder.suffix.lower() == ".zip" and folder.is_file():
            from modern.disk.archive import read_member

            return io.BytesIO(read_member(folder, Path(path).relative_to(folder), MAX_TEXT_BYTES))
    return open(path, "rb")


def _read_bytes(path: str | Path, limit: int) -> bytes:
    try:
        with open_file(path) as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise ModernError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(raw) > limit:
        raise ModernError(
            f"{path}: is larger than the limit for text, {limit:,} bytes. "
            "Check that it is the right file."
        )
    return raw


def decode_text(raw: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252. `name` is for messages."""
    if raw.isascii() and b"\0" not in raw:  # as most files are, which then start sooner
        return _cleaned(raw.decode(), name)
    from charset_normalizer import from_bytes

    # Columns of numbers look like no language, so these arguments turn its statistics off.
    found = from_bytes(raw, 1, 1, 100, _ENCODINGS, preemptive_behaviour=False).best()
    return _cleaned(None if found is None else str(found), name)


def _cleaned(text: str | None, name: str) -> str:
    if text is None or _BINARY.search(text):
        raise ModernError(
            f"{name}: holds binary data, or text in an unknown encoding. Check that it is the "
            "right file, and save it as UTF-8."
        )
    # CR CR LF is what a second transfer in text mode leaves.
    text = text.translate(_PADDING).replace("\r\r\n", "\n")
    return io.StringIO(text, newline=None).read()
