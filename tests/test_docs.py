import ast
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import fwi
from fwi.acoustics.operators.settings import OperatorSettings
from fwi.app.cli.main import main
from fwi.app.runs.config import Config
from fwi.calibration.verdict import Agreement, of_agreement
from fwi.io.yaml_file import parse_yaml
from testbed import config_keys, manual
from tests import cases

PAGES = manual.PAGES


def blocks(page, language):
    found = manual.fenced_blocks(page.read_text(encoding="utf-8"))
    return [block.text for block in found if block.language == language]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_of_a_page_is_closed(page):
    manual.fenced_blocks(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", ["```text\nlog\n", "```text\nlog\n```sh\nfwi doctor\n```\n"])
def test_a_block_that_is_not_closed_is_named(page):
    with pytest.raises(ValueError, match="line 2 is not closed"):
        manual.fenced_blocks(f"# Title\n{page}")


@pytest.mark.parametrize("old", ["", "old\n", "old\n\nlines\n"], ids=["empty", "one", "three"])
def test_renewing_a_block_leaves_the_rest_of_its_page(old):
    page = "# Title\n\n<!-- Log -->\n```text\n{}```\n\n## Judge\n\n```sh\n{}```\n\nThe end.\n"
    before = page.format(old, "run\n")
    assert manual.with_blocks(before, "<!-- Log -->", "a\nb") == page.format("a\nb\n", "run\n")
    assert manual.with_blocks(before, "<!-- Log -->", "a\n", "b\n") == page.format("a\n", "b\n")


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


def test_the_tutorials_residual_passes_the_rule_that_it_gives():
    log = manual.tutorial_log()
    residual, noise, of_water = (float(x) / 100 for x in re.findall(r"([\d.]+) %", log)[-3:])
    assert "warning" not in log and residual < min(0.05, of_water / 2)
    assert not list(of_agreement(Agreement(residual, noise, of_water, skipped=0)))


def test_each_quoted_warning_is_in_the_source():
    trees = (ast.parse(path.read_text("utf-8")) for path in (cases.ROOT / "fwi").rglob("*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    source = "\n".join(str(node.value) for node in nodes).lower().replace("%%", "%")
    quoted = re.findall(r'(?m)^\| "(.*?)" \|', (cases.ROOT / "docs/warnings.md").read_text("utf-8"))
    assert len(quoted) > 40
    for warning in quoted:
        assert all(part.strip().lower() in source for part in warning.split("…")), warning


def test_every_key_has_a_meaning():
    lacking = [
        f"{path}.{key}"
        for schema in (Config.schema(), OperatorSettings.schema())
        for path, section in config_keys.sections(schema)
        for key, entry in section["properties"].items()
        if not config_keys.meaning(entry).endswith(".")
    ]
    assert not lacking


def test_every_config_in_the_manual_is_valid():
    configs = [
        Config.of(parse_yaml(text), cases.ROOT) for page in PAGES for text in blocks(page, "yaml")
    ]
    assert len(configs) >= 5


def test_the_config_reference_is_current():
    command = [sys.executable, "-m", "tools.config_reference", "--check"]
    subprocess.run(command, cwd=cases.ROOT, check=True)


def test_the_manual_has_each_example_as_it_is():
    assert len(manual.EXAMPLES) > 10
    for name, path in manual.EXAMPLES.items():
        assert manual.quoted(name)[1] == path.read_text(), name


def test_links_lead_somewhere_and_the_api_is_listed():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    listed = (cases.ROOT / "docs/python.md").read_text()
    assert not [name for name in fwi.__all__ if name not in listed or not hasattr(fwi, name)]
