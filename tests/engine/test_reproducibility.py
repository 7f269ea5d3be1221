"""A replicate depends on the seed, its parameters and its number, and on nothing else."""

import pickle

import numpy as np
import pytest

import foodsweep
from foodsweep.sweep.batch import Batch, compute_rows
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep
from tests.engine.support import PROBE, assert_same_cube, serial

DYNAMIC = ["grid.richness=[8,30]", "grid.mass_ratio=[1.5,100]", "replicates=15"]


@pytest.fixture(scope="module")
def dynamic_store(tmp_path_factory):
    store = tmp_path_factory.mktemp("dynamic") / "cube.zarr"
    serial(store, *DYNAMIC)
    return store


@pytest.mark.slow
def test_workers_give_the_serial_cube(dynamic_store, store):
    assert_same_cube(foodsweep.run("base", [*DYNAMIC, "cluster.workers=2"], out=store), dynamic_store)


def test_batching_and_order_change_no_bit():
    plan = plan_sweep(compose("base", DYNAMIC)).plan
    numbers = np.arange(plan.schema.total)
    whole = compute_rows(plan, Batch(numbers))[0].values
    copy = pickle.loads(pickle.dumps(plan))
    for part in np.array_split(np.random.default_rng(1).permutation(numbers), 17):
        assert compute_rows(copy, Batch(part))[0].values.tobytes() == whole[part].tobytes()


def test_cells_share_their_webs_unless_unpaired(tmp_path):
    sweep = [*PROBE, "web.richness=20", "grid.scale=[1,2]", "replicates=30"]
    paired = serial(tmp_path / "paired", *sweep).incoherence.values
    unpaired = serial(tmp_path / "unpaired", *sweep, "paired=false").incoherence.values
    reseeded = serial(tmp_path / "reseeded", *sweep, "seed=1").incoherence.values
    assert (paired[0] == paired[1]).all()
    assert len(set(paired[0])) == 30
    assert not set(unpaired[0]) & set(unpaired[1])
    assert not set(paired[0]) & set(reseeded[0])


def test_replay_gives_the_stored_replicate(dynamic_store):
    cube = foodsweep.open(dynamic_store).sel(richness=30, mass_ratio=1.5).load()
    replicate = int(np.flatnonzero(cube.outcome == foodsweep.Outcome.STEADY)[-1])
    stored = cube.sel(replicate=replicate)
    replayed = foodsweep.replay(dynamic_store, replicate=replicate, richness=30, mass_ratio=1.5)
    for name in stored.data_vars:
        np.testing.assert_array_equal(replayed[name], stored[name], err_msg=name)
    assert replayed.adjacency.dims == ("consumer", "resource")
    assert replayed.adjacency.sum() == stored.links
    assert (replayed.biomass > 0).sum() == stored.survivors
    assert float(replayed.biomass.sum()) == pytest.approx(float(stored.total_biomass))
    assert np.linalg.eigvals(replayed.jacobian).real.max() == pytest.approx(float(stored.leading_real))
    np.testing.assert_allclose(replayed.trajectory[0], replayed.initial_biomass)
    np.testing.assert_allclose(replayed.trajectory[-1], replayed.biomass)


def test_the_replay_command_prints_draws_and_saves(command, dynamic_store, tmp_path):
    chosen = ["richness=8", "--where", "mass_ratio=100", "--replicate", "3"]
    files = ["--plot", tmp_path / "one.svg", "--out", tmp_path / "one.nc"]
    status, out, _ = command("replay", dynamic_store, *chosen, *files)
    assert status == 0
    assert "species_count: 8" in out
    assert {path.name for path in tmp_path.iterdir()} == {"one.svg", "one.nc"}
    assert "Choose a value of mass_ratio: 1.5, 100.0" in command("replay", dynamic_store, "richness=8")[2]
    assert "at most 14" in command("replay", dynamic_store, *chosen, "replicate=15")[2]


def test_an_exhaustive_null_model_sets_the_replicates(store):
    web = foodsweep.Web(np.tril(np.ones((4, 4)), -1))
    sweep = {"web": web, "model": "interaction_matrix", "null_model": "swap_pairs", "cluster": "serial"}
    cube = foodsweep.run(sweep, out=store)
    assert cube.sizes["replicate"] == 6 * 5 // 2
    expected = np.linalg.eigvals(0.2 * web.adjacency - 1.0 * web.adjacency.T).real.max()
    np.testing.assert_allclose(cube.original_leading_real, expected)
