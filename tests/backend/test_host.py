"""Limits are those of the job, and those who share one divide it."""

from types import SimpleNamespace

import psutil
import pytest

from fwi.backend import host
from fwi.backend.host import Allowance, shares

SECOND = {
    "proc/self/cgroup": "0::/slurm/job_7/step_0",
    "sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max",
    "sys/fs/cgroup/slurm/job_7/memory.max": "8000",
    "sys/fs/cgroup/slurm/job_7/memory.stat": "anon 1000\nfile 5000",
    "sys/fs/cgroup/slurm/job_7/cpu.max": "100000 100000",
    "sys/fs/cgroup/slurm/job_8/memory.max": "10",
    "sys/fs/cgroup/slurm/memory.max": "20000",
}
FIRST = {
    "proc/self/cgroup": "4:memory:/slurm/job_7\n1:cpu,cpuacct:/slurm/job_7\n0::/",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712",
    "sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes": "8000",
    "sys/fs/cgroup/memory/slurm/job_7/memory.stat": "total_cache 5000\ntotal_rss 1000",
    "sys/fs/cgroup/cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": "50000",
    "sys/fs/cgroup/cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": "100000",
}
# A container sees its own group as the root, whatever its path is said to be.
CONTAINER = {"proc/self/cgroup": "0::/docker/abc", "sys/fs/cgroup/memory.max": "7000"}


@pytest.mark.parametrize(
    ("files", "wanted"),
    [(SECOND, (1, 7000)), (FIRST, (1, 7000)), (CONTAINER, (16, 7000)), ({}, (16, 10**6))],
)
def test_the_limits_of_the_job_hold(tmp_path, monkeypatch, files, wanted):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(host, "_ROOT", tmp_path)
    monkeypatch.setattr(host, "_affinity", lambda: list(range(16)))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**6))
    assert (host.usable_cores(), host.usable_memory()) == wanted


def test_workers_divide_what_they_share_and_keep_what_is_their_own():
    together = Allowance({"node": 16}, {"node": 400, "job": 200})
    assert shares([together] * 4) == (4, 50)
    apart = [Allowance({f"cores {i}": 4}, {"node": 400, f"task {i}": 80}) for i in range(4)]
    assert shares(apart) == (4, 80)
