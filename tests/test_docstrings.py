"""Every public name has a complete docstring, by numpydoc's standard. Its example is a doctest."""

import dataclasses
import importlib
import inspect
import re

import pytest
from helpers import ROOT
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

MODULES = re.findall(r"module:: (\S+)", (ROOT / "docs" / "api.md").read_text())
# As in scikit-learn, the summary follows the quotes, and need not have a longer description.
STYLE = {"GL01", "ES01"}


def public_objects():
    """Each function, class and method once, under the first name that leads to it."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value):
                found.setdefault(value, f"{module.__name__}.{name}")
    for value, name in list(found.items()):
        for attribute, member in inspect.getmembers(value, inspect.isroutine):
            function = inspect.unwrap(getattr(member, "__func__", member))
            ours = (getattr(function, "__module__", None) or "").startswith("skahciv")
            # scikit-learn writes the methods that request metadata.
            if ours and not attribute.startswith("_") and not attribute.endswith("_request"):
                found.setdefault(function, f"{name}.{attribute}")
    return {name: value for value, name in found.items()}


PUBLIC = public_objects()


def test_every_public_module_is_in_the_reference():
    paths = (ROOT / "skahciv").iterdir()
    public = {f"skahciv.{p.stem}" for p in paths if p.name[0] != "_" and p.name != "py.typed"}
    assert public | {"skahciv"} == set(MODULES)


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_is_complete(name):
    value, excused = PUBLIC[name], set(STYLE)
    sections = NumpyDocString(inspect.getdoc(value))
    if "." in value.__qualname__:
        excused |= {"SA01", "EX01"}  # A method's class has the example.
    elif getattr(value, "_is_protocol", False):
        excused.add("PR01")  # It is never constructed.
    elif dataclasses.is_dataclass(value) and not sections["Parameters"]:
        # A result is read rather than constructed, so its fields are described as attributes.
        excused.add("PR01")
        described = {n.strip() for entry in sections["Attributes"] for n in entry.name.split(",")}
        assert {p for p in inspect.signature(value).parameters if p[0] != "_"} <= described
    assert [entry.name for entry in sections["Attributes"] if not entry.desc] == []
    assert [error for error in validate(name)["errors"] if error[0] not in excused] == []
