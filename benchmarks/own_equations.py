"""CPU time of Lotka–Volterra dynamics as a user's own equations, against the same system as a recipe.

Usage: python benchmarks/own_equations.py

Each model takes the same niche webs to their outcomes, in turns. No metrics are measured, as they would cost
all models alike and flatter the ratios.
"""

import time

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from foodsweep import EquationModel, LotkaVolterra, Niche, Solver

RICHNESSES = (20, 50)
WEBS, TURNS = 40, 5


def with_arrays(biomass, intrinsic, interactions):
    return biomass * (intrinsic + interactions @ biomass)


def with_loops(biomass, intrinsic, interactions):
    change = np.empty(len(biomass))
    for i in range(len(biomass)):
        rate = intrinsic[i]
        for j in range(len(biomass)):
            rate += interactions[i, j] * biomass[j]
        change[i] = biomass[i] * rate
    return change


def written_as(function):
    class Own(EquationModel):
        derivative = staticmethod(function)

        def arguments(self, web, rng):
            attack = web.adjacency / np.maximum(web.adjacency.sum(axis=1, keepdims=True), 1)
            interactions = 0.2 * attack - attack.T - np.diag(np.where(web.producers, 1, 0.1))
            return np.where(web.producers, 1, -0.01), interactions

    return Own()


def timed(model, webs):
    """Seconds a web, and what became of each."""
    solver, rngs = Solver(), [np.random.default_rng(seed) for seed in range(len(webs))]
    start = time.process_time()
    communities = [model.community(web, rng, solver) for web, rng in zip(webs, rngs, strict=True)]
    seconds = (time.process_time() - start) / len(webs)
    return seconds, [(each.outcome, each.members.tolist()) for each in communities]


def main() -> None:
    models = {
        "the recipe `lotka_volterra`": LotkaVolterra(),
        "jitted, with a matrix product": written_as(numba.njit(with_arrays)),
        "jitted, with loops": written_as(numba.njit(with_loops)),
        "plain NumPy": written_as(with_arrays),
    }
    print("| Species | Equations | Time a web | Times the recipe | Same outcome and survivors |")
    print("| ---: | --- | ---: | ---: | ---: |")
    for richness in RICHNESSES:
        webs = [Niche(richness=richness).generate(np.random.default_rng(seed)) for seed in range(WEBS)]
        results = [timed(model, webs)[1] for model in models.values()]  # this turn compiles
        turns = np.array([[timed(model, webs)[0] for model in models.values()] for _ in range(TURNS)])
        times, ratios = np.median(turns, axis=0), np.median(turns / turns[:, :1], axis=0)
        for name, seconds, ratio, found in zip(models, times, ratios, results, strict=True):
            same = sum(one == other for one, other in zip(found, results[0], strict=True))
            print(
                f"| {richness} | {name} | {1e3 * seconds:.2f} ms | {ratio:.1f} | {same} of {WEBS} |",
                flush=True,
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
