"""The web application: the API under /api/v1, and the page."""

from __future__ import annotations

import errno
import logging
import mimetypes
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import ValidationError
from sqlalchemy import Engine
from sqlalchemy.exc import OperationalError
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from modern.errors import ModernError
from modern.server.accounts import Accounts
from modern.server.config import Config, Refused
from modern.server.dispatcher import Dispatcher
from modern.server.guard import Guard
from modern.server.models import Problem, one_line
from modern.server.routes import accounts, jobs, tools, workbench
from modern.server.routes.context import Parts
from modern.server.store import Store
from modern.version import VERSION

API = "/api/v1"

log = logging.getLogger("modern.server")


def make_app(config: Config, engine: Engine) -> FastAPI:
    """Make the application, which works on the queue for as long as it is served."""
    store = Store(engine, config)
    parts = Parts(config, Accounts(engine), store, Dispatcher(store))
    if not config.login:
        parts.accounts.add_local()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        parts.dispatcher.start()
        yield
        await run_in_threadpool(parts.dispatcher.stop)

    app = FastAPI(
        title="MoDern",
        summary="Reconstruction of non-uniformly sampled NMR spectra",
        version=VERSION,
        openapi_url=f"{API}/openapi.json",
        docs_url=None,  # these two pages would load their scripts from other hosts
        redoc_url=None,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
        responses={"4XX": {"model": Problem, "description": "Refused"}},
    )
    app.state.parts = parts
    for module in (accounts, jobs, workbench, tools):
        app.include_router(module.router, prefix=API)
    mimetypes.add_type("text/javascript", ".js")  # some systems' tables say otherwise
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    app.add_middleware(Guard, config, parts.needs_login, f"{API}/jobs")
    for kind in (ModernError, ValidationError, RequestValidationError, ClientDisconnect):
        app.add_exception_handler(kind, _refusal)
    app.add_exception_handler(OSError, _outage)
    app.add_exception_handler(OperationalError, _outage)
    return app


def _refusal(_: Request, error: Any) -> JSONResponse:
    if isinstance(error, Refused):
        return JSONResponse({"detail": one_line(str(error))}, error.status, error.headers)
    message = str(error)
    if isinstance(error, ValidationError | RequestValidationError):  # which would echo passwords
        first = error.errors()[0]
        place = ".".join(str(part)[:40] for part in first["loc"] if part not in ("body", "query"))
        text = first["msg"].removeprefix("Value error, ").rstrip(".")
        message = f"{place}: {text}." if place else f"{text}."
    return JSONResponse({"detail": one_line(message)}, 422)


def _outage(request: Request, error: Any) -> JSONResponse:
    log.error("%s %r: %s", request.method, request.url.path, error)
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        return JSONResponse({"detail": "the server's disk is full. Tell the administrator."}, 507)
    message = "the server cannot reach its database or files just now. Try again."
    return JSONResponse({"detail": message}, 503, {"Retry-After": "5"})
