"""A user's equations together with their tangent equations, which are stepped as further state.

With g the per-capita rates and v a vector in log biomass, dv/dt = (∂g/∂log B) v − ρ v, where ρ is the rate at
which v would grow. The integrator works in logarithms, so it is given exp(v), and the exponential of ∫ρ.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import kernel
from foodsweep.solver.custom.equations import Equations
from foodsweep.solver.custom.integration import OwnIntegration, is_jitted
from foodsweep.solver.integration import FIRST_WINDOW, Stretch

SHIFT = 1e-6  # of the finite difference, in log biomass
STEPS_AT_ONCE = 500  # few enough that the exponential of ∫ρ stays a number


@functools.lru_cache(maxsize=32)
def _with_tangent(derivative: Callable[..., Floats]) -> Callable[..., Floats]:
    def joint(state: Floats, *arguments: Any) -> Floats:
        size = len(state) // 2
        biomass, vector = state[:size], np.log(state[size:-1])
        shifted = biomass * np.exp(SHIFT * vector)
        change = np.empty(len(state))
        change[:size] = derivative(biomass.copy(), *arguments)
        change[size:-1] = derivative(shifted.copy(), *arguments)
        slopes = np.where(biomass > 0, (change[size:-1] / shifted - change[:size] / biomass) / SHIFT, 0.0)
        growth = (slopes * vector).sum() / ((vector * vector).sum() + 1e-300)
        change[size:-1] = (slopes - growth * vector) * state[size:-1]
        change[-1] = growth * state[-1]
        return change

    return kernel(cache=False)(joint) if is_jitted(derivative) else joint


def tracer(equations: Equations, state: Floats, vector: Floats, tolerance: float) -> Callable[[int], Stretch]:
    """The function that takes up to so many further steps from the state. No species is removed."""
    species, live, tangent = len(equations.consumers), np.flatnonzero(state), np.ones(len(state) + 1)
    tangent[live] = np.exp(vector)
    joint = dataclasses.replace(
        equations,
        derivative=_with_tangent(equations.derivative),
        jacobian=None,
        nutrients=np.append(state[species:], tangent),
    )
    integration = OwnIntegration(joint, state[:species], np.full(species, 1e-150), False)
    integration.restart(tolerance)
    span, mortality = FIRST_WINDOW / equations.own_rates().max(), equations.mortality()[live]

    def trace(steps: int) -> Stretch:
        nonlocal span
        integration.state[-1] = 1.0
        # LSODA guesses its first step from the span, and gives up if that one leaves the finite numbers.
        for _ in range(8):
            times, states = integration.steps_to(integration.time + span, min(steps, STEPS_AT_ONCE))
            if len(times):
                span = 2 * float(times[-1] - integration.time)
                break
            span /= 30
        times, states = np.append(integration.time, times), np.vstack([integration.state, states])
        integration.time, integration.state = float(times[-1]), states[-1].copy()
        with np.errstate(all="ignore"):
            changes = [
                equations.derivative(row.copy(), *equations.arguments) for row in states[:, : len(state)]
            ]
        logs, rates = (
            np.log(states[:, live], order="C"),
            np.array(changes)[:, live] / states[:, live] - mortality,
        )
        lengths, rises = np.diff(times)[:, None], np.diff(logs, axis=0)
        bends, twists = np.zeros((2, *logs.shape))
        bends[1:] = lengths * rates[:-1] - rises
        twists[1:] = rises - lengths * rates[1:] - bends[1:]
        return Stretch(times, np.log(states[:, -1]), logs, bends, twists)

    return trace
