"""A grid of 10^8 replicates starts at once, and a long sweep keeps its rate and its memory."""

import tempfile
from pathlib import Path

import numpy as np
from watching import COMMAND, print_table, timed, watch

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
        ("10^8 replicates: first results on disk", f"{first.seconds:.0f} s"),
        ("10^8 replicates: the driver's peak memory", f"{max(s.driver_megabytes for s in samples):.0f} MB"),
        (
            "10^8 replicates: `status` with every outcome set",
            f"{timed(*COMMAND, 'status', str(store)):.1f} s",
        ),
    ]


def long_sweep(store: Path) -> list[tuple[str, str]]:
    _, samples = watch(["run", *LONG, "replicates=10000", "--out", str(store)], store)
    fifths = np.array_split(np.array([sample for sample in samples if 0 < sample.done < 1_800_000]), 5)
    rates = [(part[-1].done - part[0].done) / (part[-1].seconds - part[0].seconds) for part in fifths]
    peaks = [max(sample.all_megabytes for sample in part) for part in fifths]
    return [
        ("1,800,000 replicates: rate in each fifth, a second", " / ".join(f"{rate:,.0f}" for rate in rates)),
        ("1,800,000 replicates: peak memory in each fifth, MB", " / ".join(f"{peak:.0f}" for peak in peaks)),
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        timed(*COMMAND, "run", "base", "replicates=2", "--dry-run", "--out", folder)  # compiles
        print_table(huge_grid(Path(folder, "huge.zarr")) + long_sweep(Path(folder, "long.zarr")))
