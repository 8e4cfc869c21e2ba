"""The one way in: says what a path is, from one table of formats, and opens it.

A zip is unpacked into a temporary folder and then treated as that folder, so both give the same
result. `data.zip/12` names a folder inside a zip, and a zip may hold further zips.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, NamedTuple

from modern.disk.digest import digest_line
from modern.disk.system import scratch_folder
from modern.errors import ModernError
from modern.io.experiment import Experiment, Hints
from modern.io.pipe import PipeFile, is_numbered, open_pipe
from modern.io.pipe_header import byte_order
from modern.io.planes import check_count, file_names, series_of
from modern.io.spectra import checked_spectrum, is_1d_series, spectrum_of
from modern.types import Dataset, Name

Reader = Callable[[Hints], Experiment]

_MAX_DEPTH = 8
_MAX_FOLDERS = 20_000
_SMALL = 4 * 2**20  # bytes up to which any file of a zipped experiment is unpacked


class Format(NamedTuple):
    """How one kind of input is recognised, and the module of `modern.io` that reads it."""

    name: str
    module: str
    parameters: str = ""  # the file that marks an experiment's folder
    data: str = ""  # the file of its FIDs
    others: str = ""  # a pattern for the further files that the spectrometer writes there
    suffixes: tuple[str, ...] = ()  # of a format that is a single file

    def has(self, name: str) -> bool:
        """Tell whether a file of this name belongs to an experiment's folder."""
        return name in (self.parameters, self.data) or bool(re.fullmatch(self.others, name))


_BRUKER_FILES = r"fid|acqu\d?s?|nuslist|pulseprogram(\.precomp)?|(v[dpcat]|diff|fq\d)list"
VENDORS = (
    VARIAN := Format("Varian", "varian", "procpar", "fid", r".*\.sch|text"),
    BRUKER := Format("Bruker", "bruker", "acqus", "ser", _BRUKER_FILES),
    Format("Spinsolve", "magritek", "acqu.par", "data.2d", r"proc\.par|(data|fid)\.1d"),
)
FILES = (
    JEOL := Format("JEOL", "jeol", suffixes=(".jdf",)),
    ARRAY := Format("array", "arrays", suffixes=(".npy", ".npz", ".mat", ".h5", ".hdf5")),
    PIPE := Format("NMRPipe", "converted", suffixes=(".fid", ".ft1")),  # or any other name
)
UCSF, TOPSPIN = Format("UCSF", "ucsf"), Format("TopSpin", "topspin")
JCAMP = Format("JCAMP-DX", "jcamp", suffixes=(".jdx", ".dx", ".jcamp"))
_DATA_SUFFIXES = (*JEOL.suffixes, *PIPE.suffixes, ".1d")
_SPECTRA = (UCSF, TOPSPIN, JCAMP)
_PROCESSED = ("1r", "2rr", "3rrr", "4rrrr")


