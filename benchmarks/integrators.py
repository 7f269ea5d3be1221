"""foodsweep beside other integrators, each at the loosest tolerance at which it errs no more often.

Every integrator is first run over a ladder of tolerances. That takes half a minute for each web in a cell,
and is kept in the user's cache folder with the reference. The chosen tolerances are then timed afresh.
CVODE needs the `bench` extra, and R the deSolve package; a peer that is missing is skipped.
"""

import argparse
import hashlib
import importlib.util
import pickle
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import platformdirs
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benchmarks.peers import equations, steppers
from benchmarks.tables import print_head, print_row
from foodsweep import Allometric, Bioenergetic, Coefficients, Niche, Solver
from foodsweep.core.memory import reuse_freed_memory
from foodsweep.solver.criteria import DATE_ERROR, FINE_TOLERANCE
from foodsweep.solver.run import Run
from foodsweep.solver.stopping.rule import settle
from tests.solver import reference

MODELS = (Allometric(mass_ratio=1.5), Allometric(mass_ratio=100), Bioenergetic())
SIZES = (20, 50, 100)
STEP_BUDGET = 60_000  # the reference's, at a far tighter tolerance
SOLVER = Solver(step_budget=STEP_BUDGET)
OURS = "foodsweep"
OUR_LADDER = (1e-2, 1e-3, SOLVER.step_tolerance, 1e-5, 1e-7)
LADDER = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
CACHE = platformdirs.user_cache_path("foodsweep") / "benchmark"


class Problem(NamedTuple):
    dynamics: Coefficients
    start: np.ndarray
    key: str
    answer: reference.Reference


class Attempt(NamedTuple):
    is_right: bool
    is_settled: bool
    seconds: float  # a peer's steps alone, or foodsweep's whole run
    with_rule: float  # the whole run


def cached(name, compute):
    file = CACHE / name
    if not file.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        file.with_suffix(".partial").write_bytes(pickle.dumps(compute()))
        file.with_suffix(".partial").replace(file)
    return pickle.loads(file.read_bytes())


def problem_of(model, richness, web):
    rng = np.random.default_rng([richness, web])
    dynamics, start, _ = model.set_up(Niche(richness=richness).generate(rng), rng)
    # In single precision, so that the last digits of a recipe do not matter.
    numbers = np.append(equations.as_numbers(dynamics, start), start).astype(np.float32)
    key = hashlib.sha256(numbers.tobytes()).hexdigest()[:32]
    options = {"most_steps": STEP_BUDGET, "system": equations.with_numba}
    return Problem(dynamics, start, key, cached(key, lambda: reference.integrate(dynamics, start, **options)))


def available_peers():
    peers = {"SciPy's LSODA": steppers.NumpyLsoda, "LSODA with numba": steppers.NumbaLsoda}
    if importlib.util.find_spec("sksundae"):
        from benchmarks.peers.cvode import Cvode

        peers["CVODE, compiled"] = Cvode
    check = ["Rscript", "-e", "library(deSolve)"]
    if shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode:
        peers["R deSolve"] = steppers.DeSolve
    return peers


def attempt(kind, tolerance, problem):
    """One run, by a kind of peer or else by foodsweep."""
    dynamics, start, _, answer = problem
    if kind is None:
        solver = Solver(step_budget=STEP_BUDGET, step_tolerance=tolerance)
        began = time.process_time()
        run = solver.run(dynamics, start)
        seconds = with_rule = time.process_time() - began
    else:
        peer, began = kind(dynamics, tolerance, start, SOLVER.thresholds(start, None)), time.process_time()
        # A rule that is told of a fine tolerance asks for no second run.
        run = Run.of(start, settle(peer, SOLVER.rules._replace(tolerance=FINE_TOLERANCE), DATE_ERROR))
        seconds, with_rule = peer.elsewhere or peer.seconds, time.process_time() - began + peer.elsewhere
    outcome = run.outcome.name.lower()
    has_survivors_right = outcome == "oscillating" or ((run.final_biomass > 0) == (answer.state > 0)).all()
    is_right = bool(outcome == answer.outcome and has_survivors_right)
    return Attempt(is_right, outcome not in ("unsettled", "failed"), seconds, with_rule)


def climb(kind, problem):
    """A row for each rung. They follow each other, so the drift of the machine spares their ratios."""
    if kind is None:
        return np.array([attempt(None, tolerance, problem) for tolerance in OUR_LADDER])
    name = f"{problem.key}-{kind.__name__}-{len(LADDER)}"
    return cached(name, lambda: np.array([attempt(kind, tolerance, problem) for tolerance in LADDER]))


def wrong_answers(attempts):
    """A run that stays unsettled gives no answer. The stopping rule may be to blame, so it is no error."""
    return (attempts.is_settled * (1 - attempts.is_right)).sum(axis=0).astype(int)


def fair_rung(ladder, our_wrong):
    """The quickest that errs no more often than foodsweep, or else than any other rung."""
    wrong = wrong_answers(ladder)
    return int(np.where(wrong <= max(our_wrong, wrong.min()), settled_seconds(ladder), np.inf).argmin())


