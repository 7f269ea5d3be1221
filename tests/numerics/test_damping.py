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


@pytest.mark.parametrize("size", [6, 16, 17, 40])
def test_rounding_gives_no_proof_for_a_lopsided_matrix_just_outside_the_demand(size):
    """The further its eigenvectors are from right angles, the more rounding moves its eigenvalues."""
    rng, proofs = np.random.default_rng(size), 0
    for _ in range(200):
        form = np.triu(rng.standard_normal((size, size)), 1) * 10 ** rng.uniform(-2, 0.5)
        np.fill_diagonal(form, -rng.uniform(0.3, 3, size))
        turn = np.linalg.qr(rng.standard_normal((size, size)))[0]
        for real in (1e-9, -0.00499, -0.05):
            form[:2, :2] = [[real, 1], [-1, real]]
            is_found = is_proved(turn @ form @ turn.T, 1.0, 0.005, 0.0)
            assert not is_found or real == -0.05
            proofs += is_found
    assert proofs > 50
