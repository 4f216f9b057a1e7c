"""Access control for every request. A path that is not named here is for the operator only."""

import asyncio
import json
import math
from typing import Any
from urllib.parse import urlsplit

import orjson
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from neurochorus.service.core.network import is_loopback
from neurochorus.service.core.validation import Location, name_of
from neurochorus.service.server.web.access import Access, Grant

PAGES = {"/": "index", **{f"/{name}": name for name in ("classroom", "workload", "participant", "rooms")}}
PAGES |= {f"/{name}": name for name in ("film", "training", "library")}
PAGES["/join"] = "participant"  # it becomes that page without leaving, which would end its Bluetooth link
MAX_BODY_BYTES = 2_000_000
_BODY_S = 30.0

_PUBLIC = {"/healthz", "/favicon.ico", *PAGES}
_EVERY_ROLE = {"/api/session", "/api/electrodes", "/api/measures", "/api/schema", "/api/openapi.json"}
_READABLE = {
    "participant": _EVERY_ROLE | {"/ws"},
    "viewer": _EVERY_ROLE | {"/ws", "/api/rooms"},
    "sender": _EVERY_ROLE | {"/ws/ingest"},
}
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data: blob:; media-src blob:; "
    "object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """Checks where a request comes from, its token, its role and its body; sets ``state.grant``."""

    def __init__(self, app: ASGIApp, access: Access, public_url: str | None) -> None:
        self._app = app
        self._access = access
        self._public_origin = _origin(public_url) if public_url else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path, headers = scope["path"], Headers(scope=scope)
        reads = scope.get("method", "GET") in ("GET", "HEAD")
        public = scope["type"] == "http" and reads and (path in _PUBLIC or path.startswith("/static/"))

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                sent = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    sent.setdefault(name, value)
                sent.setdefault("Cache-Control", "no-cache" if public else "no-store")
            await send(message)

        try:
            if path != "/healthz":
                self._check_source(headers)
            if not public:
                scope.setdefault("state", {})["grant"] = grant = self._identify(scope, headers)
                if grant.role != "operator" and not (reads and path in _READABLE[grant.role]):
                    raise HTTPException(403, f"Authorization: this is not open to a {grant.role}'s token.")
            if not reads:
                receive = await _with_checked_body(scope, headers, receive)
        except HTTPException as refusal:
            response = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
            await response(scope, receive, send_with_headers)
        else:
            await self._app(scope, receive, send_with_headers)

    def _check_source(self, headers: Headers) -> None:
        host = headers.get("host", "")
        if not self._access.needed:
            # Against DNS rebinding: a web page can point its own name at 127.0.0.1, but Host shows that name.
            if not is_loopback(_origin(f"http://{host}")[0]):
                raise HTTPException(403, "Host: without a token, only localhost is served. See --host.")
            if any(name in headers for name in _PROXY_HEADERS):
                raise HTTPException(403, "Host: behind a proxy, set --public-url, which turns tokens on.")
        for origin in headers.getlist("origin"):
            own = _origin(f"{origin.partition(':')[0]}://{host}")
            if not _origin(origin)[0] or _origin(origin) not in (own, self._public_origin):
                raise HTTPException(403, "Origin: pages from other sites may not use this service.")

    def _identify(self, scope: Scope, headers: Headers) -> Grant:
        scheme, _, bearer = headers.get("authorization", "").partition(" ")
        # A WebSocket's token comes as a subprotocol: browsers cannot set a header, and proxies log URLs.
        offered = [name[7:] for name in scope.get("subprotocols", ()) if name.startswith("bearer.")]
        token = bearer.strip() if scheme.lower() == "bearer" else next(iter(offered), None)
        if grant := self._access.identify(token):
            return grant
        problem = "a token is needed" if token is None else "this token is unknown, or was revoked"
        raise HTTPException(401, f"Authorization: {problem}.", {"WWW-Authenticate": "Bearer"})


def _origin(url: str) -> tuple[str, int]:
    """Host and port; the host is empty for anything but a plain web address."""
    try:
        parts = urlsplit(url)
        default_port = {"http": 80, "https": 443}[parts.scheme]
        return ("" if "@" in parts.netloc else parts.hostname or ""), parts.port or default_port
    except (ValueError, KeyError):
        return "", 0


async def _with_checked_body(scope: Scope, headers: Headers, receive: Receive) -> Receive:
    body = await _read(headers, receive) or b"{}"
    body = body.removeprefix(b"\xef\xbb\xbf")  # the byte order mark of Windows editors and PowerShell
    _check_json(body)
    # Any content type is taken as JSON, since `curl -d` sends another. The Origin check stops other sites.
    MutableHeaders(scope=scope)["content-type"] = "application/json"
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def receive_again() -> Message:
        return unread.pop() if unread else await receive()

    return receive_again


async def _read(headers: Headers, receive: Receive) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_S):
            while max(len(body), int(headers.get("content-length", 0))) <= MAX_BODY_BYTES:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise HTTPException(400, "body: it was cut short.")
                body += message.get("body", b"")
                if not message.get("more_body") and len(body) <= MAX_BODY_BYTES:
                    return bytes(body)
    except TimeoutError:
        raise HTTPException(408, f"body: it did not arrive within {_BODY_S:.0f} s.") from None
    raise HTTPException(413, f"body: it is larger than {MAX_BODY_BYTES:,} bytes.")


def _check_json(body: bytes) -> None:
    """Python's own parser lets NaN and lone surrogates through, which fail later, far from their field."""
    try:
        orjson.loads(body)
    except orjson.JSONDecodeError as error:
        try:
            problem = _first_fault(json.loads(body), ())
        except (ValueError, RecursionError):
            problem = None
        raise HTTPException(422, problem or f"body: it is not valid JSON ({error}).") from None


def _first_fault(value: Any, location: Location) -> str | None:
    name = name_of(location) or "body"
    if isinstance(value, str) and any("\ud800" <= letter <= "\udfff" for letter in value):
        return f"{name}: the text is not valid Unicode."
    if isinstance(value, int | float) and (abs(value) > 1e308 or math.isnan(value)):
        return f"{name}: give a finite number."
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if fault := _first_fault(key, (*location, key)) or _first_fault(item, (*location, key)):
                return fault
    return None
