import numpy as np
import pandas as pd
import pytest

import foodsweep
from foodsweep.metrics.loops.omnivory import omnivorous_loops
from foodsweep.numerics.eigenvalues import VERDICTS
from foodsweep.papers import feng, li

STABILITY = "leading_real_zero_diagonal"


@pytest.mark.slow
def test_the_ecopath_models_have_their_independently_computed_values(data, tmp_path):
    cube = foodsweep.run("feng_ecopath", ["cluster=serial"], tmp_path / "cube.zarr").squeeze("replicate")
    expected = pd.read_csv(data / "ecopath/jacquet2016_expected.csv", dtype={"id": str}, index_col="id")
    cube = cube.sel(path=list(expected.index)).load()
    np.testing.assert_allclose(cube[STABILITY], expected.re_lambda_max, rtol=1e-8, atol=1e-15)
    np.testing.assert_allclose(cube.loop_sum, expected.loc[:, "a2":"a7"], rtol=1e-8)
    assert cube.path[cube.verdict != VERDICTS.index("unstable")].values.tolist() == ["111"]
    assert (cube.loop_weight.idxmax("cycle_length") == 2).all()
    assert np.isfinite(cube.max_loop_weight).all()


def test_scaled_soil_and_antarctic_webs_have_their_independently_computed_values(data, tmp_path):
    cube = foodsweep.run("neutel_empirical", ["cluster=serial"], tmp_path / "cube.zarr")
    expected = {
        "Antarctic_tundra_dry": [0.035796, 0.036866],
        "Antarctic_tundra_wet": [0.239024, 0.259562],
        "LovinkhoeveCP": [0.316359, 0.145298],
        "LovinkhoeveIF": [0.121056, 0.059621],
    }
    for web, plain_and_scaled in expected.items():
        assert cube[STABILITY].sel(path=web).values.ravel() == pytest.approx(plain_and_scaled, abs=5e-7)


@pytest.mark.parametrize(
    "path", ["ecopath/jacquet2016/047_diet.csv", "fluxes/antarctic_and_soil/LovinkhoeveCP_flux.csv"]
)
def test_the_energetic_form_holds_on_real_webs(data, path):
    community = foodsweep.analyze(data / path)[0].community
    table = omnivorous_loops(community)
    mutual = community.feeding & community.feeding.T
    bottom, middle, top = table["bottom"], table["middle"], table["top"]
    one_way = ~(mutual[middle, bottom] | mutual[top, middle] | mutual[top, bottom])
    assert one_way.sum() > 10
    np.testing.assert_allclose(table["energetic_weight"][one_way], table["weight"][one_way], rtol=1e-12)


@pytest.mark.slow
def test_the_feedback_metric_predicts_the_stability_of_the_authors_matrices(data, tmp_path):
    cube = foodsweep.run("neutel_matrices", ["cluster=serial"], tmp_path / "cube.zarr")
    fits = cube.foodsweep.regress(STABILITY, "feedback_metric", by="scale_rows")
    assert fits.n.tolist() == [34, 34]
    assert fits.r_squared.tolist() == pytest.approx([0.87, 0.84], abs=0.06)  # published, on 23 webs


@pytest.mark.slow
def test_fengs_fits_agree_with_the_cubes_own(data, tmp_path):
    cube = foodsweep.run("feng_enar", ["cluster=serial"], tmp_path / "cube.zarr")
    own = cube.foodsweep.regress(STABILITY, "loop_ratio[3]", log=True, where="verdict_zero_diagonal=unstable")
    fit = feng.log_fits(cube).loc["|a3/a2|"]
    assert fit["R²"] == pytest.approx(own.r_squared.item(), rel=1e-5)
    assert fit.tolist() == pytest.approx([46, 0.89, 1.67, 0.57], abs=0.02)  # computed independently


def test_the_energetic_form_of_four_link_loops_gives_their_weight(data):
    (analysis,) = foodsweep.analyze(data / "fluxes/antarctic_and_soil/LovinkhoeveCP_flux.csv", metrics=[])
    loops, eats = li.four_link_loops(analysis), analysis.community.feeding.astype(int)
    assert len(loops) == (np.linalg.matrix_power(eats, 3) * eats).sum() > 0
    np.testing.assert_allclose(loops.energetic * loops.diet_factor**0.25, loops.weight, rtol=1e-10)
