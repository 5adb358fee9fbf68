"""The config's `compute`."""

from typing import Annotated

from fwi.backend import host
from fwi.backend.select import DeviceName
from fwi.core.settings import fields as f
from fwi.core.settings.section import Section
from fwi.parallel.resources import USED_SHARE


class Tls(Section):
    """The PEM files that a `tls://` scheduler needs."""

    KEY = "compute.tls"
    authority: f.File
    """The certificate of the authority that signed the cluster's certificates."""
    certificate: f.File
    """The certificate with which this run identifies itself to the cluster."""
    key: f.File
    """The private key that belongs to that certificate."""


class Compute(Section):
    """The hardware that the run uses. You may change these keys and still resume a run."""

    KEY = "compute"
    device: f.Choice[DeviceName] = "auto"
    """Whether to compute on the CPU or on an NVIDIA GPU. `auto` takes a GPU if one works."""
    workers: Annotated[int, f.count(1, 4096)] = 1
    """The number of worker processes. Use one per GPU, or one per group of cores."""
    threads: Annotated[int, f.count(1, 4096)] | None = None
    """The number of CPU threads, summed over all workers. The default is one per core."""
    memory: f.Memory | None = None
    """The main memory that all workers together may use. The default is 85 % of what is free."""
    scheduler: str | None = None
    """The address of a running Dask scheduler. The run waits until it has `workers` workers."""
    tls: Tls | None = None
    """The certificates for an encrypted connection to that scheduler."""
    graph: bool | None = None
    """If true, a GPU launches each time loop as one CUDA graph, unless its recorded field is
    streamed to the host. By default it does so on small grids, if graphs pass a check at
    start-up."""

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
