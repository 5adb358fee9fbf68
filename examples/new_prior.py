"""Add a prior of your own to total variation: here, that the water around the breast is water."""

import numpy as np

import fwi


class Bath(fwi.priors.Prior):
    """Beyond a radius, the speed is 1500 m/s, with a standard deviation of 1 m/s."""

    def __init__(self, radius):
        self.radius = radius

    def __call__(self, image):
        excess = (np.hypot(*image.grid.coordinates) > self.radius) * (image.sound_speed - 1500.0)
        return np.sum(excess**2) / 2, excess


truth = fwi.breast(ndim=2, radius=0.018, spacing=0.6e-3)
ring = {"type": "ring", "radius": "30 mm", "emitters": 16, "receivers": 64}
scan = fwi.simulate(truth, array=ring, pulse={"frequency": "300 kHz"}, noise="10 dB")
print("The prior passes:", bool(fwi.taylor_test(Bath(0.015), truth)))

total_variation = fwi.priors.SmoothedTotalVariation()
for name, prior in (("alone", total_variation), ("with it", total_variation + 0.1 * Bath(0.02))):
    image = fwi.invert(scan, regulariser=prior, region={"radius": "26 mm"})
    water = image.sound_speed[image.mask & (np.hypot(*image.grid.coordinates) > 0.02)]
    error = fwi.compare(image, truth)["sound_speed"]
    print(f"Total variation {name}: RMSE {error:.1f} m/s, and {water.std():.1f} m/s in the water")
