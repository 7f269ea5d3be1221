"""CPU time of the opt-in stability metrics, for steady communities with a given number of survivors.

Usage: python benchmarks/perturbations.py
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from foodsweep.core import catalog
from foodsweep.core.variables import Outcome
from foodsweep.models.community import Community
from foodsweep.models.dynamic.allometric import Allometric
from foodsweep.solver.settings import Solver
from foodsweep.webs.generators.niche import Niche

SETS = ("invariability", "amplification", "sensitivity", "removal", "press", "robustness", "tolerance")
SURVIVORS = (20, 50, 100)
COMMUNITIES = 5


def steady_community(survivors: int, rng: np.random.Generator) -> Community:
    while True:
        web = Niche(richness=int(rng.integers(survivors, 1.4 * survivors))).generate(rng)
        community = Allometric().community(web, rng, Solver())
        if community.outcome == Outcome.STEADY and len(community.members) == survivors:
            return community


def milliseconds(name: str, communities: list[Community]) -> float:
    metric = catalog.component_class("metrics", name)()
    start = time.process_time()
    for community in communities:
        metric.measure(community, np.random.default_rng(0))
    return 1e3 * (time.process_time() - start) / len(communities)


def main() -> None:
    rng = np.random.default_rng(1)
    samples = [[steady_community(survivors, rng) for _ in range(COMMUNITIES)] for survivors in SURVIVORS]
    print("| Metric set | " + " | ".join(f"{survivors} survivors" for survivors in SURVIVORS) + " |")
    print("| --- |" + " ---: |" * len(SURVIVORS))
    for name in SETS:
        milliseconds(name, samples[0][:1])  # loads or compiles its kernels
        cells = (f"{float(f'{milliseconds(name, sample):.2g}'):,g} ms" for sample in samples)
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
