"""CPU time of the opt-in stability metrics for one steady community, and beside the released commit."""

import argparse
import itertools
from collections.abc import Iterator

import numpy as np
from release import Version, in_turns, versions
from tables import print_head, print_row

SETS = ("sensitivity", "invariability", "amplification", "removal", "press", "robustness", "tolerance")
COMPARED = 50  # survivors


def steady_communities(present: Version, survivors: int) -> Iterator[tuple[str, int]]:
    """Overrides and replicate numbers of allometric niche webs that come to rest with so many species."""
    for number in itertools.count():
        overrides = f"web.richness={survivors + survivors // 10 * (1 + number % 3)} replicates=1000000"
        if present.call("steady_survivors", f"base {overrides}", number) == survivors:
            yield overrides, number


def main(both: list[Version], count: int) -> None:
    counts = {20: count, COMPARED: count, 100: -(-count // 4)}
    samples = {
        size: list(itertools.islice(steady_communities(both[1], size), n)) for size, n in counts.items()
    }
    columns = (f"{size} survivors, ms" for size in samples)
    print_head("metric set", *columns, f"times as fast as the first release, at {COMPARED}")
    for name in SETS:
        calls = {
            size: [
                ("last_metric", f"base {overrides} metrics=[{name}]", number) for overrides, number in sample
            ]
            for size, sample in samples.items()
        }
        in_turns(both, calls[20][:1])  # loads its kernels
        times = {size: in_turns(both if size == COMPARED else both[1:], calls[size]) for size in samples}
        print_row(f"`{name}`", *(each[-1] for each in times.values()), np.divide(*times[COMPARED]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--communities", type=int, default=20, help="of each size; a quarter of the largest")
    options = parser.parse_args()
    with versions() as both:
        main(both, options.communities)
