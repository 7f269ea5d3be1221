"""One self-contained HTML page about a cube, with a methods section written from its records."""

import base64
import importlib.resources
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jinja2
import xarray as xr
import yaml

from foodsweep.core.tables import format_cell
from foodsweep.core.variables import OUTCOME
from foodsweep.cube.query.inference import NULL_MODEL, has_original
from foodsweep.cube.query.selection import Selection, remarks_on
from foodsweep.cube.query.summary import summarize
from foodsweep.cube.query.terms import axes_of, flags_of, label_text, record, replicate_dims
from foodsweep.cube.store.schema import REPLICATE
from foodsweep.errors import InputError
from foodsweep.plots import style
from foodsweep.plots.automatic import informative_variables, plot
from foodsweep.plots.summaries import open_axes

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


DYNAMIC_OUTCOMES = ("steady", "oscillating", "unsettled", "collapsed")
# The parameters that a reader expects in the text. The config has them all.
NOTABLE = ("richness", "connectance", "center_rule", "variant", "mass_ratio", "efficiency", "min_persistence")
MOST_LISTED = 8


def joined(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def methods(cube: xr.Dataset, outcomes: Mapping[str, int]) -> tuple[str, list[str]]:
    """The paragraph, and the references that its numbers in brackets point to."""
    config = record(cube, "config", {})
    references: list[str] = []

    def named(group: str, noun: str) -> str:
        members = [c for c in record(cube, "components", []) if c["group"] == group and c["name"] != "none"]
        names = joined([_cited(member, references) for member in members])
        return names and f"the {noun}{'s' * (len(members) > 1)} {names}{_settings(config.get(group))}"

    webs = named("web", "source")
    sentences = [f"Food webs came from {webs}."] if webs else []
    if models := named("model", "model"):
        role = "were given their interactions" if webs else "and their interactions were generated"
        sentences.append(f"{'They' if webs else 'Food webs'} {role} by {models}.")
    sentences += _numerics(config, outcomes)
    if null_models := named("null_model", "null model"):
        sentences.append(f"Community matrices were randomized by {null_models}.")
    if metrics := named("metrics", "metric set"):
        sentences.append(f"Each community was measured with {metrics}.")
    sentences += _design(cube, config, bool(webs))
    counts = [f"{count:,} {name.replace('_', ' ')}" for name, count in outcomes.items() if count]
    sentences.append(f"The replicates' outcomes were: {joined(counts)}.")
    versions = list(dict.fromkeys(str(run["foodsweep"]) for run in record(cube, "provenance", [])))
    sentences.append(
        f"The sweep was computed with foodsweep {joined(versions)}; its config gives all parameters."
    )
    return " ".join(sentences), references


def _cited(component: Mapping[str, str], references: list[str]) -> str:
    """The component's name and reference numbers. Each line of its citation is one reference."""
    citations = component["citation"].splitlines()
    references += [citation for citation in citations if citation not in references]
    numbers = ", ".join(str(references.index(citation) + 1) for citation in citations)
    return f"“{component['name']}”" + (f" [{numbers}]" if numbers else "")


def _settings(block: Any) -> str:
    names = [name for name in NOTABLE if isinstance(block, dict) and block.get(name)]
    settings = ", ".join(f"{name.replace('_', ' ')} {label_text(block[name])}" for name in names)
    return f" ({settings})" if settings else ""


def _numerics(config: Mapping[str, Any], outcomes: Mapping[str, int]) -> list[str]:
    sentences = []
    if any(outcomes.get(name) for name in DYNAMIC_OUTCOMES):
        solver = config.get("solver", {})
        threshold = f" of {solver['extinction_threshold']}" if "extinction_threshold" in solver else ""
        threshold += " times their body mass" if solver.get("threshold_per_individual") else ""
        sentences.append(
            "Biomasses were integrated until they settled or the run's budget was spent, and species that "
            f"fell below the extinction threshold{threshold} were removed for good."
        )
        if solver.get("jacobian_at_mean"):
            sentences.append("Where no equilibrium was reached, the Jacobian was taken at the mean biomass.")
    matrix = config.get("matrix", {})
    if matrix.get("keep_producers") is False:
        sentences.append("Producers were left out of the community matrix.")
    if matrix.get("scale_rows") is True:
        sentences.append("Each row of the community matrix was divided by its species' self-regulation.")
    return sentences


def _design(cube: xr.Dataset, config: Mapping[str, Any], has_web_source: bool) -> list[str]:
    replicates = f"{cube.sizes[REPLICATE]:,} replicate{'s' * (cube.sizes[REPLICATE] != 1)}"
    seed = f" (seed {config['seed']})" if "seed" in config else ""
    axes = [f"{axis.replace('_', ' ')} ({axis_values(cube, axis)})" for axis in axes_of(cube)]
    if not axes:
        return [f"The sweep had {replicates}{seed}."]
    sentences = [f"The sweep varied {joined(axes)}, with {replicates} in each cell{seed}."]
    if config.get("paired") and has_web_source:
        sentences.append("Cells with the same web parameters drew their webs from the same random streams.")
    return sentences


def axis_values(cube: xr.Dataset, axis: str, most: int = MOST_LISTED) -> str:
    labels = [label_text(label) for label in cube[axis].values]
    if len(labels) <= most:
        return ", ".join(labels)
    return f"{len(labels):,} values: {labels[0]}, {labels[1]}, …, {labels[-1]}"
