import numpy as np
import pytest

from foodsweep.errors import InputError
from foodsweep.models.static.interaction_matrix import InteractionMatrix
from foodsweep.webs.generators.niche import Niche
from foodsweep.webs.web import Web
from tests.webs.examples import draw, given_web, web_of

(WEB,) = draw(Niche(richness=25, connectance=0.3), 1)
RESPONSES = {
    "type_i": lambda biomass: biomass,
    "type_ii": lambda biomass: biomass / (0.5 + biomass),
    "type_iii": lambda biomass: biomass**2 / (0.25 + biomass**2),
}


def matrix(web, seed=0, **options):
    return InteractionMatrix(**options).matrix(web, np.random.default_rng(seed))


def coherent_web():
    levels = np.repeat(np.arange(4), 6)
    chosen = np.random.default_rng(0).random((24, 24)) < 0.7
    return Web(chosen & (levels[:, None] - levels == 1))


def test_w_of_a_cannibal_on_a_producer():
    assert matrix(web_of(2, (1, 0), (1, 1))).tolist() == [[0, -1], [0.2, -0.8]]


@pytest.mark.parametrize("efficiency", [0.2, 0.7, 2])
def test_a_coherent_web_is_neutral(efficiency):
    assert np.linalg.eigvals(matrix(coherent_web(), efficiency=efficiency)).real == pytest.approx(0, abs=1e-9)


def test_a_coherent_web_has_real_eigenvalues_at_negative_efficiency():
    web = coherent_web()
    expected = np.sqrt(0.3) * np.linalg.eigvalsh(1.0 * (web.adjacency | web.adjacency.T))
    assert np.sort(np.linalg.eigvals(matrix(web, efficiency=-0.3))) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("form", RESPONSES)
def test_effects_of_other_species_are_derivatives_of_the_rates(form):
    biomass = np.exp(-0.2 * (WEB.trophic_levels - 1))

    def jacobian(eats):
        def rates(state):
            fluxes = eats * np.outer(state, RESPONSES[form](state))
            return 0.2 * fluxes.sum(axis=1) - fluxes.sum(axis=0)

        return np.transpose([rates(biomass + 1e-30j * step).imag / 1e-30 for step in np.eye(25)])

    self_links = np.diag(WEB.adjacency.diagonal())
    assert self_links.any()
    expected = np.where(np.eye(25), jacobian(self_links), jacobian(WEB.adjacency))
    assert matrix(WEB, jacobian_form=form) == pytest.approx(expected)


def test_biomass_noise_has_the_size_asked_and_never_makes_a_biomass_negative():
    rng, producers = np.random.default_rng(0), web_of(300)
    mild, wild = (
        np.concatenate([InteractionMatrix(biomass_noise=noise).pyramid(producers, rng) for _ in range(10)])
        for noise in (0.1, 2)
    )
    assert (mild.mean(), mild.std()) == pytest.approx((1, 0.1), abs=0.006)
    assert wild.min() > 0


def test_strength_noise_is_relative_and_independent_between_the_two_effects_of_a_link():
    links = WEB.adjacency
    noisy = np.array([matrix(WEB, seed, strength_noise=0.2) for seed in range(30)])
    assert not noisy[:, ~(links | links.T)].any()
    one_way = links & ~links.T
    gains, losses = noisy[:, one_way].ravel() / 0.2, -noisy.transpose(0, 2, 1)[:, one_way].ravel()
    assert (gains.mean(), gains.std(), losses.std()) == pytest.approx((1, 0.2, 0.2), abs=0.01)
    assert abs(np.corrcoef(gains, losses)[0, 1]) < 0.05


@pytest.mark.parametrize("form", ["w", "type_ii"])
@pytest.mark.parametrize("noise", [{}, {"biomass_noise": 0.1}, {"strength_noise": 0.1}])
def test_deterministic_tells_the_truth(form, noise):
    same = np.array_equal(*(matrix(WEB, seed, jacobian_form=form, **noise) for seed in (0, 1)))
    assert InteractionMatrix(jacobian_form=form, **noise).deterministic == same


def test_a_pyramid_needs_trophic_levels():
    ring = web_of(3, (1, 2), (2, 1), label="ring")
    InteractionMatrix().check_source(given_web(ring))
    InteractionMatrix(jacobian_form="type_i").check_source(given_web(web_of(2, (1, 1)), cannibalism=False))
    with pytest.raises(InputError, match="'ring' have no food chain"):
        InteractionMatrix(jacobian_form="type_i").check_source(given_web(ring, cannibalism=False))


def test_negative_biomasses_can_be_kept():
    model, rng = InteractionMatrix(biomass_noise=1, negative_biomass="keep"), np.random.default_rng(0)
    biomasses = np.concatenate([model.pyramid(web_of(100), rng) for _ in range(50)])
    assert (biomasses < 0).mean() == pytest.approx(0.1587, abs=0.015)  # the normal's tail beyond one sd
