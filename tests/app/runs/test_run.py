import json
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest

import fwi
from fwi.app.cli.main import main
from fwi.app.runs.folder import claimed
from fwi.app.runs.progress import Meter
from fwi.io import checkpoint_file
from fwi.ultrasound.stage import Stage
from tests import cases

INVERT = """\
scan: input.h5
output: out
compute: {device: cpu, threads: 1}
invert:
  levels: [{spacing: 2.6 mm, evaluations: 6}, {spacing: 2 mm, evaluations: 6}]
"""
SIMULATE = """\
output: out
compute: {device: cpu, threads: 1}
simulate:
  medium: breast
  array: {type: ring, radius: 25 mm, emitters: 6, receivers: 24}
  pulse: {frequency: 200 kHz}
  noise: 40 dB
  water_shot: true
"""


@pytest.fixture
def run(scan_file):
    """Runs a config beside a small scan, and returns the exit status."""

    def call(text, *settings, command="run", restart=False):
        (scan_file.parent / "run.yaml").write_text(text)
        options = [f"--set={setting}" for setting in settings] + ["--restart"] * restart
        return main([command, str(scan_file.parent / "run.yaml"), *options])

    return call


@pytest.fixture
def quick(monkeypatch):
    """Without the report, which takes longer than these runs do."""
    monkeypatch.setattr("fwi.app.runs.driver.write_report", lambda *_: None)


def speed(folder):
    return fwi.read_image(folder / "image.h5").sound_speed


def test_simulate_then_invert_writes_every_file(run, tmp_path):
    assert (
        run(SIMULATE + "invert: {quality: draft, start: rays}", "output=a&b", "scan=a&b/scan.h5")
        == 0
    )
    folder = tmp_path / "a&b"
    names = {
        "scan.h5",
        "truth.h5",
        "image.h5",
        "image.png",
        "report.html",
        "fwi.log",
        "resolved.yaml",
        "summary.json",
    }
    assert names <= {path.name for path in folder.iterdir()}
    summary = json.loads((folder / "summary.json").read_text())
    assert set(summary["seconds"]) == {"simulate", "rays", "invert"}
    assert summary["rmse"]["sound_speed"] < 0.8 * cases.water_error(
        fwi.read_image(folder / "truth.h5")
    )
    assert summary["calibration"]["usable_traces"] == 6 * 24
    (folder / "report.html").unlink()
    assert main(["report", str(folder)]) == 0
    page = (folder / "report.html").read_text()
    assert page.count("data:image/png") == 5 and "a&b" not in page and "a&amp;b" in page


