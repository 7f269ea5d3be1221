import numpy as np
import pytest

from foodsweep.models.community import MatrixView
from tests.metrics.communities import community_of

CHAIN = [[-2, -4, 0], [1, -0.5, -3], [0, 2, -4]]


def test_rows_are_divided_by_the_size_of_their_diagonal():
    community = community_of(CHAIN)
    assert community.eigenvalues.sum() == pytest.approx(np.trace(CHAIN))  # which must not be carried over
    scaled = MatrixView(scale_rows=True).apply(community)
    np.testing.assert_equal(scaled.matrix, [[-1, -2, 0], [2, -1, -6], [0, 0.5, -1]])
    assert scaled.eigenvalues.sum() == pytest.approx(-3)


def test_a_given_self_regulation_follows_the_species_that_stay_in_the_matrix():
    community = community_of(CHAIN, self_regulation=np.array([0.0, 0.25, 8.0]))
    scaled = MatrixView(scale_rows=True, keep_producers=False).apply(community)
    np.testing.assert_equal(scaled.matrix, [[-2, -12], [0.25, -0.5]])
    assert scaled.members.tolist() == [1, 2]


@pytest.mark.parametrize("divisor", [0.0, np.nan])
def test_without_a_divisor_there_is_no_matrix(divisor):
    community = community_of(CHAIN, self_regulation=np.array([1.0, divisor, 1.0]))
    with pytest.warns(UserWarning, match="no self-regulation"):
        assert not MatrixView(scale_rows=True).apply(community).has("matrix")


def test_a_row_of_zeros_needs_no_divisor():
    scaled = MatrixView(scale_rows=True).apply(community_of([[-2, 1], [0, 0]]))
    np.testing.assert_equal(scaled.matrix, [[-1, 0.5], [0, 0]])


def test_producers_alone_leave_no_matrix():
    view = MatrixView(keep_producers=False, scale_rows=True)
    assert not view.apply(community_of([[-1.0]])).has("matrix")


def test_unlinked_species_can_be_left_out():
    view = MatrixView(keep_unlinked=False)
    linked = view.apply(community_of([[-1, 0, -2, 0], [0, 0, 0, 0], [0, 0, -3, 0], [0, 0, 0, -4]]))
    np.testing.assert_equal(linked.matrix, [[-1, -2], [0, -3]])
    assert linked.members.tolist() == [0, 2]
    assert not view.apply(community_of([[-1, 0], [0, 0]])).has("matrix")
