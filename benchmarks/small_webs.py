"""CPU time of variants of the default sweep at 10 species, over that of the default, taken in turns.

Usage: python benchmarks/small_webs.py [--replicates 1000] [--rounds 5]
"""

import argparse
import time

import numpy as np

import foodsweep
from foodsweep.sweep.batch import Batch, compute_rows
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep


class Own(foodsweep.Allometric):
    """A user's recipe for the same equations, so that the solver has the same work."""

    def coefficients(self, web, rng):
        return super().coefficients(web, rng)


VARIANTS = {
    "the default": {},
    "harvesting": {"model": {"name": "allometric", "harvest_rate": 0.001}},
    "a recipe of one's own": {"model": Own()},
    "with the set `species`": {"metrics": ["default", "species"]},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    sweep = {"web": {"name": "niche", "richness": 10}, "replicates": options.replicates}
    plans = [plan_sweep(compose({**sweep, **variant}, [])).plan for variant in VARIANTS.values()]
    seconds = np.zeros((1 + options.rounds, len(plans)))
    for turn, variant in np.ndindex(seconds.shape):  # the first turn compiles
        start = time.process_time()
        compute_rows(plans[variant], Batch(np.arange(options.replicates)))
        seconds[turn, variant] = time.process_time() - start
    medians = np.median(seconds[1:], axis=0)
    print("| sweep | ms a replicate | times the default |\n| --- | --- | --- |")
    for name, median in zip(VARIANTS, medians, strict=True):
        print(f"| {name} | {1e3 * median / options.replicates:.2f} | {median / medians[0]:.2f} |")


if __name__ == "__main__":
    main()
