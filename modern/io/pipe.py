"""NMRPipe data of one to four dimensions: one file, a series of planes, or a standard stream.

A path is a file, a pattern such as `ft/test%03d.ft1`, or `-`. Whatever order the file is in, a
`Dataset` has the order of the experiment, with the direct dimension last. Only NumPy is used,
because importing nmrglue would take longer than most reconstructions.
"""

from __future__ import annotations

import math
import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from modern.errors import ModernError
from modern.io import pipe_header as fd
from modern.io.atomic import atomic_path
from modern.io.pipe_header import Header, make_header
from modern.types import Array, Dataset

MAP_BYTES = 2**26  # larger files are memory-mapped
_CHUNK_BYTES = 2**24
_COUNTER = re.compile(r"%(?:0\d)?d")


@dataclass(frozen=True, eq=False)
class PipeFile:
    """A data set, with the header and the files that it came from."""

    dataset: Dataset
    header: Header
    name: str  # for messages
    paths: tuple[str, ...]


def read_pipe(path: str | Path) -> Dataset:
    """The data and axes of a file, a series or standard input. The data may be read-only."""
    return open_pipe(path).dataset


def open_pipe(path: str | Path) -> PipeFile:
    """Like `read_pipe`, but keep the header, which `write_pipe` can carry over."""
    name = str(path)
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ModernError("nothing is piped into standard input. Name an NMRPipe file.")
        name, paths = "standard input", ["/dev/stdin"]
        header = Header.parse(sys.stdin.buffer.read(fd.BYTES), name)
        values = _read_stream(sys.stdin.buffer, header, name)
    elif is_series(name) and not os.path.exists(name):
        header, values, paths = _read_series(name)
    else:
        paths = [name]
        with _opened(name) as file:
            header = Header.parse(file.read(fd.BYTES), name)
            values = _read_file(file, header, name)
    data = _from_file_order(values.astype(np.float32, copy=False), header)
    return PipeFile(Dataset(data, header.axes), header, name, tuple(paths))


def write_pipe(
    path: str | Path,
    dataset: Dataset,
    like: Header | None = None,
    together: ExitStack | None = None,
) -> None:
    """Write a data set whole or not at all.

    `like` gives the order of the dimensions in the file, and the header's other fields. With
    `together`, the files appear only when that stack is left without an error.
    """
    name = str(path)
    series = is_series(name) and len(dataset.axes) > 2
    header = make_header(dataset.axes, like, stream=not series)
    values = _to_file_order(dataset, header)
    top, bottom = values.max(), values.min()
    header.words[[fd.MAX, fd.DISPMAX, fd.MIN, fd.DISPMIN]] = top, top, bottom, bottom
    header.words[fd.SCALEFLAG] = 1
    if name == "-":
        _write(sys.stdout.buffer, header, values)
        sys.stdout.buffer.flush()
        return
    targets = output_paths(name, header.shape)
    parts = (values[at] for at in np.ndindex(values.shape[:-2])) if series else [values]
    with ExitStack() as own:
        for target, part in zip(targets, parts, strict=True):
            with open((together or own).enter_context(atomic_path(target)), "wb") as file:
                _write(file, header, part)


def is_series(path: str | Path) -> bool:
    """Whether a path is a pattern, such as `test%03d.ft1`."""
    return bool(_COUNTER.search(str(path)))


def output_paths(path: str | Path, shape: tuple[int, ...]) -> list[str]:
    """The files that data stored with this shape (`Header.shape`) is written to."""
    name = str(path)
    if not is_series(name):
        return [name]
    if len(shape) < 3:
        raise ModernError(f"{name}: {len(shape)}D data has no planes to number. Name one file.")
    return list(_numbered(name, shape[:-2]))


def _numbered(pattern: str, counts: tuple[int, ...]) -> Iterator[str]:
    """The names of a series: one counter runs through every file, or each has a dimension."""
    counters = len(_COUNTER.findall(pattern))
    if counters not in (1, len(counts)):
        raise ModernError(f"{pattern}: has {counters} counters. Give one, as in test%03d.ft1.")
    for index in range(math.prod(counts)):
        yield _fill(pattern, [index] if counters == 1 else list(divmod(index, counts[-1])))


def _fill(pattern: str, indices: list[int]) -> str:
    numbers = iter(indices)
    return _COUNTER.sub(lambda counter: counter[0] % (next(numbers, 0) + 1), pattern)


@contextmanager
def _opened(name: str, cure: str = "Check the path") -> Iterator[BinaryIO]:
    try:
        with open(name, "rb") as file:
            yield file
    except IsADirectoryError:
        raise ModernError(
            f"{name}: is a folder. Name an NMRPipe file, or a series as in test%03d.ft1; "
            "a spectrometer's folder goes to `modern process`."
        ) from None
    except OSError as error:
        raise ModernError(f"{name}: cannot be read ({error.strerror}). {cure}.") from None


