"""`modern train`: train a network on synthetic signals."""

from __future__ import annotations

import argparse
import dataclasses
import fcntl
import os
from importlib.util import find_spec
from pathlib import Path

from modern.errors import ModernError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recipe", help="a TOML recipe, or the name of a shipped one")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FOLDER",
        help="for the weights, card and log; a run that it already holds is resumed",
    )  # fmt: skip
    parser.add_argument(
        "--data", type=Path, metavar="FILE",
        help="a set from `modern generate` (default: make the recipe's examples on the way)",
    )  # fmt: skip
    parser.add_argument("--start", type=Path, metavar="FILE", help="weights to start from")
    parser.add_argument("--steps", type=int, help="in place of the recipe's")
    parser.add_argument("--threads", type=int, default=0, help="default: every core")


def run(args: argparse.Namespace) -> None:
    from modern.synthetic.examples import Generated
    from modern.synthetic.recipe import load_recipe
    from modern.synthetic.store import Stored

    recipe = load_recipe(args.recipe)
    examples = Stored(args.data) if args.data else Generated(recipe.signals)
    plan = recipe.training
    if args.steps is not None:
        plan = dataclasses.replace(plan, steps=args.steps)
    recipe = dataclasses.replace(recipe, signals=examples.signals, training=plan)
    if args.threads < 0:
        raise ModernError(f"--threads {args.threads}: give 1 or more.")
    if args.start and args.start.resolve().parent == args.output.resolve():
        raise ModernError(f"{args.start}: this run would overwrite it. Train into another folder.")
    if find_spec("tensorflow") is None:
        raise ModernError(
            "training needs TensorFlow: run `pip install '.[train]'` in the checkout."
        )

    args.output.mkdir(parents=True, exist_ok=True)
    with open(args.output / "lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ModernError(f"{args.output}: a run is using it. Wait, or stop it.") from None
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
        import tensorflow as tf

        from modern.training.loop import train

        tf.get_logger().setLevel("ERROR")  # it warns of the one trace that each grid needs
        tf.config.threading.set_intra_op_parallelism_threads(args.threads)
        tf.config.threading.set_inter_op_parallelism_threads(args.threads)
        print(f"training on the {'GPU' if tf.config.list_physical_devices('GPU') else 'CPU'}")
        print(f"wrote {train(recipe, examples, args.output, args.start)}")
