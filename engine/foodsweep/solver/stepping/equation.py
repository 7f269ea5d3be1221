"""The equation: its terms in their order. Only plain equations are also added up in `explicit_step`."""

from typing import Any

from foodsweep.numerics.vectors import LOG2_E, lanes_of, load, store, zeros_like
from foodsweep.solver.terms.feeding import add_feeding, add_feeding_jacobian, set_food
from foodsweep.solver.terms.growth import add_growth_jacobian, set_growth
from foodsweep.solver.workspace import hooks
from foodsweep.solver.workspace.fields import Workspace, inner
from foodsweep.solver.workspace.hooks import call_hooks
from foodsweep.solver.workspace.tiles import build_tiles


@inner
def are_plain(work: Workspace) -> bool:
    """Whether the equations are just `growth_alone` and feeding. If so, their tiles are built."""
    if work.has_terms or work.depends_on_time or work.has_patches or work.competing:
        return False
    if not work.has_tiles:
        build_tiles(work)
    return True


@inner
def rates(work: Workspace, log: Any, rate: Any, time: float) -> None:
    """The per-capita rates g at a log state; 0 for the dead."""
    if work.is_float64 and work.has_patches:
        call_hooks(work, hooks.INPUTS, log, time)
        call_hooks(work, hooks.RATES, rate, time)
        return
    if work.is_float64 and work.depends_on_time:
        call_hooks(work, hooks.CLOCK, log, time)
    if not work.has_tiles:
        build_tiles(work)
        call_hooks(work, hooks.PACKED, log, time)
    zero, excess = zeros_like(log), work.hill - 1.0
    for block in range(work.width // lanes_of(log)):
        set_food(work, block * lanes_of(log), LOG2_E * load(log, block * lanes_of(log)), excess)
    set_growth(work, rate)
    if work.has_terms:
        for at in range(0, work.width, lanes_of(log)):
            store(work.hindrance, at, zero)
        call_hooks(work, hooks.INPUTS, log, time)
        call_hooks(work, hooks.GROWTH, rate, time)
    add_feeding(work, rate)
    if work.has_terms:
        call_hooks(work, hooks.RATES, rate, time)


@inner
def log_jacobian(work: Workspace, time: float) -> None:
    """Put ∂g_i/∂log B_k at `matrix[k * width + i]`, for the state that `rates` saw last."""
    if work.is_float64 and work.has_patches:  # each has a matrix of its own
        call_hooks(work, hooks.JACOBIAN, work.matrix, time)
        return
    for at in range(0, work.width * work.width, lanes_of(work.matrix)):
        store(work.matrix, at, zeros_like(work.matrix))
    add_growth_jacobian(work)
    if work.has_terms:
        call_hooks(work, hooks.GROWTH_JACOBIAN, work.matrix, time)
    add_feeding_jacobian(work)
    if work.has_terms:
        call_hooks(work, hooks.JACOBIAN, work.matrix, time)
