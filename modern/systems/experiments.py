"""One triple-resonance experiment of a protein: what it is, and its lines at the amides."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from modern.choices.recipe import Recipe
from modern.disk.digest import digest_line
from modern.engine.workers import Workers
from modern.errors import ModernError, Remark, listening
from modern.inference.peaks.render import fids_of
from modern.io.description import SPECTRA, find
from modern.io.experiment import Hints
from modern.io.nuclei import elements
from modern.io.peak_lists import PeakList
from modern.io.sources import Input, open_input
from modern.lines.matching import MATCHED, match
from modern.lines.model import apart
from modern.lines.rooted_fit import RootedFit, strip_of
from modern.lines.sampled import Sampled
from modern.lines.signal import of_increments
from modern.pipeline.record import acquisition_beside
from modern.pipeline.root_files import RootFile
from modern.pipeline.rooting import read_rooted
from modern.pipeline.stored import load_stored
from modern.processing import transform
from modern.processing.indirect import IndirectTransform
from modern.systems.chemistry import KINDS
from modern.types import NAMES, Array, Dataset, Name, Plane

ROOT = "HSQC"  # stands for any 2D spectrum of the amides


@dataclass(eq=False)
class Experiment:
    """A 3D experiment of the project.

    Attributes:
        name: its path, as it was given.
        kind: such as `HNCACB`.
        scans: of each FID, or 1 if they are not known.
        peaks: those that it shows, named after their spin systems.
        remarks: on how it was read.
    """

    name: str
    kind: str
    sampled: Sampled = field(repr=False)
    fit: RootedFit = field(repr=False)
    scans: float = 1.0
    is_sense_sure: bool = False  # of the carbon
    files: tuple[Name | None, ...] = ()
    digest: str = ""
    remarks: list[Remark] = field(default_factory=list)
    peaks: PeakList = field(default_factory=lambda: PeakList(np.empty((0, 3))), repr=False)

    @property
    def carbon(self) -> int:
        """Its carbon's axis, counted from x."""
        return self.fit.model.free[0]

    @property
    def width(self) -> float:
        """The spectral width of the carbon, in ppm."""
        return float(self.fit.signal.spans[self.carbon])

    @property
    def carrier(self) -> float:
        return float(self.fit.signal.zeros[self.carbon])

    def shifts(self) -> Array:
        """Return each line's carbon, folded into the spectrum."""
        cycles = apart(self.fit.model.lines.frequencies, np.zeros(1))[:, self.carbon]
        return self.carrier + self.width * cycles

    def correct(self, mirror: bool, offset: float) -> None:
        """Mirror the carbon, and then move its scale by some ppm."""
        k, sampled, signal = self.carbon - 1, self.sampled, self.fit.signal
        indirect, axes = list(sampled.indirect), list(sampled.axes)
        for each, at in (indirect, k), (axes, -2 - k):
            each[at] = replace(each[at], centre=each[at].centre + offset)
        self.sampled = sampled = replace(sampled, indirect=tuple(indirect), axes=tuple(axes))
        if mirror:
            (plane,), signs = sampled.data.planes, 1 - 2 * (np.arange(4) >> k & 1)
            plane = Plane(plane.samples[:] * signs.astype(np.float32), plane.schedule)
            self.sampled = replace(sampled, data=replace(sampled.data, planes=(plane,)))
            model = self.fit.model
            self.fit = RootedFit(of_increments(self.sampled), model.roots, model.way)
        else:
            moved = replace(signal, axes=sampled.axes, zeros=of_increments(sampled).zeros)
            self.fit.signal = self.fit.model.signal = moved

    @cached_property
    def spectrum(self) -> Dataset:
        """The spectrum of the measured increments, with the fitted lines in their gaps."""
        sampled, (plane,) = self.sampled, self.sampled.data.planes
        grid, steps = plane.schedule.grid, []
        with Workers(1) as workers:
            fids = fids_of(self.fit.known(grid, every=True).terms, grid, workers)
        fids[:, *plane.schedule.index] = plane.samples[:]
        delays = [axis.delay for axis in self.fit.signal.indirect]
        for name, axis, size, delay in zip(NAMES[1:], sampled.indirect, grid, delays, strict=False):
            settings = "cos2", transform.fast_length(3 * size), 360 * delay, None, False, 1
            steps.append(IndirectTransform(name, replace(axis, size=size), *settings))
        axes = (*(step.axis for step in steps[::-1]), sampled.x)
        return Dataset(transform.spectra(fids, steps).T, axes)


