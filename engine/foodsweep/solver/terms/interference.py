"""Interference between consumers adds Π to a consumer's hindrance."""

from typing import Any

from foodsweep.numerics.vectors import add, lanes_of, shifted
from foodsweep.solver.problem import Layout
from foodsweep.solver.terms.feeding import add_hindrance_response
from foodsweep.solver.terms.pressure import Layer, layer_hook, pressure_derivative, pressure_on
from foodsweep.solver.workspace.fields import Workspace
from foodsweep.solver.workspace.hooks import INPUTS, JACOBIAN, Hook, hook


def term(coefficients: Any, layout: Layout) -> Hook:
    kernels = {INPUTS: _hinder, JACOBIAN: _add_jacobian}
    return layer_hook("interference", coefficients.layers.interference, layout, kernels)


@hook
def _hinder(work: Workspace, layer: Layer, log: Any, time: float) -> None:
    for at in range(0, work.width, lanes_of(log)):
        add(work.hindrance, at, pressure_on(work, layer, at))


@hook
def _add_jacobian(work: Workspace, layer: Layer, matrix: Any, time: float) -> None:
    for pair in range(layer.pairs):
        column = shifted(matrix, layer.giver[pair] * work.width)
        add_hindrance_response(work, layer.receiver[pair], column, pressure_derivative(work, layer, pair))