def _check_length(found: int, shape: tuple[int, ...], name: str) -> None:
    expected = 4 * math.prod(shape)
    if found == expected:
        return
    if len(shape) > 2 and found == 4 * math.prod(shape[-2:]):
        raise ModernError(
            f"{name}: is one plane of {math.prod(shape[:-2])}. Name the whole series, as in "
            "test%03d.ft1, or pipe it in with xyz2pipe."
        )
    claim = f"{' x '.join(map(str, shape))} values ({expected:,} bytes)"
    if found < expected:
        raise ModernError(
            f"{name}: is truncated: the header promises {claim}, but only {found:,} bytes follow. "
            "Copy or convert it again."
        )
    raise ModernError(f"{name}: holds more than the {claim} in its header. Convert it again.")


def _read_stream(file: BinaryIO, header: Header, name: str) -> Array:
    """Memory grows with what arrives, not with what the header claims."""
    expected, raw = 4 * math.prod(header.shape), bytearray()
    while len(raw) <= expected and (chunk := file.read(_CHUNK_BYTES)):
        raw += chunk
    _check_length(len(raw), header.shape, name)
    return np.frombuffer(raw, header.dtype).reshape(header.shape)


def _read_file(file: BinaryIO, header: Header, name: str) -> Array:
    status = os.fstat(file.fileno())
    if not stat.S_ISREG(status.st_mode):
        return _read_stream(file, header, name)
    _check_length(status.st_size - fd.BYTES, header.shape, name)
    if status.st_size > MAP_BYTES:
        return np.asarray(np.memmap(file, header.dtype, "r", fd.BYTES, header.shape))
    return np.fromfile(file, header.dtype).reshape(header.shape)


def _read_series(pattern: str) -> tuple[Header, Array, list[str]]:
    first = _fill(pattern, [])
    with _opened(first) as file:
        header = Header.parse(file.read(fd.BYTES), first)
        length = os.fstat(file.fileno()).st_size - fd.BYTES
    shape = header.shape
    if len(shape) < 3:
        raise ModernError(
            f"{pattern}: these are separate {len(shape)}D files, not the planes of one data set. "
            "Name them one at a time."
        )
    split = 1 if length == 4 * math.prod(shape[1:]) else len(shape) - 2  # 4D may come as cubes
    paths = []
    for path in _numbered(pattern, shape[:split]):  # every file is checked before allocating
        with _opened(path, f"The series should have {math.prod(shape[:split])} files") as file:
            own = Header.parse(file.read(fd.BYTES), path)
            if (own.shape, own.order, own.dtype) != (shape, header.order, header.dtype):
                raise ModernError(
                    f"{path}: its header differs from that of {first}. Write the series again, "
                    "into an empty folder."
                )
            _check_length(os.fstat(file.fileno()).st_size - fd.BYTES, shape[split:], path)
        paths.append(path)
    values = np.empty((len(paths), math.prod(shape[split:])), np.float32)
    for row, path in zip(values, paths, strict=True):
        row[:] = np.fromfile(path, header.dtype, offset=fd.BYTES)
    return header, values.reshape(shape), paths


def _from_file_order(values: Array, header: Header) -> Array:
    order, dimensions = header.order, header.dimensions
    if header.is_complex(order[0]):  # along X, the real half is followed by the imaginary half
        values = values.reshape(*values.shape[:-1], 2, -1).swapaxes(-1, -2).reshape(values.shape)
    values = values.transpose([order[::-1].index(n) for n in dimensions])
    if header.is_complex(dimensions[-1]):
        return np.ascontiguousarray(values).view(np.complex64)
    return values


def _to_file_order(dataset: Dataset, header: Header) -> Array:
    values = dataset.data
    if np.iscomplexobj(values) != dataset.axes[-1].is_complex:
        raise ValueError("the data must be complex exactly if its direct axis is")
    if np.iscomplexobj(values):
        values = np.ascontiguousarray(values, np.complex64).view(np.float32)
    values = values.transpose([header.dimensions.index(n) for n in header.order[::-1]])
    if values.shape != header.shape:
        raise ValueError(f"data of shape {dataset.data.shape} does not fit its axes")
    if header.is_complex(header.order[0]):
        values = np.concatenate([values[..., 0::2], values[..., 1::2]], -1)
    return values


def _write(file: BinaryIO, header: Header, values: Array) -> None:
    file.write(header.words.tobytes())
    step = max(1, _CHUNK_BYTES // (4 * math.prod(values.shape[1:])))
    for start in range(0, len(values), step):
        block = np.ascontiguousarray(values[start : start + step], np.float32)
        view = block.data.cast("B")
        while view:  # an unbuffered stream may take only a part
            view = view[file.write(view) :]
