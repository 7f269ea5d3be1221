"""The largest transient growth of a small perturbation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize

from foodsweep.core.variables import Variable
from foodsweep.metrics.base import Metric
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.eigenvalues import STABLE

# No peak between two samples is higher than the better of them by more than this share.
SAMPLING_ERROR = 0.01
MAX_SAMPLES = 50_000
REFINED_PEAKS = 8


class Amplification(Metric):
    """How far a small perturbation can grow before it decays, and when.

    The maximum over t ≥ 0 of the spectral norm of exp(J t). It is 1, at time 0, for a matrix that is
    not reactive, and missing for one that is not stable.
    """

    needs = ("matrix",)
    variables = (
        Variable("max_amplification", "largest factor by which a small perturbation can grow"),
        Variable("amplification_time", "time at which the amplification is largest", units="time"),
    )

    def measure(self, community: Community, rng: np.random.Generator) -> Mapping[str, Any]:
        if community.eigen.verdict != STABLE:
            return {}
        height, time = max_amplification(community.matrix)
        return {"max_amplification": height, "amplification_time": time}


def max_amplification(matrix: Floats) -> tuple[float, float]:
    """The highest point of ‖exp(J t)‖ for a stable J, and its time. NaN past MAX_SAMPLES."""
    if np.linalg.eigvalsh(matrix + matrix.T)[-1] <= 0:
        return 1.0, 0.0
    times, norms = _sample_envelope(matrix)
    if norms[-1] > 1:
        return np.nan, np.nan
    padded = np.concatenate([[0], norms, [0]])
    is_peak = (norms >= padded[:-2]) & (norms >= padded[2:]) & (norms >= (1 - SAMPLING_ERROR) * norms.max())
    peaks = np.flatnonzero(is_peak)
    highest = peaks[np.argsort(-norms[peaks])][:REFINED_PEAKS].tolist()
    around = np.concatenate([times[:1], times, times[-1:]])
    refined = [_refine(matrix, around[peak], around[peak + 2]) for peak in highest]
    return max([(float(norms[highest[0]]), float(times[highest[0]])), *refined])


def _sample_envelope(matrix: Floats) -> tuple[Floats, Floats]:
    """Sample ‖exp(J t)‖ until it is back at 1; by submultiplicativity no later value is a record.

    Around the highest peak, the envelope's relative curvature is at most ‖exp(J t) J²‖ at any earlier
    t. So steps can lengthen as the fast modes die out, without passing over that peak.
    """
    square = matrix @ matrix
    shortest = np.sqrt(8 * SAMPLING_ERROR / np.linalg.norm(square))
    step, leap = shortest, scipy.linalg.expm(matrix * shortest)
    propagator = np.eye(len(matrix))
    times, norms = [0.0], [1.0]
    for _ in range(MAX_SAMPLES):
        propagator = propagator @ leap
        times.append(times[-1] + step)
        norms.append(_spectral_norm(propagator))
        if norms[-1] <= 1:
            break
        if (2 * step) ** 2 * np.linalg.norm(propagator @ square) <= 8 * SAMPLING_ERROR:
            step, leap = 2 * step, leap @ leap
    return np.array(times), np.array(norms)


def _refine(matrix: Floats, start: float, end: float) -> tuple[float, float]:
    at_start = scipy.linalg.expm(matrix * start)
    best = scipy.optimize.minimize_scalar(
        lambda delay: -_spectral_norm(at_start @ scipy.linalg.expm(matrix * delay)),
        bounds=(0, end - start),
        method="bounded",
        options={"xatol": 1e-7 * end},
    )
    return -float(best.fun), start + float(best.x)


def _spectral_norm(matrix: Floats) -> float:
    # Twice as fast as a singular value decomposition, and as accurate for the largest value.
    return float(np.sqrt(np.linalg.eigvalsh(matrix.T @ matrix)[-1]))
