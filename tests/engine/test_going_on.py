"""Going on with a store: only with the same science, and by commands that work as they are printed."""

import errno
import json
import shlex
import sys

import numpy as np
import pytest

import foodsweep
from foodsweep.core.text import command_line
from foodsweep.core.variables import OUTCOME, Variable
from foodsweep.cube.store.blocks import Block, Replicates
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.schema import Axis, Schema
from foodsweep.cube.store.storage import storage_at
from foodsweep.numerics.eigenvalues import VERDICTS
from foodsweep.sweep.run.rechecking import Recheck, first_difference
from tests.engine.scripted import SCRIPT, SCRIPTED, raising
from tests.engine.support import assert_same_cube, done, edit_record, files_of, serial

SWEEP = [*SCRIPTED, "grid.scale=[1,3]", "replicates=6"]


def printed_command(text):
    return shlex.split(text.rpartition(": foodsweep ")[2])


def test_a_change_that_no_digest_sees_is_refused(command, store, monkeypatch):
    serial(store, *SWEEP)
    before = files_of(store)
    assert command("replay", store, "scale=1", "--allow-code")[2] == ""
    monkeypatch.setattr(SCRIPT, "model", lambda draw: 1.001)
    for change in ("replicates=7", "grid.scale=[1,2,3]", "metrics=[reactivity,species]"):
        status, _, err = command("resume", store, change, "--allow-code")
        assert status == 2
        assert "holds other results than this run gives: at scale=" in err
        assert files_of(store) == before
    assert "holds other results" in command("replay", store, "scale=1", "--allow-code")[2]

    assert command("resume", store, "replicates=7", "--allow-code", "--accept-new-numerics")[0] == 0
    assert "reactivity" in json.loads(foodsweep.open(store).provenance)[-1]["accepted_difference"]
    status, _, err = command("resume", store, "replicates=8", "--allow-code")
    assert status == 0
    assert "mixes numerics" in err


def test_rounding_is_no_change(store, monkeypatch):
    serial(store, *SWEEP)
    monkeypatch.setattr(SCRIPT, "model", lambda draw: 1 + 1e-12)
    assert serial(store, *SWEEP, "replicates=7").outcome.all()


def test_damage_is_not_mended_with_other_science(store, monkeypatch, small_blocks):
    serial(store, *SWEEP)
    (store / "links" / "c.1.0").write_bytes(b"cut")
    monkeypatch.setattr(SCRIPT, "model", lambda draw: 2.0)
    with pytest.raises(foodsweep.InputError, match="holds other results"):
        serial(store, *SWEEP)


def test_what_may_be_chaos_counts_only_on_the_same_machine():
    schema = Schema((), 2, (OUTCOME, Variable("x", "")))
    stored = Replicates(
        np.arange(2), np.array([[foodsweep.Outcome.STEADY, 1], [foodsweep.Outcome.OSCILLATING, 1.0]])
    )
    drifted = Replicates(stored.numbers, stored.values + np.diag([0, 0.1]))
    assert first_difference(stored, drifted, schema, ["outcome", "x"], exact=False) == ""
    assert first_difference(stored, drifted, schema, ["outcome", "x"], exact=True) == (
        "at replicate=1, x is 1 against 1.1"
    )


@pytest.mark.parametrize(
    ("verdict", "name", "factor", "is_refused"),
    [
        ("stable", "x", 1.001, True),
        ("stable", "last_extinction_time", 1.001, False),
        ("marginal", "x", 1.001, False),
        ("marginal", "x", 1.1, True),
    ],
)
def test_on_another_machine_only_what_follows_the_path_has_more_room(verdict, name, factor, is_refused):
    schema = Schema((), 1, (OUTCOME, Variable("verdict", "", flags=VERDICTS), Variable(name, "")))
    stored = Replicates(np.arange(1), np.array([[foodsweep.Outcome.STEADY, VERDICTS.index(verdict), 1.0]]))
    moved = Replicates(stored.numbers, stored.values * [1, 1, factor])
    assert bool(first_difference(stored, moved, schema, ["outcome", name], exact=False)) == is_refused
    assert first_difference(stored, moved, schema, ["outcome", name], exact=True)


