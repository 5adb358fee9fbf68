import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.io import savemat

import fwi
from fwi.cli.main import main
from fwi.io.yaml_file import parse_yaml
from fwi.runs.config import Config
from fwi.wave.water import scan_of_water
from scripts import config_reference, examples, mutations
from tests import cases

PAGES = [cases.ROOT / "README.md", *sorted((cases.ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def test_the_readmes_python_makes_an_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks(PAGES[0], "python")[0], names)
    assert cases.speed_error(fwi.read_image("image.h5"), names["truth"]) < 0.65 * cases.water_error(
        names["truth"]
    )


def test_the_quick_start_runs(scan_file, monkeypatch):
    monkeypatch.chdir(scan_file.parent)
    scan_file.rename("my_scan.h5")
    commands = re.findall(r"^fwi ([^#\n]*)", (cases.ROOT / "docs/index.md").read_text(), re.M)
    assert [main(shlex.split(command)) for command in commands] == [0] * 4
    assert cases.speed_error(fwi.read_image("runs/first/image.h5")) < 0.5 * cases.water_error(
        cases.small_breast()
    )
    before = Path("first.yaml").read_text()
    assert main(shlex.split(commands[0])) == 2 and Path("first.yaml").read_text() == before
    uncommented = re.sub(r"(?m)^( *)# (?=\w+:|  - )", r"\1", before.split("\n", 3)[3])
    assert Config.of(parse_yaml(uncommented), Path()).invert.levels


def test_the_tutorials_mat_file_is_read_and_planned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ring = fwi.ring(24, 0.03)
    scan = scan_of_water(replace(cases.ring_array(), emitters=ring, receivers=ring))
    for name in ("my_scan.mat", "my_water.mat"):
        savemat(name, {"raw": np.asarray(scan.traces).T})
    np.savetxt("ring.csv", 1e3 * ring / (1e7 * scan.time.step), delimiter=",")
    Path("first.yaml").write_text(blocks(cases.ROOT / "docs/tutorial.md", "yaml")[1])
    assert main(["plan", "first.yaml"]) == 0


def test_every_config_in_the_manual_is_valid():
    configs = [
        Config.of(parse_yaml(text), cases.ROOT) for page in PAGES for text in blocks(page, "yaml")
    ]
    assert len(configs) >= 5


def test_the_config_reference_is_current():
    assert config_reference.PAGE.read_text() == config_reference.reference()
    assert config_reference.OPERATOR_PAGE.read_text() == config_reference.operator_page()


def test_the_manual_has_each_example_as_it_is():
    assert len(examples.EXAMPLES) > 10
    for name, path in examples.EXAMPLES.items():
        assert examples.quoted(name)[1][1] == path.read_text(), name


def test_each_mutation_still_applies():
    assert all(map(mutations.mutated, mutations.MUTATIONS))


def test_links_lead_somewhere_and_the_api_is_listed():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    listed = (cases.ROOT / "docs/python.md").read_text()
    assert all(getattr(fwi, name).__name__ in listed for name in fwi.__all__)
