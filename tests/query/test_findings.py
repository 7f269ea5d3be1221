"""The plain sentences with which a report opens."""

import numpy as np
import pytest
import xarray as xr

from foodsweep.cube.query.findings import findings
from tests.query.cubes import VERDICTS, designed_cube, flagged

NOISE = np.random.default_rng(0).normal(0, 0.02, (4, 50))


def along_size(means, noise=NOISE):
    values = np.array(means)[:, None] + noise
    return findings(designed_cube({}, {"size": [40, 10, 20, 30]}, persistence=values))[1], values.mean(axis=1)


def test_a_trend_is_told_in_the_order_of_the_axis():
    sentence, means = along_size([0.3, 0.9, 0.7, 0.5])
    assert sentence == f"It falls as size grows: from {means[1]:.3g} at 10 to {means[0]:.3g} at 40."


@pytest.mark.parametrize(
    ("means", "noise", "expected"),
    [
        ([0.5, 0.3, 0.9, 0.7], NOISE, "depends on size: it is lowest for 10"),
        ([0.5] * 4, NOISE, "no clear effect"),
        ([0.5] * 4, NOISE[:1], "is the same for every size"),
        ([0.5] * 4, NOISE[:, :1], "no replicates differ"),
    ],
    ids=["hump", "noise", "equal means", "single runs"],
)
def test_no_trend_is_claimed_that_is_not_there(means, noise, expected):
    assert expected in along_size(means, noise)[0]


def test_medians_take_the_place_of_means_that_a_few_replicates_carry():
    values = np.array([[1.0], [2.0]]) + NOISE[:2]
    values[0, 0] = 1e6
    first, second = findings(designed_cube({}, {"size": [1, 2]}, total_biomass=values))
    assert f"typically {np.median(values):.3g}" in first and "medians" in first and "rises" in second


def test_the_interval_of_a_biomass_does_not_reach_below_zero():
    (sentence,) = findings(designed_cube({}, {"size": [1]}, total_biomass=np.array([[1.0, 2.0]])))
    assert sentence == "The total biomass is on average 1.5 (95% interval 0 to 7.85)."


def test_the_stability_of_shuffled_matrices_is_not_given_as_that_of_the_webs():
    cube = designed_cube(
        {}, {"null_model": ["none", "keep_none"]}, leading_real=[[-1], [2]] + NOISE[:2] / 100
    )
    cube["original_leading_real"] = xr.full_like(cube.leading_real, -1)
    cube["verdict"] = flagged(cube.outcome.dims, np.where(cube.leading_real < 0, 1, 3), VERDICTS)
    cube["original_verdict"] = xr.ones_like(cube.verdict)
    first, *_, original, shuffled = findings(cube)
    assert "−1 in the webs as they are, and 2 in the shuffled matrices" in first
    assert original.startswith("Of the webs as they are, 100.0% are stable")
    assert shuffled == "Of the shuffled matrices, 100.0% are unstable."


def test_rounding_error_is_no_finding():
    cube = designed_cube({}, persistence=0.25, leading_real=1e-15 * NOISE[0], total_biomass=1 + NOISE[1])
    first, second = findings(cube)
    assert first == "In every run, 25% of the species survive." and second.startswith("The total biomass")
