"""Makes the workspace of a landscape from those of its patches."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.vectors import LANES
from foodsweep.solver.criteria import Stop
from foodsweep.solver.patches import linear_solver, multistep, presence, term
from foodsweep.solver.patches.alike import lanes_hook, suit_lanes
from foodsweep.solver.patches.equations import MetaWeb
from foodsweep.solver.patches.grid import GRIDS, Patches, aligned
from foodsweep.solver.stepping.advance import advance
from foodsweep.solver.workspace import fields, hooks
from foodsweep.solver.workspace.fields import SLOT, outer
from foodsweep.solver.workspace.filling import OF_SPECIES, Filled
from foodsweep.solver.workspace.packing import restart

_KERNELS = {
    hooks.PACKED: presence.pack,
    hooks.JACOBIAN: linear_solver.find_derivatives,
    hooks.FACTOR: linear_solver.factor_patches,
    hooks.SOLVE: linear_solver.solve_patches,
    hooks.BEFORE_STEP: presence.before_step,
    hooks.TRIAL: presence.judge_trial,
}
_RATES = {hooks.INPUTS: term.take_state, hooks.RATES: term.set_rates}
_DEADLINE, _TAKEN = map(list(multistep.History.__annotations__).index, ("deadline", "taken"))


class Joined(Filled):
    """It has no links and no matrix. `members` are the patches' simulations, at the same time and state."""

    def __init__(self, whole: Any, members: Sequence[Any], tolerance: float, more: Sequence[Any]) -> None:
        equations, layout = whole.problem.dynamics, whole.layout
        self.time, self.start = whole.time, whole.state.copy()
        self.patches = [member.new_workspace() for member in (*members, members[0])]
        for patch in self.patches:
            restart(patch.block, tolerance)

        offsets = fields.offsets_for(layout.species, layout.size, LANES, False)
        memory = np.zeros(offsets.item(-1) + LANES)
        self.block, self._kept = memory[_lay_out(memory, offsets) :], []
        for name, value in {"species": layout.species, "size": layout.size, "has_patches": 1}.items():
            self.counts[SLOT[name]] = value
        self.counts[SLOT["last_left"]] = -1
        self.block[SLOT["start_time"]] = whole.time
        for name in OF_SPECIES:
            self.point(f"given_{name}", np.zeros(layout.species))
        self.point("given_start", self.start)
        self.point("given_thresholds", whole.thresholds)
        floors = self.array("web_floor", layout.size)
        floors[: layout.species], floors[layout.species :] = np.log(whole.thresholds), -math.inf

        species, size = members[0].layout.species, members[0].layout.size
        places = equations.by_patch(np.arange(layout.size))
        self.intrinsic_rates = np.empty(layout.size)
        self.intrinsic_rates[places] = [each.array("web_intrinsic_rate", size) for each in self.patches[:-1]]
        self.point("given_intrinsic_rates", self.intrinsic_rates)
        self.consumers = np.concatenate([each.array("web_eats", species) for each in self.patches[:-1]]) > 0

        own = [hook.row for patch in self.patches for hook in patch.hooks]
        have_own_steps = any(row[hooks.BEFORE_STEP] or row[hooks.TRIAL] for row in own)
        has_lanes = suit_lanes([member.problem for member in members])
        landscape = hooks.Hook(
            Patches,
            _KERNELS | ({} if has_lanes else _RATES),
            workspaces=np.array([patch.block.ctypes.data for patch in self.patches], np.int64),
            have_own_steps=have_own_steps,
            has_turnover=True,
            fastest=max(self.intrinsic_rates.max(), equations.dispersal.rates.max()),
            floors=np.log(whole.extinction_thresholds),
            longest_step=math.inf,
            **_fields_of(equations, places),
        )
        landscape.depends_on_time = any(patch.depends_on_time for patch in self.patches)
        webs = [member.problem.dynamics for member in members]
        lanes, self._history = lanes_hook(webs, members[0].layout, landscape) if has_lanes else None, None
        if not (have_own_steps or landscape.depends_on_time) and tolerance >= multistep.FINEST_TOLERANCE:
            self._history = multistep.multistep_hook(
                layout.size, landscape, lanes if size > species else None
            )
            self.counts[SLOT["has_multistep"]] = True
        # The history looks for a changed state before deaths count as one, and the lanes show the patches the
        # state before their derivatives are taken.
        self.hooks = [hook for hook in (self._history, lanes, landscape, *more) if hook]
        self._enter_hooks(layout)

    def advance(self, length: float, deadline: float, budget: int) -> Stop:
        """`stepping.advance`, where a step of the multistep method takes only its share of the budget."""
        if not self._history:
            return Stop(advance(self.block, length, deadline, budget))
        history = self._history.block
        history.view(np.float64)[_DEADLINE] = deadline
        while True:
            limit = budget + int((1 - multistep.OF_BUDGET) * history[_TAKEN])
            stop = Stop(advance(self.block, length, deadline, limit))
            is_spent = self.block[SLOT["steps"]] - (1 - multistep.OF_BUDGET) * history[_TAKEN] >= budget - 1
            if stop != Stop.BUDGET or is_spent or self.block[SLOT["time"]] >= deadline:
                return stop


