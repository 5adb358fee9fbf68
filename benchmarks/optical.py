"""The figures of docs/optical.md.

python -m benchmarks.optical disc DATA_FOLDER   # Monte Carlo data of a disc
python -m benchmarks.optical layer              # a clear layer; needs pmcxcl and OpenCL on a CPU
python -m benchmarks.optical cases [NUMBER...]  # the twelve cases of Jia's table 4.2
python -m benchmarks.optical speed [NUMBER [SPACING]]  # the default against the thesis' methods
"""

import argparse
import time
from pathlib import Path

import numpy as np

import fwi
from fwi.light import instrument
from fwi.light.reconstruction import OpticalReconstruction
from fwi.light.settings import Optical
from fwi.light.setup import Setting
from testbed.optical_cases import CASES, scores, section_of

RUNS = Path(__file__).parents[1] / "runs" / "optical"
ONE = {"threads": 1}
UPWIND = {"scheme": "upwind", "method": "bfgs"}
CONTENDERS = {
    "sequential BiCGStab, plain ILU, BFGS": UPWIND
    | {"solver": "bicgstab", "preconditioner": "ilu"},
    "sequential BiCGStab, reduced ILU, BFGS": UPWIND | {"solver": "bicgstab"},
    "block BiCGStab, reduced ILU, BFGS": UPWIND,
    "block BiCGStab, reduced ILU, no line search": UPWIND | {"method": "line_search_free"},
    "full space": {"method": "full_space"},
    "the default": {},
}


def _light(keys: dict, scan: fwi.OpticalScan) -> tuple[np.ndarray, float]:
    section, began = Optical(**keys, scan=scan), time.process_time()
    setting = Setting(scan, section, None, 1, 2e10)
    return setting.readings(setting.start), time.process_time() - began


def disc(folder: str) -> None:
    file, shape = Path(folder).resolve() / "optical_disc.h5", {"radius": 0.01}
    scan = instrument.loaded(Optical(shape=shape, scan=file).scan)
    for keys in ({}, {"phase": "henyey_greenstein"}, {"model": "diffusion"}, {"scheme": "upwind"}):
        light, seconds = _light(keys | {"shape": shape}, scan)
        ratio = light / scan.reference
        size, turn = np.median(np.abs(np.abs(ratio) - 1)), np.median(np.abs(np.angle(ratio)))
        print(f"{keys}: {size:.1%} and {turn:.4f} rad, in {seconds:.1f} s")
    truth, began = fwi.read_image(file.with_name("optical_disc_truth.h5")), time.perf_counter()
    image = fwi.run(optical={"scan": file, "shape": shape}, compute=ONE).image
    correlation = scores(image, truth, "absorption")[0]
    print(f"correlation {correlation:.3f}, in {time.perf_counter() - began:.0f} s")
    image.plot(truth=truth).savefig(RUNS / "disc.png")


def _monte_carlo(detectors: np.ndarray, size: float, frequency: float) -> np.ndarray:
    """Of the box of `layer`, in mm. The box's eight symmetries lessen the noise."""
    import pmcxcl

    volume, photons, total = np.ones((20, 20, 10), "u1"), 1_000_000, 0
    volume[:, :, 2] = 2
    media = np.array([[0, 0, 1, 1], [0.01, 5, 0.8, 1.4], [0.002, 0.05, 0.8, 1.4]])
    for seed in (1, 2, 3):
        keys = {"nphoton": photons, "maxdetphoton": photons, "vol": volume, "prop": media}
        keys |= {"srcpos": [10, 10, 1e-4], "srcdir": [0, 0, 1], "issrcfrom0": 1, "seed": seed}
        keys |= {"tstart": 0, "tend": 5e-9, "tstep": 5e-9, "isreflect": 1, "issave2pt": 0}
        found = pmcxcl.run(**keys, bc="rrrrrr111111", issavedet=1, savedetflag="px")["detp"]
        paths, exits = found[:2].T, found[2:].T - [10, 10, 0]
        powers = np.exp(-paths @ (media[1:, 0] + 2j * np.pi * frequency * 1.4 / 2.99792458e11))
        for swap in ([0, 1, 2], [1, 0, 2]):
            for signs in ([1, 1, 1], [1, -1, 1], [-1, 1, 1], [-1, -1, 1]):
                away = np.linalg.norm(exits[:, swap] * signs - detectors[:, None], axis=-1)
                total += (away < size / 2) @ powers / (24 * photons)
    return total


