"""A landscape as one system in log biomass, with compiled rates and derivatives, for CVODE and SciPy.

It takes one nutrient, one Hill exponent and adaptive dispersal, as Ryser et al.'s model has them. Each solver
gets the species that live anywhere, and starts again when one dies out.
"""

import ctypes
import time
from ctypes import byref, c_double, c_int, c_void_p

import numba
import numpy as np
from numba import carray, types
from scipy import sparse
from scipy.integrate import BDF

from benchmarks.peers import cvode
from benchmarks.peers.cvode import CONTEXT, _function, vector_values

_P = c_void_p
new_band = _function("SUNBandMatrix", _P, c_int, c_int, c_int, _P)
new_band_lu = _function("SUNLinSol_LapackBand", _P, _P, _P, _P)
band_column = _function("SUNBandMatrix_Column", ctypes.POINTER(c_double), _P, c_int)
new_gmres = _function("SUNLinSol_SPGMR", _P, _P, c_int, c_int, _P)
set_preconditioner = _function("CVodeSetPreconditioner", c_int, _P, _P, _P)
set_stop = _function("CVodeSetStopTime", c_int, _P, c_double)
matrix_values, step = cvode.matrix_values, cvode.step
PRECONDITION_LEFT = 1
RECOVERED = 1e6  # a dead population stays in the equations until a new start, or until it has risen so far
_DATA, _ANY, _TIME = types.CPointer(types.voidptr), types.voidptr, types.float64
fast = numba.njit(fastmath=True, error_model="numpy")


@numba.njit(inline="always")
def _arrays(data):
    patches, species, links, routes = carray(data[0], 4, np.int64)
    return (
        carray(data[1], (2, links), np.uint64),  # consumer, resource
        carray(data[2], (3, links), np.float64),  # attack, gain, saturation
        carray(data[3], (4, species), np.float64),  # growth, loss, half-saturation, rate of dispersal
        carray(data[4], (2, routes), np.uint64),  # source, target
        carray(data[5], (routes, species), np.float64),
        carray(data[6], patches + 3, np.float64),  # supplies, turnover, Hill exponent, sensitivity
        carray(data[7], (8, patches, species + 1), np.float64),
    )


@fast
def _rates(logs, data, out):
    ends, on_links, own, routes, shares, numbers, grids = _arrays(data)
    alive, biomass, food, share = grids[0], grids[1], grids[2], grids[3]
    intake, eaten, leaving, arriving = grids[4], grids[5], grids[6], grids[7]
    patches, species = alive.shape[0], own.shape[1]
    turnover, hill, sensitivity = numbers[patches], numbers[patches + 1], numbers[patches + 2]
    for z in range(patches):
        for i in range(species + 1):
            biomass[z, i] = np.exp(logs[z, i]) * alive[z, i]
            food[z, i] = np.exp(hill * logs[z, i]) * alive[z, i]
            share[z, i], intake[z, i], eaten[z, i], arriving[z, i] = 1.0, 0.0, 0.0, 0.0
        for link in range(ends.shape[1]):
            share[z, ends[0, link]] += on_links[2, link] * food[z, ends[1, link]]
            intake[z, ends[0, link]] += on_links[1, link] * food[z, ends[1, link]]
        for i in range(species):
            share[z, i] = 1 / share[z, i]
        for link in range(ends.shape[1]):
            eaten[z, ends[1, link]] += on_links[0, link] * share[z, ends[0, link]] * biomass[z, ends[0, link]]
        level, uptake = biomass[z, species], 0.0
        for i in range(species):
            growth = own[0, i] * level / (level + own[2, i])
            uptake += growth * biomass[z, i]
            surplus = (
                growth + share[z, i] * intake[z, i] - eaten[z, i] * food[z, i] / (biomass[z, i] + 1e-300)
            )
            rate = own[3, i] / (1 + np.exp(min(sensitivity * surplus, 500.0))) if own[3, i] else 0.0
            out[z, i], leaving[z, i] = surplus - own[1, i] - rate, rate * biomass[z, i]
        out[z, species] = (turnover * (numbers[z] - level) - uptake) / level
    for route in range(routes.shape[1]):
        source, target = leaving[routes[0, route]], arriving[routes[1, route]]
        for i in range(species):
            target[i] += shares[route, i] * source[i]
    for z in range(patches):
        for i in range(species):
            out[z, i] = (out[z, i] + arriving[z, i] / (biomass[z, i] + 1e-300)) * alive[z, i]


