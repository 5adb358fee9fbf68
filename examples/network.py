"""Train a network that maps a position to the sound speed, through the solver."""

import torch

import fwi

truth = fwi.breast(ndim=2, radius=0.022, spacing=0.6e-3)
ring = {"type": "ring", "radius": "30 mm", "emitters": 16, "receivers": 64}
scan = fwi.simulate(truth, array=ring, pulse={"frequency": "250 kHz"}, noise="40 dB")
water = fwi.Medium.water(fwi.Grid((48, 48), (1e-3, 1e-3), (-0.0235, -0.0235)))
operator = fwi.Operator(scan, water, spacing="1 mm", boundary=10, batch=2)
observed = torch.tensor(scan.traces)

torch.manual_seed(0)
torch.set_num_threads(1)  # the solver has the cores
positions = torch.cartesian_prod(*(torch.tensor(axis).float() for axis in water.grid.axes))
phases = positions @ (700 * torch.randn(2, 128))  # random Fourier features, in radians per metre
features = torch.cat([phases.sin(), phases.cos()], dim=1)
network = torch.nn.Sequential(torch.nn.Linear(256, 96), torch.nn.GELU(), torch.nn.Linear(96, 1))


def sound_speed():
    return 1500 + 200 * torch.tanh(network(features) / 4).reshape(water.grid.shape)


optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 200)
for _ in range(200):
    shots = torch.randperm(16)[:2]
    predicted = fwi.torch.traces(operator, shots, sound_speed=sound_speed())
    loss = (predicted - observed[shots]).square().sum() / observed[shots].square().sum()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    schedule.step()

image = operator.medium(sound_speed().detach().numpy())
print(f"RMSE: {fwi.compare(image, truth)['sound_speed']:.1f} m/s")
image.plot(truth=truth).savefig("network.png")