def _fields_of(equations: MetaWeb, places: Ints) -> dict[str, Any]:
    """`places` has the landscape's entries, with axes (patch, a patch's own entry)."""
    dispersal, regions, (count, size) = equations.dispersal, equations.regions, places.shape
    patch_of, local_of = np.empty((2, places.size), np.int64)
    patch_of[places], local_of[places] = np.indices(places.shape)
    used, vectors = np.flatnonzero(dispersal.shares.any(axis=1)), -(-size // LANES)
    order = used[np.argsort(dispersal.targets[used], kind="stable")]
    grids = aligned(len(GRIDS), -(-count // LANES) * LANES * vectors * LANES)  # `lanes` takes eight rows
    solutions, images = aligned(2, (linear_solver.MOST_DIRECTIONS + 1) * count * vectors * LANES)
    return {
        "count": count,
        "sensitivity": dispersal.sensitivity,
        "patch_of": patch_of,
        "local_of": local_of,
        "given_rates": np.ascontiguousarray(dispersal.rates, np.float64),
        "given_losses": loss_rates(equations),
        "region_of": regions.of,
        "is_fed": regions.is_fed.astype(np.int64),
        "arrivals": np.zeros(places.size),
        "first_link": np.searchsorted(dispersal.targets[order], np.arange(count + 1)).astype(np.int64),
        "sources": dispersal.sources[order].astype(np.int64),
        "shares": np.ascontiguousarray(dispersal.shares[order]),
        "flow_count": len(regions.flows),
        "flows": np.ascontiguousarray(regions.flows),
        "peaks": np.empty(places.size),
        "watched": np.zeros(places.size + 1, np.int64),
        "is_endangered": np.zeros(size, np.int64),
        "is_kept": np.zeros(size, np.int64),
        "slots": np.zeros(places.size, np.int64),
        "first_tile": np.zeros(count * vectors + 1, np.int64),
        "tile_sources": np.zeros(len(order) * vectors + 1, np.int64),
        "tiles": aligned(1, (len(order) * vectors + 1) * LANES)[0],
        "solutions": solutions,
        "images": images,
        **dict(zip(GRIDS, grids, strict=True)),
    }


def loss_rates(equations: MetaWeb) -> Floats:
    """x of adaptive dispersal, with axes (patch, species)."""
    if not equations.dispersal.sensitivity:
        return np.zeros(equations.shape)
    return np.array([patch.dynamics.loss_rates() for patch in equations.patches], np.float64)


@outer
def _lay_out(memory: Floats, offsets: Ints) -> int:
    return fields.lay_out(memory, offsets)
