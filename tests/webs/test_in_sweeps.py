import json

import numpy as np
import pytest

import foodsweep
from foodsweep.core import catalog
from foodsweep.papers import johnson


def run(tmp_path, *overrides, sweep="base"):
    model = ["model=interaction_matrix"] if sweep == "base" else []
    return foodsweep.run(sweep, ["cluster=serial", *model, *overrides], tmp_path / "cube.zarr").load()


def test_all_generators_share_one_cube(tmp_path):
    names = ",".join(
        name for name in catalog.names("web") if name not in ("file", "lmatrix", "adbm", "motif")
    )
    metrics = "metrics=[stability,structure,chain_length,modularity]"
    cube = run(tmp_path, f"grid.web=[{names}]", "web.link_tolerance=0.05", metrics, "replicates=5")
    assert cube.web.size == 8
    assert (cube.outcome == foodsweep.Outcome.STATIC).all()
    assert (abs(cube.links - 60) <= 3).all()
    for name in ("leading_real", "omnivory", "mean_chain_length", "directed_modularity"):
        assert np.isfinite(cube[name]).all()


def test_a_replicate_whose_attempts_run_out_is_no_web(tmp_path):
    cube = run(tmp_path, "web.richness=5", "web.connected=true", "web.max_attempts=2", "replicates=40")
    no_web = cube.outcome == foodsweep.Outcome.NO_WEB
    assert 0 < no_web.sum() < 40
    assert np.array_equal(cube.links.isnull(), no_web)


def test_an_impossible_cell_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(foodsweep.InputError, match="connected=true needs 4 links"):
        run(tmp_path, "grid.richness=[20,5]", "web.connectance=0.1", "web.connected=true")
    assert not list(tmp_path.iterdir())


def test_degree_and_producers_can_follow_richness(tmp_path):
    cube = run(
        tmp_path, "grid.richness=[30,100]", "grid.biomass_noise=[0]", "replicates=2", sweep="johnson_scaling"
    )
    assert (cube.basal_count == cube.richness.copy(data=[8, 25])).all()
    assert (abs(cube.links / cube.richness**1.4 - 1) <= 0.05).all()


@pytest.mark.slow
def test_correlations_across_the_published_webs(data, tmp_path):
    table = johnson.gather_webs(data / "webs", tmp_path / "webs")
    webs = ["web=file", f"web.path={tmp_path / 'webs'}", "grid.efficiency=[0.2]"]
    means = johnson.web_means(run(tmp_path, *webs, "metrics=[stability,structure]", "replicates=1"))
    assert means.R.sel(path=table.index.tolist()).values.ravel() == pytest.approx(table.R.values, abs=1e-5)
    # From an independent NumPy script on the same 45 webs.
    squares = johnson.correlations(means, "efficiency").iloc[0, :4]
    assert squares.tolist() == pytest.approx([0.068, 0.462, 0.608, 0.842], abs=1e-3)


@pytest.mark.parametrize(
    ("override", "cites_johnson"),
    [("seed=0", True), ("web.center_rule=original", False), ("grid.center_rule=[original,bounded]", True)],
)
def test_the_center_rule_in_use_is_cited(tmp_path, override, cites_johnson):
    settings = [override, "model=interaction_matrix", "replicates=1", "cluster=serial"]
    cube = foodsweep.run("base", settings, out=tmp_path / "a.zarr")
    (web,) = (entry for entry in json.loads(cube.attrs["components"]) if entry["group"] == "web")
    assert web["citation"].count("Williams, R. J. & Martinez") == 1
    assert ("Johnson" in web["citation"]) == cites_johnson