class Input:
    """One input of a command, which is read once however often it is asked for.

    Args:
        path: a file, a pattern of numbered files, `-` for standard input, or a folder that holds
            one experiment at any depth. It must not lie in a zip: `open_input` sees to those.
        scratch: the folder for any copy of large NMRPipe data.
        rename: turns the temporary paths in a text into those that the user knows.
        archive: the zip that it came from.
    """

    def __init__(
        self,
        path: Name,
        scratch: Path | None = None,
        rename: Callable[[str], str] = str,
        archive: Path | None = None,
    ) -> None:
        self.scratch, self.rename, self.archive = scratch, rename, archive
        self.name, self.is_folder = rename(str(path)), os.path.isdir(path)
        self.path, self.format = _identify(path)

    @property
    def kind(self) -> Literal["raw", "fids", "interferogram", "spectrum"]:
        """What it holds. NMRPipe data that is named by its folder counts as raw data."""
        if self.format is not PIPE or self.is_folder:
            return "spectrum" if self.format in _SPECTRA else "raw"
        *indirect, direct = self.pipe.header.axes
        if any(axis.domain == "frequency" for axis in indirect):
            return "spectrum"
        if direct.domain == "time":
            return "fids"
        return "spectrum" if not indirect or is_1d_series(self.pipe) else "interferogram"

    @property
    def is_raw(self) -> bool:
        """Whether it is raw data, or stands for the experiment above it as `pdata/N` does."""
        return self.kind == "raw" or self._in_pdata

    @property
    def is_1d(self) -> bool:
        """Whether it is the raw data of a single 1D spectrum."""
        with suppress(ModernError):  # some 2D data cannot be read without the user's help
            return self.experiment(Hints()).recorded_alone
        return False

    @property
    def _in_pdata(self) -> bool:
        return self.format is TOPSPIN and Path(self.path).resolve().parent.name == "pdata"

    @cached_property
    def pipe(self) -> PipeFile:
        """The data, for the commands that take only NMRPipe's format."""
        if self.format is not PIPE:
            raise ModernError(
                f"{self.name}: is {self.format.name} data, not NMRPipe data. Convert it first; "
                "`modern process` writes an interferogram with --completed."
            )
        file = open_pipe(series_of(self.path), self.scratch)
        return replace(file, name=self.rename(file.name))

    @property
    def files(self) -> list[Name]:
        """The files of a spectrum or of NMRPipe data, which no output may replace."""
        found: list[Any] = [*self.pipe.paths] if self.format is PIPE else [self.path]
        found = sorted(Path(self.path).iterdir()) if self.format is TOPSPIN else found
        return [*found, *filter(None, [self.archive])]

    def digest(self, files: Sequence[Name] = ()) -> str:
        """Return the `digest_line` of the files that were read, by default a spectrum's."""
        if (self.format is PIPE and not os.path.isfile(self.pipe.paths[0])) or self.path == "-":
            return digest_line(self.name, [self.pipe.values])  # a stream cannot be read again
        return digest_line(
            self.name, [path for path in files or self.files if path != self.archive]
        )

    def experiment(self, hints: Hints) -> Experiment:
        """Read it as time-domain data. TopSpin's `pdata/N` stands for the experiment above it."""
        path, kind = Path(self.path), self.format
        if self._in_pdata:
            path, kind, hints = (
                path.resolve().parents[1],
                BRUKER,
                replace(hints, pdata=path.resolve().name),
            )
        if kind in _SPECTRA:
            raise ModernError(
                f"{self.name}: is a spectrum, which is already transformed. Name the time-domain "
                "data, or draw this spectrum with `modern plot`."
            )
        if kind.parameters and not (path / kind.parameters).is_file():
            raise ModernError(
                f"{path}: has no {kind.parameters}. Copy the whole experiment folder."
            )
        read = _module(kind).read_experiment
        found: Experiment = read(path, hints, self.pipe) if kind is PIPE else read(path, hints)
        if self.archive:
            notes = tuple(note.renamed(str(path), self.rename(str(path))) for note in found.notes)
            files = (*found.files, self.archive)
            return replace(found, source=self.rename(found.source), notes=notes, files=files)
        return found

    def spectrum(self) -> Dataset:
        """Read the real part of a finished spectrum, or of a series of them."""
        if self.format is PIPE:
            return spectrum_of(self.pipe)
        return checked_spectrum(_module(self.format).read_spectrum(Path(self.path)), self.name)


@contextmanager
def open_input(path: Name, scratch: Path | None = None) -> Iterator[Input]:
    """Open one input. Any plane of 3D NMRPipe data may stand for the whole data set."""
    with _unzipped(path) as (local, rename, archive):
        yield Input(local, scratch, rename, archive)


@contextmanager
def open_inputs(paths: Sequence[Name], scratch: Path | None = None) -> Iterator[list[Input]]:
    """Open the planes of a series. Numbered 2D files, or a folder of 1D spectra, give several."""
    inputs: list[Input] = []
    with ExitStack() as stack:
        for path in paths:
            local, rename, archive = stack.enter_context(_unzipped(path))
            names = _only_1d(Path(local)) or file_names(str(local))
            inputs += [Input(name, scratch, rename, archive) for name in names]
            check_count(len(inputs), inputs[0].name)
        yield inputs


