"""Which matrix the metrics see."""

import dataclasses
import warnings

import numpy as np

from foodsweep.community import Community
from foodsweep.core.components import Component, parameter


class MatrixView(Component):
    """Which species the community matrix covers, and how its rows are scaled.

    Scaling divides row i by |J_ii|, or by the self-regulation that the model gives in its place
    (Neutel & Thorne 2016, section 2.4). If that is 0 or unknown for a species that others affect, the
    scaled matrix does not exist, and the replicate's matrix metrics are missing.
    """

    keep_producers: bool = parameter(True, "keep the producers' rows and columns in the matrix")
    scale_rows: bool = parameter(False, "divide each row by its species' self-regulation, |J_ii|")

    def apply(self, community: Community) -> Community:
        if community.jacobian is None:
            return community
        if not self.keep_producers:
            rows = np.flatnonzero(~community.web.producers[community.members])
            community = community.with_matrix(community.matrix[np.ix_(rows, rows)], community.members[rows])
        return _scaled(community) if self.scale_rows else community


def _scaled(community: Community) -> Community:
    matrix = community.matrix
    divisors = np.abs(matrix.diagonal())
    if community.self_regulation is not None:
        divisors[: len(community.members)] = np.abs(community.self_regulation[community.members])
    divisors[~matrix.any(axis=1)] = 1.0
    if (divisors > 0).all():
        return community.with_matrix(matrix / divisors[:, None])
    warnings.warn(
        "A species has no self-regulation to divide its row by, so the matrix metrics are missing. "
        "Give every species a loss rate or self-limitation, or set matrix.scale_rows=false.",
        stacklevel=1,
    )
    return dataclasses.replace(community, jacobian=None, known_eigen=None)
