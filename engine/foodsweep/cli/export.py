"""Write a cube's replicates as tidy CSV or Parquet, or as netCDF."""

import argparse
import sys

from foodsweep.cli.shared import add_store, add_where, no_effect, remark
from foodsweep.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument(
        "variables",
        nargs="*",
        metavar="VARIABLE",
        help="default: all that have one value a replicate, and for netCDF all",
    )
    add_where(parser)
    parser.add_argument("--out", metavar="FILE", help="a .csv, .parquet or .nc file (default: CSV on stdout)")
    parser.add_argument("--format", choices=["csv", "parquet", "netcdf"], help="default: by the name of FILE")


def execute(args: argparse.Namespace) -> int:
    if args.out is None and args.format not in (None, "csv"):
        raise InputError(f"Only CSV can go to stdout. Add --out FILE for {args.format}.")

    from foodsweep.cube.export import export, stream_csv
    from foodsweep.cube.opening import open_cube

    cube = open_cube(args.store)
    for name in args.variables:
        if name in cube.dims:
            no_effect(f"Naming {name}", "axes are exported with the variables that have them")
    if args.out is None:
        result = stream_csv(cube, sys.stdout, args.variables, args.where)
    else:
        result = export(cube, args.out, args.variables, args.where, args.format)
        remark(f"Wrote {args.out}.")
    if result.pending:
        remark(f"{result.pending:,} replicates are pending and have no values yet.")
    if result.without_species:
        remark(f"{result.without_species:,} replicates failed or found no web, so they have no rows.")
    if result.left_out:
        remark(
            f"Left out, as they have several values a replicate: {', '.join(result.left_out)}. "
            "Name them to export them, or use netCDF."
        )
    return 0
