"""Pydantic's errors in words that name the field, for the configuration file and for requests."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.formatting import printable

_MAX_PROBLEMS = 8
_WORDS = {
    "string_too_short": "give at least {min_length} characters",
    "string_too_long": "shorten it to {max_length} characters or fewer",
    "string_pattern_mismatch": "it is blank, or has characters that its pattern {pattern} forbids",
    "too_short": "give at least {min_length}",
    "too_long": "give at most {max_length}",
    "greater_than": "give more than {gt}",
    "greater_than_equal": "give {ge} or more",
    "less_than": "give less than {lt}",
    "less_than_equal": "give {le} or less",
    "literal_error": "choose {expected}",
    "finite_number": "give a finite number",
    "int": "give a whole number",
    "float": "give a number",
    "bool": "give true or false",
    "string": "give text",
    **dict.fromkeys(("list", "tuple", "set", "frozen"), "give a list"),
    **dict.fromkeys(("dict", "model"), "give keys with their values"),
}
Location = Sequence[str | int]
Checked = TypeVar("Checked", bound=BaseModel)


def validated(model: type[Checked], data: object, source: str = "") -> Checked:
    """``data`` as a ``model``, or an InputError that lists its problems, under the name of their source."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = explain(error.errors(), model)
        raise InputError(
            "\n  ".join([f"in {source}:", *problems]) if source else "; ".join(problems)
        ) from None


def parts_of(annotation: Any) -> Iterator[Any]:
    """An annotation and everything inside it: ``list[Path] | None`` holds ``Path``."""
    yield annotation
    for argument in get_args(annotation):
        yield from parts_of(argument)


def table_at(model: type[BaseModel], location: Location) -> type[BaseModel] | None:
    """The model that describes the table at ``location``."""
    for key in location:
        if isinstance(key, str):
            field = model.model_fields.get(key)
            inner = [part for part in parts_of(field and field.annotation) if _is_model(part)]
            if not inner:
                return None
            model = inner[0]
    return model


def _is_model(part: Any) -> bool:
    return isinstance(part, type) and not get_args(part) and issubclass(part, BaseModel)


def name_of(location: Location) -> str:
    name = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in location)
    return printable(name.removeprefix("."), 80)


def explain(errors: Iterable[Mapping[str, Any]], model: type[BaseModel] | None = None) -> list[str]:
    """One line for each error. With ``model``, an unknown key comes with the nearest valid one."""
    return [_explain(error, model) for error in errors][:_MAX_PROBLEMS]


def _explain(error: Mapping[str, Any], model: type[BaseModel] | None) -> str:
    location = error["loc"]
    if error["type"] == "extra_forbidden":
        # The value is not shown: it may be a password under a key that does not exist.
        problem = f"unknown key.{_hint(model, location) if model else ''}"
    elif error["type"] == "value_error":
        problem = error["msg"].removeprefix("Value error, ")
    elif error["type"] == "missing":
        problem = "this is required"
    else:
        problem = _plain(error)
        if isinstance(error.get("input"), str | int | float) and error["input"] != "":
            problem += f" (found {printable(repr(error['input']), 60)})"
    return f"{name_of(location)}: {problem}" if location else problem


def _plain(error: Mapping[str, Any]) -> str:
    kind, limits = error["type"], error.get("ctx", {})
    if kind.endswith("too_short") and limits["min_length"] == 1:
        return "it is empty, so fill it in" if kind == "string_too_short" else "give at least one"
    limits = {key: f"{value:.10g}" if isinstance(value, float) else value for key, value in limits.items()}
    if words := _WORDS.get(kind) or _WORDS.get(kind.partition("_")[0]):
        return words.format(**limits)
    return re.sub(r"^[Ii]nput should be", "give", error["msg"][0].lower() + error["msg"][1:])


def _hint(model: type[BaseModel], location: Location) -> str:
    *table, key = location
    settings = table_at(model, table)
    if settings is None:
        return ""
    spelt = str(key).lower().replace("-", "_")
    near = difflib.get_close_matches(spelt, settings.model_fields, n=1, cutoff=0.0)
    close = difflib.get_close_matches(spelt, near, n=1, cutoff=0.75)
    if not close and (elsewhere := [name_of(path) for path in _keys(model) if path[-1] == spelt]):
        return f" Did you mean {' or '.join(elsewhere)}?"
    hint = f" The nearest valid key is {name_of([*table, *near])}."
    if close:
        return hint
    plugin = "" if table else getattr(model, "unknown_table_advice", "")
    return f"{hint} All are: {', '.join(settings.model_fields)}.{plugin}"


def _keys(model: type[BaseModel], above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for key in model.model_fields:
        yield (*above, key)
        if inner := table_at(model, [key]):
            yield from _keys(inner, (*above, key))
