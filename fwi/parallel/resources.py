"""The hardware that a run asks for, and one worker's share of it."""

from dataclasses import dataclass
from typing import Any, Protocol

from fwi.backend.select import DeviceName

USED_SHARE = 0.85
"""A run uses this share of the memory that is free, unless it is told otherwise."""


@dataclass(frozen=True)
class Share:
    """One worker's device, its number of threads, and its main memory in bytes."""

    device: DeviceName
    cores: int
    host_memory: float
    graph: bool | None = None


class Resources(Protocol):
    """What the workers need to know of the config's `compute`, where each key is described."""

    @property
    def device(self) -> DeviceName: ...
    @property
    def workers(self) -> int: ...
    @property
    def threads(self) -> int | None: ...
    @property
    def memory(self) -> float | None: ...
    @property
    def scheduler(self) -> str | None: ...
    @property
    def tls(self) -> Any: ...
    @property
    def graph(self) -> bool | None: ...
    @property
    def cores(self) -> int: ...
    @property
    def host_memory(self) -> float: ...


def gigabytes(size: float) -> str:
    """Write a number of bytes as people read it."""
    return f"{size / 1e9:.3g} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
