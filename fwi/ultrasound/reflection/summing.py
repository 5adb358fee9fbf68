"""Delay-and-sum on a device, by the kernels in kernels/echoes.h."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fwi.backend.device import Buffer, Device
from fwi.backend.threads import thread_map
from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.parallel.workers import Runner
from fwi.ultrasound.rays.tracing import three_columns, three_sizes
from fwi.ultrasound.rays.travel import excess_lengths
from fwi.ultrasound.reflection.echoes import Echoes
from fwi.ultrasound.reflection.scene import Scene

_WIDTH, _FIELDS = 128, 6
# The traces that are on the device at a time, and the elements' fields on the CPU and on a GPU.
_TRACE_BYTES, _FIELD_BYTES = 2**27, {False: 2**25, True: 2**29}
# The travel times' nodes: so many wavelengths apart, and at most so many along the longest side.
_NODE_WAVELENGTHS, _MOST_NODES = 1.25, {2: 96, 3: 24}
_SAMPLED_ROWS, _SAMPLED_ELEMENTS = 64, 4


@dataclass(frozen=True, eq=False)
class Summing:
    """A job whose tasks are views. Each gives an envelope and a weight for the masked pixels."""

    echoes: Echoes
    scene: Scene
    nodes: Grid
    excess: np.ndarray
    """How much longer each site's path to each node seems than it would in water, in m."""

    @classmethod
    def through(cls, medium: Medium, echoes: Echoes, scene: Scene, device: Device) -> "Summing":
        nodes, water = _nodes(echoes, scene), echoes.instrument.water_speed
        places = echoes.instrument.array.elements[_firsts(echoes)]
        return cls(echoes, scene, nodes, excess_lengths(device, medium, water, places, nodes))

    @property
    def cells(self) -> int:
        return self.scene.grid.cells

    def start(self, device: Device, shots: int) -> Runner:
        length, origin, grid = self._sample_length, np.array(self.nodes.origin), self.scene.grid
        points = np.argwhere(self.scene.mask) * grid.spacing + (grid.origin - origin)
        points = np.pad(
            three_columns(points / length), [(0, -len(points) % _WIDTH), (0, 0)], "edge"
        )
        firsts = _firsts(self.echoes)
        places = (self.echoes.instrument.array.elements[firsts] - origin) / length
        elements = np.hstack([three_columns(places), three_columns(self.scene.normals[firsts])])
        tables = points.reshape(-1, _WIDTH, 3).swapaxes(1, 2), elements, self.excess / length
        pixels, elements, excess = map(device.upload, tables)
        view = partial(self._view, device, pixels, elements, excess)
        return lambda _, views: [view(emitters) for emitters in views]

    @property
    def _sample_length(self) -> float:
        return self.echoes.time.step * self.echoes.instrument.water_speed

    def _view(
        self, device: Device, pixels: Buffer, elements: Buffer, excess: Buffer, emitters: np.ndarray
    ) -> np.ndarray:
        instrument, axis, length = self.echoes.instrument, self.echoes.time, self._sample_length
        sums = device.zeros(pixels.shape)
        # The waves of tall elements hardly spread in height.
        is_spherical = instrument.spreading == 3 and not instrument.nominal.is_tall
        table = excess, *three_sizes(self.nodes), length / self.nodes.spacing[0], is_spherical
        window = axis.count, axis.start / axis.step, np.cos(np.radians(self.scene.angle))
        for sites, traces in self._groups(emitters):
            used, ends = np.unique(sites, return_inverse=True)
            chosen, pairs = device.upload(used, np.int32), device.upload(ends.ravel(), np.int32)
            values = device.upload(np.stack([traces.real, traces.imag], axis=1))
            size = _FIELD_BYTES[device.is_gpu] // (4 * _FIELDS * _WIDTH * len(used))
            fields = device.zeros((min(max(size, 8), len(pixels)), len(used), _FIELDS, _WIDTH))
            for first in range(0, len(pixels), len(fields)):
                rows = min(len(fields), len(pixels) - first)
                block, inputs = (len(used), first, rows, _WIDTH), (pixels, elements, chosen, *table)
                device.kernel(
                    "element_fields", (rows * len(used), _WIDTH), fields, *inputs, *block
                )()
                heard = fields, values, pairs, len(sites), *window
                device.kernel("delay_and_sum", (rows, _WIDTH), sums, *heard, *block)()
        real, imaginary, weight = device.read(sums).swapaxes(0, 1).reshape(3, -1)
        envelope = np.hypot(real, imaginary) * length ** (1 + is_spherical)
        return np.array([envelope, weight], np.float32)[:, : self.scene.mask.sum()]

    def _groups(self, emitters: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the two sites of each pair and its echoes, for some emitters at a time."""
        pairs, sites = self.scene.pairs, self.echoes.instrument.sites
        size = max(_TRACE_BYTES // (8 * self.echoes.time.count * pairs.sum(axis=1).max()), 1)
        for first in range(0, len(emitters), size):
            some = emitters[first : first + size]
            rows = thread_map(lambda e: self.echoes.of_emitter(e, np.flatnonzero(pairs[e])), some)
            emitter, receiver = np.nonzero(pairs[some])
            ends = np.column_stack([sites[some[emitter]], sites[len(pairs) + receiver]])
            yield ends, np.concatenate(rows, dtype=np.complex64)


def seconds_of(echoes: Echoes, scene: Scene, device: Device, has_medium: bool) -> float:
    """Estimate the seconds that an image takes, from a few of its pixels, emitters and rays."""
    nodes, places = _nodes(echoes, scene), echoes.instrument.array.elements[_firsts(echoes)]
    water, began = echoes.instrument.water_speed, time.perf_counter()
    excess_lengths(
        device, Medium.water(nodes, water + has_medium), water, places[:_SAMPLED_ELEMENTS], nodes
    )
    seconds = (time.perf_counter() - began) * len(places) / _SAMPLED_ELEMENTS

    emitters: Sequence[int] = scene.views[0][:_SAMPLED_ELEMENTS].tolist()
    order, times = scene.mask.cumsum().reshape(scene.mask.shape), []
    counts = np.minimum([1, _SAMPLED_ROWS * _WIDTH * (1 + 31 * device.is_gpu)], order.max())
    for count in (1, *counts):
        few = replace(scene, mask=scene.mask & (order <= count))
        run = Summing(echoes, few, nodes, np.zeros((len(places), *nodes.shape))).start(device, 1)
        began = time.perf_counter()
        run(None, [np.array(emitters)])
        times.append(time.perf_counter() - began)
    _, reading, summing = times
    whole = reading + max(summing - reading, 0) * order.max() / counts[1]
    return float(seconds + whole * scene.pairs.sum() / scene.pairs[emitters].sum())


def _firsts(echoes: Echoes) -> np.ndarray:
    """Choose an element for each site, since one that emits and receives needs its times once."""
    return np.unique(echoes.instrument.sites, return_index=True)[1]


def _nodes(echoes: Echoes, scene: Scene) -> Grid:
    (low, high), wavelength = scene.grid.box, echoes.instrument.water_speed * echoes.period
    spacing = max(_NODE_WAVELENGTHS * wavelength, (high - low).max() / _MOST_NODES[len(low)])
    return Grid.covering((low, np.maximum(high, low + spacing)), spacing, low.tolist())
