"""What is kept of a large scan for resuming must never change an image."""

from dataclasses import replace

import numpy as np
import pytest

import fwi
from fwi.calibration import quality
from fwi.io import cache
from fwi.ultrasound import observations
from tests import cases

INVERT = {"levels": [{"spacing": 2.4e-3, "evaluations": 4}], "start": "water"}


@pytest.fixture
def run(scan_file, monkeypatch):
    monkeypatch.setattr(cache, "FEWEST_VALUES", 0)
    monkeypatch.setattr(cache, "_SPARE_BYTES", 0)
    keys = {"scan": scan_file, "output": scan_file.with_name("out"), "compute": cases.CPU}
    return lambda **more: fwi.run(invert=INVERT, **keys, **more)


def counted(monkeypatch, module, name):
    calls, usual = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given[-1]) or usual(*given))
    return calls


def test_resuming_reads_few_shots_again_and_gives_the_same_bits(run, tmp_path, monkeypatch):
    wanted, folder = run().image.sound_speed, tmp_path / "out/resuming.cache"
    assert not folder.exists()
    run(restart=True, callback=lambda _: True)
    damaged = sorted(folder.iterdir())[0]
    damaged.write_bytes(damaged.read_bytes()[:-900] + bytes(500) + damaged.read_bytes()[-400:])
    measured = counted(monkeypatch, quality, "_measured")
    filtered = counted(monkeypatch, observations, "_applied")
    before_the_verdict = []
    found = run(callback=lambda _: before_the_verdict.append(len(filtered))).image.sound_speed
    assert np.array_equal(found, wanted) and not folder.exists()
    assert len(measured) == 3 and before_the_verdict[0] == 3 + 1


def test_a_restart_uses_nothing_of_another_scan(run, scan_file):
    run(callback=lambda _: True)
    traces = np.array(cases.small_scan().traces)
    traces[15, 7] = np.nan
    fwi.write_scan(scan_file, replace(cases.small_scan(), traces=traces))
    assert run(restart=True).calibration.found["dropped"]["missing"] == 1


def test_arrays_that_come_out_otherwise_are_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_SPARE_BYTES", 0)
    for value in (1, 2):
        kept = cache.Cache(tmp_path / "cache", True)
        kept.open()
        get = kept.around("level", lambda i, v=value: np.array([v, i]), 8, np.zeros(1))
        assert [get(i)[0] for i in range(8)] == [value] * 8
