"""What goes wrong around a replicate: memory, disks, terminals, other systems, and one that never ends."""

import ctypes
import errno
import itertools
import json
import os
import resource
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import foodsweep
from foodsweep.core import files
from foodsweep.cube.store import storage
from foodsweep.sweep import isolated_batch, user_code
from foodsweep.sweep.batch import Batch
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep
from foodsweep.sweep.watchdog import within
from tests.engine.scripted import SCRIPT, SCRIPTED, raising
from tests.engine.support import COMMAND, ENVIRONMENT, assert_same_cube, cli, done, serial, wait_for

SWEEP = [*SCRIPTED, "replicates=30"]
RUN = ["run", "base", *SWEEP, "cluster=serial"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return serial(tmp_path_factory.mktemp("undisturbed") / "cube.zarr", *SWEEP)


@pytest.fixture(scope="module")
def draws(tmp_path_factory):
    """Each replicate's first draw."""
    seen = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(SCRIPT, "model", lambda draw: seen.setdefault(draw, 1.0))
        serial(tmp_path_factory.mktemp("draws") / "cube.zarr", *SWEEP)
    return list(seen)


@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.EIO, "Input/output error")])
def test_a_fault_of_the_machine_leaves_its_replicate_pending(
    command, store, monkeypatch, undisturbed, draws, error
):
    with monkeypatch.context() as patch:
        patch.setattr(SCRIPT, "model", raising(error, lambda draw: draw in (draws[0], draws[17])))
        status, _, err = command(*RUN, "--out", store)
    assert status == 1
    assert f"2 replicates, which stay pending; the first is replicate=0. {type(error).__name__}" in err
    assert np.flatnonzero(foodsweep.open(store).outcome != foodsweep.Outcome.STATIC).tolist() == [0, 17]
    assert_same_cube(serial(store, *SWEEP), undisturbed)


def test_a_passing_fault_costs_nothing(store, monkeypatch, undisturbed):
    calls = itertools.count()
    monkeypatch.setattr(SCRIPT, "model", raising(MemoryError(), lambda _: next(calls) in (0, 9, 20)))
    assert_same_cube(serial(store, *SWEEP), undisturbed)


def test_a_machine_that_always_fails_stops_the_run(command, store, monkeypatch):
    monkeypatch.setattr(SCRIPT, "model", raising(MemoryError()))
    assert (command(*RUN, "replicates=1e6", "--out", store)[0], done(store)) == (1, 0)


@pytest.fixture
def hanging(monkeypatch, draws):
    """Replicate 12 waits for the event."""
    event = threading.Event()
    monkeypatch.setattr(SCRIPT, "model", lambda draw: 1.0 if draw != draws[12] or event.wait() else 0.0)
    yield event
    event.set()


@pytest.mark.slow
def test_a_hanging_replicate_is_named_while_all_others_are_stored(store, monkeypatch, hanging, undisturbed):
    said = []

    def say(_, text):
        said.append(text)
        if text.startswith("Still computing") and ": replicate=12." in text and done(store) == 29:
            hanging.set()

    monkeypatch.setattr("foodsweep.sweep.run.progress.Progress.say", say)
    # Batches keep their size, so that it has others with it whatever the machine's speed.
    monkeypatch.setattr("foodsweep.sweep.run.driver.Driver._batch_size", lambda *_: (10, 0.5))
    for module in ("batch", "run.driver"):
        monkeypatch.setattr(f"foodsweep.sweep.{module}.PATIENCE_SECONDS", 0.3)
    assert_same_cube(serial(store, *SWEEP), undisturbed)
    assert hanging.is_set()


@pytest.mark.slow
def test_a_time_limit_fails_the_hanging_replicate_alone(command, store, hanging, undisturbed):
    assert command(*RUN, "cluster.replicate_timeout=2", "--out", store)[0] == 0
    (failure,) = json.loads(command("status", store, "--json")[1])["failures"]
    assert (failure["first"], failure["count"]) == ({"replicate": 12}, 1)
    assert "replicate_timeout" in failure["message"]
    hanging.set()
    assert_same_cube(foodsweep.resume(store, retry_failed=True, allow_code=True), undisturbed)


class Freezing(foodsweep.StaticModel):
    """Its third replicate never lets go of the interpreter, like a loop under a plain `numba.njit`."""

    def matrix(self, web, rng):
        if rng.bit_generator.state["state"]["counter"][3] == 2:
            ctypes.PyDLL(None).pause()
        return -np.eye(web.richness)


@pytest.mark.slow
def test_the_time_limit_holds_in_an_isolated_batch_that_freezes():
    plan = plan_sweep(compose({"model": Freezing(), "metrics": [], "replicates": 4})).plan
    result = isolated_batch.compute_isolated(
        plan, user_code.pickled(plan, [Freezing]), Batch(np.arange(4), timeout=3)
    )
    assert result.packed.outcomes.tolist() == [foodsweep.Outcome.STATIC] * 2 + [foodsweep.Outcome.FAILED]
    assert "replicate_timeout" in result.packed.messages[2]


