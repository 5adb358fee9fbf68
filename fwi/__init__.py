"""Full-waveform inversion for ultrasound tomography. docs/python.md shows the way in.

The names below, `fwi.torch` and `fwi.jax` are the whole public API. They load on first use, so
that the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fwi.core.shown import Shown

if TYPE_CHECKING:
    from fwi.acoustics.simulation.scans import simulate as simulate
    from fwi.app.report.scores import compare as compare
    from fwi.app.runs.python import calibrate as calibrate
    from fwi.app.runs.python import run as run
    from fwi.app.runs.result import Result as Result
    from fwi.core.arrays import bowl as bowl
    from fwi.core.arrays import ring as ring
    from fwi.core.findings import Finding as Finding
    from fwi.core.grid import Grid as Grid
    from fwi.core.grid import TimeAxis as TimeAxis
    from fwi.core.medium import Medium as Medium
    from fwi.core.optical import OpticalScan as OpticalScan
    from fwi.core.phantoms import breast as breast
    from fwi.core.phantoms import limb as limb
    from fwi.core.photoacoustic import OpticalImage as OpticalImage
    from fwi.core.photoacoustic import Recording as Recording
    from fwi.core.pulses import tone_burst as tone_burst
    from fwi.core.reflection import ReflectionImage as ReflectionImage
    from fwi.core.region import Region as Region
    from fwi.core.scan import Scan as Scan
    from fwi.core.settings.compute import Compute as Compute
    from fwi.errors import InputError as InputError
    from fwi.io.any_file import read_image as read_image
    from fwi.io.any_file import read_scan as read_scan
    from fwi.io.any_file import write_image as write_image
    from fwi.io.any_file import write_scan as write_scan
    from fwi.light.operator import OpticalOperator as OpticalOperator
    from fwi.photoacoustics.operators import PhotoacousticOperator as PhotoacousticOperator
    from fwi.photoacoustics.operators import QpatOperator as QpatOperator
    from fwi.solve.model import ForwardModel as ForwardModel
    from fwi.solve.problem import Problem as Problem
    from fwi.solve.taylor import taylor_test as taylor_test
    from fwi.ultrasound.operator import Operator as Operator
    from fwi.ultrasound.python import invert as invert
    from fwi.ultrasound.settings import Level as Level
    from fwi.ultrasound.settings import Settings as Settings

__version__ = "0.1.0"
Shown.drawn_by = "fwi.app.report.plots"

_HOMES = {
    "errors": ("InputError",),
    "solve.model": ("ForwardModel",),
    "solve.problem": ("Problem",),
    "ultrasound.python": ("invert",),
    "ultrasound.settings": ("Level", "Settings"),
    "io.any_file": ("read_image", "read_scan", "write_image", "write_scan"),
    "core.arrays": ("bowl", "ring"),
    "core.findings": ("Finding",),
    "core.grid": ("Grid", "TimeAxis"),
    "core.medium": ("Medium",),
    "core.optical": ("OpticalScan",),
    "core.phantoms": ("breast", "limb"),
    "core.photoacoustic": ("OpticalImage", "Recording"),
    "core.pulses": ("tone_burst",),
    "core.reflection": ("ReflectionImage",),
    "core.region": ("Region",),
    "core.scan": ("Scan",),
    "ultrasound.operator": ("Operator",),
    "light.operator": ("OpticalOperator",),
    "photoacoustics.operators": ("PhotoacousticOperator", "QpatOperator"),
    "solve.taylor": ("taylor_test",),
    "core.settings.compute": ("Compute",),
    "app.report.scores": ("compare",),
    "app.runs.python": ("calibrate", "run"),
    "app.runs.result": ("Result",),
    "acoustics.simulation.scans": ("simulate",),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}
_NAMESPACES = "encodings", "formats", "misfits", "optimisers", "priors"
__all__ = sorted([*_MODULES, *_NAMESPACES])


def __getattr__(name: str) -> Any:
    if name in (*_NAMESPACES, "torch", "jax"):
        return import_module(f"fwi.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'fwi' has no attribute {name!r}")
    return getattr(import_module(f"fwi.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
