"""Arguments and output that several commands have in common."""

import argparse
import re
import sys
from contextlib import suppress
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from foodsweep.cli import process
from foodsweep.core.files import check_unnamed
from foodsweep.core.text import command_line, duration, printable
from foodsweep.errors import InputError

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from foodsweep.sweep.run.datasets import OneReplicate
    from foodsweep.sweep.run.launch import Finished

# A run ends with its first findings, unless reading so many replicates again would keep the user waiting.
_MOST_SENTENCES, _MOST_SUMMED_UP = 3, 1_000_000
_MOST_VALUES_IN_MEMORY = 2**22


def remark(text: str) -> None:
    print(text, file=sys.stderr)


def no_effect(flag: str, reason: str) -> None:
    remark(f"{flag} has no effect: {reason}.")


class SingleValue(argparse.Action):
    """The action of every flag that takes one value. The last value wins, and that is said."""

    _earlier: tuple[Any, ...] = ()

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if option_string:
            for value in self._earlier:
                no_effect(
                    f"{option_string} {value}", f"the flag takes one value, and is given again as {values}"
                )
            self._earlier = (values,)
        setattr(namespace, self.dest, values)


def add_overrides(parser: argparse.ArgumentParser, examples: str) -> None:
    parser.add_argument("overrides", nargs="*", default=[], metavar="OVERRIDE", help=examples)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    add_overrides(parser, "such as replicates=100 or 'grid.richness=[10,20]'")
    parser.add_argument(
        "--accept-new-numerics",
        action="store_true",
        help="go on with a store that a release with other numerics began",
    )


def add_allow_code(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--allow-code", action="store_true", help="run the code and commands that the store's config names"
    )


def open_to_query(location: str) -> "xr.Dataset":
    """For a command's last step. A small cube needs no Dask, whose import takes longer than the query."""
    from foodsweep.cube.store.root import Store

    process.do_without("pyarrow")
    with suppress(InputError):  # a copy by xarray is no store, and `open_cube` names any other fault
        whole = Store.open(location).whole
        if whole.total * whole.width <= _MOST_VALUES_IN_MEMORY:
            process.do_without("dask")
    with process.importing():
        from foodsweep.cube.opening import open_cube

        return open_cube(location)


def print_summary(finished: "Finished | str") -> None:
    """A text is that of a job array's submission."""
    from foodsweep.sweep.run.progress import outcome_summary

    if isinstance(finished, str):
        print(printable(finished))
        return
    status, schema, location = finished.status, finished.store.whole, finished.store.storage.location
    lines = [
        f"Done: {status.total:,} replicates, {finished.computed:,} computed in {duration(finished.seconds)}.",
        f"Outcomes: {outcome_summary(status.outcomes.values())}.",
    ]
    if status.outcomes["failed"]:
        lines.append(f"Why some failed: {command_line('status', location)}")
    if any(part["name"] == "ecosim" for part in finished.store.records["components"]):
        lines += _rejected_draws(location, status.outcomes["no_web"])
    is_static = status.outcomes["static"] and "leading_real" in schema.columns
    shown = "leading_real" if is_static else "persistence"
    by = ["--by", schema.axes[0].name] if schema.axes else []
    if "relative_biomass" in schema.columns:
        shown, by = "relative_biomass", [*by, "--by", "species"]
    if part := finished.store.part:
        lines.append(
            f"This is part {part}. Next, give the stores of all {part.count:,} to 'foodsweep merge'."
        )
    else:
        lines += _found(location) if status.total <= _MOST_SUMMED_UP else []
        lines.append(f"Next: {command_line('query', location, shown, *by)}")
    with suppress(BrokenPipeError):  # the sweep is complete, whether or not anyone still listens
        print("\n".join(lines))


