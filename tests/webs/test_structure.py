import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

from foodsweep.metrics.structure import ChainLength, Modularity, Structure
from foodsweep.models.static.interaction_matrix import InteractionMatrix
from foodsweep.webs.generators.niche import Niche
from foodsweep.webs.structure.chain_length import mean_chain_length
from foodsweep.webs.structure.modularity import directed_modularity, greedy_modularity
from tests.webs.examples import adjacencies, draw, web_of


def measure(metric, web):
    return metric.measure(InteractionMatrix().community(web, None, None), np.random.default_rng(0))


def test_structure_of_a_small_web():
    web = web_of(6, (1, 0), (2, 0), (2, 1), (3, 2), (4, 0), (4, 4))
    assert measure(Structure(), web) == pytest.approx(
        {
            "mean_degree": 1,
            "basal_share": 2 / 6,
            "cannibal_count": 1,
            "mutual_pairs": 0,
            "apex_count": 1,
            "omnivory": 1 / 6,
            "mean_trophic_level": np.mean([1, 2, 2.5, 3.5, 3, 1]),
            "max_trophic_level": 3.5,
            "incoherence_without_self_links": np.std([1, 1.5, 0.5, 1, 1]),
        }
    )


def test_a_mutual_pair_counts_once_and_a_cannibal_is_none():
    web = web_of(4, (1, 0), (2, 1), (1, 2), (3, 2), (2, 3), (3, 3), (3, 1))
    assert measure(Structure(), web)["mutual_pairs"] == 2


def test_a_web_without_links_has_no_chains_or_modules():
    assert measure(ChainLength(), web_of(3)) == {}
    assert np.isnan(list(measure(Modularity(), web_of(3)).values())).all()


def all_chain_lengths(adjacency):
    graph = nx.DiGraph(adjacency.T)
    apex = set().union(*nx.attracting_components(graph))

    def lengths(path):
        if path[-1] in apex:
            return [len(path) - 1]
        return [length for step in graph[path[-1]] if step not in path for length in lengths([*path, step])]

    producers = np.flatnonzero(~adjacency.any(axis=1))
    return [length for start in producers if start not in apex for length in lengths([start])]


def tangled(seed, size, density):
    """Two producers, two apex predators, and cycles among the rest."""
    adjacency = np.random.default_rng(seed).random((size, size)) < density
    adjacency[:2] = adjacency[:, -2:] = False
    return adjacency


@given(adjacencies(9))
def test_chain_length_of_any_graph_agrees_with_enumeration(adjacency):
    lengths = all_chain_lengths(adjacency)
    mean, exact = mean_chain_length(adjacency, np.random.default_rng(0), 10**6)
    assert exact
    assert mean == pytest.approx(np.mean(lengths) if lengths else np.nan, nan_ok=True)


@pytest.mark.parametrize("seed", range(20))
def test_chains_through_cycles_agree_with_enumeration(seed):
    adjacency = tangled(seed, 13, 0.28)
    mean, exact = mean_chain_length(adjacency, np.random.default_rng(0), 10**6)
    assert exact
    assert mean == pytest.approx(np.mean(all_chain_lengths(adjacency)))


@pytest.mark.parametrize("seed", range(3))
def test_sampled_chain_length_is_near_the_exact_one(seed):
    adjacency, rng = tangled(seed, 16, 0.6), np.random.default_rng(0)
    counted, sampled = mean_chain_length(adjacency, rng, 10**8), mean_chain_length(adjacency, rng, 50_000)
    assert counted.exact
    assert not sampled.exact
    assert sampled.mean == pytest.approx(counted.mean, rel=0.01)


def test_chain_length_survives_more_chains_than_a_float_can_count():
    """In a complete cascade each of the 1098 inner species lies on half of the chains."""
    assert mean_chain_length(np.tri(1100, k=-1, dtype=bool), None, 1).mean == pytest.approx(550)


def partitions(size):
    labels = [[0]]
    for _ in range(size - 1):
        labels = [[*start, label] for start in labels for label in range(max(start) + 2)]
    return np.array(labels)


def test_directed_modularity_nearly_always_finds_the_best_partition():
    same = partitions(8)[:, :, None] == partitions(8)[:, None, :]
    shortfalls = []
    for web in draw(Niche(richness=8, connectance=0.25, connected=True), 60):
        eats = web.adjacency
        excess = eats - np.outer(eats.sum(axis=1), eats.sum(axis=0)) / web.links
        best = (same * excess).sum(axis=(1, 2)).max() / web.links
        shortfalls.append(best - directed_modularity(eats, np.random.default_rng(0), 10))
    assert min(shortfalls) > -1e-12
    assert np.mean(np.array(shortfalls) < 1e-12) >= 0.9


def test_directed_modularity_of_larger_webs_is_as_high_as_that_of_networkx():
    for web in draw(Niche(richness=50, connectance=0.08), 5):
        graph = nx.DiGraph(web.adjacency)
        theirs = nx.community.modularity(graph, nx.community.louvain_communities(graph, seed=0))
        assert theirs - 1e-9 <= measure(Modularity(), web)["directed_modularity"] < theirs + 0.05


def test_greedy_modularity_of_the_karate_club_is_the_published_value():
    adjacency = np.tril(nx.to_numpy_array(nx.karate_club_graph()) > 0)
    assert greedy_modularity(adjacency) == pytest.approx(0.381, abs=5e-4)


def test_greedy_modularity_agrees_with_plain_agglomeration():
    for web in draw(Niche(richness=12, connectance=0.15, connected=True), 15):
        graph = nx.Graph(web.adjacency | web.adjacency.T)
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
        groups, values = [{species} for species in graph], []
        while len(groups) > 1:
            merged = [
                [first | second if group is first else group for group in groups if group is not second]
                for first, second in itertools.combinations(groups, 2)
            ]
            groups = max(merged, key=lambda groups: round(nx.community.modularity(graph, groups), 12))
            values.append(nx.community.modularity(graph, groups))
        assert greedy_modularity(web.adjacency) == pytest.approx(max(values))
