"""How long a user waits for short commands and for the first run's compiling, beside the released commit."""

import argparse
import contextlib
import os
import sys
import tempfile

import numpy as np
from release import environments
from tables import print_head, print_row
from watching import COMMAND, timed

SWEEP = ["run", "base", "grid.richness=[10,20]", "replicates=50", "--out", "small.zarr", "--overwrite"]
DEFAULT, SERIAL = "100 replicates by default", "100 replicates with `cluster=serial`"
COMMANDS = {
    DEFAULT: [*COMMAND, *SWEEP],
    SERIAL: [*COMMAND, *SWEEP, "cluster=serial"],
    "100 replicates on two workers": [*COMMAND, *SWEEP, "cluster.workers=2"],
    "`foodsweep status`": [*COMMAND, "status", "small.zarr"],
    "`foodsweep query`": [*COMMAND, "query", "small.zarr", "persistence", "--by", "richness"],
    "`foodsweep simulate`": [*COMMAND, "simulate", "niche"],
    "`foodsweep --help`": [*COMMAND, "--help"],
    "`import foodsweep`": [sys.executable, "-c", "import foodsweep"],
}


def short_commands(both: list[dict[str, str]], rounds: int) -> None:
    """The least of each command's times, which also leaves out a first one that compiled."""
    seconds = {
        name: np.min([[timed(*command, environment=each) for each in both] for _ in range(rounds)], axis=0)
        for name, command in COMMANDS.items()
    }
    for name, (before, now) in seconds.items():
        print_row(name, before, now, before / now)
    print_row("by default, over `cluster=serial`", *(seconds[DEFAULT] / seconds[SERIAL]), "")


def first_run(both: list[dict[str, str]]) -> None:
    seconds = []
    for environment in both:
        with tempfile.TemporaryDirectory() as cache:
            empty = environment | {"NUMBA_CACHE_DIR": cache}
            seconds.append(np.array([timed(*COMMANDS[DEFAULT], environment=empty) for _ in range(2)]))
    for name, (before, now) in {
        "a machine's first 100 replicates": [cold for cold, _ in seconds],
        "the compiling in that": [cold - warm for cold, warm in seconds],
    }.items():
        print_row(name, before, now, before / now)


def long_sweep(environment: dict[str, str], replicates: int, rounds: int) -> None:
    sweep = [*COMMAND, *SWEEP, "grid.richness=[50]", f"replicates={replicates}"]
    commands = [*sweep, f"cluster.workers={os.cpu_count()}"], sweep
    at_once, by_default = np.min(
        [[timed(*command, environment=environment) for command in commands] for _ in range(rounds)], axis=0
    )
    print_head("replicates of 50 species", "with workers at once, s", "by default, s", "times as fast")
    print_row(replicates, at_once, by_default, at_once / by_default)


if __name__ == "__main__":
    measures = ["short", "first", "long"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=measures, nargs="+", default=measures)
    parser.add_argument("--rounds", type=int, default=3, help="each takes about a minute")
    parser.add_argument("--replicates", type=int, default=10_000, help="of the long sweep")
    args = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    both = environments()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if args.only != ["long"]:
            print_head("wait", "last release, s", "now, s", "times as fast")
        if "short" in args.only:
            short_commands(both, args.rounds)
        if "first" in args.only:
            first_run(both)
        if "long" in args.only:
            long_sweep(both[1], args.replicates, args.rounds)
