"""Run on every visible GPU: one config across all of them, or several configs one per GPU.

    python scripts/multi_gpu.py CONFIG... [--set KEY=VALUE]... [--restart]

CUDA_VISIBLE_DEVICES limits the GPUs. The exit status is that of `fwi run`.
"""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

from fwi.backend import host
from fwi.backend.select import visible_gpus
from fwi.errors import InputError


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configs", nargs="+")
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--restart", action="store_true")
    arguments = parser.parse_args()
    try:
        gpus = visible_gpus()
    except InputError as error:
        print(f"error: {error}.", file=sys.stderr)
        return 2

    def command(config: str, *settings: str) -> list[str]:
        options = [f"--set={s}" for s in ("compute.device=cuda", *settings, *arguments.set)]
        return [
            sys.executable,
            "-m",
            "fwi",
            "run",
            config,
            *options,
            *["--restart"] * arguments.restart,
        ]

    if len(arguments.configs) == 1:
        os.execv(sys.executable, command(arguments.configs[0], f"compute.workers={len(gpus)}"))

    free: SimpleQueue[str] = SimpleQueue()
    for gpu in gpus:
        free.put(gpu)
    share = (
        "compute.workers=1",
        f"compute.threads={max(1, host.usable_cores() // len(gpus))}",
        f"compute.memory={host.usable_memory() // len(gpus)}",
    )

    def run(config: str) -> int:
        gpu = free.get()
        try:
            environment = os.environ | {"CUDA_VISIBLE_DEVICES": gpu}
            return subprocess.run(command(config, *share), env=environment, check=False).returncode
        finally:
            free.put(gpu)

    with ThreadPoolExecutor(len(gpus)) as pool:
        statuses = set(pool.map(run, arguments.configs))
    return 1 if statuses - {0, 2} else max(statuses)


if __name__ == "__main__":
    sys.exit(main())
