"""Replicates that share a stack get the very values that each gets alone."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import foodsweep
from foodsweep.core import catalog
from foodsweep.core.components import parameters_of
from foodsweep.core.streams import MODEL, WEB, Streams
from foodsweep.core.variables import Outcome
from foodsweep.errors import NoWebError
from foodsweep.numerics.philox import Generators
from foodsweep.pipeline.results import Results
from foodsweep.pipeline.stacks import add_stack
from foodsweep.solver.stacks import run_each
from tests.engine.test_batches import plan_of

MODELS = ["allometric", "bioenergetic", "random_strengths", "interaction_matrix", "may"]
BASE = plan_of().prepare(())[0]


def assert_same_alone(pipeline, numbers):
    """It calls for the stack itself, since a batch would pass over one that fails."""
    assert pipeline.stack_length > 1
    streams, results = Streams("stacks"), Results()
    add_stack(results, pipeline, streams, numbers, np.inf)
    stacked = [{} for _ in numbers]
    for positions, columns in results.columns:
        for row, position in enumerate(positions):
            stacked[position] |= {name: column[row] for name, column in columns.items()}
    alone = [pipeline.run(streams, number) for number in numbers]
    np.testing.assert_equal(list(zip(results.outcomes, stacked, strict=True)), alone)
    return results.outcomes


def other_values(parameter):
    if parameter.choices:
        return [choice for choice in parameter.choices if choice != parameter.default]
    if bool in parameter.kinds:
        return [not parameter.default]
    if not parameter.is_numeric:
        return [0.5]  # the start
    return [1 + parameter.default if parameter.is_whole else 0.9 * (parameter.default or 0.5)]


@pytest.mark.parametrize("name", MODELS)
def test_every_parameter_is_heeded_or_rules_a_stack_out(name):
    kind, stacked = catalog.component_class("model", name), 0
    for key, parameter in parameters_of(kind).items():
        for value in other_values(parameter):
            # As many webs as species, so that an array along the wrong axis would broadcast.
            pipeline = BASE.with_parts(
                web=foodsweep.Niche(richness=5, connectance=0.25), model=kind(**{key: value})
            )
            if pipeline.stack_length > 1 and value != "from_web":
                stacked += bool(assert_same_alone(pipeline, range(5)))
    assert stacked >= 4


def test_those_are_all_the_models_that_take_stacks():
    kinds = {name: catalog.component_class("model", name) for name in catalog.names("model")}
    assert {name for name, kind in kinds.items() if vars(kind).get("_set_in_stacks")} == set(MODELS)


@settings(max_examples=40)
@given(
    st.sampled_from(MODELS),
    st.sampled_from(["niche", "generalized_niche", "cascade", "random"]),
    st.sampled_from(
        [
            {},
            {"cannibalism": False},
            {"connected": True},
            {"link_tolerance": 0.1},
            {"deleted_links": 0.1},
            {"duplicated_species": 0.2},
        ]
    ),
    st.sampled_from(
        [{}, {"horizon": 300}, {"horizon": 300, "window": 10}, {"threshold_per_individual": True}]
    ),
    st.integers(7, 24),
    st.lists(st.integers(0, 10**9), min_size=1, max_size=6),
)
def test_any_web_and_solver(model, generator, options, solver, richness, numbers):
    web = catalog.component_class("web", generator)(richness=richness, connectance=0.15, **options)
    solver = foodsweep.Solver(step_budget=5000, **solver)
    assert_same_alone(
        BASE.with_parts(web=web, model=catalog.component_class("model", model)(), solver=solver), numbers
    )


def test_runs_that_do_not_end_steady():
    pipeline = BASE.with_parts(web=foodsweep.Niche(richness=8), solver=foodsweep.Solver(step_budget=600))
    outcomes = assert_same_alone(pipeline, range(60))
    starved = pipeline.with_parts(model=foodsweep.Allometric(efficiency=0.02))
    outcomes += assert_same_alone(starved, range(4))
    assert set(outcomes) >= {Outcome.STEADY, Outcome.OSCILLATING, Outcome.UNSETTLED, Outcome.COLLAPSED}


def test_a_run_to_a_horizon_that_grazes_a_threshold_is_repeated_as_it_is_alone():
    pipeline = BASE.with_parts(web=foodsweep.Niche(richness=8), solver=foodsweep.Solver(horizon=3))
    run = pipeline.community(Streams("stacks"), 1).run
    solver = foodsweep.Solver(horizon=3, extinction_threshold=run.final_biomass.min() * (1 - 1e-6))
    grazing = pipeline.with_parts(solver=solver)
    assert grazing.community(Streams("stacks"), 1).run.steps > 1.2 * run.steps
    assert_same_alone(grazing, range(3))


def stack_of_problems(count):
    webs = foodsweep.Niche(richness=12)._generate_each(Generators(Streams("runs"), WEB, range(count)))
    return foodsweep.Allometric().problem(webs, Generators(Streams("runs"), MODEL, range(count)))


@pytest.mark.parametrize("horizon", [None, 300])
def test_a_stack_ends_early_when_its_time_is_up(horizon):
    problem, solver = stack_of_problems(200), foodsweep.Solver(horizon=horizon)
    whole, first = run_each(problem, solver, np.inf), run_each(problem, solver, 0.0)
    assert 0 < len(first.outcomes) < len(whole.outcomes) == 200
    for name in ("outcomes", "states", "entries"):
        np.testing.assert_array_equal(getattr(first, name), getattr(whole, name)[: len(getattr(first, name))])


@pytest.mark.parametrize("name", ["attack", "saturation", "growth"])
def test_every_web_of_a_stack_is_checked(name):
    problem = stack_of_problems(4)
    getattr(problem.dynamics, name)[-1] = np.nan
    with pytest.raises(ValueError, match="out of range"):
        run_each(problem, foodsweep.Solver(), np.inf)


def test_parts_of_a_user_see_one_replicate_at_a_time():
    for place in ("web", "model", "solver"):
        own = type("Own", (type(getattr(BASE, place)),), {})()
        assert dataclasses.replace(BASE, **{place: own}).stack_length == 1 < BASE.stack_length


@pytest.mark.parametrize("generator", ["niche", "cascade", "random"])
def test_a_stack_has_as_many_attempts_as_each_web(generator):
    kind, streams = catalog.component_class("web", generator), Streams("attempts")

    def succeeds(draw, *arguments):
        try:
            return draw(*arguments) is not None
        except NoWebError:
            return False

    seen = set()
    for attempts in range(1, 60):
        source = kind(richness=6, connectance=0.2, link_tolerance=0.2, connected=True, max_attempts=attempts)
        alone = all(succeeds(source.generate, streams.start_of(WEB, number)) for number in range(5))
        assert succeeds(source._generate_each, Generators(streams, WEB, range(5))) == alone
        seen.add(alone)
    assert seen == {False, True}
