import re

import fwi
from fwi.cli.config import parse_yaml, validate
from fwi.cli.schema import Config
from scripts import config_reference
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


def test_every_config_in_the_manual_is_valid():
    configs = [
        validate(Config, parse_yaml(text), cases.ROOT)
        for page in PAGES
        for text in blocks(page, "yaml")
    ]
    assert len(configs) >= 5


def test_the_config_reference_is_current():
    assert config_reference.PAGE.read_text() == config_reference.reference()


def test_links_lead_somewhere_and_the_api_is_listed():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    listed = (cases.ROOT / "docs/python.md").read_text()
    assert all(getattr(fwi, name).__name__ in listed for name in fwi.__all__)
