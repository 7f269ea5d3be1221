import numpy as np
import pytest
from scipy import special, stats
from scipy.sparse.csgraph import connected_components

from foodsweep.errors import InputError
from foodsweep.webs.generators.preferential_preying import PreferentialPreying
from foodsweep.webs.structure.trophic import incoherence
from tests.webs.examples import draw


def like(richness, producers, links, **options):
    return PreferentialPreying(
        richness=richness, producers=producers, connectance=links / richness**2, **options
    )


def incoherences(generator, count=400):
    return np.array([incoherence(web.adjacency, web.trophic_levels) for web in draw(generator, count)])


# Mean q from an independent NumPy implementation, at the sizes and T of Johnson et al.'s Table S1.
@pytest.mark.parametrize(
    ("size", "temperature", "expected"),
    [
        pytest.param((31, 5, 68), 0.67, 0.491, id="Chesapeake"),
        pytest.param((29, 2, 203), 0.87, 0.796, id="Benguela"),
        pytest.param((92, 12, 997), 0.75, 0.698, id="Little Rock"),
        pytest.param((82, 5, 395), 0.38, 0.492, id="Ythan"),
        pytest.param((102, 54, 697), 0.18, 0.216, id="Canton"),
    ],
)
def test_mean_incoherence_at_the_published_temperatures(size, temperature, expected):
    generator = like(*size, attachment_temperature=temperature, link_tolerance=0.05)
    assert incoherences(generator).mean() == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("size", "expected"), [((31, 5, 68), 70.6), ((61, 8, 97), 109)])
def test_sparse_webs_overshoot_as_every_consumer_needs_one_prey(size, expected):
    assert np.mean([web.links for web in draw(like(*size), 2000)]) == pytest.approx(expected, abs=1.5)


@pytest.mark.parametrize("temperature", [1e-3, 1e-300, 0])
def test_cold_webs_are_coherent_until_a_level_runs_out_of_prey(temperature):
    webs = draw(like(30, 12, 36, attachment_temperature=temperature), 200)
    coherent = 0
    for web in webs:
        levels = web.trophic_levels
        for consumer in range(12, 30):
            diet = web.adjacency[consumer, :consumer]
            eaten = set(levels[:consumer][diet])
            assert len(eaten) == 1 or any(diet[levels[:consumer] == level].all() for level in eaten)
        coherent += incoherence(web.adjacency, levels) == 0
    assert coherent > 100


def test_incoherence_rises_through_infinite_to_negative_temperatures():
    temperatures = [0.05, 0.5, 1e300, -1, -1e-300]
    means = [incoherences(like(31, 5, 68, attachment_temperature=t)).mean() for t in temperatures]
    assert np.diff(means).min() > 0.05


def test_later_prey_are_weighted_by_trophic_distance():
    """Species 3 finds two producers and one herbivore; of its two-prey diets, count the producers' pair."""
    generator = like(4, 2, 3.5, attachment_temperature=0.8)
    diets = np.array([web.adjacency[3] for web in draw(generator, 12_000)])
    pairs = diets[diets.sum(axis=1) == 2]
    assert (~pairs[:, 2]).mean() == pytest.approx(2 / 3 / (1 + np.exp(-1 / 0.8)), abs=0.025)


@pytest.mark.parametrize("target", [0.4, 0.85])
def test_the_fitted_temperature_gives_the_target(target):
    generator = like(31, 5, 68, target_incoherence=target)
    assert incoherences(generator, 1000).mean() == pytest.approx(target, abs=0.025)
    assert (generator.temperature < 0) == (target > 0.8)


def test_the_producers_are_as_many_as_asked_and_there_are_no_cycles():
    for web in draw(PreferentialPreying(richness=30, producers=0.25 * 30), 20):
        assert web.producers.sum() == 8
        assert not np.triu(web.adjacency).any()


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"target_incoherence": 5}, "mean q runs from"),
        ({"target_incoherence": 0.5, "attachment_temperature": 1}, "not both"),
        ({"target_incoherence": 0.5, "richness": 2000}, "at most 1000 species"),
        ({"target_incoherence": 0.5, "link_tolerance": 0, "max_attempts": 1}, "cannot be fitted"),
        ({"producers": 20}, "producers must be fewer"),
        ({"connectance": 0.02, "link_tolerance": 0.05}, "15 consumers need 15 links"),
        ({"newcomer_predators": 5}, "leaves none for the newcomers' prey"),
        ({"producers": 18}, "Lower connectance"),
    ],
)
def test_impossible_cells_are_refused_by_name(options, named):
    with pytest.raises(InputError, match=named):
        PreferentialPreying(**options)


