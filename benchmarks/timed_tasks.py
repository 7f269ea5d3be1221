"""What release.py asks of either version of foodsweep, by lines of JSON. Times are CPU milliseconds."""

import functools
import gc
import json
import sys
import time
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from foodsweep.sweep.batch import Batch, compute_rows
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep


@functools.cache
def plan_of(sweep: str):
    """A sweep is written as on the command line. Its kernels are loaded here, before any clock starts."""
    name, *overrides = sweep.split()
    plan = plan_sweep(compose(name, overrides)).plan
    compute_rows(plan, Batch(np.arange(min(20, plan.schema.replicates))))
    gc.freeze()  # as a worker does
    return plan


def community_of(sweep: str, number: int):
    plan = plan_of(sweep)
    cell, replicate = divmod(number, plan.schema.replicates)
    pipeline, streams = plan.prepare(plan.cell(cell))
    return pipeline, pipeline.community(streams, replicate)


def replicates(sweep: str, numbers: list[int]) -> float:
    """The mean time of these replicates, computed as one batch of a worker's."""
    plan, start = plan_of(sweep), time.process_time()
    rows = compute_rows(plan, Batch(np.array(numbers)))[0]
    seconds = time.process_time() - start
    assert not rows.messages, rows.messages
    return 1e3 * seconds / len(numbers)


def replicates_alone(sweep: str, numbers: list[int]) -> float:
    """The same without stacks, as every sweep goes that has more than a plain model."""
    with mock.patch("foodsweep.pipeline.stacks._MOST_WEBS", 1):
        return replicates(sweep, numbers)


def lapack_spectra(sweep: str, numbers: list[int]) -> float:
    """The mean time of LAPACK for the default metrics' three spectra. A run that is not steady has none."""
    seconds = 0.0
    for number in numbers:
        if (community := community_of(sweep, number)[1]).has("matrix"):
            whole, hollow = community.matrix, community.off_diagonal
            symmetric, start = (whole + whole.T) / 2, time.process_time()
            np.linalg.eigvals(whole), np.linalg.eigvals(hollow), np.linalg.eigvalsh(symmetric)
            seconds += time.process_time() - start
    return 1e3 * seconds / len(numbers)


def is_steady(sweep: str, number: int) -> bool:
    return community_of(sweep, number)[1].outcome.name == "STEADY"


def last_metric(sweep: str, number: int) -> float:
    """The time of the sweep's last metric set alone."""
    pipeline, community = community_of(sweep, number)
    start = time.process_time()
    pipeline.metrics[-1].measure(community, np.random.default_rng(number))
    return 1e3 * (time.process_time() - start)


def switch_off(path: str) -> None:
    """Before any kernel is compiled, and for a kernel's path in a process with a cache of its own."""
    from foodsweep.metrics import experiments
    from foodsweep.solver.stepping import steps
    from foodsweep.solver.workspace import fields, packing

    if path == "single precision":
        packing.RATE_RANGE = 0.0
    elif path == "chained stages":
        steps.are_plain = fields.inner(lambda work: False)
    else:
        experiments.Trials = functools.partial(experiments.Trials, takes_shortcuts=False)


if __name__ == "__main__":
    with threadpool_limits(1):
        for line in sys.stdin:
            task, *arguments = json.loads(line)
            print(json.dumps(globals()[task](*arguments)), flush=True)
