"""CPU time and memory of a replicate from 125 to 1,000 species, as medians of a few niche webs."""

import argparse
import tracemalloc

import numpy as np
from tables import print_head, print_row
from timed_tasks import community_of, replicates

SIZES = (125, 250, 500, 1000)
CONSTANTS = {
    "default": "",
    "gentle": "model.metabolic_rate=0.03 model.hill_exponent=2 model.self_limitation=0.5",
}


def measure(sweep: str, web: int) -> tuple[float, ...]:
    milliseconds = replicates(sweep, [web])
    tracemalloc.start()
    community = community_of(sweep, web)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return community.web.links, len(community.members), milliseconds, peak / 1e6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--webs", type=int, default=3)
    webs = parser.parse_args().webs
    print_head("constants", "species", "links", "survivors", "ms a replicate", "memory, MB")
    for name, overrides in CONSTANTS.items():
        for size in SIZES:
            sweep = f"base web.richness={size} replicates={max(webs, 2)} {overrides}"
            links, survivors, *costs = np.median([measure(sweep, web) for web in range(webs)], axis=0)
            print_row(name, size, round(links), round(survivors), *costs)
