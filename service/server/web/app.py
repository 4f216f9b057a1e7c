"""The FastAPI application."""

import mimetypes
from collections.abc import Awaitable, Callable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.stored import RELEASE
from neurochorus.service.core.validation import explain
from neurochorus.service.server.engine_thread import Unavailable
from neurochorus.service.server.markers import RateLimited
from neurochorus.service.server.web.context import Context
from neurochorus.service.server.web.guard import PAGES, Guard
from neurochorus.service.server.web.routes import ROUTERS

STATIC = Path(str(resources.files("neurochorus.dashboard"))) / "static"
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml", ".html": "text/html"}


class Problem(BaseModel):
    detail: str


def make_app(context: Context) -> FastAPI:
    app = FastAPI(
        title="neurochorus",
        version=RELEASE,
        description="Measures come from the WebSocket at /ws; /api/schema describes its messages.",
        openapi_url="/api/openapi.json",
        docs_url=None,  # FastAPI's pages load their scripts from the internet
        redoc_url=None,
        redirect_slashes=False,
        responses={"4XX": {"model": Problem, "description": "Refused; `detail` names the field"}},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = context
    app.add_middleware(Guard, access=context.access, public_url=context.config.server.public_url)
    app.add_exception_handler(RequestValidationError, _invalid)
    for error, status in {InputError: 422, RateLimited: 429, Unavailable: 503}.items():
        app.add_exception_handler(error, partial(_refused, status))
    for router in ROUTERS:
        app.include_router(router)
    _add_pages(app)
    _declare_tokens(app)
    return app


async def _refused(status: int, _: Request, error: Exception) -> Response:
    detail = str(error).encode(errors="replace").decode()
    return JSONResponse({"detail": detail}, status, None if status == 422 else {"Retry-After": "1"})


async def _invalid(request: Request, error: Exception) -> Response:
    assert isinstance(error, RequestValidationError)
    errors = [{**entry, "loc": entry["loc"][1:] or entry["loc"]} for entry in error.errors()]
    body = getattr(request.scope.get("route"), "body_field", None)
    model = body.field_info.annotation if body else None
    problems = explain(errors, model if hasattr(model, "model_fields") else None)
    return await _refused(422, request, InputError("; ".join(problems)))


def _add_pages(app: FastAPI) -> None:
    def page(name: str) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(_: Request) -> Response:
            return FileResponse(STATIC / f"{name}.html")

        return endpoint

    async def no_icon(_: Request) -> Response:
        return Response(status_code=204)

    for suffix, kind in _TYPES.items():
        mimetypes.add_type(kind, suffix)  # Windows takes these from its registry, which is often wrong
    for path, name in PAGES.items():
        app.add_route(path, page(name), include_in_schema=False)
    app.add_route("/favicon.ico", no_icon, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=STATIC))


def _declare_tokens(app: FastAPI) -> None:
    """The guard checks tokens before FastAPI sees a request, so FastAPI cannot know of them."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"token": []}]
        return document

    app.openapi = openapi  # type: ignore[method-assign]
