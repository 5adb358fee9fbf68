"""Python takes what a config takes, and what the first release took."""

import dataclasses
import inspect
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import fwi
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import fingerprint
from fwi.ultrasound.settings import FromSpeed
from testbed import config_keys
from tests import cases


def config(**keys):
    return Config.of({"output": "out", "scan": "a.h5", "invert": {}} | keys)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"optimiser": "lbfgs"}, "invert.optimiser.method: expected 'slbfgs'"),
        ({"optimiser": {"histroy": 3}}, "invert.optimiser: unknown key `histroy`. Did you mean"),
        ({"regulariser": {"weight": -1}}, "invert.regulariser.weight: must be at least 0"),
        ({"weight": -1}, "invert.regulariser.weight: must be at least 0"),
        ({"levels": [{"spacing": 3}]}, "invert.levels.0.spacing: must be from"),
        ({"levels": [{}]}, "invert.levels.0.spacing: this is required"),
        ({"bounds": {"speed": [1, 2]}}, "invert.bounds: unknown key `speed`"),
        ({"processing": {"gate": "3 mm"}}, "invert.processing.gate: expected a time"),
        ({"known": {"absorption": "from_speed"}}, "invert.known.absorption: unknown key"),
        ({"known": {"sound_speed": 1500}}, "invert: with a known sound_speed"),
        ({"parameters": ["density", "density"]}, "invert.parameters: name one property"),
        ({"misfit": 3}, "invert.misfit: expected 'least_squares'"),
        ({"denoiser": "tv"}, "invert.denoiser: expected callable"),
        ({"delay": 1e-5}, "invert: `delay` needs"),
        ({"batch": True}, "invert.batch: expected a whole number"),
    ],
)
def test_both_raise_the_same_error(keys, cause):
    with pytest.raises(fwi.InputError) as from_python:
        fwi.Settings(**keys)
    with pytest.raises(fwi.InputError) as from_config:
        config(invert=keys)
    assert str(from_python.value) == str(from_config.value) and str(from_config.value).startswith(
        cause
    )


def test_units_nested_keys_and_numpy_give_the_same_settings():
    flat = fwi.Settings(
        levels=(fwi.Level(2e-3, 4),),
        optimiser="sgd",
        step=0.25,
        bounds={"sound_speed": (1400, 1600)},
    )
    nested = {
        "levels": [{"spacing": "2 mm", "evaluations": np.int64(4)}],
        "optimiser": {"method": "SGD", "step": np.float32(0.25)},
        "bounds": {"sound_speed": np.array([1400, 1600])},
    }
    assert fwi.Settings(**nested) == config(invert=nested).invert == flat != fwi.Settings()
    assert fwi.Settings.of(flat.tree()) == flat == pickle.loads(pickle.dumps(flat))
    assert fwi.Compute(memory="8 GB").memory == 8e9


def test_they_are_still_the_released_dataclasses():
    assert list(inspect.signature(fwi.Level).parameters)[:6] == [
        "spacing", "evaluations", "parameters", "misfit", "batch", "frequency"
    ]  # fmt: skip
    released = (
        "quality levels region start parameters variable bounds known absorption_power gradient "
        "layer encoding delay batch misfit optimiser history step momentum averaging regulariser "
        "weight smoothing whitening sharpening processing rays seed"
    )
    assert list(inspect.signature(fwi.Settings).parameters)[:28] == released.split()
    settings = fwi.Settings(
        "draft", history=4, known={"absorption": 1}, bounds={"density": (900, np.inf)}
    )
    changed = dataclasses.replace(settings, optimiser="sgd")
    assert (changed.optimiser, changed.history, changed.start) == ("sgd", 4, "auto")
    assert changed.known == {"absorption": 1.0} and changed.bounds == {"density": (900, np.inf)}
    assert dataclasses.asdict(fwi.Level(1 / 750))["spacing"] == 1 / 750 and {settings: 1}[settings]
    assert fwi.Level(1e-3).evaluations is None and fwi.Compute("cpu", 1, 2, 1e9).threads == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.seed = 1
    with pytest.raises(fwi.InputError, match=r"compute\.device"):
        dataclasses.replace(fwi.Compute(), device="gpu")


