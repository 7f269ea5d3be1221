"""Stores of one experiment merge into one that resumes to the cube of a single run."""

import json

import pytest

import foodsweep
from foodsweep.cube.store.root import Store
from tests.engine.scripted import SCRIPT, SCRIPTED, raising
from tests.engine.support import assert_same_cube, done, edit_record, files_of, serial

SWEEP = [*SCRIPTED, "grid.scale=[1,3]", "replicates=4"]
pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture
def parts(tmp_path):
    return tmp_path / "a.zarr", tmp_path / "b.zarr"


@pytest.mark.slow
def test_axis_values_and_replicates_are_joined(command, tmp_path, store, parts):
    common = [SCRIPTED[0], "metrics=[species]"]
    serial(parts[0], *common, "grid.richness=[6,8]", "grid.scale=[1,3]", "replicates=5")
    serial(parts[1], *common, "grid.richness=[7,8,9]", "grid.scale=[3]", "replicates=7")
    before = list(map(files_of, parts))
    status, out, _ = command("merge", *parts, "--out", store)
    assert (status, done(store)) == (0, 20 + 21 - 5)
    assert list(map(files_of, parts)) == before
    assert command("status", store, "--verify")[0] == 0
    assert " 20 computed" in command(*out.rpartition(": foodsweep ")[2].split())[1]
    whole = ["grid.richness=[6,7,8,9]", "grid.scale=[1,3]", "replicates=7"]
    assert_same_cube(store, serial(tmp_path / "fresh", *common, *whole))
    assert [run.get("merged") for run in json.loads(foodsweep.open(store).provenance)][2] == list(
        map(str, parts)
    )


def test_components_keep_the_settings_that_they_had(command, tmp_path, store, parts):
    common = [*SCRIPTED[:2], "replicates=2"]
    one = serial(parts[0], *common, "grid.web=[niche]", "web.richness=6")
    other = serial(parts[1], *common, "grid.web=[cascade]", "web.richness=7")
    assert command("merge", *parts, "--out", store)[0] == 0
    grown = foodsweep.resume(store, ["replicates=3"], allow_code=True)
    assert grown.species_count.values.tolist() == [[6] * 3, [7] * 3]
    for part in (one, other):
        assert_same_cube(grown.sel(web=part.web, replicate=part.replicate), part)


def test_empirical_webs_come_along(command, tmp_path, store, parts):
    common = ["web=file", "model=random_strengths", "metrics=[]", "replicates=2"]
    for part, name, links in zip(parts, "xy", ["fox,hare\nhare,grass", "cow,hay"], strict=True):
        (tmp_path / f"{name}.csv").write_text(f"predator,prey\n{links}\n")
        serial(part, *common, f"web.path={tmp_path}/{name}*.csv")
        (tmp_path / f"{name}.csv").unlink()
    assert command("merge", *parts, "--out", store)[0] == 0
    grown = foodsweep.resume(store, ["replicates=3"])
    assert grown.species_count.sel(path=["x", "y"]).values.tolist() == [[3] * 3, [2] * 3]


def test_a_result_wins_over_a_failure(command, store, parts, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(SCRIPT, "model", raising(ArithmeticError(), lambda draw: draw < 0.5))
        assert (serial(parts[0], *SWEEP).outcome == foodsweep.Outcome.FAILED).any()
    sound = serial(parts[1], *SWEEP)
    assert command("merge", *parts, "--out", store)[0] == 0
    assert_same_cube(store, sound)
    assert json.loads(command("status", store, "--json")[1])["failures"] == []


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("seed=2", "seed: 0 in"),
        ("web.connectance=0.2", "web.connectance: 0.15 in"),
        ("grid.connectance=[0.15]", "the axes ['scale'] in"),
        ("metrics=[reactivity,species]", "'foodsweep resume' adds metric sets"),
        ("numerics", "numerics: "),
        ("values", "conflict, and nothing was written: at scale=1.0 replicate=0"),
        ("damage", "b.zarr --verify"),
    ],
)
@pytest.mark.slow
def test_a_conflict_is_named_and_nothing_written(command, store, parts, monkeypatch, change, named):
    serial(parts[0], *SWEEP)
    monkeypatch.setattr(SCRIPT, "model", lambda draw: 1.01 if change == "values" else 1.0)
    serial(parts[1], *SWEEP, *[change] * ("=" in change))
    if change == "numerics":
        edit_record(parts[1], "provenance", lambda runs: runs[-1].update(numerics=0))
    if change == "damage":
        (parts[1] / "links" / "c.0.0").unlink()
    status, _, err = command("merge", *parts, "--out", store)
    assert status == 2
    assert named in err
    assert not store.exists()


def test_it_writes_only_to_a_new_place_and_can_be_tried_again(command, store, parts, monkeypatch):
    serial(parts[0], *SWEEP)
    serial(parts[1], *SWEEP, "grid.scale=[2]")
    before = files_of(store.parent)
    for place in (parts[0], parts[1] / "inner", store.parent):
        assert command("merge", *parts, "--out", place)[0] == 2
    assert files_of(store.parent) == before
    with monkeypatch.context() as patch:
        patch.setattr(Store, "commit", raising(KeyboardInterrupt()))
        assert command("merge", *parts, "--out", store)[0] == 130
    assert "There is no store" in command("status", store)[2]
    assert (command("merge", *parts, "--out", store)[0], done(store)) == (0, 12)
