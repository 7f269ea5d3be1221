"""How many cores one driver can feed with `headline`'s workload.

The real driver, scheduler, TLS transport and store serve `--cores` stand-in cores. A stand-in sleeps for as
long as its batch would take, and returns rows of real results with fresh noise, which compress no better.
"""

import argparse
import gc
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from tables import figure, print_measures

from foodsweep.cube.store.blocks import Replicates
from foodsweep.numerics.arrays import Floats
from foodsweep.sweep.batch import Batch, Result, compute_rows
from foodsweep.sweep.clusters import dask_executor
from foodsweep.sweep.clusters.dask_executor import start_scheduler
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan import Plan
from foodsweep.sweep.plan.planning import plan_sweep
from foodsweep.sweep.run.driver import spread_over
from foodsweep.sweep.run.launch import Options, launch

POOL = 2**17


def real_rows(plan: Plan) -> tuple[Floats, float]:
    """A pool of rows, and the CPU time of a real replicate."""
    compute_rows(plan, Batch(spread_over(plan, 1)))
    cells = np.arange(plan.schema.total // plan.schema.replicates)
    numbers = (cells[:, None] * plan.schema.replicates + np.arange(20)).ravel()
    start = time.process_time()
    values = compute_rows(plan, Batch(numbers))[0].values
    cost = (time.process_time() - start) / len(numbers)
    rng = np.random.default_rng(0)
    pool = values[rng.integers(len(values), size=POOL)]
    return np.where(pool == np.rint(pool), pool, pool * rng.uniform(0.9, 1.1, pool.shape)), cost


def stand_in(pool: Floats, cost: float) -> None:
    def sleep_instead(plan: Plan, batch: Batch) -> Result:
        count = len(batch.numbers)
        seconds = count * cost * np.random.default_rng().uniform(0.85, 1.15)
        time.sleep(seconds)
        first = int(batch.numbers[0]) % (POOL // 2)
        return Result(Replicates(batch.numbers, pool[first : first + count]).packed(plan.schema), seconds)

    dask_executor.compute = sleep_instead


def main(folder: Path, cores: int, seconds: float) -> None:
    gc.set_threshold(50_000)  # as the command line does
    pool, cost = real_rows(plan_sweep(compose("headline")).plan)
    job = plan_sweep(compose("headline", [f"replicates={round(cores * seconds / cost / 180)}"]))
    with ExitStack() as owned:
        client = start_scheduler(
            owned, host="127.0.0.1", security=True, n_workers=2, threads_per_worker=cores // 2
        )
        client.run(stand_in, pool, cost)
        start = time.process_time()
        finished = launch(job, folder / "cube.zarr", Options(client))
        busy = time.process_time() - start
    rate = finished.computed / busy
    print_measures(
        "one driver",
        [
            ("CPU time of a replicate of `headline`", f"{figure(1000 * cost)} ms"),
            ("replicates that the driver stores in a CPU second", f"{rate:,.0f}"),
            ("cores that one CPU of the driver can feed", f"{rate * cost:,.0f}"),
            (
                f"of {cores:,} stand-in cores, busy on average",
                f"{finished.computed * cost / finished.seconds:,.0f}",
            ),
        ],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", type=int, default=1200)
    parser.add_argument("--seconds", type=float, default=30, help="of work for each core")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), options.cores, options.seconds)
