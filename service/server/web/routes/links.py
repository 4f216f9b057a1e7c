"""Tokens, and the links and QR codes that carry them."""

from typing import Literal
from urllib.parse import urlencode

import segno
from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel

from neurochorus.service.core.network import is_loopback, is_wildcard, network_addresses, url_of
from neurochorus.service.core.settings import Settings
from neurochorus.service.server.web.access import Grant, Role
from neurochorus.service.server.web.context import AppContext, Context
from neurochorus.service.server.web.routes.devices import check_known

_PAGE_OF = {"operator": "/", "viewer": "/classroom", "participant": "/participant", "sender": "/join"}

router = APIRouter(prefix="/api", tags=["access"])


class Link(BaseModel):
    id: str
    token: str
    url: str
    qr: str
    note: str | None


class TokenReport(BaseModel):
    id: str
    role: Role
    device: str | None
    created: float
    clients: int


class NewToken(Settings):
    role: Literal["operator", "viewer", "sender"]


def _address(context: Context, request: Request) -> tuple[str, str | None]:
    """Where another device finds the service, and a note if that address may not work."""
    server = context.config.server
    scheme = "https" if server.certificate else "http"
    port = context.port
    own = url_of(scheme, server.host, port)
    if server.public_url:
        return server.public_url, None
    if is_loopback(server.host):
        note = "This link works on this computer only. For phones, start with --host 0.0.0.0 --https."
        return own, note
    if not is_wildcard(server.host):
        return own, None
    if (asked := request.url.hostname) and not is_loopback(asked) and not is_wildcard(asked):
        return url_of(scheme, asked, request.url.port or port), None
    match network_addresses():
        case []:
            return url_of(scheme, "127.0.0.1", port), "This computer is on no network. Connect it first."
        case [only]:
            return url_of(scheme, only, port), None
        case several:
            note = f"This computer has several addresses ({', '.join(several)}). If the link does not open, "
            return url_of(scheme, several[0], port), note + "give the right one to --host."


def _link(grant: Grant, context: Context, request: Request) -> Link:
    address, note = _address(context, request)
    # A browser never sends the part after #, so the token reaches no log.
    fragment = urlencode(({"device": grant.device} if grant.device else {}) | {"token": grant.token})
    url = f"{address}{_PAGE_OF[grant.role]}#{fragment}"
    qr = segno.make_qr(url, error="m").svg_data_uri(scale=6, light="#fff")
    return Link(id=grant.id, token=grant.token, url=url, qr=qr, note=note)


@router.post("/devices/{id}/link")
async def participant_link(id: str, request: Request, context: AppContext) -> Link:
    """The link to one person's own page. It stays the same until it is revoked."""
    await context.ask(lambda engine: check_known(engine, "id", [id]))
    return _link(context.access.shared("participant", id), context, request)


@router.delete("/devices/{id}/link", status_code=204)
async def revoke_participant_link(id: str, context: AppContext) -> None:
    """End a person's link, and every page that is open with it."""
    if not (grants := context.access.held_by("participant", id)):
        await context.ask(lambda engine: check_known(engine, "id", [id]))
    for grant in grants:
        context.access.revoke(grant)


@router.post("/viewer/link")
async def viewer_link(request: Request, context: AppContext) -> Link:
    """The link to the classroom page, with the group's values only. It stays the same until it is revoked."""
    return _link(context.access.shared("viewer"), context, request)


@router.post("/sender/link")
async def sender_link(request: Request, context: AppContext) -> Link:
    """The link to the page on which a whole class can join. It stays the same until it is revoked."""
    link = _link(context.access.shared("sender"), context, request)
    if link.url.startswith("http:") and not is_loopback(context.config.server.host):
        link.note = "Browsers offer Bluetooth only over HTTPS. Start the service with --https."
    return link


@router.post("/tokens", status_code=201)
async def make_token(new: NewToken, request: Request, context: AppContext) -> Link:
    """A new token, which can be revoked apart from the others."""
    return _link(context.access.issue(new.role), context, request)


@router.get("/tokens")
async def tokens(context: AppContext) -> list[TokenReport]:
    """The tokens that are valid, without their secrets."""
    users = [client.grant for client in context.hub.clients] + [c.grant for c in context.senders.connections]
    return [
        TokenReport(id=g.id, role=g.role, device=g.device, created=g.created, clients=users.count(g))
        for g in context.access.grants
    ]


@router.delete("/tokens/{id}", status_code=204)
async def revoke_token(id: str, context: AppContext) -> None:
    """End a token, and every socket that is open with it."""
    if not (found := [grant for grant in context.access.grants if grant.id == id]):
        raise HTTPException(404, "id: there is no such token; GET /api/tokens lists them.")
    context.access.revoke(found[0])
