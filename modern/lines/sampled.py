"""The measured increments, as the fit of lines takes them."""

from __future__ import annotations

from dataclasses import replace

from modern.choices.plan import Plan
from modern.processing.baseline import Removed, unknown_terms
from modern.types import Array, Axis, Interferogram, Plane, Schedule, record


@record
class Sampled:
    """The measured increments behind a spectrum, to which lines can be fitted."""

    data: Interferogram
    x: Axis  # of their columns
    indirect: tuple[Axis, ...]  # in the time domain, y first; none if the rows are the planes
    axes: tuple[Axis, ...]  # of the spectrum, with their windows
    removed: Removed
    gain: float = 1.0  # by which their noise is larger than it looks
    moves: Array | None = None  # (planes, 2): the columns and the phase by which x was aligned

    @classmethod
    def planned(cls, data: Interferogram, x: Axis, plan: Plan) -> Sampled:
        """Take the increments of the spectra that a plan makes."""
        return cls(data, x, plan.acquired.indirect, plan.axes, plan.removed)

    def baseline(self) -> Array:
        """Return the orthonormal (terms, columns) of which each row may hold any amounts."""
        return unknown_terms(self.x, self.removed)

    def only(self, plane: int) -> Sampled:
        planes = self.data.planes[plane : plane + 1]
        if not self.indirect:
            planes = (Plane(self.data.planes[0].samples[:][:, [plane]], Schedule.whole((1,))),)
        moves = None if self.moves is None else self.moves[[plane]]
        return replace(self, data=replace(self.data, planes=planes), moves=moves)
