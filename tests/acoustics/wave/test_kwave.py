"""Against k-Wave, in MATLAB and in C++."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

import fwi
from fwi.acoustics.wave.domain import Domain
from fwi.acoustics.wave.physics import Physics, coefficients
from fwi.acoustics.wave.workspace import Workspace
from tests.cases import relative


@pytest.mark.parametrize(
    "name",
    [
        "ivp_no_pml_no_smooth_homog_rect",
        "ivp_no_pml_no_smooth_homog_wide_heterog",
        "ivp_no_pml_no_smooth_heterog_c0",
        "ivp_no_pml_no_smooth_heterog_c0_rho0_odd",
        "ivp_3d_no_pml_no_smooth_heterog_c0",
    ],
)
def test_initial_value_problems(shared, device, measured, name):
    case = loadmat(shared / f"matlab_kwave/setup_{name}.mat", squeeze_me=True)
    start = case["p0"]
    grid = fwi.Grid(start.shape, tuple(case["dx"]), (0.0,) * start.ndim)
    medium = fwi.Medium(
        grid,
        *(np.broadcast_to(case[k], start.shape).astype(float) for k in ("sound_speed", "density")),
    )
    # As k-Wave does: the correction refers to the highest speed, and every wavenumber travels.
    domain = Domain(grid, float(case["dt"]), medium.sound_speed.max(), 0, "kspace", np.inf)
    physics = Physics.of(medium, 1e6)
    workspace, loaded = Workspace(device, domain, physics), coefficients(medium, domain, physics)
    workspace.load(loaded)
    forces, advances = zip(
        *((workspace.bind_force(n, "forward"), workspace.bind_advance(n)) for n in (0, 1))
    )
    device.write(workspace.pressure[0], start)
    forces[0]()
    # At rest, p[-1] = p[1].
    device.write(workspace.pressure[1], start + loaded.stiffness * device.read(workspace.force) / 2)
    steps = int(case["Nt"])
    for step in range(steps):
        forces[step % 2]()
        advances[step % 2]()
    wanted = loadmat(shared / f"matlab_kwave/{name}.mat")["p_final"]
    assert measured("error", relative(device.read(workspace.pressure[steps % 2])[0], wanted)) < 1e-3


@pytest.mark.parametrize("name", ["ring_breast", "ring_lossy", "bowl_breast"])
def test_traces_of_two_emitters(shared, compute, measured, name):
    scan, truth = fwi.read_scan(shared / f"{name}.h5"), fwi.read_image(shared / f"{name}_truth.h5")
    like = replace(scan, emitters=scan.emitters[[3, 20]], traces=None)
    traces = fwi.simulate(truth, like, truth.grid.spacing[0], compute=compute).traces
    assert measured("error", relative(traces, np.array([scan.traces[3], scan.traces[20]]))) < 0.03
