"""One dimension of a Bruker experiment: its acquisition and its stored processing."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from modern.errors import ModernError, Remark
from modern.io.description import Description
from modern.io.experiment import Encoding, Scale, StoredProcessing, unknown_sense
from modern.io.parameters import Parameters, read_jcamp
from modern.types import Array, Axis, Choice, record

FN_MODES = {1: "qf", 3: "tppi", 4: "states", 5: "states-tppi", 6: "echo-antiecho"}
QF, NO_FREQUENCY = 1, 7  # values of FnMODE
_NUMBERS = ("SF", "PHC0", "PHC1", "PH_mod", "WDW", "SSB", "FT_mod", "BC_mod", "LB")  # of procs

# Thresholds, by judgement.
_REFERENCED = 5e-4  # of BF1: an SF that lies further from it is set aside...
_OTHER_NUCLEUS = 1e-2  # of BF1: ...and from here on it belongs to another nucleus
_UNREFERENCED = 1e-8  # of BF1: an SF that lies nearer is BF1, rounded


@record
class BrukerDimension:
    acquired: Parameters
    processed: Parameters  # empty where there is no pdata

    @property
    def is_transformed(self) -> bool:
        return self.processed.number("FT_mod", 0) > 0

    @property
    def is_left_untransformed(self) -> bool:
        return self.processed.number("FT_mod", 1) == 0

    @property
    def scale(self) -> Scale:
        lock = self.acquired.number("BF1")
        moved = abs(self.processed.number("SF", 0) / lock - 1)
        source = "lock" if moved < _UNREFERENCED else "owner"
        return Scale(source if moved < _REFERENCED else "parameters", lock)

    def axis(self, size: int, name: str, choices: list[Choice], direct: Axis | None = None) -> Axis:
        """Return the referenced axis, and add to `choices`.

        An indirect one needs the `direct` one.
        """
        carrier, zero = self.acquired.number("SFO1"), self.acquired.number("BF1")
        if zero < 1e-3:
            raise ModernError(f"{self.acquired.source}: BF1 is {zero:g}. Copy the file again.")
        referenced = self.processed.number("SF", 0)
        if abs(referenced - zero) < _REFERENCED * zero:
            zero = referenced
            choices.append(Choice("shifts", name, "stored"))
        elif abs(referenced - zero) < _OTHER_NUCLEUS * zero:
            note = (
                f"The stored referencing of {name} lies {(referenced / zero - 1) * 1e6:.0f} ppm "
                f"from BF1, and was set aside: --carrier {name}="
                f"{(carrier / referenced - 1) * 1e6:.3f} follows it."
            )
            choices.append(Choice("shifts", name, "parameters", note, False))
        width = self.acquired.number("SW", 0) * carrier  # SW_h can be stale, except in acqus
        if not width or (not direct and "SW_h" in self.acquired):
            width = self.acquired.number("SW_h")
        label = self.acquired.text("NUC1")
        if label == "off" and direct and abs(zero / direct.frequency - 1) < _REFERENCED:
            label = direct.label
        elif label == "off":
            note, label = f"The nucleus of {name} is not recorded: --label {name}=… names it.", ""
            choices.append(Choice.unsure("nucleus", name, note))
        return Axis(size, width, zero, (carrier / zero - 1) * 1e6, label)

    def stored(self, turn: float = 0.0) -> StoredProcessing:
        """Convert the stored processing to NMRPipe's terms.

        TopSpin's phases have the other sign, and it rotates x by `turn` as it combines echo and
        antiecho.
        """
        number = self.processed.number
        p0, p1, mode = -number("PHC0", 0), 0 - number("PHC1", 0), number("PH_mod", 0)
        power, shift = {3: 1, 4: 2}.get(int(number("WDW", 0))), number("SSB", 0)
        window = f"bell:{1 / shift if shift >= 2 else 0:.4g}:1:{power}" if power else None
        if self.acquired.text("ORIGIN") == "MoDern" and number("WDW", 1) == 0:
            window = "none"  # completed data on which a window has stayed
        phased = mode == 1 and (p0 or p1)  # a new data set has zeros
        rest = p1 * (mode == 1), mode in (2, 3), window, mode == 0 and bool(p0 or p1)
        return StoredProcessing(p0 + turn if phased else None, *rest)

    def line_broadening(self) -> str | None:
        """Return the stored window if it is an exponential one, which leaves integrals alone."""
        hertz = self.processed.number("LB", 0)
        return (
            f"exp:{hertz:g}" if self.processed.number("WDW", 0) == 1 and 0 < hertz < 1e5 else None
        )

    @property
    def code(self) -> int:
        """The quadrature mode as FnMODE numbers it, from that parameter or else from MC2."""
        code = self.acquired.count("FnMODE", 0)
        return self.processed.count("MC2") + 1 if code == 0 and "MC2" in self.processed else code

    def planes(self, listed: Array | None, k: int, dimensions: int) -> int:
        """Count the planes of a series along indirect dimension k. A NUS list may count them."""
        if listed is not None and listed.shape[1] == dimensions > 1:
            return int(listed[:, k].max()) + 1
        return self.acquired.count("TD")

    def encoding(self, name: str, modes: Mapping[str, str]) -> Encoding:
        mode = modes.get(name) or self._mode(name)
        return Encoding(mode, self._is_reversed != (mode == "qf"))  # QF selects the echo

    @property
    def _is_reversed(self) -> bool:
        return self.processed.text("REVERSE").lower() in ("yes", "true", "1")

    def _mode(self, name: str) -> str:
        code = QF if self.code == NO_FREQUENCY else self.code  # the user insists on a transform
        if code not in FN_MODES:
            cause = "QSEQ is not supported" if code == 2 else "neither FnMODE nor MC2 gives it"
            raise ModernError(
                f"{self.acquired.source}: the quadrature mode is unknown ({cause}). Pass --mode "
                f"{name}=MODE, one of {', '.join(FN_MODES.values())}."
            )
        return FN_MODES[code]

    def choices(self, name: str, large: bool, about: Description) -> tuple[list[Choice], bool]:
        """Return the choices of an indirect dimension, and whether to mirror it despite its pdata.

        `large` is true in 3D and 4D, whose pulse programs often need REVERSE.
        """
        found = [Choice("quadrature", name, "stored")] * (self.acquired.count("FnMODE", 0) == 0)
        is_stored, stated = "REVERSE" in self.processed, about.mirrored.get(name)
        if stated is not None and (stated == self._is_reversed or not is_stored):
            return [*found, Choice("sense", name, "parameters")], stated != self._is_reversed
        if stated is not None:
            note = (
                f"The pulse program and the stored REVERSE disagree on the sense of {name}, so "
                f"it was reversed: --mirror {name}={'no' if stated else 'yes'} undoes that."
            )
            return [*found, Choice.unsure("sense", name, note)], stated
        if is_stored:
            return [*found, Choice("sense", name, "stored")], False
        if name in about.likely_mirrored:
            note = (
                f"The constant time of {name} begins with the delay that shrinks, so {name} was "
                f"reversed: --mirror {name}=no undoes that."
            )
            return [*found, Choice.unsure("sense", name, note)], True
        if large and not self.processed.values:
            found.append(unknown_sense(name, f"No pdata says whether {name} needs REVERSE"))
        return found, False


def find_pdata(folder: Path, named: str | None) -> Path | None:
    """Return the named processing, or else the first that is no mere projection."""
    found = [p.parent for p in folder.glob("pdata/*/procs") if p.parent.name.isdecimal()]

    def rank(path: Path) -> tuple[bool, int, int]:
        return path.name != named, -len(list(path.glob("proc[2-4]s"))), int(path.name)

    # Some archives keep procs beside acqus.
    return min(found, key=rank, default=folder if (folder / "procs").is_file() else None)


def read_dimension(
    folder: Path, pdata: Path | None, number: str, notes: list[Remark]
) -> BrukerDimension:
    """Read one dimension. Stored processing that is damaged is set aside, with a note."""
    status = folder / f"acqu{number}s"
    if not status.is_file():
        raise ModernError(f"{folder}: has no {status.name}. Copy the whole experiment folder.")
    acquired, stored = read_jcamp(status), pdata / f"proc{number}s" if pdata else None
    try:
        if stored is not None and stored.is_file() and stored.stat().st_size:
            processed = read_jcamp(stored)
            for name in _NUMBERS:
                processed.number(name, 0)
            processed.count("MC2", 0)
            return BrukerDimension(acquired, processed)
    except (ModernError, OSError):
        text = f"{stored} is damaged, so its phases and referencing were not used."
        notes.append(Remark("damaged-pdata", text))
    return BrukerDimension(acquired, Parameters("", {}))
