"""Scenarios from TOML files, Python modules and saved runs."""

import hashlib
import os
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from netsim import plugins
from netsim.config.fields import current_file
from netsim.config.scenario import Scenario, named
from netsim.errors import InputError, NetsimWarning
from netsim.readers import read_json, read_text

FORMAT_VERSION = 1
# A no-break space outside quotes, as in text copied from a web page.
_PASTED_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)|\xa0""")


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario from a file. `scenarios.load` does the same, and also knows the built-in names.

    Parameters
    ----------
    path : str or path
        A `.toml` file, a `.py` file that defines `scenario`, or the `run.json` of a saved run.

    Returns
    -------
    Scenario
    """
    path = Path(path)
    suffix = path.suffix.lower()
    token = current_file.set(path)
    try:
        if suffix == ".py":
            scenario = getattr(plugins.import_file(path, again=True), "scenario", None)
            if not isinstance(scenario, Scenario):
                raise InputError(f"{path}: no scenario here. Define `scenario = netsim.Scenario(...)`.")
            return named(scenario, str(path))
        keys = read_json(path) if suffix == ".json" else _read_toml(path)
        if not isinstance(keys, dict):
            raise InputError(f"{path}: not a scenario. Give a .toml file, a .py module or a run.json.")
        check_version(path, keys.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
        if suffix == ".json" and isinstance(keys.get("scenario"), dict):
            _warn_of_changes(path, keys.get("input_sha256"))
            keys = keys["scenario"]
        return Scenario(**keys)
    finally:
        current_file.reset(token)


def check_version(path: Path, found: object, newest: int) -> None:
    """Refuse a stored file of a format that this release does not know."""
    if type(found) is not int or found < 1:
        raise InputError(f"{path}: format_version is {found!r}, which netsim never wrote.")
    if found > newest:
        raise InputError(
            f"{path}: format_version {found} is newer than this netsim reads ({newest}). Upgrade netsim."
        )


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _warn_of_changes(path: Path, hashes: object) -> None:
    for name, digest in hashes.items() if isinstance(hashes, dict) else ():
        if Path(name).is_file() and file_sha256(Path(name)) != digest:
            message = f"{path}: {name} has changed since this run, so a new run may give other numbers."
            warnings.warn(message, NetsimWarning, stacklevel=3)


def _read_toml(path: Path) -> dict[str, Any]:
    file = read_text(path)
    try:
        keys = tomllib.loads(_PASTED_SPACE.sub(lambda match: match[1] or " ", file.text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: broken TOML: {error}. Mend that line: text needs straight quotes, numbers a decimal "
            "point, and paths forward slashes."
        ) from None
    except RecursionError:
        raise InputError(f"{path}: broken TOML: lists or tables are nested too deeply.") from None
    if file.guessed and not repr(keys).isascii():
        message = (
            f"{path} is not valid UTF-8, and was read as {file.encoding}. Check its names, or save it again."
        )
        warnings.warn(message, NetsimWarning, stacklevel=3)
    return keys
