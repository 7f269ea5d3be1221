"""CPU time of a noisy run against a plain compiled loop, on the webs of the sweep `danet`.

The loop takes classical Runge–Kutta steps of a fixed length over a list of links, and updates the noise
exactly between them. A method's bias is the mean error of the community stability, against its own run at a
step of 1/32 on the same Brownian path. It goes as the square of the step, so it is fitted to three steps, and
the loop is timed at the step that gives it foodsweep's bias. Both times include drawing the web.
"""

import argparse
import dataclasses
import functools
import math
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
from scipy.stats import trim_mean
from tables import print_head, print_row
from threadpoolctl import threadpool_limits
from watching import watch

from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep

RICHNESSES = (10, 20, 40)
STEPS, FINE = (0.5, 0.25, 0.125), 1 / 32
TIMED_WEBS = 20
HORIZON, WINDOW, SD = 2000, 500, 0.3 / math.sqrt(2)
SERIES = "metrics=[temporal,{name:series,times:{from:0,to:2000,step:1}}]"


@numba.njit(fastmath=True)
def derivative(biomass, mortality, rates, out):
    growth, capacity, loss, consumer, resource, attack, saturation, efficiency, share = rates
    producers = 0.0
    for i in range(len(biomass)):
        share[i] = 1.0 + biomass[i]
        producers += biomass[i] * (growth[i] > 0)
    for link in range(len(consumer)):
        share[consumer[link]] += saturation[link] * biomass[resource[link]] ** 2
    for i in range(len(biomass)):
        share[i] = biomass[i] / share[i]
        crowding = 0.5 * (producers + biomass[i]) / capacity
        out[i] = biomass[i] * (growth[i] * (1 - crowding) - loss[i] - mortality[i])
    for link in range(len(consumer)):
        flux = attack[link] * share[consumer[link]] * biomass[resource[link]] ** 2
        out[consumer[link]] += efficiency[link] * flux
        out[resource[link]] -= flux


@numba.njit(fastmath=True)
def plain_loop(start, usual, rates, step, draws, rng):
    """Each step's noise is the sum of so many draws, so that runs with other steps can share a path."""
    size, biomass = len(start), start.copy()
    level, mortality, trial, slopes = np.zeros(size), np.empty(size), np.empty(size), np.empty((4, size))
    normal, kept, total, squares = np.empty(size), math.exp(-step), 0.0, 0.0
    for number in range(round(HORIZON / step)):
        normal[:] = 0.0
        for _ in range(draws):
            for i in range(size):
                normal[i] += rng.standard_normal()
        for i in range(size):
            level[i] = kept * level[i] + SD * math.sqrt((1 - kept * kept) / draws) * normal[i]
            mortality[i] = usual[i] * math.exp(level[i])
        derivative(biomass, mortality, rates, slopes[0])
        for stage in range(1, 4):
            for i in range(size):
                trial[i] = biomass[i] + (step if stage == 3 else 0.5 * step) * slopes[stage - 1, i]
            derivative(trial, mortality, rates, slopes[stage])
        for i in range(size):
            biomass[i] += step / 6 * (slopes[0, i] + 2 * (slopes[1, i] + slopes[2, i]) + slopes[3, i])
            biomass[i] *= biomass[i] > 1e-6
        if number * step >= HORIZON - WINDOW:
            total, squares = (
                total + biomass.sum() * step / WINDOW,
                squares + biomass.sum() ** 2 * step / WINDOW,
            )
    return total / math.sqrt(max(squares - total * total, 1e-30))


def by_loop(problem, step, replicate, shares_path):
    given = problem.dynamics
    links = given.attack.nonzero()
    by_link = [
        np.broadcast_to(x, given.attack.shape)[links]
        for x in (given.attack, given.saturation, given.efficiency)
    ]
    rates = (given.growth, given.capacity, given.loss, *map(np.uint64, links), *by_link, given.loss.copy())
    draws, rng = round(step / FINE) if shares_path else 1, np.random.default_rng(replicate)
    return plain_loop(problem.initial_biomass, given.extra_mortality, rates, step, draws, rng)


def by_foodsweep(pipeline, streams, replicate):
    run = pipeline.community(streams, replicate).run
    return run.mean_biomass.sum() / run.total_biomass_sd


def in_turns(runs, webs):
    """Each one's milliseconds a web. They take turns at every web, and the least of three turns counts."""

    def seconds(run, replicate):
        start = time.process_time()
        run(replicate)
        return time.process_time() - start

    turns = [[[seconds(run, replicate) for run in runs] for replicate in range(webs)] for _ in range(3)]
    return 1000 * np.min(turns, axis=0).mean(axis=0)


def bias_factor(run_with, webs):
    """The bias over the step squared. A tenth of the webs at each end is cut, as extinctions moved there."""
    exact, *coarse = (np.array(list(map(run_with(step), range(webs)))) for step in (FINE, *STEPS))
    biases, squares = trim_mean(coarse / exact - 1, 0.1, axis=1), np.square(STEPS) - FINE**2
    return biases.sum() / squares.sum()


def compare(richness, webs):
    overrides = [f"grid.richness=[{richness}]", "grid.weather.correlation=[0]"]
    pipeline, streams = plan_sweep(compose("danet", overrides)).plan.prepare((0, 0))

    def ours(interval):
        noise = dataclasses.replace(pipeline.forcing[0], interval=interval)
        return functools.partial(by_foodsweep, pipeline.with_parts(forcing=(noise,)), streams)

    def loop(step, shares_path):
        def run(replicate):
            streams.seek(replicate)
            problem = pipeline.model.problem(pipeline.web.generate(streams.web), streams.model)
            return by_loop(problem, step, replicate, shares_path)

        return run

    own_factor, loop_factor = bias_factor(ours, webs), bias_factor(lambda step: loop(step, True), webs)
    interval = pipeline.forcing[0].interval_for(1.0)
    step = interval * math.sqrt(own_factor / loop_factor)
    own, equal, same = in_turns([ours(None), loop(step, False), loop(interval, False)], min(webs, TIMED_WEBS))
    print_row(richness, own, f"{own_factor * interval**2:.2%}", step, equal / own, same / own)


def worker_memory():
    """Series make the widest rows that a noisy sweep has."""
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "series.zarr")
        sweep = ["danet", "grid.richness=[40]", "replicates=750", "cluster.workers=1", SERIES]
        samples = watch(["run", *sweep, "--out", str(store)], store)[1]
    driver = max(each.driver_megabytes for each in samples)
    worker = max(each.all_megabytes - each.driver_megabytes for each in samples)
    print_head("1,500 series of 40 species at 2,001 times", "peak memory, MB")
    print_row("the driver", driver)
    print_row("the worker", worker)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["speed", "memory"])
    parser.add_argument("--webs", type=int, default=100)
    options = parser.parse_args()
    if "speed" in options.parts:
        ratios = "its time over foodsweep's", "the same at foodsweep's step"
        print_head("species", "foodsweep, ms", "bias", "the loop's step of equal bias", *ratios)
        with threadpool_limits(1):
            for each in RICHNESSES:
                compare(each, options.webs)
    if "memory" in options.parts:
        worker_memory()
