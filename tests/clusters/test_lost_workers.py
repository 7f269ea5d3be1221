"""A run gets its workers back, or says that it has none and stops. Other systems' ways are injected."""

import ctypes
import gc
import os
import signal
import sys
from contextlib import closing
from types import SimpleNamespace

import psutil
import pytest
from distributed import Client, LocalCluster

import foodsweep
from foodsweep.sweep.clusters import dask_executor
from foodsweep.sweep.clusters.dask_clusters import Local
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep
from tests.clusters.helpers import Sweep
from tests.engine.support import ENVIRONMENT, PROBE, done, wait_for

resource = pytest.importorskip("resource")

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}


@pytest.fixture
def sweep(tmp_path):
    return Sweep(tmp_path, replicates=600)


def with_preamble(sweep, code):
    """An environment in which the driver and its workers all run this code first."""
    (sweep.folder / "site").mkdir()
    (sweep.folder / "site" / "sitecustomize.py").write_text(code)
    return ENVIRONMENT | {"PYTHONPATH": f"{sweep.folder / 'site'}{os.pathsep}{ENVIRONMENT['PYTHONPATH']}"}


# While the file `doom` exists, each new worker notes its start there and dies.
DOOMED = """
import os, sys
if "--multiprocessing-fork" in sys.orig_argv and os.path.exists("doom"):
    with open("doom", "a") as doom:
        doom.write("x")
    os._exit(1)
"""


@pytest.mark.slow
def test_a_worker_is_replaced_however_long_its_replacements_die(sweep):
    doom = sweep.folder / "doom"
    # With this, Dask by itself gives up on a worker at once, rather than after 15 s.
    env = with_preamble(sweep, DOOMED) | {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "10ms"}
    with sweep.driving("cluster.workers=1", env=env) as driver:
        sweep.wait_for_progress()
        doom.touch()
        os.kill(min(sweep.workers()), signal.SIGKILL)
        wait_for(lambda: "No workers for" in sweep.said and len(doom.read_text()) > 2)
        doom.unlink()
        sweep.finish(driver)
    assert "Traceback" not in sweep.said


@pytest.mark.slow
def test_a_local_worker_that_dask_has_closed_for_good_is_replaced():
    plan = plan_sweep(compose("base", PROBE)).plan
    with closing(Local(workers=1).start(plan, print)) as executor:
        client = executor.client
        (first,) = client.nthreads()
        client.retire_workers([first], close_workers=True)
        wait_for(lambda: client.nthreads().keys() - {first})


@pytest.mark.slow
@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_run_stops_if_no_local_worker_can_start(sweep, from_the_start):
    doom = sweep.folder / "doom"
    if from_the_start:
        doom.touch()
    settings = ["cluster.workers=1", "cluster.worker_timeout=2"]
    with sweep.driving(*settings, env=with_preamble(sweep, DOOMED)) as driver:
        if not from_the_start:
            sweep.wait_for_progress()
            doom.touch()
            os.kill(min(sweep.workers()), signal.SIGKILL)
        assert driver.wait(180) == 1
    assert ("cluster=serial" if from_the_start else "without a worker") in sweep.said
    assert "Traceback" not in sweep.said
    assert (done(sweep.store) == 0) == from_the_start


@pytest.mark.slow
def test_a_frozen_local_worker_is_replaced(sweep):
    impatient = (
        "import sys; from foodsweep.sweep.clusters import dask_clusters; dask_clusters._FROZEN_SECONDS = 8\n"
        "from foodsweep.cli.main import main; sys.exit(main())"
    )
    with sweep.running(
        sys.executable, "-c", impatient, "run", *sweep.arguments, "cluster.workers=1"
    ) as driver:
        sweep.wait_for_progress()
        os.kill(min(sweep.workers()), signal.SIGSTOP)
        sweep.finish(driver)


@pytest.mark.slow
def test_a_dask_cluster_without_workers_is_waited_for_only_so_long(tmp_path):
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster, Client(cluster, set_as_default=False) as client:
        external = ["cluster=external", f"cluster.address={cluster.scheduler_address}"]
        for overrides, options in ((external, {}), ([], {"client": client})):
            with pytest.raises(foodsweep.IncompleteRunError, match=r"cluster\.worker_timeout"):
                sweep = [*PROBE, *overrides, "cluster.worker_timeout=0.2"]
                foodsweep.run("base", sweep, out=tmp_path / "cube.zarr", **options)


@pytest.mark.slow
def test_a_frozen_worker_of_a_callers_cluster_does_not_hold_up_the_start_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_executor, "_ANSWER_SECONDS", 1)
    with LocalCluster(n_workers=1, **LOOPBACK) as cluster, Client(cluster, set_as_default=False) as client:
        (worker,) = map(psutil.Process, client.run(os.getpid).values())
        worker.suspend()
        try:
            with pytest.raises(foodsweep.IncompleteRunError, match="gave no answer"):
                foodsweep.run("base", PROBE, out=tmp_path / "cube.zarr", client=client)
        finally:
            worker.resume()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preamble", "number"),
    [("import signal; del signal.pthread_sigmask", signal.SIGINT), ("", signal.SIGHUP)],
    ids=["ctrl-c without signal masks, as on Windows", "a terminal that closes"],
)
def test_workers_leave_the_terminals_signals_to_the_driver(sweep, preamble, number):
    with sweep.driving("cluster.workers=1", env=with_preamble(sweep, preamble)) as driver:
        sweep.wait_for_progress()
        (worker,) = sweep.workers()
        os.kill(worker, number)
        begun = len(sweep.computed())
        wait_for(lambda: len(sweep.computed()) > begun + 2)
        assert sweep.workers() == {worker}
        os.killpg(driver.pid, number)
        assert driver.wait(180) == 130
    assert "Traceback" not in sweep.said


def test_a_worker_on_windows_tells_its_console_to_pass_it_by(monkeypatch):
    calls = []
    kernel32 = SimpleNamespace(SetConsoleCtrlHandler=lambda *arguments: calls.append(arguments))
    with monkeypatch.context() as windows:
        windows.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
        windows.setattr(dask_executor, "sys", SimpleNamespace(platform="win32"))
        windows.setattr(signal, "signal", lambda *_: None)
        windows.setattr(gc, "freeze", lambda: None)
        dask_executor._LocalSetUp().setup(worker=None)
    assert calls == [(None, True)]


def test_open_files_are_raised_as_far_as_macos_lets_them(monkeypatch):
    limits = [256, resource.RLIM_INFINITY]

    def set_below_the_ceiling(_, wanted):
        if wanted[0] > 10_240:
            raise ValueError("current limit exceeds maximum limit")
        limits[:] = wanted

    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", set_below_the_ceiling)
    dask_executor._allow_open_files()
    assert 5_000 < limits[0] <= 10_240
