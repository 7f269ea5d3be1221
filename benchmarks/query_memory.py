"""Peak memory and time of queries as a cube outgrows the memory that they are allowed.

Run on Linux with `python benchmarks/query_memory.py`. Each query may allocate 600 MB, and is checked
against a closed form. With `--powers 8` it needs 2 GB in the temporary folder.
"""

import argparse
import csv
import io
import math
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from tables import print_head, print_row
from watching import COMMAND

from foodsweep.core.variables import OUTCOME, Outcome, Variable
from foodsweep.cube.store.blocks import Block, Replicates
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.schema import Axis, Schema
from foodsweep.cube.store.storage import storage_at

CELLS = 100
MEMORY_LIMIT = 600 * 10**6
SHUFFLER = 61_803_399  # shares no factor with a power of ten
QUERIES = {
    "mean, sd and interval by cell": "y --by cell --stat mean,sd,ci",
    "quartiles over all": "y --stat q25,median,q75",
    "log-log regression": "y --against x --log",
    "mean and error over paired cells": "y --stat mean,se",
}


def write_cube(path: Path, total: int) -> None:
    """x is 1…total in a shuffled order and y is x cubed, so that every answer is known."""
    variables = (OUTCOME, Variable("x", "a shuffled count"), Variable("y", "its cube"))
    schema = Schema((Axis("cell", tuple(range(CELLS))),), total // CELLS, variables)
    store = Store(storage_at(path), schema, "benchmark", {"config": {"grid": {}, "web": {"name": "own"}}})
    store.commit()
    for index in range(schema.block_count):
        block = Block(store, index)
        numbers = block.pending()
        x = numbers * SHUFFLER % total + 1.0
        values = np.column_stack([np.full(len(x), Outcome.STATIC), x, x**3])
        block.put(numbers, Replicates(numbers, values).packed(schema))
        block.write()


def limit_memory() -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT, MEMORY_LIMIT))


def measure(path: Path, query: str) -> tuple[list[dict[str, str]], resource.struct_rusage]:
    command = [*COMMAND, "query", str(path), *query.split()]
    options = {"env": os.environ | {"OPENBLAS_NUM_THREADS": "1"}, "preexec_fn": limit_memory}
    with subprocess.Popen(
        [*command, "--format=csv"], stdout=subprocess.PIPE, text=True, **options
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"'{query}' failed")
    return list(csv.DictReader(io.StringIO(output))), usage


def is_right(rows: list[dict[str, str]], total: int) -> bool:
    if "slope" in rows[0]:
        return math.isclose(float(rows[0]["slope"]), 3, rel_tol=1e-12) and int(rows[0]["n"]) == total
    if "y_median" in rows[0]:
        median = ((total // 2) ** 3 + (total // 2 + 1) ** 3) / 2
        return math.isclose(float(rows[0]["y_median"]), median, rel_tol=1e-15)
    if int(rows[0].get("y_webs", total // CELLS)) != total // CELLS:
        return False
    mean = math.fsum(float(row["y_mean"]) for row in rows) / len(rows)
    return math.isclose(mean, total * (total + 1) ** 2 / 4, rel_tol=1e-12)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--powers", type=int, nargs="+", default=[6, 7], help="of ten, for the replicates")
    powers = parser.parse_args().powers
    print_head("query", "replicates", "peak memory, MB", "CPU time, s")
    for total in (10**power for power in powers):
        with tempfile.TemporaryDirectory() as folder:
            write_cube(path := Path(folder, "cube.zarr"), total)
            for name, query in QUERIES.items():
                rows, usage = measure(path, query)
                if not is_right(rows, total):
                    sys.exit(f"'{query}' gave a wrong answer")
                print_row(name, total, usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime)


if __name__ == "__main__":
    main()
