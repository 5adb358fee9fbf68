"""Whether an optical scan can give a right image, and whether it did."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fwi.core.findings import Finding, FindingKind
from fwi.core.optical import OpticalScan, delay_trend
from fwi.errors import InputError
from fwi.light.body import decay_length
from fwi.light.misfit import Linearised, Misfit, factor
from fwi.light.prior import Linear
from fwi.light.settings import Optical
from fwi.solve.penalty import Penalty

# The start's light may be this far off a reference, and an image's off the data, in logarithms.
_MOST_OFF_REFERENCE, _POOR_FIT = 0.15, 0.05
_MOST_OFF_SCALE = 3.0
_WIDEST, _MOST_OUTLIERS = 8.0, 8
_COARSEST = 0.9  # cells, in lengths of the light's decay
_CLEAR_ORDER = 8
_DIFFUSE_RATIO, _DIFFUSE_SIZE = 10, 8


def check(scan: OpticalScan, distances: np.ndarray) -> None:
    """Raise InputError if the measurements cannot be those of these optodes."""
    if scan.measurements is None:
        raise InputError("optical.scan: it has no measurements")
    if scan.measurements.shape[:2] != distances.shape:
        raise InputError(
            f"optical.cameras: they have {distances.shape[1]} pixels, but the scan has "
            f"{scan.measurements.shape[1]} for each source"
        )
    for values in (scan.measurements, scan.reference):
        if values is None or not scan.frequencies.any():
            continue
        top = values[..., scan.frequencies.argmax()]
        if not np.nan_to_num(top.imag).any():
            raise InputError("optical.scan: its light is modulated, but its values have no phase")
        if scan.detectors is not None and delay_trend(top, distances) > 0.5:
            raise InputError(
                "optical.scan: its phase rises with distance, so it has the other sign convention. "
                "A delay must be exp(-i w t): conjugate the data"
            )


COARSE_MESH = FindingKind(
    "coarse_mesh",
    message="The mesh is too coarse for this light: its cells have {spacing:.2g} mm, and the "
    "light decays within {decay:.2g}.",
    remedy="Give a smaller optical.shape.spacing, or check that the coefficients are in 1/m.",
    meaning="A cell is about as long as the light takes to decay.",
)
LITTLE_SCATTERING = FindingKind(
    "little_scattering",
    message="The tissue hardly scatters: light crosses it in under one transport length.",
    remedy="A bare number is in 1/m, so write 1 /mm as `1 /mm` or as 1000.",
    meaning="The coefficients were probably meant in 1/mm or 1/cm.",
)
NOT_DIFFUSE = FindingKind(
    "not_diffuse",
    message="Diffusion theory does not hold here: the body is small, or parts of it are clear or "
    "absorb strongly.",
    remedy="Use `model: transport`.",
    meaning="The body is small, or has clear or dark parts.",
)
FEW_DIRECTIONS = FindingKind(
    "few_directions",
    message="The body has clear parts, which light crosses along too few directions, so its "
    "absolute light may be 10 % off.",
    remedy="Give `order: 8`, or a reference.",
    meaning="The body has clear parts, `order` is below 8, and the scan has no reference.",
)
UPWIND_DIFFUSION = FindingKind(
    "upwind_diffusion",
    message="The upwind scheme diffuses too much in cells of {thickness:.2g} transport lengths, "
    "so its absolute light is off by tens of per cent.",
    remedy="Use `scheme: sweeps`, or a reference.",
    meaning="The scheme's error grows with the cells' thickness.",
)


def of_model(
    section: Optical, scan: OpticalScan, tissue: np.ndarray, spacing: float, size: float
) -> Iterator[Finding]:
    """Judge whether the model of light suits a tissue, on a mesh of this spacing and size in m."""
    absorption, scattering = tissue
    usual, clear_share = np.median(scattering), np.mean(scattering * size < 2)
    if spacing > _COARSEST * (decay := decay_length(tissue, scan)):
        yield COARSE_MESH(spacing=1e3 * spacing, decay=1e3 * decay)
    if usual * size < 0.5:
        yield LITTLE_SCATTERING()
    dark_share = np.mean(scattering < _DIFFUSE_RATIO * absorption)
    is_diffuse = usual * size >= _DIFFUSE_SIZE and max(dark_share, clear_share) <= 0.02
    if section.model == "diffusion" and not is_diffuse:
        yield NOT_DIFFUSE()
    is_rough = section.model == "transport" and (section.order or 0) < _CLEAR_ORDER
    if is_rough and scan.reference is None and 0.02 < clear_share < 0.5:
        yield FEW_DIRECTIONS()
    if section.is_upwind and spacing * usual > 0.1 and scan.reference is None:
        yield UPWIND_DIFFUSION(thickness=spacing * usual)


OUTLIERS = FindingKind(
    "outliers",
    message="Some measurements disagree with all the others, and are left out: (source, detector, "
    "frequency) {places}, counted from 0.",
    remedy="If there are more, make them NaN.",
    meaning="The others foretell these measurements, and they are over 10 % off that. Check those "
    "channels.",
)


def without_outliers(misfit: Misfit, penalty: Penalty) -> Iterator[Finding]:
    """Take the outliers out of the misfit, and name them."""
    at, places = misfit(misfit.zero), list[tuple[int, ...]]()
    while len(places) < _MOST_OUTLIERS:
        if (number := Linear(misfit, penalty, misfit.zero, 0.0).outlier(at)) is None:
            break
        places.append(misfit.leave_out(number))
        at = replace(at)
    if places:
        yield OUTLIERS(places=", ".join(map(str, places)))


OTHER_REFERENCE = FindingKind(
    "other_reference",
    message="The reference does not look like the start: their light differs by {error:.0f} % "
    "beyond any gains. The image is relative to the start, so it is wrong too.",
    remedy="Check optical.start, the shape, the frequencies and the optodes' order. If they are "
    "right, the mesh is too coarse: lower optical.shape.spacing.",
    meaning="They differ by over 15 %, beyond any gains.",
)
START_COUNTED_TWICE = FindingKind(
    "start_counted_twice",
    message="The start is an image, and the reference is taken to be a scan of that. If the image "
    "is an earlier result of this scan, its objects are now counted twice.",
    remedy="Start from the reference's tissue.",
    meaning="The data are relative to the reference, so they are added to the start.",
    says_remedy=False,
)
STEADY_LIGHT = FindingKind(
    "steady_light",
    message="Steady light cannot tell absorption from scattering, so each image holds some of the "
    "other.",
    remedy="Reconstruct one of them, or use modulated light.",
    meaning="Both dim the light alike.",
)
OTHER_SCALE = FindingKind(
    "other_scale",
    message="The data are {ratio:.2g} times the start's light.",
    remedy="If they are not powers for a beam of unit power, give a reference, or `coupling: "
    "fitted`.",
    meaning="The data are probably not powers for a beam of unit power.",
)


def of_start(misfit: Misfit, section: Optical) -> Iterator[Finding]:
    """Judge whether the start and the unknowns suit the measurements."""
    scan = misfit.scan
    if scan.reference is not None and not section.is_upwind:
        apart = np.broadcast_to(
            (misfit.instrument.distances > 2 * misfit.mesh.spacing)[..., None], misfit.used.shape
        )[misfit.used]
        errors = np.abs(np.log(misfit.uncoupled(scan.reference[misfit.used]) / misfit.of_start))
        if apart.any() and (error := np.median(errors[apart])) > _MOST_OFF_REFERENCE:
            yield OTHER_REFERENCE(error=100 * error)
    if scan.reference is not None and section.start.image is not None:
        yield START_COUNTED_TWICE()
    if len(misfit.unknowns) == 2 and not scan.frequencies.any():
        yield STEADY_LIGHT()
    if abs(scale := np.median(np.log(np.abs(misfit.data / misfit.of_start)))) > _MOST_OFF_SCALE:
        yield OTHER_SCALE(ratio=np.exp(scale))


def left(at: Linearised) -> float:
    """Return the root mean square of the logarithms' errors, as a usual measurement has it."""
    gains = at.misfit.weighting.gains
    return float(np.sqrt(np.mean(at.residual**2) / np.exp(2 * np.log(gains).mean())))


