import os
import time

import h5py
import numpy as np
import pytest

import fwi
from fwi.app.cli.main import main
from fwi.io import shelter
from testbed import damaged_files


@pytest.mark.parametrize("kind", damaged_files.KINDS)
def test_a_damaged_file_is_read_or_refused(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(shelter, "PATIENCE", 2.0)
    count = 150 if kind.endswith((".csv", ".mha")) else 5 if "zea" in kind else 25
    assert not list(damaged_files.failures(kind, range(count), tmp_path))


def test_a_heap_that_would_hang_hdf5_is_a_message(scan_file, monkeypatch, capsys):
    monkeypatch.setattr(shelter, "PATIENCE", 1.0)
    raw, bad = bytearray(scan_file.read_bytes()), scan_file.with_name("bad.h5")
    first = raw.index(b"GCOL") + 16
    raw[first : first + 16] = bytes(16)  # free space of no length, past which it never gets
    bad.write_bytes(raw)
    began = time.monotonic()
    assert main(["convert", str(bad), str(bad.with_name("out.h5"))]) == 2
    assert "bad.h5: the file is damaged" in capsys.readouterr().err
    assert time.monotonic() - began < 30


def test_a_type_that_would_crash_scipy_is_a_message(tmp_path):
    damaged_files.KINDS["scan.mat"][0](tmp_path / "good.mat")
    raw = bytearray((tmp_path / "good.mat").read_bytes())
    raw[raw.index(b"positions") + 16] = 200
    (tmp_path / "bad.mat").write_bytes(raw)
    with pytest.raises(fwi.InputError, match="damaged"):
        fwi.read_scan(tmp_path / "bad.mat")
    assert fwi.read_scan(tmp_path / "good.mat").shots == 4


def test_the_helper_is_another_process_and_is_replaced_when_it_dies(tmp_path):
    helper = shelter._helper()
    assert helper.pid != os.getpid()
    helper.kill()
    helper.wait()
    assert shelter.read_in_helper(os.fspath, tmp_path) == str(tmp_path)


@pytest.mark.parametrize("written", [0, 1])
@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_file_that_only_claims_its_traces_is_refused(tmp_path, written, fill, capsys):
    ring, path = fwi.ring(4096, 0.1), tmp_path / "hollow.h5"
    fwi.write_scan(path, fwi.Scan(ring, ring, fwi.TimeAxis(0, 1e-7, 4096)))
    with h5py.File(path, "a") as file:
        traces = file.create_dataset(
            "traces", (4096,) * 3, "f4", chunks=(1, 16, 1024), fillvalue=fill
        )
        traces[:written, 0] = 1
    (tmp_path / "c.yaml").write_text("scan: hollow.h5\noutput: out\ninvert: {}")
    assert main(["plan", str(tmp_path / "c.yaml")]) == 2
    assert main(["convert", str(path), str(tmp_path / "out.h5")]) == 2
    assert capsys.readouterr().err.count("stored in the file") == 2
