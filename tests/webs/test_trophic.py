import networkx as nx
import numpy as np
import pytest
from hypothesis import given

from foodsweep.metrics.structure import WebSummary
from foodsweep.models.static.interaction_matrix import InteractionMatrix
from foodsweep.webs.generators.niche import Niche
from foodsweep.webs.structure.trophic import fed_species, incoherence, is_connected, trophic_levels
from tests.webs.examples import adjacencies, draw, given_web, web_of


def test_levels_of_a_web_with_an_omnivore():
    web = web_of(4, (1, 0), (2, 0), (2, 1), (3, 2))
    assert web.trophic_levels.tolist() == [1, 2, 2.5, 3.5]


def test_levels_in_a_cycle():
    assert web_of(3, (1, 0), (1, 2), (2, 1)).trophic_levels == pytest.approx([1, 4, 5])


@pytest.mark.parametrize(("cannibalism", "level"), [(True, 3), (False, 2)])
def test_a_self_link_raises_the_level(cannibalism, level):
    (web,) = draw(given_web(web_of(2, (1, 0), (1, 1)), cannibalism=cannibalism), 1)
    assert web.trophic_levels.tolist() == [1, level]


@pytest.mark.parametrize("size", [5, 450])
def test_species_cut_off_from_the_producers_have_no_level(size):
    web = web_of(size, (1, 2), (2, 1), (3, 0), (3, 1), (4, 4))
    np.testing.assert_array_equal(web.trophic_levels[:5], [1, np.nan, np.nan, 2, np.nan])
    assert np.isnan(incoherence(web.adjacency, web.trophic_levels))


@given(adjacencies(9))
def test_reach_agrees_with_networkx(adjacency):
    graph = nx.DiGraph(adjacency)
    producers = set(np.flatnonzero(~adjacency.any(axis=1)))
    fed = [bool(producers & ({species} | nx.descendants(graph, species))) for species in graph]
    assert fed_species(adjacency).tolist() == fed
    assert is_connected(adjacency) == nx.is_weakly_connected(graph)


@given(adjacencies(9))
def test_levels_meet_their_definition(adjacency):
    levels, fed = trophic_levels(adjacency), fed_species(adjacency)
    assert np.array_equal(np.isfinite(levels), fed)
    for species in np.flatnonzero(fed):
        prey = levels[adjacency[species] & fed]
        assert levels[species] == pytest.approx(1 + prey.mean() if len(prey) else 1)


@pytest.mark.parametrize("richness", [100, 420])
def test_levels_and_incoherence_agree_with_numpy_in_any_order_of_species(richness):
    (web,) = draw(Niche(richness=richness), 1)
    web = web.select(np.random.default_rng(1).permutation(richness))
    diets = web.adjacency / np.maximum(web.adjacency.sum(axis=1, keepdims=True), 1)
    levels = np.linalg.solve(np.eye(richness) - diets, np.ones(richness))
    assert web.trophic_levels == pytest.approx(levels, rel=1e-11)
    distances = np.subtract.outer(levels, levels)[web.adjacency]
    assert incoherence(web.adjacency, web.trophic_levels) == pytest.approx(distances.std())


def summary(web):
    return WebSummary().measure(InteractionMatrix().community(web, None, None), None)


def test_summary_of_a_small_web():
    assert summary(web_of(4, (1, 0), (2, 0), (2, 1))) == {
        "species_count": 4,
        "links": 3,
        "basal_count": 2,
        "incoherence": pytest.approx(np.std([1, 1.5, 0.5])),
        "realized_connectance": 3 / 16,
    }


def test_a_web_without_links_has_no_incoherence():
    assert np.isnan(summary(web_of(3))["incoherence"])
