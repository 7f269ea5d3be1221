"""Arguments and output that several of the commands that run sweeps have in common."""

import argparse
import shlex
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from foodsweep.sweep.run.launch import Finished


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "overrides",
        nargs="*",
        default=[],
        metavar="OVERRIDE",
        help="such as replicates=100 or 'grid.richness=[10,20]'",
    )
    parser.add_argument(
        "--accept-new-numerics",
        action="store_true",
        help="go on with a store that a release with other numerics began",
    )


def add_allow_code(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--allow-code", action="store_true", help="run the code and commands that the store's config names"
    )


def print_summary(finished: "Finished") -> None:
    from foodsweep.core.text import duration
    from foodsweep.sweep.run.progress import outcome_summary

    status, schema = finished.status, finished.store.schema
    location = shlex.quote(finished.store.storage.location)
    print(
        f"Done: {status.total:,} replicates, {finished.computed:,} computed in {duration(finished.seconds)}."
    )
    print(f"Outcomes: {outcome_summary(status.outcomes.values())}.")
    if status.outcomes["failed"]:
        print(f"Why some failed: foodsweep status {location}")
    is_static = status.outcomes["static"] and "leading_real" in schema.columns
    by = f" --by {schema.axes[0].name}" if schema.axes else ""
    print(f"Next: foodsweep query {location} {'leading_real' if is_static else 'persistence'}{by}")
