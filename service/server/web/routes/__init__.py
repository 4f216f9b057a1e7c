"""The routes, by subject. A new one is the operator's alone unless ``guard`` names it."""

from neurochorus.service.server.web.routes import (
    about,
    calibration,
    devices,
    ingest,
    lesson,
    links,
    models,
    recordings,
    socket,
    sources,
)

ROUTERS = (
    about.router,
    calibration.router,
    devices.router,
    ingest.router,
    lesson.router,
    links.router,
    models.router,
    recordings.router,
    socket.router,
    sources.router,
)
