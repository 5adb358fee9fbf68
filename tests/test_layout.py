"""What the folders beside the package may import, and what the quick tests cover."""

import ast

import pytest

from testbed import ROOT

MAY_IMPORT = {
    "fwi": set(),
    "examples": {"fwi"},
    "scripts": {"fwi"},
    "testbed": {"fwi"},
    "benchmarks": {"fwi", "testbed"},
    "tools": {"fwi", "testbed"},
    "tests": {"fwi", "testbed"},
}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_lies_beneath_it(folder):
    forbidden = set(MAY_IMPORT) - MAY_IMPORT[folder] - {folder}
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        assert not forbidden.intersection(imported_packages(path)), path


def test_the_quick_tests_exist_and_touch_every_package():
    lines = (ROOT / "tests/quick.txt").read_text(encoding="utf-8").splitlines()
    chosen = [line.partition("::") for line in lines if not line.startswith("#")]
    for path, _, function in chosen:
        assert (ROOT / path).exists(), path
        if function:
            assert f"def {function}(" in (ROOT / path).read_text(encoding="utf-8"), function
    packages = {path.parent.name for path in ROOT.glob("fwi/*/__init__.py")}
    assert packages <= {path.split("/")[1] for path, _, _ in chosen}