def test_the_resolved_config_gives_the_same_image(run, tmp_path, quick):
    assert run(INVERT, "invert.levels=null", "invert.quality=draft") == 0
    assert main(["run", str(tmp_path / "out/resolved.yaml"), "--set", "output=again"]) == 0
    assert (
        cases.relative(speed(tmp_path / "out/again") - 1500, speed(tmp_path / "out") - 1500) < 1e-4
    )


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("invert.level=[]", ["run.yaml", "invert", "`level`", "Did you mean `levels`"]),
        ("invert.levels.0.spacing=3", ["invert.levels.0.spacing", "millimetres"]),
        ("invert.levels.0.spacing=3 kHz", ["invert.levels.0.spacing", "length"]),
        ("invert.levels.0.spacing=5 cm", ["invert.levels.0", "do not suit"]),
        ("invert.levels.0.spacing=0.001 mm", ["invert.levels", "memory"]),
        ("invert.levels.0.frequency=2 MHz", ["frequency", "at most"]),
        ("invert.levels.7.spacing=1 mm", ["items 0 to 1"]),
        ("invert.gradient=fast", ["invert.gradient.method", "time_reversal"]),
        ("invert.bounds.sound_speed=[1600, 1400]", ["bounds.sound_speed", "below"]),
        ("invert.region={radius: 5 mm, centre: [1, 1]}", ["region", "no wave reaches"]),
        ("invert.start=nothing.h5", ["invert.start", "nothing.h5", "no such file"]),
        ("invert.start=input.h5", ["invert.start", "input.h5", "fwi-image"]),
        ("invert={regulariser: tv, optimiser: slbfgs}", ["needs a gradient"]),
        ("scan=nothing.h5", ["scan", "nothing.h5", "no such file"]),
        ("scan=run.yaml", ["scan", "not an HDF5"]),
        ("scan=null", ["needs `scan`"]),
        ("output=null", ["output", "required"]),
        ("output=input.h5", ["output", "cannot write"]),
        ("seed=yes", ["seed", "integer"]),
        ("compute=[", ["--set", "line 1"]),
    ],
)
def test_a_bad_setting_exits_2_and_names_its_cause(run, tmp_path, capsys, setting, words):
    assert run(INVERT, setting) == 2
    message = capsys.readouterr().err.splitlines()[-1]
    assert all(word in message for word in words), message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("traces", lambda a: a[:, :-1], "traces has shape (16, 47, 94)"),
        ("traces", lambda a: a * np.nan, "every trace is missing"),
        ("traces", lambda a: a[0], "three axes"),
        ("traces", None, "no traces"),
        ("emitters", lambda a: 1e3 * a, "millimetres"),
        ("emitters", lambda a: a.T, "emitters must have shape"),
        ("emitters", lambda a: np.pad(a, [(0, 0), (0, 1)]), "emitters are 3D"),
        ("receivers", None, "receivers is missing"),
        ("time", lambda a: 1e6 * a, "seconds"),
        ("time", lambda a: a**2, "uniformly"),
        ("pulse", lambda a: a[:-1], "pulse has shape"),
        ("pulse", lambda a: "text", "real numbers"),
    ],
)
def test_a_bad_scan_exits_2_and_names_its_cause(run, scan_file, capsys, name, change, words):
    with h5py.File(scan_file, "a") as file:
        values = file.pop(name)[()]
        if change:
            file[name] = change(values)
    assert run(INVERT) == 2
    message = capsys.readouterr().err.splitlines()[-1]
    assert words in message and "input.h5" in message


def test_a_truncated_scan_exits_2(run, scan_file, capsys):
    scan_file.write_bytes(scan_file.read_bytes()[:5000])
    assert run(INVERT) == 2
    assert "input.h5: the file is damaged" in capsys.readouterr().err


def test_one_bad_config_does_not_stop_a_batch(tmp_path, scan_file, capsys, quick):
    (tmp_path / "good.yaml").write_text(INVERT)
    assert main(["run", str(tmp_path / "absent.yaml"), str(tmp_path / "good.yaml")]) == 2
    table = capsys.readouterr().out.splitlines()
    assert "bad input" in table[1] and "done" in table[2]


def test_plan_counts_a_start_from_rays(run, capsys):
    assert run(SIMULATE + "invert: {start: rays, levels: []}", command="plan") == 0
    printed = capsys.readouterr()
    assert "\nrays " in printed.out and "Linked" not in printed.err


def test_plan_solves_and_writes_nothing(run, tmp_path, capsys):
    assert run(SIMULATE + "invert: {}", command="plan") == 0
    rows = [line.split("  ")[0] for line in capsys.readouterr().out.splitlines()]
    assert rows[:3] == ["stage", "simulate", "level 1"] and not (tmp_path / "out").exists()


@pytest.mark.parametrize("iterations", [1, 3, 4])
@pytest.mark.slow
def test_an_interrupted_run_resumes_bit_for_bit(run, tmp_path, monkeypatch, quick, iterations):
    assert run(INVERT, "output=whole") == 0
    calls, state = iter(range(iterations)), Stage.state

    def interrupted(stage):
        if next(calls, None) is None:
            signal.raise_signal(signal.SIGTERM)
        return state(stage)

    with monkeypatch.context() as patch:
        patch.setattr(Stage, "state", interrupted)
        assert run(INVERT) == 1
    assert not (tmp_path / "out/image.h5").exists()
    assert run(INVERT) == 0
    assert "Resuming" in (tmp_path / "out/fwi.log").read_text()
    assert np.array_equal(speed(tmp_path / "out"), speed(tmp_path / "whole"))


