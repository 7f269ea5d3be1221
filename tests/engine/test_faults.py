"""Real processes, really killed. Each ends in the cube of an undisturbed run."""

import json
import os
import resource
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import foodsweep
from foodsweep.cube.store import lock
from tests.engine.support import (
    ENVIRONMENT,
    MOST_RECHECKED,
    PROBE,
    ROOT,
    assert_same_cube,
    background,
    cli,
    done,
    free_port,
    serial,
    started,
    wait_for,
)

TOTAL = 600
SWEEP = [*PROBE, "grid.scale=[1,2]", f"replicates={TOTAL // 2}"]
RESUME = ["cluster=serial", "--allow-code"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return serial(tmp_path_factory.mktemp("undisturbed") / "cube.zarr", *SWEEP)


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log").touch()
    return tmp_path / "log"


@pytest.fixture
def slow_run(store, log):
    """Starts the sweep so that it takes about six seconds, or `delay` a replicate."""

    def start(*overrides, delay=0.01):
        slow = [f"model.delay={delay}", f"model.log={log}"]
        return started("run", "base", *SWEEP, *slow, *overrides, "--out", store)

    return start


def worker_pids(log):
    return {int(line.split()[0]) for line in log.read_text().splitlines()}


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("send", "number", "exit_status"),
    [(os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGTERM, 130), (os.kill, signal.SIGKILL, -9)],
    ids=["ctrl-c", "sigterm", "kill-9"],
)
def test_a_stopped_run_resumes_with_only_what_was_not_stored(
    command, slow_run, store, log, undisturbed, send, number, exit_status
):
    with slow_run("cluster.workers=2") as run:
        wait_for(lambda: done(store))
        send(run.pid, number)
        _, err = run.communicate(timeout=60)
        wait_for(lambda: all(map(has_ended, worker_pids(log))))
    assert run.returncode == exit_status
    assert "Traceback" not in err
    assert ("foodsweep resume" in err) == (exit_status == 130)
    stored = done(store)
    assert 0 < stored < TOTAL
    log.write_text("")
    assert command("resume", store, *RESUME)[0] == 0
    assert 0 < len(log.read_text().splitlines()) - (TOTAL - stored) <= MOST_RECHECKED
    assert_same_cube(store, undisturbed)


@pytest.mark.parametrize("victims", [1, 2], ids=["one worker", "all workers"])
def test_killed_workers_are_replaced_and_no_replicate_is_blamed(slow_run, store, log, undisturbed, victims):
    with slow_run("cluster.workers=2", delay=0.03) as run:
        wait_for(lambda: len(worker_pids(log)) == 2)
        for pid in sorted(worker_pids(log))[:victims]:
            os.kill(pid, signal.SIGKILL)
        _, err = run.communicate(timeout=200)
    assert run.returncode == 0, err
    assert "A worker died" in err
    assert_same_cube(store, undisturbed)


def test_a_replicate_that_kills_its_worker_is_isolated(command, tmp_path, store):
    sweep = [*PROBE, "replicates=40"]
    culprits = serial(tmp_path / "raising", *sweep, "model.raising_share=0.04")
    assert 1 <= (culprits.outcome == foodsweep.Outcome.FAILED).sum() <= 3
    finished = cli("run", "base", *sweep, "model.lethal_share=0.04", "cluster.workers=2", "--out", store)
    assert finished.returncode == 0, finished.stderr
    assert_same_cube(store, culprits)
    assert "kills its worker process (signal 9)" in command("status", store)[1]


