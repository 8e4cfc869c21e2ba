"""NMRPipe's header: 512 float32 words.

NMRPipe names the dimensions in two ways. F2, F1, F3 and F4 are those of the experiment, the direct
one first. X, Y, Z and A are places in the file, the fastest first, and change with each transpose.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from modern.errors import ModernError
from modern.types import Array, Axis, Window, record

WORDS = 512
BYTES = 4 * WORDS
MAX_VALUES = 2**38  # 1 TiB of float32
MAX_POINTS = 2**24  # in one dimension: float32 counts no further
NATURAL = (2, 1, 3, 4)

FLTFORMAT, FLTORDER, DIMCOUNT, DIMORDER, DMXVAL, NUSDIM, PIPEFLAG = 1, 2, 9, 24, 40, 45, 57
REALSIZE, QUADFLAG, TRANSPOSED, PHASE2D = 97, 106, 221, 256
MAX, MIN, SCALEFLAG, DISPMAX, DISPMIN = 247, 248, 250, 251, 252
FILECOUNT, SLICECOUNT, CUBEFLAG = 442, 443, 447
_SIZES = (99, 219, 15, 32)  # of X, Y, Z and A
AXIS_FIELDS = {  # of F1, F2, F3 and F4
    "APOD": (428, 95, 50, 53),
    "APODCODE": (414, 413, 400, 405),
    "APODQ1": (420, 415, 401, 406),
    "APODQ2": (421, 416, 402, 407),
    "APODQ3": (422, 417, 403, 408),
    "AQSIGN": (475, 64, 476, 477),
    "CAR": (67, 66, 68, 69),
    "CENTER": (80, 79, 81, 82),
    "FTFLAG": (222, 220, 13, 31),
    "FTSIZE": (98, 96, 200, 201),
    "LABEL": (18, 16, 20, 22),
    "OBS": (218, 119, 10, 28),
    "ORIG": (249, 101, 12, 30),
    "P0": (245, 109, 60, 62),
    "P1": (246, 110, 61, 63),
    "QUADFLAG": (55, 56, 51, 54),
    "SW": (229, 100, 11, 29),
    "TDSIZE": (387, 386, 388, 389),
    "X1": (259, 257, 261, 263),
    "XN": (260, 258, 262, 264),
    "ZF": (437, 108, 438, 439),
}
_WINDOW = ("APODCODE", "APODQ1", "APODQ2", "APODQ3")
_WINDOWS = {"bell": (1, 3), "exp": (2, 1), "gauss": (3, 2)}  # their codes, and how many numbers
_TEXT = np.r_[16:24, 286:294, 297:352, 464:472]  # labels, names, title and comment
# Words that NMRPipe has never assigned. Each holds three bytes of the memo, as a whole number.
_MEMO = np.r_[83:95, 120:135, 136:152, 159:180, 181:199, 202:218, 268:283, 448:464]
MEMO_BYTES = 3 * len(_MEMO)
_ORDER_MARK = np.float32(2.345)
_IEEE = np.float32(0xEEEEEEEE)


def check_size(shape: Sequence[int], name: str, cure: str) -> None:
    """Refuse data beyond the stated limits, before any of it is allocated."""
    if max(shape) > MAX_POINTS or math.prod(shape) > MAX_VALUES:
        raise ModernError(
            f"{name}: {' x '.join(f'{n:.9g}' for n in shape)} values are beyond the limit of "
            f"{4 * MAX_VALUES // 2**30} GiB, and {MAX_POINTS} in one dimension. {cure}."
        )


def byte_order(start: bytes) -> str | None:
    """Return the type of the values of a file that starts so, or None if it is not NMRPipe's."""
    return next((k for k in ("<f4", ">f4") if start[8:12] == np.array(2.345, k).tobytes()), None)


