"""Adds the amides that the root hides or lacks, and tells side chains from the backbone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from modern.io.names import atoms_of
from modern.lines.entries import are_peaks, entries_of, leaders_of
from modern.lines.model import apart
from modern.lines.roots import Roots
from modern.pipeline.rooting import LOWEST_AMIDE
from modern.systems.chemistry import CARBONS, GLYCINE, GROUPS, KINDS
from modern.systems.experiments import Experiment
from modern.types import Array

# Thresholds, from chemistry.
_NH2 = ((6.0, 8.4), (104.0, 118.5))  # ppm: where the NH₂ of Asn and Gln lie, in ¹H and ¹⁵N
_PARTNERS = (0.15, 1.6)  # ppm: their two protons lie so far apart...
_UPFIELD = 7.5  # ppm: ...nearly always with one below this...
_SAME_NITROGEN = 0.08  # ppm: ...on one nitrogen...
_SAME_CARBON = 0.12  # ppm: ...and beside one carbonyl
_DEUTERATED = (0.04, 0.45, 0.95)  # ppm: NHD lies within the first of its NH₂ in ¹H, and upfield
_SATELLITE = 0.4  # of an NH₂: its NHD is smaller, with up to 15% of D₂O
_INDOLE = (9.3, 126.0)  # ppm: tryptophan's NH lies beyond these, and shows no carbons

# Thresholds, empirical: simulated proteins guided them.
_CLEAR = 5.0  # σ: a weaker line makes no amide
_SECOND = 0.17  # of a root's largest line: smaller ones may be relayed through two bonds
_FAINT = 0.12  # of the usual root's largest line: a smaller one makes no amide
_RIPPLE = 0.35  # of a line: a smaller one in line with it may be its ripple
_RARE = 0.2  # of all lines' sizes: a sign with less makes no amide
_DISTINCT = 0.9  # FWHM: lines that are nearer in the carbon may be one multiplet
_SAME_AMIDE = 0.5  # FWHM: lines without a root that are nearer share an amide
_SAME_ROOT = (0.01, 0.1)  # ppm: an HNCO's peaks that are nearer share an amide
MINOR = 0.15  # of another amide, or of the usual one: a smaller one may be a minor form
_BESIDE = 2.0  # FWHM: a root that has a new amide so near may have stood for both


def distinct(roots: Roots, is_3d: bool) -> Array:
    """Return the numbers of the roots that may be amides; of a 3D root, one for each amide."""
    kept: list[int] = []
    for k in np.flatnonzero(roots.ppm[:, 0] > LOWEST_AMIDE).tolist():
        if not (is_3d and (np.abs(roots.ppm[kept] - roots.ppm[k]) < _SAME_ROOT).all(1).any()):
            kept.append(k)
    return np.array(kept, int)


def completed(roots: Roots, experiments: Sequence[Experiment]) -> Roots:
    """Return the roots with the amides that only the 3D experiments show, which all then take."""
    for each in sorted(experiments, key=lambda each: list(KINDS).index(each.kind)):
        _plant(each, roots)
        roots = _with_new(roots, each)
    for each in experiments:
        _plant(each, roots)
    return roots


def are_real(each: Experiment) -> Array:
    """Mark the lines that stand for peaks, and are neither artefacts nor part of another.

    One without a root is a ripple if it differs from a far larger line along one axis alone, or has
    a sign that its experiment does not show.
    """
    found, model, lines = each.fit.found, each.fit.model, each.fit.model.lines
    real = np.zeros(len(lines), bool)
    if not len(lines):
        return real
    entry = entries_of(found, each.fit.signal, True)
    real[leaders_of(entry, lines.sizes)] = are_peaks(found, each.fit.signal, entry)[0]
    alone = np.flatnonzero(real & (lines.root < 0))
    away = np.abs(apart(lines.frequencies[alone, None], lines.frequencies)) / model.width
    is_larger = _RIPPLE * lines.sizes > lines.sizes[alone, None]
    real[alone] = ~(((away < _DISTINCT).sum(2) > 1) & is_larger).any(1)
    signs = np.sign(lines.matches[:, 0])
    for sign in -1, 1:
        if lines.sizes[signs == sign].sum() < _RARE * lines.sizes.sum():
            real &= (lines.root >= 0) | (signs != sign)
    return real


def _plant(each: Experiment, roots: Roots) -> None:
    if each.fit.model.roots is not roots:
        each.fit.model.plant(roots)
        each.fit.found.adjust()


def _with_new(roots: Roots, each: Experiment) -> Roots:
    found, model, lines = each.fit.found, each.fit.model, each.fit.model.lines
    if not len(lines):
        return roots
    leaders = np.flatnonzero(are_real(each) & (found.significance() > _CLEAR))
    leaders = leaders[np.argsort(-lines.sizes[leaders], kind="stable")]
    (seen, variances), widths = model.shown_by_data(), model.width[model.shared]
    spans = each.fit.signal.spans[model.shared] * model.way.senses
    columns, ppm, errors = list(model.way.columns), roots.ppm.copy(), roots.errors.copy()
    sizes, linewidths = roots.sizes.copy(), roots.linewidths.copy()
    tops = np.zeros(len(roots) + 1)
    np.maximum.at(tops, lines.root[leaders], lines.sizes[leaders])
    known = (tops[:-1] > 0) & np.isfinite(sizes)
    scale = np.median(sizes[known] / tops[:-1][known]) if known.any() else np.nan

    def amide(members: Array, near: int) -> tuple[Array, Array, float]:
        """Return the shifts and errors that some lines show, and their size as a root."""
        weights = 1 / variances[members]
        away = (weights * apart(seen[members], model.places[near])).sum(0) / weights.sum(0)
        spread = np.sqrt(1 / weights.sum(0) + np.square(model.scatter)) * np.abs(spans)
        return roots.ppm[near, columns] + away * spans, spread, scale * lines.sizes[members].max()

    def move(root: int, members: Array) -> None:
        ppm[root, columns], errors[root, columns], sizes[root] = amide(members, root)
        linewidths[root] = np.nan

    new, own = [], {root: leaders[lines.root[leaders] == root] for root in range(-1, len(roots))}
    for root in range(len(roots)):
        if len(members := _distinct(each, own[root])) > len(KINDS[each.kind]):
            first, second = _halves(seen[members] / widths, members)
            new.append(amide(second, root))
            move(root, first)
    least = _FAINT * np.median(tops[tops > 0]) if len(leaders) else 0
    left = own[-1][~found.in_water(lines.frequencies[own[-1]]) & (lines.sizes[own[-1]] > least)]
    while len(left):
        together = np.hypot(*(apart(seen[left], seen[left[0]]) / widths).T) < _SAME_AMIDE
        distances = np.hypot(*(apart(model.places, seen[left[0]]) / widths).T)
        # The nitrogen may be folded, and is unfolded as that of the nearest root is.
        if distances[near := int(distances.argmin())] > _SAME_AMIDE:
            new.append(amide(left[together], near))
            if distances[near] < _BESIDE and len(own[near]):
                move(near, own[near])
        left = left[~together]
    if not new:
        return roots
    added = np.full((3, len(new), ppm.shape[1]), np.nan)
    added[0][:, columns], added[1][:, columns], more = map(np.array, zip(*new, strict=True))
    ppm, errors, linewidths = map(np.vstack, zip((ppm, errors, linewidths), added, strict=True))
    return replace(
        roots, ppm=ppm, errors=errors, linewidths=linewidths, sizes=np.r_[sizes, more],
        names=roots.names + [""] * len(new),
    )  # fmt: skip


def _distinct(each: Experiment, members: Array) -> Array:
    """Of a root's lines, the largest first, keep those that are carbons in their own right."""
    model, kept = each.fit.model, list[int]()
    lines, least = model.lines, _DISTINCT * model.width[each.carbon]
    for line in members[lines.sizes[members] > _SECOND * lines.sizes[members[:1]].sum()]:
        away = np.abs(apart(lines.frequencies[kept], lines.frequencies[line]))
        is_beside = (away / model.width)[:, model.shared].max(1, initial=0) > _SAME_AMIDE
        if ((away[:, each.carbon] > least) | is_beside).all():
            kept.append(line)
    return np.array(kept, int)


