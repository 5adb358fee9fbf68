"""What bending gains on a 3D breast in a bowl, and what limits it.

python -m benchmarks.bent_rays
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

import fwi
from fwi.backend.cpu import CpuDevice
from fwi.ultrasound.rays.linking import Shooting, link
from fwi.ultrasound.rays.tracing import Tracer

SPACING = 0.9e-3


def traced(truth: fwi.Medium, array: fwi.Scan) -> fwi.Scan:
    """The delays of ray theory itself, which knows no diffraction and needs no picks."""
    tracer = Tracer(CpuDevice(1), truth.grid, 1500 / truth.sound_speed)
    emitter, receiver = np.nonzero(array.distances > 0.01)
    ends = array.emitters[emitter], array.receivers[receiver]
    links = link(tracer, *ends)
    rays = tracer.trace(*ends, Shooting(tracer, *ends).directions(slice(None), links.aims))
    delays = np.full(array.distances.shape, np.nan)
    delays[emitter, receiver] = np.where(links.linked, rays.excess / 1500, np.nan)
    return replace(array, delays=delays, water_speed=1500.0)


def cases(frequency: float) -> Iterator[tuple[str, fwi.Scan, fwi.Medium]]:
    array = fwi.Scan(fwi.bowl(96, 0.05), fwi.bowl(768, 0.05, 0.3))
    sharp = fwi.breast(3, 0.04, SPACING)
    smooth = replace(sharp, sound_speed=gaussian_filter(sharp.sound_speed, 2e-3 / SPACING))
    yield "blurred by 2 mm, traced rays", traced(smooth, array), smooth
    keys = {"pulse": {"frequency": frequency, "cycles": 3}, "noise": 40, "tolerance": "5 %"}
    for name, truth in (("blurred by 2 mm", smooth), ("as it is", sharp)):
        yield f"{name}, waves", fwi.simulate(truth, like=array, **keys), truth


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frequency", type=float, default=400e3)
    for name, scan, truth in cases(parser.parse_args().frequency):
        images = [fwi.Medium.water(truth.grid)]
        images += [fwi.invert(scan, start="rays", levels=[], rays={"bending": n}) for n in (0, 3)]
        water, straight, bent = (fwi.compare(image, truth)["sound_speed"] for image in images)
        print(
            f"{name}: water {water:.1f}, straight {straight:.1f}, bent {bent:.1f} m/s: "
            f"{100 * (1 - (bent / straight) ** 2):.0f} % less squared error",
            flush=True,
        )


if __name__ == "__main__":
    main()
