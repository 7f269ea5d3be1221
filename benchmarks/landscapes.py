"""Landscapes: how time and memory grow with the patches, and one of Ryser's size beside CVODE and SciPy.

Usage: python -m benchmarks.landscapes [scaling] [peers] [--replicates 0 1] [--patience 120]

The peers need scikit-sundae. Each gets the loosest tolerance at which it is as accurate as foodsweep
at its defaults, and is stopped once it has taken `patience` times as long. All but the dense solver leave
out the species that have died; that one keeps every equation, as Ryser et al.'s program does. Their rates and
derivatives are compiled loops of their own, with none of foodsweep's kernels.

An irregular run magnifies any error until its end is arbitrary, so no accuracy can be compared on it.
"""

import argparse
import dataclasses
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.tables import figure, print_head, print_row
from foodsweep.pipeline.landscapes import Drawn, MetaCommunity
from foodsweep.solver.settings import Solver
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep

TIMES, THRESHOLD = np.array([1e2, 1e3, 1e4, 1e5]), 1e-20
MASSES = {
    "lightest_producer": 1,
    "heaviest_producer": 1e6,
    "lightest_consumer": 1e2,
    "heaviest_consumer": 1e12,
}
RYSER = {
    "web": {"name": "lmatrix", "richness": 40, "producers": 10, **MASSES},
    "model": "ryser",
    "landscape": {
        **{"name": "random", "patches": 50, "patch_start": "own"},
        **{
            "dispersal": "adaptive",
            "dispersers": "consumers",
            "dispersal_range": 0.1256,
            "range_exponent": 0.05,
        },
        **{"patch_parameter": "nutrient_supply", "patch_low": 1, "patch_high": 10},
    },
    "solver": {"horizon": TIMES.item(-1), "extinction_threshold": THRESHOLD},
    "metrics": ["spatial"],
}
SPARSE = {
    "web": {"name": "niche", "richness": 20, "connectance": 0.15},
    "model": {"name": "bioenergetic", "interference": 0.5},
    "solver": {"horizon": 2000},
    "metrics": ["spatial"],
}
PEERS = {
    "CVODE, GMRES with each patch's inverse": ("blocks", True),
    "CVODE, band solver on the patches' blocks": ("band", True),
    "SciPy's BDF, sparse LU": ("scipy", True),
    "CVODE, dense": ("dense", False),
}
TOLERANCES = 10.0 ** -np.arange(5, 10.5, 0.5)
IRREGULAR = 0.1  # a tenth of the tolerance moves some log biomass of such a run by more than this
# CVODE looks for extinctions after so many steps. The reference looks after each, so as to miss no short dip.
STEPS_A_LOOK = 20
REPEATS = 3  # of a run of under so many seconds; the quickest counts, since a busy machine only adds time
SHORT = 3.0


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def quickest(function, *arguments, **keywords):
    result, seconds = timed(function, *arguments, **keywords)
    again = [timed(function, *arguments, **keywords)[1] for _ in range(REPEATS - 1) if seconds < SHORT]
    return result, min([seconds, *again])


def scaling():
    print_head(
        "20 species to t = 2,000", "50 patches, s", "500, s", "ratio", "50 patches, MB", "500, MB", "ratio"
    )
    for name in ("path", "lattice", "river", "random"):
        seconds, megabytes = [], []
        for patches in (50, 500):
            landscape = {"name": name, "patches": patches, "patch_start": "own"}
            pipeline, streams = plan_sweep(compose(SPARSE | {"landscape": landscape})).plan.prepare([])
            pipeline.community(streams, 0)
            seconds.append(np.mean([timed(pipeline.run, streams, replicate)[1] for replicate in range(3)]))
            tracemalloc.start()
            pipeline.run(streams, 0)
            megabytes.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        print_row(name, *seconds, seconds[1] / seconds[0], *megabytes, megabytes[1] / megabytes[0])


