"""Whether an optical scan can give a right image, and whether it did."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fwi.core.optical import OpticalScan, delay_trend
from fwi.errors import InputError
from fwi.light.body import decay_length
from fwi.light.misfit import Linearised, Misfit, factor
from fwi.light.prior import Linear, Penalty
from fwi.light.settings import Optical

# In logarithms: of the start's light against a reference, and of an image's against the data.
_OTHER_REFERENCE, _POOR_FIT = 0.15, 0.05
_OTHER_SCALE = 3.0
_WIDEST, _MOST_OUTLIERS = 8.0, 8
_COARSEST = 0.9  # cells, in lengths of the light's decay
_CLEAR_ORDER = 8
_DIFFUSE_RATIO, _DIFFUSE_SIZE = 10, 8


def check(scan: OpticalScan, distances: np.ndarray) -> None:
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


def of_model(
    section: Optical, scan: OpticalScan, tissue: np.ndarray, spacing: float, size: float
) -> Iterator[str]:
    absorption, scattering = tissue
    if spacing > _COARSEST * (decay := decay_length(tissue, scan)):
        yield (
            f"The mesh is too coarse for this light: its cells have {1e3 * spacing:.2g} mm, and "
            "the "
            f"light decays within {1e3 * decay:.2g}. Give a smaller optical.shape.spacing, or "
            "check "
            "that the coefficients are in 1/m."
        )
    if np.median(scattering) * size < 0.5:
        yield (
            "The tissue hardly scatters: light crosses it in under one transport length. A bare "
            "number is in 1/m, so write 1 /mm as `1 /mm` or as 1000."
        )
    is_thin = np.median(scattering) * size < _DIFFUSE_SIZE
    if section.model == "diffusion" and (
        is_thin
        or np.mean(scattering < _DIFFUSE_RATIO * absorption) > 0.02
        or np.mean(scattering * size < 2) > 0.02
    ):
        yield (
            "Diffusion theory does not hold here: the body is small, or parts of it are clear or "
            "absorb strongly. Use `model: transport`."
        )
    is_rough = section.model == "transport" and (section.order or 0) < _CLEAR_ORDER
    if is_rough and scan.reference is None and 0.02 < np.mean(scattering * size < 2) < 0.5:
        yield (
            "The body has clear parts, which light crosses along too few directions, so its "
            "absolute light may be 10 % off. Give `order: 8`, or a reference."
        )
    if (
        section.is_upwind
        and (thickness := spacing * np.median(scattering)) > 0.1
        and scan.reference is None
    ):
        yield (
            f"The upwind scheme diffuses too much in cells of {thickness:.2g} transport "
            "lengths, so "
            "its absolute light is off by tens of per cent. Use `scheme: sweeps`, or a reference."
        )


def without_outliers(misfit: Misfit, penalty: Penalty) -> Iterator[str]:
    """Takes them out of the misfit."""
    at, places = misfit(misfit.zero), list[tuple[int, ...]]()
    while len(places) < _MOST_OUTLIERS:
        if (number := Linear(misfit, penalty, misfit.zero, 0.0).outlier(at)) is None:
            break
        places.append(misfit.leave_out(number))
        at = replace(at)
    if places:
        yield (
            "Some measurements disagree with all the others, and are left out: (source, detector, "
            f"frequency) {', '.join(map(str, places))}, counted from 0. If there are more, make "
            "them NaN."
        )


def of_start(misfit: Misfit, section: Optical) -> Iterator[str]:
    scan = misfit.scan
    if scan.reference is not None and not section.is_upwind:
        apart = np.broadcast_to(
            (misfit.instrument.distances > 2 * misfit.mesh.spacing)[..., None], misfit.used.shape
        )[misfit.used]
        errors = np.abs(np.log(misfit.uncoupled(scan.reference[misfit.used]) / misfit.of_start))
        if apart.any() and (error := np.median(errors[apart])) > _OTHER_REFERENCE:
            yield (
                "The reference does not look like the start: their light differs by "
                f"{100 * error:.0f} % "
                "beyond any gains. The image is relative to the start, so it is wrong too. Check "
                "optical.start, the shape, the frequencies and the optodes' order. If they are "
                "right, "
                "the mesh is too coarse: lower optical.shape.spacing."
            )
    if scan.reference is not None and section.start.image is not None:
        yield (
            "The start is an image, and the reference is taken to be a scan of that. If the image "
            "is an earlier result of this scan, its objects are now counted twice."
        )
    if len(misfit.unknowns) == 2 and not scan.frequencies.any():
        yield (
            "Steady light cannot tell absorption from scattering, so each image holds some of the "
            "other. Reconstruct one of them, or use modulated light."
        )
    if abs(scale := np.median(np.log(np.abs(misfit.data / misfit.of_start)))) > _OTHER_SCALE:
        yield (
            f"The data are {np.exp(scale):.2g} times the start's light. If they are not powers for "
            "a beam of unit power, give a reference, or `coupling: fitted`."
        )


def left(at: Linearised) -> float:
    """The root mean square of the logarithms, as a usual measurement has it."""
    gains = at.misfit.weighting.gains
    return float(np.sqrt(np.mean(at.residual**2) / np.exp(2 * np.log(gains).mean())))


def of_image(at: Linearised, x: np.ndarray, first: float) -> Iterator[str]:
    """`first` is what the start has left."""
    remedy = " Try `coupling: fitted`." * (not at.misfit.fits_coupling)
    remedy += " A reference would help." * (at.misfit.scan.reference is None)
    if (now := left(at)) > _POOR_FIT or (now > 0.7 * first and now > _POOR_FIT / 5):
        yield (
            f"The image explains the light poorly: it is off by {100 * now:.1f} %, and the "
            "start by "
            f"{100 * first:.1f} %. Unless the data are that noisy, check the shape, its "
            "spacing, the "
            f"start, optical.parameters and the optodes' order.{remedy}"
        )
    if (fold := max(factor(x).max(), 1 / factor(x).min())) > _WIDEST:
        yield (
            f"A coefficient has moved {fold:.0f}-fold from its start, which "
            "tissue "
            "seldom does. The image probably makes up for an error in the start, the shape or the "
            f"instrument.{remedy}"
        )
