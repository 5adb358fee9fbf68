"""Invert a random scanner's scan, and judge the image and the warnings by the truth."""

from dataclasses import dataclass

import numpy as np

import fwi
from fwi.parallel.opening import open_workers
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction
from testbed.scanners.draws import Draw

TOLERANCE = 4.0
OUTCOMES = ("right", "right but warned", "cause named", "warned of another cause", "silently wrong")


@dataclass(frozen=True)
class Result:
    outcome: str
    note: str


def errors(image: fwi.Medium, drawn: Draw) -> tuple[float, float]:
    """Of the disc's mean, away from its blurred edge, and of the water about it."""
    offsets = (x - centre for x, centre in zip(image.grid.coordinates, drawn.body.centre))
    radii = np.sqrt(sum(x**2 for x in offsets)) / drawn.body.radius
    inside, around = radii < 0.8, (radii > 1.3) & (radii < 2.2)
    speed = image.sound_speed.astype(float)
    off = np.sqrt(np.mean((speed[around] - drawn.water) ** 2))
    return float(speed[inside].mean() - drawn.body.speed), float(off)


def judge(drawn: Draw) -> Result:
    is_right, figures, causes = False, "refused", drawn.causes
    try:
        with open_workers(fwi.Compute("cpu", threads=1)) as workers:
            run = Reconstruction(Intake.of(drawn.scan, fwi.Settings(quality="draft"), workers))
            list(run.run())
            run.conclude()
        inside, around = errors(run.history.image, drawn)
        is_right = abs(inside) <= TOLERANCE and around <= TOLERANCE / 2
        said = run.judgement.warnings
        if abs(run.history.scan.water - drawn.water) > TOLERANCE / 4:
            causes = [*causes, "settle its speed"]
        figures = f"disc {inside:+.1f}, water {around:.1f} m/s"
    except fwi.InputError as error:
        said = [str(error)]
    if is_right:
        outcome = OUTCOMES[bool(said)]
    elif any(cause in text for cause in causes for text in said):
        outcome = OUTCOMES[2]
    else:
        outcome = OUTCOMES[3 if said else 4]
    return Result(outcome, "; ".join([figures, *(text[:60] for text in said)]))
