"""What an operator is given, and what follows from that once it is needed.

Its methods and its problems need different things, so a grid that only one of them would use is
never made, and never refused for its size.
"""

import logging
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fwi.acoustics.operators.parameters import PULSE
from fwi.acoustics.operators.points import Point, Space, Values
from fwi.acoustics.operators.session import Session
from fwi.acoustics.operators.settings import OperatorSettings
from fwi.acoustics.operators.simulator import Simulator
from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.calibration import verdict
from fwi.calibration.preparation import CalibratedScan, prepare
from fwi.calibration.processing import Processing
from fwi.calibration.summary import log_calibration, summarise
from fwi.core.medium import Medium
from fwi.core.region import Region
from fwi.core.returned import finite_array
from fwi.core.scan import Scan
from fwi.core.settings.compute import Compute
from fwi.core.traces import existing
from fwi.errors import InputError, under
from fwi.io.images import load_medium, load_region
from fwi.io.scans import load_scan
from fwi.ultrasound.sources import Bounds

log = logging.getLogger(__name__)

_SAMPLED_SHOTS = 16


@dataclass(eq=False)
class Inputs:
    """An operator's arguments, read and checked."""

    given: Scan
    medium: Medium
    region: Region | np.ndarray | None
    keys: OperatorSettings
    session: Session
    added: tuple[str, ...] = ()
    """The properties that a problem inverts unasked, and that its images therefore have."""
    _spaces: dict[tuple[str, ...], Space] = field(default_factory=dict)
    _simulators: dict[tuple[Space, bool], Simulator] = field(default_factory=dict)

    @classmethod
    def checked(cls, scan: Any, medium: Any, compute: Compute, keys: dict[str, Any]) -> "Inputs":
        """Read the files, refuse what does not fit together, and start the workers."""
        scan, keys = load_scan(scan), dict(keys)
        medium = medium if isinstance(medium, Medium) else load_medium(medium)
        mask = keys.pop("region") if isinstance(keys.get("region"), np.ndarray) else None
        settings = OperatorSettings(**keys)
        with under("bounds"):
            settings = replace(settings, bounds=Bounds.of(settings.bounds).tree())
        _check(scan, medium, settings)
        region: Region | np.ndarray | None = None
        if mask is not None:
            region = finite_array(mask, medium.grid.shape, "region") > 0
        elif settings.region:
            region = load_region(settings.region, scan.ndim)
        inputs = cls(scan, medium, region, settings, Session.start(compute))
        if not inputs.mask.any():
            raise InputError("region: it holds no cell of the medium's grid")
        if scan.is_ideal and (settings.spacing or not scan.has_waves):
            inputs.simulator()  # whatever comes next needs this grid, so its faults show at once
        return inputs

    def __str__(self) -> str:
        grid = next(iter(self._simulators.values()), self.medium.grid)
        return f"{grid}, on {self.session.workers.description}"

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.keys.parameters or ("sound_speed",)

    @cached_property
    def mask(self) -> np.ndarray:
        """The cells of the medium's grid that may change."""
        if isinstance(self.region, Region):
            return self.region.mask(self.medium.grid)
        return np.ones(self.medium.grid.shape, bool) if self.region is None else self.region

    @cached_property
    def calibrated(self) -> CalibratedScan:
        """The scan with the first fit of its instrument, as `invert` starts with."""
        if not self.given.has_waves:
            raise InputError("the scan has no traces or spectra for a problem to explain")
        fastest = (self.keys.bounds or {}).get("sound_speed", (None, None))[1]
        centre = self.region.centre if isinstance(self.region, Region) else None
        with self.session.exclusive():
            calibrated = prepare(self.given, Processing(), fastest, centre)
        log_calibration(summarise(calibrated))
        for warning in verdict.before(calibrated):
            log.warning("%s", warning)
        return calibrated

    @cached_property
    def scan(self) -> Scan:
        """The scan that the operator's methods predict."""
        return self.given if self.given.is_ideal else self.calibrated.shown

    @cached_property
    def amplitude(self) -> float:
        """The root mean square of that scan's data."""
        scan, shots = self.scan, evenly_spaced_indices(self.scan.shots, _SAMPLED_SHOTS).tolist()
        rows = [scan.readout.real(existing(scan.data, shot)[1]).ravel() for shot in shots]
        values = np.concatenate(rows, dtype=float)
        return float(np.sqrt(np.mean(values**2))) if values.size else 1.0

    def space(self, at: Point = None) -> Space:
        """Return the parameters that a point needs: a problem's image has the added ones too."""
        added = [name for name in self.added if isinstance(at, Medium) and name in at.maps]
        names = *self.parameters, *added
        if names not in self._spaces:
            self._spaces[names] = Space.of(self.scan, self.medium, self.mask, names)
        return self._spaces[names]

    def simulator(self, at: Point = None, is_whole: bool = False) -> Simulator:
        """Return the solver's grid for a point. `is_whole` rules out a virtual ring."""
        space, is_ringless = self.space(at), is_whole and self.keys.virtual_ring is not None
        if (space, is_ringless) not in self._simulators:
            keys = replace(self.keys, virtual_ring="never") if is_ringless else self.keys
            self._simulators[space, is_ringless] = Simulator.of(
                self.scan, space, keys, self.session
            )
        return self._simulators[space, is_ringless]

    def at(self, point: Point, is_whole: bool = False) -> tuple[Simulator, Values]:
        """Return the simulator for a point, and the point's values."""
        values = self.space(point).values(point)
        return self.simulator(point, is_whole), values


def _check(scan: Scan, medium: Medium, keys: OperatorSettings) -> None:
    if not isinstance(scan, Scan) or not isinstance(medium, Medium):
        raise InputError("an operator takes one ultrasound scan, and then a medium")
    if medium.grid.ndim != scan.ndim:
        raise InputError(f"the medium is {medium.grid.ndim}D, but the array is {scan.ndim}D")
    medium.check_values()
    if not (scan.is_ideal or scan.has_waves):
        raise InputError(
            "an operator needs a scan with its pulse, and with no carrier or time gain, or else "
            "traces or spectra from which fwi.calibrate can make one"
        )
    if PULSE in (keys.parameters or ()):
        if not scan.is_in_time:
            raise InputError("parameters: a scan of spectra has no pulse")
        if keys.virtual_ring == "always":
            raise InputError("virtual_ring: there can be none while the pulse is a parameter")
