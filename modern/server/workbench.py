"""A finished job with its owner's edits. Shifts here are x first, and without the referencing."""

from __future__ import annotations

import json
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Row, insert, select, update

from modern.errors import ModernError
from modern.io.peak_lists import PeakList
from modern.io.spectra import write_spectrum
from modern.server import models
from modern.server.config import Refused
from modern.server.planes import VIEW, JobSpectrum, existing
from modern.server.schema import edits
from modern.server.store import Store, disk_message, disk_used, lock_owner
from modern.types import NAMES
from modern.workflows import editing


@lru_cache(16)
def _measured(path: Path, plane: int, shifts: bytes, dimensions: int) -> PeakList:
    """Fit a list, which a change of its names or its referencing does not ask for again."""
    return editing.measured(path, plane, np.frombuffer(shifts).reshape(-1, dimensions))


class Workbench:
    def __init__(self, store: Store, job: Row[Any]) -> None:
        self.store, self.job, self.folder = store, job, store.output(job)
        self.spectrum = JobSpectrum(self.folder, job.result)
        existing(self.spectrum.path)
        self.names = self.spectrum.names
        with store.engine.connect() as db:
            row = db.execute(select(edits).where(edits.c.job == job.id)).first()
        self.edits = models.Edits.model_validate_json(row.text) if row else models.Edits()

    @property
    def offsets(self) -> list[float]:
        return self.edits.offsets or [0.0] * len(self.names)

    def save(self, new: models.Edits) -> None:
        """Store new edits, unless somebody else has saved since `new.revision` was read."""
        count, roots = len(self.names), new.roots
        sound = len(new.offsets) in (0, count) and all(len(p.ppm) == count for p in new.peaks or [])
        if not sound or (roots and (count != 3 or any(len(p.ppm) != 2 for p in roots.peaks))):
            raise ModernError(
                f"the spectrum is {count}D. Give {count} offsets, {count} shifts for each peak, "
                "and roots of 2 shifts for a 3D spectrum alone."
            )
        saved = new.model_copy(update={"revision": new.revision + 1})
        text, of_job = saved.model_dump_json(), edits.c.job == self.job.id
        values = {"revision": saved.revision, "text": text, "bytes": len(text.encode())}
        with self.store.engine.begin() as db:
            lock_owner(db, self.job.owner)
            before = db.execute(select(edits.c.revision, edits.c.bytes).where(of_job)).first()
            if (before.revision if before else 0) != new.revision:
                raise Refused(409, "the edits were changed in another window. Load the page again.")
            growth = len(text.encode()) - (before.bytes if before else 0)
            free = self.store.config.limits.disk - disk_used(db, self.job.owner)
            if growth > max(free, 0):
                raise Refused(413, disk_message(self.store.config))
            change = (
                update(edits).where(of_job) if before else insert(edits).values(job=self.job.id)
            )
            db.execute(change.values(values))
        self.edits = saved

    def listed(self) -> list[models.Peak]:
        """Return the edited list, or else the picked one."""
        if self.edits.peaks is not None:
            return self.edits.peaks
        picked = json.loads((self.folder / VIEW / "peaks.json").read_bytes())
        return [models.Peak(ppm=ppm) for ppm in picked["ppm"]]

    def measured(self) -> PeakList:
        """Return the list with its heights, on the referenced axes."""
        peaks, stored = self.listed(), self.spectrum
        ppm = np.reshape([peak.ppm for peak in peaks], (-1, len(self.names)))[:, ::-1].astype(float)
        lead = stored.series["lead"] if stored.series else 0
        found = _measured(existing(stored.path), lead, ppm.tobytes(), len(self.names))
        axes = editing.referenced(stored.member(), self.offsets).axes
        ppm = ppm + self.offsets[::-1]
        return replace(found, ppm=ppm, axes=axes, names=[peak.name for peak in peaks])

    def imported(self, path: Path, onto_maxima: bool) -> models.Imported:
        """Read a peak list, whose shifts are taken to be referenced as the page shows them."""
        spectrum = editing.referenced(self.spectrum.member(), self.offsets)
        found = editing.import_list(str(path), spectrum, onto_maxima)
        ppm = found.peaks.ppm[:, ::-1] - [self.offsets[NAMES.index(name)] for name in found.axes]
        if np.abs(ppm).max() > models.MAX_SHIFT:
            raise ModernError(f"{path}: has shifts beyond {models.MAX_SHIFT:g} ppm. Correct them.")
        each = zip(found.peaks.names, ppm.round(6).tolist(), strict=True)
        peaks = [models.Peak(name=name[:200], ppm=shifts) for name, shifts in each]
        return models.Imported(axes=found.axes, peaks=peaks, notes=[*found.notes, *found.warnings])

    def position(self, ppm: list[float], free: str, number: int | None) -> models.Top:
        if len(ppm) != len(self.names) or not set(free) <= set(self.names):
            raise ModernError(f"the spectrum has {', '.join(self.names)}. Give a shift for each.")
        hidden = [len(self.names) - 1 - self.names.index(name) for name in set(free)]
        position, found = editing.extremum_near(
            self.spectrum.member(number), np.array(ppm[::-1]), hidden
        )
        return models.Top(ppm=position[::-1].round(6).tolist(), found=found)

    def list_text(self, suffix: str) -> str:
        return editing.list_text(self.measured(), suffix)

    def write_spectrum(self, path: Path) -> None:
        """Write the spectrum with the edited referencing."""
        write_spectrum(path, editing.referenced(self.spectrum.whole(), self.offsets))
