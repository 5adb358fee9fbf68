"""The planted faults still fit the code, and name tests that exist."""

import tomllib

import pytest

from testbed import ROOT

FAULTS = tomllib.loads((ROOT / "tools/mutations.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_still_applies_and_its_tests_exist(name):
    fault = FAULTS[name]
    source = (ROOT / fault["file"]).read_text(encoding="utf-8")
    assert source.count(fault["old"]) == 1, f"{fault['file']} must have `{fault['old']}` once"
    compile(source.replace(fault["old"], fault["new"]), fault["file"], "exec")
    assert fault["tests"] and fault["new"] != fault["old"]
    for test in fault["tests"]:
        path, _, function = test.partition("[")[0].partition("::")
        assert (ROOT / path).exists(), test
        if function:
            assert f"def {function}(" in (ROOT / path).read_text(encoding="utf-8"), test
