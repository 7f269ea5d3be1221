"""The choice of the next step. Wasted steps are counted, not timed."""

import numpy as np

from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.records import Numbers, RecordType, record
from foodsweep.solver.problem import Problem, Term
from foodsweep.solver.settings import Solver
from foodsweep.solver.workspace.hooks import JACOBIAN, STEP, Hook
from tests.solver.cases import chain

hook = kernel(cache=False, _nrt=False, no_cpython_wrapper=True)


@record
class Tally(RecordType):
    counts: Numbers  # of implicit steps: those tried, and those that stand


@hook
def count_attempt(work, tally, matrix, time):
    tally.counts[0] += 1.0


@hook
def count_step(work, tally, trial, step):
    tally.counts[1] += work.was_implicit


class Counted(Term):
    def __init__(self):
        self.counts = np.zeros(2)

    def hooks(self, layout):
        return [Hook(Tally, {JACOBIAN: count_attempt, STEP: count_step}, counts=self.counts)]


def test_under_a_third_of_the_implicit_steps_are_rejected_where_they_must_shrink():
    # A slow grazer drives its food over a fold again and again.
    pair = chain(2, saturation=1.0, hill=2.0, capacity=12.0, efficiency=1e-4, loss=[0.0, 8e-5])
    counted = Counted()
    Solver(horizon=1e6, step_tolerance=1e-2).solve(Problem(pair, np.ones(2), terms=(counted,)))
    tried, standing = counted.counts
    assert 100 < standing <= tried < 1.5 * standing
