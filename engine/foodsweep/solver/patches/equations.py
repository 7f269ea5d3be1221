"""The equations of a landscape, as data. With ν a population's per-capita rate within its patch,

    dB_iz/dt = (ν_iz − d_iz) B_iz + Σ_n T_i(n→z) d_in B_in

The state has the species of the first patch, then those of the second, and at last all auxiliary entries.
"""

import dataclasses
import graphlib
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from foodsweep.core.copies import copy_with
from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.solver.problem import Dynamics, Problem

MOST_ROWS = 2500  # species times patches of a system whose eigenvalues are computed; that takes about 10 s


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Dispersal:
    """Passive, or with a `sensitivity` b adaptive: d = rate / (1 + exp(b (x + ν))), with x the loss rate."""

    sources: Ints  # of each one-way link
    targets: Ints
    shares: Floats  # T, with axes (link, species); from one source they sum to 1 or less
    rates: Floats  # with axes (patch, species)
    sensitivity: float = 0.0

    @property
    def keeps_patches_alike(self) -> bool:
        """Whether some move, and equal biomasses would send and receive the same in every patch."""
        arriving = np.zeros(self.rates.shape)
        np.add.at(arriving, self.targets, self.shares * self.rates[self.sources])
        return bool(arriving.any()) and all(
            np.allclose(each, each[0], atol=0) for each in (arriving, self.rates)
        )


class PatchStatistics(NamedTuple):
    """`Run.patches`, as a simulation leaves it."""

    patch_sd: Floats  # over time, of the summed biomass of each patch
    species_sd: Floats  # and of each species
    lowest: Floats  # the least biomass that each population has had
    equilibrium: Floats | None = None  # the whole state, if the run ended at rest


class Regions(NamedTuple):
    """A region is a largest set of one species' populations that all reach each other."""

    of: Ints  # each population's
    is_fed: Bools  # whether a population can have immigrants
    flows: Ints  # pairs of a region and one that it feeds; no region feeds one that came first in a pair


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class MetaWeb(Dynamics):
    has_patches: ClassVar[bool] = True

    patches: tuple[Problem, ...]  # their initial biomasses are not read
    dispersal: Dispersal
    is_destroyed: Bools

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.patches), self.dispersal.rates.shape[1]

    @property
    def jacobian_precision(self) -> float:
        """Above 0 where the patches' derivatives are estimated, which a verdict must allow for."""
        return getattr(self.patches[0].dynamics, "jacobian_precision", 0.0)

    def auxiliary_start(self, species: int) -> dict[str, Floats]:
        blocks = [
            block
            for patch in self.patches
            for block in patch.dynamics.auxiliary_start(self.shape[1]).values()
        ]
        return {"patches": np.concatenate(blocks)} if blocks else {}

    def starting_at(self, auxiliary_state: Floats) -> Self:
        rows = auxiliary_state.reshape(len(self.patches), -1)
        patches = [
            copy_with(patch, dynamics=patch.dynamics.starting_at(row))
            for patch, row in zip(self.patches, rows, strict=True)
        ]
        return dataclasses.replace(self, patches=tuple(patches))

    def by_patch(self, state: Floats) -> Floats:
        """A state, or several, with a further axis of patches before that of each patch's own entries."""
        shape, populations = (*state.shape[:-1], len(self.patches)), self.dispersal.rates.size
        blocks = np.split(state, [populations], axis=-1)
        return np.concatenate([each.reshape(*shape, each.shape[-1] // shape[-1]) for each in blocks], axis=-1)

    @cached_property
    def regions(self) -> Regions:
        dispersal, (patches, species) = self.dispersal, self.shape
        is_used = (dispersal.shares > 0) & (dispersal.rates[dispersal.sources] > 0)
        of, is_fed = np.empty((patches, species), np.int64), np.zeros((patches, species), np.bool_)
        known: dict[bytes, tuple[Ints, Ints]] = {}
        flows = []
        for one, used in enumerate(is_used.T):
            if (key := used.tobytes()) not in known:
                known[key] = _strong_components(patches, dispersal.sources[used], dispersal.targets[used])
            of[:, one] = known[key][0] + one * patches
            flows.append(known[key][1] + one * patches)
            is_fed[dispersal.targets[used], one] = True
        return Regions(of.ravel(), is_fed.ravel(), np.concatenate(flows))

    def peaks(self, values: Floats) -> Floats:
        """For each population, the highest value among those that can reach it, with its own."""
        regions = self.regions
        highest = np.full(len(values), -np.inf)
        np.maximum.at(highest, regions.of, values)
        for upstream, downstream in regions.flows.tolist():
            highest[downstream] = max(highest[downstream], highest[upstream])
        return highest[regions.of]


def extinction_thresholds(equations: MetaWeb, solver: Any) -> Floats:
    """With axes (patch, species); infinite in a patch that is destroyed."""
    rows = np.array([solver.thresholds(patch.initial_biomass, patch.masses) for patch in equations.patches])
    for row, patch in zip(rows, equations.patches, strict=True):
        row *= 1.0 if patch.dynamics.threshold_units is None else patch.dynamics.threshold_units
    rows[equations.is_destroyed] = np.inf
    return rows


def _strong_components(patches: int, sources: Ints, targets: Ints) -> tuple[Ints, Ints]:
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(sources)), (sources, targets)), shape=(patches, patches))
    labels = csgraph.connected_components(graph, connection="strong")[1].astype(np.int64)
    pairs = np.column_stack([labels[sources], labels[targets]])
    feeders: dict[int, set[int]] = {}
    for upstream, downstream in pairs[pairs[:, 0] != pairs[:, 1]].tolist():
        feeders.setdefault(downstream, set()).add(upstream)
    order = graphlib.TopologicalSorter(feeders).static_order()
    flows = [(upstream, region) for region in order for upstream in feeders.get(region, ())]
    return labels, np.array(flows, np.int64).reshape(-1, 2)