def problem_of(replicate):
    pipeline, streams = plan_sweep(compose(RYSER)).plan.prepare([])
    streams.seek(replicate)
    web = pipeline.model.draw_web(pipeline.web, streams.web)
    changes = pipeline.changes_for(web, streams, replicate, streams.model.bit_generator.state)
    return MetaCommunity(Drawn(pipeline, web, streams, replicate), changes, None, streams.model).problem()


def error(biomass, reference):
    """The largest in log biomass at any of the times, among populations above the default threshold."""
    counted = np.maximum(biomass, reference) > Solver().extinction_threshold
    return np.abs(np.log(np.maximum(biomass, THRESHOLD) / np.maximum(reference, THRESHOLD))[counted]).max()


def path_by_peer(problem, method, tolerance, drops_dead=True, seconds=np.inf, steps_a_look=STEPS_A_LOOK):
    """The biomasses at TIMES, or None if so many seconds were too few."""
    from benchmarks.peers.landscape import integrate

    state = problem.dynamics.by_patch(Solver().simulation(problem).state)
    rows, deadline = [], time.process_time() + seconds
    for start, end in zip([0, *TIMES], TIMES, strict=False):
        settings = method, tolerance, drops_dead, deadline, steps_a_look
        state = integrate(problem.dynamics, state, THRESHOLD, end - start, *settings)
        if state is None:
            return None
        rows.append(state[:, :-1].ravel())
    return np.array(rows)


def peer_time(problem, method, drops_dead, tolerances, is_accurate, patience):
    """The loosest tolerance that is accurate, or the finest; the seconds; and whether it was stopped."""
    for tolerance in tolerances:
        path, seconds = timed(path_by_peer, problem, method, tolerance, drops_dead, patience)
        if path is None or is_accurate(path):
            break
    if seconds < SHORT and path is not None:
        seconds = quickest(path_by_peer, problem, method, tolerance, drops_dead)[1]
    return tolerance, seconds, path is None


def peers(replicate, patience):
    problem, solver = problem_of(replicate), Solver(**RYSER["solver"])
    (run, _), ours = quickest(solver.solve, problem, times=TIMES)
    row = [replicate, int(run.final_biomass.reshape(problem.dynamics.shape).any(axis=0).sum()), ours]
    finer = dataclasses.replace(solver, step_tolerance=solver.step_tolerance / 10)
    if error(run.trajectory, finer.solve(problem, times=TIMES)[0].trajectory) > IRREGULAR:
        print_row(*row, "irregular", *[""] * len(PEERS))
        return
    reference = path_by_peer(problem, "band", 1e-11, steps_a_look=1)
    own_error, tolerances, ratios = error(run.trajectory, reference), TOLERANCES, []
    for method, drops_dead in PEERS.values():
        tolerance, seconds, is_stopped = peer_time(
            problem,
            method,
            drops_dead,
            tolerances,
            lambda path: error(path, reference) <= own_error,
            patience * ours,
        )
        if tolerances is TOLERANCES:  # all are BDF, so no later one needs much less than the first
            tolerances = TOLERANCES[4 * tolerance >= TOLERANCES]
        ratios.append(f"{'over ' * is_stopped}{figure(seconds / ours)} at {tolerance:.0e}")
    print_row(*row, f"{own_error:.0e}", *ratios)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["scaling", "peers"])
    parser.add_argument("--replicates", type=int, nargs="+", default=range(10))
    parser.add_argument("--patience", type=float, default=120)
    options = parser.parse_args()
    with threadpool_limits(1):
        if "scaling" in options.parts:
            scaling()
        if "peers" in options.parts:
            Solver(**RYSER["solver"]).solve(problem_of(0), times=TIMES)  # compiles what it must
            print_head("replicate", "survivors", "foodsweep, s", "its error", *PEERS)
            for replicate in options.replicates:
                peers(replicate, options.patience)


if __name__ == "__main__":
    main()
