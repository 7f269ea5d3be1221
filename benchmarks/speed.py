"""CPU time of a whole replicate, beside other integrators on the same webs under the same stopping rule.

Usage: python benchmarks/speed.py [--webs 100] [--r-webs 100]

CVODE needs the `bench` extra, and R the deSolve package; a peer that is missing is skipped. The first
run also computes the reference, which takes some minutes and is then kept in the user's cache folder.
"""

import argparse
import hashlib
import importlib.util
import inspect
import pickle
import shutil
import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import platformdirs
from threadpoolctl import threadpool_limits

from benchmarks.peers import equations, steppers
from foodsweep.core import catalog
from foodsweep.core.streams import Streams
from foodsweep.models.dynamic.allometric import Allometric
from foodsweep.numerics import eigenvalues
from foodsweep.pipeline.replicates import Pipeline, Replicate, compute
from foodsweep.solver.settings import Solver
from foodsweep.webs.generators.niche import Niche
from tests.solver import reference

CELLS = [(richness, mass_ratio) for richness in (20, 50, 100) for mass_ratio in (1.5, 100)]
STREAMS = Streams("speed")
OURS = "foodsweep, one replicate at a time"


class Keeping(Pipeline):
    """Keeps the last community, so that a timed replicate need not be run again to be checked."""

    def community(self, *arguments):
        Keeping.last = super().community(*arguments)
        return Keeping.last


def default_metrics():
    names = catalog.CORE_METRICS + catalog.DEFAULT_METRICS
    return tuple(catalog.component_class("metrics", name)() for name in names)


def pipelines(peer=None, tolerance=None):
    return [
        Keeping(
            web=Niche(richness=richness),
            model=steppers.PeerModel(mass_ratio=ratio, _peer=peer) if peer else Allometric(mass_ratio=ratio),
            solver=steppers.PeerSolver(step_tolerance=tolerance) if peer else Solver(),
            metrics=default_metrics(),
        )
        for richness, ratio in CELLS
    ]


def contestants():
    found = {
        OURS: pipelines(),
        "SciPy solve_ivp LSODA, NumPy": pipelines(steppers.SolveIvp, 1e-6),
        "LSODA, numba, Jacobian": pipelines(steppers.NumbaLsoda, 1e-6),
    }
    if importlib.util.find_spec("sksundae"):
        from benchmarks.peers.cvode import Cvode

        found["CVODE, all compiled, Jacobian"] = pipelines(Cvode, 1e-6)
    check = ["Rscript", "-e", "library(deSolve)"]
    if shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode:
        found["R deSolve lsode"] = pipelines(steppers.DeSolve, 1e-6)
    return found


def timed(pipeline, replicate):
    """Seconds, and the community, which is None if the integrator broke down."""
    start = time.process_time() + steppers.DeSolve.seconds
    try:
        pipeline.run(STREAMS, replicate)
    except FloatingPointError:
        Keeping.last = None
    return time.process_time() + steppers.DeSolve.seconds - start, Keeping.last


def in_a_batch(pipeline, replicates):
    """Our seconds for these replicates as a sweep runs them, and their outcomes."""
    start = time.process_time()
    outcomes = compute(Replicate(pipeline, STREAMS, replicate) for replicate in replicates).outcomes
    return time.process_time() - start, outcomes


def beside_ours(pipeline, ours, webs):
    """A cell's seconds and communities, and our seconds, taken in turns against the machine's drift."""
    results, our_seconds = [], 0.0
    for part in np.array_split(range(webs), min(webs, 4)):
        our_seconds += in_a_batch(ours, list(range(webs)))[0] / min(webs, 4)
        results += [timed(pipeline, web) for web in part.tolist()]
    return np.array(results, dtype=object), our_seconds


def reference_for(community):
    """The tight-tolerance answer, cached under the equations, the start and the reference's own code."""
    dynamics, start = community.dynamics, community.run.initial_biomass
    key = hashlib.sha256(equations.as_numbers(dynamics, start).tobytes() + start.tobytes())
    key.update(inspect.getsource(reference).encode())
    file = platformdirs.user_cache_path("foodsweep") / "benchmark" / key.hexdigest()[:32]
    if not file.exists():
        answer = reference.integrate(dynamics, start, most_steps=60_000, system=equations.with_numba)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.with_suffix(".partial").write_bytes(pickle.dumps(answer))
        file.with_suffix(".partial").replace(file)
    return pickle.loads(file.read_bytes())


