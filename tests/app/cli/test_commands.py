import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io

import fwi
from fwi.app.cli.assignments import load_config
from fwi.app.cli.main import main
from tests import cases


@pytest.fixture
def images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = cases.small_breast(lossy=True)
    fwi.write_image("a.h5", image)
    fwi.write_image("b.h5", replace(image, sound_speed=image.sound_speed + 1))


def edit(name):
    """As a user would, with a tool that keeps the file's header."""
    if name.endswith(".mat"):
        with Path(name).open("ab") as file:
            scipy.io.savemat(file, {"mine": 1})
    elif name.endswith(".h5"):
        with h5py.File(name, "a") as file:
            file["mine"] = np.ones(1000)
    else:
        old = nibabel.load(name, mmap=False)
        nibabel.save(nibabel.Nifti1Image(old.get_fdata() * 2, old.affine, old.header), name)


@pytest.mark.parametrize("name", ["x.mat", "x.nii", "x.nii.gz", "x.h5"])
def test_convert_replaces_its_own_exports_alone(images, name, capsys):
    assert main(["convert", "a.h5", name]) == main(["convert", "b.h5", name]) == 0
    assert np.array_equal(fwi.read_image(name).sound_speed, fwi.read_image("b.h5").sound_speed)
    edit(name)
    before = Path(name).read_bytes()
    assert main(["convert", "a.h5", name]) == 2 and "--force" in capsys.readouterr().err
    assert Path(name).read_bytes() == before and not list(Path().glob("*draft"))
    assert main(["convert", "a.h5", name, "--force"]) == 0 and Path(name).read_bytes() != before


def test_convert_spares_scans_and_the_files_beside_its_target(images, scan_file):
    scipy.io.savemat("raw.mat", {"traces": np.ones((2, 2, 2))})
    for name in ("x_density.nii", "y.mat.draft"):
        Path(name).write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for target in ("raw.mat", "input.h5", "b.h5", "x.nii"):
        assert main(["convert", "a.h5", target]) == 2
    assert before == {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["convert", "a.h5", "y.mat"]) == 0 and Path("y.mat.draft").exists()


def test_an_unmarked_file_with_the_same_contents_may_be_converted_again(images):
    fwi.write_image("x.h5", fwi.read_image("a.h5"))
    assert main(["convert", "a.h5", "x.h5"]) == 0


def test_a_run_spares_a_file_that_was_put_in_the_place_of_its_own(images, scan_file, capsys):
    Path("c.yaml").write_text("output: out\nsimulate: {medium: water, like: input.h5}")
    assert main(["run", "c.yaml"]) == main(["run", "c.yaml", "--restart"]) == 0
    shutil.copy(scan_file, "out/scan.h5")
    assert main(["run", "c.yaml", "--restart"]) == 2 and "replaced" in capsys.readouterr().err
    assert Path("out/scan.h5").read_bytes() == scan_file.read_bytes()
    Path("out/.fwi-files.json").unlink()
    assert main(["report", "out"]) == 0
    Path("out/report.html").write_text("mine")
    assert main(["report", "out"]) == 2


def test_every_example_is_installed_and_writes_beside_its_config(tmp_path, capsys):
    assert main(["demo", "--list"]) == 0
    listed = capsys.readouterr().out
    for own in (cases.ROOT / "configs").glob("*.yaml"):
        assert own.stem in listed
        assert main(["demo", own.stem, "--write", "--folder", str(tmp_path)]) == 0
        assert load_config(tmp_path / own.name).output == tmp_path / "runs" / own.stem
    assert main(["demo", "nothing"]) == 2


def test_the_demo_runs_a_config_that_was_changed_as_it_is(images, scan_file):
    Path("demo.yaml").write_text("output: mine\nsimulate: {medium: water, like: input.h5}")
    assert main(["demo"]) == 0 and Path("mine/scan.h5").exists()
