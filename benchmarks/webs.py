"""CPU time to generate a web.

Usage: python benchmarks/webs.py
"""

import time
from collections.abc import Callable

from threadpoolctl import threadpool_limits

from foodsweep.core import catalog
from foodsweep.core.streams import Streams
from foodsweep.webs.generators.base import WebGenerator

WEBS, ROUNDS = 500, 3


def microseconds(task: Callable[[int], object], count: int) -> float:
    """The mean over `count` calls, in the fastest of a few rounds."""
    task(0)
    rounds = []
    for _ in range(ROUNDS):
        start = time.process_time()
        for index in range(count):
            task(index)
        rounds.append(time.process_time() - start)
    return 1e6 * min(rounds) / count


def generation(name: str, **options: float) -> float:
    generator, rng = catalog.component_class("web", name)(**options), Streams().web
    return microseconds(lambda _: generator.generate(rng), WEBS)


def main() -> None:
    print("| generator | 5 species, µs | 100 species, µs | 100 species within 5% of L, µs |")
    print("| --- | --- | --- | --- |")
    for name in catalog.names("web"):
        if issubclass(catalog.component_class("web", name), WebGenerator):
            cases = ({"richness": 5}, {"richness": 100}, {"richness": 100, "link_tolerance": 0.05})
            print(f"| {name} | " + " | ".join(f"{generation(name, **case):.0f}" for case in cases) + " |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
