"""The config's `compute`."""

from typing import Annotated

from fwi.backend import host
from fwi.backend.select import DeviceName
from fwi.settings import fields as f
from fwi.settings.section import Section

USED_SHARE = 0.85
"""Of the memory that is free."""


class Tls(Section):
    """PEM files, for a `tls://` scheduler."""

    KEY = "compute.tls"
    authority: f.File
    """The certificate of the authority that signed the cluster's."""
    certificate: f.File
    """This client's certificate."""
    key: f.File
    """This client's private key."""


class Compute(Section):
    """Where the run computes. None of these keys stops a run from resuming."""

    KEY = "compute"
    device: f.Choice[DeviceName] = "auto"
    """`auto` takes a GPU if one works."""
    workers: Annotated[int, f.count(1, 4096)] = 1
    """Processes: one per GPU, or per group of cores."""
    threads: Annotated[int, f.count(1, 4096)] | None = None
    """Over all workers. Default: every core."""
    memory: f.Memory | None = None
    """Of the host, over all workers. Default: 85 % of what is free."""
    scheduler: str | None = None
    """The address of a running Dask scheduler. The run waits for `workers` workers."""
    tls: Tls | None = None
    graph: bool | None = None
    """On a GPU, launch each time loop as one CUDA graph, unless its recording is streamed.
    Default: on small grids, if graphs pass a check at start-up."""

    def check(self) -> None:
        if self.graph and self.device != "cuda":
            raise ValueError("compute.graph needs compute.device: cuda")
        if (self.tls is None) == (self.scheduler or "").startswith("tls://"):
            raise ValueError("`tls` and a `scheduler` that starts with tls:// go together")

    @property
    def cores(self) -> int:
        return self.threads or host.usable_cores()

    @property
    def host_memory(self) -> float:
        return min(self.memory or float("inf"), USED_SHARE * host.usable_memory())
