"""`generate` and `train`: synthetic training pairs, and networks from them."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from filelock import FileLock, Timeout

from modern.choices.values import checked, whole
from modern.engine.workers import Workers
from modern.errors import ModernError
from modern.pipeline.frame import thread_count
from modern.pipeline.guard import check_outputs
from modern.synthetic.examples import Generated
from modern.synthetic.recipe import load_recipe, load_stages
from modern.synthetic.store import Stored, write_set
from modern.types import Name, Progress


def generate(
    recipe: Name,
    output: Name,
    *,
    pairs: int | None = None,
    seed: int | None = None,
    force: bool = False,
    progress: Progress = float,
) -> int:
    """Write the synthetic examples of a training recipe to an HDF5 file.

    Args:
        recipe: a training recipe in TOML, or the name of a shipped one, such as `bayesnet-2d`.
        output: the file to write.
        pairs: the number of examples, in place of the recipe's.
        seed: in place of the recipe's. Another one gives examples that no shipped network has seen.
        force: as for `process`.
        progress: as for `process`.

    Returns:
        The number of examples.
    """
    check_outputs([output], [recipe], force)
    loaded = load_recipe(recipe)
    least = loaded.training.validation + loaded.training.batch  # a set must serve to train on
    count = checked("--pairs", loaded.signals.count if pairs is None else pairs, whole(least))
    seed = checked("--seed", loaded.signals.seed if seed is None else seed, whole(0))
    signals = replace(loaded.signals, count=count, seed=seed)
    write_set(replace(loaded, signals=signals), Path(output), progress)
    return count


def train(
    recipe: Name,
    output: Name,
    *,
    set: Name | None = None,
    start: Name | None = None,
    steps: int | None = None,
    threads: int | None = None,
    started: Callable[[str], object] = str,
) -> Path:
    """Train a network on synthetic signals, or resume the run that a folder holds.

    Args:
        recipe: as for `generate`, or the card (.json) of weights to make again. The weights that
            those started from are made first, in the subfolder `start`, unless `start` gives them.
        output: the folder for the weights, their card, the log and the learning curve.
        set: a file from `generate` to take the examples from, in place of making them afresh.
        start: a checkpoint to start from.
        steps: in place of the recipe's number.
        threads: as for `process`.
        started: is called with `CPU` or `GPU` as the training begins.

    Returns:
        The path of the checkpoint.
    """
    *earlier, (loaded, until) = load_stages(recipe)
    folder, threads = Path(output), thread_count(threads)
    source = Stored(Path(set)) if set else Generated(loaded.signals)
    plan = loaded.training if steps is None else replace(loaded.training, steps=steps)
    loaded = replace(loaded, signals=source.signals, training=plan)
    if start and Path(start).resolve().parent == folder.resolve():
        raise ModernError(f"{start}: this run would overwrite it. Train into another folder.")
    if Path(recipe).resolve() == (folder / "weights.json").resolve():
        raise ModernError(f"{recipe}: this run would overwrite it. Train into another folder.")
    if find_spec("tensorflow") is None:
        raise ModernError(
            'training needs TensorFlow: run `pip install ".[train]"` in the checkout.'
        )
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / "lock").acquire(blocking=False)
    except Timeout:
        raise ModernError(f"{folder}: a run is using it. Wait, or stop it.") from None
    with lock:
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
        from modern.training import devices, loop, network

        started(devices.prepare(threads, network.network_class(loaded).separable))
        weights = Path(start) if start else None
        with Workers(threads) as workers:
            for number, (first, done) in enumerate(() if start else earlier):
                inner = folder.joinpath(*["start"] * (len(earlier) - number))
                inner.mkdir(parents=True, exist_ok=True)
                weights = loop.train(first, Generated(first.signals), inner, weights, done, workers)
            return loop.train(loaded, source, folder, weights, steps or until, workers)
