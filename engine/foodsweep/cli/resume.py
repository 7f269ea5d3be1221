"""Go on with a sweep, from the config kept in its store."""

import argparse
import shlex
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from foodsweep.sweep.run.launch import Finished


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    add_run_arguments(parser)
    parser.add_argument("--retry-failed", action="store_true", help="compute failed replicates again")
    add_allow_code(parser)


def execute(args: argparse.Namespace) -> int:
    from foodsweep.sweep.run.launch import Options, job_to_resume, launch

    job = job_to_resume(args.store, args.overrides, args.allow_code, has_client=False)
    options = Options(None, args.retry_failed, args.accept_new_numerics, typed=args.typed)
    print_summary(launch(job, args.store, options))
    return 0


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
