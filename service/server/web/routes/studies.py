"""Blinded studies, and a participant's course of trainings."""

from dataclasses import dataclass
from typing import Any

from fastapi import APIRouter
from pydantic import Field

from neurochorus.service.core.settings import Settings
from neurochorus.service.feedback.saved import NamedProtocol
from neurochorus.service.recording.courses import Training, course_of
from neurochorus.service.server.web.context import AppContext
from neurochorus.service.server.web.routes.recordings import as_http_errors

router = APIRouter(prefix="/api", tags=["feedback"])


class StudyName(Settings):
    name: str = Field(max_length=80)


@dataclass(frozen=True)
class Course:
    trainings: list[Training]
    problems: list[str]


@router.get("/studies")
def list_studies(context: AppContext) -> list[dict[str, Any]]:
    """`participants` says by id whether each has the sham, or null until the study is unblinded."""
    with as_http_errors():
        return context.studies.describe(each.id for each in context.participants.all())


@router.post("/studies", status_code=204)
def begin_study(protocol: NamedProtocol, context: AppContext) -> None:
    """Begin a study with a loop's settings. A loop that names it as its `study` trains in it."""
    context.studies.begin(protocol)


@router.post("/studies/unblind", status_code=204)
def unblind_study(study: StudyName, context: AppContext) -> None:
    """End a study for good, and show its allotment."""
    context.studies.unblind(study.name)


@router.get("/participants/{id}/course")
def course(id: str, context: AppContext) -> Course:
    """Their recorded trainings, oldest first."""
    with as_http_errors():
        context.participants.folder(id)
        return Course(*course_of(id, context.recorder.library, context.studies.all()))
