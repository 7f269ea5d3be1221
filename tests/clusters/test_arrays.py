"""Sweeps as job arrays: on a real SLURM and Grid Engine, which allow three tasks, and behind stand-ins."""

import io
import json
import os
import shutil
import subprocess
from contextlib import chdir, redirect_stderr, redirect_stdout
from unittest.mock import patch

import pytest

import foodsweep
from foodsweep.cli.main import main
from foodsweep.sweep.clusters import job_commands
from tests.clusters.helpers import Sweep, needs_loopback_name, stand_in, with_commands
from tests.clusters.hosts import start_grid_engine, two_hosts
from tests.clusters.slurm import local_slurm, needs_slurm
from tests.engine.support import COMMAND, PROBE, assert_same_cube, done, listening, serial, wait_for

slow = pytest.mark.slow
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")


class Array(Sweep):
    """A gated sweep at a site. `entering` leads a command to another host; else it runs in this process."""

    def __init__(self, folder, settings, env, entering=None, **options):
        super().__init__(folder, **options)
        self.settings, self.env, self.entering = [*settings, "cluster.mode=array"], env, entering
        self.parts = folder / "cube.zarr.parts"

    def command(self, *arguments, status=0):
        if not self.entering:
            said = io.StringIO()
            with (
                patch.dict(os.environ, self.env),
                chdir(self.folder),
                redirect_stdout(said),
                redirect_stderr(said),
            ):
                assert main(list(map(str, arguments))) == status, said.getvalue()
            return said.getvalue()
        command = self.entering(*COMMAND, *map(str, arguments), cwd=self.folder)
        ended = subprocess.run(command, env=self.env, cwd=self.folder, capture_output=True, text=True)
        assert ended.returncode == status, ended.stdout + ended.stderr
        assert "Traceback" not in ended.stderr
        return ended.stdout + ended.stderr

    def submit(self, *overrides, status=0):
        return self.command("run", *self.arguments, *self.settings, *overrides, status=status)

    def progress(self):
        return json.loads(self.command("status", self.store, "--json"))["array"]

    def logs(self):
        return [path.read_text() for path in self.parts.glob("logs/*.log")]

    def wait_until_inactive(self):
        wait_for(lambda: not self.progress()["is_active"], 120)

    def wait_for_merging_job(self, words):
        wait_for(lambda: any(words in text for text in self.logs()), 240)


@pytest.fixture(scope="module")
def slurm():
    with local_slurm() as running:
        yield running


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    with two_hosts(tmp_path_factory.mktemp("hosts")) as hosts:
        start_grid_engine(*hosts, tmp_path_factory.mktemp("sge"))
        yield hosts[0]


def on_grid_engine(head, folder, **options):
    setup = f"cluster.setup=['export PYTHONPATH={head.env['PYTHONPATH']}']"
    return Array(folder, ["cluster=sge", setup], head.env, head.command, **options)


@slow
@needs_slurm
@needs_loopback_name
@pytest.mark.timeout(600)
def test_tasks_that_are_killed_or_out_of_time_lose_nothing_that_they_stored(slurm, head, tmp_path_factory):
    """On both systems at once, so that they wait out the same minute."""
    arrays = [
        Array(tmp_path_factory.mktemp("slurm"), ["cluster=slurm"], slurm.env, replicates=6000),
        on_grid_engine(head, tmp_path_factory.mktemp("sge"), replicates=6000),
    ]
    for array in arrays:
        # Task 1 is killed, 2 hangs until the batch system ends it, and 3 stops itself.
        (array.folder / "troubles.sh").write_text(
            f"export PYTHONPATH={array.env['PYTHONPATH']}\n"
            "case ${SLURM_ARRAY_TASK_ID:-$SGE_TASK_ID} in\n"
            "1) (sleep 35; kill -KILL -- -$$) & ;;\n"
            "2) sleep 600; exit ;;\n"
            "esac\n"
        )
        said = array.submit("cluster.workers=5", "cluster.walltime=1min", "cluster.setup=[. ./troubles.sh]")
        assert "at most 3 tasks here" in said
        assert "of 3 tasks for 3 of 3 parts" in said
    for array in arrays:
        array.wait_for_merging_job("these parts are not finished: 1, 2, 3")
        assert sum("Compiling for all tasks" in text for text in array.logs()) == 1
        array.wait_until_inactive()  # on another host, the killed task's lease counts for a minute
        assert array.command("status", array.store).count("ends: Stopped before the walltime") == 1
        stored, begun = array.progress()["computed"], len(array.computed())
        assert 0 < stored < 6000
        array.gate.unlink()
        assert "of 2 tasks for 3 of 3 parts" in array.submit("cluster.workers=2")
        array.wait_for_merging_job("Merged 6,000 of 6,000")
        array.assert_complete()
        assert len(array.computed()) - begun < 6000 - stored + 30  # with those computed as a check
        assert list(array.parts.glob("*.zarr")) == []
    assert slurm.jobs(arrays[0], "TIMEOUT")


