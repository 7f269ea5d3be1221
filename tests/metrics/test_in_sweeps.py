import numpy as np

import foodsweep
from foodsweep.numerics.eigenvalues import VERDICTS

OPT_IN = "spectrum,loop_weights,cycle_sums,omnivorous_loops,strength_statistics"


def sweep(tmp_path, *overrides):
    return foodsweep.run("base", ["cluster=serial", *overrides], tmp_path / "cube.zarr").load()


def test_simulated_webs_fill_every_set_consistently(tmp_path):
    settings = ["model=lotka_volterra", "web.richness=15", "web.cannibalism=false", "replicates=12"]
    cube = sweep(tmp_path, *settings, f"metrics=[default,{OPT_IN}]")
    steady = cube.isel(replicate=cube.outcome == 1)
    assert (steady.verdict == VERDICTS.index("stable")).all()
    np.testing.assert_equal(steady.eigenvalue_real.isel(species=0).values, steady.leading_real.values)
    np.testing.assert_equal(steady.eigenvalue_real.count("species").values, steady.survivors.values)
    omnivorous = steady.isel(replicate=steady.omnivory_modules > 0)
    assert omnivorous.sizes["replicate"] > 2
    assert (omnivorous.positive_loop_weight <= omnivorous.max_loop_weight * (1 + 1e-12)).all()
    np.testing.assert_allclose(omnivorous.energetic_loop_weight, omnivorous.positive_loop_weight, rtol=1e-10)


def test_permuting_pairs_changes_stability_but_not_the_pairwise_metric(tmp_path):
    cube = sweep(
        tmp_path, "model=random_strengths", "null_model=permute_pairs", "web.richness=20", "replicates=5"
    )
    np.testing.assert_allclose(cube.pairwise_metric, cube.original_pairwise_metric, rtol=1e-12)
    assert (abs(cube.leading_real - cube.original_leading_real) > 1e-6).all()
