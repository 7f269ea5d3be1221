"""Errors, intervals and tests where values share a web."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import foodsweep
from foodsweep.core.variables import OUTCOME_NAMES
from foodsweep.cube.query import selection
from tests.query.cubes import VERDICTS, flagged

DIMS = ("richness", "efficiency", "replicate")


def paired_cube(paired=True, **variables):
    shape = next(iter(variables.values())).shape
    config = {"grid": {}, "paired": paired, "web": {"name": "niche"}, "model": {"name": "allometric"}}
    arrays = {
        name: flagged(DIMS, values, VERDICTS) if name == "verdict" else (DIMS, values)
        for name, values in variables.items()
    }
    arrays["outcome"] = flagged(DIMS, np.ones(shape), OUTCOME_NAMES)
    coords = {dim: np.arange(size) for dim, size in zip(DIMS, shape, strict=True)}
    return xr.Dataset(arrays, coords, {"config": json.dumps(config)})


def sweep(tmp_path, *overrides):
    foodsweep.run("base", [*overrides, "cluster=serial"], tmp_path / "a.zarr")
    return foodsweep.open(tmp_path / "a.zarr")


def jackknife(rows, unit, estimate):
    whole = estimate(rows)
    shifts = [estimate(rows.drop(part.index)) - whole for _, part in rows.groupby(unit)]
    return np.sqrt(np.sum(np.square(shifts), axis=0) * (len(shifts) - 1) / len(shifts))


@pytest.mark.usefixtures("small_blocks")
def test_the_error_of_a_pooled_mean_is_that_of_the_webs_means_across_blocks():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(2, 1, 150)) + rng.normal(0, 0.3, (2, 4, 150))
    cube = paired_cube(y=y).chunk({"richness": 1, "efficiency": 1, "replicate": 80})
    frame = cube.foodsweep.summarize("y", by="richness", stats="se,ci")
    np.testing.assert_allclose(frame.y_se, stats.sem(y.mean(axis=1), axis=1))
    np.testing.assert_allclose(
        frame.y_ci_low, stats.ttest_1samp(y.mean(axis=1), 0, axis=1).confidence_interval()[0]
    )
    assert (frame.y_n.tolist(), frame.y_webs.tolist()) == ([600, 600], [150, 150])
    assert "along efficiency" in frame.attrs["remarks"][0]
    pooled = cube.foodsweep.summarize("y", stats="se")
    assert pooled.y_se.item() == pytest.approx(stats.sem(y.mean(axis=1).ravel()))


@pytest.mark.parametrize(("paired", "by"), [(False, None), (True, "efficiency")])
def test_independent_cells_keep_the_textbook_error(paired, by):
    y = np.random.default_rng(0).normal(size=(3, 2, 20))
    frame = paired_cube(paired, y=y).foodsweep.summarize("y", by=by, stats="se")
    assert frame.y_se[0] == pytest.approx(stats.sem((y[:, 0] if by else y).ravel()))
    assert "y_webs" not in frame


def test_with_missing_values_every_error_is_the_jackknifes(monkeypatch):
    monkeypatch.setattr(selection, "BLOCK_VALUES", 30)
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(2, 2, 1, 9)) + rng.normal(size=(2, 2, 3, 9))
    y[rng.random(y.shape) < 0.4] = np.nan
    cube = paired_cube(y=y, original_y=x)
    rows, unit = cube.to_dataframe().dropna().reset_index(), ["richness", "replicate"]
    assert cube.foodsweep.summarize("y", stats="se").y_se.item() == pytest.approx(
        jackknife(rows, unit, lambda rest: rest.y.mean())
    )
    assert cube.foodsweep.regress("y", "original_y").slope_se.item() == pytest.approx(
        jackknife(rows, unit, lambda rest: stats.linregress(rest.original_y, rest.y).slope)
    )
    predictors = ["original_y", "efficiency"]
    np.testing.assert_allclose(
        cube.foodsweep.regress("y", predictors).slope_se,
        jackknife(rows, unit, lambda rest: np.linalg.lstsq(rest[predictors].assign(one=1), rest.y)[0][:2]),
    )
    test = cube.foodsweep.null_test("y").iloc[0]
    assert test.difference / test.t == pytest.approx(
        jackknife(rows, unit, lambda rest: (rest.y - rest.original_y).mean())
    )
    assert test.p_value == pytest.approx(2 * stats.t.sf(abs(test.t), rows.groupby(unit).ngroups - 1))


def test_intervals_cover_where_cells_share_their_webs():
    """Each of 2,000 values of richness is one experiment, of 30 webs in 6 cells."""
    rng = np.random.default_rng(2)
    shape = (2000, 6, 30)
    x, noise = 0.9 * rng.normal(size=(2, 2000, 1, 30)) + np.sqrt(0.19) * rng.normal(size=(2, *shape))
    verdict = np.where(noise < stats.norm.ppf(0.8), 1, 3)
    queries = paired_cube(x=x, y=2 * x + noise, verdict=verdict).foodsweep
    for frame, stem, truth in [
        (queries.summarize("y", by="richness", stats="ci"), "y", 0),
        (queries.regress("y", "x", by="richness"), "slope", 2),
        (queries.stability(by="richness"), "verdict_stable", 0.8),
    ]:
        covered = (frame[f"{stem}_ci_low"] <= truth) & (truth <= frame[f"{stem}_ci_high"])
        assert 0.935 < covered.mean() < 0.97, stem


@pytest.mark.parametrize("hits", [0, 7, 20])
def test_cells_that_repeat_each_other_add_nothing_to_a_share(hits):
    verdict = np.broadcast_to(np.where(np.arange(20) < hits, 1, 3), (1, 5, 20))
    row = paired_cube(verdict=verdict).foodsweep.stability().iloc[0]
    expected = stats.binomtest(hits, 20).proportion_ci(method="wilson")
    assert (row.verdict_stable_ci_low, row.verdict_stable_ci_high) == pytest.approx(expected)


def test_a_real_sweep_tells_the_webs_axes_from_the_models(tmp_path):
    axes = ["grid.efficiency=[0.1,0.2]", "grid.cannibalism=[true,false]", "grid.richness=[8,10]"]
    cube = sweep(tmp_path, "model=interaction_matrix", *axes, "replicates=6", "metrics=[species]")
    frame = cube.foodsweep.summarize("links", "species_trophic_level", stats="se")
    assert frame.links_se.item() == pytest.approx(stats.sem(cube.links.isel(efficiency=0).values.ravel()))
    assert frame.links_webs.item() == frame.species_trophic_level_webs.item() == 24
    assert frame.species_trophic_level_missing.item() == 0


def test_a_store_of_the_first_release_shows_its_shared_webs():
    cube = foodsweep.open(Path(__file__).parents[1] / "fixtures/format-1.zarr")
    frame = cube.foodsweep.summarize("total_biomass", by="web", stats="se")
    webs = cube.foodsweep.table("total_biomass").groupby("web", sort=False)
    expected = [jackknife(rows, "replicate", lambda rest: rest.total_biomass.mean()) for _, rows in webs]
    np.testing.assert_allclose(frame.total_biomass_se, expected)


def test_replicates_of_an_empirical_web_count_once(tmp_path):
    for index in range(4):
        links = [(f"s{i}", f"s{j}") for i in range(index + 3) for j in range(i) if (i + j) % 4]
        pd.DataFrame(links, columns=["consumer", "resource"]).to_csv(tmp_path / f"w{index}.csv", index=False)
    noise = "grid.strength_noise=[0,0.2]"
    cube = sweep(
        tmp_path,
        "web=file",
        f"web.path='{tmp_path}/w*.csv'",
        "model=interaction_matrix",
        noise,
        "replicates=5",
    )
    values = cube.reactivity.compute()
    pooled = cube.foodsweep.summarize("reactivity", by="strength_noise", stats="se")
    np.testing.assert_allclose(pooled.reactivity_se, stats.sem(values.mean("replicate").values))
    assert cube.foodsweep.regress("reactivity", "links").webs.item() == 4
    fixed, noisy = cube.foodsweep.summarize(
        "reactivity", by="strength_noise", where="path=w3", stats="se"
    ).reactivity_se
    assert np.isnan(fixed)
    assert noisy == pytest.approx(stats.sem(values[3, 1].values))
    share = cube.foodsweep.stability(where="path=w3,strength_noise=0").iloc[0]
    assert share.verdict_stable_ci_high - share.verdict_stable_ci_low == pytest.approx(0.7935, abs=1e-4)
