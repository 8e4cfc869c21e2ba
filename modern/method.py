"""What a reconstruction method is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, runtime_checkable

from modern.types import Array, Fids, Samples, Schedule

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]  # `map`, on every core


@dataclass(frozen=True, eq=False)
class Problem:
    """What is known about some columns besides their samples."""

    schedule: Schedule
    delay: tuple[float, ...]  # time of the first point in each dimension, in dwells: 0 or 0.5
    noise: Array  # (columns,): standard deviation of one component, in the units of the samples
    phased: bool = True  # False where peaks have any phase, so that there is no virtual echo


@runtime_checkable
class Method(Protocol):
    """A frozen dataclass whose fields are its options, and which treats each column alone.

    It gets a few columns at a time, from several threads at once. Each is scaled so that its
    largest sample has magnitude 1. The measured points are put back afterwards.
    """

    dimensions: ClassVar[tuple[int, ...]]  # the numbers of indirect dimensions that it takes

    def complete(self, samples: Samples, problem: Problem) -> Fids:
        """Fill in the grid: (columns, sampled, components) -> (columns, *grid, components)."""
        ...
