"""What a scan may hold beside its traces: in files, in the solver and in the gradient."""

import json
from dataclasses import fields, replace

import numpy as np
import pytest
from scipy.io import savemat
from scipy.linalg import hadamard

import fwi
from fwi.app.cli.main import main
from fwi.calibration.decoding import decoded
from fwi.calibration.preparation import prepare
from fwi.calibration.processing import Processing
from fwi.solve.encodings import Signs, Subsets
from fwi.ultrasound.grouping import Grouping
from testbed.scanners.draws import draw
from testbed.scanners.judging import errors
from tests import cases
from tests.cases import relative
from tests.ultrasound.test_inversion import finished

EVERYTHING = "several emitters", "start times", "time gain", "time gain given", "baseband"


def drawn(*traits):
    return draw(2002, frozenset({"burst", "water speed given", *traits})).scan


@pytest.mark.parametrize("traits", [EVERYTHING, ("spectra", "water shot")])
def test_a_scan_file_holds_it_all(tmp_path, traits):
    scan = drawn("ring", *traits)
    fwi.write_scan(tmp_path / "scan.h5", scan)
    read = fwi.read_scan(tmp_path / "scan.h5")
    for name in (part.name for part in fields(scan)):
        ours, its = getattr(read, name), getattr(scan, name)
        if isinstance(its, fwi.TimeAxis):
            assert np.allclose(ours.times, its.times, 1e-9, 0)
        elif np.ndim(its) == 3:
            assert np.array_equal(np.asarray(ours), its), name
        else:
            assert np.array_equal(ours, its), name


@pytest.mark.parametrize("order", [1, -1])
def test_another_tools_files_hold_it_too(tmp_path, order):
    scan = drawn("ring", *EVERYTHING)
    savemat(
        tmp_path / "raw.mat",
        {"iq": scan.traces.T, "emitters": scan.emitters, "receivers": scan.receivers},
    )
    tables = "time_gain", "start_times", "transmit_weights", "transmit_delays"
    for name in tables:
        np.savetxt(tmp_path / f"{name}.csv", getattr(scan, name), delimiter=",")
    pulse = np.column_stack([scan.pulse_time.times, scan.pulse][::order])
    np.savetxt(
        tmp_path / "pulse.csv",
        pulse,
        delimiter=",",
        header=",".join(["time", "pulse"][::order]),
        comments="",
    )
    paths = {name: tmp_path / f"{name}.csv" for name in (*tables, "pulse")}
    hints = dict(sampling_rate=1 / scan.axis.step, carrier=scan.carrier, **paths)
    read = fwi.read_scan(tmp_path / "raw.mat", **hints)
    assert all(np.array_equal(getattr(read, name), getattr(scan, name)) for name in paths)
    assert relative(np.asarray(read.traces), scan.traces) < 1e-6 and read.carrier == scan.carrier
    assert np.allclose(read.pulse_time.times, scan.pulse_time.times, 0, 1e-12)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"transmit_weights": np.ones((16, 15))}, "16 emitters"),
        ({"transmit_delays": np.full((16, 16), 3.0)}, "in seconds"),
        ({"start_times": np.zeros(3)}, r"not \(16,\)"),
        ({"time_gain": np.ones(3)}, "time samples"),
        ({"carrier": 2.5}, "not in Hz"),
        ({"spectra": np.ones((16, 48, 2))}, "not both"),
    ],
)
def test_bad_inputs_are_named(change, words):
    with pytest.raises(fwi.InputError, match=words):
        replace(cases.small_scan(), **change)


def test_shots_of_several_emitters_are_simulated_as_sums(compute):
    single, steps = cases.small_scan(), np.array([[0, 3], [5, 1]])
    weights, delays = np.zeros((2, 2, 16))
    weights[:, [2, 9]], delays[:, [2, 9]] = [[1, -0.5], [0.3, 2]], steps * single.axis.step
    like = replace(single.bare, transmit_weights=weights, transmit_delays=delays)
    found = fwi.simulate(cases.small_breast(), like, 0.7e-3, compute=compute).traces
    for shot in range(2):
        parts = (
            weights[shot, emitter] * np.pad(single.traces[emitter], [(0, 0), (lag, 0)])
            for emitter, lag in zip((2, 9), steps[shot])
        )
        assert relative(found[shot], sum(p[:, : single.axis.count] for p in parts)) < 0.01


