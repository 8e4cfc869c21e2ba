"""The model of EXSY and ZZ-exchange series: rates of exchange from the build-up of cross peaks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from modern.analysis.exchange import Network, connected, find_links, fit_network, growing
from modern.analysis.quantities import weighted_mean
from modern.errors import ModernError, note, warn
from modern.io.names import residue_of
from modern.io.nuclei import elements
from modern.io.peak_lists import PeakList
from modern.io.tables import with_error
from modern.quantities.models.base import BAD_FIT, Columns, Model, note_blanks
from modern.reports.curves import Curves, build_ups
from modern.types import Array

_MAX_SITES = 12  # of one network
_MAX_NAMED = 4  # pairs of sites that the headline names one by one

# Thresholds, by judgement.
_SAME_SHIFT = 0.75  # FWHM: peaks that are nearer along an axis share that shift...
_LEAST_REACH = 1.5  # points: ...and so do those that are nearer than this


class Exsy(Model):
    """Auto and cross peaks are fitted together. Volumes count, since the sites' widths differ."""

    name, title, use = "exsy", "Exchange rates", "volume"
    units, takes = ("s", "count"), ("loop",)

    def derive(self, values: Array, errors: Array, peaks: PeakList) -> tuple[Columns, Curves]:
        if len(peaks.axes) != 2 or len(set(self.x)) < 2:
            raise ModernError(
                "--model exsy takes 2D spectra at two mixing times or more. Give those."
            )
        values, errors, scale_errors = _apart(values, errors, peaks)
        grows = growing(self.x, values, errors)
        links = find_links(peaks.points / _reach(peaks), grows, _residues(peaks))
        small = (n for n in connected(links) if len({link.source for link in n}) <= _MAX_SITES)
        networks = [fit_network(own, self.x, values, errors, scale_errors) for own in small]
        fine = self.x.max() * np.linspace(0, 1, 60) ** 2
        lines = np.full((len(fine), len(peaks)), np.nan)
        for network in networks:
            lines[:, network.sites + [link.cross for link in network.links]] = network.curves(fine)
        columns = _columns(networks, peaks.names)
        is_cross = grows | (np.array(columns["from"]) != "")
        _note_troubles(columns, is_cross)
        headline = _headline(networks, columns)
        for sentence in headline:
            note("exchange", sentence.replace("±", "+/-"))
        curves = partial(
            Curves,
            *("mixing time (s)", "intensity", self.x, values, errors),
            *("k (1/s)", columns["k"], columns["k_error"], (fine, lines)),
        )
        rows = [n.sites + [link.cross for link in n.links] for n in networks]
        names = [
            f"{a} → {b}" if a else name
            for name, a, b in zip(peaks.names, columns["from"], columns["to"], strict=True)
        ]
        figures = [("Build-ups", partial(build_ups, curves(), rows, names))] * bool(networks)
        return columns, curves(
            headline=headline or ["No exchange was found."],
            figures=figures,
            shown=["from", "to", "k", "kex"],
            rows=is_cross,
        )


def _apart(values: Array, errors: Array, peaks: PeakList) -> tuple[Array, Array, Array]:
    """Return the intensities, their independent errors, and each peak's shared relative error.

    A volume is the height times a factor for the line's shape, whose error is that of all planes.
    """
    heights, height_errors = peaks.heights, np.maximum(peaks.errors, 1e-100)
    factors = (values * heights).sum(0) / np.maximum(np.square(heights).sum(0), 1e-200)
    best = np.abs(heights / height_errors).argmax(0), np.arange(len(peaks))
    own = np.maximum(height_errors * np.abs(factors), 1e-100)
    shared = np.sqrt(np.maximum(np.square(errors[best]) - np.square(own[best]), 0))
    return heights * factors, own, shared / np.maximum(np.abs(heights * factors)[best], own[best])


