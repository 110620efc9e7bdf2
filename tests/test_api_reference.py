"""Every public name is in the reference, and its docstring agrees with its signature."""

import importlib
import inspect
import re
from functools import cached_property
from pathlib import Path

import pytest
from numpydoc.validate import validate

DOCS = Path(__file__).resolve().parent.parent / "docs"
MODULES = ["netsim", "analysis", "scenarios"]
MODULES += [f"netsim.{name}" for name in ("toolkit", "gym", "learning", "multiagent")]
# numpydoc's codes for a missing docstring or summary, an unknown or misplaced section, parameters that differ
# from the signature's, and a result that is not described.
FAULTS = {"GL06", "GL07", "GL08", "SS01", "PR01", "PR02", "PR03", "PR10", "RT01", "YD01"}
# Users do not call these constructors. The docstrings describe the attributes instead.
MADE_BY_NETSIM = {"Network", "Problem", "Trace", "State", "Ports", "Batch"}


def listed(module):
    """The names that a module's page takes from docstrings, and those that it describes itself."""
    text = (DOCS / "reference" / f"{module}.rst").read_text(encoding="utf-8")
    described = " ".join(re.findall(r"^\.\. data:: (.+?)\n\n   \w", text, re.MULTILINE | re.DOTALL))
    return re.findall(r"^   (\w+)$", text, re.MULTILINE), described.split()


def with_docstrings(module):
    """The full name of each function and class on a module's page, and of each method and property."""
    for name in listed(module)[0]:
        yield f"{module}.{name}"
        value = getattr(importlib.import_module(module), name)
        for member, thing in vars(value).items() if inspect.isclass(value) else ():
            is_code = inspect.isfunction(thing) or isinstance(thing, property | cached_property)
            if is_code and not member.startswith(("_", "model_")):
                yield f"{module}.{name}.{member}"


def faults(name):
    found = validate(name)
    allowed = {"PR01"} if name.rpartition(".")[2] in MADE_BY_NETSIM else set()
    return [f"{name}: {message}" for code, message in found["errors"] if code in FAULTS - allowed]


@pytest.mark.parametrize("module", MODULES)
def test_the_reference_lists_exactly_the_public_names(module):
    from_docstrings, described = listed(module)
    imported = importlib.import_module(module)
    assert sorted(from_docstrings + described) == sorted(imported.__all__)
    assert not [name for name in described if inspect.isfunction(getattr(imported, name))]
    assert f"(reference/{module}.rst)" in (DOCS / "api.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("module", MODULES)
def test_docstrings_describe_every_parameter_and_result(module):
    assert not [fault for name in with_docstrings(module) for fault in faults(name)]


def test_a_docstring_that_has_fallen_behind_is_found(monkeypatch):
    scenarios = importlib.import_module("scenarios")
    monkeypatch.setattr(scenarios.load, "__doc__", scenarios.load.__doc__.replace("name : ", "path : "))
    assert len(faults("scenarios.load")) == 2  # one parameter is missing, and one is unknown
