"""The registry of formats, and the formats that users add to it."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import fwi
import fwi.formats
from fwi.app.cli.main import main
from fwi.io import registry
from fwi.io.images import load_medium, load_region
from fwi.io.scans import load_scan
from fwi.io.sources import RegionSource

RING, TIME = fwi.ring(4, 0.05), fwi.TimeAxis(0, 1e-7, 12)
TRACES = np.arange(192, dtype="f4").reshape(4, 4, 12)
SCAN = fwi.Scan(RING, RING, TIME, traces=TRACES)
GRID, SPEED = fwi.Grid((5, 6), 1e-3, 0.0), 1500 + np.arange(30.0).reshape(5, 6)
IMAGE = fwi.Medium(GRID, SPEED)
BOX = np.full(2, -0.01), np.full(2, 0.01)
VALUES = [
    SCAN,
    fwi.Recording(RING, TIME, TRACES, BOX),
    fwi.OpticalScan(RING, RING, [0], np.ones((4, 4, 1))),
    IMAGE,
    fwi.ReflectionImage(GRID, SPEED, SPEED),
    fwi.OpticalImage(GRID, optical_absorption=SPEED),
]


@pytest.fixture(autouse=True)
def own_registry(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_added", {})


def read_acme(path):
    return fwi.Scan(RING, RING, TIME, traces=np.fromfile(path, "f4", offset=4).reshape(4, 4, 12))


def write_acme(path, scan):
    path.write_bytes(b"ACME" + np.asarray(scan.traces, "f4").tobytes())


def read_speeds(path):
    speeds = np.loadtxt(path)
    return fwi.Medium(GRID, speeds, mask=speeds >= 1524)


def write_speeds(path, image):
    np.savetxt(path, image.sound_speed)
    path.with_suffix(".header").write_text("1 mm")


def register_speeds():
    fwi.formats.register(
        "speeds", fwi.Medium, read=read_speeds, write=write_speeds, suffixes="*.Speeds"
    )


def file_names():
    return sorted(path.name for path in Path().iterdir())


def reader_of(value):
    return fwi.read_image if hasattr(value, "grid") else fwi.read_scan


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_our_files_are_known_by_their_contents_and_users_formats_take_every_kind(value):
    write = fwi.write_image if hasattr(value, "grid") else fwi.write_scan
    write("ours.mine", value)
    fwi.formats.register("mine", type(value), read=lambda path: value, suffixes=".mine")
    Path("theirs.mine").touch()
    ours, theirs = map(reader_of(value), ("ours.mine", "theirs.mine"))
    assert ours is not value and repr(ours) == repr(theirs) == repr(value)
    assert main(["convert", "theirs.mine", "converted.h5"]) == 0
    assert repr(reader_of(value)("converted.h5")) == repr(value)


def test_a_users_scan_is_known_by_its_start_and_takes_a_configs_keys():
    write_acme(Path("a.bin"), SCAN)
    with pytest.raises(fwi.InputError, match=r"a\.bin: this is not an HDF5.* zea"):
        fwi.read_scan("a.bin")
    fwi.formats.register("acme", fwi.Scan, read=read_acme, recognises=b"ACME")
    scan = fwi.read_scan("a.bin", sampling_rate="20 MHz", water_speed=1480, water_shot="a.bin")
    assert np.array_equal(scan.traces, TRACES) and np.array_equal(scan.water_traces, TRACES)
    assert (scan.time.step, scan.water_speed) == (5e-8, 1480)
    write_acme(Path("b.bin"), SCAN)
    assert load_scan({"files": ["a.bin", "b.bin"], "pitch": "2 mm"}).emitters.shape == (8, 3)
    with pytest.raises(fwi.InputError, match=r"scan\.axes does not apply"):
        fwi.read_scan("a.bin", axes=["time", "receiver", "emitter"])
    with pytest.raises(
        fwi.InputError, match="ultrasound scan in the format acme, and not a medium"
    ):
        fwi.read_image("a.bin")
    Path("other.bin").write_bytes(b"ACNE")
    with pytest.raises(fwi.InputError, match="in the format of fwi, acme, zea"):
        fwi.read_scan("other.bin")


def test_a_users_medium_is_written_with_its_side_files_and_may_be_a_region():
    register_speeds()
    fwi.write_image("m.SPEEDS", IMAGE)
    assert file_names() == ["m.SPEEDS", "m.header"]
    assert np.array_equal(np.loadtxt("m.SPEEDS"), SPEED)
    assert load_medium("m.SPEEDS", spacing="2 mm").grid.spacing == (2e-3, 2e-3)
    centre = load_region(RegionSource(mask="m.SPEEDS"), 2).centre
    np.testing.assert_allclose(centre, [4e-3, 2.5e-3])
    fwi.write_image("named.txt", IMAGE, format="Speeds")
    fwi.write_image("ours.speeds", IMAGE, format="fwi")
    assert np.array_equal(np.loadtxt("named.txt"), SPEED) and h5py.is_hdf5("ours.speeds")
    with pytest.raises(fwi.InputError, match="speeds is for a medium, not an ultrasound scan"):
        fwi.write_scan("s.h5", SCAN, format="speeds")
    with pytest.raises(fwi.InputError, match="must be fwi, speeds, IPASC, MATLAB or NIfTI, not x"):
        fwi.write_scan("s.h5", SCAN, format="x")


def test_a_config_takes_its_medium_and_its_array_from_users_formats():
    register_speeds()
    pulse = fwi.tone_burst(1e-7 * np.arange(120), 4e5)
    like = fwi.Scan(RING / 5, RING / 5, fwi.TimeAxis(0, 1e-7, 120), pulse)
    fwi.formats.register("acme", fwi.Scan, read=lambda path: like, suffixes=".acme")
    Path("like.acme").touch()
    np.savetxt("m.speeds", SPEED)
    keys = {"medium": "m.speeds", "like": "like.acme", "spacing": "1 mm"}
    compute = {"device": "cpu", "threads": 1}
    direct = fwi.simulate(IMAGE, like=like, spacing="1 mm", compute=compute)
    through_files = fwi.run(simulate=keys, compute=compute).scan
    assert np.array_equal(through_files.traces, direct.traces) and np.any(direct.traces)


def test_convert_writes_a_users_format_and_spares_files_that_differ(capsys):
    register_speeds()
    fwi.write_image("a.h5", IMAGE)
    assert main(["convert", "a.h5", "a.speeds"]) == main(["convert", "a.h5", "a.speeds"]) == 0
    Path("a.header").write_text("edited")
    assert main(["convert", "a.h5", "a.speeds"]) == 2 and Path("a.header").read_text() == "edited"
    assert main(["convert", "a.h5", "a.speeds", "--force"]) == 0
    assert main(["convert", "a.h5", "a.png"]) == 2
    assert "must end in .h5, .hdf5, .speeds, .mat, .nii or .nii.gz" in capsys.readouterr().err
    assert file_names() == ["a.h5", "a.header", "a.speeds"]


def test_a_users_test_comes_before_plain_hdf5_and_may_fail_on_other_files(caplog):
    def is_mine(path):
        with h5py.File(path) as file:
            return file.attrs["maker"] == "me"

    fwi.formats.register("mine", fwi.Medium, read=lambda path: IMAGE, recognises=is_mine)
    with h5py.File("mine.h5", "w") as file:
        file.attrs["maker"] = "me"
    scipy.io.savemat("other.mat", {"sound_speed": SPEED + 1, "dx": 1e-3})
    assert fwi.read_image("mine.h5").sound_speed[0, 0] == 1500
    assert fwi.read_image("other.mat").sound_speed[0, 0] == 1501 and not caplog.text
    fwi.formats.register("mine", fwi.Medium, read=print, recognises=lambda path: path.sufix)
    assert fwi.read_image("other.mat").sound_speed[0, 0] == 1501
    assert "format mine failed" in caplog.text and "sufix" in caplog.text


@pytest.mark.parametrize(
    ("read", "cause"),
    [
        (lambda path: {}["speed"], "KeyError: 'speed'"),
        (lambda path: path.no_such_method(), "AttributeError"),
        (lambda path: None, "must return a fwi.Medium, not NoneType"),
        (lambda path: SCAN, "must return a fwi.Medium, not Scan"),
        (lambda path: fwi.Medium(GRID, SPEED.T), "has shape"),
        (lambda path: fwi.Medium(GRID, SPEED / 1000), "must lie between"),
    ],
)
def test_a_faulty_reader_is_named_with_its_file(read, cause):
    fwi.formats.register("faulty", fwi.Medium, read=read, suffixes=[".bad"])
    Path("m.bad").touch()
    with pytest.raises(fwi.InputError, match=rf"^m\.bad: .*format faulty.*{cause}"):
        fwi.read_image("m.bad")


@pytest.mark.parametrize("write", [lambda path, _: path.write_text("half") / 0, lambda *_: None])
def test_a_faulty_writer_leaves_the_old_file(write):
    fwi.formats.register("faulty", fwi.Medium, write=write, suffixes=".bad")
    Path("m.bad").write_text("old")
    with pytest.raises(fwi.InputError, match=r"^m\.bad: .*format faulty"):
        fwi.write_image("m.bad", IMAGE)
    assert file_names() == ["m.bad"] and Path("m.bad").read_text() == "old"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"name": "Nifti"}, "built-in"),
        ({"name": read_acme}, "name first"),
        ({"holds": "scan"}, "must hold fwi.Scan"),
        ({"read": None}, "needs a function"),
        ({"suffixes": ()}, "`suffixes` or `recognises`"),
        ({"suffixes": [3]}, "must be texts"),
        ({"recognises": "ACME"}, "bytes or a function"),
    ],
)
def test_a_format_that_cannot_work_is_refused(change, cause):
    sound = {"name": "acme", "holds": fwi.Scan, "read": read_acme, "suffixes": ".acme"}
    with pytest.raises(fwi.InputError, match=cause):
        fwi.formats.register(**sound | change)
    assert "acme" not in fwi.formats.names()


def test_a_file_of_the_wrong_kind_is_told_what_it_is():
    fwi.write_scan("light.h5", VALUES[2])
    with pytest.raises(fwi.InputError, match="optical scan: name it under `optical`"):
        load_scan("light.h5")
    fwi.write_scan("sound.h5", SCAN)
    with pytest.raises(fwi.InputError, match=r"scan\.frames applies to zea files alone"):
        fwi.read_scan("sound.h5", frames=[0])
    with pytest.raises(fwi.InputError, match=r"scan\.times applies to SNIRF files alone"):
        fwi.read_scan("light.h5", times=[0, 1])
    with h5py.File("unmarked.h5", "w") as file:
        file["mask"] = np.ones((3, 3))
    with pytest.raises(fwi.InputError, match=r"NIfTI \(\.nii.*format = 'fwi-image'"):
        load_region(RegionSource(mask="unmarked.h5"), 2)


PLUGIN = """
import numpy as np
import fwi.formats

