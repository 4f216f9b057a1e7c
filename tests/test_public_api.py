"""Holds the package to docs/public_api.toml, so that a program written against a release keeps working."""

import inspect
import re
import tomllib
from functools import reduce
from importlib import import_module
from typing import get_type_hints

import pytest

from support.data import ROOT

API = tomllib.loads((ROOT / "docs" / "public_api.toml").read_text("utf-8"))


def entries(key=None, among="neurochorus"):
    modules = [module for module in API if module.startswith(among)]
    found = [
        (module, name) for module in modules for name in API[module] if not key or key in API[module][name]
    ]
    return pytest.mark.parametrize(("module", "name"), found)


def find(module, name):
    return reduce(getattr, name.split("."), import_module(module))


def parameters(thing):
    found = inspect.signature(thing).parameters
    return {name: each for name, each in found.items() if name != "self" and each.kind != each.VAR_KEYWORD}


@entries()
def test_the_name_is_there(module, name):
    assert find(module, name)


@entries("takes")
def test_it_takes_the_listed_parameters_in_their_order(module, name):
    in_order, _, by_keyword = (part.split() for part in API[module][name]["takes"].partition("*"))
    found = parameters(find(module, name))
    positional = [key for key, each in found.items() if each.kind == each.POSITIONAL_OR_KEYWORD]
    assert positional[: len(in_order)] == in_order
    assert set(found) == {*in_order, *by_keyword}, "Add a new parameter to docs/public_api.toml. None may go."


@entries("gives")
def test_it_gives_the_listed_attributes(module, name):
    thing = find(module, name)
    result = thing if inspect.isclass(thing) else get_type_hints(thing)["return"]
    assert set(API[module][name]["gives"].split()) <= {*dir(result), *get_type_hints(result)}


@entries("takes", among=("neurochorus.dsp", "neurochorus.drivers"))
def test_its_docstring_describes_each_parameter_and_the_result(module, name):
    thing = find(module, name)
    text = inspect.getdoc(thing)
    described = {word for head in re.findall(r"^(.+?) : ", text, re.MULTILINE) for word in head.split(", ")}
    assert set(parameters(thing)) <= described
    if inspect.isfunction(thing) and thing.__annotations__["return"] is not None:
        assert "\nReturns\n" in text


def test_the_docs_import_public_names_only():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md"), *(ROOT / "examples").glob("**/*.py")]
    pages.remove(ROOT / "docs" / "development.md")  # its recipe for a built-in measure is internal
    imports = [
        (module, name)
        for page in pages
        for module, names in re.findall(
            r"^from (neurochorus\.\S+) import (.+)", page.read_text("utf-8"), re.M
        )
        for name in names.split("#")[0].strip().split(", ")
    ]
    assert len(imports) > 5
    assert [(module, name) for module, name in imports if name not in API.get(module, ())] == []
