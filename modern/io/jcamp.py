"""1D spectra as JCAMP-DX 5.01, the text format that journals, repositories and Mnova take."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from modern.errors import ModernError
from modern.io.nuclei import nucleus
from modern.types import Axis, Dataset

MAX_BYTES = 64 * 2**20
_PER_LINE = 6  # values, which with their position fit the standard's 80 columns


def format_spectrum(spectrum: Dataset, title: str, details: Mapping[str, str]) -> str:
    """Return the text of a real 1D spectrum: whole numbers, against Hz from 0 ppm."""
    (axis,), values = spectrum.axes, np.asarray(spectrum.data, float)
    factor = 2.0 ** (math.frexp(np.abs(values).max())[1] - 29)
    whole = np.rint(values / factor).astype(np.int64).tolist()
    hertz, step = axis.ppm() * axis.frequency, axis.width / axis.size
    solvent = details.get("solvent", "")
    records = {
        "TITLE": title,
        "JCAMP-DX": "5.01",
        "DATA TYPE": "NMR SPECTRUM",
        "DATA CLASS": "XYDATA",
        "ORIGIN": "MoDern",
        "OWNER": "unknown",
        ".OBSERVE FREQUENCY": f"{axis.frequency:.9f}",
        ".OBSERVE NUCLEUS": f"^{nucleus(axis.label)}",
        ".SOLVENT NAME": solvent,
        ".PULSE SEQUENCE": details.get("pulse program", ""),
        ".SHIFT REFERENCE": f"INTERNAL, {solvent.replace(',', ' ')[:30]}, 1, {axis.ppm()[0]:.6f}",
        "XUNITS": "HZ",
        "YUNITS": "ARBITRARY UNITS",
        "XFACTOR": f"{step:.12g}",
        "YFACTOR": f"{factor:.17g}",
        "FIRSTX": f"{hertz[0]:.6f}",
        "LASTX": f"{hertz[-1]:.6f}",
        "DELTAX": f"{-step:.12g}",
        "MAXY": f"{max(whole) * factor:.10g}",
        "MINY": f"{min(whole) * factor:.10g}",
        "NPOINTS": str(axis.size),
        "FIRSTY": f"{whole[0] * factor:.10g}",
        "XYDATA": "(X++(Y..Y))",
    }
    lines = [f"##{label}= {_one_line(text)}"[:80] for label, text in records.items() if text]
    for k in range(0, axis.size, _PER_LINE):
        lines.append(f"{hertz[k] / step:.3f} {' '.join(map(str, whole[k : k + _PER_LINE]))}")
    return "\n".join([*lines, "##END=", ""])


def _one_line(text: str) -> str:
    """Return ASCII that can start neither a record nor a comment."""
    plain = " ".join(text.split()).encode("ascii", "replace").decode()
    return "".join(filter(str.isprintable, plain)).replace("$$", "$ $").replace("##", "# #")


def read_spectrum(path: Path) -> Dataset:
    """Read the real part of a 1D spectrum."""
    from nmrglue.fileio import jcampdx

    if path.stat().st_size > MAX_BYTES:
        raise ModernError(f"{path}: is over {MAX_BYTES // 2**20} MiB. Name a 1D spectrum.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            records, data = jcampdx.read(str(path))
        first = {label: values[0] for label, values in records.items()}
        data = np.asarray(data[0] if isinstance(data, list) else data, np.float32)
        labels = ("FIRSTX", "LASTX", "XUNITS") if "FIRSTX" in first else ("FIRST", "LAST", "UNITS")
        left, right, unit = (first[label].split(",")[0].strip() for label in labels)
        count = float(first.get("NPOINTS") or first["VARDIM"].split(",")[0])
        frequency = float(first[".OBSERVEFREQUENCY"])
        ends = np.array([left, right], float) / {"HZ": frequency, "PPM": 1.0}[unit.upper()]
        if data.shape != (count,) or not (0 < frequency < 1e5 and 0 < np.ptp(ends) < 1e7):
            raise ValueError
        step = (ends[0] - ends[1]) / (len(data) - 1)
        *_, point, shift = first.get(".SHIFTREFERENCE", "0,0").strip("() ").split(",")
        if float(point):  # TopSpin counts Hz from the spectrum's edge, and says so only here
            ends += float(shift) - (ends[0] - (float(point) - 1) * step)
    except (ArithmeticError, LookupError, TypeError, ValueError):
        raise ModernError(
            f"{path}: is not a whole 1D NMR spectrum in JCAMP-DX. Export the spectrum again, or "
            "name the spectrometer's own folder."
        ) from None
    data, step = data[:: 1 if step > 0 else -1], abs(float(step))
    centre, label = float(ends.max()) - len(data) // 2 * step, first.get(".OBSERVENUCLEUS", "")
    width = step * len(data) * frequency
    axis = Axis(len(data), width, frequency, centre, label.lstrip("^"), "frequency", False)
    return Dataset(data, (axis,))
