"""Kills a sweep at random moments while its grid grows, then compares the cube with an undisturbed one.

After every kill, the store must open, hold all that it held before, and agree with the undisturbed cube.
All the while, readers query, export and keep Datasets open, and each of their answers must agree with it too.
"""

import argparse
import collections
import io
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import foodsweep

COMMAND = [sys.executable, "-m", "foodsweep", "run", "base", "seed=7"]
RICHNESS = [10, 30, 20, 15, 25]  # added in this order, so mostly in the middle
VARIABLES = ["persistence", "leading_real"]
KILLS = {
    "kill -9 of the driver": lambda run: run.kill(),
    "kill -9 of all processes": lambda run: os.killpg(run.pid, signal.SIGKILL),
    "Ctrl-C": lambda run: os.killpg(run.pid, signal.SIGINT),
    "SIGTERM": lambda run: run.terminate(),
}


def grid(stage: int, replicates: int) -> list[str]:
    return [f"grid.richness={sorted(RICHNESS[: stage + 1])}", f"replicates={replicates}"]


def exported(store: Path) -> pd.DataFrame:
    command = [sys.executable, "-m", "foodsweep", "export", str(store), *VARIABLES]
    text = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, check=True).stdout
    return pd.read_csv(io.BytesIO(text), dtype=str)  # so that the numbers are parsed to the last digit


def read_all_the_while(store: Path, kind: str, stop: threading.Event) -> list[tuple[int, pd.DataFrame]]:
    """Each answer's rows, with the number of replicates that the store held before it was asked for.

    A Dataset is read some seconds after it was opened, and queried before its rows are taken. Both must
    rest on the same replicates.
    """
    rng, answers = random.Random(kind), []
    while not stop.wait(rng.uniform(0, 2)):
        if not (store / "zarr.json").exists():
            continue
        cube = foodsweep.open(store)
        held = int((foodsweep.open(store).reindex_like(cube, fill_value=0).outcome > 0).sum())
        if kind == "export":
            answers.append((held, exported(store)))
            continue
        stop.wait(rng.uniform(0, 10))
        if held:
            mean = cube.foodsweep.summarize("persistence")["persistence_mean"].item()
            stop.wait(rng.uniform(0, 5))
            rows = cube.foodsweep.table(*VARIABLES)
            np.testing.assert_allclose(mean, rows.persistence.mean(), rtol=1e-12)
            answers.append((held, rows))
    return answers


def check_answer(held: int, rows: pd.DataFrame, undisturbed: xr.Dataset) -> None:
    assert len(rows) >= held, f"an answer lacks {held - len(rows)} replicates"
    assert not rows.duplicated(["richness", "replicate"]).any()
    expected = undisturbed.sel(
        {dim: xr.DataArray(rows[dim].astype(int).values) for dim in ("richness", "replicate")}
    )
    for name in VARIABLES:
        np.testing.assert_array_equal(list(map(float, rows[name])), expected[name].values)


def main(folder: Path, kills: int, step: int) -> None:
    store, stop = folder / "killed.zarr", threading.Event()
    with ThreadPoolExecutor() as threads:
        readers = [threads.submit(read_all_the_while, store, kind, stop) for kind in ("export", "dataset")]
        try:
            undisturbed = kill_and_compare(store, kills, step)
        finally:
            stop.set()
    answers = [answer for reader in readers for answer in reader.result()]
    for held, rows in answers:
        check_answer(held, rows, undisturbed)
    print(f"All {len(answers)} answers of the readers agree with it, and none was an error.")


def kill_and_compare(store: Path, kills: int, step: int) -> xr.Dataset:
    rng = random.Random(0)
    replicates, stage, held = step, 0, 0
    landed: collections.Counter[str] = collections.Counter()
    snapshots = []
    while landed.total() < kills:
        stage = landed.total() * len(RICHNESS) // kills
        # The grid stays ahead of the work, and grows about every third start.
        if held > 0.6 * replicates * (stage + 1) or rng.random() < 0.3:
            replicates += step if held > 0.6 * replicates * (stage + 1) else 1
        command = [*COMMAND, *grid(stage, replicates), "--out", str(store)]
        with subprocess.Popen(
            command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
        ) as run:
            # Counted from the run's word that it grows or begins; a third fall in the first moments.
            next((line for line in run.stderr if line.startswith((b"Growing", b"base:"))), None)
            with suppress(subprocess.TimeoutExpired):
                if run.wait(rng.uniform(0, 0.1) if rng.random() < 1 / 3 else rng.uniform(0, 6)):
                    sys.exit(f"a run ended by itself with {run.returncode}")
                continue
            how = rng.choice(list(KILLS))
            KILLS[how](run)
            landed[how] += 1
        if (store / "zarr.json").exists():
            cube = foodsweep.open(store)[["outcome", "leading_real"]].load()
            now = int((cube.outcome > 0).sum())
            assert now >= held, f"{held - now} replicates were lost"
            held, snapshots = now, [*snapshots, cube]

    final = grid(stage, replicates)
    resumed = foodsweep.run("base", ["seed=7", *final], out=store).load()
    undisturbed = foodsweep.run("base", ["seed=7", *final], out=store.with_name("undisturbed.zarr")).load()
    xr.testing.assert_equal(resumed, undisturbed)
    for cube in snapshots:
        finished = cube.outcome.values > 0
        expected = undisturbed.leading_real.sel(richness=cube.richness, replicate=cube.replicate)
        np.testing.assert_array_equal(cube.leading_real.values[finished], expected.values[finished])
    print(f"{kills} kills ({', '.join(f'{count} by {how}' for how, count in landed.items())}).")
    print(f"Nothing stored was lost; the final cube of {resumed.outcome.size:,} equals the undisturbed one.")
    return undisturbed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--step", type=int, default=5000, help="replicates added when the work catches up")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), options.kills, options.step)
