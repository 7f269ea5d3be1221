"""What other models and settings cost beside the default sweep, on small webs, where Python weighs most."""

import argparse
import time

import numpy as np
from tables import print_head, print_row

import foodsweep
from foodsweep.sweep.batch import Batch, compute_rows
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep

ROUNDS = 5


class Own(foodsweep.Allometric):
    """A user's recipe for the same equations, so that the solver has the same work."""

    def coefficients(self, web, rng):
        return super().coefficients(web, rng)


# So narrow that the replicates are as hard as the default's, and only the sampling differs.
SAMPLED = {"hill_exponent": 1.3, "mass_ratio": 1.5, "carrying_capacity": 1, "growth_rate": 1}
CHOICES = {
    "the defaults": {},
    "harvesting": {"model": {"name": "allometric", "harvest_rate": 0.001}},
    "a recipe of your own": {"model": Own()},
    "the metric set `species` added": {"metrics": ["default", "species"]},
    "four sampled parameters": {
        "sample": {name: {"from": value, "to": value * (1 + 1e-9)} for name, value in SAMPLED.items()}
    },
    "the static model `random_strengths`": {"model": "random_strengths"},
}


def main(replicates: int) -> None:
    sweep = {"web": {"name": "niche", "richness": 10}, "replicates": replicates}
    plans = [plan_sweep(compose({**sweep, **choice}, [])).plan for choice in CHOICES.values()]
    seconds = np.zeros((1 + ROUNDS, len(plans)))
    for turn, choice in np.ndindex(seconds.shape):  # the first turn compiles
        start = time.process_time()
        compute_rows(plans[choice], Batch(np.arange(replicates)))
        seconds[turn, choice] = time.process_time() - start
    medians = np.median(seconds[1:], axis=0)
    print_head("sweep", "ms a replicate", "times the defaults")
    for name, median in zip(CHOICES, medians, strict=True):
        print_row(name, 1e3 * median / replicates, median / medians[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    main(parser.parse_args().replicates)
