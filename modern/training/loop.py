"""The training loop: Adam or SOAP, validation, a log, and a state that resumes exactly."""

from __future__ import annotations

import hashlib
import json
import math
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from modern.disk.atomic import atomic_path
from modern.engine.workers import Workers
from modern.errors import ModernError, warn
from modern.inference.checkpoint import (
    Checkpoint,
    Weights,
    check_shapes,
    load_checkpoint,
    save_checkpoint,
)
from modern.reports.figure import save_figure
from modern.reports.learning import learning_figure
from modern.synthetic.examples import Generated
from modern.synthetic.recipe import Recipe, parse_recipe
from modern.synthetic.store import Stored
from modern.training.network import Network, make_network, mean_gradient
from modern.training.soap import soap
from modern.version import VERSION

_SAVE_SECONDS = 20
_WARM_UP = 100  # steps


def train(
    recipe: Recipe,
    examples: Generated | Stored,
    folder: Path,
    start: Path | None,
    until: int | None = None,
    workers: Workers | None = None,
) -> Path:
    """Train into `folder`, or go on with the run that it holds. Returns the path of the weights.

    `until` stops at that step, with the rates of the whole run. `workers` share the examples of a
    batch where the network allows it, and change no weight.
    """
    plan, network = recipe.training, make_network(recipe)
    state_path, until = folder / "state.npz", until or plan.steps
    if state_path.exists():
        state = _resume(state_path, recipe, start, until)
    else:
        state = _begin(recipe, network, start)
    card = state.card
    if card["steps"] > until:
        raise ModernError(
            f"{folder}: its run has gone past step {until}. Train into another folder."
        )
    groups = weights, first, second, bases = tuple(
        {name[2:]: value.copy() for name, value in state.weights.items() if name[0] == prefix}
        for prefix in "wmsb"
    )
    batches = (len(examples) - plan.validation) // plan.batch

    matrices, example = network.matrices, network.source(examples.__getitem__)
    gentle = "started_from" in card and network.stacked_norms

    def on_batch(job: Callable[[Weights, list[Any]], Any], number: int) -> list[Any]:
        """Run the job on each example, if the network is separable, or else on all at once."""
        rows = range(number * plan.batch, (number + 1) * plan.batch)
        if network.separable:
            return (workers or Workers(1)).map(lambda row: job(weights, [example(row)]), rows)
        return [job(weights, [example(row) for row in rows])]

    def save() -> None:
        named = zip("wmsb", groups, strict=True)
        arrays = {f"{prefix}.{name}": a for prefix, group in named for name, a in group.items()}
        save_checkpoint(state_path, Checkpoint(arrays, card))

    saved, seconds = time.monotonic(), time.process_time() - card["cpu_seconds"]
    progress = tqdm(total=until, initial=card["steps"], unit="step", mininterval=1, disable=None)
    for step in range(card["steps"], until):
        epoch, place = divmod(step, batches)
        parts = on_batch(network.gradient, _shuffled(place, batches, epoch))
        loss, gradient, seen = mean_gradient(parts) if network.separable else parts[0]
        decay = 0.95**epoch if plan.decay == "epoch" else _cosine(step, plan.steps)
        if _clip(gradient, card) and math.isfinite(loss):
            if plan.optimiser == "soap":
                soap(weights, first, second, bases, gradient, plan.rate * decay, step + 1, matrices)
            else:
                _adam(weights, first, second, gradient, plan.rate * decay, step + 1)
            step_size = np.float32(0.01 if gentle else max(0.01, 1 / (step + 1)))
            if plan.statistics == "bounded":
                _bound(seen, weights)
            for name, value in seen.items():
                weights[name] += step_size * (value - weights[name])
            card["loss"] += max(0.005, 1 / (step + 1)) * (loss - card["loss"])
        else:
            card["skipped"] += 1
            if card["skipped"] > 20 + step // 10:
                raise ModernError(f"{folder}: the training diverged. Lower the recipe's rate.")
        card.update(steps=step + 1, cpu_seconds=round(time.process_time() - seconds))
        progress.set_postfix(loss=f"{card['loss']:.4g}", refresh=False)
        progress.update()
        if due := card["steps"] % plan.validate_every == 0 or card["steps"] == until:
            held = range(batches, batches + plan.validation // plan.batch)
            errors = np.concatenate([e for k in held for e in on_batch(network.errors, k)])
            card["scores"] = {"validation_error": float(np.exp(np.log(errors + 1e-9).mean()))}
            entry = {"step": card["steps"], "loss": card["loss"], **card["scores"]}
            card["log"].append(entry)
            progress.write(", ".join(f"{key} {value:.6g}" for key, value in entry.items()))
            _publish(folder, weights, card)
        if due or time.monotonic() - saved > _SAVE_SECONDS:
            save()
            saved = time.monotonic()
    progress.close()
    return _publish(folder, weights, card)


def _begin(recipe: Recipe, network: Network, start: Path | None) -> Checkpoint:
    weights = network.initial(np.random.default_rng([recipe.signals.seed, 2]))
    shapes = {name: value.shape for name, value in weights.items()}
    card: dict[str, Any] = {
        "network": recipe.training.network,
        "dimensions": recipe.signals.dimensions,
        "blocks": recipe.training.blocks,
        "variant": recipe.training.variant,
        "recipe": recipe.as_dict(),
        "seed": recipe.signals.seed,
        "commit": _commit(),
        "parameters": sum(map(math.prod, shapes.values())),
        **dict.fromkeys(("steps", "skipped", "cpu_seconds", "loss", "gradient_norm"), 0),
        "log": [],
    }
    if start:
        earlier = load_checkpoint(start)
        if earlier.card["network"] != card["network"]:
            raise ModernError(f"{start}: not weights of {card['network']}. Start from others.")
        if earlier.card.get("variant", "published") != card["variant"]:
            raise ModernError(f"{start}: not of the {card['variant']} variant. Start from others.")
        weights = network.adopt(earlier)
        card["started_from"] = {"sha256": _digest(start), **earlier.card}
    arrays = {f"w.{name}": a for name, a in check_shapes(weights, shapes, start).items()}
    arrays |= {f"{p}.{name}": np.zeros(s, np.float32) for p in "ms" for name, s in shapes.items()}
    return Checkpoint(arrays, card)


def _resume(path: Path, recipe: Recipe, start: Path | None, until: int) -> Checkpoint:
    state = load_checkpoint(path)
    if "recipe" not in state.card or parse_recipe(state.card["recipe"]) != recipe:
        raise ModernError(
            f"{path.parent}: holds a run of another recipe. Give the same recipe and flags to "
            "resume it, or another folder."
        )
    began = state.card.get("started_from", {}).get("sha256")
    if start and start.is_file() and _digest(start) != began:
        warn(
            "start-ignored",
            f"{path.parent}: holds a run that did not begin from {start}, and goes on with it. "
            "To begin from those weights, train into another folder.",
        )
    if _commit() != state.card["commit"] and state.card["steps"] < until:
        state.card.setdefault("resumed", []).append(
            {"step": state.card["steps"], "commit": _commit()}
        )
    return state


def _digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _publish(folder: Path, weights: Weights, card: dict[str, Any]) -> Path:
    """Write the weights, their card, the log and its plot, as they stand."""
    public = {key: card[key] for key in card if key not in ("log", "loss", "gradient_norm")}
    save_checkpoint(folder / "weights.npz", Checkpoint(weights, public))
    log = "".join(json.dumps(entry) + "\n" for entry in card["log"])
    for name, text in ("weights.json", json.dumps(public, indent=1) + "\n"), ("log.jsonl", log):
        with atomic_path(folder / name) as scratch:
            scratch.write_text(text)
    save_figure(learning_figure(card["network"], card["log"]), folder / "learning.png")
    return folder / "weights.npz"


def _shuffled(place: int, count: int, epoch: int) -> int:
    """Return the batch at `place` in this epoch's order: a coprime stride visits each once."""
    stride = int(np.random.default_rng(epoch).integers(count // 4, count // 2 + 1)) + 1
    while math.gcd(stride, count) > 1:
        stride += 1
    return place * stride % count


def _cosine(step: int, steps: int) -> float:
    return (
        min(1, (step + 1) / min(_WARM_UP, steps / 10)) * (1 + math.cos(math.pi * step / steps)) / 2
    )


def _clip(gradient: Weights, card: dict[str, Any]) -> bool:
    """Limit the gradient to twice its usual norm; False if it is not finite.

    Entries within its rounding become zero. Adam would make whole steps of them, and so a weight
    that has no effect would wander, differently on each processor.
    """
    norm = math.sqrt(sum(float(np.square(g, dtype=float).sum()) for g in gradient.values()))
    if not math.isfinite(norm):
        return False
    least = norm * np.finfo(np.float32).eps
    gradient.update({name: g * (np.abs(g) >= least) for name, g in gradient.items()})
    limit = min(norm, 2 * (card["gradient_norm"] or norm))
    card["gradient_norm"] += (0.02 if card["gradient_norm"] else 1) * (
        limit - card["gradient_norm"]
    )
    if norm > limit:
        gradient.update({name: g * np.float32(limit / norm) for name, g in gradient.items()})
    return True


def _bound(seen: Weights, weights: Weights) -> None:
    """Hold a batch's statistics within three running standard deviations.

    One example that diverges would otherwise spoil the running ones for hundreds of steps.
    """
    for norm in (name.removesuffix("_mean") for name in list(seen) if name.endswith("_mean")):
        mean, reach = weights[f"{norm}_mean"], 3 * np.sqrt(weights[f"{norm}_variance"] + 1e-5)
        seen[f"{norm}_mean"] = np.clip(seen[f"{norm}_mean"], mean - reach, mean + reach)
        seen[f"{norm}_variance"] = np.minimum(seen[f"{norm}_variance"], reach**2)


def _adam(
    weights: Weights, first: Weights, second: Weights, gradient: Weights, rate: float, count: int
) -> None:
    size = rate * math.sqrt(1 - 0.999**count) / (1 - 0.9**count)
    for name, g in gradient.items():
        first[name] += 0.1 * (g - first[name])
        second[name] += 0.001 * (g * g - second[name])
        weights[name] -= size * first[name] / (np.sqrt(second[name]) + 1e-8)


def _commit() -> str:
    """Return the checkout's commit, or the version where MoDern runs from a wheel."""
    root = Path(__file__).parents[2]
    try:
        if (root / ".git").exists():
            command = ["git", "-C", str(root), "rev-parse", "HEAD"]
            return subprocess.run(
                command, capture_output=True, text=True, check=True
            ).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        pass
    return f"version {VERSION}"
