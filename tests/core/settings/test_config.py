import contextlib
import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fwi
from fwi.app.cli.assignments import load_config
from fwi.app.cli.main import main
from fwi.app.runs.config import Config
from fwi.core.settings.units import UNITS, parse_quantity
from fwi.io.yaml_file import parse_yaml
from testbed import config_keys
from tests.cases import ROOT

TEXT = """\
output: runs/a
scan: data/a.h5
compute: {memory: 8 GB}
invert:
  gradient: time_reversal
  processing: {gate: 20 µs}
  levels:
    - {spacing: 0.7 mm, evaluations: 32}
"""


def load(tmp_path, text, *assignments, encoding="utf-8"):
    (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
    return load_config(tmp_path / "a.yaml", assignments)


def test_units_and_paths(tmp_path):
    config = load(tmp_path, TEXT)
    assert (config.invert.levels[0].spacing, config.invert.processing.gate) == (0.0007, 2e-5)
    assert (config.compute.memory, config.scan.file) == (8e9, tmp_path / "data/a.h5")


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", "\r\n", "utf-8-sig"),
        ("µs", "us", "utf-16"),
        ("µs", "\N{GREEK SMALL LETTER MU}s", "utf-8"),
        ("0.7 mm", "7e-4", "utf-8"),
        ("0.7 mm", "'0,7\N{NO-BREAK SPACE}MM'", "utf-8"),
        ("8 GB", "0.8e10", "utf-8"),
        ("time_reversal", "{method: Time-Reversal}", "utf-8"),
    ],
)
def test_other_spellings_give_the_same_config(tmp_path, old, new, encoding):
    assert load(tmp_path, TEXT.replace(old, new), encoding=encoding) == load(tmp_path, TEXT)


def test_set_reaches_lists_new_sections_and_short_forms(tmp_path):
    changes = (
        "invert.levels.0.spacing=2 mm",
        "invert.region.radius=0.05",
        "invert.gradient.layer=4",
        "scan.unit=mm",
    )
    config = load(tmp_path, TEXT, *changes)
    assert (config.invert.levels[0].spacing, config.invert.region.radius) == (0.002, 0.05)
    assert (config.invert.gradient, config.invert.layer) == ("time_reversal", 4)
    assert (config.scan.file.name, config.scan.unit) == ("a.h5", 1e-3)


def test_aliases_and_nesting_are_bounded():
    doubling = "a0: &a0 [x, x]\n" + "".join(
        f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)
    )
    for text in (doubling, "[" * 5000 + "]" * 5000, "a: &a [*a]"):
        with pytest.raises(fwi.InputError, match=r"limit|itself"):
            parse_yaml(text)


@given(
    st.floats(-1e9, 1e9),
    st.sampled_from([(k, u) for k in UNITS for u in UNITS[k]]),
    st.sampled_from(["", " "]),
)
def test_any_number_with_any_unit(number, kind_and_unit, gap):
    kind, unit = kind_and_unit
    assert parse_quantity(f"{number!r}{gap}{unit}", kind) == pytest.approx(
        number * UNITS[kind][unit], rel=1e-11
    )


KEYS = st.sampled_from(sorted({key.split(".")[-1] for key in config_keys.all_keys()}))
VALUES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=6)
TREES = st.recursive(
    VALUES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3)
)


@given(st.sampled_from(["scan", "invert", "simulate", "compute", "output"]), TREES)
def test_no_tree_crashes_validation(key, tree):
    with contextlib.suppress(fwi.InputError):
        assert Config.of({"output": "a", "scan": "b", "invert": {}, key: tree}, Path()).output


@given(st.text(st.sampled_from("a1: -[]{},&*!?|>'\"#%\n\t\\.=<")))
def test_no_text_crashes_the_yaml_reader(text):
    try:
        parse_yaml(text)
    except fwi.InputError as error:
        assert str(error)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.name
)
def test_the_shipped_configs_are_valid(path):
    assert load_config(path).output.parent == ROOT / "runs"


def test_the_schema_is_json(capsys):
    assert main(["schema"]) == 0
    assert json.loads(capsys.readouterr().out)["required"] == ["output"]
