"""Times that can be compared on a noisy machine, and peak memory."""

import re
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np


def in_turns(actions: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The median seconds of each action, after one round to warm up."""
    seconds: dict[str, list[float]] = {name: [] for name in actions}
    for _ in range(rounds + 1):
        for name, action in actions.items():
            began = time.perf_counter()
            action()
            seconds[name].append(time.perf_counter() - began)
    return {name: float(np.median(values[1:])) for name, values in seconds.items()}


def memory(peak: bool = True) -> float:
    """Resident bytes. Unlike getrusage, this does not count the parent's peak."""
    status = Path("/proc/self/status").read_text()
    return 1024.0 * int(re.findall(rf"Vm{'HWM' if peak else 'RSS'}:\s*(\d+)", status)[0])
