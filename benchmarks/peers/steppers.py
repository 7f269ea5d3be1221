"""Other integrators under foodsweep's own stopping rule, so that only the stepping differs."""

import dataclasses
import functools
import subprocess
from pathlib import Path

import numba
import numpy as np
from scipy.integrate import LSODA, solve_ivp
from scipy.optimize import brentq

from benchmarks.peers import equations
from benchmarks.peers.sampled import SampledIntegration
from foodsweep.models.dynamic.allometric import Allometric
from foodsweep.solver.coefficients import Coefficients
from foodsweep.solver.settings import Run, Solver
from foodsweep.solver.stopping import FINE_TOLERANCE, settle


class Peer(SampledIntegration):
    """A subclass gives `stretch`: times from 0 and log states, up to a duration or an extinction."""

    system = staticmethod(equations.with_numba)

    def __init__(self, coefficients, tolerance, biomass, thresholds):
        own_rates = np.maximum(coefficients.growth, coefficients.loss)
        super().__init__(biomass, thresholds, coefficients.attack.any(axis=1), own_rates, record=False)
        self.coefficients, self._tolerance, self._survivors = coefficients, tolerance, -1

    def restart(self, tolerance):
        super().restart(self._tolerance)

    def refresh(self):
        if self._survivors != (survivors := np.count_nonzero(self.state)):
            self._survivors, self.alive = survivors, self.state > 0
            self.floor = np.log(self.thresholds[self.alive])
            self.rates, self.slopes = self.system(self.coefficients, self.state)

    def derivative(self, state):
        self.refresh()
        derivative = np.zeros(len(state))
        derivative[self.alive] = state[self.alive] * self.rates(0, np.log(state[self.alive]))
        return derivative

    def jacobian(self, state):
        self.refresh()
        biomass = state[self.alive]
        rates, logs = self.rates(0, np.log(biomass)), np.log(biomass)
        if self.slopes:
            slopes = self.slopes(0, logs)
        else:
            slopes = (
                np.transpose([self.rates(0, logs + 1e-30j * unit).imag for unit in np.eye(len(logs))]) * 1e30
            )
        return slopes * biomass[:, None] / biomass + np.diag(rates)

    def steps_to(self, until, step_limit):
        self.refresh()
        duration = until - self.time
        with np.errstate(all="ignore"):
            times, logs = self.stretch(np.log(self.state[self.alive]), duration, step_limit)
        states = np.zeros((len(times), len(self.state)))
        states[:, self.alive] = np.exp(logs)
        return np.where(np.asarray(times) >= duration, until, np.add(self.time, times)), states


class SolveIvp(Peer):
    system = staticmethod(equations.with_numpy)

    def stretch(self, logs, duration, step_limit):
        def extinction(_, logs):
            return (logs - self.floor).min()

        extinction.terminal = True
        options = {"rtol": self.tolerance, "atol": self.tolerance, "max_step": self.max_step}
        # From rest, LSODA's own first step would be far too long for its non-stiff start.
        first = min(0.01, duration)
        found = solve_ivp(
            self.rates, (0, duration), logs, "LSODA", events=extinction, first_step=first, **options
        )
        return found.t[1:], found.y.T[1:]


class NumbaLsoda(Peer):
    """Steps LSODA in a bare loop, which is much quicker than solve_ivp's events."""

    def stretch(self, logs, duration, step_limit):
        options = {"rtol": self.tolerance, "atol": self.tolerance, "max_step": self.max_step}
        stepper = LSODA(self.rates, 0, logs, duration, min(0.01, duration), jac=self.slopes, **options)
        times, states = [], []
        while stepper.status == "running" and len(times) < step_limit:
            stepper.step()
            times.append(stepper.t)
            states.append(stepper.y)
            if _lowest(stepper.y, self.floor) <= 0:
                curve = stepper.dense_output()
                times[-1] = brentq(lambda t, y: _lowest(y(t), self.floor), stepper.t_old, stepper.t, (curve,))
                states[-1] = curve(times[-1])
                break
        return times, states


@numba.njit
def _lowest(logs, floor):
    return (logs - floor).min()


class DeSolve(Peer):
    """R's lsode, in a process that stays open. It gives output on a grid, not at its steps."""

    system = staticmethod(equations.with_numpy)
    seconds = 0.0  # of R's own CPU time, so far

    def stretch(self, logs, duration, step_limit):
        head = [len(logs), duration, self.tolerance, min(self.max_step, duration), self.floor[0]]
        request = np.concatenate([head, logs, equations.as_numbers(self.coefficients, self.state)])
        process = _r_process()
        process.stdin.write(request.tobytes())
        process.stdin.flush()
        rows, steps, seconds = np.frombuffer(process.stdout.read(24))
        self.steps += int(steps - (rows - 1))  # the budget counts its steps, not its rows
        DeSolve.seconds += seconds
        table = np.frombuffer(process.stdout.read(8 * int(rows) * (len(logs) + 1))).reshape(int(rows), -1)
        return table[1:, 0], table[1:, 1:]


@functools.cache
def _r_process():
    script = Path(__file__).with_name("lsode.R")
    return subprocess.Popen(["Rscript", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class _PeerEquations(Coefficients):
    peer: type


class PeerSolver(Solver):
    """Spares the peers the finer runs that foodsweep gives marginal steady states and close calls."""

    def run(self, dynamics, initial_biomass, masses=None, record=False):
        thresholds = np.full(len(initial_biomass), self.extinction_threshold)
        peer = dynamics.peer(dynamics, self.step_tolerance, initial_biomass, thresholds)
        return Run.of(initial_biomass, settle(peer, FINE_TOLERANCE, *self.rules[1:]))


class PeerModel(Allometric):
    _peer: type = Peer

    def coefficients(self, web, rng):
        return _PeerEquations(peer=self._peer, **vars(super().coefficients(web, rng)))
