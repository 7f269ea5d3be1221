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
from tests.clusters.helpers import Sweep
from tests.engine.support import (
    ENVIRONMENT,
    MOST_RECHECKED,
    PROBE,
    ROOT,
    assert_same_cube,
    background,
    cli,
    done,
    is_gone,
    serial,
    started,
    wait_for,
)

pytestmark = pytest.mark.slow

TOTAL = 2000
SWEEP = [*PROBE, f"replicates={TOTAL}"]
RESUME = ["cluster=serial", "--allow-code"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return serial(tmp_path_factory.mktemp("undisturbed") / "cube.zarr", *SWEEP)


@pytest.fixture
def sweep(tmp_path):
    return Sweep(tmp_path, TOTAL)


@pytest.mark.parametrize(
    ("send", "number", "exit_status"),
    [(os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGTERM, 130), (os.kill, signal.SIGKILL, -9)],
    ids=["ctrl-c", "sigterm", "kill-9"],
)
def test_a_stopped_run_resumes_with_only_what_was_not_stored(
    command, sweep, store, undisturbed, send, number, exit_status
):
    with sweep.driving("cluster.workers=2") as run:
        sweep.wait_for_progress()
        children = [child.pid for child in psutil.Process(run.pid).children(recursive=True)]
        send(run.pid, number)
        assert run.wait(180) == exit_status
        wait_for(lambda: all(map(is_gone, children)))
    assert "Traceback" not in sweep.said
    assert ("foodsweep resume" in sweep.said) == (exit_status == 130)
    stored, begun = done(store), len(sweep.computed())
    assert 0 < stored < TOTAL
    sweep.gate.unlink()
    assert command("resume", store, *RESUME)[0] == 0
    assert 0 < len(sweep.computed()) - begun - (TOTAL - stored) <= MOST_RECHECKED
    assert_same_cube(store, undisturbed)


@pytest.mark.parametrize("victims", [1, 2], ids=["one worker", "all workers"])
def test_killed_workers_are_replaced_and_no_replicate_is_blamed(sweep, victims):
    with sweep.driving("cluster.workers=2") as run:
        wait_for(lambda: len(sweep.workers()) == 2)
        for pid in sorted(sweep.workers())[:victims]:
            os.kill(pid, signal.SIGKILL)
        wait_for(lambda: "A worker died" in sweep.said)
        sweep.finish(run)


def test_a_replicate_that_kills_its_worker_is_isolated(command, tmp_path, store):
    sweep = [*PROBE, "replicates=40"]
    culprits = serial(tmp_path / "raising", *sweep, "model.raising_share=0.04")
    assert 1 <= (culprits.outcome == foodsweep.Outcome.FAILED).sum() <= 3
    finished = cli("run", "base", *sweep, "model.lethal_share=0.04", "cluster.workers=2", "--out", store)
    assert finished.returncode == 0, finished.stderr
    assert_same_cube(store, culprits)
    assert "kills its worker process (signal 9)" in command("status", store)[1]


def test_a_lost_scheduler_ends_the_run_with_its_work_stored(command, sweep, store, undisturbed):
    dask, quiet = [sys.executable, "-m", "dask"], {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    # The worker cannot import the probe: its code must arrive with the plan.
    remote = {**quiet, "cwd": store.parent, "env": {**ENVIRONMENT, "PYTHONPATH": str(ROOT / "engine")}}
    card = store.parent / "scheduler.json"
    with background(*dask, "scheduler", *local, "--port", 0, "--scheduler-file", card, **remote) as scheduler:
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        with (
            background(*dask, "worker", address, *local, "--nthreads", "1", "--no-nanny", **remote),
            sweep.driving("cluster=external", f"cluster.address={address}") as run,
        ):
            sweep.wait_for_progress()
            scheduler.kill()
            assert run.wait(180) == 1
    assert "scheduler was lost" in sweep.said
    assert "Traceback" not in sweep.said
    sweep.gate.unlink()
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
    killed = subprocess.run([sys.executable, "-c", KILLED_IN_MID_WRITE, file, *arguments], env=ENVIRONMENT)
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


def test_a_full_disk_stops_the_run_and_loses_nothing_stored(command, sweep, small_disk, undisturbed):
    store = small_disk / "cube.zarr"
    with started("run", "base", *sweep.overrides, "cluster=serial", "--out", store) as run:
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
    sweep.gate.unlink()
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
    command, sweep, store, undisturbed, monkeypatch
):
    with sweep.driving("cluster=serial") as run:
        sweep.wait_for_progress()
        status, _, err = command("resume", store, *RESUME)
        assert status == 2
        assert f"Another run is writing to {store} (process {run.pid}" in err

        with monkeypatch.context() as elsewhere:  # another host, on a file system that does not share flock
            elsewhere.setattr(socket, "gethostname", lambda: "another-host")
            elsewhere.setattr(lock.Lock, "_lock_folder", lambda self: None)
            elsewhere.setattr(lock, "WATCH_SECONDS", 180)  # the watch ends with the next renewal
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
            if len(counts) > 2:
                sweep.gate.unlink(missing_ok=True)
            time.sleep(0.2)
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


def test_a_suspended_run_that_was_replaced_writes_no_more(command, sweep, store, undisturbed):
    def lease():
        return json.loads((store / lock.LEASE).read_text())

    def is_suspended_between_renewals():
        # A renewal that was under way would go on afterwards, and overwrite the successor's lease.
        run.send_signal(signal.SIGCONT)
        before = lease()
        wait_for(lambda: lease() != before)
        run.send_signal(signal.SIGSTOP)
        os.waitpid(run.pid, os.WUNTRACED)
        return time.time() - lease()["renewed"] < lock.RENEWAL_SECONDS

    with sweep.driving("cluster=serial") as run:
        sweep.wait_for_progress()
        wait_for(is_suspended_between_renewals)
        (store / lock.LEASE).write_text(json.dumps({**lease(), "token": "successor"}))
        run.send_signal(signal.SIGCONT)
        assert run.wait(180) == 1
    assert "taken over" in sweep.said
    sweep.gate.unlink()
    assert command("resume", store, *RESUME)[0] == 0
    assert_same_cube(store, undisturbed)
