"""Compute one replicate of a store again, and show or draw it."""

import argparse
import sys

from foodsweep.cli.shared import add_allow_code
from foodsweep.core.files import replacing
from foodsweep.core.text import printable
from foodsweep.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument(
        "labels", nargs="*", default=[], metavar="AXIS=VALUE", help="such as richness=20 replicate=3"
    )
    parser.add_argument(
        "--where", action="append", default=[], metavar="AXIS=VALUE", help="the same, as in query"
    )
    parser.add_argument("--replicate", default="0", metavar="N", help="default: 0")
    parser.add_argument(
        "--plot", nargs="?", const="replay.png", metavar="FILE", help="draw its biomasses, web and spectrum"
    )
    parser.add_argument("--out", metavar="FILE.nc", help="save the web, trajectory and Jacobian as netCDF")
    add_allow_code(parser)


def execute(args: argparse.Namespace) -> int:
    from foodsweep.core.tables import write_table
    from foodsweep.sweep.run.replaying import replay

    labels = {"replicate": args.replicate}
    for text in [*args.labels, *args.where]:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"'{text}' chooses nothing. Write AXIS=VALUE, such as richness=20.")
        labels[name.strip()] = value.strip()
    if args.out and not args.out.endswith(".nc"):
        raise InputError(
            f"--out writes netCDF, so {args.out} must end in .nc. For a picture, use --plot FILE."
        )
    try:
        community, dataset = replay(args.store, labels, args.allow_code)
    except (InputError, OSError, MemoryError):
        raise
    except Exception as error:
        print(printable(f"outcome: failed\n{type(error).__name__}: {error}"))
        print("foodsweep.replay in Python gives the traceback.")
        return 1

    for name, values in dataset.data_vars.items():
        if not values.dims:
            flags = values.attrs.get("flag_meanings", "").split()
            print(f"{name}: {flags[int(values)] if flags else format(float(values), '.10g')}")
    by_species = [name for name, values in dataset.data_vars.items() if values.dims == ("species",)]
    table = dataset[by_species].drop_vars(
        [name for name, values in dataset.coords.items() if not values.dims]
    )
    write_table(table.to_dataframe().reset_index(), sys.stdout)
    if args.out:
        with replacing(args.out) as draft:  # made in memory, as HDF5 crashes on a full disk
            draft.write_bytes(dataset.to_netcdf(engine="h5netcdf"))
    if args.plot:
        from foodsweep.plots.replicate import plot_community

        plot_community(community, args.plot)
    return 0