def test_more_evaluations_and_levels_just_go_on(run, tmp_path, quick):
    assert run(INVERT, "output=whole") == 0
    for levels in ("[{spacing: 2.6 mm, evaluations: 2}]", "[{spacing: 2.6 mm, evaluations: 6}]"):
        assert run(INVERT, f"invert.levels={levels}") == 0
    assert run(INVERT, "compute.threads=2") == 0
    assert np.array_equal(speed(tmp_path / "out"), speed(tmp_path / "whole"))


def test_a_changed_config_or_scan_is_named_and_loses_nothing(
    run, tmp_path, scan_file, capsys, quick
):
    assert run(INVERT) == 0
    before = speed(tmp_path / "out")
    assert run(INVERT, "seed=1") == 2
    assert "seed was 0 and is now 1" in capsys.readouterr().err
    with h5py.File(scan_file, "a") as file:
        file["traces"][0, 0, 0] += 1e-6
    assert run(INVERT) == 2
    assert "scan.file has other contents" in capsys.readouterr().err
    assert run(INVERT, "invert.start=absent.h5", restart=True) == 2
    assert np.array_equal(speed(tmp_path / "out"), before)
    (tmp_path / "out/notes.txt").write_text("mine")
    assert run(INVERT, "seed=1", restart=True) == 0
    assert (tmp_path / "out/notes.txt").exists() and not np.array_equal(
        speed(tmp_path / "out"), before
    )


def test_files_of_others_and_busy_folders_are_left_alone(run, tmp_path, capsys):
    with claimed(tmp_path / "out", [], [], False):
        assert run(INVERT) == 2
    assert "another run" in capsys.readouterr().err
    (tmp_path / "out/image.h5").write_text("mine")
    assert run(INVERT, restart=True) == 2
    assert (tmp_path / "out/image.h5").read_text() == "mine"


def test_a_simulation_resumes_by_shot(run, tmp_path, monkeypatch, quick):
    assert run(SIMULATE, "output=whole") == 0

    def stop_at_eight(self, done, note):
        if note == "shot 8 of 12":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Meter, "show", stop_at_eight)
        assert run(SIMULATE) == 1
    with (tmp_path / "out/shots.partial").open("ab") as file:
        file.write(b"half a shot")
    assert run(SIMULATE) == 0
    assert "Simulating 4 shots" in (tmp_path / "out/fwi.log").read_text()
    assert (tmp_path / "out/scan.h5").read_bytes() == (tmp_path / "whole/scan.h5").read_bytes()


def test_a_failed_write_keeps_the_last_good_state(run, tmp_path, monkeypatch, capsys, quick):
    resource = pytest.importorskip("resource")
    assert run(INVERT, "output=whole") == 0
    assert run(INVERT, "invert.levels.1.evaluations=2") == 0
    good, limits = (
        (tmp_path / "out/checkpoint.h5").read_bytes(),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    write = checkpoint_file.write_checkpoint

    def write_to_a_full_disk(path, state):
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
        try:
            write(path, state)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint_file, "write_checkpoint", write_to_a_full_disk)
        assert run(INVERT) == 1
    assert "File too large" in capsys.readouterr().err
    assert (tmp_path / "out/checkpoint.h5").read_bytes() == good
    assert run(INVERT) == 0
    assert np.array_equal(speed(tmp_path / "out"), speed(tmp_path / "whole"))


def test_help_loads_no_numerical_library():
    code = "import sys, fwi.app.cli.main; assert not {'numpy', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
