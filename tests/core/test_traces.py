import os

import numpy as np
import pytest

import fwi
from fwi.core.traces import LazyTraces
from tests import cases

VALUES = np.random.default_rng(0).standard_normal((4, 5, 6))
KEYS = np.s_[
    2, -1, (1, 3), (1, 3, -2), 1:3, ::-2, 0:0, [3, 0, 3], [True, False, True, True], ..., (..., 2),
    (slice(None), 1), (slice(1, None), [0, 2]), ([0, 2], [1, 4]), (1, slice(None), [0, 5]),
    ([1, 2], slice(None), 3), (2, ..., 1), (None, 1), (..., [1, 2]), VALUES > 0, VALUES[..., 0] > 0,
    ([[0], [3]], [1, 2]), (slice(None), None, 2), (),
]  # fmt: skip


@pytest.mark.parametrize("key", KEYS, ids=range(len(KEYS)))
def test_lazy_traces_are_indexed_as_an_array_is(key):
    found = LazyTraces(VALUES.shape, VALUES.__getitem__)[key]
    assert np.shape(found) == VALUES[key].shape and np.array_equal(found, VALUES[key])


def test_an_index_reads_only_its_shots():
    read = []
    LazyTraces(VALUES.shape, lambda shot: read.append(shot) or VALUES[shot])[1::2, [0, 3], :2]
    assert read == [1, 3]


def test_a_files_traces_act_as_an_array(scan_file):
    traces = fwi.read_scan(scan_file).traces
    whole = np.asarray(traces)
    assert (len(traces), traces.ndim, traces.dtype, traces.max()) == (
        16,
        3,
        whole.dtype,
        whole.max(),
    )
    assert np.array_equal(2 * traces - traces[0], 2 * whole - whole[0])
    assert np.array_equal(list(traces), whole)
    with pytest.raises(IndexError):
        traces[16]
    with pytest.raises(fwi.InputError, match="in_memory"):
        traces *= 2


@pytest.mark.parametrize("name", ["a.h5", "a.npy"])
def test_a_scan_never_takes_the_traces_of_a_newer_file(tmp_path, name):
    like, path = cases.ring_array(4, 5), tmp_path / name
    np.save(tmp_path / "e.npy", like.emitters), np.save(tmp_path / "r.npy", like.receivers)
    keys = {"emitters": tmp_path / "e.npy", "receivers": tmp_path / "r.npy", "sampling_rate": 1e6}

    def write(traces):
        scan = fwi.Scan(like.emitters, like.receivers, fwi.TimeAxis(0, 1e-6, 6), traces=traces)
        fwi.write_scan(path, scan) if name == "a.h5" else np.save(path, traces)
        os.utime(path, (1, abs(traces.max())))

    write(VALUES)
    held = fwi.read_scan(path, **keys).traces
    write(VALUES)
    assert np.allclose(held[0], VALUES[0])
    write(2 * VALUES)
    with pytest.raises(fwi.InputError, match="has changed"):
        held[1]
