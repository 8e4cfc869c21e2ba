"""Finds every experiment below some folders, names its output folder, and groups the samples."""

from __future__ import annotations

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

from modern.errors import ModernError
from modern.io.pipe import is_numbered, numbered
from modern.io.planes import series_of
from modern.io.sources import JEOL, PIPE, Input, by_numbers, contents, vendor_of
from modern.types import Name

MAX_EXPERIMENTS = 20_000
MAX_FOLDERS = 200_000
STATE = "experiment.json"  # marks the output folder of an experiment


def find_experiments(roots: Sequence[Name], output: Path) -> dict[str, str]:
    """Return the path of each experiment by its name, which is its folder below the output."""
    paths: list[Path] = []
    for root in map(Path, roots):
        if not root.is_dir() and not any(p.is_file() for p in (root, *root.parents)):
            raise ModernError(f"{root}: does not exist. Check the path.")
        paths += _walk(root, output) if root.is_dir() else _in_file(root)
        if len(paths) > MAX_EXPERIMENTS:
            raise ModernError(f"{root}: holds over {MAX_EXPERIMENTS} experiments. Name a part.")
    if not paths:
        raise ModernError(
            f"{roots[0]}: holds no raw NMR data. Name a folder above Bruker, Varian or Spinsolve "
            "experiments, or above .jdf, .fid or .zip files."
        )
    whole = {Path(os.path.abspath(path)): path for path in paths}
    top = Path(os.path.commonpath([os.path.abspath(root) for root in roots]))
    top = top.parent if top in whole else top
    found: dict[str, str] = {}
    taken = {"index.html", "index.json", "sample.html"}
    for path in sorted(whole, key=by_numbers):
        name = re.sub(r"_?%0?\d?d", "", path.relative_to(top).as_posix()).replace("%", "_")
        while name.lower() in taken:  # some file systems know no case
            name += "_"
        taken.add(name.lower())
        found[name] = str(whole[path])
    raw = {path.resolve() for path in paths}
    for name in found:
        if raw & {place := (output / name).resolve(), *place.parents}:
            raise ModernError(f"{output}: would put results among raw data. Name a new folder.")
    return found


def _walk(root: Path, output: Path) -> Iterator[Path]:
    """Yield the experiments below a folder, through links too. One that cannot be listed is one."""
    seen, waiting = {output.resolve()} - {root.resolve()}, [root]
    while waiting:
        folder = waiting.pop()
        if (real := folder.resolve()) in seen:
            continue
        seen.add(real)
        if len(seen) > MAX_FOLDERS:
            raise ModernError(f"{root}: holds too many folders to search. Name a part of it.")
        try:
            inside = [p for p in folder.iterdir() if not p.name.startswith((".", "__MACOSX"))]
            files = sorted(path for path in inside if path.is_file())
        except OSError:
            yield folder
            continue
        names = [path.name for path in files]
        # A fid without its parameters is an experiment that was copied badly, and must be shown.
        if vendor_of(names) or ("fid" in names and re.fullmatch(r"\d+|.*\.fid", real.name)):
            yield folder
        elif STATE not in names:
            waiting += sorted(filter(Path.is_dir, inside), key=Path.is_symlink, reverse=True)
            yield from _among(files)


def _among(files: list[Path]) -> Iterator[Path]:
    """Yield the experiments that are files. An interferogram counts only if no FIDs lie by it."""
    for path in files:
        if path.suffix.lower() in (".zip", *JEOL.suffixes):
            yield from _in_file(path)
    for suffix in PIPE.suffixes:
        # One plane stands for its whole data set.
        planes = [path for path in files if path.suffix == suffix and not _is_spectrum(path)]
        if planes:
            yield from dict.fromkeys(Path(_whole(path)) for path in planes)
            return


def _is_spectrum(path: Path) -> bool:
    with suppress(ModernError, OSError):
        return Input(path).kind == "spectrum"
    return False


def _whole(path: Path) -> Name:
    with suppress(ModernError, OSError):  # processing it will say what is wrong
        return series_of(path)
    return path


def _in_file(path: Path) -> list[Path]:
    """Return the experiments in a zip. A file, or a zip that cannot be listed, stands for one."""
    import zipfile

    if not any(part.lower().endswith(".zip") for part in path.parts):
        return [path]
    inside = [Path(name) for name, _ in contents(path, every=True)]
    return inside or [path] * (not zipfile.is_zipfile(path))


def stamp(path: Name) -> str:
    """Return a digest of the sizes and times of all that an experiment may be read from."""
    path = Path(numbered(str(path), []) if is_numbered(path) and not os.path.exists(path) else path)
    home = next((p for p in (path, *path.parents) if os.path.exists(p)), path)
    files = [home]
    if home.is_dir():
        files = [Path(top, name) for top, _, names in os.walk(home) for name in names]
    elif home.suffix in PIPE.suffixes:  # its other planes, and lists in its folder or above
        files = [
            p for folder in home.absolute().parents[:2] for p in folder.glob("*") if p.is_file()
        ]
    found = hashlib.sha256()
    for file in sorted(files):
        with suppress(OSError):
            status = file.stat()
            found.update(
                repr((file.name, status.st_size, status.st_mtime_ns, status.st_ctime_ns)).encode()
            )
    return found.hexdigest()


def samples_of(recorded: Mapping[str, str]) -> dict[str, list[str]]:
    """Group experiments, which are given with any sample name that they record, by their folders.

    Numbered experiments, as TopSpin makes them, belong to the folder that holds them. Named ones do
    too, unless it also holds samples or they record different names. A sample is named by the
    folder for its page.
    """
    paths = {name: PurePosixPath(name) for name in recorded}
    collections = {folder for path in paths.values() for folder in path.parents[1:]}
    groups = defaultdict[tuple[PurePosixPath, str], list[str]](list)
    for name, path in paths.items():
        if path.name.isdecimal():
            groups[path.parent, ""].append(name)
        else:
            is_alone = path.parent in collections and not recorded[name]
            groups[path if is_alone else path.parent, recorded[name]].append(name)
    folders = [folder for folder, _ in groups]
    return {
        str(folder) if not sample or folders.count(folder) == 1 else names[0]: names
        for (folder, sample), names in groups.items()
    }
