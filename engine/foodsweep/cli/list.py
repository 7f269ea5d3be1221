"""List the shipped sweeps, and the components with their parameters and sources."""

import argparse
import shutil
from collections.abc import Iterator
from typing import Any

from foodsweep.errors import unknown

GROUPS = ("web", "model", "solver", "matrix", "null_model", "metrics", "cluster")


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
    rows = []
    for key, declared in parameters_of(kind).items():
        default = presets.get(key, declared.default)
        spelt = {None: "null", "": '""'}.get(default) or (
            str(default).lower() if isinstance(default, bool) else default
        )
        rows.append((key, str(spelt), declared.meaning))
    return rows


def execute(args: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.padding import Padding
    from rich.table import Table

    from foodsweep.core import catalog
    from foodsweep.core.components import parameters_of

    console = Console(markup=False, highlight=False, emoji=False)
    console.width = shutil.get_terminal_size(fallback=(160, 24)).columns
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
        firsts = {
            name: file.read_text("utf-8").partition("\n")[0] for name, file in catalog.sweep_files().items()
        }
        print_rows((name, line.lstrip("# ")) for name, line in firsts.items())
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
