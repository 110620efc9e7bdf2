"""The examples in docstrings work as printed. Each starts with no names, as a reader who copies it does."""

import doctest
import importlib
from pathlib import Path

import pytest

from netsim import plugins

ROOT = Path(__file__).resolve().parent.parent
MODULES = sorted(
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("netsim", "policies", "analysis", "scenarios")
    for file in (ROOT / package).rglob("*.py")
    if ">>> " in file.read_text(encoding="utf-8")
)


@pytest.mark.parametrize("module", MODULES)
def test_the_examples_of_a_module(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, registered in plugins.registered.items():  # an example may register a plug-in
        monkeypatch.setitem(plugins.registered, kind, dict(registered))
    failed, tried = doctest.testmod(
        importlib.import_module(module),
        globs={"__name__": "__main__"},
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE,
        verbose=False,
    )
    assert tried, "doctest cannot find this module's examples."
    assert not failed
