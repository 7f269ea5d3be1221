import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from foodsweep.solver.stepping.advance import advance
from foodsweep.solver.stepping.steps import EXPLICIT, SHORT
from foodsweep.solver.workspace.fields import SLOT
from tests.solver import reference
from tests.solver.cases import TERMS, Started, random_equation


def assert_matches_reference(coefficients, state):
    rates, jacobian = Started(coefficients, state[: len(coefficients.attack)]).linearized(state)
    alive = state > 0
    expected = reference.derivative(coefficients, state)[alive] / state[alive]
    np.testing.assert_allclose(rates, expected, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(jacobian, reference.jacobian(coefficients, state), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("hill", [1.0, 1.3, 2.0])
@pytest.mark.parametrize("terms", [(), *((term,) for term in TERMS), TERMS[:-1], TERMS], ids="+".join)
def test_each_term_matches_complex_steps(terms, hill):
    assert_matches_reference(*random_equation(np.random.default_rng(1), 13, terms, hill))


@given(st.integers(0, 10**6), st.integers(1, 70), st.sets(st.sampled_from(TERMS)), st.floats(1, 3))
def test_any_web_with_dead_and_rare_species_matches_complex_steps(seed, species, terms, hill):
    rng = np.random.default_rng(seed)
    coefficients, state = random_equation(rng, species, terms, hill)
    state[1:species] *= rng.choice([0.0, 1e-4, 1.0, 30.0], species - 1)
    assert_matches_reference(coefficients, state)


def one_step(coefficients, state, step, implicit, is_float32=False, is_short=False):
    integration = Started(coefficients, state[: len(coefficients.attack)])
    for name, value in {"step": step, "implicit": implicit, "tolerance": 1e9, "reach": 0.0}.items():
        integration.block[SLOT[name]] = value
    integration.block[SLOT["is_short"]] = is_short
    integration.block[SLOT["has_float32_view"]] *= is_float32
    advance(integration.block, 1.0, np.inf, 1)
    assert integration.block[SLOT["time"]] == step
    assert integration.block[SLOT["is_float32"]] == is_float32
    return integration.state(len(state))


@given(
    st.integers(0, 10**6),
    st.integers(12, 110),
    st.sets(st.sampled_from(TERMS[:-1])),
    st.floats(1, 3),
    st.booleans(),
)
def test_a_step_in_single_precision_differs_by_rounding_alone(seed, species, terms, hill, implicit):
    rng = np.random.default_rng(seed)
    coefficients, state = random_equation(rng, species, terms, hill)
    state[9:] *= rng.choice([0.0, 1e-4, 1.0], species - 9)
    exact, single = (
        one_step(coefficients, state, 0.01, implicit, is_float32) for is_float32 in (False, True)
    )
    # The implicit method has weights of over 100, which magnify the rounding of its stages.
    np.testing.assert_allclose(single, exact, rtol=3e-6 if implicit else 3e-7)


@given(st.integers(0, 10**6), st.integers(1, 70), st.sampled_from([1.0, 1.3, 2.0]), st.booleans())
def test_chained_stages_are_those_of_the_tableau(seed, species, hill, is_short):
    rng = np.random.default_rng(seed)
    coefficients, state = random_equation(rng, species, (), hill)
    state[1:] *= rng.choice([0.0, 1e-4, 1.0], species - 1)
    evaluate, stages, trial = reference.equation(coefficients), [], state
    for weights in (SHORT if is_short else EXPLICIT)[:-1]:
        stages.append(evaluate(trial) / np.where(state, trial, 1))
        trial = state * np.exp(0.01 * weights[: len(stages)] @ stages)
    np.testing.assert_allclose(
        one_step(coefficients, state, 0.01, False, is_short=is_short), trial, rtol=1e-12
    )


@pytest.mark.parametrize(("implicit", "species", "order"), [(0, 12, 5), (0, 12, 4), (1, 12, 5), (1, 30, 5)])
def test_order_of_convergence(implicit, species, order):
    coefficients, state = random_equation(np.random.default_rng(2), species, TERMS[:-1])
    evaluate = reference.equation(coefficients)
    steps = (0.02 if species < 20 else 0.004) / 1.5 ** np.arange(3)
    errors = []
    for step in steps:
        exact = solve_ivp(lambda _, b: evaluate(b), (0, step), state, "DOP853", rtol=3e-14, atol=1e-16)
        stepped = one_step(coefficients, state, step, implicit, is_short=order == 4)
        errors.append(np.abs(np.log(stepped / exact.y[:, -1])).max())
    local_order = np.polyfit(np.log(steps), np.log(errors), 1)[0]
    # The explicit pair was built to have a small leading error term, so the next one shows as well.
    assert order + 0.8 < local_order < order + 1.5
