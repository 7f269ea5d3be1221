"""Parameters that are drawn for each replicate."""

import numpy as np
import pytest
from scipy import stats

import foodsweep
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.cells import CellPlan
from foodsweep.sweep.plan.planning import plan_sweep
from tests.engine.support import assert_same_cube, serial

UNIT = {"from": 0, "to": 1}
STUDY = {
    "model": "bioenergetic",
    "web": {"connectance": "degree / richness"},
    "grid": {"efficiency": [0.45, 0.85]},
    "sample": {
        "richness": {"from": 5, "to": 9},
        "degree": {"from": 1, "to": 1.5},
        "mass_ratio": {"from": 1, "to": 100, "scale": "log"},
        "response": ["bioenergetic", "classic"],
    },
    "metrics": ["default", "species"],
    "replicates": 12,
}


def planned(sample, **config):
    return plan_sweep(compose({"sample": sample, "replicates": 4096, **config}))


def drawn(sample, count=4096, cell=(), **config):
    return CellPlan(planned(sample, **config).plan, cell).stored_values(np.arange(count))


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_each_distribution_is_the_one_that_was_asked(sampling):
    sample = {
        "hill_exponent": {"from": 1, "to": 2},
        "mass_ratio": {"from": 1, "to": 1000, "scale": "log"},
        "interference": {"mean": 0.1, "sd": 0.2},
        "efficiency": {"mean": 0.8, "sd": 0.3, "from": 0.5},
        "richness": {"from": 10, "to": 13},
        "harvest_rate": [0, 0.1, 0.5],
    }
    values = drawn(sample, sampling=sampling)
    laws = [
        stats.uniform(1, 1),
        stats.loguniform(1, 1000),
        stats.truncnorm(-0.5, np.inf, 0.1, 0.2),
        stats.truncnorm(-1, 2 / 3, 0.8, 0.3),
    ]
    for name, law in zip(sample, laws, strict=False):
        assert stats.kstest(values[name], law.cdf).statistic < (0.001 if sampling == "sobol" else 0.03)
    for name, expected in (("richness", [10, 11, 12, 13]), ("harvest_rate", [0, 0.1, 0.5])):
        seen, counts = np.unique(values[name], return_counts=True)
        assert seen.tolist() == expected and stats.chisquare(counts).pvalue > 0.001
    assert np.abs(np.corrcoef(list(values.values())) - np.eye(6)).max() < 0.06


def test_the_points_are_scipys_sobol_sequence_with_a_digital_shift():
    sample = planned(dict.fromkeys(["interference", "death_rate", "harvest_rate"], UNIT)).plan.grid.sample
    points = (sample.quantiles("key", np.arange(4096)) * 2**30).astype(int)
    assert np.array_equal((points ^ points[0]) / 2**30, stats.qmc.Sobol(3, scramble=False).random(4096))


def test_saltellis_design_gives_ishigamis_total_indices():
    names = ["interference", "death_rate", "harvest_rate"]
    values = drawn(dict.fromkeys(names, UNIT), 5 * 1024, sampling="saltelli", replicates=5 * 1024)
    x, y, z = (np.pi * (2 * values[name] - 1) for name in names)
    groups = (np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)).reshape(-1, 5)
    total = ((groups[:, :1] - groups[:, 2:]) ** 2).mean(axis=0) / 2 / groups[:, :2].var()
    assert total == pytest.approx([0.558, 0.442, 0.244], abs=0.03)


def test_a_saltelli_group_shares_its_web_but_for_its_second_member(store):
    sample = {"sigma": {"from": 0.1, "to": 1}, "self_regulation": {"from": 1, "to": 2}}
    sweep = {
        "model": "may",
        "web": {"richness": 40},
        "sample": sample,
        "sampling": "saltelli",
        "replicates": 24,
    }
    cube = serial(store, sweep=sweep)
    links = cube.links.values.reshape(-1, 4)
    assert (links[:, 2:] == links[:, :1]).all() and (links[:, 0] != links[:, 1]).mean() > 0.5
    shape = ((cube.leading_real + cube.self_regulation) / cube.sigma).values.reshape(-1, 4)
    assert shape[:, 2:] == pytest.approx(shape[:, [0, 0]])
    assert foodsweep.replay(store, replicate=6).leading_real == cube.leading_real[6]


def test_cells_share_the_sample_exactly_where_they_share_webs():
    grid = {"efficiency": [0.4, 0.8], "richness": [10, 20]}
    first, paired, other = (
        drawn({"interference": UNIT}, 8, cell, grid=grid)["interference"] for cell in ((0, 0), (1, 0), (0, 1))
    )
    assert (first == paired).all() and (first != other).all()
    assert (first != drawn({"interference": UNIT}, 8, (0, 0), grid=grid, seed=1)["interference"]).all()


