"""Who may speak to the service, and how much they may send."""

from __future__ import annotations

import contextlib
import hmac
import ipaddress
import socket
from collections.abc import Sequence
from urllib.parse import quote, unquote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tuner.service.limits import Limits

COOKIE = "tuner_token"
UPLOADS = "/api/identifications"
_HEADERS = {
    # Plotly writes its own style rules.
    "content-security-policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",
}


def is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host.lower() == "localhost"


def refusal(status: int, message: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"detail": message}, status, headers)


class Guard:
    def __init__(self, app: ASGIApp, *, token: str | None, hosts: Sequence[str], limits: Limits) -> None:
        self._app, self._token, self._limits = app, token, limits
        self._hosts = {host.lower() for host in (*hosts, *([socket.gethostname()] if token else []))}

    def _knows(self, authority: str) -> bool:
        """Another site can point a name of its own at this machine, but it cannot do so with an address."""
        try:
            host = urlsplit(f"//{authority}").hostname or ""
            if "@" not in authority and (is_loopback(host) or host in self._hosts):
                return True
            return bool(self._token and ipaddress.ip_address(host))
        except ValueError:
            return False

    def _is_token(self, given: str) -> bool:
        return hmac.compare_digest(given.encode(errors="replace"), (self._token or "").encode())

    def _answer(self, request: Request) -> Response | None:
        """The guard's own answer, if the request is not to reach the service."""
        headers, host = request.headers, request.headers.get("host", "")
        if not self._knows(host):
            return refusal(400, "this Host is not one of the service's. Start it with --allow-host NAME.")
        following_a_link = request.method == "GET" and request.scope["path"] == "/"
        foreign = headers.get("origin", f"http://{host}") not in (f"http://{host}", f"https://{host}")
        if foreign or (headers.get("sec-fetch-site") in ("cross-site", "same-site") and not following_a_link):
            return refusal(403, "another web page may not use this service.")
        if self._token is None:
            return None
        if following_a_link and self._is_token(request.query_params.get("token", "")):
            # The token moves from the address bar to a cookie, which no script can read.
            response = RedirectResponse("/", 303)
            response.set_cookie(COOKIE, quote(self._token), httponly=True, samesite="lax")
            return response
        scheme, _, bearer = headers.get("authorization", "").partition(" ")
        if self._is_token(bearer if scheme.lower() == "bearer" else unquote(request.cookies.get(COOKIE, ""))):
            return None
        message = "this service needs its token. Send Authorization: Bearer TOKEN, or open /?token=TOKEN."
        return refusal(401, message, {"www-authenticate": "Bearer"})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        request = Request(scope, receive)
        if answer := self._answer(request):
            return await answer(scope, receive, marked)
        limit = self._limits.upload_bytes if scope["path"] == UPLOADS else self._limits.body_bytes
        declared, body, more = request.headers.get("content-length", "0"), bytearray(), True
        while more and len(body) <= limit and declared.isdecimal() and int(declared) <= limit:
            message = await receive()
            if message["type"] != "http.request":
                return None
            body += message.get("body", b"")
            more = message.get("more_body", False)
        if more or len(body) > limit:
            return await refusal(413, f"the request is over the limit of {limit:,} bytes.")(
                scope, receive, marked
            )
        pending: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return pending.pop() if pending else await receive()

        return await self._app(scope, replay, marked)
