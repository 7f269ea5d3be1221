"""Logistic growth: r_i (1 − Σ_j α_ij B_j / K_i). Without α, each species is crowded by itself alone."""

from typing import Any

from foodsweep.numerics.vectors import add, lanes_of, load, store
from foodsweep.solver.workspace.fields import Workspace, inlined, inner
from foodsweep.solver.workspace.tiles import sum_tiles


@inlined
def growth_alone(work: Workspace, at: int) -> Any:
    """A vector of growth rates without rivals."""
    return load(work.growth, at) - load(work.crowding, at) * load(work.biomass, at)


@inlined
def set_growth(work: Workspace, rate: Any) -> None:
    lanes, biomass = lanes_of(rate), work.biomass
    for block in range(work.width // lanes):
        at = block * lanes
        growth = growth_alone(work, at)
        if work.competing:
            growth -= sum_tiles(work.rivalry_tiles, work.first_diet, work.diet_column, biomass, block)
        store(rate, at, growth)


@inner
def add_growth_jacobian(work: Workspace) -> None:
    lanes, width, biomass, matrix = lanes_of(work.matrix), work.width, work.biomass, work.matrix
    for entry in range(work.count):
        matrix[entry * width + entry] = -work.crowding[entry] * biomass[entry]
    for block in range(width // lanes * work.competing):
        alive = load(work.alive, block * lanes)
        for tile in range(work.first_diet[block], work.first_diet[block + 1]):
            rival = work.diet_column[tile]
            effect = alive * load(work.rivalry_tiles, tile * lanes) * -biomass[rival]
            add(matrix, rival * width + block * lanes, effect)
