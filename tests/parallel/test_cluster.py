"""Real Dask workers, on loopback."""

import json
import signal
import subprocess
import sys
import time
from dataclasses import replace

import distributed
import numpy as np
import psutil
import pytest

import fwi
from fwi.acoustics.simulation.scans import Simulation
from fwi.errors import RunError
from fwi.parallel import cluster, parcels
from fwi.parallel.opening import open_workers
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction
from testbed import mock_cuda
from tests import cases

SETTINGS = fwi.Settings(levels=(fwi.Level(2.4e-3, 6), fwi.Level(1.8e-3, 6)), batch=5)
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def alone():
    return fwi.invert(cases.small_scan(), SETTINGS, cases.CPU).sound_speed


def worker_processes(parent=None):
    found = []
    for child in psutil.Process(parent).children(recursive=True):
        try:
            found += [child] * ("spawn_main" in " ".join(child.cmdline()))
        except psutil.Error:
            continue
    return found


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.slow
def test_the_number_of_workers_changes_no_bit_and_all_sockets_are_on_loopback(count, monkeypatch):
    monkeypatch.setattr(parcels, "PIECE_BYTES", 100_000)  # so that a level takes several
    like = cases.ring_array(10, 6)
    with open_workers(fwi.Compute("cpu", count)) as workers:
        run = Reconstruction(Intake.of(cases.small_scan(), SETTINGS, workers))
        list(run.run())
        shots = list(Simulation.of(cases.small_breast(), like, 1e-3, workers).shots(workers))
        processes = worker_processes()
        sockets = [s for p in [psutil.Process(), *processes] for s in p.net_connections("inet")]
    assert len(processes) == count and not worker_processes()
    assert sum(s.status == "LISTEN" for s in sockets) > count
    assert {s.laddr.ip for s in sockets} == {"127.0.0.1"}
    assert np.array_equal(run.history.image.sound_speed, alone())
    assert np.array_equal(
        np.float32(shots), fwi.simulate(cases.small_breast(), like, 1e-3, compute=cases.CPU).traces
    )


@pytest.mark.slow
def test_killed_workers_change_no_bit_and_losing_all_is_a_clear_error(monkeypatch, caplog):
    with open_workers(fwi.Compute("cpu", 2)) as workers:
        run = Reconstruction(Intake.of(cases.small_scan(), SETTINGS, workers))
        for index, _ in enumerate(run.run()):
            for process in worker_processes()[: {1: 1, 4: 2}.get(index, 0)]:
                process.kill()
        assert np.array_equal(run.history.image.sound_speed, alone())
        assert "A worker has joined or restarted" in caplog.text

        monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 2.0)
        for nanny in list(workers._client.cluster.workers.values()):
            workers._client.sync(nanny.close)
        with pytest.raises(RunError, match="workers died"):
            run.stage.optimiser.update()
    assert not worker_processes()


@pytest.mark.slow
def test_ctrl_c_leaves_no_process(scan_file):
    config = scan_file.with_name("run.yaml")
    invert = {"levels": [{"spacing": 2e-3, "evaluations": 10**6}]}
    config.write_text(
        json.dumps(
            {
                "scan": "input.h5",
                "output": "out",
                "invert": invert,
                "compute": {"workers": 2, "device": "cpu"},
            }
        )
    )
    command = [sys.executable, "-m", "fwi", "run", config]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as run:
        next(line for line in run.stderr if line.startswith("Level 1"))
        time.sleep(3)
        family = psutil.Process(run.pid).children(recursive=True)
        for process in [psutil.Process(run.pid), *family]:  # as a terminal does
            process.send_signal(signal.SIGINT)
        message = run.communicate(timeout=60)[1]
    assert run.returncode == 1 and "resume" in message and "Traceback" not in message
    alive = psutil.wait_procs(family, 10)[1]
    assert len(family) >= 2 and all(p.status() == psutil.STATUS_ZOMBIE for p in alive)


@pytest.mark.slow
def test_joining_a_scheduler_over_tls(tmp_path):
    security = distributed.Security.temporary()
    (tmp_path / "cert.pem").write_text(security.tls_client_cert)
    (tmp_path / "key.pem").write_text(security.tls_client_key)
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    tls = {"authority": certificate, "certificate": certificate, "key": key}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, security=security, scheduler_port=0, **LOOPBACK
    ) as running:
        compute = fwi.Compute("cpu", 2, scheduler=running.scheduler_address, tls=tls)
        with open_workers(compute) as workers:
            half = fwi.Compute().host_memory / 2
            assert workers.memory()[0] == pytest.approx(half, rel=0.3)
        refused = pytest.raises(fwi.InputError, match="each worker would be sent 16 MB")
        with open_workers(replace(compute, memory=2e7)) as workers, refused:
            workers.install(np.zeros(2_000_000), None)
        assert compute.scheduler.startswith("tls://127.0.0.1")
        assert np.array_equal(
            fwi.invert(cases.small_scan(), SETTINGS, compute).sound_speed, alone()
        )
        with pytest.raises(fwi.InputError, match="go together"):
            fwi.invert(cases.small_scan(), SETTINGS, replace(compute, tls=None))


@pytest.mark.parametrize("configs", [1, 2])
@pytest.mark.slow
def test_the_launcher_uses_each_visible_gpu(gpu, scan_file, monkeypatch, configs):
    monkeypatch.setenv("PYTHONPATH", mock_cuda.STARTUP)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    paths = [scan_file.with_name(f"{index}.yaml") for index in range(configs)]
    for path in paths:
        path.write_text(
            f"scan: input.h5\noutput: out{path.stem}\n"
            "invert: {levels: [{spacing: 3 mm, evaluations: 2}]}"
        )
    subprocess.run([sys.executable, cases.ROOT / "scripts/multi_gpu.py", *paths], check=True)
    used = {
        json.loads((path.with_name(f"out{path.stem}") / "summary.json").read_text())["device"]
        for path in paths
    }
    names = ["cuda:0 (mock 3)", "cuda:0 (mock 5)"]
    assert used == (set(names) if configs > 1 else {f"2 workers ({', '.join(names)})"})
