"""Stochastic invariability, by Lyapunov solves."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.linalg

from foodsweep.core import citations
from foodsweep.core.variables import Variable
from foodsweep.metrics.base import Metric
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.eigenvalues import STABLE

MAX_ITERATIONS = 100
RESIDUAL = 1e-9


class Invariability(Metric):
    """The inverse of the largest variance that white noise can cause.

    Half the smallest singular value of J⊗I + I⊗J. It lies between minus the reactivity and
    −Re λmax, and is missing for a matrix that is not stable, which has no stationary variance.
    """

    citation = citations.DOMINGUEZ_GARCIA
    needs = ("matrix",)
    variables = (
        Variable("stochastic_invariability", "inverse of the worst response to white noise", units="1/time"),
    )

    def measure(self, community: Community, rng: np.random.Generator) -> Mapping[str, Any]:
        if community.eigen.verdict != STABLE:
            return {}
        return {"stochastic_invariability": stochastic_invariability(community.matrix)}


def stochastic_invariability(matrix: Floats) -> float:
    """For a stable J. The S² × S² Kronecker sum is never formed: applying its inverse is a Lyapunov solve."""
    # An orthogonal change of basis keeps the singular values, and makes every solve triangular.
    scale = np.abs(matrix).max()
    triangular = scipy.linalg.schur(matrix / scale)[0]

    def solve_and_solve_back(noise: Floats) -> Floats:
        covariance, first, _ = scipy.linalg.lapack.dtrsyl(triangular, triangular, noise, tranb="T")
        back, second, _ = scipy.linalg.lapack.dtrsyl(triangular, triangular, covariance, trana="T")
        return back / (first * second)

    # The worst noise is a positive semidefinite matrix, so the identity is never orthogonal to it.
    largest = _largest_eigenvalue(solve_and_solve_back, np.eye(len(matrix)))
    return float(scale / (2 * np.sqrt(largest)))


def _largest_eigenvalue(operator: Callable[[Floats], Floats], start: Floats) -> float:
    """Lanczos iteration. ARPACK restarts at random on small problems, so its last bits vary."""
    basis = [start / np.linalg.norm(start)]
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    for _ in range(MAX_ITERATIONS):
        vector = operator(basis[-1])
        diagonal.append(float(np.vdot(basis[-1], vector)))
        for earlier in reversed(basis):
            vector -= np.vdot(earlier, vector) * earlier
        length = float(np.linalg.norm(vector))
        values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, off_diagonal)
        if length * abs(vectors[-1, -1]) <= RESIDUAL * values[-1]:
            break
        off_diagonal.append(length)
        basis.append(vector / length)
    # Only a tight cluster at the top outlasts the iterations, and its value converges long before its vector.
    return float(values[-1])
