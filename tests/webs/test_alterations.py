import numpy as np
import pytest

from foodsweep.webs.generators.niche import Niche
from foodsweep.webs.web import Web
from tests.webs.examples import draw, given_web, web_of

(WEB,) = draw(Niche(richness=30), 1)


def test_an_unaltered_web_is_the_same_in_every_replicate():
    assert draw(given_web(WEB), 1)[0] is WEB
    assert given_web(WEB, cannibalism=False).deterministic
    assert not given_web(WEB, deleted_links=0.1).deterministic
    assert not given_web(WEB, duplicated_species=0.1).deterministic


@pytest.mark.parametrize("share", [0.001, 0.2])
def test_the_share_of_deleted_links_is_exact_on_average(share):
    webs = draw(given_web(WEB, deleted_links=share), 500)
    deleted = [WEB.links - web.links for web in webs]
    assert np.mean(deleted) == pytest.approx(share * WEB.links, abs=0.07)
    assert np.ptp(deleted) == 1
    assert not any((web.adjacency & ~WEB.adjacency).any() for web in webs)


def test_deletion_never_leaves_a_cannibal_with_only_itself_to_eat():
    webs = draw(given_web(web_of(2, (1, 0), (1, 1)), deleted_links=0.5), 20)
    assert all(web.trophic_levels.tolist() == [1, 2] for web in webs)


def test_nothing_flows_along_a_deleted_link():
    web = web_of(3, (1, 0), (2, 0), fluxes=np.array([[0, 0, 0], [1.0, 0, 0], [2.0, 0, 0]]))
    (thinned,) = draw(given_web(web, deleted_links=0.5), 1)
    assert thinned.links == 1
    assert np.array_equal(thinned.fluxes > 0, thinned.adjacency)


def test_twins_have_the_same_prey_and_predators():
    names = tuple(f"s{index}" for index in range(30))
    source = given_web(Web(WEB.adjacency, names=names), duplicated_species=0.2)
    (web,) = draw(source, 1)
    assert web.richness == source.max_richness == len(set(web.names)) == 36
    assert np.array_equal(web.adjacency[:30, :30], WEB.adjacency)
    for copy in range(30, 36):
        twin = names.index(web.names[copy].removesuffix(" (copy)"))
        assert np.array_equal(web.adjacency[copy], web.adjacency[twin])
        assert np.array_equal(web.adjacency[:, copy], web.adjacency[:, twin])


def test_twins_share_their_biomass_and_fluxes():
    rng = np.random.default_rng(0)
    fluxes, biomasses = rng.random((30, 30)) * WEB.adjacency, rng.random(30)
    diets = fluxes / np.maximum(fluxes.sum(axis=1, keepdims=True), 1e-300)
    whole = Web(WEB.adjacency, fluxes=fluxes, biomasses=biomasses, diets=diets)
    (web,) = draw(given_web(whole, duplicated_species=0.5), 1)
    assert web.biomasses.sum() == pytest.approx(biomasses.sum())
    assert web.fluxes.sum() == pytest.approx(fluxes.sum())
    assert web.fluxes.sum(axis=1)[:30] / web.biomasses[:30] == pytest.approx(fluxes.sum(axis=1) / biomasses)
    assert web.diets.sum(axis=1) == pytest.approx(1.0 * ~web.producers)


def test_an_altered_web_does_not_claim_the_measured_matrix():
    source = given_web(web_of(2, (1, 0), community_matrix=np.eye(2)), duplicated_species=0.5)
    assert source.provides == set(draw(source, 1)[0].known())
    assert "community_matrix" not in source.provides


def test_generated_webs_are_altered_after_their_conditions_are_met():
    exact = {"richness": 20, "link_tolerance": 0}
    assert {web.links for web in draw(Niche(deleted_links=0.1, **exact), 5)} == {54}
    assert {web.richness for web in draw(Niche(duplicated_species=0.5, **exact), 5)} == {30}
