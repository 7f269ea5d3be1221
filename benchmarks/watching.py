"""Running the command while watching its memory and progress; shared by the engine's benchmarks."""

import dataclasses
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from foodsweep.cube.store.root import Store
from foodsweep.cube.store.status import read_status
from foodsweep.errors import InputError

COMMAND = [sys.executable, "-m", "foodsweep"]


@dataclasses.dataclass
class Sample:
    seconds: float
    done: int
    driver_megabytes: float
    all_megabytes: float
    worker_seconds: float  # of CPU time so far, in all processes but the driver


def stored(store: Path) -> int:
    with suppress(InputError):
        return read_status(Store.open(store)).done
    return 0


def watch(
    arguments: list[str], store: Path, kill_when: Callable[[Sample], bool] = lambda sample: False
) -> tuple[float, list[Sample]]:
    """Wall time and samples. Memory is resident size summed over processes, so shared pages count twice."""
    start, samples = time.monotonic(), []
    with subprocess.Popen(
        [*COMMAND, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as run:
        driver = psutil.Process(run.pid)
        while True:
            with suppress(subprocess.TimeoutExpired):
                if run.wait(1.0):
                    sys.exit(f"foodsweep {' '.join(arguments)} ended with {run.returncode}")
                break
            with suppress(psutil.Error):
                workers = driver.children(recursive=True)
                sizes = [process.memory_info().rss / 1e6 for process in (driver, *workers)]
                busy = sum(sum(worker.cpu_times()[:2]) for worker in workers)
                samples.append(Sample(time.monotonic() - start, stored(store), sizes[0], sum(sizes), busy))
                if kill_when(samples[-1]):
                    run.kill()
                    break
    return time.monotonic() - start, samples


def timed(*arguments: str, environment: dict[str, str] | None = None) -> float:
    start = time.monotonic()
    subprocess.run(arguments, check=True, capture_output=True, env=environment)
    return time.monotonic() - start
