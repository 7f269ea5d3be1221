"""List the shipped sweeps, and the components with their parameters and sources."""

import argparse
import shutil
from collections.abc import Iterator
from typing import Any

from foodsweep.errors import unknown

GROUPS = ("web", "model", "solver", "matrix", "null_model", "metrics", "cluster")

EXAMPLES = ("sweeps", "bioenergetic")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        nargs="?",
        metavar="NAME",
        help=f"only 'sweeps', one group ({', '.join(GROUPS)}) or one component",
    )


def components(group: str) -> Iterator[tuple[str, Any]]:
    """A group's components by name, each with its presets as its defaults."""
    from foodsweep.core import catalog
    from foodsweep.models.community import MatrixView

    if group == "matrix":
        yield "matrix", MatrixView
    for name in catalog.names(group):
        if "_target_" in catalog.entry(group, name):
            yield name, catalog.component_class(group, name)


def parameter_rows(group: str, name: str, kind: Any) -> list[tuple[str, str, str]]:
    """Each parameter's name, default and meaning."""
    from foodsweep.core import catalog
    from foodsweep.core.components import parameters_of

    presets = catalog.entry(group, name) if group != "matrix" else {}
    return [(key, spelt(presets.get(key, p.default)), p.meaning) for key, p in parameters_of(kind).items()]


def spelt(value: Any) -> str:
    """A value as a config writes it."""
    if isinstance(value, float):
        return f"{value:.6g}" if float(f"{value:.6g}") == value else str(value)
    return {None: "null", "": '""'}.get(value) or str(
        str(value).lower() if isinstance(value, bool) else value
    )


def sweep_rows() -> Iterator[tuple[str, str]]:
    """Each shipped sweep, with the comment that its file begins with."""
    from foodsweep.core import catalog

    for name, file in catalog.sweep_files().items():
        yield name, file.read_text("utf-8").partition("\n")[0].lstrip("# ")


def execute(args: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.padding import Padding
    from rich.table import Table

    from foodsweep.core import catalog
    from foodsweep.core.components import parameters_of

    console = Console(markup=False, highlight=False, emoji=False)
    console.width = shutil.get_terminal_size().columns
    known = ["sweeps", *GROUPS, *(name for group in GROUPS for name in catalog.names(group))]
    if args.name is not None and args.name not in known:
        raise unknown("name", args.name, known)

    def print_rows(rows: Any) -> None:
        table = Table.grid(padding=(0, 2))
        table.add_column(no_wrap=True)
        for row in rows:
            table.add_row(*row)
        console.print(Padding(table, (0, 0, 0, 4), expand=False))

    if args.name in (None, "sweeps"):
        console.print("sweeps", style="bold")
        print_rows(sweep_rows())
    for group in GROUPS:
        if args.name not in (None, group, *catalog.names(group)):
            continue
        for name, kind in components(group):
            if args.name in (None, group, name):
                console.print(
                    f"\n{group if group in ('solver', 'matrix') else f'{group}={name}'}", style="bold"
                )
                console.print(f"  {catalog.summary(kind)}")
                if kind.citation:
                    console.print(f"  Source: {kind.citation}")
                for key, declared in parameters_of(kind).items():
                    for value, citation in declared.citations.items():
                        console.print(f"  Source of {key}={value}: {citation}")
                if group == "metrics":
                    console.print(
                        f"  Variables: {', '.join(variable.name for variable in kind().declared())}"
                    )
                print_rows(parameter_rows(group, name, kind))
    return 0
