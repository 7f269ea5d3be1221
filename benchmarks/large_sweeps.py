"""A grid of 10^8 replicates starts at once, and a long sweep keeps its rate and its memory."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from tables import print_measures
from watching import COMMAND, timed, watch

from foodsweep.cube.store.blocks import Block, Replicates
from foodsweep.cube.store.root import Store

HUGE = [
    "base",
    "grid.richness={from:5,to:104,step:1}",
    "grid.mass_ratio={from:1,to:100,num:1000}",
    "replicates=1000",
]
LONG = ["base", "model=interaction_matrix", "web.richness=10", "grid.efficiency={from:0.01,to:0.9,num:180}"]


def huge_grid(store: Path) -> list[tuple[str, str]]:
    _, samples = watch(["run", *HUGE, "--out", str(store)], store, lambda sample: sample.done > 50_000)
    first = next(sample for sample in samples if sample.done)
    # `status` reads no values, so blocks of outcomes alone show what it costs at the end of such a sweep.
    opened = Store.open(store)
    values = np.tile(opened.schema.blank_row, (opened.schema.block_rows, 1))
    values[:, 0] = np.random.default_rng(0).integers(1, 5, len(values))
    for index in range(opened.schema.block_count):
        block = Block(opened, index)
        numbers = block.pending()
        block.put(numbers, Replicates(numbers, values[: len(numbers)]).packed(opened.schema))
        block.write()
    return [
        ("10⁸ replicates: first results on disk", f"{first.seconds:.0f} s"),
        ("10⁸ replicates: the driver's peak memory", f"{max(s.driver_megabytes for s in samples):.0f} MB"),
        (
            "10⁸ replicates: `status` of the finished cube",
            f"{timed(*COMMAND, 'status', str(store)):.1f} s",
        ),
    ]


def long_sweep(store: Path, replicates: int) -> list[tuple[str, str]]:
    total = 180 * replicates
    _, samples = watch(["run", *LONG, f"replicates={replicates}", "--out", str(store)], store)
    thirds = np.array_split(np.array([sample for sample in samples if 0 < sample.done < total]), 3)
    if len(thirds[-1]) < 2:
        sys.exit("The long sweep ended too soon to show its rate. Give it more --replicates.")
    rates = [(part[-1].done - part[0].done) / (part[-1].seconds - part[0].seconds) for part in thirds]
    peaks = [max(sample.all_megabytes for sample in part) for part in thirds]
    return [
        (
            f"{total:,} replicates: rate in the first and last third",
            f"{rates[0]:,.0f} and {rates[-1]:,.0f} a second",
        ),
        (
            f"{total:,} replicates: memory in the first and last third",
            f"{peaks[0]:.0f} and {peaks[-1]:.0f} MB",
        ),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50_000, help="in each of the long sweep's cells")
    replicates = parser.parse_args().replicates
    with tempfile.TemporaryDirectory() as folder:
        timed(*COMMAND, "run", "base", "replicates=2", "--dry-run", "--out", folder)  # compiles
        print_measures(
            "very large sweeps",
            huge_grid(Path(folder, "huge.zarr")) + long_sweep(Path(folder, "long.zarr"), replicates),
        )
