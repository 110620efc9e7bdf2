"""The Python files that a plug-in depends on, found by following its imports."""

import ast
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path

from analysis.runner.digests import HOME, OUR_PACKAGES, syntax_digest, text_digest


class Imports:
    """Collects source files by reading their import statements, without running them.

    A user's files are sent to the workers. Installed files are not, and must be the same there.
    """

    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}  # by path
        self.homes: dict[str, list[str]] = {}  # the folders that a user's top-level module is imported from
        self.installed: dict[str, str] = {}  # the text digest of each installed module
        self.digests: dict[str, str] = {}  # syntax digests, by a name that does not depend on the folder
        self.text_to_syntax: dict[str, str] = {}  # each file's syntax digest, by its text digest
        self.followed = set(OUR_PACKAGES) - {"netsim"}  # the installed packages that hold plug-ins
        self._folders: dict[str, list[str]] = {}

    def add_file(self, path: Path) -> None:
        """A file that runs as `file.py:Name`, and so may import its neighbours."""
        if str(path) not in self.files:
            source = self.files[str(path)] = path.read_bytes()
            self._digest(f"the file {path.name}", source)
            self._add_imports(source, "", path.parent)

    def add_module(self, name: str, beside: Path | None = None) -> list[str]:
        """A module and the packages above it. Returns the folders of its submodules."""
        package, _, last = name.rpartition(".")
        above = self.add_module(package, beside) if package else None
        if name in self._folders or name in ("netsim", "__main__", "") or name in sys.stdlib_module_names:
            return self._folders.get(name, [])
        file, folders = _locate(last, above)
        # As `plugins.import_file` has it, an installed package comes before a neighbour.
        if beside and not package and not (file and is_library(file)):
            near = _locate(last, [str(beside)])
            file, folders = near if near[0] or not (file or folders) else (file, folders)
        places = [Path(folder) for folder in folders] or ([file] if file else [])
        if not places or ((installed := is_library(places[0])) and name.split(".")[0] not in self.followed):
            return []
        self._folders[name] = folders
        if not installed and not package:
            self.homes[name] = [str(place.parent) for place in places]
        if file and file.suffix == ".py":
            source = file.read_bytes()
            self._digest(f"the module {name}", source)
            if installed:
                self.installed[name] = text_digest(source)
            else:
                self.files[str(file)] = source
            self._add_imports(source, name if folders else package, beside)
        return folders

    def add_submodules(self, package: str, words: list[str]) -> None:
        """The submodules that code which uses these names can reach, as `package.word.word`."""
        for word in words if self.add_module(package) else ():
            self.add_submodules(f"{package}.{word}", words)

    def _digest(self, name: str, source: bytes) -> None:
        self.digests[name] = self.text_to_syntax[text_digest(source)] = syntax_digest(source)

    def _add_imports(self, source: bytes, package: str, beside: Path | None) -> None:
        for name in _imported(source):
            with suppress(ImportError):  # a relative import outside any package
                self.add_module(resolve_name(name, package), beside)


def is_library(path: Path) -> bool:
    """Whether a file belongs to Python, to an installed package or to netsim, and not to the user."""
    return "site-packages" in path.parts or any(map(path.resolve().is_relative_to, _library_folders()))


@cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += [folder for folder in sys.path if folder and any(Path(folder).glob("*.dist-info"))]
    return [Path(folder).resolve() for folder in folders] + [HOME / package for package in OUR_PACKAGES]


def _locate(name: str, folders: list[str] | None) -> tuple[Path | None, list[str]]:
    """A module's file and the folders of its submodules, looked for in `folders` or else as Python would."""
    with suppress(ValueError):  # a module that was put in place by hand
        if spec := find_spec(name) if folders is None else PathFinder.find_spec(name, folders):
            file = Path(spec.origin) if spec.origin and spec.has_location else None
            return file if file and file.is_file() else None, list(spec.submodule_search_locations or ())
    return None, []


def _imported(source: bytes) -> Iterator[str]:
    """Every module that a source may import, within functions too. Relative names keep their dots."""
    with suppress(SyntaxError, ValueError):  # whoever imports the file will be told
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                stem = "." * node.level + (f"{node.module}." if node.module else "")
                yield from (stem + alias.name for alias in node.names)
