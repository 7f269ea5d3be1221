"""Gives a workspace the terms that `rates` lacks: checks them, and lays them out for `extended_rates`.

A workspace calls those kernels by their addresses. So they are compiled only when some equations need them,
and cost all others nothing.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats, described, is_real
from foodsweep.numerics.records import entry_of
from foodsweep.numerics.vectors import LANES
from foodsweep.solver.coefficients import TERMS, Coefficients, Layers
from foodsweep.solver.general.extended_rates import (
    FIELDS,
    PRESSURES,
    SCRATCH_ARRAYS,
    extended_rates,
    extended_slopes,
)
from foodsweep.solver.general.workspace import SLOT, WorkspaceType

# The solver factors a dense matrix with a row for each effort.
MOST_EFFORTS = 3000


def initial_efforts(coefficients: Coefficients, species: int) -> Floats:
    """The entries of the state after the nutrients."""
    if coefficients.adaptation is None:
        return np.empty(0)
    _checked("adaptation", coefficients.adaptation, (species,))
    consumers = coefficients.foraging_links().nonzero()[0]
    if len(consumers) > MOST_EFFORTS:
        raise InputError(
            f"The adapting consumers have {len(consumers):,} links, and the limit is {MOST_EFFORTS:,}. "
            "Use a smaller web, or let fewer consumers adapt."
        )
    if coefficients.efforts is None:
        return 1 / np.bincount(consumers)[consumers]
    efforts = _checked("efforts", coefficients.efforts, consumers.shape)
    if not (efforts > 0).all():
        raise InputError("The coefficient `efforts` must be above 0 on every link that adapts.")
    return np.asarray(efforts / np.bincount(consumers, efforts)[consumers])


def extend(
    block: Floats, coefficients: Coefficients, terms: Mapping[str, Floats], pool: Floats
) -> list[np.ndarray]:
    """Point the workspace to a new extension, and return the arrays that must live as long.

    `terms` are the checked fields of TERMS, and `pool` the nutrients' table of `take_problem`.
    """
    slots, species, nutrients = block.view(np.int64), len(terms["growth"]), pool.shape[1]
    adaptation = 0.0 if coefficients.adaptation is None else coefficients.adaptation
    arrays: dict[str, Any] = {
        **{name: terms[name] for name in ("growth", "loss", "self_limitation", "interference")},
        **_links(coefficients, terms, species + nutrients),
        **_pressures(coefficients.layers or Layers(), terms, is_logistic=not nutrients),
        "extra_mortality": _checked("extra_mortality", coefficients.extra_mortality, (species,), -np.inf),
        "adaptation": _checked("adaptation", adaptation, (species,)),
        "supply": pool[:1],
        "half_saturation": pool[1 : species + 1],
        "content": pool[species + 1 :],
    }
    links, size = len(arrays["resource"]), species + slots[SLOT["nutrients"]]
    scratch = np.zeros((len(SCRATCH_ARRAYS), max(size, links, PRESSURES * species) + LANES))
    arrays |= dict(zip(SCRATCH_ARRAYS, scratch, strict=True), place=np.zeros(size, np.int64))
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    counts = {"link_count": links, "nutrient_count": nutrients, "pace": 0}
    record = np.array(
        [counts[name] if name in counts else arrays[name].ctypes.data for name in FIELDS], np.int64
    )
    pace = max(np.abs(terms["growth"]).max(), np.abs(terms["loss"]).max()) or 1.0
    record.view(np.float64)[list(FIELDS).index("pace")] = pace
    # Efforts can make a step far slower than the number of species suggests, and Ctrl-C must be seen.
    slots[SLOT["pause_steps"]] = 1 + slots[SLOT["pause_steps"]] * (species / size) ** 3
    slots[SLOT["extension"]] = record.ctypes.data
    slots[SLOT["extended_rates"]], slots[SLOT["extended_slopes"]] = _entries()
    return [record, *arrays.values()]


@functools.cache
def _entries() -> tuple[int, int]:
    return entry_of(extended_rates, WorkspaceType), entry_of(extended_slopes, WorkspaceType)


def _links(
    coefficients: Coefficients, terms: Mapping[str, Floats], first_effort: int
) -> dict[str, np.ndarray]:
    links = terms["attack"] != 0
    consumers, resources = links.nonzero()
    diets, efforts = links.sum(axis=1), coefficients.foraging_links().sum(axis=1)
    hill = _checked("hill", coefficients.hill, diets.shape)[consumers]
    if not hill.all():
        raise InputError("The coefficient `hill` must be above 0 for every consumer.")
    # Equal efforts must give the coefficients as they stand.
    breadth = np.maximum(efforts, 1)[consumers]
    attack = terms["attack"][links] * breadth
    return {
        "first_link": np.append(0, diets.cumsum()),
        "first_effort": np.where(efforts, first_effort + efforts.cumsum() - efforts, 0),
        "resource": resources,
        "attack": attack,
        "saturation": terms["saturation"][links] * breadth,
        "gain": attack * terms["efficiency"][links],
        "hill": hill,
    }


def _pressures(layers: Layers, terms: Mapping[str, Floats], is_logistic: bool) -> dict[str, np.ndarray]:
    """The layers and then the logistic term, as the rows of one sparse matrix."""
    species = len(terms["growth"])
    matrices = np.zeros((PRESSURES, species, species))
    for matrix, field in zip(matrices, dataclasses.fields(Layers), strict=False):
        if (given := getattr(layers, field.name)) is not None:
            if np.shape(given) != matrix.shape:
                raise InputError(
                    f"The layer `{field.name}` must have the shape {matrix.shape}, not {described(given)}."
                )
            matrix[:] = _checked(f"layers.{field.name}", given, matrix.shape)
    if is_logistic:
        growers = terms["growth"] != 0
        competition = terms.get("competition", np.eye(species))[growers]
        for name, is_fine in {
            "capacity": terms["capacity"][growers] > 0,
            "competition": np.isfinite(competition),
        }.items():
            if not is_fine.all():
                raise InputError(f"The coefficient `{name}` must be {TERMS[name].allowed}.")
        matrices[-1, growers] = competition / terms["capacity"][growers, None]
    rows = matrices.reshape(-1, species)
    receivers, givers = rows.nonzero()
    first = np.searchsorted(receivers, np.arange(len(rows) + 1))
    return {"first_giver": first, "giver": givers, "weight": rows[receivers, givers]}


def _checked(name: str, value: Any, shape: tuple[int, ...], least: float = 0.0) -> Floats:
    if not is_real(value) or np.shape(value) not in ((), shape):
        raise InputError(
            f"The coefficient `{name}` must be an array of numbers of shape {shape}, not {described(value)}."
        )
    array = np.full(shape, value, np.float64)
    if not (np.isfinite(array) & (array >= least)).all():
        raise InputError(f"The coefficient `{name}` must be finite{' and 0 or more' if least == 0 else ''}.")
    return array
