"""What spectra share: those of a sample their ppm scales, and those of a kind their region.

The lock holds the field, so in one tube each nucleus has 0 ppm at the same frequency in every
experiment. That frequency is taken from the best evidence: a standard's line in a 1D spectrum, then
the owner's referencing, then ¹H by the IUPAC ratio, then the shift of water.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from modern.choices.recipe import Recipe
from modern.io.experiment import Acquisition, Experiment
from modern.io.nuclei import is_aqueous, nucleus, ratios
from modern.types import NAMES

Look = Mapping[str, Any]  # what `look_of` returns
LOCK, WATER, OWNER, STANDARD = range(4)  # where a scale is from, the worst first

# Thresholds, by judgement.
_SAME_TEMPERATURE = 1.5  # kelvin: the lock moves with the temperature
_SAME_FIELD = 0.5  # ppm: a ¹H scale that would move further is of another magnet or tube...
_SAME_FIELD_OTHER = 5.0  # ppm: ...and so for other nuclei, whose standards differ more
_UNMOVED = 1e-4  # ppm: a smaller move is not made
_AT_ODDS = 0.02  # ppm: the owner's ¹H scales disagree beyond this, and others beyond 10 times it


class Scale(NamedTuple):
    """The ppm scale of one axis. Frequencies are in MHz."""

    dimension: str
    nucleus: str
    carrier: float
    zero: float
    lock: float  # of 0 ppm on the spectrometer's own scale, or 0 if the files do not say
    rank: int
    is_lost: bool  # the files give no scale that can be believed


class Shared(NamedTuple):
    """A scale that an axis takes from another spectrum."""

    carrier: float  # ppm
    zero: float  # MHz
    note: str
    standard: str  # that the scale goes back to, if any


def look_of(written: Experiment, settled: Acquisition, recipe: Recipe) -> dict[str, Any]:
    """Say what an experiment can share: from its files as `written`, and its `settled` scales."""
    count, details, kind = len(written.names) - written.is_1d, settled.details, written.description
    axes = [settled.direct, *settled.indirect][:count]
    labels, scales = [nucleus(axis.label) or "?" for axis in axes], []
    for name, axis, files in zip(NAMES, axes, (written.direct, *written.indirect), strict=False):
        stated, label = written.scales.get(name), nucleus(axis.label)
        if recipe.reference in ("files", "iupac") or recipe[name].frequency:
            continue
        if stated is None and written.format != "Spinsolve":
            continue  # a converted file's frequencies are rounded
        if name != "x" and label == labels[0] and not kind.spectrum.related:
            continue  # couplings, or a multiple-quantum axis
        carrier = files.frequency * (1 + files.centre * 1e-6)
        rank = WATER if abs(axis.centre - files.centre) > _UNMOVED else LOCK
        rank = OWNER if stated and stated.source == "owner" and rank == LOCK else rank
        if recipe[name].carrier is not None or (name == "x" and "standard" in details):
            rank = STANDARD
        lock, is_lost = (
            (stated.lock, stated.source == "none") if stated else (files.frequency, False)
        )
        zero = carrier / (1 + axis.centre * 1e-6)
        scales.append(Scale(name, label, carrier, zero, lock, rank, is_lost))
    name = kind.name or details.get("pulse program", "") * (not written.recorded_alone)
    return {
        "kind": " ".join(filter(None, [*labels, name, "series" * bool(written.series)])),
        "is_series": bool(written.series),
        "is_single_1d": written.recorded_alone,
        "format": written.format,
        "celsius": written.celsius,
        "scales": scales,
        **{key: details.get(key, "") for key in ("solvent", "sample", "standard")},
    }


def shared_scales(
    looks: Mapping[str, Look],
) -> tuple[dict[str, dict[str, Shared]], dict[str, list[str]]]:
    """Return the scales that a sample's experiments take from each other, and any doubts of each.

    The nearest earlier experiment is preferred, in case the folder holds several tubes.
    """
    names, shared = list(looks), defaultdict[str, dict[str, Shared]](dict)
    doubts = dict[str, list[str]]()
    for k, name in enumerate(names):
        look, order = looks[name], [*names[k::-1], *names[k + 1 :]]
        tube = {other: looks[other] for other in order if _is_same_tube(look, looks[other])}
        for own in map(Scale._make, look["scales"]):
            if own.rank == STANDARD or not (found := _best(own, tube, look)):
                continue
            zero, rank, source, how = found
            carrier = (own.carrier / zero - 1) * 1e6
            move = carrier - (own.carrier / own.zero - 1) * 1e6
            if own.rank == OWNER and rank < STANDARD:
                if abs(move) > _AT_ODDS * (1 if own.nucleus == "1H" else 10):
                    doubts.setdefault(name, []).append(
                        f"Its stored {own.nucleus} scale lies {abs(move):.3f} ppm from that of "
                        f"{source}. --carrier {own.dimension}={carrier:.4f} makes it follow."
                    )
            elif abs(move) > _UNMOVED or rank == STANDARD or own.is_lost:
                note = (
                    f"The ppm scale of {own.dimension} was moved by {move:+.4f} ppm, to follow "
                    f"{source}{how}: --reference files undoes that."
                )
                standard = looks[source]["standard"] if rank == STANDARD else ""
                if how and own.dimension == "x" and looks[source]["standard"]:
                    standard = f"the protons of {looks[source]['standard']},{how}"
                note *= abs(move) > _UNMOVED
                shared[name][own.dimension] = Shared(
                    round(carrier, 6), round(zero, 9), note, standard
                )
    return dict(shared), doubts


def _is_same_tube(one: Look, other: Look) -> bool:
    warmer = abs((one["celsius"] or 0) - (other["celsius"] or 0))
    return warmer < _SAME_TEMPERATURE and all(one[k] == other[k] for k in ("format", "solvent"))


def _best(own: Scale, tube: Mapping[str, Look], look: Look) -> tuple[float, int, str, str] | None:
    """Return an axis's best frequency of 0 ppm, with its rank, its source, and how it follows."""
    table, found = ratios(look["solvent"]), []
    limit = _SAME_FIELD if own.nucleus == "1H" else _SAME_FIELD_OTHER
    for place, (name, other) in enumerate(tube.items()):
        for scale in map(Scale._make, other["scales"]):
            is_alike = scale.nucleus == own.nucleus
            if is_alike and own.lock and scale.lock:
                zero, how = own.lock * scale.zero / scale.lock, ""
                field = own.lock / scale.lock
            elif is_alike:
                zero, how, field = scale.zero, "", (own.lock or own.zero) / scale.zero
            elif scale.nucleus == "1H" and own.nucleus in table and look["format"] != "Spinsolve":
                zero, how = scale.zero * table[own.nucleus], " by the IUPAC ratio"
                field = (own.lock or own.zero) / zero
            else:
                continue
            # Only a standard gives the other nuclei their scales, as `referencing` does the rest.
            is_usable = scale.rank == STANDARD if how else scale.rank > LOCK
            is_usable &= not (how and own.rank == OWNER)
            is_usable &= abs(field - 1) * 1e6 < (1e3 if own.is_lost else limit)
            # Without a standard, all follow the same spectrum: a 1D one, or else the first.
            nearness = -place if scale.rank == STANDARD else -sorted(tube).index(name)
            merit = OWNER - 0.5 if how else scale.rank, other["is_single_1d"], nearness
            found += [(merit, (zero, WATER if how else scale.rank, name, how))] * is_usable
    return max(found, key=lambda entry: entry[0])[1] if found else None


def by_kind(looks: Mapping[str, Look]) -> list[list[str]]:
    """Group experiments by their nuclei and kind, and by whether they are in water."""
    groups = defaultdict[tuple[str, bool], list[str]](list)
    for name, look in looks.items():
        groups[look["kind"], is_aqueous(look["solvent"])].append(name)
    return list(groups.values())


def covering(spans: Iterable[Mapping[str, Sequence[float]]]) -> dict[str, list[float]]:
    """Return for each dimension the least span that covers those of all the spectra."""
    ends = defaultdict[str, list[float]](list)
    for each in spans:
        for dimension, span in each.items():
            ends[dimension] += span
    return {dimension: [min(values), max(values)] for dimension, values in ends.items()}
