"""The three-link loops of omnivory: a top species eats a middle one and its prey, the bottom."""

from typing import Any

import numpy as np

from foodsweep.core import citations
from foodsweep.core.variables import Variable
from foodsweep.errors import InputError
from foodsweep.metrics.base import Metric
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import Floats, Ints

MAX_MODULES = 1_000_000
ENERGETIC_COLUMNS = (
    "energetic_weight",
    "diet_factor",
    "middle_production_ratio",
    "top_production_ratio",
    "biomass_ratio",
)


def omnivorous_loops(community: Community) -> dict[str, np.ndarray]:
    """A table with one row a loop, as columns. Each module of three species has two loops.

    `bottom`, `middle` and `top` are indices into the web. `kind` is +1 for the positive loop (top on
    middle, middle on bottom, bottom on top) and −1 for the negative one, which runs the other way;
    `sign` is that of the actual product. `bottom_middle`, `middle_top` and `bottom_top` are the
    loop's strengths on those three links, and `weight` their geometric mean.

    `energetic_weight` is (μ · (P/B)_middle · (P/B)_top² · B_top/B_bottom)^(1/3), with μ the `diet_factor`
    (Li et al. 2021, eqs 9–10). It and its factors are NaN without biomasses, fluxes and efficiencies.
    """
    eats = _feeding(community)
    if (count := _module_count(eats)) > MAX_MODULES:
        raise InputError(f"The web has {count:,} omnivory modules; a table holds at most {MAX_MODULES:,}.")
    bottom, middle, top = (np.tile(rows, 2) for rows in _modules(eats))
    positive = np.arange(2 * count) < count
    matrix = community.matrix if count else np.empty((0, 0))
    strengths = {
        "bottom_middle": np.where(positive, matrix[bottom, middle], matrix[middle, bottom]),
        "middle_top": np.where(positive, matrix[middle, top], matrix[top, middle]),
        "bottom_top": np.where(positive, matrix[top, bottom], matrix[bottom, top]),
    }
    roots = np.cbrt(list(strengths.values())).prod(axis=0)
    bottom, middle, top = (community.members[rows] for rows in (bottom, middle, top))
    return {
        "bottom": bottom,
        "middle": middle,
        "top": top,
        "kind": np.where(positive, 1, -1),
        "sign": np.sign(roots).astype(np.int64),
        "weight": np.abs(roots),
        **strengths,
        **dict(zip(ENERGETIC_COLUMNS, _energetic(community, bottom, middle, top, positive), strict=True)),
    }


def _feeding(community: Community) -> np.ndarray:
    return community.feeding if community.has("matrix") else np.zeros((0, 0), np.bool_)


def _module_count(eats: np.ndarray) -> int:
    links = eats.astype(np.float32)
    return int((links @ links)[eats].sum(dtype=np.float64))


def _modules(eats: np.ndarray) -> Ints:
    """Rows of bottom, middle and top species."""
    found = [np.empty((3, 0), np.int64)]
    for top in np.flatnonzero(eats.sum(axis=1) > 1):
        prey = np.flatnonzero(eats[top])
        middle, bottom = np.nonzero(eats[np.ix_(prey, prey)])
        found.append(np.stack([prey[bottom], prey[middle], np.full(len(middle), top)]))
    return np.concatenate(found, axis=1)


def _energetic(
    community: Community, bottom: Ints, middle: Ints, top: Ints, positive: np.ndarray
) -> list[Floats]:
    biomass, fluxes, efficiency = community.biomasses, community.fluxes, community.efficiencies
    if biomass is None or fluxes is None or efficiency is None:
        return list(np.full((len(ENERGETIC_COLUMNS), len(top)), np.nan))
    intake, production = fluxes.sum(axis=1), np.where(fluxes != 0, efficiency * fluxes, 0).sum(axis=1)
    web = community.web
    if community.run is None and web.production_ratios is not None and web.consumption_ratios is not None:
        # The given ratios also cover what is eaten outside the web, such as detritus and imports.
        given = np.isfinite(web.production_ratios) & (web.consumption_ratios > 0)
        intake = np.where(given, web.consumption_ratios * biomass, intake)
        production = np.where(given, web.production_ratios * biomass, production)
    with np.errstate(divide="ignore", invalid="ignore"):
        overall, turnover = production / intake, production / biomass
        shares = fluxes[middle, bottom] / intake[middle] * fluxes[top, middle] / intake[top]
        shares *= fluxes[top, bottom] / intake[top]
        # With one efficiency a consumer, this is Li's μ for the positive loop: shares / (e_middle e_top).
        gains = np.where(
            positive, efficiency[top, bottom], efficiency[middle, bottom] * efficiency[top, middle]
        )
        factor = shares * gains / (overall[middle] * overall[top] ** 2)
        ratio = biomass[top] / biomass[bottom]
        weight = np.cbrt(factor * turnover[middle] * turnover[top] ** 2 * ratio)
    return [weight, factor, turnover[middle], turnover[top], ratio]


class OmnivorousLoops(Metric):
    """The heaviest positive and negative omnivorous loops, and what makes up the positive one.

    Past a million modules only their number is given. After a null model that moves links, nothing is.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", "intraguild", metrics=[foodsweep.OmnivorousLoops()])
    >>> round(float(run.positive_loop_weight), 2)
    0.17
    """

    citation = citations.LI
    needs = ("matrix",)
    variables = (
        Variable("omnivory_modules", "triples in which one species eats another and its prey"),
        Variable("positive_loop_weight", "weight of the heaviest positive omnivorous loop", units="1/time"),
        Variable("negative_loop_weight", "weight of the heaviest negative omnivorous loop", units="1/time"),
        Variable("loop_top_down_product", "product of the positive loop's top-down strengths", "1/time^2"),
        Variable("loop_bottom_up_strength", "the positive loop's bottom-up strength", units="1/time"),
        Variable("energetic_loop_weight", "the positive loop's weight from P/B and biomass", units="1/time"),
        Variable("loop_diet_factor", "the positive loop's factor μ of diet shares and efficiencies"),
        Variable("loop_production_product", "the positive loop's (P/B)_middle (P/B)_top²", "1/time^3"),
        Variable("loop_biomass_ratio", "the positive loop's top biomass over its bottom biomass"),
    )

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        if community.is_rewired:
            return {}
        count = _module_count(community.feeding)
        if not 0 < count <= MAX_MODULES:
            return {"omnivory_modules": count}
        table = omnivorous_loops(community)
        heaviest = table["weight"][:count].argmax()
        row = {name: column[heaviest] for name, column in table.items()}
        return {
            "omnivory_modules": count,
            "positive_loop_weight": row["weight"],
            "negative_loop_weight": table["weight"][count:].max(),
            "loop_top_down_product": row["bottom_middle"] * row["middle_top"],
            "loop_bottom_up_strength": row["bottom_top"],
            "energetic_loop_weight": row["energetic_weight"],
            "loop_diet_factor": row["diet_factor"],
            "loop_production_product": row["middle_production_ratio"] * row["top_production_ratio"] ** 2,
            "loop_biomass_ratio": row["biomass_ratio"],
        }
