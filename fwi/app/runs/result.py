"""What a run gives back to Python."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fwi.acoustics.simulation.scans import predicted
from fwi.app.report import pictures
from fwi.app.report.page import embed
from fwi.calibration.summary import CalibrationSummary
from fwi.calibration.verdict import Agreement
from fwi.core.findings import Finding
from fwi.core.medium import Medium
from fwi.core.photoacoustic import Image
from fwi.core.reflection import ReflectionImage
from fwi.core.settings.compute import Compute
from fwi.errors import InputError
from fwi.ultrasound.records import LevelRecord


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """All that a run of any kind has made and found. `fwi.run` and `fwi.calibrate` return one.

    A stack's `image` and `reflection` are volumes, and its `scan`, `fit`, `calibration` and
    `history` are those of the slice that went first.

    Attributes:
        scan: The scan as an ideal scanner would have made it. Traces that were left out are NaN.
            After a simulation alone, it is the simulated scan.
        image: The image, or None if the run reconstructs nothing.
        reflection: The reflection image, if the run makes one.
        spread: The likely error of each cell's sound speed in m/s, on the image's grid, if
            `invert.spread` asked for it.
        findings: What speaks against the scan or the image, as `Finding` records. Read them before
            you trust the image.
        warnings: The same findings as plain sentences.
        fit: How well an ultrasound image explains its scan. It has the `residual`, the `noise`
            and the `residual_of_water`, each over the norm of the data, and the share of traces
            that are `skipped`.
        calibration: What the calibration found, in SI units and under the names that
            `summary.json` has. A value that does not apply is None.
        history: A record of each level of an ultrasound inversion.
        finished: False if a callback stopped the run.
        summary: What `summary.json` holds.

    Example:
        result = fwi.run(scan="scan.h5", invert={})
        for finding in result.findings:
            print(finding.code, finding.remedy)
        result.plot().savefig("image.png")
    """

    scan: Any = None
    image: Image | None = None
    reflection: ReflectionImage | None = None
    spread: np.ndarray | None = None
    findings: list[Finding] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    fit: Agreement | None = None
    calibration: CalibrationSummary = field(default_factory=CalibrationSummary)
    history: list[LevelRecord] = field(default_factory=list)
    finished: bool = True
    summary: dict[str, Any] = field(default_factory=dict)
    _compute: Compute = field(default_factory=Compute)

    def __post_init__(self) -> None:
        findings = self.findings or [Finding.of(warning) for warning in self.warnings]
        object.__setattr__(self, "findings", findings)
        object.__setattr__(self, "warnings", [str(finding) for finding in findings])

    def predict(self, shots: Any = None) -> np.ndarray:
        """Simulate what the scanner would record of the image, to compare with `scan`.

        Args:
            shots: The number of a shot, or a list or a slice of them. The default is all shots.

        Returns:
            The traces or the spectra, in the layout and the units of `scan.traces[shots]` or
            `scan.spectra[shots]`.

        Raises:
            InputError: The run inverted no traces or spectra, or did so slice by slice.
        """
        if not (isinstance(self.image, Medium) and self.scan.has_waves):
            raise InputError("only an inversion of traces or spectra can predict them")
        if self.image.grid.ndim != self.scan.ndim:
            raise InputError("a stack that was inverted slice by slice predicts no traces")
        return predicted(self.image, self.scan, shots, self._compute)

    def plot(self, *arguments: Any, **keys: Any) -> Figure:
        """Draw the image; or if there is none, the calibration or the scan.

        Args:
            *arguments: They go to the `plot` of the image or the scan.
            **keys: They go there too, as in `plot(truth=truth)`.

        Returns:
            A Matplotlib figure.
        """
        if not (self.image or self.reflection) and self.calibration.found:
            scan = self.scan
            return pictures.array_and_gains(scan.emitters, scan.receivers, self.calibration)
        return (self.image or self.reflection or self.scan).plot(*arguments, **keys)

    def __repr__(self) -> str:
        shown = self.image or self.reflection or self.scan
        state = "" if self.finished else ", not finished"
        return f"<Result: {shown!r}, {len(self.warnings)} warning(s){state}>"

    def _repr_html_(self) -> str:
        lines = [repr(self), *(f"Warning: {warning}" for warning in self.warnings)]
        return "".join(f"<p>{escape(line)}</p>" for line in lines) + embed(self.plot(), "Result")


def verdict_keys(findings: Sequence[Finding]) -> dict[str, Any]:
    """Return findings as a summary has them: as sentences, and as records."""
    return {
        "warnings": [str(finding) for finding in findings],
        "findings": [{"code": f.code, "message": f.message, "remedy": f.remedy} for f in findings],
    }
