import networkx as nx
import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st
from scipy import stats

from foodsweep.core import catalog
from foodsweep.errors import InputError, NoWebError
from foodsweep.webs.generators.base import WebGenerator
from foodsweep.webs.generators.cascade import Cascade, GeneralizedCascade, NestedHierarchy
from foodsweep.webs.generators.niche import GeneralizedNiche, MinimumPotentialNiche, Niche
from foodsweep.webs.generators.random_graph import RandomGraph
from tests.webs.examples import draw

SOURCES = [catalog.component_class("web", name) for name in catalog.names("web")]
GENERATORS = [kind for kind in SOURCES if issubclass(kind, WebGenerator)]
each_generator = pytest.mark.parametrize("kind", GENERATORS)


def stack(generator, count=200):
    return np.array([web.adjacency for web in draw(generator, count)])


def gaps(adjacencies):
    """Species that are not eaten although they lie between two that are, per link."""
    from_left = np.logical_or.accumulate(adjacencies, axis=-1)
    from_right = np.logical_or.accumulate(adjacencies[..., ::-1], axis=-1)[..., ::-1]
    return (from_left & from_right & ~adjacencies).sum() / adjacencies.sum()


@each_generator
@pytest.mark.parametrize("connectance", [0.06, 0.15])
def test_mean_number_of_links(kind, connectance):
    generator = kind(richness=60, connectance=connectance)
    links = stack(generator, 1000).sum(axis=(1, 2))
    # A consumer tends to lie in its own interval, and rounding adds links: both are of the order of 1/S.
    assert abs(links.mean() - generator.expected_links) < generator.expected_links / 60 + 3 * stats.sem(links)


@each_generator
@given(
    richness=st.integers(2, 25),
    connectance=st.floats(0.001, 0.6),
    link_tolerance=st.sampled_from([None, 0.0, 0.2]),
    connected=st.booleans(),
    cannibalism=st.booleans(),
)
def test_every_web_meets_the_conditions_asked(kind, **options):
    try:
        generator = kind(max_attempts=200, **options)
        (web,) = draw(generator, 1)
    except (InputError, NoWebError):
        reject()
    assert web.richness == generator.max_richness == options["richness"]
    assert np.isfinite(web.trophic_levels).all()
    assert options["cannibalism"] or not web.adjacency.diagonal().any()
    assert not options["connected"] or nx.is_weakly_connected(nx.DiGraph(web.adjacency))
    if options["link_tolerance"] is not None:
        target = options["connectance"] * options["richness"] ** 2
        assert abs(web.links - target) <= max(0.5, options["link_tolerance"] * target) + 1e-6


@each_generator
def test_the_stream_alone_decides_the_web(kind):
    first, second = stack(kind(), 2)
    assert np.array_equal(stack(kind(), 2), [first, second])
    assert not np.array_equal(first, second)


@pytest.mark.parametrize("rule", ["bounded", "original"])
def test_each_center_rule_gives_the_links_of_its_definition(rule):
    rng, shape = np.random.default_rng(1), (3000, 12)
    niches = np.sort(rng.random(shape))
    ranges = niches * rng.beta(1, 1 / (2 * 0.3) - 1, shape)
    ranges[:, 0] = 0
    centers = rng.uniform(ranges / 2, niches if rule == "original" else np.minimum(niches, 1 - ranges / 2))
    expected = (abs(niches[:, None, :] - centers[..., None]) < ranges[..., None] / 2).mean(axis=0)
    generator = Niche(richness=12, connectance=0.3, center_rule=rule)
    found = np.mean([generator.adjacency(rng) for _ in range(3000)], axis=0)
    # Between the rules, the top species' chance of eating the lowest ones differs by more than 0.1.
    assert abs(found - expected).max() < 0.05


def test_the_potential_niche_keeps_its_links_under_the_original_rule():
    generator = MinimumPotentialNiche(richness=60, forbidden_share=0.5, center_rule="original")
    links = stack(generator, 1000).sum(axis=(1, 2))
    assert abs(links.mean() - generator.expected_links) < generator.expected_links / 60 + 3 * stats.sem(links)


def test_a_tolerance_always_admits_the_nearest_whole_number():
    assert {web.links for web in draw(Niche(richness=5, link_tolerance=0.01), 30)} == {4}


@pytest.mark.parametrize(
    ("kind", "options", "named"),
    [
        (Niche, {"richness": 5, "connectance": 0.1, "connected": True}, "connected=true needs 4 links"),
        (Niche, {"connectance": 0.5}, "connectance must be below 0.5"),
        (Niche, {"richness": 5001}, "richness"),
        (Niche, {"richness": 4000, "duplicated_species": 0.5}, "duplicated_species"),
        (Cascade, {"richness": 5, "connectance": 0.45}, "Lower connectance to 0.4 "),
        (MinimumPotentialNiche, {"richness": 50, "forbidden_share": 0.9}, "Lower connectance"),
        (RandomGraph, {"producers": 20}, "producers must be fewer"),
    ],
)
def test_impossible_cells_are_refused_by_name(kind, options, named):
    with pytest.raises(InputError, match=named):
        kind(**options)


