"""How much of this machine a run may use, within the limits of its container or batch job."""

import math
import os
import socket
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

_ROOT = Path("/")
# For each version of cgroups: the file of the limit, and the entry of memory.stat that counts what
# cannot be reclaimed.
_MEMORY_FILES = ("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _numbers(path: Path) -> list[int]:
    """None if the file is missing or sets no limit."""
    words = _words(path)
    return [int(word) for word in words] if all(word.isdigit() for word in words) else []


def _groups(controller: str) -> Iterator[Path]:
    """The folder of this process's cgroup, and of each one above it. All their limits hold."""
    for line in _words(_ROOT / "proc/self/cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_ROOT / "sys/fs/cgroup" / controllers / p for p in (own, *own.parents))


def _affinity() -> list[int]:
    has_own = hasattr(os, "sched_getaffinity")
    return sorted(os.sched_getaffinity(0) if has_own else range(os.cpu_count() or 1))


@dataclass(frozen=True)
class Allowance:
    """What a process may use. Each limit is under the name of what sets it, so that processes
    can tell which limits they share."""

    cores: dict[str, float]
    memory: dict[str, float]

    @classmethod
    def here(cls) -> "Allowance":
        machine = "".join(_words(_ROOT / "proc/sys/kernel/random/boot_id")) or socket.gethostname()
        cores = {f"{machine} {_affinity()}": float(len(_affinity()))}
        memory = {machine: float(psutil.virtual_memory().available)}
        for group in _groups("cpu"):
            older = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
            if len(quota := _numbers(group / "cpu.max") or older) == 2:
                cores[f"{machine} {group.stat().st_ino}"] = math.ceil(quota[0] / quota[1])
        for group in _groups("memory"):
            for name, entry in _MEMORY_FILES:
                for limit in _numbers(group / name):
                    words = _words(group / "memory.stat")
                    used = int(dict(zip(words[::2], words[1::2])).get(entry, 0))
                    memory[f"{machine} {group.stat().st_ino}"] = max(limit - used, 0)
        return cls(cores, memory)


def shares(processes: Sequence[Allowance]) -> tuple[int, float]:
    """The cores and the bytes that each of these processes may use, all at the same time."""

    def least(limits: list[dict[str, float]]) -> float:
        users = Counter(name for own in limits for name in own)
        return min(limit / users[name] for own in limits for name, limit in own.items())

    return max(int(least([p.cores for p in processes])), 1), least([p.memory for p in processes])


def usable_cores() -> int:
    return shares([Allowance.here()])[0]


def usable_memory() -> int:
    return int(shares([Allowance.here()])[1])
