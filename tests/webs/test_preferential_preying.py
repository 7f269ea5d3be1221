import numpy as np
import pytest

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
