"""How terms, observers and events join an integration: as kernels that it calls by address.

So each is compiled only when a run needs it, and costs the others nothing. Such a kernel takes the workspace,
a record of its own, an array and the time. The stages below say when it is called, and with which array.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.records import (
    NUMBERS,
    SINGLES,
    RecordType,
    address_of,
    as_integers,
    at_address,
    call_at,
    entry_of,
    filled,
)
from foodsweep.solver.workspace.fields import Float32Type, Workspace, WorkspaceType, inner

_stage: Any = np.int64  # for each constant of Python's own, numba would compile `call_hooks` again

# The stages of a term, in their order. Its arrays are packed.
CLOCK = _stage(1)  # before all else: set coefficients that depend on the time
PACKED = _stage(2)  # the entries or the links have other places now
INPUTS = _stage(3)  # given the log state: scale `exposure` and `food`, or add to `hindrance`
GROWTH = _stage(4)  # change the per-capita growth, before losses and feeding are added
RATES = _stage(5)  # add to the per-capita rates, and to `turnover`
GROWTH_JACOBIAN = _stage(6)  # change the matrix as GROWTH changed the growth; it holds nothing else yet
JACOBIAN = _stage(7)  # add to the matrix, for the state that RATES saw last
FEEDING_RESPONSE = _stage(8)  # see `terms.feeding`
VERDICT = _stage(9)  # given a Jacobian whose leading eigenvalue is all but 0: correct its `verdict`
# The stages of a run. Those of a step are given `trial`, and the step's length in place of the time.
RESTART = _stage(10)  # the run begins, or begins again at a finer tolerance; nothing is packed yet
BEFORE_STEP = _stage(11)  # may change the state or coefficients and set `is_changed`, or lower `step_limit`
TRIAL = _stage(12)  # a step is accurate enough; a `step_limit` below its length has it taken again
STEP = _stage(13)  # a step from `log` to `trial` stands, and its dead are removed
EXTINCTION = _stage(14)  # species have died; may change the coefficients and set `is_changed`
# On a landscape, the linear solver is a hook too; see `stepping.linear_solver`.
FACTOR = _stage(15)  # given the shift in place of the time
SOLVE = _stage(16)  # given the array for the solution
MULTISTEP = _stage(17)  # with `has_multistep`: try an implicit step, and set `is_accurate` and the next step
_ROW = 18  # of the table: the record's address, and then a kernel's for each stage
# After a change, the rates are computed anew. A hook that has mended them raises `is_changed` only to this.
RATES_MENDED = 0.5

hook = kernel(_nrt=False, no_cpython_wrapper=True)


class Hook:
    """A record with its kernels by stage. It keeps the arrays that the record points to.

    A term keeps all steps in double precision, unless `in_float32` is the same term for that view.
    """

    depends_on_time = has_kinks = False
    in_float32: "Hook | None" = None
    _view: type[RecordType] = WorkspaceType
    _values = NUMBERS

    def __init__(
        self,
        kind: type[RecordType],
        kernels: Mapping[int, Any],
        scratch: Mapping[str, int] | None = None,
        /,
        **fields: Any,
    ) -> None:
        self.fields, self.block = fields, filled(kind, fields, scratch)
        self.is_term, self.acts_at_extinctions = min(kernels) < RESTART, EXTINCTION in kernels
        self.row = [address_of(self.block), *[0] * (_ROW - 1)]
        for stage, function in kernels.items():
            self.row[stage] = entry_of(function, self._view, kind, self._values)

    def updated(self, dynamics: Any) -> Any:
        """The dynamics as this hook has left them, if it changes them during a run."""
        return dynamics


class Float32Hook(Hook):
    _view, _values = Float32Type, SINGLES


@inner
def call_hooks(work: Workspace, stage: int, values: Any, time: float) -> None:
    table = as_integers(at_address(work.hooks))
    for row in range(0, work.hook_count * _ROW, _ROW):
        if table[row + stage]:
            call_at(table[row + stage], work, at_address(table[row]), values, time)
