"""An image from first arrivals alone, by straight and by bent rays."""

import numpy as np

import fwi

grid = fwi.Grid((161, 161), (0.5e-3, 0.5e-3), (-0.04, -0.04))
x, y = grid.coordinates
lumps = 120 * np.exp(-((np.hypot(x - 0.012, y) / 0.012) ** 4))
lumps -= 60 * np.exp(-((np.hypot(x + 0.015, y - 0.008) / 0.013) ** 4))
truth = fwi.Medium(grid, 1500 + lumps)
ring = {"type": "ring", "radius": "45 mm", "emitters": 32, "receivers": 64}
scan = fwi.simulate(truth, array=ring, pulse={"frequency": "450 kHz"}, noise="40 dB")

for bending in (0, 3):
    image = fwi.invert(scan, start="rays", levels=[], rays={"bending": bending})
    print(f"Bent {bending} times: RMSE {fwi.compare(image, truth)['sound_speed']:.1f} m/s")
image.plot(truth=truth).savefig("rays.png")
