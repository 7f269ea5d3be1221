"""The solver at its defaults against a compiled reference at tight tolerance, over all dynamic models.

Usage: python validation/solver.py [--runs 3000] [--first 0] [--list]

It exits with 1 unless at least 99.7% of the runs have the reference's survivors and no steady state moves
when it is integrated on. The reference's answers are kept in the user's cache folder.
"""

import argparse
import collections
import hashlib
import inspect
import pickle
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import platformdirs
from threadpoolctl import threadpool_limits

from tests.solver import compiled_reference as reference
from tests.solver.cases import ALL_TURNS, FAMILIES, stays_put, varied

# What the reference may spend on each set of survivors. It gets more while it is unsure, or disagrees.
WORK = (3e4, 2e5, 1e6)


def answer(community, work):
    problem = community.dynamics, community.run.initial_biomass, community.solver.extinction_threshold, work
    numbers = (
        *reference.system_of(problem[0], np.append(problem[1], community.run.final_nutrients)),
        *problem[1:],
        *([pool.initial] if (pool := community.dynamics.nutrients) else []),
    )
    key = hashlib.sha256(b"".join(np.asarray(part).tobytes() for part in numbers))
    key.update(inspect.getsource(reference).encode())
    file = platformdirs.user_cache_path("foodsweep") / "validation" / key.hexdigest()[:32]
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.with_suffix(".partial").write_bytes(pickle.dumps(reference.integrate(*problem)))
        file.with_suffix(".partial").replace(file)
    return pickle.loads(file.read_bytes())


def compare(number):
    """One run's family, whether each check that applies to it holds, its errors, and a line about it."""
    family, community = varied(number, turns=ALL_TURNS)
    run, size = community.run, community.web.richness
    outcome = run.outcome.name.lower()
    for work in WORK:
        expected = answer(community, work)
        alive = expected.state[:size] > 0
        same = (community.alive == alive).all()
        if expected.outcome and same:
            break
    checks, errors = {"runs": True, "oscillating": outcome == "oscillating", "same survivors": same}, {}
    checks["reference unsure"] = not expected.outcome
    checks["other outcome"] = bool(expected.outcome) and outcome != expected.outcome
    checks["false equilibrium"] = outcome == "steady" and not stays_put(community)
    if same and outcome == expected.outcome == "steady":
        errors["biomass"] = np.abs(run.final_biomass[alive] / expected.state[:size][alive] - 1).max()
        timed = np.isfinite(expected.extinction_times) & (expected.extinction_times > 0)
        errors["extinction time"] = np.abs(
            run.extinction_times[timed] / expected.extinction_times[timed] - 1
        ).max(initial=0)
    line = (
        f"run {number} ({family}): {outcome} with {community.alive.sum()} of {size}; "
        f"the reference {expected.outcome or 'unsure'} with {alive.sum()}"
    )
    return family, checks, errors, line


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first run")
    parser.add_argument("--list", action="store_true", help="name each run that disagrees")
    options = parser.parse_args()
    counts = {family: collections.Counter() for family in (*FAMILIES, "all")}
    errors = collections.defaultdict(list)
    for number in range(options.first, options.first + options.runs):
        family, checks, found, line = compare(number)
        for row in (family, "all"):
            counts[row].update({name: int(holds) for name, holds in checks.items()})
        for name, error in found.items():
            errors[name].append(error)
        faults = [name for name in ("false equilibrium", "other outcome", "reference unsure") if checks[name]]
        if options.list and (faults or not checks["same survivors"]):
            print(
                line,
                *faults,
                *([] if checks["same survivors"] else ["other survivors"]),
                sep="; ",
                flush=True,
            )
    print("| model | " + " | ".join(checks) + " |\n" + "| --- " * (len(checks) + 1) + "|")
    for family, row in counts.items():
        print(f"| {family} | " + " | ".join(str(row[name]) for name in checks) + " |")
    print("\n| a steady run's largest relative error in | median | 99th percentile | maximum |")
    print("| --- | --- | --- | --- |")
    for name, values in errors.items():
        quantiles = " | ".join(f"{value:.0e}" for value in np.quantile(values, [0.5, 0.99, 1]))
        print(f"| {name} | {quantiles} |")
    total = counts["all"]
    return int(total["same survivors"] < 0.997 * total["runs"] or total["false equilibrium"] > 0)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
