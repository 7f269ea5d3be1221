"""One self-contained HTML page about a cube."""

import base64
import contextlib
import functools
import importlib.resources
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import jinja2
import markupsafe
import numpy as np
import xarray as xr
import yaml
from matplotlib.figure import Figure

from foodsweep.core.tables import format_cell
from foodsweep.core.variables import OUTCOME
from foodsweep.cube.query.inference import NULL_MODEL, has_original
from foodsweep.cube.query.selection import Selection, remarks_on
from foodsweep.cube.query.sensitivity import sensitivity
from foodsweep.cube.query.summary import summarize
from foodsweep.cube.query.terms import axes_of, flags_of, label_text, record, replicate_dims, sampled
from foodsweep.errors import InputError
from foodsweep.plots import methods, style
from foodsweep.plots.along_axes import limits_of, open_axes
from foodsweep.plots.automatic import informative_variables, plot, sobol_indices

MAIN_FIGURES = 3
# A phone shows a figure of this width at about its true size, and a desktop two abreast.
FIGURE: dict[str, Any] = {"size": 100, "font_size": 9.5}
STATISTICS = ("mean", "sd", "min", "max")


def report(cube: xr.Dataset, failures: Sequence[Mapping[str, Any]] = (), idle: Collection[str] = ()) -> str:
    """The page, which has no script and loads nothing.

    `failures` are messages with their counts. `idle` has the parameters without effect, as `model.NAME`.
    """
    tally = summarize(cube, OUTCOME.name).to_dict("records")[0]
    names = flags_of(cube[OUTCOME.name])[1:]
    outcomes = {name: tally.get(f"outcome_{name}_count", tally.get(name, 0)) for name in [*names, "pending"]}
    paragraph, references = methods.methods(cube, outcomes)
    main = informative_variables(cube)[:MAIN_FIGURES]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"number": format_cell, "thousands": "{:,}".format, "typeset": _typeset}
    page = importlib.resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(page).render(
        name=cube.attrs.get("sweep_name", "sweep"),
        total=sum(outcomes.values()),
        outcomes=outcomes,
        failures=failures,
        findings=list(_findings(cube, main)) if tally["replicates"] else [],
        warnings=_warnings(cube, main, outcomes),
        axes=[
            (axis, cube[axis].attrs.get("long_name", ""), methods.axis_values(cube, axis, 25))
            for axis in axes_of(cube)
        ],
        figures=list(_figures(cube, main)) if tally["replicates"] else [],
        statistics=STATISTICS,
        variables=_variables(cube),
        paragraph=paragraph,
        references=references,
        components=methods.components(cube, outcomes, idle),
        is_pruned=bool(idle),
        equations=methods.equations(cube),
        symbols=methods.SYMBOLS,
        config=yaml.safe_dump(
            record(cube, "config", {}), sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
        runs=record(cube, "provenance", []),
    )


def _typeset(text: str) -> markupsafe.Markup:
    """Plain text, with B_ij and m^0.75 as subscripts and superscripts, which survive pasting."""
    html = re.sub(
        r"(?<=\w)_([ijkl]{1,2}|[a-z])(?![A-Za-z0-9_])", r"<sub>\1</sub>", str(markupsafe.escape(text))
    )
    html = re.sub(r"(?<=\w)_\(([\w−+]+)\)", r"<sub>\1</sub>", html)
    return markupsafe.Markup(
        re.sub(r"\^(?:\(([\w/ −+]+)\)|(−?(?:\d+(?:\.\d+)?|[^\W_])))", r"<sup>\1\2</sup>", html)
    )


def _estimate(row: Mapping[Any, Any], array: xr.DataArray) -> str:
    mean, least, *ends = (row[f"{array.name}_{stat}"] for stat in ("mean", "min", "ci_low", "ci_high"))
    low, high = (style.number_text(end, 3) for end in np.clip(ends, *limits_of(array, least)))
    return style.number_text(mean, 3) + f" (95% CI {low} to {high})" * bool(np.isfinite(ends).all())


def _findings(cube: xr.Dataset, main: list[str]) -> Iterator[str]:
    """The main result and how it moves along each axis, then how often the webs were stable."""
    for name in main[:1]:
        overall = summarize(cube, name, stats="mean,ci,min").to_dict("records")[0]
        meaning = cube[name].attrs.get("long_name", name)
        yield f"Over all cells, the mean of {name} ({meaning}) is {_estimate(overall, cube[name])}."
        for axis in open_axes(cube):
            frame = summarize(cube, name, by=axis, stats="mean,ci,min")
            rows = frame.dropna(subset=f"{name}_mean").sort_values(f"{name}_mean").to_dict("records")
            if len(rows) > 1:
                low, high = (
                    f"{label_text(row[frame.attrs['by'][0]])}, at {_estimate(row, cube[name])}"
                    for row in (rows[0], rows[-1])
                )
                yield f"By {axis}, it is lowest for {low}, and highest for {high}."
        if sampled(cube):
            with contextlib.suppress(InputError):  # too few replicates, as the figure's caption says
                *factors, _, chance = sensitivity(cube, name).itertuples()
                best = max(factors, key=lambda row: row.first_order)
                yield (
                    f"{best.factor} alone explains the most of its variance, {best.first_order:.0%}, and "
                    f"at most {chance.first_order:.0%} is left to chance."
                )
    if "verdict" in cube:
        row = summarize(cube, "verdict", denominator="finished").to_dict("records")[0]
        parts = [
            f"{row[f'verdict_{flag}']:.1%} are {flag}"
            for flag in flags_of(cube.verdict)[1:]
            if row[f"verdict_{flag}"]
        ]
        parts += ["the others have no verdict"] if row["verdict_missing"] else []
        if row["verdict_missing"] < row["verdict_n"]:
            yield f"Of the finished replicates, {methods.joined(parts)}."


def _warnings(cube: xr.Dataset, main: list[str], outcomes: Mapping[str, int]) -> list[str]:
    meanings = {
        "pending": "are pending, and left out of every number and figure: the sweep is not finished",
        "failed": "failed, and have no values. Their messages are under Outcomes",
        "no_web": "found no web that met the conditions, and have no values",
        "unsettled": "ran out of budget before they settled, so some of their survivors may yet die",
    }
    if record(cube, "config", {}).get("solver", {}).get("horizon") or "horizon" in cube.variables:
        meanings["unsettled"] = "were still moving when they ended, so some of their survivors may yet die"
    warnings = [
        f"{outcomes[name]:,} replicates {text}." for name, text in meanings.items() if outcomes.get(name)
    ]
    if len({run.get("numerics") for run in record(cube, "provenance", [])}) > 1:
        warnings.append("Releases with different numerics have written to this cube. See Provenance.")
    shown = [cube[name] for name in dict.fromkeys([*main, "leading_real"]) if name in cube]
    return [*warnings, *record(cube, "warnings", []), *remarks_on(Selection(cube), shown)]


def _figures(cube: xr.Dataset, main: list[str]) -> Iterator[dict[str, str]]:
    def drawing(variable: str, kind: str | None = None, **options: Any) -> Callable[[], Figure]:
        return functools.partial(plot, cube, variable, kind, **options, **FIGURE)

    wanted = {
        f"{name}: {cube[name].attrs.get('long_name', '')}.": drawing(name)
        for name in main[: 1 if sampled(cube) else None]
    }
    for name in main[:1]:
        if sampled(cube):
            wanted[f"Sobol indices of {name}."] = lambda: sobol_indices(sensitivity(cube, main[0]), **FIGURE)
        if len(open_axes(cube)) > 1 and NULL_MODEL not in cube.dims:
            wanted[f"Mean {name} over the two longest axes."] = drawing(name, "heatmap", panels="none")
        if open_axes(cube) and has_original(cube, name):
            wanted[f"{name} under the null model and in the original webs."] = drawing(name, "histogram")
    wanted["How the replicates ended."] = drawing(OUTCOME.name, "shares")
    if "verdict" in cube:
        wanted["Local stability. A replicate without a verdict is shown by its outcome."] = drawing(
            "verdict", "shares"
        )
    for caption, draw in wanted.items():
        try:
            yield {"caption": caption, "image": base64.b64encode(style.svg_bytes(draw())).decode()}
        except InputError as error:
            yield {"caption": f"{caption} Not drawn: {error}", "image": ""}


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