@slow
@needs_slurm
@needs_loopback_name
def test_an_array_is_cancelled_goes_on_and_grows(slurm, tmp_path):
    array = Array(tmp_path, ["cluster=slurm", "cluster.workers=3"], slurm.env, replicates=900)
    assert "invalid partition" in array.submit("cluster.queue=absent", status=2)
    assert not array.store.exists()
    assert not array.parts.exists()

    array.submit("cluster.workers_per_job=2")
    wait_for(lambda: all(done(array.parts / f"part-{part}.zarr") for part in (1, 2, 3)))
    assert array.progress()["tasks"] == {"RUNNING": 2}
    assert [listening(pid) for pid in array.workers()] == [[], [], []]
    assert "Nothing was submitted" in array.submit()
    assert "foodsweep cancel" in array.command("run", *array.arguments, "cluster=serial", status=2)
    shutil.copytree(array.parts, tmp_path / "copy.zarr.parts")
    array.command("cancel", "copy.zarr")
    assert len(slurm.jobs(array)) == 3  # the copy's record names them too
    array.command("cancel", array.store)
    assert slurm.jobs(array) == []

    # One part is finished by hand, and one is lost.
    array.gate.unlink()
    array.command("resume", array.parts / "part-2.zarr", "cluster=serial", "--allow-code")
    shutil.rmtree(array.parts / "part-3.zarr")
    said = array.command("resume", array.store, "--allow-code", "cluster.directives=[--hold,-Jother]")
    assert "of 1 task for 2 of 3 parts" in said
    array.command("cancel", array.store)

    # A larger sweep takes in what the parts hold, and leaves that out of its own.
    stored, begun = array.progress()["computed"], len(array.computed())
    array.science.append("replicates=1000")
    assert "of 3 tasks for 3 of 3 parts" in array.submit("replicates=1000")
    array.wait_for_merging_job("Merged 1,000 of 1,000")
    array.assert_complete()
    assert stored >= 300
    assert len(array.computed()) - begun < 1000 - stored + 40
    assert "0 computed" in array.submit("replicates=1000")


@slow
def test_tasks_that_grid_engine_cannot_start_are_named_and_replaced(head, tmp_path):
    array = on_grid_engine(head, tmp_path, replicates=20)
    array.gate.unlink()
    array.submit("cluster.workers=1", "cluster.directives=['-i /absent/input']")
    wait_for(lambda: "Eqw" in head.run("qstat"))
    assert "/absent/input" in array.command("status", array.store)
    assert "Cancelling jobs that cannot start" in array.submit()
    array.wait_for_merging_job("Merged 20 of 20")
    array.assert_complete()


@slow
@pytest.mark.parametrize("system", ["pbs", "lsf"])
def test_behind_stand_ins(system, tmp_path):
    folder = tmp_path / 'it\'s "a" $(touch made) %j folder'
    folder.mkdir()
    array = Array(tmp_path, [f"cluster={system}"], stand_in(system, tmp_path / "bin"), replicates=600)
    array.store, array.parts = folder / "cube.zarr", folder / "cube.zarr.parts"
    array.arguments[-1] = array.store
    assert "of 2 tasks for 2 of 2 parts" in array.submit()
    wait_for(lambda: done(array.parts / "part-1.zarr"))
    assert sum(array.progress()["tasks"].values()) == 2
    array.command("cancel", array.store)
    array.gate.unlink()
    assert "of 1 task for 2 of 2 parts" in array.submit("cluster.workers=1")
    array.wait_for_merging_job("Merged 600 of 600")
    array.assert_complete()
    assert not list(tmp_path.rglob("made"))


