"""Competition for space multiplies a producer's net growth, while that is positive, by max(0, 1 − Π)."""

import math
from typing import Any

from foodsweep.numerics.vectors import (
    SINGLE_LANES,
    lanes_of,
    larger,
    largest,
    load,
    size,
    smaller,
    store,
    where_positive,
    zeros_like,
)
from foodsweep.solver.problem import Layout
from foodsweep.solver.terms.places import reading
from foodsweep.solver.terms.pressure import Layer, layer_hook, pressure_on, scale_growth_jacobian
from foodsweep.solver.workspace.fields import Workspace
from foodsweep.solver.workspace.filling import checked
from foodsweep.solver.workspace.hooks import GROWTH, GROWTH_JACOBIAN, TRIAL, Hook, hook

# An ungrazed producer rests on the kink, at a net growth of 0. Down to minus this share of its intrinsic rate
# it takes the derivative of the growing side, which is the slower one, so that rounding does not choose.
KINK = 1e-11
# A step that went too far past a kink is taken again, a little shorter than seems needed, within a limit.
SAFETY, LEAST_SHARE = 0.9, 0.2


def term(coefficients: Any, layout: Layout) -> Hook:
    loss = checked("loss", coefficients.loss, (layout.species,), -math.inf)  # without extra mortality
    kernels = {GROWTH: _compete, GROWTH_JACOBIAN: scale_growth_jacobian, TRIAL: _check_sides}
    space = layer_hook(
        "competition",
        coefficients.layers.competition,
        layout,
        kernels,
        {"side": layout.size + SINGLE_LANES},
        web_loss=loss,
    )
    space.has_kinks = True
    return reading(space, loss=loss)


@hook
def _compete(work: Workspace, layer: Layer, growth: Any, time: float) -> None:
    """The stages of an implicit step keep to the side of the kink on which it began.

    They overshoot the point of rest, and the other side's slope would throw a producer off it without end.
    """
    zero = trespass = zeros_like(growth)
    for at in range(0, work.width, lanes_of(growth)):
        gross, loss = load(growth, at), load(layer.loss, at)
        room, surplus = larger(0.0, 1.0 - pressure_on(work, layer, at)), larger(0.0, gross - loss)
        scaled = smaller(loss, gross) + surplus * room
        if work.in_stages:
            kept = where_positive(load(layer.side, at), loss + (gross - loss) * room, gross)
            trespass, scaled = larger(trespass, size(kept - scaled) * load(work.alive, at)), kept
        else:
            store(layer.side, at, gross - loss + KINK * load(work.intrinsic_rate, at))
        store(layer.factor, at, where_positive(load(layer.side, at), room, zero + 1.0))
        store(layer.sensitivity, at, where_positive(room, 0.0 - surplus, zero))
        store(growth, at, scaled)
    layer.trespass = largest(trespass) if work.in_stages else 0.0


@hook
def _check_sides(work: Workspace, layer: Layer, trial: Any, step: float) -> None:
    """A step that has passed a kink stands only if that was shortly before its end."""
    if work.was_implicit and layer.trespass:
        work.is_changed, error = 1.0, layer.trespass * step / work.tolerance
        if error > 1.0:
            work.step_limit = min(work.step_limit, step * max(SAFETY / math.sqrt(error), LEAST_SHARE))
