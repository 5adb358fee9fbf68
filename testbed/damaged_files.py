"""A sound file of each kind, seeded damage to it, and the readers that fail on that."""

import random
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import scipy.io

import fwi
from fwi.app.cli.assignments import load_config
from fwi.io import shelter
from fwi.io.checkpoint_file import read_checkpoint, write_checkpoint
from fwi.io.lists import read_positions, read_signal
from fwi.io.optical_scans import load_optical_scan
from fwi.io.sources import OpticalSource
from testbed import ROOT

_WORDS = [
    *b", ; \t \n \r \" ' # - . : [ ] { } & * ! \\ = 0 9 e x y mm (mm) n/a nan 1e999 \xff \0".split(
        b" "
    ),
    *(b" ", b"9" * 400, b"!!python/object ", b"<<: ", b"? ", b"- ", b"-1", b"LIST"),
]
_RING, _TIME = fwi.ring(4, 0.05), fwi.TimeAxis(0, 1e-7, 12)
_TRACES = np.arange(192, dtype="f4").reshape(4, 4, 12)
_GRID = fwi.Grid((5, 6), (1e-3, 1e-3), (-2e-3, -3e-3))
_IMAGE = fwi.Medium(_GRID, 1500 + np.arange(30.0).reshape(5, 6))
_CELLS = np.empty(4, object)
_CELLS[:] = list(_TRACES)
_META = b"NDims = 2\nOffset = 1 2\nElementSpacing = 1 1\nTransformMatrix = 1 0 0 1\nDimSize = 5 6\n"
_META += (
    b"ElementType = MET_FLOAT\nElementDataFile = LOCAL\n"
    + _IMAGE.sound_speed.astype("<f4").tobytes()
)
_ARRAYS = {"traces": _TRACES, "positions": _RING, "time": _TIME.times}


def _whole_scan(path: Path) -> object:
    traces = fwi.read_scan(path).traces
    return traces is None or np.asarray(traces)


def _bytes(raw: bytes) -> Callable[[Path], object]:
    return lambda path: path.write_bytes(raw)


# A name, how its sound sample is written, and how it is read.
KINDS: dict[str, tuple[Callable[[Path], object], Callable[[Path], object]]] = {
    "positions.csv": (
        _bytes(b"Ring\nname,x (mm),y (mm),note\n,mm,mm\nE1,35,0,ok\nE2,0,35.5\nE3,-35 mm,0\n"),
        read_positions,
    ),
    "pulse.csv": (_bytes(b"# a\ntime (us);pressure\n0;0,5\n1;-0,25\n2;1e-3\n"), read_signal),
    "config.yaml": (
        _bytes((ROOT / "configs/paper.yaml").read_bytes().split(b"\n", 3)[3]),
        load_config,
    ),
    "image.mha": (_bytes(_META), fwi.read_image),
    "image.nii": (lambda path: fwi.write_image(path, _IMAGE), fwi.read_image),
    "image.h5": (lambda path: fwi.write_image(path, _IMAGE), fwi.read_image),
    "scan.h5": (
        lambda p: fwi.write_scan(p, fwi.Scan(_RING, _RING, _TIME, None, _TRACES)),
        _whole_scan,
    ),
    "scan.mat": (lambda path: scipy.io.savemat(path, _ARRAYS | {"traces": _CELLS}), _whole_scan),
    "scan.npz": (lambda path: np.savez(path, **_ARRAYS), _whole_scan),
    "pulse.npy": (lambda path: np.save(path, _TIME.times), read_signal),
    "checkpoint.h5": (lambda p: write_checkpoint(p, {"image": _IMAGE, "n": [1]}), read_checkpoint),
    "optical.h5": (
        _bytes((ROOT / "tests/fixtures/optical/scan.h5").read_bytes()),
        lambda path: load_optical_scan(OpticalSource(path)),
    ),
    "zea.hdf5": (
        _bytes(min(map(Path.read_bytes, ROOT.glob("tests/fixtures/zea/*5")), key=len)),
        _whole_scan,
    ),
}


def damaged(sound: bytes, is_text: bool, rng: random.Random) -> bytes:
    raw = bytearray(sound)
    # A binary file's structure is in its first bytes that are not zero.
    places = range(len(raw)) if is_text else [i for i, b in enumerate(raw[:20_000]) if b]
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, choice = rng.choice(places), rng.random()
        if choice < 0.05:
            del raw[at:]
        elif is_text:
            raw[at : at + rng.choice([0, 1, 3])] = rng.choice(_WORDS)
        else:
            at += rng.choice([0, 0, 1, 4])
            raw[at : at + 1] = bytes([rng.choice([0, 255, rng.randrange(256)])])
    return bytes(raw)


def failures(kind: str, numbers: range, folder: Path) -> Iterator[tuple[Path, str]]:
    (write, read), path = KINDS[kind], folder / kind
    write(path)
    read(path)
    sound = path.read_bytes()
    for number in numbers:
        path, rng = folder / f"{number}_{kind}", random.Random(f"{kind} {number}")
        path.write_bytes(damaged(sound, kind.endswith((".csv", ".yaml", ".mha")), rng))
        began = time.monotonic()
        try:
            with warnings.catch_warnings(action="ignore"):
                read(path)
        except fwi.InputError:
            pass
        except Exception:
            yield path, traceback.format_exc(-3)
        if time.monotonic() - began > shelter.PATIENCE + 30:
            yield path, "it took too long"
        path.unlink()
