"""Replicates of one cell that go along the path together, as arrays with a first axis along them.

On a small web, Python's calls take far longer than the kernels. A stack makes them once: the same hooks and
kernels draw its webs and fill in its rates, so each replicate gets the very bits that it gets alone.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from foodsweep.core.components import is_built_in
from foodsweep.core.streams import MODEL, WEB, Streams
from foodsweep.core.variables import Outcome
from foodsweep.metrics.base import Communities
from foodsweep.models.base import StaticModel
from foodsweep.models.community import MatrixView
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.philox import Generators
from foodsweep.numerics.stacks import Stack
from foodsweep.pipeline.results import Results
from foodsweep.pipeline.stacked_runs import simulated
from foodsweep.webs.generators.base import WebGenerator
from foodsweep.webs.web import Webs

# A stack's matrices have about so many entries, so that they stay in the processor's cache.
_MOST_PAIRS, _MOST_WEBS = 2**17, 512
_PLAIN_VIEW = MatrixView()


def stack_length(pipeline: Any) -> int:
    """How many of a cell's replicates may share a stack; 1 if any part needs to see them one by one."""
    web, model = pipeline.web, pipeline.model
    added = pipeline.events, pipeline.modify, pipeline.forcing, pipeline.assembly, pipeline.landscape
    if not model._takes_stacks or any(added) or pipeline.null_model or pipeline.single_metrics:
        return 1
    if not all(is_built_in(type(part)) for part in (web, pipeline.solver, *pipeline.metrics)):
        return 1
    is_only_links = isinstance(web, WebGenerator) and not web.provides
    if not is_only_links or pipeline.matrix != _PLAIN_VIEW or pipeline.solver.jacobian_at_mean:
        return 1
    return int(max(min(_MOST_PAIRS // web.max_richness**2, _MOST_WEBS), 1))


def add_stack(
    results: Results, pipeline: Any, streams: Streams, numbers: Sequence[int], until: float
) -> None:
    """Add the first replicates, as `batches.compute` does. If any fails, it raises and adds nothing."""
    model = pipeline.model
    webs, rngs = (
        model._draw_webs(pipeline.web, Generators(streams, WEB, numbers)),
        Generators(streams, MODEL, numbers),
    )
    if isinstance(model, StaticModel):
        outcomes, with_matrix, known = _given_by_model(model._matrices(webs, rngs))
    else:
        outcomes, with_matrix, known = simulated(model.problem(webs, rngs), pipeline.solver, until)
    if len(outcomes) < len(numbers):
        webs = Webs(webs.adjacency[: len(outcomes)])
    draws, precisions = np.ones(len(outcomes), np.int64), np.zeros(len(with_matrix))
    communities = Communities(webs=webs, draws=draws, precisions=precisions, **known)
    first, columns = len(results.outcomes), []
    everyone = range(first, first + len(outcomes))
    of_matrices = everyone if len(with_matrix) == len(everyone) else first + np.array(with_matrix)
    for metric in pipeline.batch_metrics:
        if len(measured := of_matrices if "matrix" in metric.needs else everyone):
            columns.append((measured, metric.measure_all(communities)))
    results.outcomes += outcomes
    results.columns += columns


def _given_by_model(given: Floats) -> tuple[Any, ...]:
    """The outcomes, the places of those with a matrix, and the rest of the `Communities`."""
    count, size = shape = given.shape[:2]
    matrices = Stack(given.ravel(), size * size * np.arange(count), np.full(count, size))
    known: dict[str, Any] = {"alive": np.ones(shape, np.bool_), "biomasses": np.full(shape, np.nan)}
    known["matrices"] = matrices
    return [Outcome.STATIC] * count, range(count), known
