"""Making finished jobs of spectra on this machine, for `modern view`."""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sqlalchemy import Row, select, update

from modern.errors import ModernError, warn
from modern.io.sources import open_input
from modern.pipeline.record import recipe_path
from modern.server import models
from modern.server.accounts import LOCAL
from modern.server.results import Results
from modern.server.schema import edits, jobs
from modern.server.store import Store
from modern.server.workbench import Workbench
from modern.workflows.view import view


def open_files(
    store: Store,
    paths: Sequence[str],
    peaks: str | None,
    threshold: float | None,
    force: bool,
    false_rate: float | None = None,
) -> str:
    """Return the job of the first file, which has the others as its overlays."""
    if len(paths) > 1 + models.MAX_OVERLAYS:
        raise ModernError(
            f"{len(paths)} spectra are too many. Name up to {1 + models.MAX_OVERLAYS}."
        )
    first, *others = (_job(store, path, threshold, false_rate) for path in paths)
    _name_apart(store, [first, *others], paths)
    bench, changes, facts = Workbench(store, first), dict[str, Any](), dict[str, str]()
    if others:
        changes["overlays"] = [_overlay(store, bench.edits.overlays, job) for job in others]
    if peaks is not None:
        found = bench.imported(Path(peaks), False)
        for note in found.notes:
            warn("list-import", note)
        roots = found.axes != bench.names
        key, new = (
            ("roots", models.Roots.model_validate(found.model_dump(exclude={"notes"})))
            if roots
            else ("peaks", found.peaks)
        )
        old = getattr(bench.edits, key)
        if force or old in (None, new) or bench.basis.get(key) == _fingerprint(old):
            changes[key], facts[key] = new, _fingerprint(new)
        else:
            warn(
                "edits-kept",
                f"{paths[0]}: has an edited list, which is kept. To show {peaks}, add --force.",
            )
    if (new_edits := bench.edits.model_copy(update=changes)) != bench.edits:
        bench.save(new_edits, **facts)
    return str(first.id)


def _fingerprint(peaks: Any) -> str:
    """Return a digest of a list, which tells later whether it has been edited."""
    return _digest(json.dumps(peaks, default=lambda model: model.model_dump()))


def _overlay(store: Store, known: list[models.Overlay], job: Row[Any]) -> models.Overlay:
    """Return the overlay of a job, in the colour and at the level of any earlier version's."""
    versions = {run.id for run in store.runs(job)}
    earlier = next((own for own in known if own.job in versions), models.Overlay(job=job.id))
    return earlier.model_copy(update={"job": job.id})


def _name_apart(store: Store, opened: list[Row[Any]], paths: Sequence[str]) -> None:
    """Title the files with as many folders as tell them from each other and from other jobs."""
    places = [Path(path).resolve() for path in paths]
    own = tuple(_key(place) for place in places)
    others = [
        job for job in store.page(LOCAL, 1000, 0) if not (job.retry_key or "").startswith(own)
    ]
    for job, place in zip(opened, places, strict=True):
        least = 4 if "pdata" in place.parts[-3:] else 1 + place.name.isdecimal()
        for count in range(min(least, len(place.parts)), len(place.parts) + 1):
            title = models.one_line("/".join(end := place.parts[-count:])[-200:])
            alike = any(other != place and other.parts[-count:] == end for other in places)
            if not alike and all(other.title != title for other in others):
                break
        if len(title) > len(job.title):
            with store.engine.begin() as db:
                values = {"title": title, "settings": job.settings | {"title": title}}
                db.execute(update(jobs).where(jobs.c.id == job.id).values(values))


def _key(place: Path) -> str:
    return f"view:{_digest(str(place))}:"


def _job(store: Store, path: str, threshold: float | None, false_rate: float | None) -> Row[Any]:
    """Return the job of a spectrum. A file keeps its edits for as long as it keeps its axes."""
    if path == "-":
        raise ModernError("the viewer cannot read standard input. Save the spectrum to a file.")
    with open_input(path) as source:
        files = [source.archive] if source.archive else [*source.files, recipe_path(source.path)]
        stats = [os.stat(file) for file in files if os.path.isfile(file)]
        listing = (threshold, false_rate) if false_rate else threshold
        state = repr([listing, *((each.st_size, each.st_mtime_ns) for each in stats)])
        place = _key(Path(path).resolve())
        key = place + _digest(state)
        if job := store.with_key(LOCAL, key):
            return job
        found = view(source, threshold, false_rate)
    with tempfile.TemporaryDirectory(prefix="view-", dir=store.config.data) as scratch:
        results = Results(Path(scratch, "out"), False)
        results.folder.mkdir()
        results.add_view(found)
        result = results.summary() | {"warnings": found.warnings}
        with store.engine.connect() as db:
            query = select(jobs).where(jobs.c.owner == LOCAL.id, jobs.c.retry_key.startswith(place))
            earlier = list(db.execute(query.order_by(jobs.c.created.desc())))
        upload = next((old.upload for old in earlier if old.result["axes"] == result["axes"]), None)
        settings = models.Settings(task="view", figures=False)
        job = store.adopt(LOCAL, settings, results.folder, result, key, upload)
    for old in earlier:
        _retire(store, old, job, path)
    return job


def _retire(store: Store, old: Row[Any], new: Row[Any], path: str) -> None:
    """Delete the job of a file's earlier version, unless it is an overlay or has its own edits."""
    with store.engine.connect() as db:
        overlaid = db.scalar(select(edits.c.job).where(edits.c.text.contains(old.id)).limit(1))
        edited = db.scalar(select(edits.c.job).where(edits.c.job == old.id))
    if edited and old.upload != new.upload:
        text = "has other axes now. Your edits stay with its earlier version, among the jobs."
        warn("edits-kept", f"{path}: {text}")
    elif not overlaid:
        store.discard(old.id)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]