def test_a_lost_scheduler_ends_the_run_with_its_work_stored(command, slow_run, store, undisturbed):
    port = free_port()
    dask, quiet = [sys.executable, "-m", "dask"], {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    # The worker cannot import the probe: its code must arrive with the plan.
    remote = {**quiet, "cwd": store.parent, "env": {**ENVIRONMENT, "PYTHONPATH": ""}}
    with (
        background(*dask, "scheduler", *local, "--port", port, **remote) as scheduler,
        background(*dask, "worker", f"127.0.0.1:{port}", *local, "--nthreads", "1", "--no-nanny", **remote),
        slow_run(
            "cluster=external", f"cluster.address=127.0.0.1:{port}", "cluster.connect_timeout=30"
        ) as run,
    ):
        wait_for(lambda: done(store))
        scheduler.kill()
        _, err = run.communicate(timeout=120)
    assert run.returncode == 1
    assert "scheduler was lost" in err
    assert "Traceback" not in err
    assert command("resume", store, *RESUME)[0] == 0
    assert_same_cube(store, undisturbed)


KILLED_IN_MID_WRITE = """
import os, signal, sys
from foodsweep.cli.main import main
replace = os.replace
def die_before(source, target):
    if sys.argv[1] in str(target):
        os.truncate(source, 10)
        os.kill(os.getpid(), signal.SIGKILL)
    replace(source, target)
os.replace = die_before
main(sys.argv[2:])
"""


@pytest.mark.parametrize("file", ["cube.zarr/zarr.json", "reactivity/c.", "outcome/c.", "checksums/c."])
def test_a_driver_killed_in_mid_write(command, store, undisturbed, file):
    arguments = ["run", "base", *SWEEP, "cluster=serial", "--out", str(store)]
    killed = subprocess.run([sys.executable, "-c", KILLED_IN_MID_WRITE, file, *arguments], cwd=ROOT)
    assert killed.returncode == -9
    assert list(store.rglob("*.partial"))
    assert command(*arguments)[0] == 0
    assert_same_cube(store, undisturbed)
    assert not list(store.rglob("*.partial"))


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", folder]
    if os.geteuid() != 0 or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk_stops_the_run_and_loses_nothing_stored(command, small_disk, undisturbed):
    store = small_disk / "cube.zarr"
    with started("run", "base", *SWEEP, "model.delay=0.01", "cluster=serial", "--out", store) as run:
        stored = wait_for(lambda: done(store))
        with open(small_disk / "ballast", "wb", buffering=0) as ballast:
            while run.poll() is None:
                try:
                    ballast.write(bytes(4096))
                except OSError:
                    time.sleep(0.01)
        err = run.stderr.read()
    assert run.returncode == 1
    assert "No space left on device" in err
    assert "Traceback" not in err
    assert done(store) >= stored
    (small_disk / "ballast").unlink()
    assert command("resume", store, *RESUME)[0] == 0
    assert_same_cube(store, undisturbed)


def test_a_quota_on_file_size_stops_the_run_likewise(command, store):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    sweep = [*PROBE, "replicates=8000", "cluster=serial"]
    stopped = cli("run", "base", *sweep, "--out", store, preexec_fn=limit)
    assert stopped.returncode == 1
    assert "File too large" in stopped.stderr
    assert command("resume", store, *RESUME)[0] == 0
    assert command("status", store, "--verify")[0] == 0


def test_a_second_writer_is_refused_while_readers_see_only_whole_replicates(
    command, slow_run, store, undisturbed, monkeypatch
):
    with slow_run("cluster=serial", delay=0.02) as run:
        wait_for(lambda: done(store))
        status, _, err = command("resume", store, *RESUME)
        assert status == 2
        assert f"Another run is writing to {store} (process {run.pid}" in err

        with monkeypatch.context() as elsewhere:  # another host, on a file system that does not share flock
            elsewhere.setattr(socket, "gethostname", lambda: "another-host")
            elsewhere.setattr(lock.Lock, "_lock_folder", lambda self: None)
            status, _, err = command("resume", store, *RESUME)
        assert status == 2
        assert "Another run is writing" in err

        counts = set()
        while run.poll() is None:
            report = json.loads(command("status", store, "--json", "--verify")[1])
            assert report["damage"] == [] or not report["running"]
            cube = foodsweep.open(store)
            finished = cube.outcome.values > 0
            np.testing.assert_array_equal(
                cube.reactivity.values[finished], undisturbed.reactivity.values[finished]
            )
            counts.add(report["done"])
            time.sleep(0.2)
    assert len(counts) > 1
    assert run.returncode == 0
    assert_same_cube(store, undisturbed)


@pytest.mark.parametrize("host", [socket.gethostname(), "a-dead-node"])
def test_a_dead_runs_lock_does_not_block(command, store, monkeypatch, host):
    monkeypatch.setattr(lock, "WATCH_SECONDS", 0.5)
    serial(store, *PROBE, "replicates=2")
    # The process number is in use again, by a process that began at another time.
    lease = {"token": "dead", "host": host, "pid": os.getpid(), "process_start": 0, "renewed": time.time()}
    (store / lock.LEASE).write_text(json.dumps(lease))
    assert command("resume", store, "replicates=4", *RESUME)[0] == 0
    assert done(store) == 4
    assert not (store / lock.LEASE).exists()


def test_a_suspended_run_that_was_replaced_writes_no_more(command, slow_run, store, undisturbed, monkeypatch):
    with slow_run("cluster=serial") as run:
        wait_for(lambda: done(store))
        run.send_signal(signal.SIGSTOP)
        lease = json.loads((store / lock.LEASE).read_text())
        (store / lock.LEASE).write_text(json.dumps({**lease, "token": "successor"}))
        time.sleep(lock.RENEWAL_SECONDS + 0.5)
        run.send_signal(signal.SIGCONT)
        _, err = run.communicate(timeout=60)
    assert run.returncode == 1
    assert "taken over" in err
    assert command("resume", store, *RESUME)[0] == 0
    assert_same_cube(store, undisturbed)
