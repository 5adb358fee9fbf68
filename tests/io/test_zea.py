"""Files that the `zea` package wrote, by tools/zea_files.py."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.io

import fwi
from fwi.calibration.record import Record
from fwi.io.slices import Slices
from fwi.io.sources import ScanSource
from testbed.zea_cases import COUNTS, FOLDER, all_emit, breast, every_fourth, opposite
from tests.cases import CPU, relative, water_error

SCAN = "tracks/track_0/scan/"


def changed(tmp_path, name, **datasets):
    path = shutil.copy(FOLDER / name, tmp_path)
    with h5py.File(path, "r+") as file:
        for key, values in datasets.items():
            file.pop(key, None)
            file[key] = values
    return path


def test_dartmouths_layout_needs_only_its_path():
    scan, wanted = fwi.read_scan(FOLDER / "dartmouth.hdf5"), every_fourth()
    assert np.allclose(scan.emitters, wanted.emitters, atol=1e-8) and scan.transmit_weights is None
    assert np.allclose(scan.receivers, wanted.receivers, atol=1e-8)
    assert np.allclose(scan.axis.times, wanted.axis.times, atol=1e-12) and scan.water_speed == 1500
    assert relative(np.asarray(scan.traces), wanted.traces) < 1e-4
    assert scan.emitter_aperture.size == (0.558e-3, 19e-3)

    levels = [{"spacing": 3e-3, "evaluations": 10}, {"spacing": 1.8e-3, "evaluations": 10}]
    result = fwi.run(scan=FOLDER / "dartmouth.hdf5", invert={"levels": levels}, compute=CPU)
    assert result.calibration.spreading == "2d" and not result.warnings
    error = fwi.compare(result.image, breast(0))["sound_speed"]
    assert error < 0.3 * water_error(breast(0))
    assert 0.5 * error < result.summary["rmse"]["sound_speed"] < 1.2 * error


def test_a_map_is_placed_by_its_coordinates(tmp_path):
    key, wanted = "tracks/track_0/data/sos_map/", breast(0)
    with h5py.File(FOLDER / "dartmouth.hdf5") as file:
        values, cells = file[key + "values"][()], file[key + "coordinates"][()]
    turned = {key + "values": values.swapaxes(1, 2)[:, ::-1]}
    turned[key + "coordinates"] = cells.swapaxes(0, 1)[None, ::-1]
    for path in FOLDER / "dartmouth.hdf5", changed(tmp_path, "dartmouth.hdf5", **turned):
        found = fwi.read_image(path)
        assert np.allclose(found.sound_speed, wanted.sound_speed, atol=1e-3)
        assert np.allclose(found.grid.box, wanted.grid.box, atol=1e-7)


def test_baseband_with_start_times_and_stated_channels_gives_the_pressure():
    scan, wanted = fwi.read_scan(FOLDER / "baseband.hdf5"), every_fourth()
    record, errors = Record.of(scan, scan.traces), []
    for shot, heard in enumerate(opposite(wanted)):
        assert np.array_equal(np.flatnonzero(np.isfinite(scan.traces[shot][:, 0])), np.sort(heard))
        times = record.time.times + scan.start_times[shot]
        true = wanted.traces[shot, heard] @ np.sinc((wanted.axis.times[:, None] - times) * 1.2e6)
        errors.append(relative(record.rows(shot, heard), true))
    assert max(errors) < 0.03


def test_us4us_layout_has_frames_and_an_aperture_that_moves():
    path, water = FOLDER / "us4us.hdf5", FOLDER / "us4us_water.hdf5"
    with pytest.raises(fwi.InputError, match=r"16 channels.* 32 elements.*receive_offset: 8"):
        fwi.read_scan(path, frames=1)
    with pytest.raises(fwi.InputError, match=r"3 slices\. Give scan\.pitch"):
        fwi.read_scan(path, receive_offset=8)
    with pytest.raises(fwi.InputError, match="3 frame"):
        fwi.read_scan(path, receive_offset=8, frames=3)
    scan = fwi.read_scan(path, receive_offset=8, frames=1, water_shot=water)
    heard = np.arange(32)[:, None], opposite(all_emit(1))
    for found, wanted in ((scan.traces, all_emit(1)), (scan.water_traces, all_emit(None))):
        assert np.isfinite(found[:, :, 0]).sum() == 32 * 16
        assert np.abs(np.asarray(found)[heard] - COUNTS * wanted.traces[heard]).max() < 0.6

    whole = fwi.read_scan(path, receive_offset=8, pitch="9 mm")
    assert np.allclose(whole.emitters[::32, 2], [0, 0.009, 0.018])
    assert np.array_equal(whole.traces[37][32:64], scan.traces[5], equal_nan=True)
    assert np.isnan(whole.traces[37][:32]).all()


def test_the_probes_poses_give_the_heights(tmp_path):
    poses = {"metadata/probe_pose/translation": np.outer([3, 1, 2], [0, 1e-3, 0])}
    path = changed(tmp_path, "us4us.hdf5", **poses)
    assert np.allclose(Slices.of(ScanSource(path, frames=[0, 2])).heights, [3e-3, 2e-3])


def test_shots_of_several_emitters_keep_their_weights_and_delays(tmp_path):
    weights = np.zeros((10, 40))
    weights[:, [3, 7]], delays = [1, -0.5], np.arange(400).reshape(10, 40) * 1e-8
    keys = {SCAN + "tx_apodizations": weights, SCAN + "t0_delays": delays}
    scan = fwi.read_scan(changed(tmp_path, "dartmouth.hdf5", **keys))
    assert np.array_equal(scan.emitters, scan.receivers[[3, 7]])
    assert np.array_equal(scan.transmit_weights, weights[:, [3, 7]])
    assert np.array_equal(scan.transmit_delays, delays[:, [3, 7]])


@pytest.mark.parametrize(
    ("datasets", "words"),
    [
        ({SCAN + "tx_apodizations": np.ones((3, 40))}, r"must have shape \(10, 40\)"),
        ({SCAN + "initial_times": np.ones(3)}, "initial_times for each shot"),
        ({SCAN + "rx_aperture_indices": np.zeros((10, 40))}, "the same element"),
        ({"probe/probe_geometry": np.ones((40, 2))}, "three coordinates"),
        ({"tracks/track_1/data/raw_data": np.ones((1, 1, 4, 2, 1))}, "give scan.track"),
    ],
)
def test_a_file_that_contradicts_itself_is_refused(tmp_path, datasets, words):
    with pytest.raises(fwi.InputError, match=words):
        fwi.read_scan(changed(tmp_path, "dartmouth.hdf5", **datasets))


def test_an_aperture_moves_in_other_files_too(tmp_path):
    wanted = replace(all_emit(0), pulse=None)
    heard = np.arange(32)[:, None], opposite(wanted)
    contents = {"traces": wanted.traces[heard], "positions": wanted.receivers}
    scipy.io.savemat(tmp_path / "ring.mat", contents | {"time": wanted.axis.times})
    scan = fwi.read_scan(tmp_path / "ring.mat", receive_offset=8)
    assert np.array_equal(np.asarray(scan.traces)[heard], wanted.traces[heard])
