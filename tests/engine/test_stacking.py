"""Stacks must give what `Pipeline.run` gives, bit for bit, and be used only where that is certain."""

import dataclasses
import math
import subprocess
import sys
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foodsweep.core.variables import Outcome
from foodsweep.models.dynamic.allometric import Allometric
from foodsweep.pipeline.replicates import Pipeline
from foodsweep.solver.coefficients import Coefficients
from foodsweep.solver.settings import Solver
from foodsweep.solver.stacked import run_stack
from foodsweep.stacking import run_stacked, stack_size
from foodsweep.sweep import batch
from foodsweep.sweep.batch import Batch, compute_rows
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep
from foodsweep.webs.generators.niche import Niche


def plan_of(*overrides):
    return plan_sweep(compose("base", list(overrides))).plan


def rows_of(plan, numbers=None, stacked=True, seconds=math.inf):
    """The rows, and how many of them `Pipeline.run` computed."""
    singles, run = [], Pipeline.run
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Pipeline, "run", lambda *arguments: singles.append(1) or run(*arguments))
        if not stacked:
            patch.setattr(batch, "stack_size", lambda pipeline: 0)
        numbers = np.arange(plan.schema.total) if numbers is None else np.array(numbers)
        return compute_rows(plan, Batch(numbers, seconds))[0], len(singles)


def assert_same_either_way(plan):
    (stacked, left_over), (expected, singles) = rows_of(plan), rows_of(plan, stacked=False)
    np.testing.assert_array_equal(stacked.values, expected.values)
    assert stacked.messages == expected.messages
    assert (left_over, singles) == (len(expected.messages), plan.schema.total)
    return stacked


def test_every_outcome_and_verdict_is_the_same_in_a_stack():
    grid = ["grid.richness=[2,5,20,60]", "grid.mass_ratio=[1.5,100]", "grid.step_budget=[150,200000]"]
    plan = plan_of(*grid, "replicates=60", "web.max_attempts=1")
    values = assert_same_either_way(plan).values
    assert set(values[:, 0]) == set(Outcome) - {Outcome.PENDING, Outcome.FAILED, Outcome.STATIC}
    assert set(values[:, plan.schema.columns["verdict"]].ravel()) == {0, 1, 2}


MODELS = [
    "model.exponent_spread=0",
    "model.mass_scatter=0.5 model.interference=0.5 model.self_limitation=0.05 model.hill_exponent=2",
    "model.mass_ratio=30 solver.threshold_per_individual=true solver.fast_forward=false",
    "solver.time_budget=30 metric_options.loop_sums.power_per_link=true",
    "solver.step_tolerance=1e-8 model.mass_ratio=10",
    "model=bioenergetic model.metabolic_class=by_level model.producer_competition=0.7",
    "model=bioenergetic model.response=classic model.temperature=300 model.mass_scatter=0.2",
    "model=lotka_volterra",
]
WEBS = ["web=niche", "web=cascade", "web=random web.cannibalism=false", "web.duplicated_species=0.3"]


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=6)
@given(st.sampled_from(WEBS), st.integers(3, 25), st.integers(1, 12), st.integers(0, 1000))
def test_models_and_webs_are_the_same_in_a_stack(model, web, richness, replicates, seed):
    sizes = f"web.richness={richness} replicates={replicates} seed={seed} solver.step_budget=5000"
    assert_same_either_way(plan_of(*f"{model} {web} {sizes}".split()))


def test_a_replicate_does_not_depend_on_its_neighbours():
    plan = plan_of("grid.richness=[4,9]", "replicates=40")
    whole = rows_of(plan)[0].values

    @given(st.sets(st.integers(0, 79), min_size=1).map(sorted))
    def check(numbers):
        np.testing.assert_array_equal(rows_of(plan, numbers)[0].values, whole[numbers])

    check()


def test_failures_in_a_stack_keep_their_messages_and_spare_the_others():
    sizes = ["web.richness=8", "replicates=40", "solver.step_budget=3000"]
    extreme = ["model.mass_ratio=1e60", "model.attack_consumer_exponent=2", "model.exponent_spread=1"]
    with np.errstate(all="ignore"):
        rows = assert_same_either_way(plan_of(*sizes, *extreme))
    assert 0 < len(rows.messages) < 40
    assert any("must be finite" in message for message in rows.messages.values())


