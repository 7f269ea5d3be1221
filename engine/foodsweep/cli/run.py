"""Run a sweep. Run again, it resumes, and computes only what is new."""

import argparse
import json
import sys
from typing import TYPE_CHECKING

from foodsweep.cli import process
from foodsweep.cli.shared import add_run_arguments, print_summary

if TYPE_CHECKING:
    from foodsweep.sweep.plan.planning import PlannedSweep

EXAMPLES = ("demo replicates=10 --out few.zarr", 'demo replicates=10 "grid.richness=[60]" --out large.zarr')


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sweep", metavar="SWEEP", help="a shipped sweep's name, or a YAML file")
    add_run_arguments(parser)
    parser.add_argument("--out", metavar="STORE", help="a folder or s3:// address (default: NAME.zarr)")
    parser.add_argument("--overwrite", action="store_true", help="replace the store that is there, if any")
    parser.add_argument(
        "--part",
        metavar="2/3",
        help="compute only this share, into NAME-part-2-of-3.zarr; 'merge' joins them",
    )
    parser.add_argument(
        "--skip", metavar="STORE", help="with --part: leave out the replicates that this store has"
    )
    parser.add_argument("--dry-run", action="store_true", help="show the grid and estimate time and size")


def execute(args: argparse.Namespace) -> int:
    with process.importing():
        from foodsweep.cube.store.status import read_status
        from foodsweep.cube.store.storage import storage_at
        from foodsweep.sweep.arrays.submitting import run_or_submit
        from foodsweep.sweep.config.request import compose
        from foodsweep.sweep.plan.planning import plan_sweep
        from foodsweep.sweep.run.changes import added_metrics, with_stored_variables
        from foodsweep.sweep.run.launch import Options, check_destination, default_location
        from foodsweep.sweep.run.parts import as_part

    process.reuse_memory()
    planned = as_part(plan_sweep(compose(args.sweep, args.overrides)), args.part)
    out = default_location(planned, args.out)
    options = Options(
        accept_new_numerics=args.accept_new_numerics,
        overwrite=args.overwrite,
        typed=args.typed,
        skip=args.skip,
    )
    if args.dry_run:
        store = check_destination(planned, storage_at(out), options)
        planned = with_stored_variables(planned, store) if store else planned
        _describe(planned, read_status(store).done if store and not added_metrics(store, planned) else 0)
    else:
        print_summary(run_or_submit(planned, out, options))
    return 0


def _describe(planned: "PlannedSweep", done: int) -> None:
    from foodsweep.core.text import duration
    from foodsweep.sweep.run.estimate import estimate
    from foodsweep.sweep.run.parts import part_of

    schema, stages = planned.plan.schema, planned.plan.grid.stages
    for stage in ("web", "model", "null_model"):
        print(f"{stage}: {', '.join(dict.fromkeys(choice.label for choice in stages[stage].choices))}")
    for axis in schema.axes:
        labels = [str(label) for label in axis.labels]
        shown = labels if len(labels) <= 30 else [*labels[:10], "…", *labels[-3:]]
        print(f"axis {axis.name} ({len(labels)}): {', '.join(shown)}")
    for name, factor in planned.plan.grid.sample.factors.items():
        print(
            f"sample {name} ({planned.plan.grid.sample.design}): {json.dumps(factor.written)}".replace(
                '"', ""
            )
        )
    print(f"variables: {', '.join(schema.columns)}")
    cells, part = schema.total // schema.replicates, part_of(planned)
    total = part.schema.total if part else schema.total
    share = f", {total:,} in part {part}" if part else ""
    print(
        f"{cells:,} cells x {schema.replicates:,} replicates = {schema.total:,} runs{share}, {done:,} stored",
        flush=True,
    )

    for text in planned.warnings(computes_here=True):
        print(f"Warning: {text}", file=sys.stderr, flush=True)
    pilot = estimate(planned.plan)
    workers = planned.cluster.expected_workers()
    seconds = pilot.seconds_each * (total - done)
    print(f"Pilot: {pilot.pilot:,} replicates, {1000 * pilot.seconds_each:.2f} ms each")
    print(f"Estimated time: {duration(seconds / workers)} on {workers} cores ({duration(seconds)} of CPU)")
    blocks = (part.schema if part else schema).block_count
    files = blocks * (len(schema.variables) + 1) + len(schema.variables) + 2 * len(schema.dims)
    print(f"Estimated size: {pilot.bytes_each * total / 1e6:,.1f} MB in about {files:,} files")
    for text in pilot.remarks:
        print(text)
    if planned.targets:
        print("With precision, time and size are upper limits: a cell stops once it is precise enough.")
    if pilot.failures:
        print(f"{len(pilot.failures)} of the pilot's replicates failed: {pilot.failures[0]}")