def test_a_cannibal_is_its_own_candidate_one_level_above_its_first_prey():
    generator = PreferentialPreying(
        richness=3, producers=2, connectance=0.2, attachment_temperature=1, draw_cannibals=True
    )
    rng = np.random.default_rng(0)
    diets = np.array([generator.adjacency(rng)[2] for _ in range(4000)])
    assert diets[:, :2].any(axis=1).all()
    # The second prey is the other producer, with weight 1, or the newcomer, with weight exp(−1/T).
    assert diets[diets.sum(axis=1) == 2, 2].mean() == pytest.approx(1 / (1 + np.e), abs=0.03)


def adjacencies(count, *size, **options):
    generator, rng = like(*size, **options), np.random.default_rng(0)
    return np.array([generator.adjacency(rng) for _ in range(count)])


def test_a_free_producer_is_a_newcomer_whose_share_rounds_to_no_prey():
    beta, earlier = (30**2 - 5**2) / (2 * 60) - 1, np.arange(5, 30)
    expected = 5 + (1 - (1 - 0.5 / earlier) ** beta).sum()
    producers = ~adjacencies(1000, 30, 5, 60, free_producers=True).any(axis=2)
    assert producers.sum(axis=1).mean() == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize(
    ("options", "at_most"),
    [
        ({"prey_counts": "poisson"}, lambda counts: stats.poisson.cdf(counts, 0.2 * 29)),
        (
            {"prey_counts": "pareto", "pareto_shape": 3},
            lambda counts: stats.pareto.cdf((counts + 0.5) / 29, 3, scale=0.2 * 2 / 3),
        ),
    ],
)
def test_the_number_of_prey_follows_the_distribution_asked_for(options, at_most):
    prey = adjacencies(2000, 30, 10, 80, **options)[:, -1].sum(axis=1)  # it eats 0.2 of 29 on average
    counts = np.arange(1, 20)
    assert (prey[:, None] <= counts).mean(axis=0) == pytest.approx(at_most(counts), abs=0.03)


def last_diets(webs, prey):
    return webs[webs[:, -1].sum(axis=1) == prey]


def test_the_temperature_can_vary_among_newcomers_and_with_the_level_of_the_first_prey():
    """Species 3 takes two of two producers and a herbivore. From a producer, the herbivore lies at 1."""
    webs = last_diets(adjacencies(12_000, 4, 2, 3.5, attachment_temperature=0.3, temperature_spread=2), 2)
    expected = 2 / 3 * stats.norm(0, 2).expect(lambda z: special.expit(np.exp(-z) / 0.3), lb=-20, ub=20)
    assert (~webs[:, 3, 2]).mean() == pytest.approx(expected, abs=0.025)

    # With one producer and a chain above it, the ends are paired only from a top that is hot.
    webs = last_diets(adjacencies(20_000, 4, 1, 3.5, attachment_temperature=0.01, temperature_slope=10), 2)
    webs = webs[~webs[:, 2, 0]]
    assert (~webs[:, 3, 1]).mean() == pytest.approx(1 / 3 / 2, abs=0.025)


def test_the_distance_is_raised_to_its_exponent():
    """Above a chain of three, a diet of its two ends means that the second prey lay at 2 and not at 1."""
    webs = last_diets(adjacencies(20_000, 4, 1, 3.5, attachment_temperature=2, distance_exponent=2), 2)
    webs = webs[~webs[:, 2, 0]]
    assert (~webs[:, 3, 1]).mean() == pytest.approx(2 / 3 * special.expit(-(4 - 1) / 2), abs=0.025)


def test_predators_of_newcomers_come_out_of_the_links_and_close_more_cycles_in_hot_webs():
    cyclic = []
    for temperature in (0.05, 100):
        webs = adjacencies(300, 40, 10, 200, newcomer_predators=0.5, attachment_temperature=temperature)
        assert np.triu(webs).sum(axis=(1, 2)).mean() == pytest.approx(0.5 * 29, abs=0.5)
        assert webs.sum(axis=(1, 2)).mean() == pytest.approx(200, rel=0.03)
        assert not webs[:, :10].any()
        cyclic.append(np.mean([40 - connected_components(web, connection="strong")[0] for web in webs]))
    assert 0 < 2 * cyclic[0] < cyclic[1]


def test_with_a_strong_bias_a_newcomer_copies_an_earlier_diet():
    for web in adjacencies(20, 25, 8, 100, copying_bias=1e3):
        for newcomer in range(9, 25):
            diet, earlier = web[newcomer], web[8:newcomer]
            is_within = (diet & ~earlier).sum(axis=1) <= 1  # the first prey is free
            assert (is_within | ~(earlier & ~diet).any(axis=1)).any()


def test_with_a_strong_bias_diets_are_intervals_of_the_order_of_entry():
    for web in adjacencies(20, 25, 8, 100, interval_bias=1e3):
        assert all(np.ptp(np.flatnonzero(diet)) + 1 == diet.sum() for diet in web[8:])