def _only_1d(folder: Path) -> list[str]:
    """List the experiments in a folder in their order, if there are several and all are 1D."""
    found = _search(folder)[0] if folder.is_dir() else []
    is_series = len(found) > 1 and all(Input(path).is_1d for path in found)
    return sorted(map(str, found), key=by_numbers) if is_series else []


def by_numbers(name: object) -> str:
    """Return the key that sorts experiment 2 before 10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), str(name))


def vendor_of(names: Sequence[str]) -> Format | None:
    """Return the vendor of a folder that holds files with these names, if it is an experiment."""
    described = (vendor for vendor in VENDORS if vendor.parameters in names)
    # Any program may call a file fid.
    return next(described, None) or next((v for v in VENDORS[1:] if v.data in names), None)


def vendor_in(folder: Path) -> Format | None:
    """Return the vendor of a folder, if it is an experiment."""
    return vendor_of([path.name for path in folder.iterdir() if path.is_file()])


def contents(path: Path, every: bool = False) -> list[tuple[str, str]]:
    """List the experiments below a folder or in a zip, each with a few words, by their parameters.

    A path that cannot be listed has none. Reading it will say why. 1D spectra beside other
    experiments are listed only with `every`.
    """
    found: list[tuple[str, str]] = []
    with suppress(ModernError), _unzipped(path, listing=True) as (local, rename, _):
        experiments, zips = _search(Path(local), every) if os.path.isdir(local) else ([], [])
        found += [(Path(rename(str(p))).as_posix(), _summary(p)) for p in experiments]
        found += [entry for inner in zips for entry in contents(inner, every)]
    return sorted(found, key=lambda entry: by_numbers(entry[0]))


def _summary(path: Path) -> str:
    with suppress(ModernError, OSError):  # choosing it will say what is wrong
        if (vendor := vendor_in(path)) and vendor in (BRUKER, VARIAN):
            return ", ".join(filter(None, _module(vendor).summary(path)))[:200]
    return ""


def _module(kind: Format) -> Any:
    return import_module(f"modern.io.{kind.module}")


def _identify(name: Name) -> tuple[Name, Format]:
    """Return the file or folder to be read for a path, and its format."""
    path = Path(name)
    if path.is_dir():
        if vendor := vendor_in(path):
            return path, vendor
        if {"procs", *_PROCESSED} & set(os.listdir(path)) or path.resolve().parent.name == "pdata":
            return path, TOPSPIN
        return _identify(_only(path, _search(path)[0]))
    if not path.is_file():  # a pattern, or a stream, which can be read only once
        if name != "-" and not path.exists() and not is_numbered(path):
            raise ModernError(f"{path}: does not exist. Check the path.")
        return name, PIPE
    with open(path, "rb") as file:
        start = file.read(12)
    if byte_order(start) or start.startswith(b"UCSF NMR"):
        return name, PIPE if byte_order(start) else UCSF
    if path.name in _PROCESSED:
        return path.parent, TOPSPIN
    if any(vendor.has(path.name) for vendor in VENDORS) and (vendor := vendor_in(path.parent)):
        return path.parent, vendor
    return name, next((k for k in (*FILES, JCAMP) if path.suffix.lower() in k.suffixes), PIPE)


def _only(folder: Path, found: list[Path]) -> Path:
    if not found:
        vendors = ", ".join(f"{v.data} and {v.parameters} ({v.name})" for v in VENDORS)
        raise ModernError(
            f"{folder}: holds no raw NMR data. Name a folder with {vendors}, or a .jdf, NMRPipe or "
            "array file."
        )
    if len(found) > 1:
        names = ", ".join(str(path.relative_to(folder)) for path in found[:8])
        raise ModernError(
            f"{folder}: holds {len(found)} experiments ({names}{', …' * (len(found) > 8)}). "
            f"Name one, as in {found[0]}. `modern process` takes them all with -o FOLDER/."
        )
    return found[0]


def _search(root: Path, every: bool = False) -> tuple[list[Path], list[Path]]:
    """Return the experiments at or below a folder, and the zips beside them.

    Converted data counts only if there is nothing else. So do 1D spectra, without `every`.
    """
    raw, flat, converted, zips = (list[Path]() for _ in range(4))
    for count, (name, folders, files) in enumerate(os.walk(root)):
        folder = Path(name)
        if count > _MAX_FOLDERS:
            raise ModernError(f"{root}: holds too many folders to search. Name one experiment.")
        if vendor := vendor_of(files):
            (raw if every or vendor.data in files else flat).append(folder)
        ends = vendor or len(folder.relative_to(root).parts) >= _MAX_DEPTH
        folders[:] = sorted(f for f in folders if not (ends or f.startswith((".", "__MACOSX"))))
        paths = [folder / file for file in sorted(files) if not file.startswith(".")]
        zips += filter(_is_zip, [] if vendor and folder == root else paths)
        paths = [] if vendor else paths
        raw += [path for path in paths if path.suffix.lower() in JEOL.suffixes]
        # One entry stands for all the planes of a data set.
        planes = {re.sub(r"\d{3}", "", p.name): p for p in paths[::-1] if p.suffix in PIPE.suffixes}
        converted += [Path(series_of(path)) for path in sorted(planes.values())]
    return raw or flat or converted, zips


def _is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and path.is_file()


@contextmanager
def _unzipped(
    name: Name, listing: bool = False
) -> Iterator[tuple[Name, Callable[[str], str], Path | None]]:
    """Yield a path outside any zip, the function that renames it back, and the zip if there is one.

    For a `listing`, empty files stand in for the data.
    """
    path = Path(name)
    if path.is_dir() and not listing:  # a folder that holds nothing but a zip stands for the zip
        experiments, zips = _search(path)
        path = _only(path, zips) if zips and not experiments else path
    archive = next(filter(_is_zip, (path, *path.parents)), None)
    if archive is None:
        yield name, str, None
        return
    from modern.disk.archive import Unpacker

    with scratch_folder() as scratch:
        inside = path.relative_to(archive).parts

        def rename(text: str) -> str:
            return text.replace(scratch, str(archive))

        try:
            Unpacker(archive, partial(_wanted, inside, listing)).unpack(Path(scratch))
            yield Path(scratch, *inside), rename, archive
        except ModernError as error:
            raise type(error)(rename(str(error))) from None


def _wanted(
    inside: tuple[str, ...], listing: bool, parts: tuple[str, ...], size: int
) -> bool | None:
    """Decide whether a member of a zip is needed for the path `inside` it, as `Unpacker` asks.

    All the small files of an experiment are unpacked, so a reader finds whatever it would find in
    the folder. Of the large ones, only raw data and what the path names are.
    """
    name, suffix = parts[-1], Path(parts[-1]).suffix.lower()
    is_data = any(name == v.data for v in VENDORS) or suffix in _DATA_SUFFIXES
    # The path of an experiment's file or of its pdata stands for the experiment's folder.
    home = inside[: inside.index("pdata")] if "pdata" in inside else inside
    home = home[:-1] if home and any(vendor.has(home[-1]) for vendor in VENDORS) else home
    named = re.sub(r"%\d*d|\d+", "0", "/".join(inside)) == re.sub(r"\d+", "0", "/".join(parts))
    if named or parts == inside[: len(parts)] or ("pdata" in inside and parts[:-1] == inside):
        return True
    if parts[: len(home)] != home:  # lists and recipes lie beside NMRPipe data, or just above it
        return (
            parts[:-1] in (inside[:-1], inside[:-2]) and size <= _SMALL and suffix != ".zip"
        ) or None
    if is_data:
        return not listing
    return suffix == ".zip" or size <= _SMALL or None
