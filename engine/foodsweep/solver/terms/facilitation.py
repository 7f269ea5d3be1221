"""Facilitation multiplies a producer's growth by 1 + Π."""

from typing import Any

from foodsweep.numerics.vectors import lanes_of, load, store
from foodsweep.solver.problem import Layout
from foodsweep.solver.terms.pressure import Layer, layer_hook, pressure_on, scale_growth_jacobian
from foodsweep.solver.workspace.fields import Workspace
from foodsweep.solver.workspace.hooks import GROWTH, GROWTH_JACOBIAN, Hook, hook


def term(coefficients: Any, layout: Layout) -> Hook:
    kernels = {GROWTH: _facilitate, GROWTH_JACOBIAN: scale_growth_jacobian}
    return layer_hook("facilitation", coefficients.layers.facilitation, layout, kernels)


@hook
def _facilitate(work: Workspace, layer: Layer, growth: Any, time: float) -> None:
    for at in range(0, work.width, lanes_of(growth)):
        factor = 1.0 + pressure_on(work, layer, at)
        store(layer.factor, at, factor)
        store(layer.sensitivity, at, load(growth, at))
        store(growth, at, load(growth, at) * factor)