def test_the_stored_values_are_those_that_each_replicate_ran_with(store):
    cube = serial(store, sweep=STUDY)
    assert (cube.species_count == cube.richness).all() and cube.sizes["species"] == 9
    assert (cube.connectance == cube.degree / cube.richness).all()
    masses = cube.mass_ratio ** (cube.species_trophic_level - 1)
    assert float(abs(cube.species_mass / masses - 1).max()) < 1e-9
    assert cube.response.attrs["flag_meanings"] == "undefined bioenergetic classic"
    plan = plan_sweep(compose(STUDY)).plan
    responses = [plan.prepare((1,), replicate)[0].model.response for replicate in range(12)]
    assert [1 + (name == "classic") for name in responses] == cube.response.values[1].tolist()
    replayed = foodsweep.replay(store, replicate=7, efficiency=0.85)
    assert replayed.total_biomass == cube.total_biomass[1, 7] and replayed.mass_ratio == cube.mass_ratio[1, 7]


@pytest.mark.parametrize("sampling", ["random", "sobol", "saltelli"])
@pytest.mark.slow
def test_a_sampled_cube_grows_into_the_cube_of_a_fresh_run(tmp_path, store, sampling):
    serial(store, f"sampling={sampling}", "replicates=7", "grid.efficiency=[0.85]", sweep=STUDY)
    grown = foodsweep.resume(store, ["replicates=12", "grid.efficiency=[0.45,0.85]"])
    assert_same_cube(grown, serial(tmp_path / "fresh", f"sampling={sampling}", sweep=STUDY))


@pytest.mark.slow
def test_workers_give_the_same_sampled_cube(tmp_path, store):
    cube = foodsweep.run(STUDY, ["replicates=60", "cluster.workers=2"], out=store)
    assert_same_cube(cube, serial(tmp_path / "serial", "replicates=60", sweep=STUDY))


def test_a_replicate_without_results_keeps_its_draws(store):
    web = {"connected": True, "max_attempts": 1, "connectance": 0.06}
    cube = serial(store, sweep={"web": web, "model": "random_strengths", "sample": {"self_regulation": UNIT}})
    assert (cube.outcome == 5).any() and cube.self_regulation.notnull().all()


def test_a_store_keeps_its_sample(tmp_path, store):
    sweep = {"model": "may", "replicates": 2}
    serial(store, "sample.sigma={from:0.1,to:1}", sweep=sweep)
    for change in ("sample.sigma.to=2", "sampling=random", "~sample", "sample.self_regulation=[1,2]"):
        with pytest.raises(foodsweep.InputError, match="another experiment"):
            foodsweep.resume(store, [change])
    serial(tmp_path / "plain", sweep=sweep)
    with pytest.raises(foodsweep.InputError, match="another experiment"):
        foodsweep.resume(tmp_path / "plain", ["sample.sigma={from:0.1,to:1}"])


@pytest.mark.parametrize(
    ("sample", "config", "remedy"),
    [
        ({"mas_ratio": UNIT}, {}, "Did you mean 'mass_ratio'"),
        ({"efficiency": {"from": 0.5, "to": 2}}, {}, "at most 1"),
        ({"efficiency": {"from": 0.5, "to": 0.2}}, {}, "below 'to'"),
        ({"efficiency": {"mean": 5, "sd": 0.1}}, {}, "no values"),
        ({"efficiency": {"mean": 0.5}}, {}, "sd: 0.2"),
        ({"efficiency": 0.5}, {}, "not a distribution"),
        ({"efficiency": {**UNIT, "num": 3}}, {}, "axis in grid"),
        ({"mass_ratio": {**UNIT, "scale": "log"}}, {}, "above 0"),
        ({"richness": {"from": 5.5, "to": 9}}, {}, "whole number"),
        ({"harvested": UNIT}, {}, "list of its values"),
        ({"connectance": {"from": 0.1, "to": 0.6}}, {}, "can draw connectance=0.6"),
        ({"web": ["niche", "cascade"]}, {}, "grid.web"),
        ({"efficiency": UNIT}, {"grid": {"efficiency": [0.2]}}, "given twice"),
        ({"efficiency": UNIT}, {"sampling": "latin"}, "saltelli"),
    ],
)
def test_a_sample_that_cannot_hold_is_refused(sample, config, remedy):
    with pytest.raises(foodsweep.InputError, match=remedy):
        planned(sample, **config)


def test_what_a_sample_leaves_idle_is_said():
    assert "sample.nutrient_supply has" in planned({"nutrient_supply": UNIT}, model="bioenergetic").notes[0]
    assert planned({"nutrient_supply": UNIT, "nutrients": [0, 2]}, model="bioenergetic").notes == []
    assert "replicates=4098" in planned({"efficiency": UNIT}, sampling="saltelli").notes[0]
    assert "sampling has no effect" in planned({}, sampling="random").notes[0]
