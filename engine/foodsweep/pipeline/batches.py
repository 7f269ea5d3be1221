"""A batch of replicates. Those of a plain cell go along the path in stacks, and the others one by one."""

import contextlib
import importlib
import math
import time
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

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


class Replicate(NamedTuple):
    pipeline: Pipeline
    streams: Streams
    number: int


def compute(replicates: Iterable[Replicate | BaseException], until: float = math.inf) -> Results:
    """The results of the first replicates: at least one, and all unless `time.perf_counter` passes `until`.

    An error in the place of a replicate is its failure.
    """
    results = Results()
    for _ in _adding(results, replicates, until):
        if time.perf_counter() >= until:
            break
    results.finish()
    return results


def _adding(results: Results, replicates: Iterable[Any], until: float) -> Iterator[None]:
    """It yields wherever the batch may end."""
    for group in _groups(replicates):
        if len(group) >= _SHORTEST_STACK:
            # One by one, they will show whose error it is.
            with contextlib.suppress(Exception):
                pipeline, streams, _ = group[0]
                add_stack(results, pipeline, streams, [each.number for each in group], until)
                group = []
            if not group:
                yield
        for each in group:
            if isinstance(each, BaseException):
                results.fail(len(results.outcomes), each)
                results.outcomes.append(Outcome.FAILED)
            else:
                results.outcomes.append(each.pipeline.add_to(results, len(results.outcomes), *each[1:]))
            yield


def _groups(replicates: Iterable[Any]) -> Iterator[list[Any]]:
    """Neighbors that can share a stack."""
    group: list[Any] = []
    for each in replicates:
        if group and not (type(each) is Replicate and each[0] is group[0][0] and each[1] is group[0][1]):
            yield group
            group = []
        group.append(each)
        if type(each) is not Replicate or len(group) >= each.pipeline.stack_length:
            yield group
            group = []
    yield group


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
