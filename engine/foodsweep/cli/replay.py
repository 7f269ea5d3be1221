"""Compute one replicate of a store again, and show or draw it."""

import argparse

from foodsweep.cli.shared import add_allow_code, add_figure_size, add_store, figure_look, print_replicate
from foodsweep.core.files import replacing
from foodsweep.core.text import printable
from foodsweep.errors import InputError

EXAMPLES = ("few.zarr richness=20 mass_ratio=10 replicate=3 --plot",)


def configure(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument(
        "labels", nargs="*", default=[], metavar="AXIS=VALUE", help="such as richness=20 replicate=3"
    )
    parser.add_argument(
        "--where", action="append", default=[], metavar="AXIS=VALUE", help="the same, as in query"
    )
    parser.add_argument("--replicate", default="0", metavar="N", help="its number (default: 0)")
    parser.add_argument(
        "--plot", nargs="?", const="replay.png", metavar="FILE", help="draw its biomasses, web and spectrum"
    )
    add_figure_size(parser)
    parser.add_argument("--out", metavar="FILE.nc", help="save the web, trajectory and Jacobian as netCDF")
    add_allow_code(parser)


def execute(args: argparse.Namespace) -> int:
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
    look = figure_look(args)
    try:
        replicate = replay(args.store, labels, args.allow_code)
    except (InputError, OSError, MemoryError):
        raise
    except Exception as error:
        print(printable(f"outcome: failed\n{type(error).__name__}: {error}"))
        print("foodsweep.replay in Python gives the traceback.")
        return 1

    print_replicate(replicate)
    if args.out:
        with replacing(args.out) as draft:  # made in memory, as HDF5 crashes on a full disk
            draft.write_bytes(replicate.dataset().to_netcdf(engine="h5netcdf"))
    if args.plot:
        from foodsweep.plots.replicate import plot_community

        plot_community(replicate.community, args.plot, **look)
    return 0
