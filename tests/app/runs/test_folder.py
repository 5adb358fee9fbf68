"""Which files a run may remove, and which input it may go on with."""

import numpy as np
import pytest

import fwi
from fwi.app.runs.fingerprint import check_unchanged, fingerprint
from fwi.app.runs.folder import claimed


def test_a_restart_removes_the_runs_own_files_but_not_those_that_it_reads(tmp_path):
    names = ["checkpoint.h5", "scan.h5"]
    with claimed(tmp_path, names, [], restart=False):
        for name in [*names, "notes.txt"]:
            (tmp_path / name).write_text("kept?")
    with claimed(tmp_path, ["checkpoint.h5"], [tmp_path / "scan.h5"], restart=True):
        left = {path.name for path in tmp_path.iterdir() if not path.name.startswith(".")}
    assert left == {"scan.h5", "notes.txt"}


def test_a_run_refuses_to_write_over_its_input(tmp_path):
    with (
        pytest.raises(fwi.InputError, match="its own input"),
        claimed(tmp_path, ["scan.h5"], [tmp_path / "scan.h5"], restart=True),
    ):
        pass


def test_a_file_counts_by_all_its_contents_and_not_by_its_name(tmp_path):
    contents = np.random.default_rng(0).bytes(3 * 2**20)
    altered = contents[:-1] + bytes([contents[-1] ^ 1])
    for name, raw in {"first": contents, "moved": contents, "altered": altered}.items():
        (tmp_path / name).write_bytes(raw)
    first = fingerprint(scan=tmp_path / "first")
    check_unchanged(first, fingerprint(scan=tmp_path / "moved"), tmp_path)
    with pytest.raises(fwi.InputError, match="scan has other contents"):
        check_unchanged(first, fingerprint(scan=tmp_path / "altered"), tmp_path)


def test_a_function_counts_by_the_values_that_it_closes_over():
    def scaling(factor):
        return lambda image: factor * image

    first, again, other = (fingerprint(denoiser=scaling(factor)) for factor in (0.5, 0.5, 0.6))
    assert first == again != other


def test_a_key_that_was_left_at_its_default_may_not_be_given_later(tmp_path):
    before, after = (fingerprint(invert=fwi.Settings(**keys)) for keys in ({}, {"whitening": 0.2}))
    with pytest.raises(fwi.InputError, match=r"whitening was the default and is now 0\.2"):
        check_unchanged(before, after, tmp_path)
