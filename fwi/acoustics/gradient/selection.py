"""Cells of a grid, and recordings of fields on them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from fwi.backend.device import Buffer, Device, Launch


class Selection:
    """The cells of a mask, in C order, as the runs of kernels/selection.h."""

    def __init__(self, device: Device, mask: np.ndarray, shots: int) -> None:
        self.device, self.shots = device, shots
        rows = np.pad(mask.reshape(-1, mask.shape[-1]), [(0, 0), (1, 1)])
        row, column = np.nonzero(rows[:, 1:] != rows[:, :-1])
        lengths = column[1::2] - column[::2]
        self.count = int(lengths.sum())
        self._extent = shots * len(lengths), int(lengths.mean())
        self._tables = (
            device.upload(row[::2] * mask.shape[-1] + column[::2], np.int64),
            device.upload(np.append(0, np.cumsum(lengths)), np.int64),
            shots,
            len(lengths),
            mask.size,
        )

    def bind(self, kernel: str, *arrays: Buffer) -> Launch:
        """A kernel of kernels/selection.h. The launch takes the slot of the tape."""
        return self.device.kernel(kernel, self._extent, *arrays, *self._tables)


class Tape:
    """Frames of a selection, written in rising order and then read in falling order.

    `buffer` holds `slots` frames on the device. A longer tape streams whole blocks through
    pinned host memory; the copies queue behind the launches, so nothing waits for them.
    """

    def __init__(
        self,
        selection: Selection,
        frames: int,
        slots: int | None = None,
        dtype: DTypeLike | None = None,
    ) -> None:
        self._device = selection.device
        self._slots = frames if slots is None else max(1, min(slots, frames))
        shape = self._slots, selection.shots, selection.count
        self.buffer = self._device.zeros(shape, dtype)
        self._blocks: Sequence[np.ndarray] = [
            self._device.staging(self.buffer) for _ in range((frames - 1) // self._slots)
        ]
        self._held = 0

    def slot_to_write(self, frame: int) -> int:
        block, slot = divmod(frame, self._slots)
        if block > self._held:
            self._device.spill(self.buffer, self._blocks[self._held])
        self._held = block
        return slot

    def slot_to_read(self, frame: int) -> int:
        block, slot = divmod(frame, self._slots)
        if block != self._held:
            self._device.fetch(self.buffer, self._blocks[block])
        self._held = block
        return slot