def recognised(given: Name) -> tuple[str, str]:
    """Return an input's kind and its path. `HNCACB=12` names the kind of the folder 12."""
    word, equals, rest = str(given).partition("=")
    path = rest if equals and not os.path.exists(given) else str(given)
    if path != str(given):
        stated = find(SPECTRA, _plain(word))
        if stated is None or stated.name not in (*KINDS, ROOT):
            raise ModernError(f"{given}: {word[:30]} is none of {ROOT}, {', '.join(KINDS)}.")
        return stated.name, path
    with open_input(path) as source, listening(alone=True):
        dimensions, program = _what(source)
    if dimensions == 2:
        return ROOT, path
    if dimensions != 3:
        raise ModernError(f"{path}: is {dimensions}D. Give the HSQC and 3D experiments alone.")
    named = find(SPECTRA, _plain(program), *map(_plain, Path(path).resolve().parts[:-3:-1]))
    if named is None or named.name not in KINDS:
        cause = f"is {named.name}" if named else "does not say which experiment it is"
        raise ModernError(
            f"{path}: {cause}. Leave it out, or name it as one of {', '.join(KINDS)}, as in "
            f"HNCACB={path}."
        )
    return named.name, path


def _plain(name: str) -> str:
    return name.replace("(", "").replace(")", "")


def _what(source: Input) -> tuple[int, str]:
    """Return the number of an input's dimensions, and what names its experiment."""
    if source.kind == "spectrum":
        axes = load_stored(source, Recipe()).whole.axes
        return len(axes), str(acquisition_beside(source.path).get("pulse_program", ""))
    found = source.experiment(Hints())
    return len(found.names) + bool(found.series), found.description.spectrum.name


def load(kind: str, path: str, root: RootFile) -> Experiment:
    """Read an experiment, raw or as a spectrum, and find its lines at the roots."""
    with open_input(path) as source, listening(alone=True) as heard:
        found = (_of_spectrum if source.kind == "spectrum" else _of_raw)(source, root)
    if found is None:
        cause = next((remark for remark in heard if remark.code == "wrong-root"), "")
        cause = cause.partition(", so ")[0] or f"{root.roots.source}: does not match {path}"
        raise ModernError(f"{cause}. Leave it out, or give spectra of one sample and temperature.")
    own = elements(found.sampled.axes)[::-1]
    if len(own) != 3 or own[found.carbon] != "C":
        raise ModernError(f"{path}: has no axes of ¹H, ¹⁵N and ¹³C, so it is no {kind}.")
    found.name, found.kind = path, kind
    found.remarks += heard
    return found


def _of_raw(source: Input, root: RootFile) -> Experiment | None:
    data, origin = read_rooted(source, Recipe(), root=root)
    if origin.rooted is None:
        return None
    plan, (plane,) = origin.plan, data.planes
    data = replace(data, planes=(Plane(np.array(plane.samples[:]), plane.schedule),))
    sense = "sense", NAMES[origin.rooted.model.free[0]]
    others = replace(plan, choices=tuple(c for c in plan.choices if (c.name, c.dimension) != sense))
    return Experiment(
        "", "", Sampled.planned(data, plan.columns[1], plan), origin.rooted,
        _scans(plan.acquired.details.get("scans")),
        all(c.sure for c in plan.choices if (c.name, c.dimension) == sense),
        origin.files, origin.digests[0], others.remarks,
    )  # fmt: skip


def _of_spectrum(source: Input, root: RootFile) -> Experiment | None:
    sampled = load_stored(source, Recipe()).sampled
    if sampled is None or len(sampled.data.planes) > 1:
        raise ModernError(
            f"{source.name}: its measured increments cannot be had. Give the raw data, or a "
            "spectrum of `modern process` whose indirect axes are whole."
        )
    signal = of_increments(sampled)
    way = match(root.roots, signal, strip_of(signal))
    if way is None or way.significance < MATCHED:
        return None
    scans = _scans(acquisition_beside(source.path).get("scans"))
    digest = digest_line(source.name, [np.ascontiguousarray(sampled.data.planes[0].samples[:])])
    fit = RootedFit(signal, root.roots, way)
    return Experiment("", "", sampled, fit, scans, False, (source.path,), digest)


def _scans(text: object) -> float:
    return float(str(text)) if str(text).isdigit() and int(str(text)) else 1.0
