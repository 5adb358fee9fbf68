"""Whether a run survives kills, keeps its memory flat, and needs what `fwi plan` says.

python -m benchmarks.endurance kills|memory|plan CONFIG [--set KEY=VALUE]...
"""

import argparse
import contextlib
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

KILLS = 50
# The command, but with a checkpoint after every iteration, so that kills also land in writes.
EAGER = (
    "import sys, fwi.app.cli.main as m, fwi.io.checkpoint_file as c; "
    "c.INTERVAL = 0; sys.exit(m.main())"
)


def _start(options: list[str], output: Path, eager: bool = False) -> psutil.Popen:
    program = ["-c", EAGER] if eager else ["-m", "fwi"]
    command = [sys.executable, *program, "run", *options, f"--set=output={output}"]
    return psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def _watched(options: list[str], output: Path) -> tuple[float, np.ndarray]:
    """The run's seconds, and its resident megabytes twenty times a second."""
    began, process, sizes = time.perf_counter(), _start(options, output), []
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            sizes.append(process.memory_info().rss / 1e6)
        time.sleep(0.05)
    if process.returncode:
        sys.exit(f"The run failed: see {output}.")
    return time.perf_counter() - began, np.array(sizes)


def kills(options: list[str], folder: Path) -> None:
    """Each process is killed at a random time after it first writes to the log."""
    seconds, _ = _watched(options, folder / "whole")
    rng, killed, drafts, finished = np.random.default_rng(0), 0, 0, 0
    while True:
        output = folder / f"killed-{finished}"
        log = output / "fwi.log"
        size, process = log.exists() and log.stat().st_size, _start(options, output, eager=True)
        while process.poll() is None and (log.exists() and log.stat().st_size) == size:
            time.sleep(0.01)
        if killed < KILLS:
            time.sleep(rng.uniform(0, seconds / 8))
            # Every third kill waits for a file to be half written.
            while (
                killed % 3 == 0 and process.poll() is None and not any(output.glob("*.fwi-draft"))
            ):
                pass
            if process.poll() is None:
                process.kill()
        if (status := process.wait()) == -signal.SIGKILL:
            killed, drafts = killed + 1, drafts + any(output.glob("*.fwi-draft"))
            continue
        image, whole = (path / "image.h5" for path in (output, folder / "whole"))
        if status or image.read_bytes() != whole.read_bytes():
            sys.exit(f"After {killed} kills: status {status}, or another image.")
        finished += 1
        if killed >= KILLS:
            break
    print(f"{killed} kills, {drafts} in a write, over {finished} runs: each gave the same file.")


def memory(options: list[str], folder: Path) -> None:
    seconds, sizes = _watched(options, folder)
    tenths = [f"{np.median(part):.0f}" for part in np.array_split(sizes, 10)]
    print(f"Megabytes in each tenth of {seconds:.0f} s: {', '.join(tenths)}")


def plan(options: list[str], folder: Path) -> None:
    text = subprocess.check_output([sys.executable, "-m", "fwi", "plan", *options], text=True)
    seconds, sizes = _watched(options, folder)
    planned = re.sub(r"\s+", " ", text.splitlines()[-1])
    print(f"Planned {planned}; measured {sizes.max():.0f} MB and {seconds:.0f} s")


def main() -> None:
    checks = {check.__name__: check for check in (kills, memory, plan)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    arguments, options = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        checks[arguments.check](options, Path(folder))


if __name__ == "__main__":
    main()
