"""Runs a batch that a worker died with in a child process, to learn whether a replicate is to blame.

Workers also die of walltimes and lost nodes, so only a replicate that ends its own child twice is failed.
"""

import os
import pickle
import signal
import subprocess
import sys
import time

import numpy as np

from foodsweep.cube.store.blocks import Replicates
from foodsweep.numerics.arrays import Ints
from foodsweep.sweep.batch import Batch, Result, compute_rows, failed_row
from foodsweep.sweep.plan import Plan


def compute_guarded(plan: Plan, payload: bytes, batch: Batch) -> Result:
    """`payload` is the pickled plan."""
    results, exit_code = _in_child(payload, batch.numbers, batch.seconds)
    if exit_code and len(results) < len(batch.numbers):
        suspect = batch.numbers[len(results) :][:1]
        alone, exit_code = _in_child(payload, suspect, batch.seconds)
        cause = f"signal {-exit_code}" if exit_code < 0 else f"exit status {exit_code}"
        results += alone or [(lethal(plan, suspect, cause), 0.0)]
    parts, seconds = zip(*results, strict=True)
    rows = Replicates(
        np.concatenate([part.numbers for part in parts]),
        np.concatenate([part.values for part in parts]),
        {number: text for part in parts for number, text in part.messages.items()},
    )
    return Result(rows.packed(plan.schema), sum(seconds))


def lethal(plan: Plan, numbers: Ints, cause: str) -> Replicates:
    message = f"The replicate kills its worker process ({cause}): it crashes or runs out of memory."
    return Replicates(numbers, failed_row(plan.schema)[None, :], {int(numbers[0]): message})


def _in_child(payload: bytes, numbers: Ints, seconds: float) -> tuple[list[tuple[Replicates, float]], int]:
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as child:
        assert child.stdin is not None and child.stdout is not None
        with child.stdin:
            pickle.dump((payload, numbers, seconds), child.stdin)
        results = []
        try:
            while True:
                results.append(pickle.load(child.stdout))
        except (EOFError, pickle.UnpicklingError):
            pass
    # The child ends its list with None; without it, even exit status 0 was a death.
    if results and results[-1] is None:
        return results[:-1], 0
    return results, child.returncode or 1


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    payload, numbers, seconds = pickle.load(sys.stdin.buffer)
    channel = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a component's print must not enter the channel
    plan, deadline = pickle.loads(payload), None
    for index in range(len(numbers)):
        pickle.dump(compute_rows(plan, Batch(numbers[index : index + 1])), channel)
        channel.flush()
        deadline = deadline or time.monotonic() + seconds  # the first one also loads the kernels
        if time.monotonic() > deadline:
            break
    pickle.dump(None, channel)
    channel.close()


if __name__ == "__main__":
    _serve()
