"""A finished job with the edits of its experiment, which all its runs share.

Shifts here are x first, and without the referencing.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, insert, select, update

from modern.errors import ModernError
from modern.io.peak_lists import PeakList
from modern.io.spectra import write_spectrum
from modern.server import models
from modern.server.config import Refused
from modern.server.heights import fitted
from modern.server.planes import VIEW, JobSpectrum, existing
from modern.server.schema import edits, jobs
from modern.server.store import Store, disk_message, disk_used, hand_on_edits, input_of, lock_owner
from modern.types import NAMES
from modern.workflows import carrying, editing


def _places(peak: models.Peak) -> list[list[float]]:
    return [peak.ppm, *(own.ppm for own in peak.track)]


class Workbench:
    def __init__(self, store: Store, job: Row[Any]) -> None:
        self.store, self.job, self.folder = store, job, store.output(job)
        self.spectrum = JobSpectrum(self.folder, job.result)
        existing(self.spectrum.path)
        self.names = self.spectrum.names
        with store.engine.connect() as db:
            row = self._stored(db)
        self.basis: dict[str, Any] = row.basis if row else {}
        self.edits = models.Edits.model_validate_json(row.text) if row else models.Edits()
        before = self.basis.get("result", {}).get("description")
        if before and self.spectrum.about and before != self.spectrum.about:
            self.edits = self._carried(self.edits, before, self.spectrum.about)

    def _stored(self, db: Connection) -> Row[Any] | None:
        """Find the edits. A run that reads the data with other dimensions has its own."""
        rows = db.execute(select(edits).join(jobs).where(jobs.c.upload == self.job.upload))
        for row in rows.all():
            same = row.basis["input"] == input_of(self.job.settings)
            if same and len(row.basis["result"]["axes"]) == len(self.names):
                return row
        return None

    def _carried(self, old: models.Edits, *runs: dict[str, Any]) -> models.Edits:
        """Bring edits from the axes of the run in which they were made onto this one's."""
        before, after = runs
        rest = before, after, self.spectrum.member(), self.job.result["noise"]

        def moved(peaks: list[models.Peak], names: str) -> list[models.Peak]:
            marks = [own.ppm for peak in peaks for own in peak.track]
            ppm = np.reshape([*(peak.ppm for peak in peaks), *marks], (-1, len(names)))
            ppm, marked = np.split(carrying.carried_shifts(ppm, names, *rest), [len(peaks)])
            if names == self.names:
                picked = np.array(self._picked()["ppm"])
                ppm = carrying.onto_picked(ppm, self.basis.get("picked", []), picked, rest[2])
            places = iter(marked.tolist())
            return [
                models.Peak(
                    name=peak.name,
                    ppm=shifts,
                    track=[models.Correction(plane=c.plane, ppm=next(places)) for c in peak.track],
                )
                for peak, shifts in zip(peaks, ppm.tolist(), strict=True)
            ]

        new = old.model_copy(update={"offsets": carrying.carried_offsets(old.offsets, *runs)})
        new.peaks = old.peaks and moved(old.peaks, self.names)
        if old.roots:
            new.roots = models.Roots(
                axes=old.roots.axes, peaks=moved(old.roots.peaks, old.roots.axes)
            )
        return new

    @property
    def offsets(self) -> list[float]:
        return self.edits.offsets or [0.0] * len(self.names)

    def save(self, new: models.Edits, **facts: Any) -> None:
        """Store new edits, unless somebody else has saved since `new.revision` was read.

        The `facts` are kept in `basis`.
        """
        count, roots = len(self.names), new.roots
        places = [ppm for peak in new.peaks or [] for ppm in _places(peak)]
        sound = len(new.offsets) in (0, count) and all(len(ppm) == count for ppm in places)
        if not sound or (roots and (count != 3 or any(len(p.ppm) != 2 for p in roots.peaks))):
            raise ModernError(
                f"the spectrum is {count}D. Give {count} offsets, {count} shifts for each peak, "
                "and roots of 2 shifts for a 3D spectrum alone."
            )
        saved = new.model_copy(update={"revision": new.revision + 1})
        text, result = saved.model_dump_json(), self.job.result
        basis = self.basis | facts | {"input": input_of(self.job.settings)}
        basis["result"] = {key: result.get(key) for key in ("axes", "description")}
        picked = set(map(tuple, self._picked()["ppm"]))
        basis["picked"] = [k for k, peak in enumerate(new.peaks or []) if tuple(peak.ppm) in picked]
        values = {"revision": saved.revision, "text": text, "bytes": len(text.encode())}
        with self.store.engine.begin() as db:
            lock_owner(db, self.job.owner)
            before = self._stored(db)
            if (before.revision if before else 0) != new.revision:
                raise Refused(409, "the edits were changed in another window. Load the page again.")
            growth = len(text.encode()) - (before.bytes if before else 0)
            free = self.store.config.limits.disk - disk_used(db, self.job.owner)
            if growth > max(free, 0):
                raise Refused(413, disk_message(self.store.config))
            if not before or before.job != self.job.id:
                hand_on_edits(db, self.job.id)  # any that it only held for others
            change = update(edits).where(edits.c.job == before.job) if before else insert(edits)
            db.execute(change.values(job=self.job.id, basis=basis, **values))
        self.edits = saved

    def listed(self) -> list[models.Peak]:
        """Return the edited list, or else the picked one."""
        if self.edits.peaks is not None:
            return self.edits.peaks
        picked = self._picked()
        each = zip(picked.get("name") or [""] * len(picked["ppm"]), picked["ppm"], strict=True)
        return [models.Peak(name=name[:200], ppm=ppm) for name, ppm in each]

    def _picked(self) -> dict[str, Any]:
        return dict(json.loads((self.folder / VIEW / "peaks.json").read_bytes()))

    def measured(self) -> PeakList:
        """Return the list with its heights, on the referenced axes."""
        peaks, stored = self.listed(), self.spectrum
        ppm = np.reshape([peak.ppm for peak in peaks], (-1, len(self.names)))[:, ::-1].astype(float)
        lead = stored.series["lead"] if stored.series else 0
        order = existing(stored.path), lead, ppm.tobytes(), len(self.names)
        found: dict[str, Any] = fitted(*order, self.store.config.limits)
        axes = editing.referenced(stored.member(), self.offsets).axes
        ppm = ppm + self.offsets[::-1]
        return PeakList(ppm, axes, error_source="fit", names=[peak.name for peak in peaks], **found)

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
