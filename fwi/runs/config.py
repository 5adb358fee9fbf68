"""The config. The docstring under each key becomes its entry in docs/config.md."""

from pathlib import Path
from typing import Annotated, Any

from fwi.errors import InputError
from fwi.inversion.settings import Settings
from fwi.io.sources import ScanSource
from fwi.io.yaml_file import read_yaml
from fwi.model.medium import Medium
from fwi.model.photoacoustic import Image, OpticalImage
from fwi.parallel.compute import Compute
from fwi.photoacoustics.settings import Photoacoustic
from fwi.runs.folder import SCAN
from fwi.settings import fields as f
from fwi.settings.section import Section
from fwi.simulation.settings import GivenScan, Simulate


class Config(Section):
    """Paths are relative to the config file."""

    output: f.File
    """A folder."""
    scan: GivenScan | None = None
    """What `invert` reads. Default: the simulated scan."""
    truth: Annotated[Path | Image, f.written_as(f.File, Medium, OpticalImage)] | None = None
    """An image to compare the result with. Default: the simulated medium."""
    seed: f.Whole = 0
    """Of everything that is random: phantoms, noise and encoded shots."""
    compute: Compute = Compute()
    simulate: Simulate | None = None
    invert: Settings | None = None
    photoacoustic: Photoacoustic | None = None

    def check(self) -> None:
        if self.photoacoustic and (self.simulate or self.invert or self.scan):
            raise ValueError("`photoacoustic` has its own `scan` and stages: use another config")
        if not (self.simulate or self.invert or self.photoacoustic):
            raise ValueError("there is nothing to do: add `invert: {}` or `simulate`")
        if self.invert and not (self.scan or self.simulate):
            raise ValueError("`invert` needs `scan`, or `simulate` before it")
        # Naming the scan that is yet to be simulated is the same as leaving it out.
        if (
            self.simulate
            and isinstance(self.scan, ScanSource)
            and self.scan.file == self.output / SCAN
        ):
            vars(self)["scan"] = None


def read_keys(path: Path) -> dict[str, Any]:
    """Of a config file. A stage with nothing under it takes every default."""
    tree = read_yaml(path)
    if not isinstance(tree, dict):
        raise InputError("a config holds keys and values, such as `output: runs/first`")
    for keys, stage in ((tree, "invert"), (tree.get("photoacoustic"), "reconstruct")):
        if isinstance(keys, dict) and keys.get(stage, {}) is None:
            keys[stage] = {}
    return tree
