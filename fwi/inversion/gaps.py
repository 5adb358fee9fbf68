"""Filling the gaps in a scan with predicted traces, so that all emitters can fire at once.

Encoding needs every emitter of a shot to have the same receivers (Matthews et al. 2017). The
predictions that fill the gaps also refine an estimated pulse and gains.
"""

from dataclasses import replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from fwi.inversion.jobs import TraceJob
from fwi.inversion.level_data import LevelData
from fwi.inversion.workers import Layout, Workers
from fwi.signal.gains import Match, Pairs

_MOST_SAMPLES = 4e6


def live_pairs(usable: np.ndarray) -> np.ndarray:
    """All pairs of elements that have any usable trace. A dead element leaves no gap."""
    return np.outer(usable.any(axis=1), usable.any(axis=0))


def fill_and_refine(
    workers: Workers, job: TraceJob, layout: Layout, data: LevelData, fill: bool, refine: bool
) -> LevelData:
    """Simulates every live emitter once, in the job's medium."""
    live = live_pairs(data.usable)
    emitters = np.flatnonzero(live.any(axis=1)).tolist()
    count = data.time.count
    size = 2 * next_fast_len(count, real=True)
    sampled = data.usable & refine
    sampled &= np.random.default_rng(0).random(live.shape) < _MOST_SAMPLES / (count * live.sum())
    fills, measured, predicted = {}, [], []
    workers.install(job, layout)
    for emitter, traces in zip(emitters, workers.map(None, emitters)):
        gaps = np.flatnonzero(live[emitter] & ~data.usable[emitter] & fill)
        fills[emitter] = gaps, traces[gaps]
        if refine:
            measured.append(rfft(data.traces[emitter][sampled[emitter]] * data.window, size))
            predicted.append(rfft(traces[sampled[emitter]] * data.window, size))

    if refine:
        senders, listeners = np.nonzero(sampled)
        pairs = Pairs(senders, listeners, np.concatenate(measured))
        match = Match.fit(pairs, np.concatenate(predicted), live.shape, fallback=1.0)

        def filtered(signals: np.ndarray) -> np.ndarray:
            return irfft(rfft(signals, size) * match.filter)[..., :count]

        gains = np.outer(
            *(np.clip(g, 0.7, 1.4) for g in (match.emitter_gains, match.receiver_gains))
        )
        data = replace(data.divided_by(gains), pulses=filtered(data.pulses))
        fills = {emitter: (gaps, filtered(traces)) for emitter, (gaps, traces) in fills.items()}
    return replace(data.plus(fills), usable=live) if fill else data