def _halves(places: Array, members: Array) -> tuple[Array, Array]:
    """Cut lines in two along the direction in which they scatter. The largest is in the first."""
    places = places - places.mean(0)
    along = places @ np.linalg.svd(places)[2][0]
    first = along > 0 if along[0] > 0 else along <= 0
    first[-1] &= not first.all()
    return members[first], members[~first]


def shoulders(roots: Roots, shifts: Mapping[str, Array], each: Experiment) -> Array:
    """Mark the small, unnamed roots that show only the carbons of a far larger one beside them."""
    model, carbons = each.fit.model, np.column_stack([shifts[atom] for atom in CARBONS])
    away = apart(model.places[:, None], model.places) / model.width[model.shared]
    is_beside = np.hypot.reduce(away, 2) < _BESIDE
    small, large = np.nonzero(is_beside & (roots.sizes[:, None] < MINOR * roots.sizes))
    is_shown = np.isfinite(carbons[small])
    agree = np.abs(carbons[small] - carbons[large]) < _SAME_CARBON
    found = small[is_shown.any(1) & (agree == is_shown).all(1)]
    return np.isin(np.arange(len(carbons)), found) & np.equal(roots.names, "")


def side_chains(roots: Roots, shifts: Mapping[str, Array], errors: Mapping[str, Array]) -> Array:
    """Mark the amides of Asn and Gln, the indoles, and those that their names call side chains."""
    h, n, ca = shifts["H"], shifts["N"], shifts["CA"]
    carbons = [atom for atom in shifts if atom[0] == "C"]
    is_bare = np.all([np.isnan(shifts[atom]) for atom in carbons], 0)
    among = (h > _NH2[0][0]) & (h < _NH2[0][1]) & (n > _NH2[1][0]) & (n < _NH2[1][1])

    def gaps(atom: str) -> tuple[Array, Array]:
        spread = np.nan_to_num(errors[atom])
        return np.abs(shifts[atom][:, None] - shifts[atom]), 3 * np.hypot(spread[:, None], spread)

    (across, _), (down, slack) = gaps("H"), gaps("N")
    pairs = among[:, None] & among & (across > _PARTNERS[0]) & (across < _PARTNERS[1])
    pairs &= down < _SAME_NITROGEN + np.minimum(slack, 2 * _SAME_NITROGEN)
    above = n - n[:, None]
    is_upfield = (across < _DEUTERATED[0]) & (above > _DEUTERATED[1]) & (above < _DEUTERATED[2])
    # Both protons of an NH₂ have a satellite from the D₂O. An HNCO may show only the satellites,
    # and any carbon at the NH₂ itself is then a neighbour's.
    has_satellite = np.any(is_upfield & (roots.sizes[:, None] < _SATELLITE * roots.sizes), 0)
    is_nh2 = np.asarray((pairs & np.outer(has_satellite, has_satellite)).any(1))
    (away, slack), is_open = gaps("C-1"), np.isnan(ca)
    agree, differ = away < _SAME_CARBON + slack, away >= _SAME_CARBON + slack
    # The two protons of a side chain see the same carbons, whatever those were taken for.
    aliphatic = np.column_stack([shifts[atom] for atom in GROUPS[1]])
    counts = np.isfinite(aliphatic).sum(1)
    meets = np.abs(aliphatic[:, None, :, None] - aliphatic[:, None]) < 3 * _SAME_CARBON
    common, fewer = meets.any(3).sum(2), np.minimum.outer(counts, counts)
    differ |= (2 * common < fewer) & (fewer > 2)
    is_glycine = (ca > GLYCINE - 7) & (ca < GLYCINE) & np.isnan(shifts["CB"])
    pairs &= ~differ & ((np.minimum.outer(h, h) < _UPFIELD) | (common > 1))
    found = (pairs & (agree | (common > 1) | (is_bare[:, None] & is_bare))).any(1) | is_nh2
    beside = is_upfield[:, found] & (~differ[:, found] | is_nh2[found])
    found |= beside.any(1) & ~is_glycine & (is_open | agree[:, found].any(1))
    found |= (h > _INDOLE[0]) & (n > _INDOLE[1]) & is_bare
    for k, name in enumerate(roots.names):
        if nitrogens := [atom.name for atom in atoms_of(name) if atom.element == "N"]:
            found[k] = nitrogens[0] not in ("N", "NH")
    return np.asarray(found)
