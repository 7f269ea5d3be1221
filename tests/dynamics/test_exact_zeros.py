"""Effects that vanish at rest are 0 in the Jacobian, since metrics count any other entry as a link."""

import numpy as np
import pytest

from foodsweep import AdaptiveForaging, Allometric, Bioenergetic, Niche, Outcome
from tests.dynamics.runs import settle

MODELS = {
    # All prey of a diet pay alike, so a shift of effort among them does not feed the forager.
    "linear foragers": AdaptiveForaging(),
    "saturating foragers": Bioenergetic(adaptive_share=1),
    "foragers that interfere": Bioenergetic(adaptive_share=0.5, interference=1),
    # An ungrazed producer does not grow, so a factor on its growth does nothing.
    "facilitation": Bioenergetic(facilitation_density=0.2),
    "competition for space": Allometric(competition_density=0.2),
}


@pytest.mark.parametrize("name", MODELS)
def test_rounding_decides_no_link(name):
    compared = 0
    for seed in range(40):
        web = Niche(richness=10, connectance=0.12).generate(np.random.default_rng(seed))
        usual, fine = (settle(MODELS[name], web, seed, step_tolerance=each) for each in (3e-4, 1e-5))
        if usual.outcome == fine.outcome == Outcome.STEADY:
            sizes, compared = np.abs(usual.matrix), compared + 1
            assert not ((sizes > 0) & (sizes < 1e-13 * sizes.max(axis=1, keepdims=True))).any()
            np.testing.assert_array_equal(usual.matrix != 0, fine.matrix != 0)
    assert compared > 25