def test_fingerprints_are_those_that_stored_runs_have():
    keys = {
        "start": "rays",
        "region": {"radius": "20 mm", "centre": [0, "1 mm"]},
        "known": {"density": "from_speed", "absorption": 0.7},
        "bounds": {"sound_speed": [1400, 1600.123456789012345]},
        "gradient": {"method": "time_reversal", "layer": 8},
        "regulariser": {"weight": 2},
        "rays": {"bending": 0},
    }
    assert fingerprint(invert=fwi.Settings(**keys)) == {
        "invert.start.method": "rays",
        "invert.region.radius": "0.02",
        "invert.region.centre": "(0.0, 0.001)",
        "invert.known.absorption.value": "0.7",
        "invert.known.density.follows": "from_speed",
        "invert.bounds.sound_speed": "(1400.0, 1600.12345679)",
        "invert.gradient.method": "time_reversal",
        "invert.regulariser.weight": "2.0",
        "invert.rays.bending": "0",
    }
    assert fwi.Settings(known={"density": {"slope": 2}}).known == {"density": FromSpeed(2)}


def test_a_start_that_is_a_file_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fwi.write_image("image.h5", cases.small_breast())
    image = fwi.invert(cases.small_scan(), {"start": "image.h5"}, cases.CPU, levels=[])
    assert np.array_equal(image.sound_speed, cases.small_breast().sound_speed)
    with pytest.raises(fwi.InputError, match=r"invert\.start: .*waetr: no such file"):
        fwi.invert(cases.small_scan(), start="waetr")


def test_python_reads_and_simulates_with_a_configs_keys(tmp_path):
    array = {"type": "ring", "radius": "12 mm", "emitters": 2, "receivers": 5}
    scan = fwi.simulate(
        "water", array=array, pulse={"frequency": "200 kHz"}, water_shot=True, compute=cases.CPU
    )
    assert np.array_equal(scan.traces, scan.water_traces)
    arrays = {
        "raw": scan.traces.T,
        "emitters": 1e3 * scan.emitters,
        "receivers": 1e3 * scan.receivers,
    }
    savemat(tmp_path / "a.mat", arrays)
    read = fwi.read_scan(tmp_path / "a.mat", unit="mm", sampling_rate="1.6 MHz")
    assert np.array_equal(read.traces, scan.traces) and read.time == scan.time
    np.save(tmp_path / "c.npy", np.full((4, 5), 1520.0))
    assert fwi.read_image(Path(tmp_path / "c.npy"), spacing="2 mm").grid.spacing == (2e-3, 2e-3)


def test_every_key_has_a_meaning():
    reference = (cases.ROOT / "docs/config.md").read_text(encoding="utf-8")
    assert len(config_keys.all_keys()) > 150 and "|  |\n" not in reference


def test_a_nested_key_never_resets_the_method_beside_it():
    settings = fwi.Settings(levels=[fwi.Level(3e-3, 3)], optimiser="sgd")
    nested, flat = (
        fwi.invert(cases.small_scan(), settings, cases.CPU, **keys).sound_speed
        for keys in ({"optimiser": {"step": 0.3}}, {"step": 0.3})
    )
    assert np.array_equal(nested, flat)
    assert dataclasses.replace(settings, optimiser={"method": "sgd", "step": 0.2}).step == 0.2
    with pytest.raises(fwi.InputError, match="name its `method` too"):
        dataclasses.replace(settings, optimiser={"step": 0.3})
    with pytest.raises(fwi.InputError, match="given twice"):
        fwi.Settings(optimiser={"step": 0.3}, step=0.9)


def test_data_take_units_lists_and_numbers():
    grid = fwi.Grid([3, 4], "2 mm", [0, "1 mm"])
    assert grid == fwi.Grid((3, 4), (2e-3, 2e-3), (0.0, 1e-3))
    assert np.array_equal(fwi.Medium(grid, 1500, 1000).density, np.full((3, 4), 1000))
    scan = fwi.Scan(fwi.ring(4, "20 mm").tolist(), fwi.ring(4, 0.02), np.arange(9) * 0.25e-6)
    assert np.array_equal(scan.emitters, scan.receivers) and scan.time == fwi.TimeAxis(
        0, "0.25 us", 9
    )
    assert np.array_equal(
        fwi.Region.ball("4 mm", (0, 0)).depth, fwi.Region.ball(4e-3, np.zeros(2)).depth
    )
    for call, cause in (
        (lambda: fwi.ring(0.02, 8), "count of elements first"),
        (lambda: fwi.tone_burst(scan.time.times, "2 mm"), "expected a frequency"),
        (lambda: fwi.invert(scan, start=np.ones((3, 4))), "not a list or an array"),
        (lambda: fwi.Settings(processing={"band": [0.05, 0.3]}), "bare number is in Hz"),
        (lambda: fwi.write_image(fwi.Medium(grid, 1500), "a.h5"), "a path and then an image"),
    ):
        with pytest.raises(fwi.InputError, match=cause):
            call()
