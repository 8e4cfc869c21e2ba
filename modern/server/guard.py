"""What every request passes first: whom it is addressed to, where it comes from, and its size."""

from __future__ import annotations

import re
from collections.abc import Callable
from urllib.parse import urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from modern.server.config import Config, is_loopback
from modern.server.uploads import MAX_TEXT

SAFE_METHODS = ("GET", "HEAD")
MAX_LIST = 2**23  # bytes of a request that holds a peak list
_WITH_LIST = re.compile(r"/api/v1/jobs/\w+/(edits|import|figure)")
_POLICY = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
}


class Guard:
    """ASGI middleware."""

    def __init__(
        self, app: ASGIApp, config: Config, needs_login: Callable[[], bool], upload_path: str
    ) -> None:
        self.needs_login = needs_login
        self.app, self.config, self.upload_path = app, config, upload_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        api, received = scope["path"].startswith("/api/"), 0
        limit = MAX_LIST if _WITH_LIST.fullmatch(scope["path"]) else MAX_TEXT

        async def marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                headers["Cache-Control"] = "no-store" if api else "no-cache"
            await send(message)

        async def bounded() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise HTTPException(413, f"the request exceeds {limit:,} bytes. Shorten it.")
            return message

        if reason := await self._refusal(Headers(scope=scope), api):
            await JSONResponse({"detail": reason}, 403)(scope, receive, marked)
        else:
            await self.app(scope, receive if scope["path"] == self.upload_path else bounded, marked)

    async def _refusal(self, headers: Headers, api: bool) -> str | None:
        host, origin, url = headers.get("host", "").lower(), headers.get("origin"), self.config.url
        local = _names_loopback(host)
        if not self.config.login:
            # A foreign name is DNS rebinding; a proxy would let everybody in as the one user.
            foreign = not local or {"forwarded", "x-forwarded-for", "x-real-ip"} & set(headers)
            if foreign and not await run_in_threadpool(self.needs_login):
                return "without log-in, this server answers only to localhost. Use --url."
        elif url and not local and host != urlsplit(url).netloc:
            return f"this server answers to {url}. Use that address."
        if origin is not None and origin not in (url, f"http://{host}", f"https://{host}"):
            return "the request comes from another site's page."
        if url and origin not in (None, url) and not local:  # such as its unencrypted twin
            return f"this server answers to {url}. Use that address."
        if api and headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            return "the request comes from another site's page."
        return None


def _names_loopback(host: str) -> bool:
    try:
        return "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False