@fast
def _blocks(logs, data):
    """Each patch's own derivatives, and those of the log of its emigrants."""
    _rates(logs, data, np.empty_like(logs))
    ends, on_links, own, _, _, numbers, grids = _arrays(data)
    alive, biomass, food, share = grids[0], grids[1], grids[2], grids[3]
    intake, eaten, leaving, arriving = grids[4], grids[5], grids[6], grids[7]
    patches, n = alive.shape[0], own.shape[1]
    turnover, hill, sensitivity = numbers[patches], numbers[patches + 1], numbers[patches + 2]
    blocks, of_emigrants = np.zeros((patches, n + 1, n + 1)), np.zeros((patches, n, n + 1))
    for z in range(patches):
        block, busy, level = blocks[z], np.zeros((n, n)), biomass[z, n]
        for link in range(ends.shape[1]):
            i, j = ends[0, link], ends[1, link]
            busy[i, j] = hill * share[z, i] * on_links[2, link] * food[z, j]
            block[i, j] += share[z, i] * (hill * on_links[1, link] * food[z, j] - intake[z, i] * busy[i, j])
        for link in range(ends.shape[1]):
            i, j = ends[0, link], ends[1, link]
            loss = on_links[0, link] * share[z, i] * biomass[z, i] * food[z, j] / (biomass[z, j] + 1e-300)
            block[j, i] -= loss
            for k in range(n):
                block[j, k] += loss * busy[i, k]
        block[n, n] = -turnover * numbers[z] / level
        for i in range(n):
            inverse, limit = 1 / (biomass[z, i] + 1e-300), level / (level + own[2, i])
            block[i, i] -= (hill - 1) * eaten[z, i] * food[z, i] * inverse
            block[i, n] = own[0, i] * limit * (1 - limit)
            block[n, i] = -own[0, i] * limit * biomass[z, i] / level
            block[n, n] -= block[n, i] * limit
            rate = leaving[z, i] * inverse
            slope = sensitivity * (rate / own[3, i] - 1) if own[3, i] else 0.0
            for k in range(n + 1):
                of_emigrants[z, i, k] = slope * block[i, k] + (i == k)
                block[i, k] *= (1 - slope * rate) * alive[z, i]
            block[i, i] -= arriving[z, i] * inverse * alive[z, i]
    return blocks, of_emigrants


@fast
def _couplings(data):
    """Of each route and species: the immigrants over the target's biomass."""
    _, _, _, routes, shares, _, grids = _arrays(data)
    weights = np.empty(shares.shape)
    for route in range(len(shares)):
        source, target = routes[0, route], routes[1, route]
        for i in range(shares.shape[1]):
            weights[route, i] = shares[route, i] * grids[6, source, i] * grids[0, target, i]
            weights[route, i] /= grids[1, target, i] + 1e-300
    return weights


@numba.njit(inline="always")
def _grid(vector, data):
    sizes = carray(data[0], 2, np.int64)
    return carray(vector_values(vector), (sizes[0], sizes[1] + 1))


@numba.cfunc(types.intc(_TIME, _ANY, _ANY, _DATA))
def _for_cvode(time, vector, result, data):
    _rates(_grid(vector, data), data, _grid(result, data))
    return 0 if np.isfinite(_grid(result, data).sum()) else 1


@numba.cfunc(types.intc(_TIME, _ANY, _ANY, _ANY, _DATA, _ANY, _ANY, _ANY))
def _dense(time, vector, rates, matrix, data, spare1, spare2, spare3):
    blocks, of_emigrants = _blocks(_grid(vector, data), data)
    weights, routes, (patches, n, _) = _couplings(data), _arrays(data)[3], blocks.shape
    columns = carray(matrix_values(matrix), (patches, n, patches, n))
    for z in range(patches):
        columns[z, :, z, :] = blocks[z].T
    for route in range(len(weights)):
        source, target = routes[0, route], routes[1, route]
        for i in range(n - 1):
            for k in range(n):
                columns[source, k, target, i] = weights[route, i] * of_emigrants[source, i, k]
    return 0


