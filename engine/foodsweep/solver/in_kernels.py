"""A workspace as an `Integration` inside kernels, so that the stopping rule can be compiled on it.

Each member does what `CompiledIntegration`'s does, but never pauses or records.
"""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload, overload_attribute, overload_method, register_model

from foodsweep.numerics.compiling import linked
from foodsweep.numerics.eigenvalues import MAX_SWEEPS, Eigen, solve_blocks, spectrum_of
from foodsweep.numerics.vectors import instruction
from foodsweep.solver.integration import HELD_REACH, Window
from foodsweep.solver.kernels import advance as stepping
from foodsweep.solver.kernels import states, windows
from foodsweep.solver.kernels.workspace import DATA, WorkspaceModel, WorkspaceType, attach

ROW, TABLE = types.float64[::1], types.float64[:, ::1]
_NUMBER, _COUNT = types.float64, types.int64
_OPTIONS: dict[str, Any] = {
    "jit_options": {"error_model": "numpy", "no_cfunc_wrapper": True},
    "strict": False,
}

_advance = linked(stepping.advance, _COUNT(ROW, _NUMBER, _NUMBER, _COUNT, _COUNT, TABLE))
_move = linked(states.move, types.none(ROW, ROW))
_equilibrium = linked(states.equilibrium, types.boolean(ROW, ROW, _NUMBER, ROW))
_linearize = linked(states.linearize, types.none(ROW, ROW, TABLE, ROW))
doubt_in = linked(states.doubt, _NUMBER(ROW))
_summarize = linked(windows.summarize, _NUMBER(ROW, TABLE))


class StalledError(Exception):
    """A spectrum needs LAPACK, which only Python can call."""


class _IntegrationType(WorkspaceType):
    pass


register_model(_IntegrationType)(WorkspaceModel)


@instruction(_IntegrationType("Integration"), (types.Array,))
def integration_in(builder: Any, block: Any) -> Any:
    return builder.extract_value(block, DATA)


@instruction(types.CPointer(_NUMBER), (_IntegrationType,))
def _start(builder: Any, integration: Any) -> Any:
    return integration


@overload_attribute(_IntegrationType, "block", **_OPTIONS)
def _block(integration: Any) -> Any:
    return lambda integration: numba.carray(_start(integration), 1)


@overload_attribute(_IntegrationType, "state", **_OPTIONS)
def _state(integration: Any) -> Any:
    return lambda integration: numba.carray(attach(integration.block).state, integration.species)


@overload_attribute(_IntegrationType, "pace", **_OPTIONS)
def _pace(integration: Any) -> Any:
    return lambda integration: numba.carray(attach(integration.block).pace, integration.species)


@overload_attribute(_IntegrationType, "thresholds", **_OPTIONS)
def _thresholds(integration: Any) -> Any:
    return lambda integration: numba.carray(attach(integration.block).thresholds, integration.species)


@overload_method(_IntegrationType, "advance", **_OPTIONS)
def _advance_method(integration: Any, length: float, deadline: float, limit: int) -> Any:
    def advance(integration: Any, length: float, deadline: float, limit: int) -> Any:
        no_record = numba.carray(_start(integration), (0, 0))
        return _advance(integration.block, length, deadline, limit, limit, no_record)

    return advance


@overload_method(_IntegrationType, "leap", **_OPTIONS)
def _leap_method(integration: Any, duration: float, moves: Any) -> Any:
    def leap(integration: Any, duration: float, moves: Any) -> None:
        integration.time += duration
        _move(integration.block, moves)

    return leap


@overload_method(_IntegrationType, "window", **_OPTIONS)
def _window_method(integration: Any) -> Any:
    def window(integration: Any) -> Window:
        rows = np.zeros((5, integration.species))
        total_sd = _summarize(integration.block, rows)
        return Window(integration.elapsed, rows[0], rows[1], rows[2], rows[3], rows[4], total_sd)

    return window


@overload_method(_IntegrationType, "equilibrium", **_OPTIONS)
def _equilibrium_method(integration: Any, guess: Any, reach: float) -> Any:
    def equilibrium(integration: Any, guess: Any, reach: float) -> Any:
        is_found = _equilibrium(integration.block, guess, reach, guess[:0])
        return numba.carray(integration.rest, integration.species * is_found).copy()

    return equilibrium


@overload_method(_IntegrationType, "held_rates", **_OPTIONS)
def _held_rates_method(integration: Any, guess: Any, held: Any) -> Any:
    def held_rates(integration: Any, guess: Any, held: Any) -> Any:
        is_found = _equilibrium(integration.block, guess, HELD_REACH, held)
        return numba.carray(integration.rest_rate, integration.species * is_found).copy()

    return held_rates


@overload_attribute(_IntegrationType, "extinction_times", **_OPTIONS)
def _extinction_times(integration: Any) -> Any:
    return lambda integration: numba.carray(attach(integration.block).extinction_time, integration.species)


@overload_method(_IntegrationType, "jacobian_at_rest", **_OPTIONS)
def _jacobian_method(integration: Any, equilibrium: Any) -> Any:
    def jacobian_at_rest(integration: Any, equilibrium: Any) -> Any:
        jacobian = np.empty((integration.living, integration.living))
        _linearize(integration.block, equilibrium, jacobian, np.empty(integration.living))
        return jacobian

    return jacobian_at_rest


@overload(spectrum_of, **_OPTIONS)
def _analyze(matrix: Any) -> Any:
    def analyze_or_stall(matrix: Any) -> Eigen:
        values = np.empty(len(matrix), np.complex128)
        leading, verdict, is_whole = solve_blocks(matrix, values, MAX_SWEEPS)
        if not is_whole:
            raise StalledError
        return Eigen(values, leading, verdict)

    return analyze_or_stall