@record
class Header:
    """A header in this machine's byte order. `dtype` is that of the file it came from."""

    words: Array
    dtype: str = "=f4"

    @classmethod
    def parse(cls, raw: bytes, name: str) -> Header:
        """Check the first 2048 bytes of a file. `name` is for messages."""
        if not raw:
            raise ModernError(f"{name}: is empty. Check the step that should have written it.")
        if not (mark := byte_order(raw)):
            raise ModernError(
                f"{name}: is not NMRPipe data. Convert it first, or give the spectrometer's "
                "folder to `modern process`."
            )
        if len(raw) < BYTES:
            raise ModernError(f"{name}: is cut off inside its header. Copy or convert it again.")
        stored = np.frombuffer(raw, mark, WORDS)
        words = stored.astype("=f4")
        words.view("u4")[_TEXT] = stored.view("=u4")[_TEXT]  # text has no byte order
        header = cls(words, mark)
        header._check(name)
        return header

    def _check(self, name: str) -> None:
        def damaged(what: str) -> ModernError:
            return ModernError(f"{name}: the header is damaged ({what}). Convert the data again.")

        count = float(self.words[DIMCOUNT])
        if count not in (1, 2, 3, 4):
            raise damaged(f"it claims {count:g} dimensions")
        order = self.words[DIMORDER : DIMORDER + int(count)].tolist()
        if len(set(order) & set(NATURAL)) < count:
            raise damaged(f"the order of its dimensions is {order}")
        for word in _SIZES[: int(count)]:
            size = float(self.words[word])
            if not (size >= 1 and size.is_integer()):
                raise damaged(f"it claims a size of {size:g}")
        for dimension in self.order:
            for field in AXIS_FIELDS.keys() - {"LABEL", *_WINDOW}:
                if not math.isfinite(self.get(field, dimension)):
                    raise damaged(f"FDF{dimension}{field} is not a number")
        check_size(self.shape, name, "The header is probably damaged: convert the data again")
        for dimension, rows in zip(self.order, self.shape[::-1], strict=True):
            if self.is_complex(dimension) and rows % 2:
                raise damaged(f"F{dimension} is complex, but has an odd number of rows, {rows}")

    def get(self, field: str, dimension: int) -> float:
        """Return a field of dimension F1 to F4, by NMRPipe's name for it."""
        return float(self.words[AXIS_FIELDS[field][dimension - 1]])

    def is_complex(self, dimension: int) -> bool:
        """Tell whether the imaginary part of F1 to F4 is stored."""
        return self.get("QUADFLAG", dimension) == 0

    @property
    def order(self) -> tuple[int, ...]:
        """The numbers of the dimensions F1 to F4 that lie along X, Y, Z and A."""
        return tuple(int(n) for n in self.words[DIMORDER : DIMORDER + int(self.words[DIMCOUNT])])

    @property
    def dimensions(self) -> tuple[int, ...]:
        """The numbers of the dimensions F1 to F4 along a `Dataset`'s axes, the direct one last."""
        return tuple(n for n in NATURAL[::-1] if n in self.order)

    @property
    def layout(self) -> tuple[int, ...]:
        """The axes of a `Dataset` that lie along (A, Z, Y, X)."""
        return tuple(self.dimensions.index(n) for n in self.order[::-1])

    @property
    def shape(self) -> tuple[int, ...]:
        """The real values along (A, Z, Y, X), as the file stores them."""
        order = self.order
        sizes = [int(self.words[word]) for word in _SIZES[: len(order)]]
        if self.is_complex(order[0]):
            sizes[0] *= 2
        elif len(order) > 1 and self.is_complex(order[1]) and self.words[QUADFLAG] == 0:
            sizes[1] *= 2
        return tuple(sizes[::-1])

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The axes in the order of a `Dataset`."""
        return tuple(self._axis(dimension) for dimension in self.dimensions)

    @property
    def signs(self) -> tuple[tuple[bool, bool], ...]:
        """Whether each axis of a `Dataset` asks for `FT -alt`, and for `FT -neg`."""
        codes = [int(self.get("AQSIGN", dimension)) for dimension in self.dimensions]
        return tuple((code in (1, 2, 17, 18), code in (16, 17, 18)) for code in codes)

    @property
    def group_delay(self) -> float:
        """The points of Bruker's digital filter that the conversion left in the data."""
        delay = float(self.words[DMXVAL])
        return delay if 0 < delay < math.inf else 0.0

    @property
    def memo(self) -> bytes:
        """The bytes that `remember` stored."""
        words = self.words[_MEMO]
        numbers = np.where((words >= 0) & (words < 2**24), words, 0).astype("<u4")
        return numbers.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()

    def remember(self, memo: bytes) -> None:
        """Store `MEMO_BYTES` bytes, which survive a change of the byte order."""
        self.words[_MEMO] = np.frombuffer(memo, np.uint8).reshape(-1, 3) @ [1, 2**8, 2**16]

    def _axis(self, dimension: int) -> Axis:
        is_complex = self.is_complex(dimension)
        size = self.shape[::-1][self.order.index(dimension)] // (1 + is_complex)
        # Pseudo-dimensions leave these at 0, and a ppm scale divides by them.
        width, frequency = self.get("SW", dimension) or 1.0, self.get("OBS", dimension) or 1.0
        start = AXIS_FIELDS["LABEL"][dimension - 1]
        text = self.words[start : start + 2].tobytes().split(b"\0")[0]
        label = "".join(chr(c) for c in text if 32 <= c < 127).strip()
        if self.get("FTFLAG", dimension):  # ORIG, the last point in Hz, survives extraction
            hertz = self.get("ORIG", dimension) + width * (size - 1 - size // 2) / size
            axis = Axis(size, width, frequency, hertz / frequency, label, "frequency", is_complex)
            return replace(axis, window=self._window(dimension, axis))
        delay = 0.5 if abs(self.get("P1", dimension) - 180) < 1 else 0.0
        carrier = self.get("CAR", dimension)
        return Axis(size, width, frequency, carrier, label, "time", is_complex, delay)

    def _window(self, dimension: int, axis: Axis) -> Window | None:
        """Return the window of SP, EM or GM. EXT scales APOD, the FID's length, along with SW."""
        code, *numbers = (self.get(field, dimension) for field in _WINDOW)
        whole = max(self.get("FTSIZE", dimension), axis.size)
        points = self.get("APOD", dimension) * whole / axis.size
        if abs(self.get("TDSIZE", dimension) - points) <= whole / axis.size:
            points = self.get("TDSIZE", dimension)
        kind = next((kind for kind, (known, _) in _WINDOWS.items() if known == code), None)
        shifted = kind == "gauss" and numbers[2] != 0
        if kind is None or shifted or not 2 <= points <= whole <= MAX_POINTS:
            return None
        values = tuple(round(number, 6) for number in numbers[: _WINDOWS[kind][1]])
        late = dimension != 2 and abs(abs(self.get("P1", dimension)) - 180) < 45
        return Window(kind, values, round(points), axis.width * whole / axis.size, 0.5 * late)


def make_header(axes: Sequence[Axis], like: Header | None = None, stream: bool = True) -> Header:
    """Return the header for a `Dataset` with these axes, as one stream or as a series of planes.

    With `like`, its order of dimensions is kept, and every field that the axes do not change.
    """
    if like is not None and len(like.order) != len(axes):
        raise ValueError("`like` has another number of dimensions")
    header = Header(like.words.copy() if like else _blank(len(axes)))
    words, order = header.words, header.order
    before = like.axes if like else [None] * len(axes)
    for dimension, axis, old in zip(header.dimensions, axes, before, strict=True):
        if axis != old:
            _describe(words, dimension, axis, old)
    placed = [axes[header.dimensions.index(dimension)] for dimension in order]
    rows = [axis.size * (1 + axis.is_complex) for axis in placed]
    for place, axis in enumerate(placed):
        in_pairs = place == 0 or (place == 1 and not placed[0].is_complex)
        words[_SIZES[place]] = axis.size if in_pairs else rows[place]
    words[QUADFLAG] = not any(axis.is_complex for axis in placed[:2])
    if like is None:
        words[REALSIZE] = placed[0].size
    elif like.shape != header.shape:
        words[NUSDIM] = 0
        if words[SLICECOUNT]:
            words[SLICECOUNT] = math.prod(rows[1:])
        if len(axes) > 1 and axes[-2].is_complex:
            words[PHASE2D] = 2  # States; a compact file may have been declared real
    if len(axes) > 2:
        words[[PIPEFLAG, CUBEFLAG, FILECOUNT]] = stream, 0, 1 if stream else math.prod(rows[2:])
    return header


def with_fourth(header: Header) -> Header:
    """Turn a 3D header into a 4D one, with F4 as one real row after the other indirect axes."""
    words, order = header.words.copy(), list(header.order)
    sizes, place = words[list(_SIZES[:3])].tolist(), max(order.index(1), order.index(3)) + 1
    order.insert(place, 4)
    sizes.insert(place, 1)
    words[DIMCOUNT], words[DIMORDER : DIMORDER + 4], words[list(_SIZES)] = 4, order, sizes
    for field, word in AXIS_FIELDS.items():
        if field != "LABEL" and not math.isfinite(words[word[3]]):
            words[word[3]] = 0
    words[[AXIS_FIELDS["QUADFLAG"][3], AXIS_FIELDS["FTFLAG"][3]]] = 1, 0
    return Header(words, header.dtype)


def with_signs(header: Header, signs: Sequence[tuple[bool, bool]]) -> Header:
    """Return a copy whose `signs` are these."""
    words = header.words.copy()
    for dimension, (alternate, negate) in zip(header.dimensions, signs, strict=True):
        words[AXIS_FIELDS["AQSIGN"][dimension - 1]] = 2 * alternate + 16 * negate
    return Header(words, header.dtype)


def _blank(count: int) -> Array:
    words = np.zeros(WORDS, "=f4")
    words[[FLTFORMAT, FLTORDER, DIMCOUNT, FILECOUNT]] = _IEEE, _ORDER_MARK, count, 1
    words[DIMORDER : DIMORDER + 4] = NATURAL
    words[[*_SIZES, *AXIS_FIELDS["QUADFLAG"], *AXIS_FIELDS["CENTER"]]] = 1
    words[PHASE2D] = 2 if count > 1 else 0
    return words


def _describe(words: Array, dimension: int, axis: Axis, old: Axis | None) -> None:
    middle = axis.size // 2 + 1
    fields = {
        "SW": axis.width,
        "OBS": axis.frequency,
        "CAR": axis.centre,
        "CENTER": middle,
        "ORIG": axis.centre * axis.frequency - axis.width * (axis.size - middle) / axis.size,
        "QUADFLAG": not axis.is_complex,
        "FTFLAG": axis.domain == "frequency",
        "X1": 0,
        "XN": 0,
    }
    if axis.domain != "frequency":  # windows take their length from APOD
        fields |= {"TDSIZE": axis.size, "APOD": axis.size, "FTSIZE": 0, "ZF": 0}
        if axis.delay != (old.delay if old else 0):
            fields |= {"P0": -180 * axis.delay, "P1": 360 * axis.delay}
    else:
        fields |= {"FTSIZE": axis.size, "AQSIGN": 0}
        if old is None:
            fields |= {"TDSIZE": axis.size, "APOD": axis.size}
        elif old.domain == "time" and axis.size > old.size:
            fields["ZF"] = -axis.size
        if window := axis.window:
            numbers = _WINDOWS[window.kind][0], *window.numbers, 0, 0
            fields |= dict(zip(_WINDOW, numbers, strict=False))
            fields["APOD"] = round(window.points * axis.width / window.width)
            if old is None:
                fields["TDSIZE"] = fields["APOD"]
            if dimension != 2 and (old is None or old.domain == "time"):
                fields["P1"] = 360 * window.delay
                if old is None:
                    fields["P0"] = 0 - 180 * window.delay
        elif old is not None and old.domain == "time":
            fields["APODCODE"] = 0  # any that it names is not the one that was used
    for field, value in fields.items():
        words[AXIS_FIELDS[field][dimension - 1]] = value
    if old is None or axis.label != old.label:
        start = AXIS_FIELDS["LABEL"][dimension - 1]
        label = axis.label.encode("ascii", "replace")[:8].ljust(8, b"\0")
        words.view("u4")[start : start + 2] = np.frombuffer(label, "=u4")
