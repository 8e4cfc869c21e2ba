"""Logging in and out, passwords and tokens."""

from dataclasses import asdict

from fastapi import APIRouter, Depends, Request, Response

from modern.server import models
from modern.server.accounts import SESSION_SECONDS
from modern.server.config import Refused
from modern.server.routes.context import Caller, Server, Visitor, cookie_name, is_secure
from modern.version import VERSION

router = APIRouter(tags=["account"])


def _needs_accounts(server: Server) -> None:
    if not server.needs_login():
        raise Refused(409, "this server runs without log-in, so no password or token is needed.")


_WITH_LOGIN = [Depends(_needs_accounts)]


def _address(request: Request) -> str:
    return request.client.host if request.client else ""


def _set_cookie(request: Request, response: Response, secret: str, seconds: int) -> None:
    name, secure = cookie_name(request), is_secure(request)
    response.set_cookie(name, secret, seconds, secure=secure, httponly=True, samesite="strict")


@router.get("/session")
def get_session(server: Server, visitor: Visitor) -> models.Session:
    """Tell whether log-in is required, and who is logged in. Open to all."""
    login = server.needs_login()
    return models.Session(login=login, user=visitor.name if login and visitor else None)


@router.post("/session", dependencies=_WITH_LOGIN)
def log_in(
    given: models.Login, server: Server, request: Request, response: Response
) -> models.Session:
    """Exchange a password for a browser's cookie."""
    user = server.accounts.check_password(given.name, given.password, _address(request))
    _set_cookie(request, response, server.accounts.issue(user, "session")[1], SESSION_SECONDS)
    return models.Session(login=True, user=user.name)


@router.delete("/session", status_code=204, dependencies=_WITH_LOGIN)
def log_out(server: Server, user: Caller, request: Request, response: Response) -> None:
    """End the session, or revoke the token, with which this request is made."""
    server.accounts.revoke(user, user.credential or "")
    _set_cookie(request, response, "", 0)


@router.put("/password", status_code=204, dependencies=_WITH_LOGIN)
def change_password(
    given: models.PasswordChange, server: Server, user: Caller, request: Request
) -> None:
    """Change your password. This ends every other session, and revokes every other token."""
    try:
        server.accounts.check_password(user.name, given.old, _address(request))
    except Refused as refusal:
        if refusal.status == 401:  # which would tell the page that the session is over
            raise Refused(403, "the old password is wrong.") from None
        raise
    server.accounts.set_password(user, given.new)


@router.get("/tokens", dependencies=_WITH_LOGIN)
def list_tokens(server: Server, user: Caller) -> list[models.Token]:
    return [models.Token(**row._mapping) for row in server.accounts.tokens(user)]


@router.post("/tokens", status_code=201, dependencies=_WITH_LOGIN)
def create_token(given: models.TokenOrder, server: Server, user: Caller) -> models.NewToken:
    row, secret = server.accounts.issue(user, "token", given.label)
    return models.NewToken(secret=secret, **row._mapping)


@router.delete("/tokens/{token_id}", status_code=204, dependencies=_WITH_LOGIN)
def revoke_token(token_id: str, server: Server, user: Caller) -> None:
    if not (token_id.isalnum() and server.accounts.revoke(user, token_id)):
        raise Refused(404, "there is no such token.")


@router.get("/usage")
def get_usage(server: Server, user: Caller) -> models.Usage:
    """Return the server's version and limits, and the bytes that your jobs take."""
    limits = asdict(server.config.limits)
    return models.Usage(version=VERSION, limits=limits, disk_used=server.store.used(user))
