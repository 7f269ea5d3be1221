"""Draw a figure of a cube, as PNG, SVG or PDF."""

import argparse

from foodsweep.cli.shared import (
    add_denominator,
    add_figure_size,
    add_store,
    add_where,
    default_name,
    given,
    no_effect,
    remark,
)

OPTIONS = ("x", "y", "by", "stat", "interval", "flag", "denominator", "log", "color", "bins")
LAYOUT = ("panels", "size", "font_size", "notes")

EXAMPLES = (
    "few.zarr persistence --size single --out figure-1.pdf",
    "few.zarr survivors --kind histogram --panels mass_ratio",
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument("variable", nargs="?", metavar="VARIABLE", help="default: the cube's main result")
    parser.add_argument(
        "--out", metavar="FILE", help="a .png, .svg or .pdf file (default: STORE-VARIABLE.png)"
    )
    parser.add_argument(
        "--kind",
        choices=["line", "heatmap", "scatter", "histogram", "box", "shares", "bifurcation"],
        help="default: what suits the variable and the other options",
    )
    parser.add_argument(
        "--x", "--against", metavar="NAME", help="an axis to draw along, or a variable for a scatter"
    )
    parser.add_argument("--y", metavar="AXIS", help="the second axis of a heat map")
    parser.add_argument(
        "--by", action="append", metavar="AXIS", help="one series for each value; may be repeated"
    )
    add_where(parser)
    parser.add_argument("--stat", help="mean (the default), median, sd, min, max or a percentile such as q25")
    parser.add_argument("--interval", choices=["ci", "sd", "iqr", "none"], help="the band about a line")
    parser.add_argument("--flag", help="whose share to draw for verdict or outcome (default: the first)")
    add_denominator(parser)
    parser.add_argument(
        "--log", action="store_const", const=True, help="logarithmic scale; log-log for a scatter"
    )
    parser.add_argument("--color", metavar="VARIABLE", help="colors the points of a scatter")
    parser.add_argument("--bins", type=int, help="of a histogram (default: 40)")
    parser.add_argument("--panels", metavar="AXIS", help="one panel for each value; none for a single panel")
    add_figure_size(parser)
    parser.add_argument(
        "--no-notes", dest="notes", action="store_const", const=False, help="leave out the gray small print"
    )


def execute(args: argparse.Namespace) -> int:
    import matplotlib as mpl

    mpl.use("agg")
    from foodsweep.cube.opening import open_cube
    from foodsweep.cube.query.selection import Selection, remarks_on
    from foodsweep.cube.query.terms import flags_of, term
    from foodsweep.plots.automatic import main_variable, plot
    from foodsweep.plots.style import check_figure_path, save

    cube = open_cube(args.store)
    out = check_figure_path(args.out or default_name(args.store, args.variable, args.kind) + ".png")
    variable, options = (
        args.variable or main_variable(cube, args.where, args.kind),
        given(args, *OPTIONS, *LAYOUT),
    )
    save(plot(cube, variable, args.kind, args.where, **options), out)
    is_share = bool(flags_of(term(cube, variable)))
    for name in options.keys() & ({"stat"} if is_share else {"flag", "denominator"}):
        no_effect(f"--{name}", f"{variable} holds {'categories' if is_share else 'numbers'}")
    if args.denominator and variable == "outcome":
        no_effect("--denominator", "every finished replicate has an outcome")
    # A figure of shares shows by itself what its denominator is.
    drawn = [] if is_share else [term(cube, name) for name in (variable, args.x, args.color) if name]
    for sentence in remarks_on(Selection(cube, args.where), drawn):
        remark(sentence)
    print(out)
    return 0
