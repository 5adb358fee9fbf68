"""The config. The docstring under each key becomes its entry in docs/config.md."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from fwi.acoustics.simulation.settings import GivenScan, Simulate
from fwi.app.runs.folder import SCAN
from fwi.core.medium import Medium
from fwi.core.photoacoustic import Image, OpticalImage
from fwi.core.settings import fields as f
from fwi.core.settings.compute import Compute
from fwi.core.settings.section import Section
from fwi.errors import InputError
from fwi.io.sources import ScanSource
from fwi.io.yaml_file import read_yaml
from fwi.light.settings import Optical
from fwi.photoacoustics.settings import Photoacoustic
from fwi.ultrasound.reflection.settings import Reflection
from fwi.ultrasound.settings import Settings


class Config(Section):
    """These keys stand at the top of a config. Paths are relative to the config file."""

    output: f.File
    """The folder into which the run writes its results, its log and its checkpoints."""
    scan: GivenScan | None = None
    """The scan that `invert` and `reflection` read. By default it is the one that `simulate`
    makes."""
    truth: Annotated[Path | Image, f.written_as(f.File, Medium, OpticalImage)] | None = None
    """A file with the true medium, against which the result is scored and drawn. By default it is
    the simulated medium, or the map in a zea file."""
    seed: f.Whole = 0
    """The seed of everything that is random: phantoms, noise and the encoding of shots."""
    compute: Compute = Compute()
    """This section says which devices the run uses, and how many threads and how much memory."""
    simulate: Simulate | None = None
    """With this section, the run first simulates a scan of a known medium."""
    invert: Settings | None = None
    """With this section, the run inverts the scan for sound speed and other properties."""
    photoacoustic: Photoacoustic | None = None
    """With this section, the run simulates or reconstructs a [photoacoustic](photoacoustics.md)
    scan in place of an ultrasound one."""
    reflection: Reflection | None = None
    """With this section, the run makes a [reflection image](reflection.md) from the scan's
    echoes."""
    stack: f.Choice[Literal["slices", "volume"]] | None = None
    """This says whether a [stack](stacks.md) is imaged slice by slice in 2D, or as one problem in
    3D. The default is `slices`, but `volume` for a scan file that is 3D already."""
    optical: Optical | None = None
    """With this section, the run simulates or reconstructs a scan of [optical
    tomography](optical.md) in place of an ultrasound one."""

    @property
    def resources(self) -> Compute:
        """What the workers may use. Light is computed on the CPU alone."""
        return replace(self.compute, device="cpu") if self.optical else self.compute

    @property
    def images(self) -> bool:
        """Whether it makes an image of an ultrasound scan."""
        return bool(self.invert or self.reflection)

    def check(self) -> None:
        if self.optical:
            if self.photoacoustic or self.simulate or self.images or self.scan or self.stack:
                raise ValueError("`optical` has its own `scan` and stages: use another config")
            if self.compute.device == "cuda" or self.compute.workers > 1 or self.compute.scheduler:
                raise ValueError("`optical` runs on one machine's CPU: give only compute.threads")
            return
        if self.photoacoustic and (self.simulate or self.images or self.scan):
            raise ValueError("`photoacoustic` has its own `scan` and stages: use another config")
        if not (self.simulate or self.images or self.photoacoustic):
            raise ValueError("there is nothing to do: add `invert: {}` or `simulate`")
        if self.images and not (self.scan or self.simulate):
            stage = "invert" if self.invert else "reflection"
            raise ValueError(f"`{stage}` needs `scan`, or `simulate` before it")
        if self.stack and not self.images:
            raise ValueError("`stack` says how `invert` or `reflection` works: add one of them")
        # Naming the scan that is yet to be simulated is the same as leaving it out.
        if (
            self.simulate
            and isinstance(self.scan, ScanSource)
            and self.scan.file == self.output / SCAN
        ):
            vars(self)["scan"] = None


def read_keys(path: Path) -> dict[str, Any]:
    """Read the keys of a config's file. A stage with nothing under it takes every default."""
    tree = read_yaml(path)
    if not isinstance(tree, dict):
        raise InputError("a config holds keys and values, such as `output: runs/first`")
    for keys, stage in (
        (tree, "invert"),
        (tree, "reflection"),
        (tree.get("photoacoustic"), "reconstruct"),
    ):
        if isinstance(keys, dict) and keys.get(stage, {}) is None:
            keys[stage] = {}
    return tree
