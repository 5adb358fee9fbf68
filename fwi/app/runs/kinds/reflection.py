"""The task `reflection`, alone or after `invert`."""

from dataclasses import asdict

from fwi.app.runs import folder as files
from fwi.app.runs.checkpoint import Checkpoint
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint, fingerprint
from fwi.app.runs.kind import Inputs, Kind
from fwi.app.runs.kinds.inversion import scan_of
from fwi.app.runs.outcomes import Outcome, Run
from fwi.app.runs.result import Result
from fwi.calibration.summary import CalibrationSummary
from fwi.core.medium import Medium
from fwi.core.region import Region
from fwi.errors import under
from fwi.io.formats.fwi_image import read_reflection
from fwi.io.images import load_medium
from fwi.io.sources import MediumSource
from fwi.ultrasound.inversion import Inversion
from fwi.ultrasound.reflection.imaging import Imaging, Snapshot, calibrated


def given_medium(config: Config) -> Medium | None:
    """Return `reflection.medium`, or None if that is water or is not given."""
    source = config.reflection.medium if config.reflection else None
    if not isinstance(source, MediumSource):
        return source
    with under("reflection.medium"):
        return load_medium(source.file, **vars(source) | {"file": None}) if source.file else None


def _build(inputs: Inputs) -> Imaging:
    settings, medium = inputs.config.reflection, given_medium(inputs.config)
    assert settings is not None
    if isinstance(inversion := inputs.earlier, Inversion):
        assert inversion.calibrated is not None
        image, region = inversion.history.image, None
        if image.mask is not None:
            region = Region.of_mask(image.grid, image.mask)
        if settings.medium is None:
            medium = image
        with under("reflection"):
            return Imaging(inversion.calibrated, settings, medium, inputs.workers, region)
    raw = scan_of(inputs)
    with under("scan"):
        scan, doubts = calibrated(raw, inputs.guide.shared)
    with under("reflection"):
        return Imaging(scan, settings, medium, inputs.workers, doubts=doubts)


def _fingerprint(config: Config, _: Imaging) -> Fingerprint:
    scan = config.scan or config.output / files.SCAN
    image = config.output / files.IMAGE if config.invert else None
    return fingerprint(scan=scan, reflection=config.reflection, image=image)


def _describe(checkpoint: Checkpoint, run: Run) -> Outcome:
    """A stored checkpoint holds only sums, so its image comes from the image's own file."""
    snapshot: Snapshot = checkpoint.snapshot
    path = run.folder / files.REFLECTION
    if not checkpoint.finished or not (snapshot.image or path.exists()):
        return Outcome(Result(finished=False), run)
    result = Result(
        reflection=snapshot.image or read_reflection(path),
        findings=checkpoint.findings,
        calibration=CalibrationSummary(**snapshot.calibration),
        summary={
            "seconds": {"reflection": checkpoint.seconds},
            "reflection": asdict(snapshot.facts),
            "calibration": snapshot.calibration,
        },
    )
    return Outcome(result, run)


REFLECTION = Kind(
    name="reflection image",
    activity="Reflecting",
    is_asked=lambda keys: "reflection" in keys and keys.get("stack") != "slices",
    build=_build,
    check=lambda config, _: given_medium(config),
    fingerprint=_fingerprint,
    on_change="restart",
    snapshot=Snapshot,
    describe=_describe,
    checkpoint=files.REFLECTING,
    outputs=files.OF_REFLECTION,
)
