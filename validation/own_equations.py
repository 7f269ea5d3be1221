"""Run the general equation as a user's own equations, and compare with the solver's tuned kernels.

Usage: python validation/own_equations.py [--webs 25]

Prints a Markdown table, and exits with 1 if the outcomes agree for under 95% of all webs.
"""

import argparse
import sys
import time

import numba
import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.models.dynamic.allometric import Allometric
from foodsweep.models.dynamic.bioenergetic import Bioenergetic
from foodsweep.numerics.eigenvalues import spectrum_of
from foodsweep.solver.custom.equations import Equations
from foodsweep.solver.settings import Solver
from foodsweep.webs.generators.niche import Niche

MODELS = {
    "allometric": Allometric(),
    "allometric, mass ratio 100": Allometric(mass_ratio=100),
    "bioenergetic": Bioenergetic(),
    "bioenergetic, Hill exponent 1.2": Bioenergetic(hill_exponent=1.2),
}
RICHNESS = 20


def derivative(biomass, attack, gain, saturation, growth, loss, hill):
    food = biomass**hill
    effort = biomass / (1 + saturation @ food)
    return biomass * (growth * (1 - biomass) - loss) + effort * (gain @ food) - food * (effort @ attack)


def as_own(community, function):
    given = community.dynamics
    matrices = given.attack, given.attack * given.efficiency, given.saturation * (given.attack != 0)
    arguments = (*matrices, given.growth, given.loss, given.hill)
    return Equations(derivative=function, arguments=arguments, consumers=~community.web.producers)


def compare(communities, function):
    """Counts of equal outcomes, of equal survivors and verdicts among the steady, and ms a run."""
    Solver(step_budget=1).run(as_own(communities[0], function), np.ones(RICHNESS))  # compiles
    start = time.process_time()
    runs = [Solver().run(as_own(each, function), each.run.initial_biomass) for each in communities]
    milliseconds = 1e3 * (time.process_time() - start) / len(runs)
    pairs = list(zip(communities, runs, strict=True))
    outcomes = sum(community.outcome == run.outcome for community, run in pairs)
    steady = [(each, run) for each, run in pairs if each.outcome == run.outcome == Outcome.STEADY]
    survivors = sum(np.array_equal(each.alive, run.final_biomass > 0) for each, run in steady)
    verdicts = sum(each.eigen.verdict == spectrum_of(run.jacobian).verdict for each, run in steady)
    return outcomes, survivors, verdicts, milliseconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--webs", type=int, default=25, help="for each model")
    webs = parser.parse_args().webs
    functions = {"jitted": numba.njit(derivative), "NumPy": derivative}
    print(
        "| Model | Function | Same outcome | Same survivors, where steady | Same verdict | CPU time a run |"
    )
    print("| --- | --- | ---: | ---: | ---: | ---: |")
    agreeing = []
    for name, model in MODELS.items():
        rngs = map(np.random.default_rng, range(webs))
        communities = [model.community(Niche(richness=RICHNESS).generate(rng), rng, Solver()) for rng in rngs]
        steady = sum(community.outcome == Outcome.STEADY for community in communities)
        for kind, function in functions.items():
            outcomes, survivors, verdicts, milliseconds = compare(communities, function)
            agreeing.append(outcomes / webs)
            counts = f"{outcomes} of {webs} | {survivors} of {steady} | {verdicts} of {steady}"
            print(f"| {name} | {kind} | {counts} | {milliseconds:.0f} ms |", flush=True)
    return int(np.mean(agreeing) < 0.95)


if __name__ == "__main__":
    sys.exit(main())
