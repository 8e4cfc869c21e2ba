"""Unpacks zips, and the zips inside them, within stated limits."""

from __future__ import annotations

import errno
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from modern.disk.system import name_fault
from modern.errors import ModernError

MAX_MEMBERS = 100_000
MAX_UNPACKED = 64 * 2**30
MAX_RATIO = 200  # unpacked to packed size; only the zeros of a stopped run come near it
ALWAYS_ALLOWED = 256 * 2**20
MAX_NESTING = 3

Parts = tuple[str, ...]

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)
_CODECS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # the others expand whole blocks in memory


def member_names(path: str) -> list[str]:
    """Return the paths of the files in a zip, as `data.zip/3/ser`; none if it is no sound zip."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith(("/", "\\"))]
    except _DAMAGE:
        return []
    found = (_parts(name) for name in names[:MAX_MEMBERS])
    return ["/".join((path, *p)) for p in found if p and ".." not in p and not _is_litter(p)]


def read_member(path: Path, name: Path, limit: int) -> bytes:
    """Return a file of a zip, cut off after `limit` + 1 bytes."""
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist():
                if _parts(member.filename) == name.parts and member.compress_type in _CODECS:
                    with archive.open(member) as file:
                        return file.read(limit + 1)
    except _DAMAGE:
        raise OSError(errno.EIO, "its zip is damaged, or has a password") from None
    raise FileNotFoundError(errno.ENOENT, "its zip holds no such file")


def _parts(name: str) -> Parts:
    return tuple(part for part in name.replace("\\", "/").split("/") if part not in ("", "."))


def _is_litter(parts: Parts) -> bool:
    return "__MACOSX" in parts or parts[-1].startswith(("._", "Icon\r"))


class Unpacker:
    """Unpacks one zip into a folder, in which each inner zip becomes a folder of the same name.

    Args:
        path: the zip. Its size sets the limit for all that is unpacked.
        wanted: is given a member's path and size. It returns True to unpack the member, False to
            leave an empty file in its place, and None to leave it out.
    """

    def __init__(self, path: Path, wanted: Callable[[Parts, int], bool | None]) -> None:
        self.path, self.wanted, self.total, self.members = path, wanted, 0, 0
        self.limit = min(MAX_UNPACKED, max(ALWAYS_ALLOWED, MAX_RATIO * path.stat().st_size))

    def unpack(self, folder: Path) -> None:
        try:
            self._unpack(self.path, folder, (), MAX_NESTING)
        except ModernError:
            raise
        except _DAMAGE as error:
            reason = getattr(error, "strerror", None) or "it is damaged, or has a password"
            raise self._refusal(f"cannot be unpacked ({reason})") from None

    def _unpack(self, path: Path, root: Path, above: Parts, depth: int) -> None:
        with zipfile.ZipFile(path) as archive:
            members = self._members(archive, above)
            size = sum(member.file_size for member in members.values() if member)
            self.total += size
            if self.total > self.limit or size > shutil.disk_usage(root).free:
                raise self._refusal(
                    f"would unpack to {self.total:,} bytes, beyond the limit of {self.limit:,} or "
                    "the free space"
                )
            for parts, member in members.items():
                target = root.joinpath(*parts)
                target.parent.mkdir(parents=True, exist_ok=True)
                # A member is read no further than its declared size. Links become plain files.
                with open(target, "xb") as file:
                    if member:
                        with archive.open(member) as packed:
                            shutil.copyfileobj(packed, file)
                if depth and target.suffix.lower() == ".zip" and zipfile.is_zipfile(target):
                    inner = target.rename(root / f".{self.members}")
                    self._unpack(inner, root, parts, depth - 1)
                    inner.unlink()

    def _members(
        self, archive: zipfile.ZipFile, above: Parts
    ) -> dict[Parts, zipfile.ZipInfo | None]:
        self.members += len(archive.infolist())
        if self.members > MAX_MEMBERS:
            raise ModernError(f"{self.path}: has over {MAX_MEMBERS:,} files. Zip one experiment.")
        members = {}
        for member in archive.infolist():
            name = member.filename.replace("\\", "/")
            parts = (*above, *_parts(name))
            if re.match("/|[A-Za-z]:", name) or ".." in parts or len(parts) > 32:
                raise ModernError(
                    f"{self.path}: holds a path that leads outside it, {name[:80]!r}. "
                    "Zip the folder again."
                )
            litter = parts == above or _is_litter(parts)
            if litter or name[-1] == "/" or (keep := self.wanted(parts, member.file_size)) is None:
                continue
            if keep and member.compress_type not in _CODECS:
                raise self._refusal("uses an unusual compression")
            for fault in filter(None, map(name_fault, parts)):
                raise self._refusal(fault)
            members[parts] = member if keep else None
        return members

    def _refusal(self, cause: str) -> ModernError:
        return ModernError(f"{self.path}: {cause}. Unzip it yourself and name the folder.")
