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
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np

from modern.disk import mapped
from modern.disk.atomic import atomic_path
from modern.errors import ModernError
from modern.io import pipe_header as fd
from modern.io.pipe_header import Header, make_header
from modern.types import Array, Axis, Dataset, record

_COUNTER = re.compile(r"%(?:0\d)?d")


@record
class PipeFile:
    """A data set, with the header and the files that it came from."""

    values: Array  # as `dataset.data`, but a complex direct axis alternates real and imaginary
    header: Header
    name: str  # for messages
    paths: tuple[str, ...]

    @cached_property
    def dataset(self) -> Dataset:
        values, axes = self.values, self.header.axes
        if axes[-1].is_complex:
            if not values.flags.c_contiguous:
                values = mapped.spool(mapped.blocks(values), values.shape)
            values = values.view(np.complex64)
        return Dataset(values, axes)


def check_time_domain(file: PipeFile) -> None:
    """Refuse data that has no indirect dimension, or in which one is already transformed."""
    if len(file.header.axes) < 2:
        raise ModernError(f"{file.name}: is 1D. Name a 2D, 3D or 4D experiment.")
    for letter, axis in zip("YZA", file.header.axes[-2::-1], strict=False):
        if axis.domain != "time":
            raise ModernError(
                f"{file.name}: indirect dimension {letter} ({axis.label}) is already transformed. "
                "Name the time-domain data, or draw this spectrum with `modern plot`."
            )


def read_pipe(path: str | Path) -> Dataset:
    """Return the data and axes of a file, a series or standard input. The data may be read-only."""
    return open_pipe(path).dataset


def open_pipe(path: str | Path, scratch: Path | None = None) -> PipeFile:
    """Read NMRPipe data with its header, which `write_pipe` can carry over.

    Large data is mapped. If it has to be rearranged or is not one ordinary file, the map is of a
    copy in the folder `scratch`.
    """
    name = str(path)
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ModernError("nothing is piped into standard input. Name an NMRPipe file.")
        name, paths = "standard input", ["/dev/stdin"]
        header = Header.parse(sys.stdin.buffer.read(fd.BYTES), name)
        values = _gather(_lines(sys.stdin.buffer, header, header.shape, name), header, scratch)
    elif is_numbered(name) and not os.path.exists(name):
        header, shape, paths = _find_series(name)
        values = _gather(_series_lines(paths, header, shape), header, scratch)
    else:
        paths = [name]
        with _opened(name) as file:
            header = Header.parse(file.read(fd.BYTES), name)
            values = _read_file(file, header, name, scratch)
    return PipeFile(values.transpose(np.argsort(header.layout)), header, name, tuple(paths))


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
    values = dataset.data
    if not isinstance(values, mapped.Lazy):
        if np.iscomplexobj(values) != dataset.axes[-1].is_complex:
            raise ValueError("the data must be complex exactly if its direct axis is")
        if np.iscomplexobj(values):
            values = np.ascontiguousarray(values, np.complex64).view(np.float32)
    write_values(path, values, dataset.axes, like, together)


def write_values(
    path: str | Path,
    values: Array | mapped.Lazy,
    axes: tuple[Axis, ...],
    like: Header | None = None,
    together: ExitStack | None = None,
    memo: bytes | None = None,
) -> None:
    """Write data of any size that is laid out as `PipeFile.values`, as `write_pipe` does.

    A `memo` replaces that of `like`. Without one, any that it has is erased.
    """
    name = str(path)
    series = is_numbered(name) and len(axes) > 2
    header = make_header(axes, like, stream=not series)
    if tuple(values.shape[k] for k in header.layout) != header.shape:
        raise ValueError(f"data of shape {values.shape} does not fit its axes")
    lowest, highest = mapped.extremes(values)
    header.words[[fd.MAX, fd.DISPMAX, fd.MIN, fd.DISPMIN]] = highest, highest, lowest, lowest
    header.words[fd.SCALEFLAG] = 1
    if memo or header.memo.startswith(b"M"):
        header.remember(memo or bytes(fd.MEMO_BYTES))
    targets = output_paths(name, header.shape)
    each = math.prod(header.shape) // len(targets)
    with ExitStack() as alone, closing(mapped.ahead(_file_blocks(values, header))) as blocks:
        pending = np.empty(0, np.float32)
        for target in targets:
            with _created(target, together or alone, each) as file:
                mapped.write_all(file, header.words)
                left = each
                while left:
                    pending = pending if len(pending) else next(blocks)
                    part, pending = pending[:left], pending[left:]
                    mapped.write_all(file, part)
                    left -= len(part)


