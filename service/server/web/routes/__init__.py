"""The routes, by subject. A new one is the operator's alone unless ``guard`` names it."""

from neurochorus.service.server.web.routes import (
    about,
    calibration,
    devices,
    ingest,
    interruptions,
    lesson,
    library,
    links,
    models,
    participants,
    recordings,
    showings,
    socket,
    sources,
    studies,
)

ROUTERS = (
    about.router,
    calibration.router,
    devices.router,
    ingest.router,
    interruptions.router,
    lesson.router,
    library.router,
    links.router,
    models.router,
    participants.router,
    recordings.router,
    showings.router,
    socket.router,
    sources.router,
    studies.router,
)
