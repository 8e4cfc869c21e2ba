"""Training sets in HDF5. docs/contributors/stored-formats.md describes the layout."""

from __future__ import annotations

import json
import math
import shutil
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from modern.disk.atomic import atomic_path
from modern.errors import ModernError
from modern.synthetic.examples import Example, Generated
from modern.synthetic.recipe import Recipe, parse_recipe
from modern.types import Name, Progress, Schedule

FORMAT, VERSION = "modern-training-set", 1


def write_set(recipe: Recipe, path: Path, progress: Progress = float) -> None:
    """Write every example of the recipe, one run of equal grids at a time."""
    signals, examples = recipe.signals, Generated(recipe.signals)
    points = float(np.mean([math.prod(grid) for grid in signals.grids]))
    size = signals.count * points * (8 * signals.columns * 2**signals.dimensions + 1)
    with atomic_path(path) as scratch:
        if size > shutil.disk_usage(scratch.parent).free:
            raise ModernError(
                f"{path}: the set needs {size / 1e9:.1f} GB, more than is free. Lower --pairs, or "
                "train from the recipe itself, which makes the same examples as it goes."
            )
        with h5py.File(scratch, "w") as file:
            file.attrs.update(format=FORMAT, version=VERSION, recipe=json.dumps(recipe.as_dict()))
            for start in range(0, signals.count, signals.run):
                group = file.create_group(f"runs/{start // signals.run}")
                count = min(signals.run, signals.count - start)
                for row in range(count):
                    for name, value in _fields(examples[start + row]).items():
                        if not row:
                            group.create_dataset(name, (count, *value.shape), value.dtype)
                        group[name][row] = value
                    progress((start + row + 1) / signals.count)


def is_training_set(path: Name) -> bool:
    """Tell whether a file says that it is a set."""
    with suppress(OSError), h5py.File(path, "r") as file:
        return str(file.attrs.get("format")) == FORMAT
    return False


def _fields(example: Example) -> dict[str, np.ndarray]:
    return {
        "clean": example.clean,
        "measured": example.measured,
        "mask": example.schedule.mask(),
        "delay": np.array(example.delay),
        "noise": np.array(example.noise),
    }


class Stored:
    """The examples of an HDF5 set, read on demand."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self.file = h5py.File(path, "r")
            attributes = dict(self.file.attrs)
            if attributes["format"] != FORMAT:
                raise KeyError(FORMAT)
            version, table = int(attributes["version"]), json.loads(attributes["recipe"])
        except (OSError, KeyError, TypeError, ValueError):
            raise self._damaged() from None
        if version > VERSION:
            raise ModernError(f"{path}: the set has format version {version}. Upgrade MoDern.")
        self.recipe = parse_recipe(table)
        self.signals = self.recipe.signals

    def __len__(self) -> int:
        return self.signals.count

    def __getitem__(self, index: int) -> Example:
        if not 0 <= index < len(self):
            raise IndexError(index)
        run, row = divmod(index, self.signals.run)
        try:
            group = self.file[f"runs/{run}"]
            grid = group["mask"].shape[1:]
            shape = (self.signals.columns, *grid, 2 ** len(grid))
            shapes = {group["clean"].shape[1:], group["measured"].shape[1:]}
            if grid not in self.signals.grids or shapes != {shape}:
                raise KeyError(run)
            return Example(
                group["clean"][row],
                group["measured"][row],
                Schedule(np.argwhere(group["mask"][row]), grid),
                tuple(group["delay"][row].tolist()),
                float(group["noise"][row]),
            )
        except (OSError, KeyError, IndexError, ValueError):
            raise self._damaged() from None

    def _damaged(self) -> ModernError:
        return ModernError(
            f"{self.path}: not a whole MoDern training set. Write one with `modern generate`."
        )
