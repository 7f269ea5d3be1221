"""Dask, threads, the compiler's cache and the terminal."""

import os
import pty
import socket
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from distributed import Client, LocalCluster

import foodsweep
from foodsweep.sweep.clusters.base import SerialExecutor
from tests.engine.support import (
    ENVIRONMENT,
    PROBE,
    assert_same_cube,
    done,
    listening,
    serial,
    started,
    wait_for,
)


@pytest.fixture(scope="module")
def client():
    """A user's own cluster: two threads in one worker, whose BLAS would take two more each."""
    threads = {"OPENBLAS_NUM_THREADS": "2"}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "env": threads}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_callers_client_gets_one_blas_thread_and_is_left_as_it_was(client, tmp_path, store):
    def blas_threads(limit=None):
        import scipy.linalg  # noqa: F401
        import threadpoolctl

        threadpoolctl.threadpool_limits(limit)
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    assert client.submit(blas_threads, 2).result() == {2}
    plugins = client.run(lambda dask_worker: set(dask_worker.plugins))
    sweep = [*PROBE, "metrics=[{_target_:tests.engine.probes.BlasThreads},reactivity]", "replicates=500"]
    cube = foodsweep.run("base", sweep, out=store, client=client)
    assert (cube.blas_threads == 1).all()
    assert_same_cube(cube, serial(tmp_path / "serial", *sweep))
    assert client.submit(blas_threads).result() == {2}
    assert client.run(lambda dask_worker: set(dask_worker.plugins)) == plugins


@pytest.mark.slow
def test_a_worker_with_another_version_is_refused(client, store, monkeypatch):
    monkeypatch.setattr("foodsweep.version.__version__", "99.0")
    with pytest.raises(foodsweep.InputError, match=r"driver has foodsweep 99\.0"):
        foodsweep.run("base", PROBE, out=store, client=client)
    assert not store.exists()


def test_an_unreachable_scheduler_is_bad_input(command, store):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"cluster.address=127.0.0.1:{deaf.getsockname()[1]}"
        cluster = ["cluster=external", address, "cluster.connect_timeout=1"]
        status, _, err = command("run", "base", *cluster, "--out", store)
    assert (status, store.exists()) == (2, False)
    assert "Cannot reach" in err


@pytest.mark.slow
def test_batches_are_few_and_a_bounded_number_is_in_flight(store, monkeypatch):
    sizes, in_flight, most = [], set(), []
    submit, collect = SerialExecutor.submit, SerialExecutor.collect

    def counting_submit(executor, batches):
        sizes.extend(len(batch.numbers) for batch in batches)
        in_flight.update(batches)
        most.append(len(in_flight))
        submit(executor, batches)

    def counting_collect(executor, timeout):
        returned = collect(executor, timeout)
        in_flight.difference_update(batch for batch, _ in returned)
        if sum(sizes) > 10_000:
            raise KeyboardInterrupt
        return returned

    monkeypatch.setattr(SerialExecutor, "submit", counting_submit)
    monkeypatch.setattr(SerialExecutor, "collect", counting_collect)
    with pytest.raises(KeyboardInterrupt):
        serial(store, *PROBE, "grid.scale={from:1,to:100,step:1}", "replicates=1e6")
    assert sizes[0] == 1
    assert most[:2] == [1, 2]  # the first goes alone, to compile
    assert max(most) == 2
    assert len(sizes) < 200
    assert foodsweep.open(store).outcome.size == 10**8


@pytest.mark.slow
def test_a_local_cluster_listens_on_loopback_only(store):
    with started("run", "base", *PROBE, "model.delay=0.05", "replicates=1e4", "--out", store) as run:
        wait_for(lambda: done(store))
        processes = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
        assert {address.ip for process in processes for address in listening(process.pid)} == {"127.0.0.1"}


UNGUARDED = """
import foodsweep

print("the script ran")

class Width(foodsweep.Metric):
    variables = (foodsweep.Variable("width", "most prey of one species"),)

    def measure(self, community, rng):
        return {"width": community.web.adjacency.sum(axis=1).max()}

sweep = {"model": "may", "metrics": [Width()], "replicates": 20, "cluster": {"workers": 2}}
print(int(foodsweep.run(sweep).width.count().compute()))
"""


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    finished = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert finished.stdout == "the script ran\n20\n", finished.stderr
    assert (tmp_path / "sweep.zarr").is_dir()


@pytest.mark.slow
def test_a_terminal_gets_a_bar_and_a_pipe_plain_lines(command, tmp_path):
    sweep = ["run", "base", *PROBE, "cluster=serial", "--out"]
    _, out, err = command(*sweep, tmp_path / "piped")
    assert "100/100 (100%)" in err
    assert "\x1b" not in err
    assert "Next: foodsweep query" in out

    screen, terminal = pty.openpty()
    with started(*sweep, tmp_path / "shown", stderr=terminal, env={**ENVIRONMENT, "TERM": "xterm"}) as run:
        os.close(terminal)
        # Read as it comes, since a full terminal would block the run. Linux ends the stream with an error.
        shown = b""
        with suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
        assert run.wait() == 0
    os.close(screen)
    assert "━".encode() in shown
    assert b"100 static" in shown
