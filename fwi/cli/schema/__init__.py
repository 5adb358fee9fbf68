"""The config. The docstring under each key becomes its entry in docs/config.md."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fwi.cli import fields as f
from fwi.cli.fields import Choice, Section
from fwi.cli.schema.invert import Invert
from fwi.cli.schema.photoacoustic import Photoacoustic
from fwi.cli.schema.simulate import Simulate
from fwi.cli.schema.sources import ScanSource


class Tls(Section):
    """PEM files, for a `tls://` scheduler."""

    authority: f.File
    certificate: f.File
    key: f.File


class Compute(Section):
    """Where the run computes. None of these keys stops a run from resuming."""

    device: Annotated[Literal["auto", "cpu", "cuda"], Choice] = "auto"
    """`auto` takes a GPU if one works."""
    workers: Annotated[f.Count, Field(le=4096)] = 1
    """Processes: one per GPU, or per group of cores."""
    threads: Annotated[f.Count, Field(le=4096)] | None = None
    """Over all workers. Default: every core."""
    memory: f.Memory | None = None
    """Of the host, over all workers. Default: 85 % of what is free."""
    scheduler: str | None = None
    """The address of a running Dask scheduler. The run waits for `workers` workers."""
    tls: Tls | None = None
    graph: bool = False
    """On a GPU, launch each time loop as one CUDA graph, unless its recording is streamed."""


class Config(Section):
    """Paths are relative to the config file."""

    output: f.File
    """A folder."""
    scan: ScanSource | None = None
    """What `invert` reads. Default: the simulated scan."""
    truth: f.File | None = None
    """An image to compare the result with. Default: the simulated medium."""
    seed: f.Whole = 0
    compute: Compute = Compute()
    simulate: Simulate | None = None
    invert: Invert | None = None
    photoacoustic: Photoacoustic | None = None

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if self.photoacoustic and (self.simulate or self.invert or self.scan):
            raise ValueError("`photoacoustic` has its own `scan` and stages: use another config")
        if not (self.simulate or self.invert or self.photoacoustic):
            raise ValueError("there is nothing to do: add `invert: {}` or `simulate`")
        if self.invert and not (self.scan or self.simulate):
            raise ValueError("`invert` needs `scan`, or `simulate` before it")
        if self.compute.tls and not self.compute.scheduler:
            raise ValueError("`compute.tls` needs `compute.scheduler`")
        return self