def settled_seconds(attempts):
    """The mean, for each rung if there are several, over the webs that settle on all of them."""
    is_kept = attempts.is_settled.reshape(len(attempts.seconds), -1).all(axis=1)
    return attempts.seconds[is_kept].mean(axis=0)


def as_columns(attempts):
    return Attempt(*np.moveaxis(np.array(attempts, float), -1, 0))


def scientific(tolerance):
    return f"{tolerance:.0e}".replace("e-0", "e-")


def draw(curves, webs, path):
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    markers = dict(zip(sorted({*LADDER, *OUR_LADDER}, reverse=True), "X^vsDPo", strict=True))
    for name, (tolerances, wrong, milliseconds, chosen) in sorted(curves.items(), key=lambda c: -c[1][2][0]):
        colour = axes.plot(wrong, milliseconds, linewidth=1, label=name)[0].get_color()
        axes.plot(wrong[chosen], milliseconds[chosen], "o", markersize=13, fillstyle="none", color=colour)
        for tolerance, *point in zip(tolerances, wrong, milliseconds, strict=True):
            axes.plot(*point, markers[tolerance], markersize=5, color=colour)
    for tolerance, marker in markers.items():
        axes.plot([], [], marker, markersize=5, color="gray", label=f"tolerance {scientific(tolerance)}")
    axes.set(yscale="log", ylabel="CPU time for one web (ms)", xlabel=f"wrong answers among {webs} webs")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    figure.savefig(path, dpi=130)


def climb_ladders(kinds, webs):
    """The problems that the reference classifies, and each integrator's attempts by problem and rung."""
    problems, climbed = [], {name: [] for name in kinds}
    for web in range(webs):
        for problem in (problem_of(model, richness, web) for model in MODELS for richness in SIZES):
            if not problem.answer.outcome:
                continue
            problems.append(problem)
            for name, kind in kinds.items():
                if len(problems) == 1:
                    attempt(kind, LADDER[-1], problem)  # compiles
                climbed[name].append(climb(kind, problem))
        print(f"\rladders: {web + 1} of {webs}", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
    return problems, {name: as_columns(rows) for name, rows in climbed.items()}


def compare(webs, figure, turn):
    kinds = {OURS: None, **available_peers()}
    problems, ladders = climb_ladders(kinds, webs)
    tolerances = {name: LADDER if kind else OUR_LADDER for name, kind in kinds.items()}
    our_rung = OUR_LADDER.index(SOLVER.step_tolerance)
    our_wrong = wrong_answers(ladders[OURS])[our_rung]
    rungs = {name: fair_rung(ladder, our_wrong) for name, ladder in ladders.items()} | {OURS: our_rung}
    attempts = {name: [] for name in kinds}
    for first in range(0, len(problems), turn):
        for name, kind in kinds.items():
            tolerance = tolerances[name][rungs[name]]
            attempts[name] += [attempt(kind, tolerance, each) for each in problems[first : first + turn]]
    timed = {name: as_columns(rows) for name, rows in attempts.items()}

    print(f"The reference classifies {len(problems)} of {webs * len(MODELS) * len(SIZES)} webs.")
    print_head("integrator", "tolerance", "wrong", "unsettled", "ms a web", "times foodsweep's")
    curves, with_rule, ours = {}, {}, timed[OURS]
    for name, found in timed.items():
        both, ladder, rung = found.is_settled * ours.is_settled > 0, ladders[name], rungs[name]
        ratio, with_rule[name] = (seconds[both].sum() / ours.seconds[both].sum() for seconds in found[2:])
        counts, milliseconds = (
            (wrong_answers(found), (1 - found.is_settled).sum()),
            1e3 * settled_seconds(found),
        )
        print_row(name, scientific(tolerances[name][rung]), *map(int, counts), milliseconds, ratio)
        scaled = settled_seconds(ladder) * milliseconds / settled_seconds(ladder)[rung]
        curves[name] = tolerances[name], wrong_answers(ladder), scaled, rung
    print("\nWith the stopping rule's Python:", ", ".join(f"{n} {r:.0f}" for n, r in with_rule.items()))
    print("\nThe points of the figure:")
    print_head("integrator", "tolerance", "wrong", "ms a web")
    for name, curve in curves.items():
        for tolerance, wrong, milliseconds in zip(*curve[:3], strict=True):
            print_row(name, scientific(tolerance), int(wrong), milliseconds)
    if figure:
        draw(curves, len(problems), figure)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--webs", type=int, default=30, help="in each of the nine cells")
    parser.add_argument("--figure", type=Path, help="a file for the figure of time against error")
    parser.add_argument("--turn", type=int, default=27, help="webs in a row; the first meets cold caches")
    parser.add_argument("--fresh", action="store_true", help="forget the cache, as after a change to a peer")
    options = parser.parse_args()
    if options.fresh:
        shutil.rmtree(CACHE, ignore_errors=True)
    compare(options.webs, options.figure, options.turn)


if __name__ == "__main__":
    reuse_freed_memory()  # as a worker does
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):  # LSODA warns at loose tolerances
        main()
