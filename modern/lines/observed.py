"""Spectra with all that is known of their making, from which peaks are listed and measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from modern.disk.mapped import Lazy
from modern.lines.sampled import Sampled
from modern.processing.baseline import Removed
from modern.processing.noise import FALSE_RATE, strongest
from modern.types import Array, Axis, record

if TYPE_CHECKING:
    from modern.io.peak_lists import PeakList

ERROR_NOTE = "Error bars are one standard deviation of the fit."

# Thresholds, by judgement.
_LENIENT = (5.0, 0.2)  # σ, and a rate: a lower threshold allows that rate of false peaks


@record
class Listing:
    """Which peaks are wanted.

    Attributes:
        false_rate: the fraction of the listed peaks that noise may have made.
        threshold: the least height, in units of the noise.
        multiplets: whether the lines of a multiplet of protons are one entry.
    """

    false_rate: float | None = None
    threshold: float | None = None
    multiplets: bool = True

    @property
    def rate(self) -> float:
        """The rate of false peaks that holds."""
        lenient = self.threshold is not None and self.threshold < _LENIENT[0]
        return self.false_rate or (_LENIENT[1] if lenient else FALSE_RATE)

    def settings(self) -> dict[str, float | None]:
        """Return the keys of a recipe that repeat it."""
        return {"false_rate": self.rate, "threshold": self.threshold}


USUAL = Listing()


@record
class Observed:
    """Real planes on the same axes. Their increments are fitted if they are at hand."""

    planes: Sequence[Array | Lazy]
    axes: tuple[Axis, ...]
    sampled: Sampled | None
    removed: Removed  # from each row of x
    noise: Sequence[float] = ()  # for a reconstruction, the least σ of a height in each plane
    gain: float = 1.0  # by which its noise is larger than it looks
    shapeless: bool = False  # whether the lines are known not to be in absorption

    def only(self, k: int) -> Observed:
        """Return one plane."""
        if len(self.planes) == 1:
            return self
        sampled, noise = self.sampled and self.sampled.only(k), self.noise[k : k + 1]
        return replace(self, planes=self.planes[k : k + 1], sampled=sampled, noise=noise)

    def fit(self, points: Array | None = None, listing: Listing = USUAL) -> PeakList:
        """List the peaks of all planes, or measure those at `points`, as `fit_increments` does."""
        from modern.lines.fitting import fit_increments, fit_spectra

        if self.sampled:
            return fit_increments(self.sampled, points, listing)
        facts = self.noise or 0.0, self.gain, self.removed, self.shapeless
        return fit_spectra(self.planes, self.axes, points, listing, *facts)

    def leading(self, points: Array | None = None, listing: Listing = USUAL) -> PeakList:
        """Do the same for the strongest plane alone. A single 1D spectrum lists every line."""
        if len(self.planes) == len(self.axes) == 1:
            listing = replace(listing, multiplets=False)
        return self.only(strongest(self.planes)).fit(points, listing).plane(0)
