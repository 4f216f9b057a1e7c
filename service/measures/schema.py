"""The model of every message, made from the measures' declarations, and their description for the pages."""

import operator
from functools import cache, lru_cache, reduce
from typing import Annotated, Any, Literal, cast

from pydantic import Field, TypeAdapter, create_model

from neurochorus.service.core.messages import (
    Alert,
    Correction,
    Feedback,
    History,
    Marker,
    MessageModel,
    Online,
    Status,
    Summary,
)
from neurochorus.service.measures.base import Measure
from neurochorus.service.measures.registry import BUILT_IN, registered


def message_models() -> dict[str, type[MessageModel]]:
    """By kind: the messages that the engine makes."""
    others: dict[str, type[MessageModel]] = {
        "status": Status,
        "feedback": Feedback,
        "marker": Marker,
        "correction": Correction,
        "alert": Alert,
    }
    return {name: _message_model(cast(Any, measure)) for name, measure in registered().items()} | others


@cache
def _message_model(measure: type[Measure]) -> type[MessageModel]:
    name = measure.name.title() if measure in BUILT_IN else f"Plugin_{measure.name}"
    fields: dict[str, Any] = {
        each.field: (
            float | None,
            Field(description=(each.description or each.title) + f" ({each.unit})" * bool(each.unit) + "."),
        )
        for each in measure.quantities
    }
    if units := {each.change_unit for each in measure.quantities} - {""}:
        shape = float | None if len(fields) == 1 else dict[str, float | None] | None
        fields["change"] = (
            shape,
            Field(None, description=f"From the person's baseline, in {' or '.join(sorted(units))}."),
        )
    person: Any = create_model(f"Person{name}", __base__=measure.entry_model, **fields)
    parts: dict[str, Any] = {"kind": (Literal[measure.name], ...), "devices": (dict[str, person], ...)}
    return create_model(name, __base__=measure.message_model, __doc__=measure.description, **parts)


def any_message() -> TypeAdapter[Any]:
    """Validates a message of the engine, or one that the running service adds."""
    return _one_of((*message_models().values(), Online, Summary, History))


@lru_cache(maxsize=1)
def _one_of(models: tuple[type[MessageModel], ...]) -> TypeAdapter[Any]:
    union: Any = reduce(operator.or_, models)
    return TypeAdapter(Annotated[union, Field(discriminator="kind")])


def json_schema() -> dict[str, Any]:
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, "title": "neurochorus message, version 1", **any_message().json_schema()}


def describe_measure(measure: Measure) -> dict[str, Any]:
    """What the pages build their menus and plots from, and what a recording keeps of a plug-in."""
    shown = ("name", "title", "unit", "description", "field", "change_unit", "pages")
    return {name: getattr(measure, name) for name in ("name", "title", "description", "enabled")} | {
        "method": measure.method(),
        "quantities": [{name: getattr(each, name) for name in shown} for each in measure.quantities],
    }
