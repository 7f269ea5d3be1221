"""Write one HTML page with a sweep's outcomes, figures, methods, config and provenance."""

import argparse

from foodsweep.cli.shared import add_store, default_name

EXAMPLES = ("small.zarr --out small.html",)


def configure(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument("--out", metavar="FILE", help="an .html file (default: STORE.html)")


def execute(args: argparse.Namespace) -> int:
    import matplotlib as mpl

    mpl.use("agg")
    from foodsweep.core.files import check_target, replacing
    from foodsweep.cube.opening import open_cube
    from foodsweep.cube.store.root import ForeignStoreError, Store
    from foodsweep.cube.store.status import read_status
    from foodsweep.plots.report import report

    cube = open_cube(args.store)
    out = check_target(args.out or default_name(args.store) + ".html", (".html", ".htm"))
    try:
        failures = read_status(Store.open(args.store)).failures
    except ForeignStoreError:  # a copy by xarray has no messages
        failures = []
    page = report(cube, failures)
    with replacing(out) as draft:
        draft.write_text(page, encoding="utf-8")
    print(out)
    return 0
