import gc

import numpy as np
import pytest
from numba import types
from numba.core.errors import TypingError

from foodsweep.numerics.compiling import kernel
from foodsweep.solver.general.workspace import attach, inner, rough


def test_a_branch_that_a_constant_rules_out_is_not_compiled():
    @inner
    def one(work):
        if work.is_exact:
            work.exact_log[0] = 0.0  # only the rough view has this field
        return 1

    @kernel(cache=False)
    def in_rough_view(block):
        return one(rough(attach(block)))

    @kernel(cache=False)
    def in_exact_view(block):
        return one(attach(block))

    assert in_rough_view(np.zeros(1)) == 1
    with pytest.raises(TypingError, match="exact_log"):
        in_exact_view(np.zeros(1))


def test_remembered_operators_keep_types_apart():
    halved = kernel(cache=False)(lambda value: value // 2 + value)
    assert [repr(halved(value)) for value in (5, 5.0, -(2**62) - 1)] == ["7", "7.0", str(-3 * 2**61 - 2)]


def test_numba_and_the_collector_are_left_as_they_were_even_after_an_error():
    before = types.Function.get_call_type
    with pytest.raises(TypingError):
        kernel(cache=False)(lambda value: value[0])(1.0)
    assert types.Function.get_call_type is before is types.functions.BaseFunction.get_call_type
    assert gc.isenabled()
