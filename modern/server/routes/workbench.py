"""Editing a finished job's peaks and referencing, exporting them, and fitting its series."""

import hashlib
import math
import tempfile
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask

from modern.errors import ModernError
from modern.io.tables import format_csv
from modern.server import disk, models
from modern.server.config import Refused
from modern.server.flags import flag_pairs
from modern.server.planes import existing
from modern.server.routes.context import Caller, OwnJob, Server, in_turn
from modern.server.routes.jobs import BINARY, download
from modern.server.workbench import Workbench

router = APIRouter(tags=["workbench"])

_EDITS = {"application/json": {"schema": {"$ref": "#/components/schemas/Edits"}}}


def _bench(job: OwnJob, server: Server) -> Workbench:
    return Workbench(server.store, job)


async def _body(request: Request, job: OwnJob) -> bytes:
    """Read a request's body. It may be large, so it is read only for the job's owner."""
    return await request.body()


Bench = Annotated[Workbench, Depends(_bench)]
Body = Annotated[bytes, Depends(_body)]
Measure = Annotated[bool, Query(description="Also fit the heights, which may take seconds.")]


def _edited(bench: Workbench, measure: bool) -> models.Edited:
    if bench.edits.peaks is None or not measure:
        return models.Edited(edits=bench.edits)
    with in_turn():
        peaks = bench.measured()
    height, error = (
        [None if math.isnan(v) else v for v in values.tolist()]
        for values in (peaks.heights, peaks.errors)
    )
    return models.Edited(edits=bench.edits, height=height, error=error)


@router.get("/jobs/{job_id}/edits")
def get_edits(bench: Bench, measure: Measure = True) -> models.Edited:
    """Return the stored peak list, referencing and overlays."""
    return _edited(bench, measure)


@router.put("/jobs/{job_id}/edits", openapi_extra={"requestBody": {"content": _EDITS}})
def put_edits(body: Body, bench: Bench, measure: Measure = True) -> models.Edited:
    """Replace them. If their `revision` is no longer the stored one, the status is 409."""
    bench.save(models.Edits.model_validate_json(body))
    return _edited(bench, measure)


@router.post("/jobs/{job_id}/import", openapi_extra={"requestBody": BINARY[200]})
def import_list(
    body: Body,
    bench: Bench,
    name: Annotated[str, Query(max_length=200, description="For messages.")] = "the list",
    tops: Annotated[bool, Query(description="Move the peaks onto the nearest maxima.")] = False,
) -> models.Imported:
    """Read the peak list in the body, in any format of `modern quantify`. Nothing is stored."""
    with in_turn(), tempfile.TemporaryDirectory(prefix="modern-") as scratch:
        path = Path(scratch, "list")
        path.write_bytes(body)
        try:
            found = bench.imported(path, tops)
        except ModernError as error:
            raise ModernError(str(error).replace(str(path), name)) from None
        found.notes = [note.replace(str(path), name) for note in found.notes]
        return found


@router.get("/jobs/{job_id}/top")
def find_top(
    bench: Bench,
    ppm: Annotated[list[models.Shift], Query(description="One for each dimension, x first.")],
    free: Annotated[str, Query(max_length=2, description="Dimensions to search along.")] = "",
    n: Annotated[int | None, Query(description="The plane of a series, from 0.")] = None,
) -> models.Top:
    """Find the maximum of the peak near a position."""
    return bench.position(ppm, free, n)


@router.get("/jobs/{job_id}/export/{name}", response_class=FileResponse, responses=BINARY)
def export(name: str, bench: Bench, server: Server) -> FileResponse:
    """Export a file with the edits.

    It is `peaks.csv`, `peaks.list`, `peaks.tab`, `spectrum.ucsf`, for 1D `spectrum.jdx`, or the
    NMRPipe spectrum under its usual name.
    """
    lists = ("peaks.csv", "peaks.list", "peaks.tab")
    spectra = (
        bench.spectrum.path.name,
        "spectrum.ucsf" if len(bench.names) > 1 else "spectrum.jdx",
    )
    if name not in lists + spectra:
        raise Refused(404, f"there is no such export. Choose from {', '.join(lists + spectra)}.")
    scratch = Path(tempfile.mkdtemp(prefix="export-", dir=server.config.folder(bench.job.id)))
    try:
        with in_turn():
            if name in lists:
                (scratch / name).write_bytes(bench.list_text(Path(name).suffix).encode())
            else:
                bench.write_spectrum(scratch / name)
    except BaseException:
        disk.remove(scratch)
        raise
    return download(scratch / name, bench.job.title, BackgroundTask(disk.remove, scratch))


def _digest(bench: Workbench) -> str:
    """Return a digest of all that a fit's table depends on, besides its order."""
    text = bench.edits.model_dump_json(include={"peaks"}) + repr(bench.offsets)
    return hashlib.sha256(text.encode()).hexdigest()


def _fit(fit: Any, bench: Workbench) -> models.Fit:
    known = {key: getattr(fit, key) for key in ("state", "error")} | (fit.result or {})
    current = fit.settings["digest"] == _digest(bench)
    return models.Fit(order=fit.settings["order"], current=current, **known)


@router.post("/jobs/{job_id}/fit")
def fit_series(order: models.FitOrder, bench: Bench, server: Server, user: Caller) -> models.Fit:
    """Queue `modern quantify` on a series, at the listed peaks. It replaces any earlier fit."""
    job, peaks = bench.job, bench.listed()
    if not bench.spectrum.series or not peaks:
        raise Refused(409, "a fit needs a series, and a list with a peak in it.")
    flag_pairs("fit", order.flags)
    heading = ["name", *(f"{name}_ppm" for name in bench.names)]
    texts = {"peaks.csv": format_csv(heading, ([peak.name, *peak.ppm] for peak in peaks))}
    corrections = [
        [peak.name or k, *own.ppm, own.plane + 1]
        for k, peak in enumerate(peaks, 1)
        for own in peak.track
    ]
    if corrections and order.model == "titration":
        texts["tracks.csv"] = format_csv([*heading, "plane"], corrections)
    settings = {"task": "fit", "order": order.model_dump(), "digest": _digest(bench)}
    settings |= {"of": job.settings, "folder": f"{job.id}/{job.result['folder']}"}
    settings |= {"file": bench.spectrum.path.name, "series": bench.spectrum.series}
    files = {name: text.encode() for name, text in texts.items()}
    fit = server.store.begin_fit(user, job, settings | {"offsets": bench.offsets}, files)
    server.dispatcher.wake()
    return _fit(fit, bench)


@router.get("/jobs/{job_id}/fit")
def get_fit(bench: Bench, server: Server) -> models.Fit | None:
    """Return the latest fit, if there is one."""
    fit = server.store.fit_of(bench.job)
    return fit and _fit(fit, bench)


@router.get("/jobs/{job_id}/fit/{name}", response_class=FileResponse, responses=BINARY)
def download_fit(name: str, job: OwnJob, server: Server) -> FileResponse:
    """Download one of the fit's `files`, or the page's `curves.json`."""
    fit = server.store.fit_of(job)
    if fit is None or name not in ("table.csv", "short.csv", "report.html", "curves.json"):
        raise Refused(404, "the job has no such result.")
    return download(existing(server.store.output(fit) / name), job.title)
