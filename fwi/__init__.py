"""Full-waveform inversion for ultrasound tomography. docs/python.md shows the way in.

The names below, `fwi.torch` and `fwi.jax` are the whole public API. They load on first use, so
that the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fwi.errors import InputError as InputError
    from fwi.inversion.python import invert as invert
    from fwi.inversion.settings import Level as Level
    from fwi.inversion.settings import Settings as Settings
    from fwi.io.any_file import read_image as read_image
    from fwi.io.any_file import read_scan as read_scan
    from fwi.io.any_file import write_image as write_image
    from fwi.io.any_file import write_scan as write_scan
    from fwi.model.arrays import bowl as bowl
    from fwi.model.arrays import ring as ring
    from fwi.model.grid import Grid as Grid
    from fwi.model.grid import TimeAxis as TimeAxis
    from fwi.model.medium import Medium as Medium
    from fwi.model.optical import OpticalScan as OpticalScan
    from fwi.model.phantoms import breast as breast
    from fwi.model.phantoms import limb as limb
    from fwi.model.photoacoustic import OpticalImage as OpticalImage
    from fwi.model.photoacoustic import Recording as Recording
    from fwi.model.pulses import tone_burst as tone_burst
    from fwi.model.reflection import ReflectionImage as ReflectionImage
    from fwi.model.region import Region as Region
    from fwi.model.scan import Scan as Scan
    from fwi.operators.operator import Operator as Operator
    from fwi.operators.taylor import taylor_test as taylor_test
    from fwi.parallel.compute import Compute as Compute
    from fwi.report.scores import compare as compare
    from fwi.runs.python import calibrate as calibrate
    from fwi.runs.python import run as run
    from fwi.runs.result import Result as Result
    from fwi.simulation.scans import simulate as simulate

__version__ = "0.1.0"

_HOMES = {
    "errors": ("InputError",),
    "inversion.python": ("invert",),
    "inversion.settings": ("Level", "Settings"),
    "io.any_file": ("read_image", "read_scan", "write_image", "write_scan"),
    "model.arrays": ("bowl", "ring"),
    "model.grid": ("Grid", "TimeAxis"),
    "model.medium": ("Medium",),
    "model.optical": ("OpticalScan",),
    "model.phantoms": ("breast", "limb"),
    "model.photoacoustic": ("OpticalImage", "Recording"),
    "model.pulses": ("tone_burst",),
    "model.reflection": ("ReflectionImage",),
    "model.region": ("Region",),
    "model.scan": ("Scan",),
    "operators.operator": ("Operator",),
    "operators.taylor": ("taylor_test",),
    "parallel.compute": ("Compute",),
    "report.scores": ("compare",),
    "runs.python": ("calibrate", "run"),
    "runs.result": ("Result",),
    "simulation.scans": ("simulate",),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name in ("torch", "jax"):
        return import_module(f"fwi.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'fwi' has no attribute {name!r}")
    return getattr(import_module(f"fwi.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
