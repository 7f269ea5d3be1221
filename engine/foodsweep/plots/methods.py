"""A methods paragraph and its references, written from what a cube says of itself."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from foodsweep.cube.query.terms import axes_of, label_text, record
from foodsweep.cube.store.schema import REPLICATE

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