def read(path):
    return fwi.Medium(fwi.Grid((5, 6), 1e-3, 0.0), np.loadtxt(path))

def add_another():
    fwi.formats.register("another", fwi.Medium, write=lambda path, image: path.write_text(
        f"{image.sound_speed.max():g}"), suffixes=".peak")

fwi.formats.register("speeds", fwi.Medium, read=read, suffixes=".speeds")
"""


def test_the_command_finds_installed_formats_despite_a_broken_one(tmp_path):
    Path("acme_files.py").write_text(PLUGIN)
    Path("acme-1.0.dist-info").mkdir()
    Path("acme-1.0.dist-info/METADATA").write_text("Name: acme\nVersion: 1.0\n")
    Path("acme-1.0.dist-info/entry_points.txt").write_text(
        "[fwi.formats]\nbroken = acme_missing\nmodule = acme_files\n"
        "function = acme_files:add_another\n"
    )
    np.savetxt("m.speeds", SPEED)
    folders = os.pathsep.join([str(tmp_path), str(Path(fwi.__file__).parents[1])])
    command = [sys.executable, "-m", "fwi", "convert", "m.speeds", "m.peak"]
    environment = os.environ | {"PYTHONPATH": folders}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert Path("m.peak").read_text() == "1529" and "acme_missing" in done.stderr


def test_the_manual_lists_every_built_in_format():
    page = (Path(__file__).parents[2] / "docs/formats.md").read_text("utf-8")
    assert not [name for name in fwi.formats.names() if f"`{name}`" not in page]


def test_our_own_format_is_not_written_under_the_suffix_of_one_that_cannot_hold_the_value():
    fwi.formats.register("acme", fwi.Scan, read=read_acme, suffixes=[".acme", ".h5"])
    for write, value in ((fwi.write_scan, SCAN), (fwi.write_image, IMAGE)):
        with pytest.raises(fwi.InputError, match="suffix of the format acme, which cannot write"):
            write("file.acme", value)
    fwi.write_scan("file.h5", SCAN)
    assert [path.name for path in Path().iterdir()] == ["file.h5"]
