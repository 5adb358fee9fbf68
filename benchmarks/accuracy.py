"""Run `fwi run` on the reference scans, and score each image against its truth.

    python -m benchmarks.accuracy DATA_FOLDER [CASE...]

Each case is a scan and the keys of `invert` or `simulate`. Results go to runs/accuracy.
"""

import argparse
import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.stats import spearmanr

import fwi
from fwi.core.interpolation import sampled

ALL_THREE = {"parameters": ["sound_speed", "absorption", "density"]}
FRESNEL = {"region": {"radius": "4 mm"}, "bounds": {"sound_speed": [750, 1510]}}
INVERSIONS: dict[str, tuple[str, dict]] = {
    "ring": ("ring_breast.h5", {}),
    "bowl": ("bowl_breast.h5", {}),
    "bowl_reversal": ("bowl_breast.h5", {"gradient": "time_reversal"}),
    "lossy": ("ring_lossy.h5", ALL_THREE),
    "rough": ("ring_rough.mat", {}),
    "clinical": ("ring_clinical.h5", {}),
    "clinical_rays": ("ring_clinical.h5", {"start": "rays", "levels": []}),
    "narrow": ("ring_narrow.h5", {}),
    "limb": ("ring_limb.h5", {}),
    "fresnel_outside": ("fresnel_outside.h5", FRESNEL),
    "fresnel_inside": ("fresnel_inside.h5", FRESNEL),
    "open_ust": ("open_ust.h5", {}),
    "ring_draft": ("ring_breast.h5", {"quality": "draft"}),
    "ring_best": ("ring_breast.h5", {"quality": "best"}),
}
SIMULATIONS = {f"simulate_{name}": name for name in ("ring_breast", "bowl_breast", "ring_lossy")}


def run(name: str, config: dict) -> tuple[Path, float]:
    """The output folder, and the command's wall time."""
    path = Path("runs/accuracy") / f"{name}.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"output": name, **config}))
    began = time.perf_counter()
    command = [sys.executable, "-m", "fwi", "run", "--restart", str(path)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode:
        sys.exit(result.stderr)
    return path.with_suffix(""), time.perf_counter() - began


def score(image: fwi.Medium, truth: fwi.Medium) -> str:
    assert truth.mask is not None
    found = sampled(image.sound_speed, image.grid, truth.grid, truth.mask)
    correlation = np.corrcoef(found, truth.sound_speed[truth.mask])[0, 1]
    water = image.with_maps({n: np.full_like(v, v.flat[0]) for n, v in image.maps.items()})
    ours, its = fwi.compare(image, truth), fwi.compare(water, truth)
    listed = ", ".join(f"{name} {ours[name]:.3g} (water {its[name]:.3g})" for name in ours)
    if (bone := truth.sound_speed > 1900).any():
        far = truth.mask & (distance_transform_edt(~bone, truth.grid.spacing) > 3e-3)
        listed += (
            f", 3 mm from bone {fwi.compare(image, replace(truth, mask=far))['sound_speed']:.3g}"
        )
    return f"{listed}, correlation {correlation:.3f}"


def score_spread(folder: Path, truth: fwi.Medium) -> str:
    """The errors in each fifth of the object's cells, from the most trusted to the least."""
    assert truth.mask is not None
    image = fwi.read_image(folder / "image.h5")
    with h5py.File(folder / "image.h5") as file:
        if "spread" not in file:
            return ""
        maps = file["spread"][()], image.sound_speed
    spread, speed = (sampled(values, image.grid, truth.grid, truth.mask) for values in maps)
    errors = np.abs(speed - truth.sound_speed[truth.mask])
    fifths = (np.sqrt(np.mean(part**2)) for part in np.array_split(errors[spread.argsort()], 5))
    return (
        f", spread {np.sqrt(np.mean(spread**2)):.3g} of rank correlation "
        f"{spearmanr(spread, errors)[0]:.2f} and fifths {' '.join(f'{x:.3g}' for x in fifths)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=lambda text: Path(text).resolve())
    parser.add_argument("cases", nargs="*", help=", ".join([*INVERSIONS, *SIMULATIONS]))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--spread", action="store_true")
    arguments = parser.parse_args()
    for name in arguments.cases or [*INVERSIONS, *SIMULATIONS]:
        scan = arguments.data / (
            INVERSIONS[name][0] if name in INVERSIONS else f"{SIMULATIONS[name]}.h5"
        )
        truth = scan.with_name(f"{scan.stem}_truth.h5")
        medium = fwi.read_image(truth)
        if name in INVERSIONS:
            invert = INVERSIONS[name][1] | {"spread": arguments.spread}
            keys = {"scan": str(scan), "truth": str(truth), "invert": invert}
            folder, seconds = run(
                name, keys | {"seed": arguments.seed, "compute": {"threads": arguments.threads}}
            )
            result = score(fwi.read_image(folder / "image.h5"), medium)
            result += score_spread(folder, medium)
        else:
            keys = {"medium": str(truth), "like": str(scan), "spacing": medium.grid.spacing[0]}
            folder, seconds = run(name, {"simulate": keys})
            ours, theirs = (
                np.array(list(map(t.__getitem__, range(t.shape[0]))))
                for t in (fwi.read_scan(p).recorded for p in (folder / "scan.h5", scan))
            )
            error = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
            result = f"traces differ by {100 * error:.2f} %"
        print(f"{name}: {result}, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    main()
