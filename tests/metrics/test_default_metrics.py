import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from foodsweep.core import catalog
from foodsweep.metrics.base import Communities
from foodsweep.metrics.loops.sums import LoopSums
from foodsweep.metrics.stability import Reactivity, Spectrum, Stability
from foodsweep.metrics.strengths import StrengthStatistics, StrengthSummary
from foodsweep.metrics.survivors import Survival
from foodsweep.numerics.eigenvalues import VERDICTS
from foodsweep.webs.web import Web
from tests.metrics.communities import community_of, measure, predator_prey, sparse_normal
from tests.numerics.test_eigenvalues import assorted

matrices = st.builds(sparse_normal, st.integers(5, 30), st.floats(0.6, 1), st.integers(0, 10**6))


def test_survival_counts_the_living():
    fields = {"alive": np.array([True, False, True, True]), "biomasses": np.array([1.0, 0.0, 2.0, 0.5])}
    community = community_of(np.eye(4), draws=7, **fields)
    community.web = Web(np.eye(4, k=-1))
    assert measure(Survival(), community) == {
        "survivors": 3,
        "persistence": 0.75,
        "consumer_persistence": 2 / 3,
        "total_biomass": 3.5,
        "draws": 7,
    }
    community.web = Web(np.zeros((4, 4)))
    assert np.isnan(measure(Survival(), community)["consumer_persistence"])
    assert np.isnan(measure(Survival(), np.eye(4))["total_biomass"])


def test_a_damped_predator_and_prey_have_their_closed_forms():
    matrix = [[-1.0, -4.0], [1.0, 0.0]]
    values = measure(Stability(), matrix)
    assert (values["leading_real"], values["leading_real_zero_diagonal"]) == (-0.5, 0)
    assert (VERDICTS[values["verdict"]], VERDICTS[values["verdict_zero_diagonal"]]) == ("stable", "marginal")
    assert measure(Reactivity(), matrix)["reactivity"] == pytest.approx((10**0.5 - 1) / 2, rel=1e-14)
    values = measure(LoopSums(), matrix)
    assert values["loop_sum"].tolist() == [-8, 0, 32, 0, -128, 0]
    np.testing.assert_equal(values["loop_ratio"], [np.nan, 0] * 3)
    assert values["feedback_metric"] == 0


def test_the_spectrum_is_sorted_and_fits_the_species_dimension():
    matrix = [[-1, -4, 0], [1, -1, 0], [0, 1, -9]]
    values = measure(Spectrum(), matrix)
    np.testing.assert_allclose(
        values["eigenvalue_real"] + 1j * values["eigenvalue_imag"], [-1 + 2j, -1 - 2j, -9]
    )
    assert measure(Spectrum(spectrum_diagonal=False), matrix)["eigenvalue_imag"].tolist() == [2, 0, -2]
    with_nutrient = community_of(matrix, [[0, 0], [1, 0]])
    assert measure(Spectrum(), with_nutrient)["eigenvalue_real"].tolist() == [-1, -1]


@given(matrices)
def test_loop_sums_are_the_traces_of_powers(matrix):
    hollow, lengths = matrix - np.diag(matrix.diagonal()), np.arange(2, 8)
    traces = np.array([np.trace(np.linalg.matrix_power(hollow, length)) for length in lengths])
    ratios = np.abs(traces[1:] / traces[:-1])
    values = measure(LoopSums(), matrix)
    np.testing.assert_allclose(values["loop_sum"], traces, rtol=1e-9)
    np.testing.assert_allclose(values["loop_ratio"][1:], ratios, rtol=1e-9)
    scaled = measure(LoopSums(ratio_power=2, power_per_link=True), matrix)["loop_ratio"]
    np.testing.assert_allclose(scaled[1:], ratios ** (2 / lengths[1:]), rtol=1e-9)
    coefficients = np.poly(hollow)
    assert values["feedback_metric"] == pytest.approx(abs(coefficients[3] / coefficients[2]) ** (1 / 3))


@given(matrices)
def test_strength_metrics_follow_their_definitions(matrix):
    size, outside = len(matrix), ~np.eye(len(matrix), dtype=bool)
    entries = matrix[outside]
    correlation, filled = np.corrcoef(entries, matrix.T[outside])[0, 1], entries[entries != 0]
    assert measure(StrengthSummary(), matrix) == pytest.approx(
        {
            "pairwise_metric": np.sqrt(size * entries.var()) * (1 + correlation) - entries.mean(),
            "complexity": filled.std() * np.sqrt(size * np.mean(entries != 0)),
        }
    )
    assert measure(StrengthStatistics(), matrix) == pytest.approx(
        {
            "strength_mean": filled.mean(),
            "strength_sd": filled.std(),
            "strength_cv": scipy.stats.variation(filled),
            "strength_skewness": scipy.stats.skew(filled),
            "strength_kurtosis": scipy.stats.kurtosis(filled, fisher=False),
            "positive_strength_mean": filled[filled > 0].mean(),
            "positive_strength_variance": filled[filled > 0].var(),
        }
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("matrix", [[[-1]], -np.eye(3), np.zeros((2, 2)), np.full((3, 3), 0.1)])
@pytest.mark.parametrize(
    "name",
    [
        *catalog.DEFAULT_METRICS,
        "strength_statistics",
        "spectrum",
        "loop_weights",
        "cycle_sums",
        "omnivorous_loops",
    ],
)
def test_degenerate_matrices_give_no_warning_and_no_infinity(name, matrix):
    values = measure(catalog.component_class("metrics", name)(), matrix)
    assert not any(np.isinf(value).any() for value in values.values())


@pytest.mark.parametrize("metric", [Stability(), Reactivity(), LoopSums(), StrengthSummary()])
def test_a_community_has_the_same_values_in_a_batch_as_alone(metric):
    rng = np.random.default_rng(0)
    matrices = [matrix for _ in range(120) if len(matrix := assorted(rng, 36))]
    together = metric.measure_all(Communities([community_of(matrix) for matrix in matrices]))
    alone = [measure(metric, matrix) for matrix in matrices]
    for name, values in together.items():
        np.testing.assert_array_equal(values, [each[name] for each in alone])


@pytest.mark.parametrize("size", [31, 32, 33, 63, 64, 65, 130])
def test_loop_sums_count_the_closed_walks_of_a_larger_web(size):
    links = (np.random.default_rng(size).random((size, size)) < 0.2) & ~np.eye(size, dtype=bool)
    walks = [np.trace(np.linalg.matrix_power(links.astype(np.int64), length)) for length in range(2, 8)]
    assert measure(LoopSums(), links)["loop_sum"].tolist() == walks


def default_values():
    metrics = [catalog.component_class("metrics", name)() for name in catalog.DEFAULT_METRICS]
    return [measure(metric, predator_prey(size, 0.3, seed=0)) for size in (5, 30, 90) for metric in metrics]


def test_another_process_gets_the_same_bits():
    code = (
        "import pickle, sys, tests.metrics.test_default_metrics as test;"
        "pickle.dump(test.default_values(), sys.stdout.buffer)"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    other = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, env=environment)
    np.testing.assert_equal(pickle.loads(other.stdout), default_values())
