"""What the engine adds to the kernels: start-up, Python, Dask and the store; and a second worker's gain.

A machine's speed can drift by more than these overheads. So each is a ratio within one run: the wall time
over the CPU time of the workers' computing threads, and the kernels' share of that time in a profile.
In brackets is the ratio without what a virtual machine's host withheld, and at equal CPU time.
`--replicates` shrinks `headline` from its 1000. Start-up is part of every wall time.
"""

import argparse
import cProfile
import gc
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
from numba.extending import is_jitted
from watching import COMMAND, print_table, timed

from foodsweep.sweep.batch import Batch, compute
from foodsweep.sweep.clusters.dask_executor import DASK_SETTINGS
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep


def kernels_share(sweep: str, *overrides: str) -> float:
    """Of the time that a worker computes. The profiler slows only Python, so this is a lower bound."""
    plan = plan_sweep(compose(sweep, list(overrides))).plan
    compute(plan, Batch(np.arange(10)))  # loads the kernels
    kernels = {found.py_func.__code__ for found in gc.get_objects() if is_jitted(found)}
    names = {(code.co_filename, code.co_name) for code in kernels}
    with cProfile.Profile() as profile:
        compute(plan, Batch(np.arange(plan.schema.total)))
    inside = total = 0.0
    for entry in profile.getstats():
        total += entry.inlinetime
        if not isinstance(entry.code, str) and (entry.code.co_filename, entry.code.co_name) in names:
            inside += entry.inlinetime
    return inside / total


def as_on_a_worker(*arguments: str) -> float:
    """The kernels' share in a process that has the workers' allocator settings."""
    settings = {key.rpartition(".")[2]: str(value) for key, value in DASK_SETTINGS.items() if "MALLOC" in key}
    with mock.patch.dict(os.environ, settings), ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(kernels_share, *arguments).result()


def stolen() -> float:
    """CPU seconds that a virtual machine's host has withheld from it so far."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def wall_and_computing(folder: Path, workers: int, *arguments: str) -> tuple[float, float, float]:
    """Wall time, the part that the host withheld, and the CPU time of the workers' computing threads."""
    command = [
        *COMMAND,
        "run",
        *arguments,
        f"cluster.workers={workers}",
        "--out",
        tempfile.mkdtemp(dir=folder),
    ]
    start, stolen_before, threads = time.monotonic(), stolen(), {}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        children: list[psutil.Process] = []
        while run.poll() is None:
            with suppress(psutil.Error):
                if time.monotonic() < start + 10:
                    children = psutil.Process(run.pid).children()
                threads |= {t.id: t.user_time + t.system_time for c in children for t in c.threads()}
            time.sleep(0.5)
    if run.returncode:
        sys.exit(f"{' '.join(command)} ended with {run.returncode}")
    busiest = sorted(threads.values())[-workers:]
    return time.monotonic() - start, (stolen() - stolen_before) / workers, sum(busiest)


def start_up(folder: Path) -> list[tuple[str, str]]:
    def run(**environment: str) -> float:
        small = ["base", "grid.richness=[10,20]", "replicates=50", "--out", tempfile.mkdtemp(dir=folder)]
        return timed(*COMMAND, "run", *small, environment=os.environ | environment)

    cold = run(NUMBA_CACHE_DIR=str(folder / "cache"))
    warm = min(run() for _ in range(4))
    importing = min(timed(sys.executable, "-c", "import foodsweep") for _ in range(5))
    return [
        ("`import foodsweep`", f"{importing:.2f} s"),
        ("`foodsweep --help`", f"{min(timed(*COMMAND, '--help') for _ in range(5)):.2f} s"),
        ("a sweep of 100 replicates on two workers", f"{warm:.1f} s"),
        ("compiling, on the first run", f"{cold - warm:.0f} s"),
    ]


def overheads(folder: Path, share: float, *arguments: str) -> list[str]:
    """One column of the table. The run on one worker lies between two on two, against the drift."""
    before, (wall, withheld, computing), after = (
        wall_and_computing(folder, n, *arguments) for n in (2, 1, 2)
    )
    wall_of_two, withheld_of_two, computing_of_two = np.add(before, after) / 2
    one, two = (wall - withheld) / computing, (wall_of_two - withheld_of_two) / computing_of_two
    return [
        f"{wall:.0f} s",
        f"{withheld:.1f} s",
        f"{computing:.0f} s",
        f"{100 * share:.1f}%",
        f"{wall / (computing * share):.2f} ({one / share:.2f})",
        f"{before[0]:.0f} s and {after[0]:.0f} s",
        f"{wall / wall_of_two:.2f} ({one / two:.2f})",
    ]


def main(folder: Path, replicates: int) -> None:
    print_table(start_up(folder))
    tiny = "base", "web.richness=5"
    columns = [
        overheads(
            folder, as_on_a_worker("headline", "replicates=100"), "headline", f"replicates={replicates}"
        ),
        overheads(folder, as_on_a_worker(*tiny, "replicates=50000"), *tiny, "replicates=500000"),
    ]
    names = [
        "wall time on one worker",
        "of it, withheld by the host",
        "of it, the worker computes",
        "of that, in compiled kernels",
        "wall time over the kernels' time",
        "wall time on two workers, before and after",
        "gain from the second worker",
    ]
    print("\n| measure | `headline` | 500,000 webs of 5 species |\n| --- | --- | --- |")
    for row in zip(names, *columns, strict=True):
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().replicates)
