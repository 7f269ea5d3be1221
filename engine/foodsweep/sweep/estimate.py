"""A dry run's estimate of time and size, from a small pilot."""

import dataclasses
import time

import numpy as np

from foodsweep.cube import encoding
from foodsweep.cube.rows import CHECKSUM, Rows
from foodsweep.sweep.batch import Batch, compute_rows
from foodsweep.sweep.driver import spread_over
from foodsweep.sweep.plan import Plan

_PILOT_REPLICATES, _PILOT_SECONDS = 400, 3.0
_SHARED_SECONDS = 0.02


@dataclasses.dataclass(frozen=True)
class Estimate:
    pilot: int
    seconds_each: float
    bytes_each: float
    failures: list[str]


def estimate(plan: Plan) -> Estimate:
    """Runs replicates from all over the grid in this process. Nothing is stored."""
    schema = plan.schema
    parts: list[Rows] = []
    times: list[float] = []
    deadline = None
    for number in np.random.default_rng(0).permutation(spread_over(plan, _PILOT_REPLICATES)):
        rows, seconds = compute_rows(plan, Batch(np.array([number])))
        deadline = deadline or time.monotonic() + _PILOT_SECONDS
        # A time that stands out, or is tiny, is taken again: it may be mostly compiling or a cold start.
        if not 0.02 < seconds < 20 * max(times, default=0):
            seconds = _seconds_among_neighbours(plan, int(number), seconds)
        parts.append(rows)
        times.append(seconds)
        if time.monotonic() > deadline and len(parts) >= 3:
            break
    values = np.concatenate([rows.values for rows in parts])
    chunks = [
        encoding.encode(encoding.to_stored(values[:, schema.columns[v.name]], v)) for v in schema.variables
    ]
    return Estimate(
        pilot=len(parts),
        seconds_each=sum(times) / len(parts),
        bytes_each=sum(map(len, chunks)) / len(parts) + CHECKSUM.itemsize,
        failures=[text for rows in parts for text in rows.messages.values()],
    )


def _seconds_among_neighbours(plan: Plan, number: int, alone: float) -> float:
    """Quick replicates share much of their cost with the others of their batch."""
    replicates = plan.schema.replicates
    count = min(max(int(_SHARED_SECONDS / alone), 1), replicates)
    numbers = np.sort(number - number % replicates + (number + np.arange(count)) % replicates)
    return compute_rows(plan, Batch(numbers))[1] / count
