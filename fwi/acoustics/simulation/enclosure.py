"""A simulation that steps only around its object."""

from dataclasses import replace

from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from fwi.acoustics.simulation.job import TraceJob
from fwi.acoustics.simulation.setup import band_of
from fwi.acoustics.wave.clock import LEAD_STEPS, count_steps
from fwi.acoustics.wave.domain import ACCURATE
from fwi.acoustics.wave.ring import DIRECT_WORK, Redatuming, RingChoice, VirtualRing
from fwi.core.spectrum import falling_edge

# The ring is taken if it leaves less than this share of the work, and its error is allowed.
_WORTHWHILE, _ERROR = 0.6, 0.005


def enclosed(job: TraceJob, choice: RingChoice, on_gpu: bool, tolerance: float | None) -> TraceJob:
    """The same job inside a virtual ring, where that is possible and wanted."""
    setup, scan, whole = job.setup, job.setup.scan, job.setup.domain
    if scan.ndim == 3 or whole.correction != "warp":
        return job
    ring = VirtualRing.around(job.medium.differs(scan.water), whole.grid, scan, choice, on_gpu)
    if ring is None:
        return job
    domain, band, time = (
        ring.domain(whole, None if tolerance else ACCURATE[2]),
        band_of(whole),
        scan.axis,
    )
    steps = count_steps(ring.stepped(time), domain)
    work = domain.grid.cells * steps + ring.work(time, band[1], steps, 1.0)
    work += DIRECT_WORK * scan.firing.emitters.shape[1] * len(scan.receivers) * time.count
    pays = work < _WORTHWHILE * job.cells * setup.clock.steps and (tolerance or 1) > _ERROR
    if not (pays or choice == "always"):
        return job
    redatuming = Redatuming.of(ring, domain, time, band, band[1], LEAD_STEPS)
    # The direct wave must have the scattered wave's band, or the two would not cancel in a shadow.
    size = next_fast_len(2 * time.count, real=True)
    kept = falling_edge(rfftfreq(size, time.step), *band)
    pulses = irfft(rfft(scan.sent, size) * kept, size)[:, : time.count]
    return replace(
        job,
        setup=replace(setup, domain=domain, clock=redatuming.clock, redatuming=redatuming),
        medium=job.medium.framed(domain.grid, scan.water),
        direct=replace(
            scan, pulse=pulses.squeeze(0) if len(pulses) == 1 else pulses, impulse_response=None
        ),
    )