POOR_OPTICAL_FIT = FindingKind(
    "poor_optical_fit",
    message="The image explains the light poorly: it is off by {now:.1f} %, and the start by "
    "{first:.1f} %.",
    remedy="Unless the data are that noisy, check the shape, its spacing, the start, "
    "optical.parameters and the optodes' order.",
    meaning="Over 5 % is left, or the fit hardly improved.",
)
EXTREME_COEFFICIENT = FindingKind(
    "extreme_coefficient",
    message="A coefficient has moved {fold:.0f}-fold from its start, which tissue seldom does. "
    "The image probably makes up for an error in the start, the shape or the instrument.",
    remedy="Check optical.start and optical.shape, or raise optical.weight.",
    meaning="It is over 8 times off its start, which may make up for another error. A reference "
    "helps too.",
    says_remedy=False,
)


def of_image(at: Linearised, x: np.ndarray, first: float) -> Iterator[Finding]:
    """Judge an image by its fit and its range. `first` is what the start has left."""
    advice = "" if at.misfit.fits_coupling else "Try `coupling: fitted`."
    if at.misfit.scan.reference is None:
        advice += " A reference would help."
    if (now := left(at)) > _POOR_FIT or (now > 0.7 * first and now > _POOR_FIT / 5):
        yield POOR_OPTICAL_FIT(now=100 * now, first=100 * first, also=advice)
    if (fold := max(factor(x).max(), 1 / factor(x).min())) > _WIDEST:
        yield EXTREME_COEFFICIENT(fold=fold, also=advice)
