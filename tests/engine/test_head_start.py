"""A local sweep begins in the driver where that is safe, and passes to workers if it is long."""

import json
import math
import os
import signal
import socket
import time

import psutil
import pytest

import foodsweep
from foodsweep.cube.store import lock
from foodsweep.sweep.clusters import base, head_start
from foodsweep.sweep.clusters.dask_clusters import Local
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep
from tests.engine.support import PROBE, assert_same_cube, done, is_gone, serial, started, wait_for

SMALL = ["grid.richness=[8,12]", "replicates=20"]


@pytest.fixture
def no_workers(monkeypatch):
    def refuse(*_):
        raise foodsweep.IncompleteRunError("Cannot start the worker processes")

    monkeypatch.setattr(Local, "start_workers", refuse)


@pytest.fixture
def slow_driver(monkeypatch):
    """The numbers of the replicates that the driver computes, each of which takes it 50 ms."""
    computed, real = [], base.compute

    def compute(plan, batch):
        result = real(plan, batch)
        time.sleep(0.05 * result.packed.count)
        result.seconds = 0.05 * result.packed.count
        computed.extend(batch.numbers[: result.packed.count])
        return result

    monkeypatch.setattr(base, "compute", compute)
    return computed


@pytest.mark.parametrize(
    ("overrides", "is_safe"),
    [
        ([], True),
        (["model=may", "null_model=permute_strengths"], True),
        (PROBE, False),
        (["metrics=[{_target_:tests.engine.probes.Zeros}]"], False),
        (["cluster.replicate_timeout=5"], False),
        (["grid.richness=[10,1000]"], False),
        (["landscape=ring", "landscape.patches=50"], False),
        (["cluster=slurm"], False),
        (["cluster=external", "cluster.address=127.0.0.1:1"], False),
    ],
)
def test_only_small_built_in_replicates_of_a_local_cluster_run_in_the_driver(overrides, is_safe):
    planned = plan_sweep(compose("base", overrides))
    assert head_start.is_safe_in_driver(planned.cluster, planned.plan) == is_safe


def test_a_short_sweep_needs_no_worker_unless_asked_for_or_after_a_kill(
    tmp_path, store, no_workers, monkeypatch
):
    monkeypatch.setattr(head_start, "_TRIAL_SECONDS", math.inf)  # however busy the machine is
    monkeypatch.setattr(head_start, "_LONGEST_ALONE_SECONDS", math.inf)
    assert_same_cube(foodsweep.run("base", SMALL, store), serial(tmp_path / "serial", *SMALL))
    with pytest.raises(foodsweep.IncompleteRunError, match="Cannot start"):
        foodsweep.resume(store, ["replicates=21", "cluster.workers=2"])
    lease = {
        "token": "dead",
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "process_start": 0,
        "renewed": 0,
    }
    (store / lock.LEASE).write_text(json.dumps(lease))
    with pytest.raises(foodsweep.IncompleteRunError, match="Cannot start"):
        foodsweep.resume(store, ["replicates=21"])
    assert foodsweep.resume(store, ["replicates=21"]).outcome.all()


def test_workers_that_cannot_start_end_the_run_with_its_work_stored(store, no_workers, slow_driver):
    with pytest.raises(foodsweep.IncompleteRunError, match=r"(?s)Cannot start.*Finished work is stored"):
        foodsweep.run("base", ["model=may", "replicates=2000"], store)
    assert 0 < done(store) < 2000


@pytest.mark.slow
def test_a_long_sweep_passes_to_workers_and_gives_the_serial_cube(tmp_path, store, slow_driver, monkeypatch):
    sweep = [*SMALL, "replicates=3000"]
    cube = foodsweep.run("base", sweep, store)
    assert 0 < len(slow_driver) < 6000
    monkeypatch.undo()
    assert_same_cube(cube, serial(tmp_path / "serial", *sweep))


@pytest.mark.slow
@pytest.mark.parametrize(("number", "exit_status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_run_that_is_stopped_while_its_workers_start_leaves_none(store, number, exit_status):
    with started("run", "base", "replicates=1e7", "--out", store) as run:
        driver = psutil.Process(run.pid)
        wait_for(lambda: len(driver.children()) > 1 and (store / "zarr.json").exists())
        children = [child.pid for child in driver.children(recursive=True)]
        (os.killpg if number == signal.SIGINT else os.kill)(run.pid, number)
        assert run.wait(180) == exit_status
        wait_for(lambda: all(map(is_gone, children)))
        assert number == signal.SIGKILL or "Traceback" not in run.stderr.read()
