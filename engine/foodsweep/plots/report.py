"""One self-contained HTML page about a cube."""

import base64
import importlib.resources
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jinja2
import xarray as xr
import yaml

from foodsweep.core.variables import OUTCOME
from foodsweep.cube.query.inference import NULL_MODEL, has_original
from foodsweep.cube.query.omissions import remarks_on
from foodsweep.cube.query.selection import Selection
from foodsweep.cube.query.summary import summarize
from foodsweep.cube.query.terms import axes_of, flags_of, record, replicate_dims
from foodsweep.errors import InputError
from foodsweep.plots import style
from foodsweep.plots.automatic import informative_variables, plot
from foodsweep.plots.methods import axis_values, methods
from foodsweep.plots.summaries import open_axes
from foodsweep.tables import format_cell

MAIN_FIGURES = 3
STATISTICS = ("mean", "sd", "min", "max")


def report(cube: xr.Dataset, failures: Sequence[Mapping[str, Any]] = ()) -> str:
    """The page, which has no script and loads nothing. `failures` are messages with their counts."""
    tally = summarize(cube, OUTCOME.name).to_dict("records")[0]
    outcomes = {name: tally[f"outcome_{name}_count"] for name in flags_of(cube[OUTCOME.name])[1:]}
    outcomes["pending"] = tally["pending"]
    paragraph, references = methods(cube, outcomes)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"number": format_cell, "thousands": "{:,}".format}
    page = importlib.resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(page).render(
        name=cube.attrs.get("sweep_name", "sweep"),
        total=sum(outcomes.values()),
        outcomes=outcomes,
        failures=failures,
        remarks=remarks_on(Selection(cube), [cube[name] for name in ("leading_real",) if name in cube]),
        axes=[
            (axis, cube[axis].attrs.get("long_name", ""), axis_values(cube, axis, 25))
            for axis in axes_of(cube)
        ],
        figures=list(_figures(cube)) if tally["replicates"] else [],
        statistics=STATISTICS,
        variables=_variables(cube),
        paragraph=paragraph,
        references=references,
        components=[c for c in record(cube, "components", []) if c["group"] not in ("solver", "matrix")],
        config=yaml.safe_dump(
            record(cube, "config", {}), sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
        runs=record(cube, "provenance", []),
    )


def _wanted(cube: xr.Dataset) -> Iterator[tuple[str, str, str | None]]:
    """Each figure's caption, variable and kind."""
    yield "How the replicates ended.", OUTCOME.name, "shares"
    main = informative_variables(cube)[:MAIN_FIGURES]
    for name in main:
        yield f"{name}: {cube[name].attrs.get('long_name', '')}.", name, None
    if main and len(open_axes(cube)) > 1 and NULL_MODEL not in cube.dims:
        yield f"Mean {main[0]} over the two longest axes.", main[0], "heatmap"
    if main and open_axes(cube) and has_original(cube, main[0]):
        yield f"{main[0]} under the null model and in the original webs.", main[0], "histogram"
    if "verdict" in cube:
        yield "Local stability. A replicate without a verdict is shown by its outcome.", "verdict", "shares"


def _figures(cube: xr.Dataset) -> Iterator[dict[str, Any]]:
    for caption, variable, kind in _wanted(cube):
        try:
            figure = plot(cube, variable, kind)
        except InputError as error:
            yield {"caption": f"{caption} Not drawn: {error}", "image": "", "wide": False}
        else:
            image = base64.b64encode(style.svg_bytes(figure)).decode()
            yield {
                "caption": caption,
                "image": image,
                "wide": figure.get_figwidth() > 2 * figure.get_figheight(),
            }


def _variables(cube: xr.Dataset) -> list[dict[str, Any]]:
    """The numbers that have one value a replicate, over all cells."""
    dims = set(replicate_dims(cube))
    names = [
        str(name) for name, array in cube.data_vars.items() if set(array.dims) == dims and not flags_of(array)
    ]
    row = summarize(cube, names, stats=STATISTICS).to_dict("records")[0] if names else {}
    return [
        {
            "name": name,
            "description": cube[name].attrs.get("long_name", ""),
            "units": cube[name].attrs.get("units", "1"),
        }
        | {stat: row[f"{name}_{stat}"] for stat in (*STATISTICS, "n", "missing")}
        for name in names
    ]
