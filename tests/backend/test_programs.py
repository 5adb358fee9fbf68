"""Time loops that run as one program, and the host's work on threads."""

import threading

import numpy as np

import fwi
from fwi.acoustics.gradient.adjoint import AdjointSolver
from fwi.backend.cpu import CpuDevice
from fwi.backend.threads import host_threads, thread_map
from fwi.ultrasound.settings import Processing
from tests import cases


def test_a_recorded_loop_gives_the_same_bits_for_new_input(monkeypatch):
    setup, medium, region, pulses = cases.tiny_problem(2, True)
    programs, capture = [], CpuDevice.capture

    def gradient():
        solver = AdjointSolver(CpuDevice(), setup, region)
        for speed in (1500 + 0 * medium.sound_speed, medium.sound_speed):
            solver.load(medium.with_maps({"sound_speed": speed}))
            found = solver.backward(solver.forward(pulses[None]))[0]["sound_speed"]
        return found

    def kept(device, *loop):
        programs.append(capture(device, *loop))
        return programs[-1]

    monkeypatch.setattr(CpuDevice, "capture", kept)
    recorded = gradient()
    monkeypatch.setattr(CpuDevice, "capture", lambda *given: None)
    assert programs and all(programs) and np.array_equal(recorded, gradient()) and recorded.any()


def test_work_is_shared_out_once_and_comes_back_in_order():
    both = threading.Barrier(2, timeout=30)

    def meet(item):
        both.wait()
        return item, set(thread_map(lambda _: threading.get_ident(), range(4)))

    with host_threads(2):
        items, inner = zip(*thread_map(meet, "ab"))
    assert items == ("a", "b") and [len(threads) for threads in inner] == [1, 1]
    assert set(thread_map(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}


def test_the_number_of_threads_changes_no_bit():
    keys = {"levels": [fwi.Level(2.4e-3, 2)], "processing": Processing(mute=0.009)}
    one, two = (
        fwi.invert(cases.small_scan(), compute=fwi.Compute("cpu", threads=n), **keys)
        for n in (1, 2)
    )
    assert np.array_equal(one.sound_speed, two.sound_speed)
