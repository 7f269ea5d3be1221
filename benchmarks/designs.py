"""What a sample costs beside a grid, and what `precision` saves. Name one of the two to run it alone."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import foodsweep
from foodsweep.core.variables import Outcome
from foodsweep.sweep.batch import Batch, compute_rows
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep

REPLICATES, REPEATS = 1000, 5


def around(value: float) -> dict[str, float]:
    """So narrow that the replicates are as hard as the grid's, and only the sampling differs."""
    return {"from": value, "to": value * (1 + 1e-9)}


def sample_cost() -> None:
    dynamic = {"hill_exponent": 2, "mass_ratio": 10, "carrying_capacity": 1, "half_saturation": 0.5}
    dynamic |= {"growth_rate": 1, "connectance": 0.15}
    cases = (("bioenergetic", 10, dynamic), ("bioenergetic", 40, dynamic))
    for model, richness, values in (*cases, ("interaction_matrix", 10, {"efficiency": 0.2})):
        fixed = {"model": model, "web": {"richness": richness}, "replicates": REPLICATES}
        sampled = {**fixed, "sample": {name: around(value) for name, value in values.items()}}
        plans = [plan_sweep(compose(sweep)).plan for sweep in (fixed, sampled)]
        seconds = np.empty((REPEATS, 2))
        for repeat, side in np.ndindex(seconds.shape):
            start = time.process_time()
            compute_rows(plans[side], Batch(np.arange(REPLICATES)))
            seconds[repeat, side] = time.process_time() - start
        grid, sample = seconds.min(axis=0) / REPLICATES * 1e6
        print(
            f"{model}, {richness} species: {grid:.0f} µs, sampled {sample:.0f} µs, {sample / grid:.2f} times"
        )


def precision_savings() -> None:
    """Beside the fixed number of replicates that the hardest cell needs."""
    with tempfile.TemporaryDirectory() as folder:
        overrides = ["precision.persistence=0.03", "replicates=1000", "cluster=serial"]
        cube = foodsweep.run("survey", overrides, out=Path(folder, "survey.zarr"))
        taken = (cube.outcome != Outcome.SKIPPED).sum("replicate").load()
    print(f"{int(taken.sum()):,} replicates, {int(taken.min()):,} to {int(taken.max()):,} a cell")
    print(f"{float(taken.mean() / taken.max()):.0%} of those that the hardest cell's number would take")


if __name__ == "__main__":
    for name, benchmark in {"sample": sample_cost, "precision": precision_savings}.items():
        if name in (sys.argv[1:] or [name]):
            benchmark()
