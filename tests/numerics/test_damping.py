import numpy as np
import pytest

from foodsweep.numerics.damping import best_shift, is_surely_damped
from foodsweep.numerics.vectors import LANES


def is_proved(matrix, *demands):
    return is_surely_damped(np.pad(matrix, (0, -len(matrix) % LANES)), len(matrix), *demands)


@pytest.mark.parametrize("size", [1, 2, 7, 8, 9, 30])
def test_no_proof_is_wrong_and_clear_cases_are_proved(size):
    rng = np.random.default_rng(size)
    for _ in range(150):
        matrix = rng.standard_normal((size, size)) * (rng.random((size, size)) < 0.4) / np.sqrt(size)
        leading = rng.choice([-1, 1]) * 10 ** rng.uniform(-6, -0.3)
        matrix += (leading - np.linalg.eigvals(matrix).real.max()) * np.eye(size)
        values = np.linalg.eigvals(matrix)
        damping, decay = 10 ** rng.uniform(-4, -1.6), 10 ** rng.uniform(-6, -2)
        if is_proved(matrix, 10 ** rng.uniform(-2, 1), damping, decay):
            assert (-values.real > np.maximum(decay, damping * np.abs(values))).all()
        if leading < -0.2:
            assert is_proved(matrix, best_shift(values), damping, decay)


@pytest.mark.parametrize(
    ("real", "expected"), [(-0.03, True), (-0.0249, False), (0.0, False), (np.nan, False)]
)
def test_a_spiral_is_proved_only_above_the_damping_asked(real, expected):
    assert is_proved(np.array([[real, 1], [-1, real]]), 1.0, 0.025, 0.0) == expected


def test_a_line_of_equilibria_is_not_proved():
    assert not is_proved(-np.ones((2, 2)), 1.0, 0.0, 1e-6)
