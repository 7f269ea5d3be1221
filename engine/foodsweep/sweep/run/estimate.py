"""A dry run's estimate of time and size, from a small pilot."""

import dataclasses
import time

import numpy as np

from foodsweep.cube.store import encoding
from foodsweep.cube.store.blocks import CHECKSUM, Replicates
from foodsweep.numerics.arrays import Ints
from foodsweep.sweep.batch import Batch, compute_rows
from foodsweep.sweep.plan import Plan
from foodsweep.sweep.run.driver import spread_over

_PILOT_BATCHES, _PILOT_SECONDS = 400, 3.0
_BATCH_SECONDS = 0.02


@dataclasses.dataclass(frozen=True)
class Estimate:
    pilot: int
    seconds_each: float
    bytes_each: float
    failures: list[str]


def estimate(plan: Plan) -> Estimate:
    """Runs replicates from all over the grid in this process. Nothing is stored."""
    schema = plan.schema
    parts: list[Replicates] = []
    times: list[float] = []
    deadline = None
    for number in np.random.default_rng(0).permutation(spread_over(plan, _PILOT_BATCHES)):
        # Quick replicates share much of their cost with the rest of their batch, so they get company.
        count = int(np.clip(_BATCH_SECONDS / np.mean(times), 1, schema.replicates)) if times else 1
        batch = Batch(_with_neighbours(int(number), count, schema.replicates), 10 * _BATCH_SECONDS)
        rows, seconds = compute_rows(plan, batch)
        deadline = deadline or time.monotonic() + _PILOT_SECONDS
        # A time that stands out is taken again: it may be mostly compiling or a cold start.
        if seconds / len(rows.numbers) > 5 * max(times, default=0):
            rows, seconds = compute_rows(plan, batch)
        parts.append(rows)
        times.append(seconds / len(rows.numbers))
        if time.monotonic() > deadline and len(parts) >= 3:
            break
    numbers, firsts = np.unique(np.concatenate([rows.numbers for rows in parts]), return_index=True)
    values = np.concatenate([rows.values for rows in parts])[firsts]
    chunks = [
        encoding.encode(encoding.to_stored(values[:, schema.columns[v.name]], v)) for v in schema.variables
    ]
    return Estimate(
        pilot=len(numbers),
        seconds_each=sum(times) / len(parts),
        bytes_each=sum(map(len, chunks)) / len(numbers) + CHECKSUM.itemsize,
        failures=list({number: text for rows in parts for number, text in rows.messages.items()}.values()),
    )


def _with_neighbours(number: int, count: int, replicates: int) -> Ints:
    """So many replicates of one cell, from this one on."""
    return np.sort(number - number % replicates + (number + np.arange(count)) % replicates)
