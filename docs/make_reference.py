"""Prints docs/reference/components.md from the components. Run it with `make reference`."""

from foodsweep.cli.list import GROUPS, components, parameter_rows
from foodsweep.core import catalog

TITLES = {
    "web": "Webs",
    "model": "Models",
    "solver": "Solver",
    "matrix": "Matrix",
    "null_model": "Null models",
    "metrics": "Metric sets",
    "cluster": "Clusters",
}


def table(header: list[str], rows: list[tuple[str, ...]]) -> list[str]:
    def line(cells: tuple[str, ...] | list[str]) -> str:
        return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"

    body = [line((f"`{name}`", *rest)) for name, *rest in rows]
    return [line(header), line(["---"] * len(header)), *body, ""] if rows else []


def section(group: str) -> list[str]:
    lines = [f"## {TITLES[group]}", ""]
    first_owner: dict[tuple[str, str, str], str] = {}
    for name, kind in components(group):
        lines += [] if group in ("solver", "matrix") else [f"### `{name}`", ""]
        lines += [catalog.summary(kind), ""]
        shared: dict[str, list[str]] = {}
        own = []
        for row in parameter_rows(group, name, kind):
            if first_owner.setdefault(row, name) == name:
                own.append(row)
            else:
                shared.setdefault(first_owner[row], []).append(f"`{row[0]}`")
        lines += table(["parameter", "default", "meaning"], own)
        for owner, names in shared.items():
            lines += [f"As in `{owner}`: {', '.join(names)}.", ""]
        variables = [
            (
                v.name,
                ", ".join(d.name for d in v.dims),
                v.units,
                v.description + (f": {', '.join(v.flags)}" if v.flags else ""),
            )
            for v in (kind().declared() if group == "metrics" else ())
        ]
        lines += table(["variable", "over", "units", "meaning"], variables)
    return lines


def reference() -> str:
    lines = [
        "# Reference",
        "",
        "Every built-in component with its parameters and variables, as `foodsweep list` shows them.",
        "`make reference` writes this page from the code.",
        "",
    ]
    return "\n".join(lines + [line for group in GROUPS for line in section(group)]).rstrip() + "\n"


if __name__ == "__main__":
    print(reference(), end="")
