"""Competition for space multiplies a producer's net growth, while that is positive, by max(0, 1 − Π)."""

from typing import Any

from foodsweep.numerics.vectors import lanes_of, larger, load, smaller, store, where_positive, zeros_like
from foodsweep.solver.problem import Layout
from foodsweep.solver.terms.places import reading
from foodsweep.solver.terms.pressure import Layer, layer_hook, pressure_on, scale_growth_jacobian
from foodsweep.solver.workspace.fields import Workspace
from foodsweep.solver.workspace.filling import checked
from foodsweep.solver.workspace.hooks import GROWTH, GROWTH_JACOBIAN, Hook, hook

# An ungrazed producer rests on the kink, at a net growth of 0. Down to minus this share of its intrinsic rate
# it takes the derivative of the growing side, which is the slower one, so that rounding does not choose.
KINK = 1e-11


def term(coefficients: Any, layout: Layout) -> Hook:
    loss = checked("loss", coefficients.loss, (layout.species,), -float("inf"))  # without extra mortality
    kernels = {GROWTH: _compete, GROWTH_JACOBIAN: scale_growth_jacobian}
    space = layer_hook("competition", coefficients.layers.competition, layout, kernels, web_loss=loss)
    space.has_kinks = True
    return reading(space, loss=loss)


@hook
def _compete(work: Workspace, layer: Layer, growth: Any, time: float) -> None:
    zero = zeros_like(growth)
    for at in range(0, work.width, lanes_of(growth)):
        gross, loss = load(growth, at), load(layer.loss, at)
        room, surplus = larger(0.0, 1.0 - pressure_on(work, layer, at)), larger(0.0, gross - loss)
        above_kink = gross - loss + KINK * load(work.intrinsic_rate, at)
        store(layer.factor, at, where_positive(above_kink, room, zero + 1.0))
        store(layer.sensitivity, at, where_positive(room, 0.0 - surplus, zero))
        store(growth, at, smaller(loss, gross) + surplus * room)
