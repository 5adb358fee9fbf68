"""Snapshots and a movie of a wave that crosses a breast."""

import fwi

breast = fwi.breast(ndim=2, radius=0.022, spacing=0.4e-3)
time = fwi.TimeAxis(start=0, step=0.2e-6, count=230)
pulse = fwi.tone_burst(time.times, frequency=500e3, cycles=2)
array = fwi.Scan(fwi.ring(16, radius=0.03), fwi.ring(64, radius=0.03, turn=0.5), time, pulse)
operator = fwi.Operator(array, breast)

snapshots = operator.snapshots(shot=8, times=["12 us", "24 us", "36 us"])
print(snapshots, snapshots.pressure.shape)
snapshots.plot().savefig("movie.png")
operator.snapshots(shot=8).save("movie.gif")
