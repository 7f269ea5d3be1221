"""SUNDIALS CVODE with no Python between its steps: compiled callbacks, and a compiled loop around it.

It calls the C libraries that scikit-sundae's wheel carries, since that package's own callbacks are Python's.
"""

import ctypes
from ctypes import byref, c_double, c_int, c_void_p

import numba
import numpy as np
import psutil
import sksundae.cvode  # noqa: F401  (loads the libraries)
import threadpoolctl
from numba import carray, types

from benchmarks.peers import equations
from benchmarks.peers.steppers import FIRST_STEP, NEVER, Peer

BDF, ONE_STEP = 2, 2


def _function(name, returned, *arguments):
    paths = {region.path for region in psutil.Process().memory_maps() if "libsundials" in region.path}
    library = next(library for library in map(ctypes.CDLL, sorted(paths)) if hasattr(library, name))
    return ctypes.CFUNCTYPE(returned, *arguments)((name, library))


_P = c_void_p
new_context = _function("SUNContext_Create", c_int, c_int, _P)
new_vector = _function("N_VMake_Serial", _P, c_int, _P, _P)
new_matrix = _function("SUNDenseMatrix", _P, c_int, c_int, _P)
new_lu = _function("SUNLinSol_LapackDense", _P, _P, _P, _P)  # quicker than SUNDIALS' own
new_solver = _function("CVodeCreate", _P, c_int, _P)
initialize = _function("CVodeInit", c_int, _P, _P, c_double, _P)
set_tolerances = _function("CVodeSStolerances", c_int, _P, c_double, c_double)
set_linear_solver = _function("CVodeSetLinearSolver", c_int, _P, _P, _P)
set_jacobian = _function("CVodeSetJacFn", c_int, _P, _P)
set_events = _function("CVodeRootInit", c_int, _P, c_int, _P)
set_data = _function("CVodeSetUserData", c_int, _P, _P)
set_first_step = _function("CVodeSetInitStep", c_int, _P, c_double)
set_max_step = _function("CVodeSetMaxStep", c_int, _P, c_double)
step = _function("CVode", c_int, _P, c_double, _P, _P, c_int)
vector_values = _function("N_VGetArrayPointer", ctypes.POINTER(c_double), _P)
matrix_values = _function("SUNDenseMatrix_Data", ctypes.POINTER(c_double), _P)
free_solver, free_lu, free_matrix, free_vector = (
    _function(name, None, _P) for name in ("CVodeFree", "SUNLinSolFree", "SUNMatDestroy", "N_VDestroy")
)

CONTEXT = c_void_p()
new_context(0, byref(CONTEXT))
threadpoolctl.threadpool_limits(1)  # the wheel has an OpenBLAS of its own

_DATA, _ANY, _TIME = types.CPointer(types.voidptr), types.voidptr, types.float64


@numba.njit(inline="always")
def _unpacked(vector, data):
    """The arguments of the compiled equations, from the addresses that `Cvode.system` lists."""
    species, links = carray(data[0], 2, np.int64)
    first, prey = carray(data[1], species + 1, np.uint64), carray(data[2], links, np.uint64)
    on_links, own = carray(data[3], (3, links), np.float64), carray(data[4], (2, species), np.float64)
    logs, hill = carray(vector_values(vector), species), carray(data[5], 1, np.float64)[0]
    return logs, first, prey, on_links, own, hill


@numba.cfunc(types.intc(_TIME, _ANY, _ANY, _DATA))
def _rates(time, vector, result, data):
    rates, out = equations.compiled_rates(*_unpacked(vector, data)), vector_values(result)
    for species in range(len(rates)):
        out[species] = rates[species]
    return 0


@numba.cfunc(types.intc(_TIME, _ANY, _ANY, _ANY, _DATA, _ANY, _ANY, _ANY))
def _slopes(time, vector, rates, matrix, data, spare1, spare2, spare3):
    slopes, out = equations.compiled_slopes(*_unpacked(vector, data)), matrix_values(matrix)
    for column in range(len(slopes)):
        for row in range(len(slopes)):
            out[column * len(slopes) + row] = slopes[row, column]
    return 0


@numba.cfunc(types.intc(_TIME, _ANY, types.CPointer(types.float64), _DATA))
def _extinction(time, vector, out, data):
    logs = _unpacked(vector, data)[0]
    out[0] = logs.min() - carray(data[5], 2, np.float64)[1]
    return 0


@numba.njit
def _steps(solver, vector, logs, until, times, states):
    """Step past `until`, or to an extinction, an error or the last row. Returns the rows filled."""
    for row in range(len(times)):
        status = step(solver, NEVER, vector, times[row:].ctypes.data, ONE_STEP)
        if status < 0:
            return row
        for species in range(len(logs)):
            states[row, species] = logs[species]
        if status or times[row] >= until:
            return row + 1
    return len(times)


class Cvode(Peer):
    _owned = ()

    def system(self, coefficients, state):
        *arrays, hill = arguments = equations.by_links(coefficients, state)
        sizes = np.array([len(self.floor), len(arrays[1])])
        self._arrays = [sizes, *arrays, np.array([hill, self.floor[0]])]
        self._addresses = np.array([array.ctypes.data for array in self._arrays])
        return equations.bound_to(arguments)

    def begin(self, logs):
        self._free()
        self._logs, size = logs, len(logs)
        vector, matrix = new_vector(size, logs.ctypes.data, CONTEXT), new_matrix(size, size, CONTEXT)
        lu, solver = new_lu(vector, matrix, CONTEXT), new_solver(BDF, CONTEXT)
        self._vector, self._solver = vector, solver
        self._owned = [(free_solver, byref(c_void_p(solver))), (free_lu, lu), (free_matrix, matrix)]
        self._owned.append((free_vector, vector))
        statuses = [
            initialize(solver, _rates.address, 0.0, vector),
            set_data(solver, self._addresses.ctypes.data),
            set_tolerances(solver, self.tolerance, self.tolerance),
            set_linear_solver(solver, lu, matrix),
            set_jacobian(solver, _slopes.address),
            set_events(solver, 1, _extinction.address),
            set_first_step(solver, FIRST_STEP),
            set_max_step(solver, self.max_step if self.max_step < np.inf else 0.0),
        ]
        assert not any(statuses), statuses

    def stretch(self, until, step_limit):
        rows = min(step_limit, 500)
        times, states = np.empty(rows), np.empty((rows, len(self._logs)))
        rows = _steps(self._solver, self._vector, self._logs, until, times, states)
        return times[:rows], states[:rows]

    def _free(self):
        for free, part in self._owned:
            free(part)

    __del__ = _free
