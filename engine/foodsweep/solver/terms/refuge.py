"""A refuge divides a resource's exposure to all its consumers by 1 + Π."""

from typing import Any

from foodsweep.numerics.vectors import SINGLE_LANES, add, lanes_of, load, store, zeros_like
from foodsweep.solver.problem import Layout
from foodsweep.solver.terms.feeding import add_exposure_responses
from foodsweep.solver.terms.pressure import Layer, layer_hook, pressure_derivative, pressure_on
from foodsweep.solver.workspace.fields import Workspace
from foodsweep.solver.workspace.hooks import INPUTS, JACOBIAN, Hook, hook


def term(coefficients: Any, layout: Layout) -> Hook:
    kernels = {INPUTS: _shelter, JACOBIAN: _add_jacobian}
    responses = {"responses": layout.size * (layout.size + SINGLE_LANES)}
    return layer_hook("refuge", coefficients.layers.refuge, layout, kernels, responses)


@hook
def _shelter(work: Workspace, layer: Layer, log: Any, time: float) -> None:
    for at in range(0, work.width, lanes_of(log)):
        factor = 1.0 / (1.0 + pressure_on(work, layer, at))
        store(layer.factor, at, factor)
        store(work.exposure, at, load(work.exposure, at) * factor)
        store(work.food, at, load(work.food, at) * factor)


@hook
def _add_jacobian(work: Workspace, layer: Layer, matrix: Any, time: float) -> None:
    width, lanes = work.width, lanes_of(matrix)
    for at in range(0, work.count * width, lanes):
        store(layer.responses, at, zeros_like(matrix))
    add_exposure_responses(work, layer.responses)
    for pair in range(layer.pairs):
        prey, giver = layer.receiver[pair], layer.giver[pair]
        weight = -layer.factor[prey] * pressure_derivative(work, layer, pair)
        for at in range(0, width, lanes):
            add(matrix, giver * width + at, weight * load(layer.responses, prey * width + at))
