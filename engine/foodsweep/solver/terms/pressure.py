"""What the non-trophic layers share: the pressure Π_i = Σ_k M_ik B_k, and its derivatives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from foodsweep.errors import InputError
from foodsweep.numerics.arrays import described, largest
from foodsweep.numerics.records import Count, Counts, Number, Numbers, RecordType, Singles, address, record
from foodsweep.numerics.vectors import (
    LANES,
    SINGLE_LANES,
    add,
    lanes_of,
    load,
    size,
    store,
    where_positive,
    zeros_like,
)
from foodsweep.solver.criteria import CANCELED
from foodsweep.solver.problem import Layout
from foodsweep.solver.terms.places import reading
from foodsweep.solver.workspace.fields import Workspace, inner, tile_room
from foodsweep.solver.workspace.filling import checked
from foodsweep.solver.workspace.hooks import PACKED, Float32Hook, Hook, hook
from foodsweep.solver.workspace.packing import STRONGEST
from foodsweep.solver.workspace.tiles import find_tiles, sum_tiles


@record
class Layer(RecordType):
    intensities: Numbers  # M, in the web's order
    pairs: Count  # among the packed species, with the next three
    receiver: Counts
    giver: Counts
    place: Counts
    first_tile: Counts
    tile_column: Counts
    tiles: Numbers
    factor: Numbers  # by which the layer multiplies a rate
    sensitivity: Numbers  # of that rate to the pressure
    web_loss: Numbers  # these four only for competition for space
    loss: Numbers
    side: Numbers  # of the kink; above 0 where the net growth is scaled
    trespass: Number  # the largest error in a rate, from keeping to that side
    responses: Numbers  # only for refuges


@record
class Float32Layer(RecordType):
    __annotations__ = Layer.__annotations__ | dict.fromkeys(
        ("tiles", "factor", "sensitivity", "loss", "side", "responses"), Singles
    )


def layer_hook(
    name: str,
    matrix: Any,
    layout: Layout,
    kernels: Mapping[int, Any],
    more_scratch: Mapping[str, int] | None = None,
    **fields: Any,
) -> Hook:
    shape = layout.species, layout.species
    if np.shape(matrix) != shape:
        raise InputError(f"The layer `{name}` must have the shape {shape}, not {described(matrix)}.")
    intensities = checked(f"layers.{name}", matrix, shape)
    pairs = int(np.count_nonzero(intensities)) + 1
    tiles, row = (
        max(tile_room(layout.size, pairs, lanes) for lanes in (LANES, SINGLE_LANES)),
        layout.size + SINGLE_LANES,
    )
    # A vector takes as many slots in either precision.
    scratch = {"receiver": pairs, "giver": pairs, "place": pairs, "first_tile": tiles, "tile_column": tiles}
    scratch |= {
        "tiles": tiles * LANES,
        "factor": row,
        "sensitivity": row,
        "loss": row,
        **(more_scratch or {}),
    }
    kernels, fields["intensities"] = {PACKED: _pack, **kernels}, intensities
    term = Hook(Layer, kernels, scratch, **fields)
    if largest(intensities.ravel()) < STRONGEST:
        term.in_float32 = Float32Hook(Float32Layer, kernels, scratch, **fields)
    return reading(term, 0.0, **{f"{name}_layer": intensities})


@hook
def _pack(work: Workspace, layer: Layer, _: Any, time: float) -> None:
    origin, species, pairs = work.origin, work.species, 0
    packed_species = work.count - (work.size - species)
    for one in range(packed_species):
        for other in range(packed_species):
            layer.receiver[pairs], layer.giver[pairs] = one, other
            pairs += layer.intensities[origin[one] * species + origin[other]] != 0.0
    layer.pairs, receiver, giver, place = pairs, layer.receiver, layer.giver, layer.place
    lanes = lanes_of(layer.tiles)
    tiles = find_tiles(work, pairs, receiver, giver, lanes, layer.first_tile, layer.tile_column, place)
    for tile in range(tiles):
        store(layer.tiles, tile * lanes, zeros_like(layer.tiles))
    for pair in range(pairs):
        layer.tiles[place[pair]] = layer.intensities[origin[receiver[pair]] * species + origin[giver[pair]]]
    for entry in range(work.width if address(layer.web_loss) else 0):
        layer.loss[entry] = layer.web_loss[origin[entry]] if entry < packed_species else 0.0


@inner
def pressure_on(work: Workspace, layer: Layer, at: int) -> Any:
    """Π for one vector of species."""
    return sum_tiles(
        layer.tiles, layer.first_tile, layer.tile_column, work.biomass, at // lanes_of(layer.tiles)
    )


@inner
def pressure_derivative(work: Workspace, layer: Layer, pair: int) -> Any:
    """Of the pair's receiver's Π by its giver's log biomass."""
    return layer.tiles[layer.place[pair]] * work.biomass[layer.giver[pair]]


@hook
def scale_growth_jacobian(work: Workspace, layer: Layer, matrix: Any, time: float) -> None:
    """The product rule, for a layer that multiplies the growth and leaves its `factor` and `sensitivity`."""
    lanes = lanes_of(matrix)
    for at in range(0, work.width, lanes):
        factor, sensitivity = load(layer.factor, at), load(layer.sensitivity, at) * load(work.alive, at)
        # An ungrazed producer rests where it does not grow, so a factor on its growth has no effect.
        is_felt = size(sensitivity) - CANCELED * load(work.intrinsic_rate, at)
        sensitivity = where_positive(is_felt, sensitivity, zeros_like(matrix))
        for column in range(work.count):
            store(matrix, column * work.width + at, load(matrix, column * work.width + at) * factor)
        for tile in range(layer.first_tile[at // lanes], layer.first_tile[at // lanes + 1]):
            giver = layer.tile_column[tile]
            effect = sensitivity * load(layer.tiles, tile * lanes) * work.biomass[giver]
            add(matrix, giver * work.width + at, effect)
