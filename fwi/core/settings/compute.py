"""A config's `compute` section chooses the hardware."""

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
    """The hardware that the run uses. You may change these keys and still resume a run.

    Attributes:
        device: `cpu`, `cuda`, or `auto`, which takes an NVIDIA GPU if one works.
        workers: The number of worker processes. Use one per GPU, or one per group of cores.
        threads: The number of CPU threads over all workers, or None for one per core.
        memory: The main memory of all workers together, in bytes or as a text such as `8 GB`. None
            stands for 85 % of what is free.
        scheduler: The address of a running Dask scheduler, or None to compute on this machine.
        tls: The PEM files `authority`, `certificate` and `key`, for a `tls://` scheduler.
        graph: Whether a GPU launches each time loop as one CUDA graph. None leaves that to fwi.

    Example:
        image = fwi.invert(scan, compute=fwi.Compute("cpu", threads=4, memory="8 GB"))
    """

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
        """Raise ValueError if `graph` lacks a GPU, or `tls` does not suit the scheduler."""
        if self.graph and self.device != "cuda":
            raise ValueError("compute.graph needs compute.device: cuda")
        if (self.tls is None) == (self.scheduler or "").startswith("tls://"):
            raise ValueError("`tls` and a `scheduler` that starts with tls:// go together")

    @property
    def cores(self) -> int:
        """This is the number of CPU threads: `threads`, or else one for each usable core."""
        return self.threads or host.usable_cores()

    @property
    def host_memory(self) -> float:
        """This is the main memory in bytes that a run may use now.

        It is `memory`, but at most 85 % of what is free.
        """
        return min(self.memory or float("inf"), USED_SHARE * host.usable_memory())
