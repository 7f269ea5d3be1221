"""The terms of Li et al.'s Fig. 6, one row for each positive omnivorous loop."""

import numpy as np
import pandas as pd
import xarray as xr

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
