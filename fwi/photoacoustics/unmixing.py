"""Oxy- and deoxyhaemoglobin, from the initial pressure at several wavelengths."""

from dataclasses import replace
from functools import cache
from importlib.resources import files

import numpy as np
from scipy.ndimage import gaussian_filter

from fwi.core.arrays import front_of
from fwi.core.findings import Finding, FindingKind
from fwi.core.grid import Grid
from fwi.core.interpolation import resample, triangle
from fwi.core.lighting import FACE, SURFACE, Lighting, row
from fwi.core.photoacoustic import OpticalImage, Recording, cells_of, groups_of
from fwi.core.region import Region, depth_in_hull
from fwi.errors import InputError
from fwi.light.propagation.light import LightName, light_model
from fwi.photoacoustics.settings import Tissue

# Whole blood has 150 g of haemoglobin a litre, and a mole of that is 64,500 g.
_MOLAR = 150 / 64_500
_ISOSBESTIC = 800e-9
# In degrees: spectra that are nearer to each other than this are hard to tell apart.
_LEAST_ANGLE = 10.0
# Of the highest fluence: below it, the correction no longer rises, or it would show only noise.
_DIMMEST = 0.01
_OUTLINE_LEVEL = 0.2
# In m: tissue that is further from the image does not change its light.
_FURTHEST = 0.025
_LIGHT_CELLS = {"diffusion": (260, 56), "transport": (120, 24)}


@cache
def _table() -> np.ndarray:
    text = files("fwi.photoacoustics").joinpath("haemoglobin.csv").read_text("utf-8")
    return np.loadtxt(text.splitlines(), delimiter=",").T


def blood_absorption(wavelengths: np.ndarray) -> np.ndarray:
    """(wavelengths, 2) in 1/m, of whole blood with and without oxygen."""
    lines, *spectra = _table()
    return (
        100
        * np.log(10)
        * _MOLAR
        * np.transpose([np.interp(1e9 * wavelengths, lines, s) for s in spectra])
    )


def why_not(wavelengths: np.ndarray | None, frames: np.ndarray | None) -> str | None:
    """Say what keeps a scan from being unmixed, if anything does."""
    if wavelengths is None:
        return "the flashes have no wavelengths: give scan.wavelengths"
    if any(len(set(wavelengths[group])) < 2 for group in groups_of(frames, len(wavelengths))):
        return "each frame needs two wavelengths or more"
    if not (wavelengths.min() >= 399.9e-9 and wavelengths.max() <= 1000.1e-9):
        return "the spectra of haemoglobin reach from 400 to 1000 nm: choose with scan.wavelengths"
    return None


NOT_UNMIXED = FindingKind(
    "not_unmixed",
    message="The wavelengths are not unmixed, since {why}.",
    remedy="Choose others with scan.wavelengths.",
    meaning="A wavelength is outside 400 to 1000 nm, or a frame has only one.",
    says_remedy=False,
)
SIMILAR_SPECTRA = FindingKind(
    "similar_spectra",
    message="The wavelengths hardly tell oxy- from deoxyhaemoglobin, so the saturation is mostly "
    "noise.",
    remedy="Use wavelengths on both sides of 800 nm, such as 750 and 850.",
    meaning="At these wavelengths the two spectra are under 10 degrees apart.",
)


def doubts(wavelengths: np.ndarray) -> list[Finding]:
    """Judge whether these wavelengths tell the two kinds of haemoglobin apart."""
    a, b = blood_absorption(np.unique(wavelengths)).T
    angle = np.degrees(np.arccos(min(a @ b / np.linalg.norm(a) / np.linalg.norm(b), 1)))
    return [SIMILAR_SPECTRA()] if angle < _LEAST_ANGLE else []


