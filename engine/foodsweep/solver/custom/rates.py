"""A user's derivative as an extension of the general solver: the kernel that stands in for its `rates`.

It knows the function only by an address, so it is compiled once for all users' equations, and cached.
"""

import math
from typing import Any

from foodsweep.numerics import records
from foodsweep.numerics.callbacks import call_python
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.records import RecordType, at_address, call_at
from foodsweep.numerics.vectors import LANES, exp, larger, largest, load, spread, store
from foodsweep.solver.general.workspace import Workspace, inner

# Trial states are held above this log biomass, where a per-capita rate is still a number.
LOWEST = -400.0
# A trial state this far above all that the run has reached, in log biomass, belongs to a step that is far too
# long. It is refused unseen, since a function that is sound on the path may raise on it.
WILD = 3.0
# Rates that are not finite this close to the present state end the run, or its steps would shrink for ever.
CORNERED = 1e-9

# Each is 0 if it is absent. `entry` is the address of a kernel that fills `change` from `state`, with the
# `arguments` at that address. The others are the ids of Python functions, which `calls` makes.
ADDRESSES = ("entry", "arguments", "derivative", "jacobian", "judge")
ARRAYS = ("state", "change", "mortality", "turnover", "unshifted", "before", "after", "raised", "doubled")
FIELDS = {
    **dict.fromkeys(ADDRESSES, records.COUNT),
    **dict.fromkeys((*ARRAYS, "matrix"), records.NUMBERS),
    "size": records.COUNT,
    "is_smooth": records.COUNT,  # whether every slope must be free of the noise of one-sided differences
    "is_cornered": records.COUNT,
    "highest": records.NUMBER,  # log biomass so far
}


class OwnType(RecordType):
    pass


Own = Any  # in annotations
records.declare(OwnType, FIELDS)
view = records.viewer(OwnType)


@inner
def write_state(work: Workspace, own: Own) -> None:
    """From the packed biomasses. It is written afresh for each call, which may change it."""
    state, origin, biomass = own.state, work.origin, work.biomass
    for at in range(0, own.size, LANES):
        store(state, at, spread(0.0))
    for entry in range(work.count):
        state[origin[entry]] = biomass[entry]


@inner
def per_capita(work: Workspace, own: Own, rate: Any) -> None:
    """g at the packed biomasses; 0 for the dead."""
    write_state(work, own)
    if own.entry:
        call_at(own.entry, own, own.state, own.change)
    else:
        call_python(own.derivative)
    change, mortality, origin, biomass = own.change, own.mortality, work.origin, work.biomass
    store(rate, work.width - LANES, spread(0.0))
    for entry in range(work.count):
        one = origin[entry]
        rate[entry] = change[one] / biomass[entry] - mortality[one] if biomass[entry] != 0.0 else 0.0


@kernel(_nrt=False)
def rates_of_own(work: Workspace, log: Any, rate: Any) -> None:
    if not work.count:
        return
    own, highest = view(at_address(work.extension)), spread(0.0)
    for at in range(0, work.width, LANES):
        store(work.biomass, at, exp(larger(LOWEST, load(log, at))) * load(work.alive, at))
        store(work.intake, at, spread(0.0))
        store(work.predation, at, spread(0.0))
        highest = larger(highest, load(work.log, at))
    own.highest = max(own.highest, largest(highest))
    is_tame, ceiling = not own.is_cornered, own.highest + WILD
    for entry in range(work.count):
        is_tame &= log[entry] <= ceiling
        # The last slopes stand for each species' gains and losses, which the rounding of its rate follows.
        work.predation[entry] = own.turnover[work.origin[entry]]
    if not is_tame:
        for at in range(0, work.width, LANES):
            store(rate, at, spread(math.nan))
        return
    per_capita(work, own, rate)
    is_finite = is_near = True
    for entry in range(work.count):
        is_finite &= abs(rate[entry]) < math.inf
        is_near &= abs(log[entry] - work.log[entry]) < CORNERED
    own.is_cornered = is_near and not is_finite
