"""A batch of replicates. Those of a plain cell go along the path in stacks, and the others one by one."""

import contextlib
import importlib
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from foodsweep.core.streams import Streams
from foodsweep.core.variables import Outcome
from foodsweep.metrics.base import Communities
from foodsweep.models.community import Community
from foodsweep.models.dynamic.base import DynamicModel
from foodsweep.numerics.compiling import link
from foodsweep.pipeline.replicates import Pipeline
from foodsweep.pipeline.results import Results
from foodsweep.pipeline.stacks import add_stack
from foodsweep.webs.web import Web

_SHORTEST_STACK = 3  # for fewer, its arrays cost more than they save


class Cohort(NamedTuple):
    """Replicates with the very same components."""

    pipeline: Pipeline
    streams: Streams
    numbers: Sequence[int]


def compute(cohorts: Iterable[Cohort | BaseException], until: float = math.inf) -> Results:
    """The results of the first replicates: at least one, and all unless `time.perf_counter` passes `until`.

    An error in the place of a cohort is the failure of one replicate.
    """
    results = Results()
    for _ in _adding(results, cohorts, until):
        if time.perf_counter() >= until:
            break
    results.finish()
    return results


def _adding(results: Results, cohorts: Iterable[Cohort | BaseException], until: float) -> Iterator[None]:
    """It yields wherever the batch may end."""
    for cohort in cohorts:
        if isinstance(cohort, BaseException):
            results.fail(len(results.outcomes), cohort)
            results.outcomes.append(Outcome.FAILED)
            yield
            continue
        pipeline, streams, numbers = cohort
        length = pipeline.stack_length if len(numbers) >= _SHORTEST_STACK else len(numbers)
        for first in range(0, len(numbers), length):
            if len(left := numbers[first : first + length]) >= _SHORTEST_STACK:
                # One by one, they will show whose error it is.
                with contextlib.suppress(Exception):
                    add_stack(results, pipeline, streams, left, until)
                    left = ()
                if not left:
                    yield
            for number in left:
                results.outcomes.append(pipeline.add_to(results, len(results.outcomes), streams, number))
                yield


def compile_ahead(pipeline: Pipeline) -> None:
    """Fill the cache with the kernels that a batch in another process will need last."""
    if isinstance(pipeline.model, DynamicModel):
        importlib.import_module("foodsweep.solver.stepping.integration")  # declares the solver's kernels
        link("foodsweep.solver")
    web = Web(np.eye(2, k=-1, dtype=np.bool_))
    community = Community(
        web=web,
        outcome=Outcome.STATIC,
        alive=np.ones(2, bool),
        members=np.arange(2),
        jacobian=np.ones((2, 2)),
    )
    for metric in pipeline.batch_metrics:
        if all(hasattr(community, need) for need in metric.needs):
            metric.measure_all(Communities([community]))