@pytest.mark.parametrize(
    ("number", "kills", "fault"),
    [(signal.SIGKILL, 1, "memory"), (signal.SIGILL, 0, "processor"), (signal.SIGSEGV, 0, "")],
)
def test_a_death_that_the_machine_caused_is_not_the_replicates(monkeypatch, number, kills, fault):
    monkeypatch.setattr(isolated_batch, "_in_child", lambda *_: ([], -number))
    monkeypatch.setattr(isolated_batch, "_kills_for_memory", itertools.count(0, kills).__next__)
    result = isolated_batch.compute_isolated(
        plan_sweep(compose("base", SWEEP)).plan, b"", Batch(np.arange(2))
    )
    assert fault in result.fault
    assert result.packed.outcomes.tolist() == ([] if fault else [foodsweep.Outcome.FAILED])


def test_work_that_is_given_up_stops():
    threads = []

    def for_ever():
        threads.append(threading.current_thread())
        while True:
            pass

    assert within(0.1, for_ever) is None
    wait_for(lambda: not any(thread.is_alive() for thread in threads))


@pytest.mark.parametrize(
    "error", [PermissionError(errno.EACCES, "Access is denied"), OSError(errno.ESTALE, "Stale file handle")]
)
def test_refusals_that_pass_are_outwaited(tmp_path, store, monkeypatch, undisturbed, error):
    def refusing_first(function):
        refused = set()

        def call(path, *arguments, **options):
            if str(tmp_path) in str(path) and not {str(path)} <= refused:
                refused.add(str(path))
                raise error
            return function(path, *arguments, **options)

        return call

    monkeypatch.setattr(files.time, "sleep", lambda _: None)
    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, refusing_first(getattr(os, name)))
    reading = refusing_first(open)
    monkeypatch.setattr(
        storage,
        "open",
        lambda path, mode, **how: (reading if mode == "rb" else open)(path, mode, **how),
        False,
    )
    serial(store, *SWEEP, "replicates=10")
    grown = serial(store, *SWEEP)
    assert_same_cube(grown, undisturbed)
    grown.foodsweep.export(tmp_path / "cube.csv")
    assert len((tmp_path / "cube.csv").read_text().splitlines()) == 31


def test_a_read_only_store_is_not_told_to_choose_another_out(command, store, monkeypatch):
    serial(store, *SWEEP, "replicates=2")
    monkeypatch.setattr(
        storage.LocalStorage, "write", lambda *_: raising(OSError(errno.EROFS, "Read-only"))(0)
    )
    status, _, err = command("resume", store, "replicates=3", "--allow-code")
    assert status == 2
    assert "Read-only. Restore access, or go on in a copy" in err


def test_control_codes_in_a_message_do_not_reach_the_terminal(command, store, monkeypatch, draws):
    monkeypatch.setattr(SCRIPT, "model", raising(ValueError("\x1b[2J\x9b\r"), lambda draw: draw == draws[3]))
    replay = ["replay", store, "replicate=3", "--allow-code"]
    for arguments in ([*RUN, "--out", store], ["status", store], replay):
        assert r"\x1b[2J\x9b\x0d" in "".join(command(*arguments)[1:])


@pytest.mark.slow
def test_a_complete_run_ends_with_0_though_nobody_listens(store):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*COMMAND, *RUN, "--out", str(store)]
    assert subprocess.run(command, stdout=writing, stderr=writing, env=ENVIRONMENT).returncode == 0
    os.close(writing)
    assert done(store) == 30


def test_the_next_export_removes_what_a_killed_one_left(tmp_path):
    script = "import os, sys; from foodsweep.core.files import replacing\n"
    script += "with replacing(sys.argv[1]) as draft: draft.touch(); os.kill(os.getpid(), 9)"
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "a.csv"]).returncode == -signal.SIGKILL
    (leftover,) = tmp_path.iterdir()
    assert leftover.name.startswith("a.csv.")
    with files.replacing(tmp_path / "a.csv") as draft:
        draft.touch()
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


@pytest.mark.slow
def test_netcdf_without_room_gives_one_message(tmp_path, store, undisturbed):
    serial(store, *SWEEP)
    undisturbed.foodsweep.export(tmp_path / "whole.nc")
    room = int(0.7 * (tmp_path / "whole.nc").stat().st_size)
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))}
    ended = cli("export", store, "--out", tmp_path / "cut.nc", **limit)
    assert (ended.returncode, ended.stderr) == (
        2,
        f"foodsweep: Cannot write '{tmp_path}/cut.nc': File too large.\n",
    )
    assert not list(tmp_path.glob("cut*"))
