"""Join the parts of a sweep, or stores that differ in axis values, replicates or progress."""

import argparse

from foodsweep.cli import process

EXAMPLES = ("few.zarr large.zarr --out both.zarr",)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stores", nargs="+", metavar="STORE", help="two or more; they are only read")
    parser.add_argument("--out", required=True, metavar="STORE", help="a new folder or s3:// address")
    parser.add_argument(
        "--allow-missing", action="store_true", help="leave the shares of missing parts pending"
    )


def execute(args: argparse.Namespace) -> int:
    from foodsweep.cube.store.status import read_status, resume_command
    from foodsweep.sweep.run.merging import merge
    from foodsweep.sweep.run.progress import Progress

    process.reuse_memory(across_threads=True)
    store = merge(args.stores, args.out, Progress().say, allow_missing=args.allow_missing)
    status = read_status(store)
    print(f"Merged: {status.done:,} of {status.total:,} replicates are done in {store.storage.location}.")
    if status.done < status.total:
        print(f"Next: {resume_command(store)}")
    return 0
