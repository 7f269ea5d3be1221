"""What a static model with the default metrics costs, as a multiple of its eigenvalue computations.

Run: python benchmarks/metrics.py. The target is a multiple of at most 2.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from foodsweep.core import catalog
from foodsweep.core.streams import Streams
from foodsweep.models.community import Community
from foodsweep.numerics.eigenvalues import largest_symmetric_eigenvalue, spectrum_of
from foodsweep.pipeline.replicates import Pipeline, Replicate, compute

CASES = {
    "random_strengths": (10, 20, 50, 100, 200, 500),
    **dict.fromkeys(("interaction_matrix", "may", "art"), (20, 100)),
}
REPLICATES = {10: 400, 20: 200, 50: 60, 100: 20, 200: 6, 500: 1}
ROUNDS = 7


def whole_replicates(pipeline: Pipeline, streams: Streams, count: int) -> None:
    compute(Replicate(pipeline, streams, number) for number in range(count))


def numpy_eigenvalues(matrices: list[tuple[np.ndarray, ...]]) -> None:
    for whole, hollow, symmetric in matrices:
        np.linalg.eigvals(whole)
        np.linalg.eigvals(hollow)
        np.linalg.eigvalsh(symmetric)


def own_eigenvalues(matrices: list[tuple[np.ndarray, ...]]) -> None:
    for whole, hollow, _ in matrices:
        spectrum_of(whole)
        spectrum_of(hollow)
        largest_symmetric_eigenvalue(whole)


def three_matrices(community: Community) -> tuple[np.ndarray, ...]:
    return community.matrix, community.off_diagonal, (community.matrix + community.matrix.T) / 2


def least_seconds(tasks: list[Callable[[], None]]) -> np.ndarray:
    """CPU time of each task's best round. They take turns, so that a busy spell slows all alike."""
    seconds = np.empty((ROUNDS, len(tasks)))
    for turn, index in np.ndindex(seconds.shape):
        start = time.process_time()
        tasks[index]()
        seconds[turn, index] = time.process_time() - start
    return seconds.min(axis=0)


def row(model: str, richness: int, count: int) -> str:
    sets = catalog.CORE_METRICS + catalog.DEFAULT_METRICS
    pipeline = Pipeline(
        web=catalog.component_class("web", "niche")(richness=richness),
        model=catalog.component_class("model", model)(),
        metrics=tuple(catalog.component_class("metrics", name)() for name in sets),
    )
    streams = Streams("benchmark")
    matrices = [three_matrices(pipeline.community(streams, replicate)) for replicate in range(count)]
    tasks = [
        partial(whole_replicates, pipeline, streams, count),
        partial(numpy_eigenvalues, matrices),
        partial(own_eigenvalues, matrices),
    ]
    whole, numpy, own = 1000 * least_seconds(tasks) / count
    figures = f"{whole:.3g} | {numpy:.3g} | {whole / numpy:.2f} | {own:.3g} | {whole / own:.2f}"
    return f"| {model} | {richness} | {figures} |"


def main() -> None:
    print("| model | species | replicate, ms | NumPy's eigenvalues, ms | multiple | ours, ms | multiple |")
    print("| --- |" + " ---: |" * 6)
    with threadpool_limits(1):
        for model, sizes in CASES.items():
            for richness in sizes:
                print(row(model, richness, REPLICATES[richness]), flush=True)


if __name__ == "__main__":
    main()
