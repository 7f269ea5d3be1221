"""A stack's streams give the numbers of NumPy's own generators."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foodsweep.core.streams import MODEL, Streams
from foodsweep.numerics.philox import Generators


def numpys(streams, stream, replicate):
    counter = np.array([0, 0, stream, replicate], np.uint64)
    return np.random.Generator(np.random.Philox(key=streams.key, counter=counter))


@given(st.text(max_size=5), st.integers(0, 5), st.lists(st.integers(0, 2**63 - 1), min_size=1), st.data())
def test_any_sequence_of_draws(key, stream, replicates, data):
    streams = Streams(key)
    rngs, alone = Generators(streams, stream, replicates), [numpys(streams, stream, n) for n in replicates]
    sizes = st.integers(0, 9)
    for kind in ["random"] * data.draw(st.integers(0, 4)) + ["standard_normal"]:
        places = data.draw(st.lists(st.integers(0, len(alone) - 1), min_size=1, unique=True))
        counts = st.lists(sizes, min_size=len(places), max_size=len(places)).map(np.array)
        size = data.draw(sizes | st.tuples(sizes, sizes) | counts)
        if isinstance(size, np.ndarray):
            expected = np.concatenate(
                [getattr(alone[at], kind)(n) for at, n in zip(places, size, strict=True)]
            )
        else:
            expected = np.array([getattr(alone[at], kind)(size) for at in places])
        np.testing.assert_array_equal(
            getattr(rngs.among(np.array(places)), kind)(size), expected, strict=True
        )


def test_nothing_follows_a_draw_of_unknown_length():
    rngs = Generators(Streams(), MODEL, [3, 4])
    rngs.among(np.array([1])).standard_normal(2)
    rngs.among(np.array([0])).random(1)
    with pytest.raises(RuntimeError, match="lost"):
        rngs.random(1)
