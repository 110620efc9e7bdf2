"""The memory guard and the lock on a folder, on made-up copies of what Linux and a cluster present."""

import errno
import re

import pytest

import netsim
from netsim import limits
from support import chain

V1, V2 = "memory.limit_in_bytes", "memory.max"
NO_V1_LIMIT = 9223372036854771712


@pytest.mark.parametrize(
    ("groups", "root", "kind", "files", "least"),
    [
        ("0::/", "/", "cgroup2", {V2: 7000}, 7000),
        ("0::/job/step", "/", "cgroup2", {f"job/step/{V2}": "max", f"job/{V2}": 5000, f"b/{V2}": 1}, 5000),
        ("0::/job/step", "/", "cgroup2", {f"job/step/{V2}": 300, f"job/{V2}": 5000}, 300),
        ("0::/job", "/", "cgroup2", {f"job/{V2}": "max"}, None),
        ("5:cpu:/a\n4:memory:/b\n0::/", "/", "cgroup", {f"b/{V1}": 900, f"a/{V1}": 1, V1: NO_V1_LIMIT}, 900),
        ("4:cpu,memory:/docker/a:b/job", "/docker/a:b", "cgroup", {V1: 800, f"job/{V1}": 600}, 600),
        ("4:memory:/elsewhere", "/docker/abc", "cgroup", {V1: 800}, 800),
        ("not a list of groups", "/", "cgroup2", {V2: 7000}, None),
    ],
)  # fmt: skip
def test_the_least_limit_of_the_processs_own_groups_is_found(tmp_path, groups, root, kind, files, least):
    mounted = tmp_path / "mounted"
    for name, limit in files.items():
        (mounted / name).parent.mkdir(parents=True, exist_ok=True)
        (mounted / name).write_text(f"{limit}\n")
    (tmp_path / "cgroup").write_text(f"{groups}\n")
    (tmp_path / "mountinfo").write_text(
        f"20 1 8:1 / / rw - ext4 sda1 rw\n36 32 0:33 {root} {mounted} rw shared:9 - {kind} none rw,memory\n"
    )
    assert min(limits.cgroup_limits_bytes(tmp_path), default=None) == least


def test_a_groups_limit_refuses_what_the_machine_could_hold(monkeypatch):
    limits.check_memory(2e8, "the gains")
    monkeypatch.setattr(limits, "cgroup_limits_bytes", lambda process: [10**8])
    with pytest.raises(netsim.InputError, match=r"room for 0\.1"):
        limits.check_memory(2e8, "the gains")


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_marker_left_by_another_host_is_named_and_removing_it_frees_the_folder(tmp_path, monkeypatch):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    filelock = pytest.importorskip("filelock", minversion="3.30", reason="older releases may not fall back")
    monkeypatch.setattr("fcntl.flock", no_flock)
    marker = tmp_path / ".lock"
    marker.write_text("4242\nanother-host\n")
    with pytest.raises(filelock.Timeout):
        filelock.FileLock(marker).acquire(timeout=0)
    with pytest.raises(netsim.InputError, match=f"nothing on any machine.* remove {re.escape(str(marker))}"):
        netsim.run(chain(slots=3), out=tmp_path)
    marker.unlink()
    assert len(netsim.run(chain(slots=3), out=tmp_path).slots) == 3