def _reach(peaks: PeakList) -> Array:
    """Return the points in y and x within which two peaks share a shift."""
    steps = np.abs([axis.step for axis in peaks.axes])
    widths = peaks.boxes / steps / 2
    if peaks.linewidths.size:
        widths = peaks.linewidths / steps / [axis.frequency for axis in peaks.axes]
    typical = np.ma.median(np.ma.masked_invalid(widths), 0).filled(0)
    return np.asarray(np.maximum(_SAME_SHIFT * typical, _LEAST_REACH))


def _residues(peaks: PeakList) -> list[object]:
    """Return each peak's residue. In a homonuclear spectrum, any two may exchange."""
    is_homonuclear = len(set(elements(peaks.axes))) == 1
    residues = (None if is_homonuclear else residue_of(name) for name in peaks.names)
    return [residue and residue.number for residue in residues]


def _columns(networks: Sequence[Network], names: Sequence[str]) -> Columns:
    """Give each cross peak its rates, and each auto peak its relaxation rate."""
    k, kex, rate = np.full((3, 2, len(names)), np.nan)
    sources, targets, misfits = [""] * len(names), [""] * len(names), np.full(len(names), np.nan)
    for network in networks:
        crosses = [link.cross for link in network.links]
        k[:, crosses], kex[:, crosses] = network.rates, network.sums
        rate[:, network.sites], misfits[network.sites + crosses] = (
            network.relaxation,
            network.misfit,
        )
        for cross, source, target in network.links:
            sources[cross], targets[cross] = names[source], names[target]
    columns: Columns = {"from": sources, "to": targets}
    for key, (found, error) in {"k": k, "kex": kex, "r1": rate}.items():
        is_known = error < np.abs(found)
        columns[key], columns[f"{key}_error"] = np.where(is_known, [found, error], np.nan)
    return columns | {"chi2": misfits}


def _note_troubles(columns: Columns, is_cross: Array) -> None:
    if not is_cross.any():
        text = "no peak grows with the mixing time, so there is no rate of exchange. List the"
        warn("no-exchange", f"{text} cross peaks too, and include a short mixing time.")
    reason = "rate of exchange, among those that build up: they have no clear pair of auto peaks"
    note_blanks(columns["k"][is_cross], f"{reason}, or the mixing times do not tell")
    if (columns["k"] < 0).any():
        note("negative-exchange", "a negative k is cross-relaxation (an NOE), and no exchange.")
    if (columns["chi2"] > BAD_FIT).sum() > np.isfinite(columns["chi2"]).sum() / 2:
        text = f"most fits are bad (the median chi2 is {np.nanmedian(columns['chi2']):.0f})."
        warn("bad-curves", f"{text} Check the mixing times, --scale, and for further sites.")


def _headline(networks: Sequence[Network], columns: Columns) -> list[str]:
    """State the rates of each pair of sites, or for many pairs their mean."""
    pairs: dict[frozenset[int], list[int]] = {}
    for link in (link for network in networks for link in network.links):
        if np.isfinite(columns["kex"][link.cross]):
            pairs.setdefault(frozenset(link[1:]), []).append(link.cross)

    def stated(key: str, row: int) -> str:
        return with_error(columns[key][row], columns[f"{key}_error"][row])

    if len(pairs) > _MAX_NAMED:
        rows = [crosses[0] for crosses in pairs.values()]
        mean = with_error(*weighted_mean(columns["kex"][rows], columns["kex_error"][rows]))
        low, high = columns["kex"][rows].min(), columns["kex"][rows].max()
        return [
            f"kex is {mean} 1/s, the mean of {len(rows)} pairs of sites ({low:.3g} to {high:.3g})."
        ]
    each = (
        (
            rows[0],
            [f"{stated('k', k)} from {columns['from'][k]} to {columns['to'][k]}" for k in rows],
        )
        for rows in pairs.values()
    )
    return [f"kex is {stated('kex', row)} 1/s: k is {', and '.join(ways)}." for row, ways in each]