@numba.cfunc(types.intc(_TIME, _ANY, _ANY, _ANY, _DATA, _ANY, _ANY, _ANY))
def _banded(time, vector, rates, matrix, data, spare1, spare2, spare3):
    blocks = _blocks(_grid(vector, data), data)[0]
    for z in range(len(blocks)):
        for k in range(blocks.shape[1]):
            column = band_column(matrix, z * blocks.shape[1] + k)
            for i in range(blocks.shape[1]):
                column[i - k] = blocks[z, i, k]
    return 0


@numba.njit(inline="always")
def _kept_blocks(data):
    sizes = carray(data[0], 2, np.int64)
    return carray(data[8], (2, sizes[0], sizes[1] + 1, sizes[1] + 1), np.float64)


@numba.cfunc(types.intc(_TIME, _ANY, _ANY, types.intc, types.CPointer(types.intc), _TIME, _DATA))
def _invert_blocks(time, vector, rates, may_reuse, is_current, gamma, data):
    kept, is_current[0] = _kept_blocks(data), not may_reuse
    if not may_reuse:
        kept[0] = _blocks(_grid(vector, data), data)[0]
    if not np.isfinite(kept[0].sum()):
        return 1
    for z in range(kept.shape[1]):
        kept[1, z] = np.linalg.inv(np.eye(kept.shape[2]) - gamma * kept[0, z])
    return 0


@numba.cfunc(types.intc(_TIME, _ANY, _ANY, _ANY, _ANY, _TIME, _TIME, types.intc, _DATA), fastmath=True)
def _apply_blocks(time, vector, rates, right, result, gamma, tolerance, side, data):
    inverses, given, out = _kept_blocks(data)[1], _grid(right, data), _grid(result, data)
    for z in range(len(out)):
        for i in range(out.shape[1]):
            total = 0.0
            for k in range(out.shape[1]):
                total += inverses[z, i, k] * given[z, k]
            out[z, i] = total
    return 0


@numba.njit
def _steps(solver, vector, until, now, count):
    for _ in range(count):
        status = step(solver, until, vector, now.ctypes.data, cvode.ONE_STEP)
        if status:
            return status
    return 0


@numba.cfunc(types.void(_ANY, _DATA, _ANY, _ANY))
def _for_scipy(logs, data, out, weights):
    patches, species, _, routes = carray(data[0], 4, np.int64)
    state = carray(logs, (patches, species + 1), np.float64)
    if carray(weights, 1, np.float64)[0]:
        carray(out, (patches, species + 1, species + 1), np.float64)[:] = _blocks(state, data)[0]
        carray(weights, (routes, species), np.float64)[:] = _couplings(data)
    else:
        _rates(state, data, carray(out, state.shape, np.float64))


