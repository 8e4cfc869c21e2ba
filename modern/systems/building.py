"""Builds the spin systems from experiments whose lines have been found at the roots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from modern.errors import note
from modern.io.names import Atom, atoms_of, braced, joined
from modern.io.nuclei import elements
from modern.io.peak_lists import PeakList
from modern.lines import belief
from modern.lines.model import HELD, apart
from modern.lines.roots import Roots
from modern.lines.shapes import FREQUENCY
from modern.processing.noise import FALSE_RATE
from modern.systems import advice, amides, carbons, chemistry
from modern.systems.chemistry import ATOMS, CARBONS, KINDS, element_of
from modern.systems.evidence import Evidence
from modern.systems.experiments import Experiment
from modern.systems.sampler import Sampler
from modern.systems.table import BACKBONE, BARE, GLYCINE, SIDE_CHAIN, SpinSystems
from modern.types import Array, Progress

# Thresholds, by judgement.
SURE = 0.8  # probability: a shift that is less sure is not given
_BESIDE = {"C": 0.2, "CA": 0.45, "CB": 0.45}  # ppm: a shift that is this near counts as right
_SEEN = 3.0  # σ, in all experiments together: a weaker carbon is not given
_LISTED = 2.0  # σ: a known carbon's weaker peak is left out of an experiment's list
_SAME_PEAK = 0.6  # FWHM: a line that is nearer to a carbon is its peak
_OVERLAP = 0.6  # correlation: amides with more are marked as overlapping


def build(roots: Roots, experiments: Sequence[Experiment], progress: Progress) -> SpinSystems:
    """Fit the experiments together."""
    biases, listed = carbons.settle(experiments), len(roots)
    roots = amides.completed(roots, experiments)
    evidence, columns = list(map(Evidence, experiments)), experiments[0].fit.model.way.columns
    shifts, errors, sure = ({a: np.full(len(roots), np.nan) for a in ATOMS} for _ in range(3))
    for atom, column in zip("HN", columns, strict=True):
        shifts[atom], errors[atom] = roots.ppm[:, column], roots.errors[:, column]
    sampler = Sampler(evidence, shifts["N"], roots.sizes, biases)
    posteriors, power = sampler.run(progress)
    for atom, posterior in posteriors.items():
        mean, error, sure[atom] = _mode(posterior[:, :-1], sampler.grids[atom], atom)
        given = (sure[atom] >= SURE) & (power[atom] > _SEEN**2)
        shifts[atom], errors[atom] = np.where(given, [mean, error], np.nan)

    is_side = amides.side_chains(roots, shifts, errors)
    is_bare = np.all([np.isnan(shifts[atom]) for atom in CARBONS], 0)
    sure["H"] = sure["N"] = np.where(is_bare, 1 - FALSE_RATE, 1.0)
    for values in shifts, errors, sure:
        for atom in CARBONS:
            values[atom][is_side] = np.nan
    glycine, after = (
        (shifts[f"CA{end}"] < chemistry.GLYCINE + biases["CA"]) & np.isnan(shifts[f"CB{end}"])
        for end in ("", "-1")
    )
    kinds = np.select([is_side, is_bare, glycine], [SIDE_CHAIN, BARE, GLYCINE], BACKBONE).tolist()
    found = SpinSystems(
        _names(roots), kinds, shifts, errors, sure, after, np.arange(len(roots)) < listed,
        _overlaps(evidence), experiments,
    )  # fmt: skip
    found.gains, found.advice = advice.of(found, sampler)
    # A stray line may have made an amide, at which the other experiments then show nothing.
    counts = np.isfinite([shifts[atom] for atom in CARBONS]).sum(0)
    is_real = found.in_root | is_side | (counts > (len(sampler.atoms) > 2))
    kept = np.flatnonzero(is_real & ~amides.shoulders(roots, shifts, experiments[0]))
    roots, numbers = roots.take(kept), np.full(len(roots) + 1, -1)
    numbers[kept] = np.arange(len(kept))
    found = found.take(kept)
    found.names, found.overlaps = _names(roots), numbers[found.overlaps]
    _note_minor(found, roots.sizes)
    for each in experiments:
        lines = each.fit.model.lines
        lines.root[:] = numbers[lines.root]
        each.fit.model.plant(roots)
        each.fit.model.learn_shifts()
        each.peaks = _peaks(each, found)
    return found


def _note_minor(found: SpinSystems, sizes: Array) -> None:
    """Name the systems of the backbone that are far weaker in the root than most."""
    own = found.on_backbone[np.isfinite(sizes[found.on_backbone])]
    if len(own) and len(weak := own[sizes[own] < amides.MINOR * np.median(sizes[own])]):
        note(
            "weak-systems",
            f"{len(weak)} systems of the backbone have under {amides.MINOR:.0%} of the usual "
            "amide's size, and may be minor forms or impurities: "
            f"{', '.join(braced(found.names[k]) for k in weak)}.",
        )


def _mode(posterior: Array, grid: Array, atom: str) -> tuple[Array, Array, Array]:
    """Return the mean and the σ of each system's likeliest shift, and the probability of that."""
    step = grid[1] - grid[0]
    reach = round(_BESIDE[element_of(atom)] / step)
    sums = np.pad(posterior, [(0, 0), (reach + 1, reach)]).cumsum(1)
    mass = sums[:, 2 * reach + 1 :] - sums[:, : -2 * reach - 1]
    best = (mass + 1e-3 * posterior).argmax(1)
    weights = posterior * (np.abs(np.arange(len(grid)) - best[:, None]) <= 1.5 * reach) + 1e-100
    weights /= weights.sum(1, keepdims=True)
    mean = weights @ grid
    variance = np.vecdot(weights, np.square(grid - mean[:, None])) + step**2 / 12
    return mean, np.sqrt(variance), mass.max(1).clip(0, 1)