def test_the_recheck_takes_every_component_of_an_axis(tmp_path):
    axes = Axis("model", tuple("abcdefghij")), Axis("richness", (5, 6, 7))
    stored = Store(storage_at(tmp_path), Schema(axes, 4, (OUTCOME,)), "models", {})
    block, numbers = Block(stored, 0), np.arange(120)
    block.put(numbers, Replicates(numbers, np.ones((120, 1))).packed(stored.schema))
    block.write()
    places = [stored.schema.describe(number) for number in Recheck(stored, 120, stored.schema).stored.numbers]
    assert sorted(place["model"] for place in places) == list("abcdefghij")
    assert {place["richness"] for place in places} == {5, 6, 7}


def test_provenance_names_the_workers(store):
    (worker,) = json.loads(serial(store, *SWEEP).provenance)[0]["workers"]
    assert worker["numpy"] == np.__version__
    assert worker["processor"]


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_the_command_after_an_interrupted_growth_grows(command, tmp_path, monkeypatch, error):
    store = tmp_path / "it's a cube.zarr"
    serial(store, *SWEEP)
    with monkeypatch.context() as patch:
        patch.setattr(Block, "write", lambda *_, **__: raising(error)(0))
        status, _, err = command("resume", store, "grid.scale=[1, 2, 3]", "--allow-code")
    assert (status, done(store)) == (1 if isinstance(error, OSError) else 130, 12)
    assert command(*printed_command(err))[0] == 0
    assert done(store) == 18


def test_the_commands_for_a_stopped_run_have_the_flags_that_it_needs(command, store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Block, "write", lambda *_, **__: raising(KeyboardInterrupt())(0))
        err = command("run", "base", *SWEEP, "cluster=serial", "--out", store, "--overwrite")[2]
    assert printed_command(err) == ["resume", str(store), "--allow-code"]
    edit_record(store, "provenance", lambda runs: runs[-1].update(numerics=0))
    status, out, _ = command(*printed_command(command("status", store)[1]))
    assert (status, done(store)) == (0, 12)
    assert command(*printed_command(out))[0] == 0


def test_code_that_only_ever_failed_may_be_mended(command, tmp_path, store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("tests.engine.scripted.Scripted.matrix", lambda self, web, rng: 1 / 0)
        status, _, err = command("run", "base", *SWEEP, "cluster=serial", "--out", store)
    assert status == 1
    assert command(*printed_command(err))[0] == 0
    assert_same_cube(store, serial(tmp_path / "sound", *SWEEP))


def test_commands_are_quoted_for_windows_there(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    words = r"C:\runs\a.zarr", "C:\\my runs\\", "grid.x=[1,2]", "it's", 'a"b'
    assert command_line(*words) == r'''foodsweep C:\runs\a.zarr "C:\my runs\\" "grid.x=[1,2]" "it's" "a""b"'''


@pytest.mark.slow
def test_overwrite_replaces_a_store_and_only_a_store(command, tmp_path, store):
    serial(store, *SWEEP, "metrics=[loop_sums]")
    (store / "notes.txt").write_text("mine")
    other = [*SCRIPTED, "seed=2", "replicates=5", "cluster=serial"]
    before = files_of(store)
    assert command("run", "base", *other, "replicates=0", "--out", store, "--overwrite")[0] == 2
    assert command("run", "base", *other, "--out", store, "--overwrite", "--dry-run")[0] == 0
    assert files_of(store) == before

    assert command("run", "base", *other, "--out", store, "--overwrite")[0] == 0
    assert_same_cube(store, foodsweep.run("base", other, tmp_path / "fresh", overwrite=True))
    assert len(json.loads(foodsweep.open(store).provenance)) == 1
    assert {path.name for path in store.iterdir()} == {
        "notes.txt",
        *(p.name for p in (tmp_path / "fresh").iterdir()),
    }
    assert len(files_of(store)) == len(files_of(tmp_path / "fresh")) + 1

    before = files_of(tmp_path)
    for place in (tmp_path, store / "notes.txt"):
        assert command("run", "base", *other, "--out", place, "--overwrite")[0] == 2
    assert files_of(tmp_path) == before
