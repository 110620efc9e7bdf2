"""Sizes past which input is refused before anything is allocated."""

import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from netsim.errors import InputError

MAX_NODES = 5_000
MAX_BANDS = 1_000
MAX_BAND_LINKS = 2_000_000  # links times bands, where there are several bands
MAX_STEERED_LINKS = 5_000  # with antennas, in one band: their gains take memory as the square of this
MAX_FLOWS = 10_000
MAX_SLOTS = 100_000_000
MAX_RATE = 1e12  # packets a slot, for one entry of `flows`
MAX_GAIN = 1e30  # linear; beyond, a SINR can overflow
MAX_PACKETS = 100_000_000  # expected in one run of packets mode
MAX_QUEUED_PACKETS = 20_000_000  # at once, in packets mode


_CGROUP_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}  # for versions 2 and 1


def memory_bytes() -> int:
    """The machine's memory, or less where a container, a cluster's job or `ulimit` caps it."""
    import psutil

    caps = [int(psutil.virtual_memory().total)]
    if sys.platform == "linux":
        caps += cgroup_limits_bytes(Path("/proc/self"))
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            caps.append(cap - process.memory_info().vms)
    return min(caps)


def cgroup_limits_bytes(process: Path) -> list[int]:
    """The memory limits of a process's control group and of each group above it, all of which bind it.

    `process` is the process's folder in Linux's /proc.
    """
    limits = []
    for file in _cgroup_limit_files(process):
        with suppress(OSError, ValueError):  # a group with no limit has no such file, or one that says "max"
            limits.append(int(file.read_text()))
    return limits


@cache
def _cgroup_limit_files(process: Path) -> list[Path]:
    files: list[Path] = []
    with suppress(OSError, ValueError):
        groups = {}  # the process's group, as a path, under each version of cgroups
        for line in (process / "cgroup").read_text(errors="replace").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups["cgroup" if controllers else "cgroup2"] = Path(path)
        for line in (process / "mountinfo").read_text(errors="replace").splitlines():
            mount, _, file_system = line.partition(" - ")
            root, mount_point = mount.split()[3:5]  # a container mounts its own group, not the top one
            kind = file_system.partition(" ")[0]
            if kind in groups:
                group = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else Path()
                files += [Path(mount_point, up, _CGROUP_LIMIT_FILES[kind]) for up in (group, *group.parents)]
    return files


def check_memory(needed_bytes: float, what: str, mend: str = "Keep only near links, with range_m.") -> None:
    """Refuse `what` if it needs more memory than there is. `mend` tells the user what to do."""
    if needed_bytes > 1e8 and needed_bytes > (room_bytes := memory_bytes()):
        raise InputError(
            f"{what} need about {needed_bytes / 1e9:,.1f} GB of memory, and there is room for "
            f"{room_bytes / 1e9:,.1f}. {mend}"
        )
