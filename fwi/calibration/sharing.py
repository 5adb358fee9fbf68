"""One slice's calibration, for the other slices of its stack."""

from dataclasses import dataclass, replace

import numpy as np

from fwi.calibration.arrivals import Search
from fwi.calibration.calibration import carried_over
from fwi.calibration.corrections import RawData
from fwi.calibration.instrument import Instrument
from fwi.calibration.survey import CalibrationDiagnostics, water_search
from fwi.core.scan import Scan

_SAME = "emitters", "receivers", "time", "pulse", "transmit_weights", "transmit_delays"


@dataclass(frozen=True, eq=False)
class Shared:
    instrument: Instrument
    survey: CalibrationDiagnostics
    gain: np.ndarray | None
    """The time gain, if that was estimated."""
    subtracts_water: bool

    def suits(self, scan: Scan) -> bool:
        """Whether the scan is of the same scanner, as far as its file tells."""
        own = self.instrument.nominal
        is_same = all(np.array_equal(getattr(own, name), getattr(scan, name)) for name in _SAME)
        return is_same and self.survey.is_calibrated and scan.traces is not None

    def applied(
        self, scan: Scan, search: Search
    ) -> tuple[Instrument, RawData, CalibrationDiagnostics]:
        """The water may have warmed since, and the shots be louder or triggered apart."""
        if self.gain is not None:
            search = replace(search, record=replace(search.record, gain=self.gain))
        nominal = replace(self.instrument.nominal, start_times=scan.start_times)
        same = replace(self.instrument, nominal=nominal)
        instrument = carried_over(same, self.survey.deviation, search)
        source = RawData(search.record, search.usable, search.paths, 1.2)
        if self.subtracts_water and instrument is same and (water := water_search(scan, search)):
            record = replace(water.record, gain=search.record.gain)
            source = replace(source, water=record, usable=water.usable)
        return (
            instrument,
            source,
            replace(self.survey, is_shared=True, stated_speed=scan.water_speed),
        )
