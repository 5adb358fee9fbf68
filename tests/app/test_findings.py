"""Warnings as records: their wording, their page in the manual, and their checkpoints."""

import re
from dataclasses import replace

import pytest

import fwi
from fwi.app.runs.checkpoint import Checkpoint
from fwi.app.runs.kind import read_outcome
from fwi.app.runs.kinds import KINDS
from fwi.core.findings import FindingKind
from fwi.io.checkpoint_file import read_checkpoint, write_checkpoint
from testbed import warning_tables
from tests.cases import ROOT
from tests.test_fixtures import RELEASE, copy_of

DECLARED = warning_tables.declarations()
PAGE = warning_tables.PAGE.read_text(encoding="utf-8")
COLD = FindingKind("cold", "The bath has {degrees:.0f} degrees:", "heat it.", "It is cold.")


def test_a_remedy_that_goes_on_in_the_sentence_also_stands_alone():
    finding = COLD(degrees=4.2, also=" Or wait.")
    assert str(finding) == "The bath has 4 degrees: heat it. Or wait."
    assert (finding.message, finding.remedy) == ("The bath has 4 degrees.", "Heat it. Or wait.")
    assert str(finding.at("Slice 2")) == f"Slice 2: {finding}"


def test_a_sentence_may_leave_its_remedy_out():
    finding = replace(COLD, message="It is cold.", remedy="Heat it.", says_remedy=False)()
    assert (str(finding), finding.remedy) == ("It is cold.", "Heat it.")


def test_a_result_has_each_warning_in_both_forms():
    assert fwi.Result(findings=[COLD(degrees=4)]).warnings == ["The bath has 4 degrees: heat it."]
    assert fwi.Result(warnings=["Cold."]).findings == [fwi.Finding("unclassified", "Cold.")]


def test_the_page_of_warnings_is_current():
    assert warning_tables.renewed(PAGE, DECLARED) == PAGE, "run python -m tools.warnings_page"


def test_the_page_shows_a_change_and_refuses_a_code_twice_or_nowhere():
    (module, first), *others = DECLARED
    changed = [(module, replace(first, remedy="Give scan.pulse.")), *others]
    assert "Give `scan.pulse`. |" in warning_tables.renewed(PAGE, changed)
    with pytest.raises(ValueError, match=f"{first.code} is declared or listed more than once"):
        warning_tables.renewed(PAGE, [*DECLARED, (module, replace(COLD, code=first.code))])
    with pytest.raises(ValueError, match="no table"):
        warning_tables.renewed(PAGE, [*DECLARED, ("fwi.elsewhere", COLD)])


def test_every_declaration_is_found_and_whole():
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "fwi").rglob("*.py"))
    assert sources.count("FindingKind(") == len(DECLARED)
    for _, kind in DECLARED:
        assert re.fullmatch(r"[a-z_]+", kind.code) and kind.code != "unclassified"
        assert kind.remedy.endswith(".") and kind.meaning.endswith("."), kind.code


def test_a_checkpoint_keeps_records_and_the_sentences_that_the_release_reads(tmp_path):
    path, findings = tmp_path / "checkpoint.h5", [COLD(degrees=4)]
    write_checkpoint(path, Checkpoint({}, 1.0, True, findings, None).tree())
    assert Checkpoint.read(path, None).findings == findings
    assert read_checkpoint(path)["warnings"] == ["The bath has 4 degrees: heat it."]


def test_a_released_checkpoint_gives_its_sentences_as_unclassified(tmp_path):
    folder = copy_of("guarded", "finished", tmp_path)
    sentences = read_checkpoint(folder / "checkpoint.h5")["warnings"]
    result = read_outcome(KINDS, folder).result
    assert sentences and result.summary["warnings"] == sentences
    records = [{"code": "unclassified", "message": text, "remedy": ""} for text in sentences]
    assert result.summary["findings"] == records


@pytest.mark.parametrize(("name", "code"), [("sgd", "missing_angles"), ("pressure", "no_focus")])
def test_a_run_that_goes_on_has_codes_for_the_sentences_of_the_release(
    tmp_path, monkeypatch, name, code
):
    monkeypatch.setattr("fwi.app.runs.driver.write_report", lambda *_: None)
    output = copy_of(name, "unfinished", tmp_path)
    result = fwi.run(output.with_name("config.yaml"))
    sentences = read_checkpoint(RELEASE / name / "finished/checkpoint.h5")["warnings"]
    assert [(finding.code, str(finding)) for finding in result.findings] == [(code, *sentences)]
    assert read_outcome(KINDS, output).result.findings == result.findings
