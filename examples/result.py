"""Stop a run from a callback, resume it, and look at its result."""

import numpy as np

import fwi

truth = fwi.breast(ndim=2, radius=0.022, spacing=0.6e-3)
ring = {"type": "ring", "radius": "30 mm", "emitters": 16, "receivers": 64}
scan = fwi.simulate(truth, array=ring, pulse={"frequency": "250 kHz"}, noise="40 dB")
keys = {"scan": scan, "invert": {"quality": "draft"}, "output": "runs/first"}

stopped = fwi.run(**keys, callback=lambda progress: progress.level == 1, restart=True)
print(f"Finished: {stopped.finished}. RMSE: {fwi.compare(stopped.image, truth)['sound_speed']:.1f}")

result = fwi.run(**keys)  # goes on where that stopped
print(f"Finished: {result.finished}. RMSE: {fwi.compare(result.image, truth)['sound_speed']:.1f}")
for level in result.history:
    print(f"{1e3 * level.spacing:.1f} mm: {level.evaluations:.0f} evaluations")
print(f"Water: {result.calibration.water_speed:.0f} m/s. Warnings: {result.warnings}")

measured, predicted = result.scan.traces[0], result.predict(0)
error = np.linalg.norm(predicted - measured) / np.linalg.norm(measured)
print(f"The image predicts shot 0 to {100 * error:.1f} %.")
result.image.plot(truth=truth).savefig("result.png")
