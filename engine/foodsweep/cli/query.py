"""Summarize variables over replicates, regress one on another, or test a null model."""

import argparse
import sys
from typing import TYPE_CHECKING

from foodsweep.cli.formulas import add_relative_to, allow_leading_minus
from foodsweep.cli.shared import (
    add_denominator,
    add_format,
    add_store,
    add_where,
    given,
    no_effect,
    open_to_query,
    remark,
)
from foodsweep.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

EXAMPLES = (
    "few.zarr persistence --by richness --stat mean,ci",
    "few.zarr persistence --against richness --by mass_ratio",
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument(
        "variables",
        nargs="+",
        metavar="VARIABLE",
        help="such as persistence, 'catch[pike]' or a formula, '1/total_biomass_cv'; verdict gives the "
        "frequency of stability, and outcome the shares of the outcomes",
    )
    allow_leading_minus(parser)
    add_where(parser)
    parser.add_argument(
        "--by",
        action="append",
        metavar="AXIS",
        help="one row for each value, or range of a sampled parameter; may be repeated",
    )
    parser.add_argument(
        "--stat",
        action="append",
        help="mean (the default), sd, se, ci, median, min, max, count, a percentile such as q25, or "
        "skewed (whether a few replicates carry the mean); may be repeated",
    )
    parser.add_argument("--confidence", type=float, metavar="LEVEL", help="of intervals (default: 0.95)")
    add_denominator(parser)
    tests = parser.add_mutually_exclusive_group()
    add_relative_to(tests)
    tests.add_argument(
        "--against",
        action="append",
        metavar="X",
        help="regress each variable on X, such as richness or 'log10(mass_ratio)'; several fit together",
    )
    tests.add_argument(
        "--null-test", action="store_true", help="t test against the web before its null model"
    )
    parser.add_argument("--log", action="store_true", help="regress log10 on log10")
    add_format(parser)


def execute(args: argparse.Namespace) -> int:
    if args.log and not args.against:
        raise InputError("--log is for a regression. Add --against X.")
    if (args.against or args.null_test) and (args.stat or args.denominator):
        raise InputError("--stat and --denominator are for summaries, not for --against or --null-test.")

    cube = open_to_query(args.store)
    from foodsweep.core.tables import WRITERS
    from foodsweep.cube.query.summary import summarize
    from foodsweep.cube.query.terms import axes_of, flags_of, listed, sampled, term

    variables = listed(args.variables)
    options = given(args, "by", "where", "confidence", "denominator")
    flagged = {name: flags for name in variables if (flags := flags_of(term(cube, name)))}
    if (args.against or args.null_test) and variables:
        frame = _tests(cube, variables, args, options)
    else:
        frame = summarize(cube, variables, stats=args.stat, relative_to=args.relative_to, **options)
        if args.stat and len(flagged) == len(variables):
            no_effect("--stat", f"{' and '.join(flagged)} can only be summarized as shares")
        if args.confidence is not None and not flagged and "ci" not in listed(args.stat):
            no_effect("--confidence", "no interval was asked for, which --stat ci does")
        if args.denominator and not flagged.keys() - {"outcome"}:
            no_effect("--denominator", "it is for shares of a variable that can be missing, such as verdict")
    WRITERS[args.format](_for_reading(frame, flagged) if args.format == "table" else frame, sys.stdout)
    for sentence in frame.attrs["remarks"]:
        remark(sentence)
    for name in variables:
        if name in axes_of(cube) or (args.by and name in sampled(cube)):
            remark(
                f"{name} is {'an axis' if name in cube.dims else 'sampled'}, and is summarized here as if it "
                f"were a result. To group by it, write --by {','.join(listed([*(args.by or ()), name]))}"
                + (f"; to fit it too, repeat --against {name}." if args.against else ".")
            )
    for name in flagged:
        if frame[f"{name}_missing"].any() and args.denominator != "finished":
            remark(f"Shares are of the replicates that have a {name}; --denominator finished counts all.")
    if frame.pending.any():
        remark("The sweep is not finished: pending replicates are left out.")
    return 0


def _tests(
    cube: "xr.Dataset", variables: list[str], args: argparse.Namespace, options: dict
) -> "pd.DataFrame":
    import pandas as pd

    from foodsweep.cube.query.inference import null_test, regress

    frames = [
        regress(cube, name, args.against, log=args.log, **options)
        if args.against
        else null_test(cube, name, **options)
        for name in variables
    ]
    by = list(dict.fromkeys(name for frame in frames for name in frame.attrs["by"]))
    joined = pd.concat(frames, keys=variables, names=["variable", None]).reset_index("variable")
    joined = joined[[*by, *joined.columns.drop(by)]].reset_index(drop=True)
    remarks = dict.fromkeys(sentence for frame in frames for sentence in frame.attrs["remarks"])
    joined.attrs = {"by": by, "remarks": list(remarks)}
    return joined


def _for_reading(frame: "pd.DataFrame", flagged: dict[str, list[str]]) -> "pd.DataFrame":
    """Narrower than the CSV, with axis values that can be typed back into a filter."""
    import pandas as pd

    from foodsweep.core.tables import for_reading, format_cell
    from foodsweep.cube.query.terms import label_text

    if "species_name" in frame:  # the places beyond the end of a smaller web
        counts = frame[[name for name in frame if name == "n" or name.endswith(("_n", "missing"))]]
        frame = frame[(frame.species_name != "") | counts.any(axis=1)]
    shown = for_reading(
        frame, [f"{variable}_{flag}" for variable, flags in flagged.items() for flag in flags]
    )
    for name in frame.attrs["by"]:
        shown[name] = frame[name] if f"{name}_from" in frame else frame[name].map(label_text)
    if "outcome" in flagged:
        stems = [f"outcome_{flag}" for flag in flagged["outcome"]]
        shown = shown.drop(
            columns=[stem for stem in stems if stem in frame and not frame[f"{stem}_count"].any()]
        )
    shown = shown.drop(columns="relative_to", errors="ignore")  # the remark says it
    if "variable" in frame and frame.variable.nunique() == 1:
        del shown["variable"]
    if len(shown) == 1 and len(shown.columns) > 5:
        return pd.DataFrame({"": shown.columns, "value": [format_cell(shown[name].item()) for name in shown]})
    further = [name for name in ("species_name", "variable", "predictor") if name in shown]
    further = [name for name in further if name not in frame.attrs["by"]]
    if "species_name" in further:
        shown.insert(list(shown).index("species") + 1, "species_name", shown.pop("species_name"))
    shown.attrs["by"] = [*frame.attrs["by"], *further]
    return shown
