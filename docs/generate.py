"""Writes the generated pages of docs/reference, from the code's help texts and docstrings.

They are committed, so that they can be read in the repository. With ``--check`` it only names the stale ones.
"""

import ast
import inspect
import json
import re
import sys
import textwrap
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum
from functools import reduce
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin
from unittest import mock

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from neurochorus.drivers.profiles import Profile
from neurochorus.drivers.simulator.faults import FAULTS
from neurochorus.service.cli import _build
from neurochorus.service.config import Config
from neurochorus.service.core.messages import Envelope, History, Online, Summary
from neurochorus.service.measures import registry
from neurochorus.service.measures.plugins import PluginSettings
from neurochorus.service.measures.schema import message_models

DOCS = Path(__file__).parent
NOTICE = "<!-- Made from the code by `python docs/generate.py`. Do not edit. -->"
JSON_TYPES = {
    bool: "true or false",
    int: "integer",
    float: "number",
    str: "text",
    Path: "path",
    NoneType: "null",
}
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<", "multiple_of": "in steps of"}


def prose(text: str | None) -> str:
    return " ".join((text or "").replace("``", "`").split())


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "`./run COMMAND` is `neurochorus COMMAND`, and each has `--help`. Bad input gives exit status 2. "
        "`neurochorus --version` shows the version."
    )
    group: Any = typer.main.get_command(_build())
    for name, command in group.commands.items():
        context = typer.Context(command)
        required = [option_name(each, context) for each in command.params if each.required]
        yield f"## {name}"
        yield f"```sh\n{' '.join(['neurochorus', name, *required])} [OPTIONS]\n```"
        yield prose(command.help)
        rows = ([f"`{option_name(p, context)}`", option_default(p), prose(p.help)] for p in command.params)
        yield table(["Option", "Default", "Meaning"], rows)
        if name == "simulate":
            yield table(["Fault", "What happens"], ([f"`{kind}`", text] for kind, text in FAULTS.items()))


def option_name(option: Any, context: typer.Context) -> str:
    if option.param_type_name == "argument":
        return option.metavar
    if option.is_flag:
        return ", ".join([*option.opts, *option.secondary_opts])
    # Typer gives the choices of an option only in its line of help.
    shown = option.get_help_record(context)[0].split(" ", 1)[1]
    value = re.sub(r"<(int|float).*", "N", shown).replace("<str>", "TEXT").strip("<>")
    # MkDocs and a repository's viewer disagree on how to escape a bar in code in a table.
    return f"{option.opts[0]} " + value.replace("|", "` or `")


def option_default(option: Any) -> str:
    default = option.default.value if isinstance(option.default, Enum) else option.default
    if isinstance(option.show_default, str):
        text = option.show_default
    else:
        text = "" if default is None or default is False else "on" if default is True else str(default)
    limits = [
        f"{sign} {value}" for sign, value in (("≥", option.min), ("≤", option.max)) if value is not None
    ]
    return text + (f" ({', '.join(limits)})" if limits else "")


def model_in(annotation: Any) -> type[BaseModel] | None:
    """The model that a field holds, alone or in containers."""
    if get_origin(annotation) is None and inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(model_in, get_args(annotation))), None)


