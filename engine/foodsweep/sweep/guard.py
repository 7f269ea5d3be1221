"""Runs a batch that a worker died with in a child process, to learn whether a replicate is to blame.

Workers also die of walltimes and lost nodes, so only a replicate that ends its own child twice is failed.
"""

import dataclasses
import os
import pickle
import signal
import subprocess
import sys
import time

from foodsweep.arrays import Ints
from foodsweep.cube.store.blocks import Replicates
from foodsweep.sweep.batch import Batch, Result, compute, failed_row
from foodsweep.sweep.plan import Plan


def compute_guarded(plan: Plan, payload: bytes, batch: Batch) -> Result:
    """`payload` is the pickled plan."""
    results, exit_code = _in_child(payload, batch)
    if exit_code and len(results) < len(batch.numbers):
        suspect = batch.numbers[len(results) :][:1]
        alone, exit_code = _in_child(payload, dataclasses.replace(batch, numbers=suspect))
        cause = f"signal {-exit_code}" if exit_code < 0 else f"exit status {exit_code}"
        results += alone or [Result(lethal(plan, suspect, cause).packed(plan.schema), 0.0)]
    parts = [
        result.packed.unpacked(batch.numbers[at : at + result.packed.count], plan.schema)
        for at, result in enumerate(results)
    ]
    packed = Replicates.joined(parts, plan.schema).packed(plan.schema)
    return Result(packed, sum(result.seconds for result in results), fault=results[-1].fault)


def lethal(plan: Plan, numbers: Ints, cause: str) -> Replicates:
    message = f"The replicate kills its worker process ({cause}): it crashes or runs out of memory."
    return Replicates(numbers, failed_row(plan.schema)[None, :], {int(numbers[0]): message})


def _in_child(payload: bytes, batch: Batch) -> tuple[list[Result], int]:
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as child:
        assert child.stdin is not None and child.stdout is not None
        with child.stdin:
            pickle.dump((payload, batch), child.stdin)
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
    payload, batch = pickle.load(sys.stdin.buffer)
    channel = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a component's print must not enter the channel
    plan, deadline = pickle.loads(payload), None
    for alone in batch.numbers[:, None]:
        pickle.dump(result := compute(plan, dataclasses.replace(batch, numbers=alone)), channel)
        channel.flush()
        deadline = deadline or time.monotonic() + batch.seconds  # the first one also loads the kernels
        if result.fault or time.monotonic() > deadline:
            break
    pickle.dump(None, channel)
    channel.close()


if __name__ == "__main__":
    _serve()
