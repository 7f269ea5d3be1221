"""The terms of Li et al.'s Fig. 6, one row for each positive omnivorous loop, and the same for four links."""

import numpy as np
import pandas as pd
import xarray as xr

from foodsweep.errors import InputError
from foodsweep.pipeline.analysis import Analysis

# Subscripts b, i and t are the loop's bottom, intermediate and top group.
LABELS = {
    "weight": "Loop weight",
    "top_down": "Product of the top-down strengths",
    "bottom_up": "Bottom-up strength",
    "energetic": "((P/B)$_i$ (P/B)$_t^2$ B$_t$/B$_b$)$^{1/3}$",
    "turnovers": "(P/B)$_t$ (P/B)$_i$",
    "supply": "(P/B)$_t$ B$_t$/B$_b$",
}


def web_loops(analysis: Analysis) -> pd.DataFrame:
    """The positive loops of one web."""
    loops = analysis.omnivorous_loops().query("kind == 1")
    return _with_energetic_term(
        weight=loops.weight,
        top_down=loops.bottom_middle * loops.middle_top,
        bottom_up=loops.bottom_top,
        turnovers=loops.top_production_ratio * loops.middle_production_ratio,
        supply=loops.top_production_ratio * loops.biomass_ratio,
    )


def four_link_loops(analysis: Analysis) -> pd.DataFrame:
    """The loops down a chain of three links, whose top group t also eats its bottom group b.

    A flux is its share of the consumer's production P, over its efficiency. So with the groups i and j
    between b and t, weight⁴ = diet_factor · (P/B)_i (P/B)_j (P/B)_t² B_t/B_b, and `energetic` is the fourth
    root of all but the first factor. This holds where none of the four pairs eats each other.
    """
    community = analysis.community
    fluxes, efficiencies, biomasses = community.fluxes, community.efficiencies, community.biomasses
    if fluxes is None or efficiencies is None or biomasses is None:
        raise InputError("The energetic form needs fluxes. Use the model flux or ecopath.")
    production, eats, matrix = (efficiencies * fluxes).sum(axis=1), community.feeding, community.matrix
    rows = []
    for top, bottom in np.argwhere(eats):
        for upper, lower in np.argwhere(eats & eats[top][:, None] & eats[:, bottom]):
            if upper == bottom or lower == top:
                continue
            product = matrix[bottom, lower] * matrix[lower, upper] * matrix[upper, top] * matrix[top, bottom]
            b, i, j, t = community.members[[bottom, lower, upper, top]]
            consumers = [i, j, t, t]
            turnovers = np.prod(production[consumers] / biomasses[consumers])
            diet_factor = (
                np.prod(fluxes[consumers, [b, i, j, b]] / production[consumers]) * efficiencies[t, b]
            )
            rows.append(
                (abs(product) ** 0.25, (turnovers * biomasses[t] / biomasses[b]) ** 0.25, diet_factor)
            )
    return pd.DataFrame(rows, columns=["weight", "energetic", "diet_factor"])


def intraguild_loops(cube: xr.Dataset) -> pd.DataFrame:
    """The one positive loop of each model in a cube of the sweep li_intraguild."""
    rows = cube.to_dataframe()
    # The top species has no predator, so its P/B is its death rate.
    return _with_energetic_term(
        weight=rows.positive_loop_weight,
        top_down=rows.loop_top_down_product,
        bottom_up=rows.loop_bottom_up_strength,
        turnovers=rows.loop_production_product / rows.drawn_top_death_rate,
        supply=rows.drawn_top_death_rate * rows.loop_biomass_ratio,
    )


def _with_energetic_term(**columns: pd.Series) -> pd.DataFrame:
    terms = pd.DataFrame(columns)
    return terms.assign(energetic=np.cbrt(terms.turnovers * terms.supply))
