"""Find the pulse of a scan through a known medium, with JAX."""

import jax
import jax.numpy as jnp
from matplotlib import pyplot

import fwi

truth = fwi.breast(ndim=2, radius=0.022, spacing=0.6e-3)
ring = {"type": "ring", "radius": "30 mm", "emitters": 16, "receivers": 64}
scan = fwi.simulate(truth, array=ring, pulse={"frequency": "250 kHz"}, noise="40 dB")
operator = fwi.Operator(scan, truth, parameters="pulse", spacing="1 mm", boundary=10)


def misfit(pulse):
    return jnp.sum((fwi.jax.traces(operator, 0, pulse=pulse) - scan.traces[0]) ** 2) / 2


gradient, pulse = jax.jit(jax.grad(misfit)), jnp.zeros(scan.time.count)
for _ in range(30):  # steepest descent, with the best step for a quadratic
    slope = gradient(pulse)
    pulse -= slope * (slope @ slope) / (slope @ (gradient(pulse + slope) - slope))
error = jnp.linalg.norm(pulse - scan.pulse) / jnp.linalg.norm(scan.pulse)
print(f"The pulse is {100 * error:.1f} % off.")

figure, axes = pyplot.subplots(figsize=(7, 3), layout="constrained")
axes.plot(1e6 * scan.time.times, scan.pulse, "k", label="true")
axes.plot(1e6 * scan.time.times, pulse, "C1.", label="found")
axes.set(xlabel="time (µs)", xlim=(0, 25))
axes.legend()
figure.savefig("pulse.png")
