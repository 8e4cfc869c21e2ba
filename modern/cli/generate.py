"""`modern generate`: write a recipe's training pairs to HDF5."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path

from modern.cli.common import check_outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recipe", help="a TOML recipe, or the name of a shipped one")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="an .h5")
    parser.add_argument("--count", type=int, help="examples, in place of the recipe's number")
    parser.add_argument("--seed", type=int, help="in place of the recipe's")


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from modern.synthetic.recipe import load_recipe
    from modern.synthetic.store import write_set

    check_outputs([args.output], [args.recipe])
    recipe = load_recipe(args.recipe)
    changes = {name: getattr(args, name) for name in ("count", "seed")}
    signals = dataclasses.replace(
        recipe.signals, **{name: value for name, value in changes.items() if value is not None}
    )
    recipe = dataclasses.replace(recipe, signals=signals)
    with tqdm(total=signals.count, unit="example", disable=None) as bar:
        write_set(recipe, args.output, bar.update)
    print(f"wrote {signals.count} examples to {args.output}")
