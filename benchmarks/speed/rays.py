"""Ray linking at full size."""

import argparse
import time

import numpy as np
from scipy.ndimage import gaussian_filter

import fwi
from benchmarks.speed.timing import memory
from fwi.backend.select import open_device
from fwi.ultrasound.rays.linking import link
from fwi.ultrasound.rays.tracing import Tracer


def linking(arguments: argparse.Namespace) -> None:
    """The size of Javaherian and Cox: 1024 x 4048 pairs in a bowl of 12.35 cm, on a 1 mm grid."""
    scan = fwi.Scan(fwi.bowl(1024, 0.1235), fwi.bowl(4048, 0.1235, 0.5))
    breast = fwi.breast(3, 0.085, 1e-3)
    breast = breast.on(breast.grid.grown_to([n + 24 for n in breast.grid.shape]), 1500)
    index = gaussian_filter(1500 / breast.sound_speed, 3)
    tracer = Tracer(open_device(arguments.device, arguments.threads), breast.grid, index)
    origins, targets = np.repeat(scan.emitters, 4048, axis=0), np.tile(scan.receivers, (1024, 1))
    began = time.perf_counter()
    links = link(tracer, origins, targets)
    seconds, bent = time.perf_counter() - began, links.traced > 1
    print(
        f"{len(origins)} pairs, {bent.sum()} refracted, of which "
        f"{100 * np.mean(~links.linked[bent]):.4f} % failed; "
        f"{links.traced[bent].mean():.2f} rays a link; {seconds:.0f} s; "
        f"{memory() / 1e9:.2f} GB at the peak"
    )
