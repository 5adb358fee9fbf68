"""The one task, with a kind of its own that counts."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import fwi
from fwi.app.runs.config import Config
from fwi.app.runs.kind import Kind, read_outcome
from fwi.app.runs.outcomes import Outcome
from fwi.app.runs.plan import plan
from fwi.core.computation import Computation, Estimate, Progress
from fwi.io.checkpoint_file import read_checkpoint, write_checkpoint
from tests import cases
from tests.test_fixtures import copy_of, differences_from_release

FEW = fwi.Finding("few", "It counted little.", "Count on.")


@dataclass(frozen=True)
class Count:
    done: int

    @property
    def image(self):
        return fwi.Medium(cases.cube(2, 0.01, 5e-3), 1500.0 + self.done)


class Counting(Computation):
    """It counts up to the config's seed."""

    scan = None

    def __init__(self, inputs):
        self.goal, self.done = inputs.config.seed, 0

    @property
    def findings(self):
        return [FEW] if self.done < 4 else []

    @property
    def share_done(self):
        return self.done / self.goal

    def forecast(self):
        yield Estimate("count", 60.0 * self.goal)

    def steps(self):
        while self.done < self.goal:
            self.done += 1
            yield Progress("one more", self.snapshot().image, evaluations=self.done)

    def snapshot(self):
        return Count(self.done)

    def restore(self, snapshot, was_finished):
        self.done = snapshot.done


def describe(checkpoint, run):
    parts = {"findings": checkpoint.findings, "finished": checkpoint.finished}
    summary = {"count": np.int64(checkpoint.snapshot.done)}
    return Outcome(fwi.Result(image=checkpoint.snapshot.image, summary=summary, **parts), run)


COUNTING = Kind(
    name="count",
    activity="Counting",
    is_asked=lambda keys: True,
    build=Counting,
    fingerprint=lambda config, _: {"seed": str(config.seed)},
    may_change=lambda *_: True,
    snapshot=Count,
    describe=describe,
)


@pytest.fixture
def keys(tmp_path):
    scan = fwi.Scan(fwi.ring(3, 0.02), fwi.ring(3, 0.02))
    return {"scan": scan, "invert": {}, "output": tmp_path, "compute": cases.CPU}


@pytest.fixture
def count(keys, monkeypatch):
    """It runs the kind, and returns the result and the steps that it took."""
    monkeypatch.setattr("fwi.app.runs.driver.write_report", lambda *_: None)

    def run(goal, stop_at=None, **changes):
        monkeypatch.setattr("fwi.app.runs.driver.KINDS", [replace(COUNTING, **changes)])
        seen = []

        def callback(progress):
            seen.append(progress.evaluations)
            return progress.evaluations == stop_at

        return fwi.run(**keys, seed=goal, callback=callback), seen

    return run


def test_a_new_kind_is_stopped_resumed_and_saved(count, tmp_path):
    stopped, seen = count(5, stop_at=2)
    assert seen == [1, 2] and not stopped.finished and stopped.findings == [FEW]
    assert not (tmp_path / "image.h5").exists()
    assert read_outcome([COUNTING], tmp_path).result.summary == stopped.summary
    result, seen = count(5)
    assert seen == [3, 4, 5] and result.finished and not result.warnings
    assert type(result.summary["count"]) is int
    assert (fwi.read_image(tmp_path / "image.h5").sound_speed == 1505).all()
    assert count(5)[1] == [] and "already done" in (tmp_path / "fwi.log").read_text()


def test_a_kind_says_what_a_change_does(count, tmp_path):
    count(3)
    with pytest.raises(fwi.InputError, match="seed was 3 and is now 2"):
        count(2, may_change=lambda *_: False)
    assert count(2)[1] == [] and "Resuming" not in (tmp_path / "fwi.log").read_text()
    assert count(2, on_change="conclude")[1] == []
    assert "Resuming" in (tmp_path / "fwi.log").read_text()
    assert count(4)[1] == [4]
    assert count(2, on_change="restart")[1] == [1, 2]


def test_a_new_kind_is_planned(keys, monkeypatch):
    monkeypatch.setattr("fwi.app.runs.plan.KINDS", [COUNTING])
    rows, remarks = plan(Config.of(keys | {"seed": 3}))
    assert (rows[1][0], rows[1][-1]) == ("count", "03:00") and remarks == [f"warning: {FEW}"]


def test_a_checkpoint_that_lacks_a_key_is_named(count, tmp_path):
    count(1)
    tree = read_checkpoint(tmp_path / "checkpoint.h5")
    del tree["done"]
    write_checkpoint(tmp_path / "checkpoint.h5", tree)
    with pytest.raises(fwi.InputError, match=r"checkpoint\.h5: it is damaged .* `done`"):
        count(1)


@pytest.mark.parametrize(
    ("name", "lost"), [("reflection", "reflection.h5"), ("simulation", "scan.h5")]
)
def test_a_result_that_no_checkpoint_holds_is_made_again(tmp_path, monkeypatch, name, lost):
    monkeypatch.setattr("fwi.app.runs.driver.write_report", lambda *_: None)
    output = copy_of(name, "finished", tmp_path)
    (output / lost).unlink()
    assert fwi.run(output.with_name("config.yaml")).finished
    assert max(differences_from_release(name, output).values()) < 2e-3
