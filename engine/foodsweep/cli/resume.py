"""Go on with a sweep, from the config kept in its store."""

import argparse

from foodsweep.cli import process
from foodsweep.cli.shared import add_allow_code, add_run_arguments, add_store, print_summary

EXAMPLES = ("few.zarr replicates=12",)


def configure(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    add_run_arguments(parser)
    parser.add_argument("--retry-failed", action="store_true", help="compute failed replicates again")
    add_allow_code(parser)


def execute(args: argparse.Namespace) -> int:
    from foodsweep.sweep.arrays.submitting import run_or_submit
    from foodsweep.sweep.run.launch import Options
    from foodsweep.sweep.run.stored_sweeps import sweep_to_resume

    process.reuse_memory()
    planned = sweep_to_resume(
        args.store, args.overrides, args.allow_code, has_client=False, retry_failed=args.retry_failed
    )
    options = Options(None, args.retry_failed, args.accept_new_numerics, typed=args.typed)
    print_summary(run_or_submit(planned, args.store, options))
    return 0