def unmixed(image: OpticalImage, fluence: np.ndarray | None = None) -> OpticalImage:
    """Least squares, with neither amount below zero. Their sum is about the pressure at 800 nm."""
    pressures, wavelengths = image.initial_pressure, image.wavelengths
    assert pressures is not None and wavelengths is not None
    amounts = []
    for group in groups_of(image.frames, len(pressures)):
        values = pressures[group].astype(float)
        if fluence is not None:
            own = fluence[group % len(fluence)]
            mean = own.mean(axis=0)
            values *= np.divide(
                mean / (mean + _DIMMEST * mean.max()), own, where=own > 0, out=0 * own
            )
        spectra = (
            blood_absorption(wavelengths[group]) / blood_absorption(np.array([_ISOSBESTIC])).mean()
        )
        both = np.tensordot(np.linalg.pinv(spectra), values, 1)
        sizes = np.linalg.norm(spectra, axis=0).reshape(2, *[1] * image.grid.ndim)
        fits = np.tensordot(spectra.T, values, 1).clip(0) / sizes
        alone = fits / sizes * np.array([fits[0] >= fits[1], fits[0] < fits[1]])
        amounts.append(np.where((both >= 0).all(axis=0), both, alone).astype(np.float32))
    oxy, deoxy = np.stack(amounts, axis=1)
    saturation = np.divide(oxy, oxy + deoxy, where=oxy > 0, out=0 * oxy)
    return replace(image, oxyhaemoglobin=oxy, deoxyhaemoglobin=deoxy, saturation=saturation)


def fluence_of(
    image: Grid,
    lighting: Lighting,
    wavelengths: np.ndarray,
    tissue: Tissue,
    name: LightName = "diffusion",
) -> np.ndarray:
    """(flashes, *image), in a uniform tissue. Its outline may reach beyond the image."""
    grid, margin = image, 2 * image.spacing[0]
    if lighting.outline:
        low, high = lighting.outline.box
        low = np.maximum(np.minimum(low, image.box[0]), image.box[0] - _FURTHEST) - margin
        high = np.minimum(np.maximum(high, image.box[1]), image.box[1] + _FURTHEST) + margin
        grid = cells_of((low, high), (high - low).max() / _LIGHT_CELLS[name][image.ndim - 2])
    colours = list(dict.fromkeys(wavelengths.tolist()))
    if tissue.absorption and len(tissue.absorption) != len(colours):
        raise InputError(
            f"unmix.tissue.absorption needs a value for each of {len(colours)} wavelengths"
        )
    mixed = blood_absorption(np.array(colours)) @ [tissue.saturation, 1 - tissue.saturation]
    model, fields = light_model(name, grid, lighting), {}
    for colour, absorption in zip(
        colours, tissue.absorption or np.maximum(tissue.blood * mixed, 0.01)
    ):
        scattering = tissue.scattering * (colour / _ISOSBESTIC) ** -tissue.scattering_power
        uniform = np.multiply.outer(
            [absorption, 1 / (3 * (absorption + scattering))], np.ones(grid.shape)
        )
        energies = model(uniform).energy / absorption
        fields[colour] = [resample(energy, grid, image, triangle) for energy in energies]
    return np.array(
        [fields[c][i % lighting.flashes] for i, c in enumerate(wavelengths.tolist())], np.float32
    )


def usual_lighting(recording: Recording, image: OpticalImage, outline: Region | None) -> Lighting:
    """A probe lights a half space evenly, and any other array lights what is bright all round."""
    lighting, ndim, receivers = recording.light, image.grid.ndim, recording.receivers
    is_probe = front_of(receivers) is not None
    outline = outline or (lighting.outline if lighting else None)
    onwards = np.mean(recording.box, axis=0) - receivers.mean(axis=0)
    if is_probe:
        axis = int(np.abs(np.asarray(front_of(receivers))).argmax())
        onwards = np.sign(onwards[axis]) * np.eye(ndim)[axis]
        grid = Grid.covering(
            (recording.box[0] - 2 * _FURTHEST, recording.box[1] + 2 * _FURTHEST), 2e-3
        )
        outline = outline or Region(grid, grid.points @ onwards - (receivers @ onwards).max())
    if lighting:
        return replace(lighting, outline=outline)
    light = row(0, FACE if is_probe else SURFACE, 0 * onwards, onwards)
    return Lighting(light[None], outline or _outline(image))


def _outline(image: OpticalImage) -> Region:
    """The convex hull of what is bright."""
    grid = image.grid
    smooth = gaussian_filter(image.maps["initial_pressure"], max(grid.shape) / 100)
    cells = grid.points[smooth >= _OUTLINE_LEVEL * np.quantile(smooth, 0.995)]
    corners = cells[:, None] + (np.argwhere(np.ones((2,) * grid.ndim)) - 0.5) * grid.spacing
    wider = grid.grown_to([n + 6 for n in grid.shape])
    return Region(wider, depth_in_hull(wider.points, corners.reshape(-1, grid.ndim)))