def _found(location: str) -> list[str]:
    try:
        cube = open_to_query(location)
        from foodsweep.cube.query.findings import findings

        sentences = findings(cube)
    except (InputError, OSError) as error:  # the sweep is complete all the same
        return [printable(f"Its results could not be summed up: {error}")]
    more = " 'foodsweep report' says more." * (len(sentences) > _MOST_SENTENCES)
    return [printable(f"Found: {' '.join(sentences[:_MOST_SENTENCES])}{more}")] if sentences else []


def _rejected_draws(location: str, without_any: int) -> list[str]:
    """Ecosense's share, which belongs in any report of its results."""
    draws = open_to_query(location)["draws"]
    kept, tried = int(draws.count()), int(draws.sum())
    if tried == kept:
        return []
    others = f" That leaves out {without_any:,} replicates which kept none." if without_any else ""
    return [f"Rejected draws: {1 - kept / tried:.1%}, in all cells together.{others}"]


def print_replicate(replicate: "OneReplicate") -> None:
    """Its single values, and then a row for each species."""
    process.do_without("pyarrow")
    with process.importing():
        import pandas as pd

        from foodsweep.core.tables import write_table

    for name, value in replicate.single_values().items():
        print(f"{name}: {value if isinstance(value, str) else format(value, '.10g')}")
    if replicate.is_on_patches:
        print("Biomasses are summed over the patches.")
    frame = pd.DataFrame(replicate.species_table())
    frame.attrs["by"] = [column for column in ("species", "name") if column in frame]
    write_table(frame, sys.stdout)


def add_store(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="the store of a sweep, finished or not")


def add_format(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument(
        "--format",
        choices=["table", "csv", "json"],
        default="table",
        help="a table to read (the default), or every column at full precision",
    )


def add_where(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--where",
        action="append",
        metavar="FILTER",
        help="keep only some replicates: richness=20, richness=10,20, richness=10..50, outcome=steady, "
        "'persistence>0.5', 'outcome!=failed'; may be repeated",
    )


def add_denominator(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--denominator",
        choices=["defined", "finished"],
        help="shares are of the replicates that have a value, or of all finished ones",
    )


def add_figure_size(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument(
        "--size",
        help="single (one column of a journal, 89 mm), double (183 mm), a width in mm, or WIDTHxHEIGHT in mm",
    )
    parser.add_argument("--font-size", type=float, metavar="POINTS", help="default: 10, or 8 with --size")


def add_figure_words(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument("--title", metavar="TEXT", help="stands above the figure")
    parser.add_argument("--xlabel", metavar="TEXT", help="your own words for the horizontal axis")
    parser.add_argument("--ylabel", metavar="TEXT", help="your own words for the vertical axis")


def save_plot(drawing: "Figure | Axes", args: argparse.Namespace) -> None:
    """Write the figure that --plot asks for, with the user's own words on it."""
    from foodsweep.plots import captions, style

    figure = style.figure_of(drawing)
    captions.relabel(figure, figure.axes, args.title, args.xlabel, args.ylabel)
    style.save(figure, args.plot)


def figure_look(args: argparse.Namespace) -> dict[str, Any]:
    """The size and font of the figure that --plot asks for. They and its path are checked before any work."""
    look = given(args, "size", "font_size")
    if args.plot:
        import matplotlib as mpl

        mpl.use("agg")
        from foodsweep.plots import style

        style.check_figure_path(args.plot)
        if not any(args.plot in word for word in args.typed):
            check_unnamed(args.plot, "--plot")
        style.points_of(args.size, args.font_size)
        if args.size:
            style.inches(args.size)
    words = [name for name in ("title", "xlabel", "ylabel") if getattr(args, name, None) is not None]
    for name in () if args.plot else [*look, *words]:
        no_effect(f"--{name.replace('_', '-')}", "there is no --plot")
    return look


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The options among `names` that the user set, so that the library's defaults stand for the rest."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def default_name(store: str, *details: str | None) -> str:
    """A name for a file in the working folder, made of the store's."""
    name = "-".join(filter(None, [PurePath(store).stem or "sweep", *details]))
    return re.sub(r"[^\w. -]", "", name)
