"""Whole runs of the command."""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import fwi


def _timed(folder: Path, config: dict[str, Any], command: str = "run") -> tuple[float, str]:
    """The command's wall time, and what it printed."""
    path = folder / "run.yaml"
    path.write_text(json.dumps({"output": "run", **config}))
    words = [sys.executable, "-m", "fwi", command, str(path), *["--restart"] * (command == "run")]
    began = time.perf_counter()
    printed = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - began, printed


def whole(arguments: argparse.Namespace) -> None:
    """`invert: {}` of a scan on one thread and on two, beside what `fwi plan` says."""
    times = []
    for threads in (1, 2):
        compute = {"device": arguments.device, "threads": threads}
        config = {"scan": str(Path(arguments.scan).resolve()), "invert": {}, "compute": compute}
        rows = _timed(arguments.output, config, "plan")[1].splitlines()
        forecast = next(row for row in rows if row.startswith("in all")).split()[-1]
        times.append(_timed(arguments.output, config)[0])
        print(f"{threads} thread(s): {times[-1]:.1f} s, planned as {forecast}", flush=True)
    print(f"Two threads are {times[0] / times[1]:.2f} times as fast.")


def width(arguments: argparse.Namespace) -> None:
    """One breast in a ring of 110 mm and in one of 330 mm: simulated, and inverted."""
    folder, compute = arguments.output, {"device": arguments.device, "threads": arguments.threads}
    truth = fwi.breast(2, 0.045, 0.5e-3)
    fwi.write_image(folder / "breast.h5", truth)
    for radius in (0.055, 0.165):
        array = {"type": "ring", "radius": radius, "emitters": 32, "receivers": 192}
        keys = {"medium": "breast.h5", "array": array, "pulse": {"frequency": "400 kHz"}}
        scans, seconds = {}, {}
        for choice in ("never", "auto"):
            config = {"simulate": keys | {"noise": "40 dB", "virtual_ring": choice}}
            seconds[choice] = _timed(folder, config | {"compute": compute})[0]
            scans[choice] = fwi.read_scan(folder / "run/scan.h5").in_memory()
        whole_grid, ours = (scans[choice].traces for choice in ("never", "auto"))
        print(
            f"{2e3 * radius:.0f} mm: simulated in {seconds['auto']:.1f} s, "
            f"{np.linalg.norm(ours - whole_grid) / np.linalg.norm(whole_grid):.2%} off the whole "
            f"grid, which takes {seconds['never']:.1f} s",
            flush=True,
        )
        fwi.write_scan(folder / f"ring_{2e3 * radius:.0f}.h5", scans["never"])
        config = {"scan": f"ring_{2e3 * radius:.0f}.h5", "invert": {}, "compute": compute}
        took = _timed(folder, config)[0]
        error = fwi.compare(fwi.read_image(folder / "run/image.h5"), truth)["sound_speed"]
        print(f"        inverted in {took:.1f} s, to {error:.2f} m/s", flush=True)
