"""Simulate modulated light in a disc, and reconstruct its absorption, then with one's own prior."""

import fwi

shape = {"radius": "10 mm"}
spot = {"centre": ["3 mm", "2 mm"], "radius": "3 mm", "absorption": "0.02 /mm"}
simulate = {"sources": 8, "detectors": 24, "frequencies": ["400 MHz"], "noise": "0.2 %"}
simulate |= {"tissue": {"inclusions": [spot]}, "reference": True}
scan = fwi.run(optical={"shape": shape, "simulate": simulate}).scan
print(scan)  # from your own arrays: fwi.OpticalScan(sources, detectors, frequencies, measurements)

image = fwi.run(optical={"shape": shape, "scan": scan, "iterations": 6}).image
print(f"absorption of up to {image.optical_absorption.max():.1f} /m")
image.plot().savefig("optical.png")


def at_most_18(image, deviation=0.5):
    excess = (image.optical_absorption - 18).clip(0) / deviation
    return (excess**2).sum() / 2, excess / deviation


operator = fwi.OpticalOperator(scan, shape)
problem = fwi.Problem(operator, prior=fwi.priors.SmoothedTotalVariation() + at_most_18)
optimiser = fwi.optimisers.OpticalLbfgs(problem)
for _ in range(6):
    optimiser.update()
print(f"with a prior of one's own, up to {optimiser.image.optical_absorption.max():.1f} /m")
