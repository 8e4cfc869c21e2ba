"""Submitting, following, cancelling and deleting jobs, and fetching their results."""

import re
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool

from modern.server import disk, models, planes
from modern.server.config import Refused
from modern.server.planes import existing
from modern.server.routes.context import Caller, OwnJob, Server, in_turn
from modern.server.store import UPLOAD_LEASE, Store, disk_message, doubts_of
from modern.server.uploads import Receiver, too_large

router = APIRouter(tags=["jobs"])

_BYTES = {"type": "string", "format": "binary"}
BINARY: Any = {200: {"content": {"application/octet-stream": {"schema": _BYTES}}}}
_PARTS = {
    "files": {"type": "array", "items": _BYTES, "description": "Names may hold folders."},
    "settings": {"$ref": "#/components/schemas/Settings"},
}
_FORM = {"multipart/form-data": {"schema": {"type": "object", "properties": _PARTS}}}
_BLOCK = 2**20  # bytes of an upload that are gathered before a thread writes them

_Point = Annotated[int | None, Query(description="A point, from 0, of a dimension off the plane.")]


def _listed(job: Any) -> dict[str, Any]:
    settings = {
        key: job.settings[key] for key in job.settings.keys() & models.Settings.model_fields
    }
    return {**job._mapping, "settings": settings, "bytes": job.input_bytes + job.output_bytes}


def _detail(store: Store, job: Any) -> models.JobDetail:
    more = {"offered": job.settings.get("offered", {}), "doubts": doubts_of(job)}
    return models.JobDetail(ahead=store.ahead_of(job), **more | _listed(job))


@router.get("/jobs")
def list_jobs(
    server: Server,
    user: Caller,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
) -> list[models.Job]:
    """List your jobs, the newest first."""
    return [models.Job(**_listed(job)) for job in server.store.page(user, limit, offset)]


@router.post("/jobs", status_code=201, openapi_extra={"requestBody": {"content": _FORM}})
async def submit_job(
    request: Request,
    server: Server,
    user: Caller,
    idempotency_key: Annotated[
        str | None,
        Header(pattern="^[!-~]{1,100}$", description="A repeat returns the first one's job."),
    ] = None,
) -> models.JobDetail:
    """Upload files and queue a job. Once this is answered, the job outlives any crash."""
    store = server.store
    job = await run_in_threadpool(store.with_key, user, idempotency_key)
    if job is None:
        length = request.headers.get("content-length")
        if length and int(length) > server.config.limits.upload:
            raise too_large(server.config.limits)
        name, room = await run_in_threadpool(store.reserve, user, int(length) if length else None)
        try:
            settings = await _receive(request, store, name, room)
            job = await run_in_threadpool(store.accept, user, name, settings, idempotency_key)
        except Exception:
            await run_in_threadpool(store.abandon, name)
            raise
        server.dispatcher.wake()
    return await run_in_threadpool(_detail, store, job)


async def _receive(request: Request, store: Store, job: str, room: int) -> models.Settings:
    limits, kind = store.config.limits, request.headers.get("content-type", "")
    receiver = await run_in_threadpool(Receiver, kind, store.inputs(job), limits)
    received, block, renewed = 0, bytearray(), time.monotonic()
    try:
        async for chunk in request.stream():
            received += len(chunk)
            if received > limits.upload:
                raise too_large(limits)
            if received > room:
                raise Refused(413, disk_message(store.config))
            block += chunk
            if len(block) >= _BLOCK:
                await run_in_threadpool(receiver.write, bytes(block))
                block.clear()
            if time.monotonic() - renewed > UPLOAD_LEASE / 10:
                await run_in_threadpool(store.still_uploading, job)
                renewed = time.monotonic()
        await run_in_threadpool(receiver.write, bytes(block))
    finally:
        receiver.close()
    return receiver.settings()


@router.get("/jobs/{job_id}")
def get_job(job: OwnJob, server: Server) -> models.JobDetail:
    """Return a job's state and progress, and once it is done, its result."""
    return _detail(server.store, job)


@router.delete("/jobs/{job_id}", status_code=204)
def delete_job(job: OwnJob, server: Server) -> None:
    """Stop the job, and remove it with its upload and results."""
    server.store.discard(job.id)


@router.post("/jobs/{job_id}/cancel")
def cancel_job(job: OwnJob, server: Server, user: Caller) -> models.JobDetail:
    """Stop the job. Its upload is kept, so that it can be run again."""
    server.store.cancel(job)
    return _detail(server.store, server.store.get(user, job.id))


