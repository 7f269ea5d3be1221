"""Runs to a fixed time, beside heyoka's Taylor method in batch mode, which has one web in each vector lane.

Both take the same bioenergetic webs to t = 1,000, with no extinctions. The error is the median over webs of
the largest error in a biomass, against foodsweep at a far finer tolerance. heyoka gets the loosest of its
tolerances that is as accurate as foodsweep's default, and is charged for its steps alone. foodsweep is
charged for whole replicates of a sweep, from drawing the web to the row of results.
"""

import argparse
import dataclasses
import itertools
import time

import heyoka
import numpy as np
from tables import print_head, print_row
from threadpoolctl import threadpool_limits
from timed_tasks import plan_of, replicates

from foodsweep.numerics.compiling import processor_name
from foodsweep.solver.problem import Problem

HORIZON, TURNS = 1000.0, 5
MOTIONS = {"resting": 2.0, "cycling": 1.0}  # with the Hill exponent
CYCLING = 0.01  # the least coefficient of variation of the total biomass
TIMES = np.array([1.0, 10.0, 100.0, HORIZON])  # of the errors; at rest, the last alone would hide them
TOLERANCES = 10.0 ** -np.arange(3, 11)
# Where foodsweep is compiled for AVX2, heyoka gets vectors of that width too.
LANES = 4 if processor_name() == "haswell" else heyoka.recommended_simd_size()
MOST_UNROLLED = 20  # species; beyond, heyoka's unrolled code would take it many minutes to compile


def system(size, hill):
    """For a Hill exponent of 2 or 1. The deep troughs of the second need the logarithm of biomass."""
    state = heyoka.make_vars(*(f"x{i}" for i in range(size)))
    in_logs = hill != 2
    biomass = [heyoka.exp(x) for x in state] if in_logs else state
    exposure, food = ([1.0] * size, biomass) if in_logs else (state, [x * x for x in state])
    growth, loss, intake, waste, *shares = [
        [heyoka.par[row * size + i] for i in range(size)] for row in range(4 + size)
    ]
    busy = [heyoka.sum([share * each for share, each in zip(diet, food, strict=True)]) for diet in shares]
    effort = [intake[i] / (1 + busy[i]) for i in range(size)]
    hunting = [effort[i] * biomass[i] for i in range(size)]
    equations = []
    for j in range(size):
        hunted = heyoka.sum([shares[i][j] * hunting[i] for i in range(size)])
        rate = growth[j] * (1 - biomass[j]) - loss[j] + effort[j] * busy[j] - waste[j] * exposure[j] * hunted
        equations.append((state[j], rate if in_logs else rate * state[j]))
    return equations


def parameters(rates):
    """The model's attack rates are an intake for each consumer, times the saturation, over the efficiency."""
    intake = (rates.attack * rates.efficiency).sum(axis=1) / np.maximum(rates.saturation.sum(axis=1), 1e-300)
    return np.concatenate([rates.growth, rates.loss, intake, 1 / rates.efficiency, rates.saturation.ravel()])


def by_heyoka(equations, problems, hill, tolerance):
    """A function that gives the final biomasses, and the milliseconds for each web."""
    lanes, size = LANES, len(equations)
    starts = np.array([problem.initial_biomass for problem in problems]).T
    starts, given = (
        starts if hill == 2 else np.log(starts),
        np.array([parameters(p.dynamics) for p in problems]).T,
    )
    options = {"tol": tolerance, "compact_mode": size > MOST_UNROLLED, "fast_math": True}
    stepper = heyoka.taylor_adaptive_batch(equations, starts[:, :lanes].copy(), **options)

    def run(end):
        finals, start = np.empty_like(starts), time.process_time()
        for first in range(0, len(problems), lanes):
            stepper.set_time(0.0)
            stepper.state[:], stepper.pars[:] = (
                starts[:, first : first + lanes],
                given[:, first : first + lanes],
            )
            stepper.propagate_until(end)
            finals[:, first : first + lanes] = stepper.state
        milliseconds = 1e3 * (time.process_time() - start) / len(problems)
        return (finals if hill == 2 else np.exp(finals)).T, milliseconds

    return run


def chosen_webs(pipeline, streams, motion, count):
    """The first replicates that move so at the horizon."""

    def is_chosen(number):
        run = pipeline.community(streams, number).run
        return (run.total_biomass_sd > CYCLING * run.mean_biomass.sum()) == (motion == "cycling")

    return list(itertools.islice(filter(is_chosen, itertools.count()), count))


def compare(size, motion, webs):
    hill = MOTIONS[motion]
    sweep = f"base model=bioenergetic model.hill_exponent={hill} web.richness={size} replicates=100000"
    sweep += f" solver.horizon={HORIZON} solver.extinction_threshold=1e-100 metrics=[survival]"
    pipeline, streams = plan_of(sweep).prepare(())
    numbers = chosen_webs(pipeline, streams, motion, webs)
    communities = [pipeline.community(streams, number) for number in numbers]
    problems = [Problem(each.dynamics, each.run.initial_biomass) for each in communities]

    def by_foodsweep(**settings):
        solver = dataclasses.replace(pipeline.solver, **settings)
        return np.array([solver.solve(problem, times=TIMES)[0].trajectory for problem in problems])

    exact, equations = by_foodsweep(step_tolerance=1e-10), system(size, hill)

    def error(paths):
        return np.median(np.nan_to_num(np.abs(paths - exact), nan=1).max(axis=(1, 2)))

    own_error = error(by_foodsweep())
    for tolerance in TOLERANCES:
        run = by_heyoka(equations, problems, hill, tolerance)
        if error(np.stack([run(end)[0] for end in TIMES], axis=1)) <= own_error:
            break
    ours, theirs = np.min([(replicates(sweep, numbers), run(HORIZON)[1]) for _ in range(TURNS)], axis=0)
    print_row(motion, size, f"{own_error:.0e}", ours, f"{tolerance:.0e}", theirs, theirs / ours)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sizes", nargs="*", type=int, default=[10, 20, 50])
    parser.add_argument("--webs", type=int, default=96, help="a multiple of 8")
    options = parser.parse_args()
    print_head("webs", "species", "error", "foodsweep, ms", "heyoka's tolerance", "heyoka, ms", "ratio")
    with threadpool_limits(1):
        for motion in MOTIONS:
            for size in options.sizes:
                compare(size, motion, options.webs)