@slow
def test_a_replicate_that_kills_its_task_fails_alone(tmp_path):
    (tmp_path / "lethal.py").write_text(
        "import os, foodsweep\n"
        "class Lethal(foodsweep.StaticModel):\n"
        "    def matrix(self, web, rng):\n"
        "        return os._exit(3) if web.richness == 7 else -1.0 * web.adjacency\n"
    )
    array = Array(tmp_path, [], stand_in("lsf", tmp_path / "bin"))
    sweep = ["base", "model._target_=lethal.Lethal", "grid.richness=[6,7,8]", "replicates=1", "metrics=[]"]
    array.command(
        "run", *sweep, "cluster=lsf", "cluster.mode=array", "cluster.workers=1", "--out", array.store
    )
    array.wait_for_merging_job("Merged 3 of 3")
    failed = foodsweep.open(array.store).outcome.values.ravel() == foodsweep.Outcome.FAILED
    assert failed.tolist() == [False, True, False]


class TestWithJobsThatNeverStart:
    SWEEP = (*PROBE, "replicates=12")
    ARRAY = ("cluster=slurm", "cluster.mode=array", "cluster.workers=3")

    @pytest.fixture(autouse=True)
    def site(self, tmp_path, monkeypatch):
        """Its listing comes from a cache, and shows no job."""
        commands = {"sbatch": "echo 7", "squeue": "", "scancel": "", "scontrol": "exit 1"}
        monkeypatch.setenv("PATH", with_commands(tmp_path / "bin", commands)["PATH"])
        monkeypatch.setattr(job_commands, "_SECONDS_BETWEEN_SUBMISSIONS", 0)
        monkeypatch.setattr(job_commands, "_PAUSES_WHILE_LEAVING", [0])
        monkeypatch.chdir(tmp_path)

    def test_a_driver_takes_over_what_the_parts_hold(self, capsys):
        cube = foodsweep.run("base", [*self.SWEEP, *self.ARRAY], "cube.zarr")
        assert (cube.outcome == foodsweep.Outcome.PENDING).all()
        foodsweep.resume("cube.zarr", allow_code=True)
        assert "Nothing was submitted" in capsys.readouterr().err
        foodsweep.run("base", [*self.SWEEP, "cluster=serial"], "cube.zarr.parts/part-2.zarr", part="2/3")
        assert main(["cancel", "cube.zarr"]) == 0
        with pytest.raises(foodsweep.InputError, match="another experiment"):
            serial("cube.zarr", *self.SWEEP, "seed=9")
        assert_same_cube(serial("cube.zarr", *self.SWEEP), serial("whole.zarr", *self.SWEEP))
        assert "cube.zarr, 4 done before" in capsys.readouterr().err

    def test_parts_that_hold_nothing_are_dealt_anew_and_overwrite_drops_the_rest(self, capsys):
        def submitted(*added):
            assert main(["run", "base", *self.SWEEP, *self.ARRAY, "--out", "cube.zarr", *added]) == 0
            assert main(["cancel", "cube.zarr"]) == 0
            return capsys.readouterr().out

        assert "3 tasks for 3 of 3 parts" in submitted()
        assert "4 tasks for 4 of 4 parts" in submitted("cluster.workers=4")
        foodsweep.run("base", [*self.SWEEP, "cluster=serial"], "cube.zarr.parts/part-2.zarr", part="2/4")
        assert "2 tasks for 3 of 4 parts" in submitted("cluster.max_array_size=2")
        assert "The parts keep 0 replicates" in submitted("seed=9", "--overwrite")

    @pytest.mark.parametrize(
        ("added", "named"),
        [
            (["precision.reactivity=0.1"], "precision"),
            (["--part", "1/2"], "--part"),
            (["--out", "memory://cube.zarr"], "a folder"),
            (["--out", "taken"], "holds other files"),
        ],
    )
    def test_what_cannot_work_is_refused_before_any_write(self, added, named, tmp_path, capsys):
        (tmp_path / "taken.parts").mkdir()
        (tmp_path / "taken.parts" / "notes.txt").touch()
        before = set(tmp_path.rglob("*"))
        assert main(["run", "base", *self.SWEEP, *self.ARRAY, *added]) == 2
        assert named in capsys.readouterr().err
        assert set(tmp_path.rglob("*")) == before