class System:
    """The `kept` species of a landscape in a state, with axes (patch, species and then the nutrient)."""

    def __init__(self, equations, state, kept):
        web, dispersal = equations.patches[0].dynamics, equations.dispersal
        pool, pairs = web.nutrients, np.ix_(kept, kept)
        links = np.nonzero(web.attack[pairs])
        by_link = [each[pairs][links] for each in (web.attack, web.attack * web.efficiency, web.saturation)]
        own = [each[kept] for each in (web.growth, web.loss, pool.half_saturation[:, 0], dispersal.rates[0])]
        is_used = (dispersal.shares * dispersal.rates[0])[:, kept].any(axis=1)
        supplies = [patch.dynamics.nutrients.supply[0] for patch in equations.patches]
        self.columns, self.routes = [*kept, -1], np.array([dispersal.sources, dispersal.targets])[:, is_used]
        present = state[:, self.columns]
        self.alive, self.logs = present > 0, np.log(np.where(present > 0, present, 1.0), order="C")
        self.followed, self.alive_at_start = self.alive.copy(), self.alive[:, :-1].any(axis=0)
        grids = np.zeros((8, *present.shape))
        grids[0] = self.alive
        arrays = [
            np.array([len(state), len(kept), len(links[0]), is_used.sum()]),
            *(np.array(links, np.uint64), by_link, own, self.routes.astype(np.uint64)),
            dispersal.shares[is_used][:, kept],
            [*supplies, pool.turnover, web.hill, dispersal.sensitivity],
            *(grids, np.zeros((2, *present.shape, present.shape[1]))),
        ]
        self._arrays = list(map(np.ascontiguousarray, arrays))
        self.addresses = np.array([array.ctypes.data for array in self._arrays])

    def by_cvode(self, linear_solver, tolerance, duration, steps):
        """Yields the time after so many steps, with `logs` as they are then."""
        size, block = self.logs.size, self.logs.shape[1]
        vector = cvode.new_vector(size, self.logs.ctypes.data, CONTEXT)
        solver, matrix, now = cvode.new_solver(cvode.BDF, CONTEXT), None, np.zeros(1)
        if linear_solver == "dense":
            linear = cvode.new_lu(vector, matrix := cvode.new_matrix(size, size, CONTEXT), CONTEXT)
        elif linear_solver == "band":
            linear = new_band_lu(vector, matrix := new_band(size, block - 1, block - 1, CONTEXT), CONTEXT)
        else:
            linear = new_gmres(vector, PRECONDITION_LEFT, 20, CONTEXT)
        statuses = [
            cvode.initialize(solver, _for_cvode.address, 0.0, vector),
            cvode.set_data(solver, self.addresses.ctypes.data),
            cvode.set_tolerances(solver, 0.0, tolerance),
            cvode.set_linear_solver(solver, linear, matrix),
            set_stop(solver, duration),
        ]
        if matrix:
            statuses.append(
                cvode.set_jacobian(solver, (_dense if linear_solver == "dense" else _banded).address)
            )
        elif linear_solver == "blocks":
            statuses.append(set_preconditioner(solver, _invert_blocks.address, _apply_blocks.address))
        assert not any(statuses), statuses
        try:
            while now[0] < duration:
                if _steps(solver, vector, duration, now, steps) < 0:
                    raise FloatingPointError("CVODE failed")
                yield now[0]
        finally:
            cvode.free_solver(byref(c_void_p(solver)))
            cvode.free_lu(linear)
            if matrix:
                cvode.free_matrix(matrix)

    def by_scipy(self, tolerance, duration):
        """Its Jacobian leaves out how emigration follows other species, which would fill the matrix."""
        (patches, n), data = self.logs.shape, self.addresses.ctypes.data_as(ctypes.POINTER(c_void_p))
        columns, rows = (self.routes[:, :, None] * n + np.arange(n - 1)).reshape(2, -1)

        def call(logs, shape, weights):
            out = np.empty(shape)
            _for_scipy.ctypes(logs.ctypes.data, data, out.ctypes.data, weights.ctypes.data)
            return out

        def jacobian(_, logs):
            weights, places = np.ones(len(rows) + 1), np.arange(patches + 1)
            within = sparse.bsr_array((call(logs, (patches, n, n), weights), places[:-1], places)).tocsc()
            return within + sparse.csc_array((weights[:-1], (rows, columns)), within.shape)

        def rates(_, logs):
            return call(logs, len(logs), np.zeros(1))

        stepper = BDF(rates, 0.0, self.logs.ravel(), duration, rtol=1e-13, atol=tolerance, jac=jacobian)
        while stepper.status == "running":
            if stepper.step():
                raise FloatingPointError("SciPy failed")
            self.logs[:] = stepper.y.reshape(self.logs.shape)
            yield stepper.t


def integrate(equations, state, threshold, end, method, tolerance, drops_dead, deadline, steps_a_look):
    """The state at the end, or None if the processor's clock passed the deadline."""
    state, now = state.copy(), 0.0
    while now < end:
        kept = np.flatnonzero(state[:, :-1].any(axis=0) | (not drops_dead))
        system, start = System(equations, state, kept), now
        steps = (
            system.by_scipy(tolerance, end - now)
            if method == "scipy"
            else system.by_cvode(method, tolerance, end - now, steps_a_look)
        )
        for elapsed in steps:
            now = end if elapsed >= end - start else start + elapsed
            if time.process_time() > deadline:
                return None
            levels = np.exp(system.logs)
            state[:, system.columns] = levels * system.alive
            if (levels[system.followed & ~system.alive] > RECOVERED * threshold).any():
                break
            biomass = state[:, :-1]
            if (is_low := (biomass > 0) & (biomass <= threshold)).any():
                is_dead = is_low & (equations.peaks(biomass.ravel()) <= threshold).reshape(biomass.shape)
                biomass[is_dead] = 0.0
                system.alive[:, :-1] &= ~is_dead[:, kept]
                # One that is left a while longer costs less than a new start for every population.
                if not biomass[:, kept].any(axis=0)[system.alive_at_start].all():
                    break
    return state
