"""Files in the layouts of the Open-H-RF collection, written by the `zea` package itself.

pip install zea jax
python -m tools.zea_files small FOLDER    # those of tests/fixtures/zea
python -m tools.zea_files large FOLDER    # one of 2 GB, and what `fwi plan` takes for it
"""

import argparse
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import fwi
from fwi.acoustics.wave.water import water_shot
from testbed import zea_cases

os.environ.setdefault("KERAS_BACKEND", "jax")
PLAN = """
import sys
from fwi.app.cli.main import main
main(["plan", sys.argv[1]])
print(*(line for line in open("/proc/self/status") if line.startswith("VmHWM")), end="")
"""


def write(
    path: Path,
    like: fwi.Scan,
    raw: np.ndarray,
    data: dict[str, Any] | None = None,
    probe: dict[str, Any] | None = None,
    **stated: Any,
) -> None:
    """`raw` is (frames, shots, channels, samples, 1 or 2)."""
    from zea import File

    shots, count, single = like.shots, len(like.receivers), np.float32
    weights = np.zeros((shots, count), single)
    weights[np.arange(shots), like.distances.argmin(axis=1)] = 1
    scan = {
        "sampling_frequency": single(1 / like.axis.step),
        "center_frequency": single(zea_cases.FREQUENCY),
        "demodulation_frequency": single(zea_cases.FREQUENCY),
        "sound_speed": single(like.water),
        "initial_times": np.zeros(shots, single),
        "t0_delays": np.zeros((shots, count), single),
        "tx_apodizations": weights,
        "focus_distances": np.zeros(shots, single),
        "transmit_origins": single(np.insert(like.emitters, 1, 0, axis=1)),
        "polar_angles": np.zeros(shots, single),
    }
    geometry = {"name": "ring", "probe_geometry": single(np.insert(like.receivers, 1, 0, axis=1))}
    data = {"raw_data": np.ascontiguousarray(raw.swapaxes(2, 3))} | (data or {})
    parts = {"scan": scan | stated, "probe": geometry | (probe or {})}
    File.create(path, data=data, **parts, overwrite=True, ignore_warnings=True)


def small(folder: Path) -> None:
    from zea.func.ultrasound import demodulate

    scan, truth = zea_cases.every_fourth(), zea_cases.breast(0)
    cells = np.float32(np.insert(truth.grid.points, 1, 0, axis=2).swapaxes(0, 1))
    speeds = {"sos_map": {"values": truth.sound_speed.T[None], "coordinates": cells}}
    sizes = {"element_width": np.float32(0.558e-3), "element_height": np.float32(19e-3)}
    write(folder / "dartmouth.hdf5", scan, scan.traces[None, ..., None], speeds, sizes)

    late = np.arange(scan.shots) % 3 + 1
    rows = np.array([np.roll(shot, -lag, axis=1) for shot, lag in zip(scan.traces, late)])
    baseband = demodulate(rows[..., None], zea_cases.FREQUENCY, 1 / scan.axis.step, axis=2)
    heard = zea_cases.opposite(scan)
    write(
        folder / "baseband.hdf5",
        scan,
        np.asarray(baseband, np.float32)[np.arange(scan.shots)[:, None], heard][None, :, :, ::2],
        sampling_frequency=np.float32(0.5 / scan.axis.step),
        initial_times=np.float32(late * scan.axis.step),
        rx_aperture_indices=heard.astype(np.int32),
    )

    frames = [zea_cases.all_emit(index) for index in (0, 1, 2, None)]
    heard = np.arange(frames[0].shots)[:, None], zea_cases.opposite(frames[0])
    counts = np.array([np.round(zea_cases.COUNTS * f.traces[heard]) for f in frames], np.int16)
    write(folder / "us4us.hdf5", frames[0], counts[:3, ..., None])
    write(folder / "us4us_water.hdf5", frames[0], counts[3:, ..., None])


def large(folder: Path) -> None:
    """1024 elements, of which each shot hears 512, as in us4us' scans. It is of water."""
    path, config = folder / "large.hdf5", folder / "large.yaml"
    if not path.exists():
        axis, elements = fwi.TimeAxis(0, 1 / 8.125e6, 2048), fwi.ring(1024, 0.13)
        like = fwi.Scan(elements, elements, axis, fwi.tone_burst(axis.times, 2e6, 2))
        clean, rng = water_shot(like, 0, np.arange(256, 768)), np.random.default_rng(0)
        clean = np.float32(8000 / np.abs(clean).max() * clean)
        raw = np.empty((1, 1024, 2048, 512, 1), np.int16)
        for shot in raw[0]:
            shot[..., 0] = clean.T + 20 * rng.standard_normal(clean.T.shape, np.float32)
        write(path, replace(like, pulse=None), raw.swapaxes(2, 3))
    config.write_text("scan: {file: large.hdf5, receive_offset: 256}\noutput: run\ninvert: {}\n")
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", PLAN, config], check=True)
    print(f"Planned in {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", choices=["small", "large"])
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    {"small": small, "large": large}[arguments.size](arguments.folder)