def type_name(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return type_name(parts[0])
    if origin is Literal:
        return ", ".join(f"`{part}`" for part in parts)
    if origin in (Union, UnionType):
        return " or ".join(map(type_name, parts))
    if origin is dict:
        return f"{{name: {type_name(parts[1])}}}"
    if origin in (list, tuple):
        return f"[{', '.join(type_name(part) for part in parts if part is not ...)}]"
    return JSON_TYPES.get(annotation, "object")


def description(name: str, field: FieldInfo) -> str:
    if not field.description:
        raise ValueError(f"{name} has no docstring. Add one under the field.")
    return prose(field.description)


def settings() -> Iterator[str]:
    yield "# Settings"
    yield "The keys of [the configuration file](../how-to/configure.md). Keys that end in `_s` are seconds."
    yield "## Top level"
    yield from settings_tables(registry.with_measure_tables(Config), "")
    yield "## A plug-in's table"
    yield prose(PluginSettings.__doc__) + " [Its parameters](../how-to/plugins.md) are further keys."
    yield from settings_tables(PluginSettings, "")


def settings_tables(model: type[BaseModel], prefix: str) -> Iterator[str]:
    inner = {key: found for key, field in model.model_fields.items() if (found := model_in(field.annotation))}
    rows = [setting_row(key, field) for key, field in model.model_fields.items() if key not in inner]
    if rows:
        yield table(["Key", "Takes", "Default", "Meaning"], rows)
    for key, each in inner.items():
        repeated = get_origin(model.model_fields[key].annotation) is tuple
        if not all(model_in(field.annotation) for field in each.model_fields.values()):
            yield f"## `[[{prefix}{key}]]`" if repeated else f"## `[{prefix}{key}]`"
            yield prose(model.model_fields[key].description or each.__doc__)
        if each is Profile:
            yield "[Profiles](profiles.md) lists its keys."
        else:
            yield from settings_tables(each, f"{prefix}{key}.")


def setting_row(key: str, field: FieldInfo) -> list[str]:
    bounds = [
        f"{sign} {getattr(each, name):g}"
        for each in field.metadata
        for name, sign in BOUNDS.items()
        if hasattr(each, name)
    ]
    takes = ", ".join([type_name(field.annotation).removesuffix(" or null"), *bounds])
    takes = re.sub(r"≥ (\S+), ≤", r"\1 to", takes)
    if field.is_required():
        return [f"`{key}`", takes, "required", description(key, field)]
    default = field.get_default(call_default_factory=True)
    default = default.as_posix() if isinstance(default, Path) else to_jsonable_python(default)
    toml = re.sub(r'"(\w+)":', r"\1 =", json.dumps(default))
    return [f"`{key}`", takes, "" if default is None else f"`{toml}`", description(key, field)]


def messages() -> Iterator[str]:
    yield "# Messages"
    yield (
        "Each is one JSON object; [the protocol](protocol.md) says how they travel. `devices` holds an "
        "object for each headset's id, written `*` here. A field marked `?` is left out where it does not "
        "apply. Every message has its `kind`, and:"
    )
    header = ["Field", "Type", "Meaning"]
    yield table(header, field_rows(Envelope, "", set()))
    for kind, model in (
        message_models() | {"online": Online, "summary": Summary, "history": History}
    ).items():
        yield f"## {kind}"
        yield prose(model.__doc__)
        rows = field_rows(model, "", set(), skipped=("kind", *Envelope.model_fields))
        yield table(header, rows)


def field_rows(
    model: type[BaseModel], prefix: str, seen: set[type], skipped: Sequence[str] = ()
) -> Iterator[list[str]]:
    seen.add(model)
    last = sorted(model.model_fields.items(), key=lambda item: item[0] in ("reason", "devices"))
    for key, field in last:
        if key in skipped:
            continue
        kind, inner = type_name(field.annotation), model_in(field.annotation)
        if key != "devices":
            again = " Its objects have the fields above." * (inner in seen)
            yield [
                f"`{prefix}{key}`" + " ?" * (not field.is_required()),
                kind,
                description(key, field) + again,
            ]
        if inner and inner not in seen:
            yield from field_rows(inner, f"{prefix}{key}.{'*.' * (kind.count('{') + kind.count('['))}", seen)


def api() -> Iterator[str]:
    yield "# Python API"
    yield (
        "These names [keep working in later releases](../development.md#two-promises); everything else is "
        "internal. Arrays are channels x samples, as in MNE. Bad input raises `InputError`, a `ValueError`. "
        "Papers are in [the bibliography](bibliography.md)."
    )
    homes: dict[int, str] = {}
    for module, names in tomllib.loads((DOCS / "public_api.toml").read_text("utf-8")).items():
        yield f"## {module}"
        for name, entry in names.items():
            thing = reduce(getattr, name.split("."), import_module(module))
            if homes.setdefault(id(thing), module) != module:
                yield f"[`{name}`](#{name}) can be imported from here too."
                continue
            yield f"{'####' if '.' in name else '###'} {name}"
            if "takes" in entry:
                # Not as Python, which ruff would format anew.
                yield f"```text\n{signature(name, thing)}\n```"
            yield from docstring(entry.get("text") or inspect.getdoc(thing) or "")
            if inspect.isclass(thing) and "gives" in entry:
                texts = attribute_docstrings(thing)
                yield table(["Attribute", "Meaning"], ([f"`{a}`", texts[a]] for a in entry["gives"].split()))


def signature(name: str, thing: Any) -> str:
    """Without annotations, since the docstring gives the types with their shapes."""
    parameters = inspect.signature(thing).parameters.values()
    bare = inspect.Signature(
        [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    )
    text = re.sub(r"Smoothing\(.*?\)", "Smoothing()", f"{name}{bare}")
    return textwrap.fill(text, 76, subsequent_indent="    ")


def attribute_docstrings(cls: type) -> dict[str, str]:
    """Of properties, and of fields, whose docstrings Python does not keep."""
    texts = {name: prose(each.__doc__) for name, each in vars(cls).items() if isinstance(each, property)}
    (definition,) = ast.parse(inspect.getsource(cls)).body
    for field, after in pairwise(definition.body):
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
            texts[ast.unparse(field.target)] = prose(ast.literal_eval(after.value))
    return texts


def docstring(text: str) -> Iterator[str]:
    """A numpy-style docstring as Markdown."""
    summary, *sections = re.split(r"^(\w+)\n-{3,}\n", text, flags=re.MULTILINE)
    yield from map(prose, summary.strip().split("\n\n"))
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if title == "References":
            yield prose(body)
            continue
        items = []
        for head, meaning in re.findall(r"^(\S.*)\n?((?: +.*\n?)*)", body, re.MULTILINE):
            name, _, kind = head.partition(" : ")
            items.append(f"- `{name}`{f' (*{kind}*)' if kind else ''}: {prose(meaning)}")
        yield "\n".join(items)


def pages() -> dict[Path, str]:
    # Plug-ins that happen to be installed are no part of the reference.
    with mock.patch.object(registry.metadata, "entry_points", return_value=[]):
        return {
            DOCS / "reference" / f"{make.__name__}.md": "\n\n".join(filter(None, [NOTICE, *make()])) + "\n"
            for make in (commands, settings, messages, api)
        }


def main() -> None:
    made = pages()
    stale = [path for path, text in made.items() if not path.exists() or path.read_text("utf-8") != text]
    if stale and "--check" in sys.argv:
        names = ", ".join(path.name for path in stale)
        sys.exit(
            f"Stale in docs/reference: {names}. Run `.venv/bin/python docs/generate.py`, and commit them."
        )
    for path in stale:
        path.write_text(made[path], "utf-8", newline="\n")


if __name__ == "__main__":
    main()
