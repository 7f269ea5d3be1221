"""The tables that the notebooks build, against values worked out by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import foodsweep
from foodsweep.papers import johnson, li


def cube_of(values, **axes):
    return xr.Dataset(dict.fromkeys(johnson.FIGURE_S18, ((*axes, "replicate"), values)), axes)


def test_the_comparison_of_generators():
    empirical = cube_of([[1.0], [10.0], [5.0]], path=["a", "b", "c"])
    values = {"a": [1.0, 3, 5], "b": [3.0, 4, 5], "c": [6.0, 6, 6]}  # deviations 2, −6, 1; sd 2, 1, 0
    generated = {label: cube_of([draws], web=["niche"]) for label, draws in values.items()}
    summaries = (johnson.mean_deviations, johnson.relative_spreads, johnson.mean_z_scores)
    found = [summary(generated, empirical).loc["niche", "q"] for summary in summaries]
    assert found == pytest.approx([3, np.sqrt(14 / 3) / 3, 2.5])


def test_without_the_papers_temperature_it_is_fitted_as_far_as_it_can_be():
    table = pd.DataFrame({"S": 12, "B": 3, "links": 25, "q": [0.0, 9.0]})
    coherent, incoherent = (johnson.generator_overrides(row)[-1] for row in table.itertuples())
    assert 0 < float(coherent.partition("=")[2]) < 0.01
    assert -0.01 < float(incoherent.partition("=")[2]) < 0


def test_the_links_and_swaps_of_one_omnivorous_loop():
    fluxes = np.array([[0, 0, 0], [40.0, 0, 0], [6, 2, 0]])
    traits = {"biomasses": np.array([100.0, 10, 2]), "efficiencies": 0.5 * (fluxes > 0)}
    web = foodsweep.Web(fluxes > 0, names=("alga", "snail", "fish"), fluxes=fluxes, **traits)
    (analysis,) = foodsweep.analyze(web, metrics=[])
    assert li.web_links(analysis).to_numpy() == pytest.approx(
        np.array([[2, 0.1, 4, 0.2, 40], [2.5, 0.02, 3, 0.03, 6], [2.5, 0.2, 1, 0.1, 2]])
    )
    swap = li.pair_swaps(analysis).set_index("links").loc["snail eats alga; fish eats alga"]
    assert [swap.weight_before, swap.weight_after] == pytest.approx(np.cbrt([4 * 1 * 0.03, 3 * 1 * 0.2]))
    # The swapped matrix has the characteristic polynomial λ³ + 0.99 λ − (0.6 − 0.012).
    assert swap.leading_real == pytest.approx(np.roots([1, 0, 0.99, -0.588]).real.max())