def is_settled(community):
    return community is not None and community.outcome.name != "UNSETTLED"


def agreement(communities, answers):
    """Same survivors among the webs that settle; same outcome among those that the reference classifies."""
    pairs = list(zip(communities, answers, strict=True))
    survivors = [
        community is not None and (community.alive == (answer.state > 0)).all()
        for community, answer in pairs
        if answer.outcome in ("steady", "collapsed")
    ]
    outcomes = [
        community is not None and community.outcome.name.lower() == answer.outcome
        for community, answer in pairs
        if answer.outcome
    ]
    unsettled = sum(not is_settled(community) for community in communities)
    return [f"{sum(same)}/{len(same)}" for same in (survivors, outcomes)] + [str(unsettled)]


def eigenvalue_seconds(community):
    """The three eigenvalue problems of the default metrics: by foodsweep, and by NumPy's LAPACK."""
    if not community.has("matrix"):
        return 0.0, 0.0
    matrix, off_diagonal = community.matrix, community.off_diagonal
    start = time.process_time()
    (
        eigenvalues.spectrum_of(matrix),
        eigenvalues.spectrum_of(off_diagonal),
        eigenvalues.largest_symmetric_eigenvalue(matrix),
    )
    middle = time.process_time()
    np.linalg.eigvals(matrix), np.linalg.eigvals(off_diagonal), np.linalg.eigvalsh(matrix + matrix.T)
    return middle - start, time.process_time() - middle


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def milliseconds(seconds):
    """The mean of each cell, and their sum."""
    means = 1e3 * seconds.mean(axis=1)
    return [f"{mean:.2f}" if mean < 20 else f"{mean:.0f}" for mean in (*means, means.sum())]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--webs", type=int, default=100, help="webs in each of the six cells")
    parser.add_argument("--r-webs", type=int, default=100, help="how many of them R runs, which is slow")
    options = parser.parse_args()
    print("Mean CPU milliseconds of a replicate, by species and mass ratio.\n")
    checks = ("times ours", "where both settle", "same survivors", "same outcome", "unsettled or failed")
    print_row("integrator", *(f"{richness}, {ratio}" for richness, ratio in CELLS), "sum", *checks)
    print_row(*["---"] * (len(CELLS) + 2 + len(checks)))
    our_cells = pipelines()
    outcomes = np.array([in_a_batch(cell, list(range(options.webs)))[1] for cell in our_cells])  # compiles
    our_rounds = []
    for name, cells in contestants().items():
        webs = min(options.webs, options.r_webs) if name.startswith("R ") else options.webs
        for pipeline in cells:  # compiles
            for replicate in range(options.webs if name == OURS else 1):
                timed(pipeline, replicate)
        parts, ours = zip(*map(beside_ours, cells, our_cells, [webs] * len(cells)), strict=True)
        seconds, communities = np.array(parts)[..., 0].astype(float), np.array(parts)[..., 1]
        if name == OURS:
            assert (outcomes == np.vectorize(lambda community: community.outcome)(communities)).all()
            answers = np.vectorize(reference_for, [object])(communities)
            we_settle, alone = np.vectorize(is_settled)(communities), seconds
            floors = np.vectorize(eigenvalue_seconds)(communities)
            our_checks = agreement(communities.ravel(), answers.ravel())
        if webs == options.webs:
            our_rounds.append(ours)
        both = np.vectorize(is_settled)(communities) & we_settle[:, :webs]
        our_share = alone[:, :webs][both].sum() / alone[:, :webs].sum()
        ratios = seconds.sum() / sum(ours), seconds[both].sum() / (our_share * sum(ours))
        label = name if webs == options.webs else f"{name} ({webs} webs a cell)"
        checked = agreement(communities.ravel(), answers[:, :webs].ravel())
        print_row(label, *milliseconds(seconds), *(f"{r:.{int(r < 20)}f}" for r in ratios), *checked)
    ours = np.mean(our_rounds, axis=0)
    print_row("foodsweep, as in a sweep", *milliseconds(ours[:, None] / options.webs), "1", "1", *our_checks)
    for name, floor in zip(("our eigenvalues alone", "the same by LAPACK"), floors, strict=True):
        print_row(name, *milliseconds(floor), f"1/{ours.sum() / floor.sum():.0f}", "", "", "", "")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