@router.post("/jobs/{job_id}/rerun")
def rerun_job(
    settings: models.Settings, job: OwnJob, server: Server, user: Caller
) -> models.JobDetail:
    """Use the same upload with these settings. A spectrum or a list of experiments is never
    replaced: if the job has one, the answer is a new job."""
    again = server.store.rerun(user, job, settings)
    server.dispatcher.wake()
    return _detail(server.store, again)


@router.get("/jobs/{job_id}/runs")
def list_runs(job: OwnJob, server: Server) -> list[models.Job]:
    """List the jobs of the same experiment, the oldest first. They share their edits."""
    return [models.Job(**_listed(run)) for run in server.store.runs(job)]


@router.get("/jobs/{job_id}/inputs")
def list_inputs(job: OwnJob, server: Server) -> list[str]:
    """List the names of the uploaded files."""
    return disk.file_names(server.store.inputs(job.id))


@router.get("/jobs/{job_id}/files/{name}", response_class=FileResponse, responses=BINARY)
def download_file(name: str, job: OwnJob, server: Server) -> FileResponse:
    """Return one of the result's `files`."""
    folder = server.store.output(job)
    if name not in [file["name"] for file in job.result["files"]]:
        raise Refused(404, "the job has no such file.")
    return download(existing(folder / name), job.title)


def download(path: Path, title: str, afterwards: BackgroundTask | None = None) -> FileResponse:
    stem = re.sub(r"[^\w+-]+", "_", re.sub(r"\.\w{1,4}$", "", title)).strip("_-")[:60]
    return FileResponse(
        path,
        background=afterwards,
        media_type="application/octet-stream",
        filename=f"{stem}-{path.name}" if stem else path.name,
        headers={"Content-Security-Policy": "default-src 'none'; sandbox"},
    )


@router.get("/jobs/{job_id}/peaks", response_model=models.Peaks)
def get_peaks(job: OwnJob, server: Server) -> Response:
    return FileResponse(existing(server.store.output(job) / planes.VIEW / "peaks.json"))


@router.get("/jobs/{job_id}/pictures/{number}", response_class=FileResponse, responses=BINARY)
def get_picture(number: int, job: OwnJob, server: Server) -> FileResponse:
    """Return the `picture` of one experiment of a folder, as PNG."""
    return FileResponse(existing(server.store.output(job) / planes.VIEW / f"{number}.png"))


@router.get("/jobs/{job_id}/systems", response_model=dict[str, Any])
def get_systems(job: OwnJob, server: Server) -> Response:
    """Return the spin systems of a backbone, and the axes of their strips."""
    return FileResponse(existing(server.store.output(job) / planes.VIEW / "systems.json"))


@router.get("/jobs/{job_id}/systems/{number}", response_class=Response, responses=BINARY)
def get_strips(number: int, job: OwnJob, server: Server) -> Response:
    """Return the strips of one system, from 0, in each experiment in turn, as planes are given."""
    return FileResponse(existing(server.store.output(job) / planes.VIEW / f"{number}.strips"))


@router.get("/jobs/{job_id}/correlation", response_model=models.Correlation)
def get_correlation(job: OwnJob, server: Server) -> Response:
    """Return a simulation's peak heights with and without undersampling."""
    return FileResponse(existing(server.store.output(job) / planes.VIEW / "correlation.json"))


@router.get("/jobs/{job_id}/plane", response_class=Response, responses=BINARY)
def get_plane(
    job: OwnJob,
    server: Server,
    plane: Annotated[str, Query(pattern="^[xyza]{2}$")] = "xy",
    of: Literal["spectrum", "reference"] = "spectrum",
    x: _Point = None,
    y: _Point = None,
    z: _Point = None,
    a: _Point = None,
    n: Annotated[int | None, Query(description="The plane of a series, from 0.")] = None,
    start: Annotated[int, Query(ge=0, description="The first point of each row.")] = 0,
    stop: Annotated[int | None, Query(ge=0, description="The one after its last.")] = None,
    preview: Annotated[
        str, Query(max_length=500, description="Other `--p0`, `--p1`, `--mirror` or `--mode`.")
    ] = "",
) -> Response:
    """Return a plane as little-endian 32-bit floats, the first of its letters varying fastest.

    With no point of the other dimensions, it is their skyline projection.
    """
    stored = planes.JobSpectrum(server.store.output(job), job.result, of)
    at = {
        name: point for name, point in zip("xyza", (x, y, z, a), strict=True) if point is not None
    }
    with in_turn() if preview else nullcontext():
        values = stored.plane(plane, at, n, preview, slice(start, stop))
    return Response(
        values.astype("<f4", copy=False).tobytes(), media_type="application/octet-stream"
    )
