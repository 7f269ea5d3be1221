"""What each special path gains: the time without it, over the time with it."""

import argparse
import tempfile
from unittest import mock

import numpy as np
from perturbations import COMPARED, steady_replicates, sweep_of
from release import environments, in_turns, versions
from speed import SURVEY_CELLS
from tables import print_head, print_row
from threadpoolctl import threadpool_limits
from timed_tasks import plan_of, replicates

IN_LANES = ("gross_2009", "art_variants", "survey")


def lanes_gain(name: str, webs: int) -> float:
    """Eigenvalues of eight blocks at once. An argument switches that off, so one process will do."""
    sweep, times = f"{name} replicates={webs}", []
    for cell in np.arange(plan_of(sweep).schema.total).reshape(-1, webs).tolist():
        replicates(sweep, cell[:1])  # prepares the cell
        usual = replicates(sweep, cell)
        with mock.patch("foodsweep.numerics.eigenvalues.entry_of_lanes", lambda: 0):
            times.append((usual, replicates(sweep, cell)))
    usual, without = np.sum(times, axis=0)
    return without / usual


def main(webs: int, communities: int) -> None:
    print_head("path", "measured on", "time without it, over time with it")
    present = environments()[1]
    sweeps = {"survey": (SURVEY_CELLS, webs), "headline": (SURVEY_CELLS, webs), "base": (1, 2000 * webs)}
    for path in ("single precision", "chained stages"):
        with (
            tempfile.TemporaryDirectory() as cache,
            versions([present, present | {"NUMBA_CACHE_DIR": cache}]) as both,
        ):
            both[1].call("switch_off", path)
            for name, (cells, count) in sweeps.items():
                batches = np.arange(cells * count).reshape(-1, min(count, 10 * webs)).tolist()
                usual, without = in_turns(
                    both, (("replicates", f"{name} replicates={count}", each) for each in batches)
                )
                print_row(path, f"`{name}`", f"{without / usual:.2f}")
    with versions([present]) as (version,):
        cells = np.arange(2 * SURVEY_CELLS * webs).reshape(-1, 2 * webs).tolist()
        calls = [(f"survey replicates={2 * webs}", cell) for cell in cells]
        tasks = "replicates", "replicates_alone"
        usual, without = np.mean([[version.call(task, *call) for task in tasks] for call in calls], axis=0)
        print_row("stacks", "`survey`", f"{without / usual:.2f}")
    with threadpool_limits(1):
        for name in IN_LANES:
            print_row("eigenvalues in lanes", f"`{name}`", f"{lanes_gain(name, 2 * webs):.2f}")
    with versions([present, present]) as both:
        both[1].call("switch_off", "shortcuts")
        numbers = steady_replicates(both, COMPARED, communities)
        for name in ("removal", "press", "robustness", "tolerance"):
            calls = [("last_metric", sweep_of(COMPARED, name), number) for number in numbers]
            in_turns(both, calls[:5])  # loads its kernels
            usual, without = in_turns(both, calls)
            print_row("shortcuts of experiments", f"`{name}`", f"{without / usual:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--webs", type=int, default=25, help="in each cell of a sweep")
    parser.add_argument("--communities", type=int, default=100)
    options = parser.parse_args()
    main(options.webs, options.communities)
