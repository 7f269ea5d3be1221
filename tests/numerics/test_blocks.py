import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from foodsweep.numerics.blocks import TABLE_ROWS, strong_blocks, strong_components

AROUND_WORDS = [1, 2, 7, 8, 9, 63, 64, 65, 127, 128, 129, 200]


@pytest.mark.parametrize("size", [0, *AROUND_WORDS])
def test_components_equal_scipys_and_follow_those_that_they_lead_to(size):
    rng = np.random.default_rng(size)
    for links_each in (0, 0.7, 1.2, 2, 5):
        links = size * rng.random((size, size)) < links_each
        groups = strong_components(links)
        count, labels = connected_components(links, connection="strong")
        expected = [np.flatnonzero(labels == label).tolist() for label in range(count)]
        assert sorted(group.tolist() for group in groups) == sorted(expected)
        places = np.zeros(size, int)
        for place, group in enumerate(groups):
            places[group] = place
        assert not (links & (places[:, None] < places)).any()


@pytest.mark.parametrize("size", AROUND_WORDS)
@pytest.mark.parametrize("entry", [np.nan, np.inf, -np.inf])
def test_an_entry_that_is_not_finite_is_seen_and_nothing_beyond_the_matrix(size, entry):
    memory, table = np.full(size * size + 8, entry), np.empty((TABLE_ROWS, size), np.int64)
    matrix = memory[:-8].reshape(size, size)
    matrix[:] = 1e308
    assert strong_blocks(matrix, table) == 1
    matrix[-1, -1] = entry
    assert strong_blocks(matrix, table) == 0
