"""Chooses the model of a series, and settles the value of each plane and the model's constants."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from modern.choices.values import checked, choice, positive, several
from modern.errors import ModernError, note, warn
from modern.io.values import parse_values, read_values, typed_values
from modern.quantities.models.base import Model, check_count
from modern.quantities.models.exsy import Exsy
from modern.quantities.models.rates import Decay, Diffusion, Inversion, Saturation
from modern.quantities.models.ratios import Cest, Dispersion, Ratio
from modern.quantities.models.titration import Titration
from modern.types import Array, Axis, Name

Time = float | str  # seconds, or text such as 16.96ms


_KINDS = (Decay, Inversion, Saturation, Ratio, Diffusion, Dispersion, Cest, Exsy, Titration)
MODELS = {kind.name: kind for kind in _KINDS}
TIMES = ("period", "gradient")  # the flags that an experiment may imply
_CONSTANTS = {  # the models that take each flag
    flag: [kind.name for kind in _KINDS if flag in kind.needs + kind.takes]
    for flag in ("plateau", "loop", *TIMES, "protein", "b1", "pw90")
}
_TYPED = r",|^\s*[-+.\d][^/\\]*[\s;][-+.\d]"  # tells values from the name of a missing file


def choose_model(
    asked: Mapping[str, Any], series: Axis | None, sources: Sequence[str]
) -> Model | None:
    """Return the named model, or else a decay if the planes have times, and note their values.

    `asked` has the keywords of `quantify`, `series` is the data's own axis of planes, and `sources`
    names each plane's file.
    """
    name, delays, loop, protein = map(asked.get, ("model", "delays", "loop", "protein"))
    planes = len(sources)
    known = series if series is not None and len(series.values) == planes > 1 else None
    if name is not None:
        name = checked("--model", name, choice(*MODELS))
    elif delays is not None or (known and (known.unit == "s" or loop is not None)):
        name = "decay"
    for flag in (flag for flag in _CONSTANTS if asked.get(flag) is not None):
        if flag in ("plateau", "loop") and name is None:
            raise ModernError(f"--{flag} is for rates. Add --delays, or leave it out.")
        if name not in _CONSTANTS[flag]:
            models = " or ".join(_CONSTANTS[flag])
            raise ModernError(f"--{flag} is for --model {models}. Name that, or leave it out.")
    if name is None and series and series.values:
        cure = "--loop TIME or --model cpmg" if series.unit == "count" else "--model"
        note("no-model", f"the planes have values, but no times. For their curves, add {cure}.")
    if name is None:
        return None
    kind = MODELS[name]
    for flag in kind.needs:
        if asked.get(flag) is None:
            raise ModernError(f"--model {name} needs a time. Add it, as in --{flag} 40ms.")

    values, unit = None, ""
    if delays is not None:
        values, unit = _listed(delays, kind, loop is not None)
        check_count("--delays", values, planes)
    elif name not in ("ratio", "titration") or protein is not None:
        if known is None or name == "titration":
            raise ModernError(f"--model {name} needs a value for each plane. Add --delays LIST.")
        values, unit = np.array(known.values, float), known.unit
        unit = unit or ("count" if loop is not None else kind.units[0])
    if unit not in kind.units:
        raise ModernError(
            f"the planes' values are in {unit}, which --model {name} does not take. Choose another "
            f"model, or give --delays in {kind.units[0] or 'plain numbers'}."
        )
    if "loop" in kind.takes and values is not None:
        if unit == "count" and loop is None:
            raise ModernError(
                f"{delays or 'the series'}: counts loops. Add the length of one, as in --loop "
                "16.96ms, or for a dispersion --model cpmg."
            )
        if unit == "s" and loop is not None:
            raise ModernError("--loop is for counts, but the planes have times. Leave it out.")
        values, unit = values * (1 if loop is None else _time("--loop", loop)), "s"
    if values is not None and not kind.signed and (values < 0).any():
        raise ModernError(f"--delays: --model {name} takes no negative values. Correct them.")
    amounts = None
    if protein is not None:
        amounts = np.array(checked("--protein", protein, several(positive)))
        check_count("--protein", amounts if len(amounts) > 1 else range(planes), planes)
    times = [_time(f"--{flag}", asked.get(flag)) for flag in TIMES]
    if times[1] > times[0]:
        raise ModernError("--gradient is longer than --period. Give δ and Δ, as 2ms and 100ms.")
    plateau = bool(asked.get("plateau")) or name == "inversion"
    implied = dict(series.implied) if series else {}
    if delays is not None:  # the user's values are in the spectrum's terms, and mark any reference
        implied = {key: implied[key] for key in implied.keys() - {"carrier", "reference"}}
    pulses = hertz("--b1", asked.get("b1")), _time("--pw90", asked.get("pw90"))
    model = kind(values, unit, plateau, times[0], times[1], amounts, implied, *pulses)
    _note_values(model, sources)
    return model


def _time(flag: str, value: Time | None) -> float:
    return (
        math.nan
        if value is None
        else checked(flag, parse_values([(str(value), flag)], True)[0][0], positive)
    )


def hertz(flag: str, value: float | str | None) -> float:
    """Return a field such as 25 or 25Hz, or NaN if none is given."""
    return math.nan if value is None else checked(flag, re.sub("(?i)hz$", "", str(value)), positive)


def _listed(given: Name | Sequence[float], kind: type[Model], loops: bool) -> tuple[Array, str]:
    text = str(given) if isinstance(given, str | Path) else ",".join(several(str)(given))
    file = isinstance(given, str | Path) and (os.path.exists(text) or not re.search(_TYPED, text))
    counts = "loop" in kind.takes and (loops or (file and "vclist" in Path(text).name.lower()))
    times = "loop" in kind.takes and not counts
    values, unit = read_values(text, times) if file else typed_values(text, "--delays", times)
    return np.array(values), unit or ("count" if counts else kind.units[0])


def _note_values(model: Model, sources: Sequence[str]) -> None:
    """Note which plane has which value, and warn if a shell has sorted t10 before t8."""
    names = list(sources)
    if len(set(names)) < len(names):
        names = [f"plane {k + 1}" for k in range(len(names))]
    elif len({re.sub(r"\d+", "0", name) for name in names}) == 1 and names == sorted(names):
        numbers = [[int(n[:18]) for n in re.findall(r"\d+", name)] for name in names]
        if late := [k for k in range(1, len(names)) if numbers[k] < numbers[k - 1]]:
            warn(
                "file-order",
                f"{names[late[0] - 1]} comes before {names[late[0]]}, out of numerical order. "
                "Name the files in the order of their values.",
            )
    if model.values is not None:
        unit = "" if model.unit == "count" else model.unit
        each = (f"{n} = {v:g} {unit}".strip() for n, v in zip(names, model.values, strict=True))
        note("plane-values", f"{model.name}: {', '.join(each)}.")
    elif names == list(sources):
        note("plane-values", f"the planes are, in order: {', '.join(names)}.")
