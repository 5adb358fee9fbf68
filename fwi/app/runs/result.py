"""What a run gives back to Python."""

from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fwi.acoustics.simulation.scans import predicted
from fwi.app.report import pictures
from fwi.app.report.page import embed
from fwi.app.runs.outcome import Outcome
from fwi.calibration.findings import Findings
from fwi.calibration.verdict import Agreement
from fwi.core.medium import Medium
from fwi.core.photoacoustic import Image
from fwi.core.reflection import ReflectionImage
from fwi.core.scan import Scan
from fwi.core.settings.compute import Compute
from fwi.errors import InputError
from fwi.ultrasound.records import LevelRecord, Snapshot


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """docs/result.md explains each part."""

    scan: Any
    image: Image | None = None
    reflection: ReflectionImage | None = None
    spread: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)
    fit: Agreement | None = None
    calibration: Findings = field(default_factory=Findings)
    history: list[LevelRecord] = field(default_factory=list)
    finished: bool = True
    summary: dict[str, Any] = field(default_factory=dict)
    _compute: Compute = field(default_factory=Compute)

    @classmethod
    def of(cls, outcome: Outcome, scan: Any, compute: Compute) -> "Result":
        summary, parts = outcome.summary, dict[str, Any]()
        if isinstance(snapshot := outcome.snapshot, Snapshot):
            records = snapshot.state.records
            parts = {"fit": snapshot.fit, "calibration": snapshot.findings, "history": records}
        elif "calibration" in summary:
            parts["calibration"] = Findings(**summary["calibration"])
        return cls(
            scan=scan,
            image=outcome.image,
            reflection=outcome.reflection,
            spread=outcome.spread,
            warnings=summary.get("warnings", []),
            finished=summary.get("finished", True),
            summary=summary,
            _compute=compute,
            **parts,
        )

    def predict(self, shots: Any = None) -> np.ndarray:
        """The traces or spectra that the image gives for these shots, or for all."""
        if not (isinstance(self.image, Medium) and self.scan.has_waves):
            raise InputError("only an inversion of traces or spectra can predict them")
        if self.image.grid.ndim != self.scan.ndim:
            raise InputError("a stack that was inverted slice by slice predicts no traces")
        return predicted(self.image, self.scan, shots, self._compute)

    def plot(self, *arguments: Any, **keys: Any) -> Figure:
        """Its image; or else its calibration, or its scan."""
        if not (self.image or self.reflection) and self.calibration.found:
            scan: Scan = self.scan
            return pictures.array_and_gains(scan.emitters, scan.receivers, self.calibration)
        return (self.image or self.reflection or self.scan).plot(*arguments, **keys)

    def __repr__(self) -> str:
        facts = [
            repr(self.image or self.reflection or self.scan),
            f"{len(self.warnings)} warning(s)",
        ]
        return f"<Result: {', '.join(facts + ['not finished'] * (not self.finished))}>"

    def _repr_html_(self) -> str:
        lines = [repr(self), *(f"Warning: {warning}" for warning in self.warnings)]
        return "".join(f"<p>{escape(line)}</p>" for line in lines) + embed(self.plot(), "Result")
