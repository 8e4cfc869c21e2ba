"""What routes are given: the server's parts, the user who asks, and that user's job."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from modern.errors import listening
from modern.server.accounts import LOCAL, Accounts, User
from modern.server.config import Config, Refused
from modern.server.dispatcher import Dispatcher
from modern.server.guard import SAFE_METHODS
from modern.server.store import Store

_BEARER = HTTPBearer(auto_error=False, description="A token from the account page.")
_HEAVY = threading.Semaphore(2)  # requests that go through a whole spectrum


@dataclass
class Parts:
    config: Config
    accounts: Accounts
    store: Store
    dispatcher: Dispatcher
    is_locked: bool = False

    def needs_login(self) -> bool:
        """Tell whether log-in is required. The first account turns it on while the server runs."""
        self.is_locked = self.config.login or self.is_locked or bool(self.accounts.all())
        return self.is_locked


@contextmanager
def in_turn() -> Iterator[None]:
    """Wait until few enough other requests are working on a whole spectrum."""
    if not _HEAVY.acquire(timeout=20):
        raise Refused(
            429, "other lists or spectra are being read. Try again.", {"Retry-After": "5"}
        )
    try:
        with listening(alone=True):
            yield
    finally:
        _HEAVY.release()


def is_secure(request: Request) -> bool:
    url = request.app.state.parts.config.url or ""
    return url.startswith("https:") or request.url.scheme == "https"


def cookie_name(request: Request) -> str:
    """Return the cookie's name. Its prefix stops a neighbouring subdomain from planting one."""
    return "__Host-modern" if is_secure(request) else "modern"


async def _parts(request: Request) -> Parts:
    return request.app.state.parts


Server = Annotated[Parts, Depends(_parts)]


def _visitor(
    request: Request,
    server: Server,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)],
) -> User | None:
    if not server.needs_login():
        return LOCAL
    if bearer is not None:
        return server.accounts.recognise("token", bearer.credentials)
    secret = request.cookies.get(cookie_name(request))
    # Browsers name the origin of every such request, and the guard has checked it.
    if secret and request.method not in SAFE_METHODS and "origin" not in request.headers:
        raise Refused(403, "a cookie needs an Origin header to change anything. Use a token.")
    return server.accounts.recognise("session", secret) if secret else None


Visitor = Annotated[User | None, Depends(_visitor)]


async def _user(request: Request, visitor: Visitor) -> User:
    # The page names the user whom it shows. Another tab may have logged in as somebody else.
    shown = request.headers.get("x-modern-user")
    if visitor is not None and shown not in (None, visitor.name):
        raise Refused(401, f"you are now logged in as {visitor.name}.")
    if visitor is None:
        raise Refused(401, "log in, or send a valid token.", {"WWW-Authenticate": "Bearer"})
    return visitor


Caller = Annotated[User, Depends(_user)]


def _job(job_id: str, server: Server, user: Caller) -> Any:
    return server.store.get(user, job_id)


OwnJob = Annotated[Any, Depends(_job)]