@pytest.mark.parametrize(
    "traits", [("ring", "spectra"), ("turning arrays",), ("ring", "late", "several emitters")]
)
def test_the_gradient_is_that_of_the_misfit(compute, traits):
    scan = drawn(*traits)
    level = fwi.Level(scan.size / 20, 0)
    stage = finished(compute, scan, levels=(level,), regulariser="none", start="water").stage
    problem, x = stage.problem, stage.plan.unknowns.start()
    problem.encoding = Subsets(3)
    gradient = problem.objective(x, 0)[1]
    change = gradient / np.abs(gradient).max()
    slope = (problem.value(x + change, 0) - problem.value(x - change, 0)) / 2
    assert slope == pytest.approx(gradient @ change, rel=5e-3)


def test_the_encoding_follows_what_is_missing():
    def grouping(scan):
        return Grouping.of(prepare(scan, Processing()), fwi.Settings(), 32)

    turning = drawn("turning arrays")
    poses = grouping(turning)
    assert poses.filled is None and [len(g) for g in poses.groups] == [4] * (turning.shots // 4)
    scan, chance = cases.small_scan(), np.random.default_rng(0).random((16, 48, 1))
    few, many = (
        grouping(replace(scan, traces=np.where(chance < share, np.nan, scan.traces)))
        for share in (0.05, 0.7)
    )
    assert len(few.groups) == 1 and few.filled.all()
    assert len(many.groups) == 16 and many.filled is None


def test_a_sparse_scan_holds_only_the_traces_that_exist(compute):
    scan = drawn("turning arrays")
    stage = finished(compute, scan, levels=(fwi.Level(scan.size / 20, 0),)).stage
    data = stage.waves.job.data
    assert data.traces.rows(0).shape[0] == 20 < len(scan.receivers) / 5
    assert len(data.heard(Signs(1).draw(stage.waves.pool, np.random.default_rng(0)))) == 20


@pytest.mark.slow
def test_a_refined_instrument_resumes_bit_for_bit(tmp_path):
    scan = drawn("opposite pairs", "gains", "no pulse")
    fwi.write_scan(tmp_path / "scan.h5", scan)
    levels = [{"spacing": scan.size / cells, "evaluations": 4} for cells in (20, 20, 26)]

    def run(name, evaluations):
        levels[-1]["evaluations"] = evaluations
        keys = {"scan": "scan.h5", "output": name, "compute": {"threads": 1}}
        (tmp_path / "run.yaml").write_text(json.dumps(keys | {"invert": {"levels": levels}}))
        assert main(["run", str(tmp_path / "run.yaml")]) == 0
        return fwi.read_image(tmp_path / name / "image.h5").sound_speed

    run("parts", 2)
    assert np.array_equal(run("parts", 4), run("whole", 4))


def test_coded_shots_are_decoded():
    scan, codes = cases.small_scan(), hadamard(16).astype(float)
    coded = replace(scan, traces=np.tensordot(codes, scan.traces, 1), transmit_weights=codes)
    assert relative(decoded(coded).traces, scan.traces) < 1e-6 and decoded(coded).firing.is_single
    too_few = replace(coded, traces=coded.traces[:8], transmit_weights=codes[:8])
    assert decoded(too_few) is too_few


def test_one_frequency_on_a_given_level(tmp_path):
    case = draw(2002, frozenset({"ring", "burst", "spectra"}), 40)
    lines, spectra = case.scan.frequencies[:1], case.scan.spectra[..., :1]
    fwi.write_scan(tmp_path / "scan.h5", replace(case.scan, frequencies=lines, spectra=spectra))
    level = {"spacing": 300 / float(lines[0]), "evaluations": 40}
    keys = {"scan": "scan.h5", "output": "out", "compute": {"threads": 1}}
    (tmp_path / "run.yaml").write_text(json.dumps(keys | {"invert": {"levels": [level]}}))
    assert main(["run", str(tmp_path / "run.yaml")]) == 0
    inside = errors(fwi.read_image(tmp_path / "out/image.h5"), case)[0]
    assert abs(inside) < 0.2 * abs(case.body.speed - case.water)
