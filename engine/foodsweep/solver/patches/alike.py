"""Finds whether the patches' rates can be computed in lanes, and lays out their coefficients for that."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.records import entry_of
from foodsweep.numerics.vectors import LANES
from foodsweep.solver.coefficients import Coefficients
from foodsweep.solver.patches import lanes, term
from foodsweep.solver.patches.grid import Patches, aligned
from foodsweep.solver.problem import Layout, Problem
from foodsweep.solver.workspace import hooks
from foodsweep.solver.workspace.fields import WorkspaceType

_SHARED = ("attack", "saturation", "efficiency", "hill", "competition")
_OF_ALL_GROUPS = ("log", "greatest_rate", "biomass", "rate", "turnover", "change", "spare")
_OF_ONE_GROUP = ("exposure", "food", "hunting", "moving")
_KERNELS = {hooks.INPUTS: lanes.take_state, hooks.RATES: lanes.set_rates, hooks.JACOBIAN: lanes.show_patches}


def suit_lanes(problems: Sequence[Problem]) -> bool:
    """Whether all have the same fixed links, and no term beyond growth, feeding and nutrients."""
    first = problems[0].dynamics
    for problem in problems:
        own = problem.dynamics
        if type(own) is not Coefficients or not own.allows_shortcuts or problem.forcing or problem.terms:
            return False
        if own is not first and not all(np.array_equal(getattr(own, n), getattr(first, n)) for n in _SHARED):
            return False
    return True


def lanes_hook(webs: Sequence[Any], layout: Layout, landscape: hooks.Hook) -> hooks.Hook:
    """For the `Coefficients` of each patch, with the layout of one."""
    species, nutrients = layout.species, layout.size - layout.species
    groups, length = -(-len(webs) // LANES), -(-layout.size // LANES) * LANES * LANES
    table = np.zeros((len(webs), lanes.NUTRIENTS // LANES + 2 * nutrients, species))
    pools = np.zeros((len(webs), nutrients + 1))
    for web, rows, pool in zip(webs, table, pools, strict=True):
        own = web.growth, web.capacity, web.loss + web.extra_mortality, web.self_limitation, web.interference
        for row, values in zip(rows, own, strict=False):
            row[:] = values
        if nutrients:
            pool[0], pool[1:] = web.nutrients.turnover, web.nutrients.supply
            needs = rows[lanes.NUTRIENTS // LANES :]
            needs[::2].T[:], needs[1::2].T[:] = web.nutrients.half_saturation, web.nutrients.content
    growth, capacity = table[:, lanes.GROWTH // LANES], table[:, lanes.CROWDING // LANES]
    capacity[:] = 0.0 if nutrients else growth / np.where(growth != 0, capacity, 1.0)
    table[:, lanes.NEED // LANES] = landscape.fields["given_losses"]
    is_one = bool((table == table[0]).all())
    in_lanes, grows = _in_lanes(table[: 1 if is_one else None].transpose(0, 2, 1)), growth.any(axis=0)
    links = _links(webs[0], grows)
    return hooks.Hook(
        lanes.Lanes,
        _KERNELS,
        patches=landscape.row[0],
        general_rates=entry_of(term.set_rates, WorkspaceType, Patches),
        groups=groups,
        nutrients=nutrients,
        hill=webs[0].hill,
        table=in_lanes,
        group_stride=0 if is_one else in_lanes.size // groups,
        pools=_in_lanes(pools),
        grows=grows.astype(np.int64),
        moves=np.zeros(species, np.int64),
        first=np.zeros_like(links["given_first"]),
        partners=np.zeros(len(links["given_partners"]) + 1, np.int64),
        weights=np.zeros(links["given_weights"].size + 2),
        slots=np.zeros(groups * length, np.int64),
        unused=groups * length,
        pool_entries=np.zeros(groups * length + 1, np.int64),
        system=np.zeros(nutrients * (nutrients + 1) * LANES),
        **links,
        **dict(zip(_OF_ALL_GROUPS, aligned(len(_OF_ALL_GROUPS), groups * length + LANES), strict=True)),
        **dict(zip(_OF_ONE_GROUP, aligned(len(_OF_ONE_GROUP), length), strict=True)),
    )


def _in_lanes(values: Floats) -> Floats:
    """From axes (patch, ...) to (group, ..., lane), flat. The last patch fills up its group."""
    rows = values.reshape(len(values), -1)
    patches = np.arange(-(-len(rows) // LANES) * LANES).clip(max=len(rows) - 1).reshape(-1, LANES)
    flat: Floats = aligned(1, patches.size * rows.shape[1])[0]
    flat[:] = rows[patches].transpose(0, 2, 1).ravel()
    return flat


def _links(web: Any, grows: Any) -> dict[str, Any]:
    attack = np.asarray(web.attack, np.float64)
    has_rivals, none = web.competition is not None and web.nutrients is None, np.zeros_like(attack)
    rivalry = np.where(grows[:, None], web.competition, none) if has_rivals else none
    saturation, efficiency = (np.where(attack != 0, each, none) for each in (web.saturation, web.efficiency))
    rows, partners = np.nonzero(np.concatenate([attack, attack.T, rivalry]))
    weights = (
        np.concatenate([saturation, attack.T, rivalry]),
        np.concatenate([attack * efficiency, none, none]),
    )
    return {
        "has_rivals": has_rivals,
        "given_first": np.searchsorted(rows, np.arange((lanes.RIVALS + 1) * len(attack) + 1)).astype(
            np.int64
        ),
        "given_partners": partners.astype(np.int64),
        "given_weights": np.column_stack([each[rows, partners] for each in weights]),
    }