def test_attempts_are_capped():
    attempts = []

    class Ring(WebGenerator):
        def adjacency(self, rng):
            attempts.append(1)
            return np.roll(np.eye(self.richness), 1, axis=0)

    with pytest.raises(NoWebError):
        draw(Ring(max_attempts=7), 1)
    assert len(attempts) == 7


def test_a_users_generator_defines_only_its_adjacency():
    class Chain(WebGenerator):
        def adjacency(self, rng):
            return np.eye(4, k=-1)

    assert draw(Chain(richness=4), 1)[0].trophic_levels.tolist() == [1, 2, 3, 4]
    with pytest.raises(InputError, match=r"shape \(5, 5\), but .* \(4, 4\)"):
        draw(Chain(richness=5), 1)


def test_niche_webs_are_interval_with_a_producer_at_the_bottom():
    webs = stack(Niche(richness=30))
    assert gaps(webs) == 0
    assert not webs[:, 0].any()


def test_niche_webs_agree_with_a_plain_implementation():
    rng, size, count = np.random.default_rng(5), 8, 4000
    niche = np.sort(rng.random((count, size, 1)), axis=1)
    width = niche * rng.beta(1, 1 / (2 * 0.25) - 1, niche.shape)
    center = rng.uniform(width / 2, np.minimum(niche, 1 - width / 2))
    plain = np.abs(niche.transpose(0, 2, 1) - center) < width / 2
    plain[:, 0] = False
    ours = [Niche(richness=size, connectance=0.25).adjacency(rng) for _ in range(count)]
    assert np.mean(ours, axis=0) == pytest.approx(plain.mean(axis=0), abs=0.04)


def test_cascade_links_run_down_the_ranks_with_one_probability():
    frequency = stack(Cascade(richness=10, connectance=0.225), 2000).mean(axis=0)
    assert not np.triu(frequency).any()
    assert frequency[np.tril_indices(10, -1)] == pytest.approx(0.5, abs=0.045)


def test_generalized_cascade_diets_are_beta_distributed():
    webs = stack(GeneralizedCascade(richness=200), 20)
    assert not np.triu(webs, 1).any()
    shares = webs[:, 150:].sum(axis=2) / np.arange(151, 201)
    assert stats.kstest(shares.ravel(), stats.beta(1, 1 / 0.3 - 1).cdf).statistic < 0.05


def test_contiguity_runs_from_a_cascade_to_the_niche_model():
    scattered, mixed, interval = (stack(GeneralizedNiche(richness=30, contiguity=c)) for c in (0, 0.8, 1))
    assert not np.triu(scattered, 1).any()
    assert gaps(scattered) > gaps(mixed) > gaps(interval) == 0


def test_forbidden_links_lie_inside_intervals_whose_ends_are_eaten():
    assert gaps(stack(MinimumPotentialNiche(richness=30, forbidden_share=0))) == 0
    ends_only = stack(MinimumPotentialNiche(richness=30, connectance=0.04, forbidden_share=1))
    assert ends_only.sum(axis=2).max() == 2
    webs = stack(MinimumPotentialNiche(richness=60, forbidden_share=0.3))
    forbidden = gaps(webs) * webs.sum()
    inner_links = np.maximum(webs.sum(axis=2) - 2, 0).sum()
    assert forbidden / (forbidden + inner_links) == pytest.approx(0.3, abs=0.01)


def test_nested_hierarchy_diets_stay_within_those_of_relatives():
    webs = stack(NestedHierarchy(richness=40, connectance=0.08), 50)
    assert not webs[:, 0].any()
    assert not webs[:, :, -1].any()
    for web in webs:
        for consumer, diet in enumerate(web):
            earlier = web[:consumer]
            shared = np.flatnonzero(diet & earlier.any(axis=0))
            pools = [earlier[earlier[:, prey]].any(axis=0) for prey in shared]
            # It took its shared prey from one group's diets, or else it used those up.
            assert not pools or any(pool[shared].all() or diet[pool].all() for pool in pools)


def test_random_links_are_equally_likely():
    frequency = stack(RandomGraph(richness=10, connectance=0.4, producers=2), 2000).mean(axis=0)
    assert not frequency[:2].any()
    assert frequency[2:] == pytest.approx(0.5, abs=0.045)


@pytest.mark.parametrize("richness", [2, 5, 9, 20, 70])
def test_just_the_draws_that_miss_a_condition_are_rejected(richness):
    drawn = (
        np.random.default_rng(richness).random((200, richness, richness)) < np.log(richness) / richness * 0.6
    )

    def is_fit(links):
        graph = nx.DiGraph(links)
        producers = [species for species, prey in graph.out_degree if not prey]
        fed = set(producers).union(*(nx.ancestors(graph, each) for each in producers))
        return len(fed) == richness and nx.is_weakly_connected(graph)

    unfit = [at for at, links in enumerate(drawn) if not is_fit(links)]
    assert 0 < len(unfit) < len(drawn)
    assert sorted(Niche(richness=richness, connectance=0.3, connected=True)._rejected(drawn)) == unfit
