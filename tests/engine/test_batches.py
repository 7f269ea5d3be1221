"""A replicate gives the same bits in any batch, and an error in one spares the others."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import foodsweep
from foodsweep.core import catalog
from foodsweep.core.streams import Streams
from foodsweep.core.variables import SPECIES, Outcome
from foodsweep.metrics.base import Communities
from foodsweep.metrics.stability import Reactivity, Stability
from foodsweep.pipeline.batches import Cohort, compute
from foodsweep.pipeline.replicates import Pipeline
from foodsweep.sweep.batch import Batch, compute_rows
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep
from tests.metrics.communities import community_of


def plan_of(*overrides):
    return plan_sweep(compose("base", list(overrides))).plan


def rows_of(plan, numbers=None, seconds=np.inf):
    numbers = np.arange(plan.schema.total) if numbers is None else np.array(numbers)
    return compute_rows(plan, Batch(numbers, seconds))[0]


def assert_same_alone(plan):
    together, alone = rows_of(plan), [rows_of(plan, [number]) for number in range(plan.schema.total)]
    np.testing.assert_array_equal(together.values, np.vstack([rows.values for rows in alone]))
    assert together.messages == {number: text for rows in alone for number, text in rows.messages.items()}
    return together


def test_every_outcome_and_verdict_is_the_same_in_a_batch():
    grid = ["grid.richness=[2,5,20,50]", "grid.mass_ratio=[1.5,100]", "grid.step_budget=[150,20000]"]
    plan = plan_of(*grid, "replicates=20", "web.max_attempts=1")
    values = assert_same_alone(plan).values
    assert set(values[:, 0]) >= {Outcome.STEADY, Outcome.OSCILLATING, Outcome.UNSETTLED, Outcome.NO_WEB}
    assert set(values[:, plan.schema.columns["verdict"]].ravel()) == {0, 1, 2}


@pytest.mark.parametrize(
    "overrides",
    [
        "model.min_persistence=0.6 model.harvest_rate=0.01 metrics=[default,species,spectrum]",
        "model=bioenergetic model.nutrients=2 model.producer_loss=0.05 solver.jacobian_at_mean=true",
        "model=lotka_volterra matrix.keep_producers=false null_model=permute_pairs",
        "model=may web.duplicated_species=0.3",
    ],
)
@settings(max_examples=3)
@given(st.integers(3, 20), st.integers(0, 1000))
def test_any_components_are_the_same_in_a_batch(overrides, richness, seed):
    assert_same_alone(plan_of(*overrides.split(), f"web.richness={richness}", f"seed={seed}", "replicates=6"))


def test_large_and_small_matrices_are_measured_together():
    rng = np.random.default_rng(0)
    matrices = [rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.4) for n in (33, 1, 400, 7, 64)]
    members = [community_of(matrix) for matrix in matrices]
    sums = foodsweep.LoopSums().measure_all(Communities(members))["loop_sum"]
    reactivities = Reactivity().measure_all(Communities(members))["reactivity"]
    for matrix, loop_sums, reactivity in zip(matrices, sums, reactivities, strict=True):
        hollow = matrix - np.diag(matrix.diagonal())
        assert loop_sums == pytest.approx([np.linalg.matrix_power(hollow, n).trace() for n in range(2, 8)])
        assert reactivity == pytest.approx(np.linalg.eigvalsh(matrix + matrix.T)[-1] / 2, rel=1e-12)


def test_a_replicate_does_not_depend_on_its_neighbours():
    plan = plan_of("grid.richness=[4,9]", "replicates=40")
    whole = rows_of(plan).values

    @given(st.sets(st.integers(0, 79), min_size=1).map(sorted))
    def check(numbers):
        np.testing.assert_array_equal(rows_of(plan, numbers).values, whole[numbers])

    check()


def test_failures_keep_their_messages_and_spare_the_others():
    sizes = ["web.richness=8", "replicates=40", "solver.step_budget=3000"]
    extreme = ["model.mass_ratio=1e60", "model.attack_consumer_exponent=2", "model.exponent_spread=1"]
    with np.errstate(all="ignore"):
        rows = assert_same_alone(plan_of(*sizes, *extreme))
    assert 0 < len(rows.messages) < 40
    assert any("must be finite" in message for message in rows.messages.values())


def test_a_batch_out_of_time_hands_back_its_rest():
    plan = plan_of("replicates=10")
    np.testing.assert_array_equal(rows_of(plan, seconds=0.0).values, rows_of(plan).values[:1])


def results_of(count=12, **parts):
    parts = {"web": foodsweep.Niche(richness=6), "model": foodsweep.RandomStrengths(), **parts}
    pipeline, streams = Pipeline(**parts), Streams()
    return compute([Cohort(pipeline, streams, range(count))])


def test_an_error_in_a_batch_metric_is_that_of_its_community_alone():
    class Picky(Reactivity):
        def measure_all(self, communities):
            if any(each.web.links % 2 for each in communities.members):
                raise ValueError("odd")
            return super().measure_all(communities)

    results = results_of(metrics=(foodsweep.WebSummary(), Picky()))
    links = next(columns["links"] for _, columns in results.columns if "links" in columns)
    assert 0 < len(results.errors) < 12
    assert sorted(results.errors) == np.flatnonzero(links % 2).tolist()


def test_components_may_fill_the_same_array_for_every_replicate():
    links, strengths, row, drawn = np.zeros((6, 6), bool), np.zeros((6, 6)), np.zeros(6), []

    class Thrifty(foodsweep.WebGenerator):
        def adjacency(self, rng):
            links[:] = np.tril(rng.random((6, 6)) < 0.5, -1)
            return links

    class Diagonal(foodsweep.StaticModel):
        def matrix(self, web, rng):
            np.fill_diagonal(strengths, -rng.random(6))
            drawn.append((links.sum(), strengths.diagonal().max()))
            return strengths

    class Largest(foodsweep.Metric):
        variables = (foodsweep.Variable("largest", "of the diagonal", dims=(SPECIES,)),)

        def measure(self, community, rng):
            row[:] = strengths.diagonal().max()
            return {"largest": row}

    metrics = foodsweep.WebSummary(), Stability(), Largest()
    results = results_of(web=Thrifty(richness=6), model=Diagonal(), metrics=metrics)
    values = {name: column for _, columns in results.columns for name, column in columns.items()}
    assert list(zip(values["links"], values["leading_real"], strict=True)) == drawn
    assert [single["largest"][0] for _, single in results.singles] == list(values["leading_real"])


def test_a_subclass_of_a_built_in_metric_is_measured_by_its_own_method():
    class Doubled(Stability):
        def measure(self, community, rng):
            return {"leading_real": 2 * super().measure(community, rng)["leading_real"]}

    doubled = [values["leading_real"] for _, values in results_of(metrics=(Doubled(),)).singles]
    assert doubled == [
        2 * value for value in results_of(metrics=(Stability(),)).columns[0][1]["leading_real"]
    ]


@pytest.mark.parametrize("name", ["allometric", "bioenergetic", "lotka_volterra"])
def test_a_recipe_sees_one_web_whatever_it_inherits(name):
    seen = []

    class Own(catalog.component_class("model", name)):
        def coefficients(self, web, rng):
            seen.append((type(web), web.adjacency.shape, type(rng)))
            given = super().coefficients(web, rng)
            return dataclasses.replace(given, loss=given.loss / np.maximum(web.adjacency.sum(axis=1), 1))

    assert not results_of(3, model=Own()).errors
    assert seen == [(foodsweep.Web, (6, 6), np.random.Generator)] * 3


@pytest.mark.parametrize("fault", [MemoryError, OSError])
def test_a_fault_of_the_machine_is_no_replicates(fault):
    class Starved(foodsweep.StaticModel):
        def matrix(self, web, rng):
            raise fault

    with pytest.raises(fault):
        results_of(model=Starved())


def test_a_run_reaches_lapack_for_a_large_spectrum():
    species = 400
    rivals = foodsweep.Coefficients(
        attack=np.zeros((species, species)),
        efficiency=1.0,
        growth=np.ones(species),
        loss=0.0,
        competition=np.full((species, species), 1e-4) + np.eye(species),
    )
    run = foodsweep.Solver().run(rivals, np.full(species, 0.5))
    assert run.outcome == Outcome.STEADY
    assert run.final_biomass == pytest.approx(np.full(species, 1 / 1.04))
    assert run.steps < 100


SPARE_WORKER = """
from foodsweep.metrics import strengths
from foodsweep.metrics.loops import sums
from foodsweep.numerics import block_spectra, neutral_modes
from foodsweep.pipeline import batches
from tests.engine.test_batches import plan_of

pipeline, streams = plan_of().prepare(())
kernels = block_spectra.solve_each, block_spectra._solve, neutral_modes._deflate_each
kernels += sums.loop_sums_and_ratios, strengths.pairwise_and_complexity_of_each
batches.compile_ahead(pipeline)
print([len(kernel.signatures) for kernel in kernels])
batches.compute([batches.Cohort(pipeline, streams, range(20))])
print([len(kernel.signatures) for kernel in kernels])
"""


@pytest.mark.slow
def test_a_spare_worker_compiles_the_very_kernels_that_a_batch_calls(request):
    printed = subprocess.check_output(
        [sys.executable, "-c", SPARE_WORKER], text=True, cwd=request.config.rootpath
    )
    assert printed.splitlines() == ["[1, 1, 1, 1, 1]"] * 2