def _names(roots: Roots) -> list[str]:
    """Name each system after its root's residue. A side chain, or a second use, keeps its atoms."""
    names: list[str] = []
    for number, given in enumerate(roots.names, 1):
        atoms = [atom for atom in atoms_of(given) if atom.group and atom.element in "HN"]
        is_amide = atoms and all(atom.name in ("N", "H", "HN", "NH") for atom in atoms)
        name = atoms[-1].group if is_amide else "_".join(given.split())
        names.append(name if name and name not in names else f"@{number}")
    return names


def _overlaps(evidence: Sequence[Evidence]) -> Array:
    """Return the system that each resembles most, if no experiment tells them apart well."""
    count = evidence[0].count
    least: dict[tuple[int, int], list[float]] = {}
    for each in evidence:
        close = (each.closeness > _OVERLAP) & (each.pairs[0] != each.pairs[1])
        for pair, value in zip(each.pairs.T[close].tolist(), each.closeness[close], strict=True):
            least.setdefault(tuple(pair), []).append(value)
    found = np.full(count, -1)
    for (one, other), values in sorted(least.items(), key=lambda item: min(item[1])):
        found[one] = other if len(values) == len(evidence) else found[one]
    return found


def _peaks(each: Experiment, systems: SpinSystems) -> PeakList:
    """Measure the peak of every carbon that is known, and list them with any others."""
    found, model = each.fit.found, each.fit.model
    others = belief.listed(found.probabilities(), FALSE_RATE) & amides.are_real(each)
    owners: dict[int, tuple[int, str]] = {}
    for atom in KINDS[each.kind]:
        known = np.intersect1d(np.flatnonzero(np.isfinite(systems.shifts[atom])), model.inside)
        places = model.at_roots(known)[..., FREQUENCY]
        places[:, each.carbon] = (systems.shifts[atom][known] - each.carrier) / each.width
        for system, place in zip(known.tolist(), apart(places, np.zeros(1)), strict=True):
            away = np.abs(apart(model.lines.frequencies, place) / model.width).max(1, initial=0)
            near = [k for k in np.argsort(away)[:3].tolist() if away[k] < _SAME_PEAK]
            if not near:  # it is too weak to have been found in this experiment alone
                near = model.include(place[None]).tolist()
                model.lines.stiff[near], model.lines.freedom[near] = True, HELD
            for line in [k for k in near if k not in owners][:1]:
                owners[line], model.lines.root[line] = (system, atom), system
    lines = model.lines
    if not len(lines):
        return PeakList.none(each.sampled.axes, 1).plane(0)
    found.refresh()
    model.fit()
    found.refresh()
    sure, wanted = found.significance(), np.r_[others, np.zeros(len(lines) - len(others), bool)]
    wanted[list(owners)] = sure[list(owners)] > _LISTED
    which, own = np.flatnonzero(wanted), elements(each.sampled.axes)
    names = []
    for line in which.tolist():
        system, atom = owners.get(line, (lines.root[line], ""))
        group = systems.names[system] if system >= 0 else ""
        is_named = bool(atoms_of(f"{group}N")) and systems.kinds[system] != SIDE_CHAIN
        parts = {"C": atom.replace("-1", "m"), "N": "N", "H": "H"}
        atoms = (Atom(group * bool(parts[e]), parts[e]) for e in own)
        names.append(joined(atoms) if group and is_named else "")
    peaks = each.fit.measured(np.arange(len(lines)), wanted, sure)
    peaks = replace(peaks, names=names, roots=lines.root[which] + 1, probability=which * np.nan)
    return peaks.take(np.lexsort((-np.abs(peaks.heights), (peaks.roots - 1) % (len(systems) + 1))))
