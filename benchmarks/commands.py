"""What the benchmarks of whole commands share: measuring one, and data of any size to give it."""

from __future__ import annotations

import json
import math
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from modern.disk.mapped import Box, Lazy
from modern.io.pipe import write_values
from modern.sampling import layout
from modern.sampling.poisson import poisson_gap
from modern.types import Array, Axis

MODERN = [sys.executable, "-m", "modern"]
_DISTINCT_COLUMNS = 1200  # wider data repeats itself

# A child starts with its parent's peak memory, so the parent has to be a small one.
_LAUNCHER = """
import json, os, sys, time
if sys.argv[1] != "null":
    os.sched_setaffinity(0, json.loads(sys.argv[1]))
began = time.perf_counter()
child = os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)])
_, status, used = os.wait4(child, 0)
print(json.dumps([status, time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss]))
"""  # noqa: E501


@dataclass(frozen=True)
class Cost:
    wall: float  # seconds
    cpu: float  # seconds, of the command and the children that it waited for
    peak: int  # resident bytes, mapped pages included, of the largest of those processes

    def cells(self) -> list[str]:
        return [f"{self.wall:.2f}", f"{self.cpu:.2f}", f"{self.peak / 1e6:.0f}"]


class Failed(Exception):
    """A command did not succeed. The message is its last line."""


def sizes(text: str) -> tuple[int, ...]:
    """From `64x32`."""
    return tuple(map(int, text.split("x")))


def measure(command: Sequence[object], cores: int | None = None, repeats: int = 1) -> Cost:
    """The quickest of some runs, pinned to a number of cores (on Linux)."""
    chosen = sorted(os.sched_getaffinity(0))[:cores] if cores else None
    if chosen and len(chosen) != cores:
        sys.exit(f"this machine has {len(chosen)} cores, not {cores}")
    costs = []
    for _ in range(repeats):
        launch = [sys.executable, "-SIc", _LAUNCHER, json.dumps(chosen), *map(str, command)]
        done = subprocess.run(launch, capture_output=True, stdin=subprocess.DEVNULL)
        status, wall, cpu, peak = json.loads(done.stdout or "[1, 0, 0, 0]")
        if status:
            raise Failed(done.stderr.decode(errors="replace").strip().rpartition("\n")[2])
        costs.append(Cost(wall, cpu, peak * (1 if sys.platform == "darwin" else 1024)))
    return min(costs, key=lambda cost: cost.wall)


def simulate(folder: Path, columns: int, grid: tuple[int, ...], density: float) -> list[Path]:
    """Write an expanded interferogram and its schedule. A third of the columns hold only noise."""
    rng = np.random.default_rng(0)
    schedule = poisson_gap(grid, round(density * math.prod(grid)), rng)
    distinct = min(columns, _DISTINCT_COLUMNS)
    peaks = distinct // (8 if len(grid) == 1 else 3) + 1
    centres = rng.uniform(1 / 6, 5 / 6, (peaks, 1)) * distinct
    direct = rng.lognormal(0, 0.5, (peaks, 1)) * np.exp(
        -(((np.arange(distinct) - centres) / 3) ** 2)
    )
    lines = np.ones((len(schedule), 1, peaks))
    for times, size in zip(schedule.index, grid, strict=True):
        rates = 2j * np.pi * rng.uniform(-0.45, 0.45, peaks) - rng.uniform(0.5, 2, peaks) / size
        fids = np.exp(times[:, None, None] * rates)
        lines = np.concatenate([lines * fids.real, lines * fids.imag], 1)
    table = (lines.reshape(-1, peaks) @ direct).astype(np.float32)
    table += 0.03 * rng.standard_normal(table.shape, np.float32)
    table = np.vstack([np.zeros_like(table[:1]), table])
    numbers = np.arange(1, len(table)).reshape(1, len(schedule), -1)
    rows = layout.to_rows(layout.expand(numbers, schedule))[..., 0]

    def read(box: Box) -> Array:
        return table[rows[box[:-1]]].take(np.arange(columns)[box[-1]] % distinct, -1)

    axes = (
        *(Axis(size, 2000.0, 60.0, 118.0, "15N") for size in grid[::-1]),
        Axis(columns, 3000.0, 600.0, 8.3, "1H", "frequency", is_complex=False),
    )
    paths = [folder / "nus.ft1", folder / "nuslist"]
    write_values(paths[0], Lazy((*rows.shape, columns), read, (table.min(), table.max())), axes)
    np.savetxt(paths[1], schedule.points, "%d")
    return paths


def heading(*names: str) -> None:
    """Start a Markdown table."""
    print("\n| " + " | ".join(names) + " |\n|" + "---|" * len(names), flush=True)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