def _file_blocks(values: Array | mapped.Lazy, header: Header) -> Iterator[Array]:
    for block in mapped.blocks(values, header.layout):
        if header.is_complex(header.order[0]):
            block = np.concatenate([block[..., 0::2], block[..., 1::2]], -1)
        yield block.astype(np.float32, copy=False).ravel()


@contextmanager
def _created(target: str, together: ExitStack, values: int) -> Iterator[BinaryIO]:
    if target == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    with open(together.enter_context(atomic_path(target)), "wb", 0) as file:
        yield file
        if 4 * values > mapped.MAP_BYTES:  # a power cut must not cost a long run's only copy
            os.fsync(file.fileno())


def is_numbered(path: str | Path) -> bool:
    """Tell whether a path is a pattern, such as `test%03d.ft1`."""
    return bool(_COUNTER.search(str(path)))


def output_paths(path: str | Path, shape: tuple[int, ...]) -> list[str]:
    """Return the files that data stored with this shape (`Header.shape`) is written to."""
    name = str(path)
    if not is_numbered(name):
        return [name]
    if len(shape) < 3:
        raise ModernError(f"{name}: {len(shape)}D data has no planes to number. Name one file.")
    return list(_numbered(name, shape[:-2]))


def _numbered(pattern: str, counts: tuple[int, ...]) -> Iterator[str]:
    """Yield the names of a series. One counter runs through every file, or each has a dimension."""
    counters = len(_COUNTER.findall(pattern))
    if counters not in (1, len(counts)):
        raise ModernError(f"{pattern}: has {counters} counters. Give one, as in test%03d.ft1.")
    for index in range(math.prod(counts)):
        yield numbered(pattern, [index] if counters == 1 else list(divmod(index, counts[-1])))


def numbered(pattern: str, indices: list[int]) -> str:
    numbers = iter(indices)
    return _COUNTER.sub(lambda counter: counter[0] % (next(numbers, 0) + 1), pattern)


@contextmanager
def _opened(name: str, cure: str = "Check the path") -> Iterator[BinaryIO]:
    try:
        with open(name, "rb") as file:
            yield file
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


def _lines(file: BinaryIO, header: Header, shape: tuple[int, ...], name: str) -> Iterator[Array]:
    """Yield blocks of whole lines. Memory grows with what arrives, not with the header's claim."""
    line, expected = 4 * shape[-1], 4 * math.prod(shape)
    step = max(1, mapped.BLOCK_BYTES // line) * line
    for start in range(0, expected, step):
        size = min(step, expected - start)
        raw = file.read(size)
        if len(raw) < size:
            _check_length(start + len(raw), shape, name)
        yield np.frombuffer(raw, header.dtype).reshape(-1, shape[-1])
    _check_length(expected + len(file.read(1)), shape, name)


def _gather(blocks: Iterator[Array], header: Header, scratch: Path | None) -> Array:
    if header.is_complex(header.order[0]):  # along X, the real half is followed by the imaginary
        blocks = (np.stack(np.split(block, 2, -1), -1) for block in blocks)
    return mapped.spool(blocks, header.shape, scratch)


def _read_file(file: BinaryIO, header: Header, name: str, scratch: Path | None) -> Array:
    status = os.fstat(file.fileno())
    if stat.S_ISREG(status.st_mode):
        _check_length(status.st_size - fd.BYTES, header.shape, name)
        if np.dtype(header.dtype).isnative and not header.is_complex(header.order[0]):
            if status.st_size > mapped.MAP_BYTES:
                return np.asarray(np.memmap(file, np.float32, "r", fd.BYTES, header.shape))
            return np.fromfile(file, np.float32).reshape(header.shape)
    return _gather(_lines(file, header, header.shape, name), header, scratch)


def _series_lines(paths: list[str], header: Header, shape: tuple[int, ...]) -> Iterator[Array]:
    for path in paths:
        with _opened(path) as file:
            file.seek(fd.BYTES)
            yield from _lines(file, header, shape, path)


def _find_series(pattern: str) -> tuple[Header, tuple[int, ...], list[str]]:
    """Return the header, the shape of one file, and the files."""
    first = numbered(pattern, [])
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
            other = Header.parse(file.read(fd.BYTES), path)
            if (other.shape, other.order, other.dtype) != (shape, header.order, header.dtype):
                raise ModernError(
                    f"{path}: its header differs from that of {first}. Write the series again, "
                    "into an empty folder."
                )
            _check_length(os.fstat(file.fileno()).st_size - fd.BYTES, shape[split:], path)
        paths.append(path)
    return header, shape[split:], paths