def layer() -> None:
    """A box of 20 x 20 x 10 mm has 1 mm of clear fluid, 2 mm below the source."""
    top, bottom = ([[x, 0, z] for x in xs] for z, xs in ((0, (3, 5, 7, 8.5)), (10, (0, 4, 8))))
    detectors = np.array([*top, *bottom, [6, 6, 0], [6, 6, 10], [10, 0, 6]])
    if not (kept := RUNS / "layer.npy").exists():
        np.save(kept, _monte_carlo(detectors, 3, 400e6))
    wanted = np.load(kept)
    scan = fwi.OpticalScan([[0, 0, 0]], 1e-3 * detectors, [400e6], detector_size=3e-3)
    clear = {
        "size": [0.03, 0.03, 1e-3],
        "centre": [0, 0, 2.5e-3],
        "absorption": 2,
        "scattering": 10,
    }
    shape = {"size": [0.02, 0.02, 0.01], "centre": [0, 0, 5e-3]}
    fine, law = {"shape": shape | {"spacing": 1e-3}}, {"phase": "henyey_greenstein"}
    for keys in (
        fine | {"model": "diffusion"},
        {},
        {"order": 8},
        law | {"order": 8},
        fine | {"order": 8},
    ):
        light, seconds = _light({"shape": shape, "start": {"inclusions": [clear]}} | keys, scan)
        ratio = light.ravel() / wanted
        errors = 100 * (np.abs(ratio) - 1)
        print(
            f"{keys}: median {np.median(np.abs(errors)):.1f} %, each {errors.round(1)} %,", end=" "
        )
        print(f"at most {np.abs(np.angle(ratio)).max():.3f} rad, in {seconds:.0f} s", flush=True)


def cases(*numbers: str) -> None:
    for case in map(int, numbers or CASES):
        began, folder = time.process_time(), RUNS / f"case_{case}"
        result = fwi.run(optical=section_of(case), output=folder, compute=ONE)
        for name, (c, d) in CASES[case][2].items():
            own = scores(result.image, fwi.read_image(folder / "truth.h5"), name)
            print(f"| {case} | {name} | {own[0]:.2f} | {c:.2f} | {own[1]:.2f} | {d:.2f} |", end=" ")
            print(f"{time.process_time() - began:.0f} s", result.summary["warnings"], flush=True)


def speed(case: str = "3", spacing: str | None = None) -> None:
    """All have the same mesh and directions. The first one's best image is the goal."""
    keys, folder, goal = section_of(int(case)), RUNS / f"speed_{case}", None
    scan = fwi.run(optical=keys | {"parameters": []}, output=folder, compute=ONE).scan
    truth = fwi.read_image(folder / "truth.h5")
    keys |= {"shape": keys["shape"] | {"spacing": spacing}, "order": 4} if spacing else {}
    for name, own in CONTENDERS.items():
        began, path = time.process_time(), []
        run = OpticalReconstruction(scan, section := Optical(**keys | own), 1, 2e10)
        run.take(scan)
        for _ in run.run():
            correlation = scores(run.state.image, truth, section.unknowns[0])[0]
            path.append((round(correlation, 2), time.process_time() - began))
        goal = goal or max(path)[0]
        reached = next((f"{seconds:.1f} s" for c, seconds in path if c >= goal), "never")
        print(f"{name}: {goal} after {reached}; {path[-1][0]} in {path[-1][1]:.1f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=["disc", "layer", "cases", "speed"])
    parser.add_argument("arguments", nargs="*")
    arguments = parser.parse_args()
    RUNS.mkdir(parents=True, exist_ok=True)
    globals()[arguments.name](*arguments.arguments)
