"""The saved outcome of each run, and the rule for whether a saved run still answers today's question."""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import netsim
from analysis.runner.digests import ENGINE, OUR_PACKAGES, file_digest
from netsim.traces.folders import replacing, writing

# How a run ended: its `result`, or its `error` and `traceback`. A worker adds the `warnings` that the run
# gave, the files that it `read`, and the `versions` of the libraries.
Outcome = dict[str, Any]

_OUR_CODE = re.compile(rf"{ENGINE}|the module ({'|'.join(OUR_PACKAGES)})(\..*)?")


class Records:
    """A folder with a file `KEY.json` for each run, which holds the run's outcome."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._outcomes: dict[str, Outcome] = {}

    def outcome(self, key: str) -> Outcome:
        """The saved outcome. It is empty for a run that is missing, or whose file is damaged."""
        if key not in self._outcomes:
            self._outcomes[key] = {}
            with suppress(OSError, ValueError):
                found = json.loads(self._file(key).read_bytes())
                if isinstance(found, dict) and found.get("key") == key and {"result", "error"} & set(found):
                    self._outcomes[key] = found
        return self._outcomes[key]

    def finished(self, key: str) -> bool:
        return "result" in self.outcome(key)

    def save(self, key: str, outcome: Outcome) -> None:
        self._outcomes[key] = {"key": key, "release": this_release(), **outcome}
        write_json(self._file(key), self._outcomes[key])

    def discard(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._file(key).unlink(missing_ok=True)
            self._outcomes[key] = {}

    def changed_reads(self, keys: Iterable[str]) -> dict[str, str]:
        """The finished runs whose plug-ins read a file that is different now, each with that file."""
        now = cache(file_digest)
        return {
            key: path
            for key in filter(self.finished, keys)
            for path, then in self.outcome(key).get("read", {}).items()
            if now(Path(path)) not in (then, None)  # a file that only the workers have cannot be checked
        }

    def _file(self, key: str) -> Path:
        return self._folder / f"{key}.json"


@cache
def this_release() -> str:
    """What saved runs record as their maker: netsim's version, and the way in which it digests code."""
    return f"{netsim.__version__} (syntax digests)"


def changed_inputs(before: Mapping[str, str], release: str | None, now: Mapping[str, str]) -> list[str]:
    """The names of the inputs whose digests differ between a run that `release` saved and today's.

    netsim's own code counts only within one release, since it is expected to change from one to the next.
    """
    names = [name for name in {**now, **before} if before.get(name) != now.get(name)]
    return [name for name in names if release == this_release() or not _OUR_CODE.fullmatch(name)]


def users_inputs(digests: Mapping[str, str]) -> frozenset[tuple[str, str]]:
    """The digests of all inputs but netsim's own code."""
    return frozenset(item for item in digests.items() if not _OUR_CODE.fullmatch(item[0]))


def write_json(path: Path, content: Any) -> None:
    with writing(path), replacing(path) as temporary:
        path.parent.mkdir(exist_ok=True)
        temporary.write_text(json.dumps(content) + "\n", encoding="utf-8")
