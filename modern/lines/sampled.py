"""The measured increments, as the fit of lines takes them."""

from __future__ import annotations

from dataclasses import replace

from modern.choices.plan import Plan
from modern.types import Axis, Interferogram, Plane, Schedule, record


@record
class Sampled:
    """The measured increments behind a result, to which lines can be fitted."""

    data: Interferogram
    x: Axis  # of their columns
    plan: Plan  # of the spectra

    def only(self, plane: int) -> Sampled:
        planes = self.data.planes[plane : plane + 1]
        if not self.plan.acquired.indirect:  # the rows are the planes
            planes = (Plane(self.data.planes[0].samples[:][:, [plane]], Schedule.whole((1,))),)
        return replace(self, data=replace(self.data, planes=planes))
