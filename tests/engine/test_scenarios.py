"""Axes of named scenarios."""

from pathlib import Path

import pytest

import foodsweep
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep
from tests.engine.support import assert_same_cube, serial

EXAMPLES = Path(__file__).parents[2] / "examples"
CLIMATE = {"cold": {"temperature": 283, "carrying_capacity": 2}, "warm": {"model.temperature": 303}}
STUDY = {"model": "bioenergetic", "web": {"richness": 6}, "grid": {"climate": CLIMATE}, "replicates": 3}


def planned(grid, *overrides, **config):
    return plan_sweep(compose({**config, "grid": grid}, overrides))


@pytest.mark.slow
def test_a_scenario_equals_the_sweep_with_its_values_and_more_may_join(tmp_path, store):
    cube = serial(store, sweep=STUDY)
    values = ["~grid.climate", "model.temperature=283", "model.carrying_capacity=2"]
    assert_same_cube(cube.sel(climate="cold", drop=True), serial(tmp_path / "cold", *values, sweep=STUDY))
    joining = "grid.climate.sparse={web:cascade,extinction_threshold:1e-3}"
    grown = foodsweep.resume(store, [joining])
    assert list(grown.climate.values) == ["cold", "warm", "sparse"]
    assert_same_cube(grown, serial(tmp_path / "fresh", joining, sweep=STUDY))
    replayed = foodsweep.replay(store, replicate=1, climate="warm")
    assert replayed.total_biomass == cube.total_biomass.sel(climate="warm", replicate=1)


@pytest.mark.parametrize(
    "changes",
    [
        ["grid.climate.cold.temperature=284"],
        ["grid.climate.warm.step_budget=99"],
        ["grid.climate.new={step_budget:99}", "solver.step_tolerance=1e-5"],
        ["~grid.climate.cold"],
    ],
)
def test_a_stored_scenario_cannot_change(store, changes):
    serial(store, "replicates=1", sweep=STUDY)
    with pytest.raises(foodsweep.InputError, match="another experiment"):
        foodsweep.resume(store, changes)


def test_scenarios_cross_with_each_other_and_with_other_axes():
    fishing = {"closed": None, "open": {"harvest_rate": "0.01 * richness", "model": {"harvested": "all"}}}
    kinds = {"plain": {"interference": 1}, "heavy": {"model": {"name": "bioenergetic", "mass_ratio": 100}}}
    grid = {"fishing": fishing, "richness": [10, 20], "kind": kinds, "web": ["niche", "cascade"]}
    sweep = planned(grid, model={"hill_exponent": 1.5})
    assert sweep.plan.schema.dims == ("fishing", "richness", "kind", "web", "replicate")
    for index in range(16):
        is_open, is_large, is_heavy, is_cascade = cell = sweep.plan.cell(index)
        pipeline = sweep.plan.pipeline(cell)
        model = pipeline.model
        assert type(model).__name__ == ("Bioenergetic" if is_heavy else "Allometric")
        assert type(pipeline.web).__name__ == ("Cascade" if is_cascade else "Niche")
        assert (model.mass_ratio, model.interference) == ((100, 0) if is_heavy else (1.5, 1))
        assert (model.harvest_rate, model.harvested == "all") == (is_open * 0.1 * (1 + is_large), is_open)
        assert model.hill_exponent == 1.5
    assert plan_sweep(compose(sweep.records["config"])).records["experiment"] == sweep.records["experiment"]


def test_each_scenario_may_bring_its_own_file(tmp_path, store):
    for name in ("pond", "soil_links"):
        (tmp_path / f"{name}.csv").write_bytes((EXAMPLES / f"{name}.csv").read_bytes())
    sites = {
        "lake": {"path": str(tmp_path / "pond.csv")},
        "field": {"path": str(tmp_path / "soil_links.csv")},
    }
    sweep = {"web": "file", "model": "random_strengths", "grid": {"site": sites}, "replicates": 1}
    links = serial(store, sweep=sweep).links.values[:, 0].tolist()
    assert links == [foodsweep.read_web(site["path"]).links for site in sites.values()]
    (tmp_path / "pond.csv").unlink()
    assert foodsweep.resume(store, ["replicates=2"]).links.values[:, 1].tolist() == links


@pytest.mark.parametrize(
    ("grid", "overrides", "remedy"),
    [
        ({"a": {"x": {"mas_ratio": 2}}}, [], "grid.a.x.mas_ratio.*Did you mean 'mass_ratio'"),
        ({"a": {"x": {"mass_ratio": -2}}}, [], "grid.a.x.mass_ratio must be above 0"),
        ({"a": {"x": {"mass_ratio": [1, 2]}}}, [], "one value"),
        ({"a": {"x": {"mass_ratio": 2}}, "mass_ratio": [1, 2]}, [], "given twice"),
        ({"a": {"x": {"mass_ratio": 2}}, "b": {"y": {"mass_ratio": 2}}}, [], "given twice"),
        ({"a": {"x": {"model": "may"}}, "model": ["may", "art"]}, [], "one axis"),
        ({"a": {"x": {"model": "may", "mass_ratio": 2}, "y": {}}}, [], "no such parameter"),
        ({"a": {"x": {"mass_ratio": 2}}}, ["model.mass_ratio=3"], "no effect"),
        ({"a": {"x": {"connectance": 0.6}}}, [], "in the cell a=x"),
        ({"persistence": {"x": {"mass_ratio": 2}}}, [], "namespace"),
    ],
)
def test_a_scenario_that_cannot_hold_is_refused(grid, overrides, remedy):
    with pytest.raises(foodsweep.InputError, match=remedy):
        planned(grid, *overrides)
