"""SHA-256 digests of values, data files and source code, by which a saved run is matched to its inputs."""

import ast
import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import netsim
from netsim.config.loading import file_sha256

OUR_PACKAGES = ("netsim", "policies", "analysis", "scenarios")
HOME = Path(netsim.__file__).resolve().parent.parent  # the folder that holds those packages
ENGINE = "netsim's own code"  # the name of `engine_digest` among a run's inputs
# The code that turns a scenario into a row of results, besides its plug-ins. The command line is left out.
_ENGINE_FILES = (
    "netsim/**/*.py",
    "analysis/sweeps/table.py",
    "analysis/metrics/**/*.py",
    "analysis/verdicts/**/*.py",
    "analysis/bounds/**/*.py",  # a verdict may rest on a bound, and a bound on paths and linear programs
    "policies/paths.py",
    "policies/planning/**/*.py",
)


def digest(value: Any) -> str:
    """The digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def file_digest(path: Path) -> str | None:
    """The digest of a file's bytes, or None where there is no such file."""
    with suppress(OSError, ValueError):
        return file_sha256(path) if path.is_file() else None
    return None


def text_digest(source: bytes) -> str:
    """The digest of Python source as it is written, whatever its line endings. It is quick to make."""
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()


@cache
def syntax_digest(source: bytes) -> str:
    """The digest of what Python source does. Comments, docstrings and layout do not change it."""
    try:
        return hashlib.sha256(ascii(_syntax(ast.parse(source))).encode()).hexdigest()
    except (SyntaxError, ValueError, RecursionError):  # whoever imports the file will be told
        return text_digest(source)


def engine_files() -> list[Path]:
    """The source files that decide the results of every run, whatever its plug-ins."""
    return [file for pattern in _ENGINE_FILES for file in HOME.glob(pattern) if file.parent.name != "cli"]


def engine_digest(source_digest: Callable[[bytes], str]) -> str:
    """One digest of all the `engine_files`, from each one's `text_digest` or `syntax_digest`."""
    return digest(sorted(source_digest(file.read_bytes()) for file in engine_files()))


def _syntax(node: Any) -> Any:
    """A syntax tree as nested lists, without its docstrings.

    Unlike `ast.dump`, it leaves out empty fields, which differ from one release of Python to the next.
    """
    if isinstance(node, list):
        return [_syntax(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.AST):
        fields = [(name, _syntax(value)) for name, value in ast.iter_fields(node)]
        return [type(node).__name__, *(field for field in fields if field[1] not in (None, []))]
    return node


def _is_docstring(node: Any) -> bool:
    return (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant) and type(node.value.value) is str
    )
