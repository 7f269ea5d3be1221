"""Time and memory of a replicate from 125 to 1,000 species, beside its links and its linear algebra.

Usage: python benchmarks/scaling.py
"""

import sys
import time
import tracemalloc
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.speed import STREAMS, Keeping, default_metrics, print_row, timed
from foodsweep.models.dynamic.allometric import Allometric
from foodsweep.webs.generators.niche import Niche

SIZES = (125, 250, 500, 1000)
WEBS = 5
MODELS = {
    "The defaults, under which most species of a large web die": Allometric(),
    "With constants under which most survive": Allometric(
        metabolic_rate=0.03, hill_exponent=2, self_limitation=0.5
    ),
}
COLUMNS = ("links", "survivors", "steps", "ms", "µs a step", "peak MB", "ms for LAPACK's eigenvalues")


def measure(model, richness, replicate):
    pipeline = Keeping(web=Niche(richness=richness), model=model, metrics=default_metrics())
    seconds, community = timed(pipeline, replicate)
    tracemalloc.start()
    pipeline.run(STREAMS, replicate)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    survivors, steps = len(community.members), community.run.steps
    matrix = np.random.default_rng(replicate).standard_normal((survivors, survivors))
    start = time.process_time()
    np.linalg.eigvals(matrix)
    lapack = time.process_time() - start
    return (
        community.web.links,
        survivors,
        steps,
        1e3 * seconds,
        1e6 * seconds / steps,
        peak / 1e6,
        1e3 * lapack,
    )


def print_curve(model):
    print_row("species", *COLUMNS)
    print_row(*["---"] * (1 + len(COLUMNS)))
    medians = []
    for richness in SIZES:
        medians.append(np.median([measure(model, richness, replicate) for replicate in range(WEBS)], axis=0))
        print_row(
            str(richness), *(f"{value:,.0f}" if value >= 20 else f"{value:.1f}" for value in medians[-1])
        )
    powers = np.polyfit(np.log(SIZES), np.log(medians), 1)[0]
    print_row("power of S", *(f"{power:.1f}" for power in powers))


def main():
    measure(Allometric(), SIZES[0], 0)  # compiles
    print(f"Medians of {WEBS} niche webs at connectance 0.15 and mass ratio 1.5.")
    for title, model in MODELS.items():
        print(f"\n{title}:\n")
        print_curve(model)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