def test_an_error_of_the_whole_stack_is_told_by_each_replicate():
    plan = plan_of("model=lotka_volterra", "solver.threshold_per_individual=true", "replicates=3")
    messages = assert_same_either_way(plan).messages
    assert len(messages) == 3
    assert all("needs a body mass" in message for message in messages.values())


@pytest.mark.parametrize(
    "override",
    [
        "model.min_persistence=0.5",
        "model.harvest_rate=0.1",
        "model=bioenergetic model.nutrients=2",
        "solver.jacobian_at_mean=true",
        "matrix.keep_producers=false",
        "metrics=[default,spectrum]",
        "model=may",
    ],
)
def test_what_a_stack_cannot_do_runs_one_by_one(override):
    assert rows_of(plan_of(*override.split(), "web.richness=6", "replicates=3"))[1] == 3


def test_a_subclass_is_never_stacked():
    class Changed(Allometric):
        pass

    pipeline = plan_of().prepare(())[0]
    assert stack_size(pipeline)
    assert not stack_size(dataclasses.replace(pipeline, model=Changed()))
    for metric in pipeline.metrics:
        subclass = type("Changed", (type(metric),), {})
        assert not stack_size(dataclasses.replace(pipeline, metrics=(subclass(),)))


class Odd(Niche):
    """Brings masses, drops a species, or breaks, each now and then."""

    def original(self, rng):
        web, choice = super().original(rng), rng.integers(4)
        if choice == 0:
            raise ValueError("no web today")
        if choice == 1:
            return dataclasses.replace(web, masses=rng.uniform(1, 5, self.richness))
        return web.select(np.arange(self.richness - (choice == 2)))


def test_webs_that_do_not_fit_the_stack_are_left_over(monkeypatch):
    plan = plan_of("web.richness=7", "replicates=40")
    pipeline, streams = plan.prepare(())
    prepared = dataclasses.replace(pipeline, web=Odd(richness=7)), streams
    monkeypatch.setattr(plan, "prepare", lambda cell: prepared)
    (stacked, left_over), (expected, _) = rows_of(plan), rows_of(plan, stacked=False)
    np.testing.assert_array_equal(stacked.values, expected.values)
    assert stacked.messages == expected.messages
    assert 0 < len(stacked.messages) < left_over < 40


def test_a_batch_out_of_time_hands_back_the_rest_of_its_stack():
    plan = plan_of("web.richness=30", "replicates=140", "solver.step_tolerance=1e-9")
    whole, cut = rows_of(plan)[0], rows_of(plan, seconds=0.0)[0]
    assert 0 < len(cut.numbers) < 140 <= stack_size(plan.prepare(())[0])
    np.testing.assert_array_equal(cut.values, whole.values[: len(cut.numbers)])


def test_slow_webs_make_a_short_stack():
    class Slow(Niche):
        def adjacency(self, rng):
            time.sleep(0.06)
            return super().adjacency(rng)

    pipeline, streams = plan_of().prepare(())
    outcomes = run_stacked(dataclasses.replace(pipeline, web=Slow()), streams, range(50), math.inf).outcomes
    assert 0 < np.count_nonzero(outcomes) == len(outcomes) <= 2


def test_a_spectrum_that_needs_lapack_is_left_over():
    species = 400
    competition = np.full((2, species, species), 1e-4) + np.eye(species)
    competition[1] = np.eye(species)
    equations = Coefficients(
        attack=np.zeros_like(competition), efficiency=1.0, growth=1.0, loss=0.0, competition=competition
    )
    runs = run_stack(Solver(), equations, np.full((2, species), 0.5), None, math.inf)
    assert runs.outcomes.tolist() == [Outcome.PENDING, Outcome.COLLAPSED]


SPARE_WORKER = """
from foodsweep import stacking
from foodsweep.metrics import eigen, spectra, summing
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep

pipeline, streams = plan_sweep(compose("base")).plan.prepare(())
kernels = spectra.solve_blocks, spectra.largest_of_symmetric_parts, eigen._solve_each
kernels += summing.loop_sums_and_ratios, summing.pairwise_and_complexity_of_each
stacking.compile_metrics(pipeline)
print([len(kernel.signatures) for kernel in kernels])
for _ in range(2):
    stacking.run_stacked(pipeline, streams, range(20), 1e99)
print([len(kernel.signatures) for kernel in kernels])
"""


def test_a_spare_worker_compiles_the_very_kernels_that_a_stack_calls():
    printed = subprocess.check_output([sys.executable, "-c", SPARE_WORKER], text=True)
    assert printed.splitlines() == ["[1, 1, 1, 1, 1]"] * 2
