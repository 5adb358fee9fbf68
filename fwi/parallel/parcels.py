"""Arrays of any size, in pieces that each make a small message."""

import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np

PIECE_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class _Part:
    """Of the array with this index and shape: its values from `offset` on, in C order."""

    index: int
    shape: tuple[int, ...]
    offset: int
    values: np.ndarray


Piece = list[_Part]


def pieces(arrays: Iterable[np.ndarray]) -> Iterator[Piece]:
    """They are views, and an array is asked for only when its turn has come."""
    piece, room = Piece(), PIECE_BYTES
    for index, array in enumerate(arrays):
        flat, length = array.ravel(), PIECE_BYTES // array.itemsize
        for offset in range(0, max(flat.size, 1), length):
            part = _Part(index, array.shape, offset, flat[offset : offset + length])
            if part.values.nbytes > room:
                yield piece
                piece, room = [], PIECE_BYTES
            piece.append(part)
            room -= part.values.nbytes
    yield piece


def packed(value: Any) -> list[np.ndarray]:
    """A pickle, and then the bytes of the arrays in it, which are not copied."""
    buffers: list[pickle.PickleBuffer] = []
    text = cloudpickle.dumps(value, 5, buffers.append)
    return [np.frombuffer(part, np.uint8) for part in (text, *(b.raw() for b in buffers))]


@dataclass(eq=False)
class Parcel:
    """What has arrived. Pieces may come in any order, and more than once."""

    arrays: dict[int, np.ndarray] = field(default_factory=dict)
    numbers: set[int] = field(default_factory=set)

    def add(self, number: int, piece: Piece) -> None:
        for part in piece:
            if part.index not in self.arrays:
                self.arrays[part.index] = np.empty(part.shape, part.values.dtype)
            self.arrays[part.index].reshape(-1)[part.offset :][: part.values.size] = part.values
        self.numbers.add(number)

    def unpacked(self) -> Any:
        text, *buffers = (self.arrays[index].data for index in range(len(self.arrays)))
        return pickle.loads(text, buffers=buffers)
