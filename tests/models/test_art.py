from collections import Counter

import numpy as np
import pandas as pd
import pytest

from foodsweep.errors import InputError
from foodsweep.models.static.art import Art
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep
from foodsweep.webs.generators.niche import Niche
from tests.webs.examples import given_web, web_of

SOURCE = Niche(richness=93)
OFF_DIAGONAL = ~np.eye(93, dtype=bool)


def community(source=SOURCE, seed=0, **options):
    model, rng = Art(**options), np.random.default_rng(seed)
    model.check_source(source)
    return model.community(model.draw_web(source, rng), rng, None)


@pytest.mark.parametrize("preferred", [-3, 0, 2])
def test_the_links_are_the_pairs_nearest_the_preferred_mass_ratio(preferred):
    web = community(variant="bmm", log10_prey_mass_ratio=preferred, one_link_per_pair=False).web
    distance = np.abs(np.log10(web.masses / web.masses[:, None]) - preferred)
    assert web.links == round(0.15 * 93**2)
    assert not web.adjacency.diagonal().any()
    assert distance[web.adjacency].max() <= distance[~web.adjacency & OFF_DIAGONAL].min() + 1e-12


@pytest.mark.parametrize("preferred", [-3, -0.1, 0, 2])
def test_each_pair_has_only_its_nearer_direction(preferred):
    web = community(variant="bmm", log10_prey_mass_ratio=preferred).web
    distance = np.abs(np.log10(web.masses / web.masses[:, None]) - preferred)
    assert web.links == round(0.15 * 93**2)
    assert not (web.adjacency & web.adjacency.T).any()
    assert (distance <= distance.T + 1e-12)[web.adjacency].all()
    assert distance[web.adjacency].max() <= distance[~web.adjacency & ~web.adjacency.T & OFF_DIAGONAL].min()
    if preferred == 0:
        assert np.triu(web.adjacency).sum() / web.links == pytest.approx(0.5, abs=0.05)


def test_more_links_than_pairs_are_warned_of():
    with pytest.warns(UserWarning, match="more links than there are pairs"):
        assert community(Niche(richness=5, connectance=0.48), variant="bmm").web.links == 10


def test_the_default_cap_leaves_a_part_of_the_web():
    source = Niche(richness=93, connectance=0.034)
    left = [community(source, seed, log10_prey_mass_ratio=-1).web.links for seed in range(30)]
    assert np.mean(left) == pytest.approx(73, rel=0.15)  # of 294, in an independent implementation


def test_the_type_ii_response_is_hollings_disc_equation():
    linear = Art().consumption(16.0, 2.0)
    assert 1 / Art(handling_time=800).consumption(16.0, 2.0) == pytest.approx(1 / linear + 800 / 8)


def test_masses_are_lognormal():
    logs = np.log10([community(seed=seed).masses for seed in range(30)])
    assert (logs.mean(), logs.std()) == pytest.approx((-4.81, 1.76), abs=0.1)


@pytest.mark.parametrize(("per_consumer_mass", "divisor"), [(False, 1), (True, 100)])
def test_the_strengths_of_one_link(per_consumer_mass, divisor):
    source = given_web(web_of(2, (1, 0), masses=np.array([10.0, 100.0])))
    rate = 10**-3.08 * 100**0.68 * 0.1**0.21 / 1.01 * 10**0.25 / divisor
    matrix = community(source, variant="bmm", per_consumer_mass=per_consumer_mass).jacobian
    assert matrix == pytest.approx(np.array([[-1, -rate], [0.5 * rate, -1]]))


@pytest.mark.parametrize(
    ("name", "published"),
    [("Broadstone", 5.75e-10), ("Gearagh", 2.79e-9), ("Grassland", 2.11e-9)],
)
def test_mean_strengths_of_the_webs_that_the_constants_were_inferred_from(data, name, published):
    links = pd.read_csv(data / "masses/pawar2019_links.csv", encoding="latin-1")
    links = links[links.Community.str.contains(name, case=False)]
    gains = 0.5 * Art().consumption(links.Cmass.to_numpy(), links.Rmass.to_numpy())
    assert gains.mean() / published == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("variant", ["art", "bmcm"])
def test_no_consumer_gains_more_than_its_cap(variant):
    whole, pruned = (community(variant=name, intake_cap=1e-4).web for name in ("bmm", variant))
    gains = 0.5 * Art().consumption(whole.masses[:, None], whole.masses)
    caps = 1e-4 * whole.masses**0.75
    within = (gains * whole.adjacency).sum(axis=1) <= caps
    assert 10 < within.sum() < 83
    assert ((gains * pruned.adjacency).sum(axis=1) <= caps).all()
    assert np.array_equal(pruned.adjacency[within], whole.adjacency[within])
    assert not (pruned.adjacency & ~whole.adjacency).any()


def test_pruning_is_the_removal_of_random_links_until_the_rest_fit():
    web = web_of(4, (3, 0), (3, 1), (3, 2), masses=np.array([1e-3, 1e-2, 1e-1, 1.0]))
    gains = 0.5 * Art().consumption(1.0, web.masses[:3])
    model, rng = Art(intake_cap=1.01 * (gains[0] + gains[1])), np.random.default_rng(0)
    assert gains[2] > model.intake_cap
    diets = Counter(
        tuple(np.flatnonzero(model.community(web, rng, None).web.adjacency[3])) for _ in range(2000)
    )
    # The large prey must go; it is the first, second or third removed with equal chances.
    expected = {(0, 1): 1 / 3, (0,): 1 / 6, (1,): 1 / 6, (): 1 / 3}
    assert {diet: count / 2000 for diet, count in diets.items()} == pytest.approx(expected, abs=0.035)


@pytest.mark.parametrize("variant", ["art", "bddm"])
def test_the_smallest_species_are_density_dependent(variant):
    result = community(variant=variant)
    order = np.argsort(result.masses)
    diagonal = result.jacobian.diagonal()[order]
    np.testing.assert_allclose(diagonal[:65], -1.71e-9 * result.masses[order[:65]] ** -0.5)
    assert not diagonal[65:].any()


@pytest.mark.parametrize("variant", ["rm", "bmm", "bmcm"])
def test_the_other_variants_have_one_value_on_the_diagonal(variant):
    assert set(community(variant=variant).jacobian.diagonal()) == {0 if variant == "bmcm" else -1}
    assert set(community(variant=variant, self_regulation=2).jacobian.diagonal()) == {-2}


def test_the_random_variant_knows_nothing_of_mass_ratios():
    first, second = (community(variant="rm", log10_prey_mass_ratio=ratio) for ratio in (-3, 2))
    assert np.array_equal(first.jacobian, second.jacobian)
    one_way = first.web.adjacency & ~first.web.adjacency.T
    assert np.ptp(first.jacobian[one_way]) / np.ptp(first.masses) == pytest.approx(1, abs=0.01)


def test_a_given_web_keeps_its_links_unless_it_is_rewired():
    source = given_web(web_of(3, (0, 1), (0, 2), masses=np.array([1, 10, 100.0])))
    assert np.array_equal(community(source, variant="bmm").web.adjacency, source.web.adjacency)
    rewired = community(source, variant="bmm", rewire=True, log10_prey_mass_ratio=-1)
    assert np.argwhere(rewired.web.adjacency).tolist() == [[1, 0], [2, 1]]


@pytest.mark.parametrize("variant", ["art", "rm", "bmm", "bddm", "bmcm"])
def test_deterministic_tells_the_truth(variant):
    source = given_web(community(variant="bmm").web)
    first, second = (community(source, seed, variant=variant, intake_cap=1e-4).jacobian for seed in (1, 2))
    assert Art(variant=variant).deterministic == np.array_equal(first, second)


@pytest.mark.parametrize(("masses", "lacking"), [(None, 2), (np.array([1, np.nan]), 1)])
def test_a_given_web_needs_every_mass(masses, lacking):
    with pytest.raises(InputError, match=f"{lacking} of the 2 in 'pond' have none"):
        Art().check_source(given_web(web_of(2, (1, 0), masses=masses, label="pond")))


@pytest.mark.parametrize(
    ("config", "prefix"), [({"model": "art"}, "model"), ({"grid": {"model": ["art", "may"]}}, "model[art]")]
)
def test_a_store_from_before_the_corrected_defaults_keeps_its_own(config, prefix):
    request = compose(config)
    assert f"{prefix}.one_link_per_pair" not in plan_sweep(request).at_default  # so `run` refuses that store
    request.is_stored = True
    request.stored_experiment = {
        prefix: "art",
        f"{prefix}.intake_cap": 4.29e-7,
        f"{prefix}.self_regulation": 1,
    }
    job = plan_sweep(request)
    model = job.plan.pipeline(job.plan.cell(0)).model
    assert model == Art(intake_cap=4.29e-7, self_regulation=1, one_link_per_pair=False)
    assert f"{prefix}.one_link_per_pair" in job.at_default
    assert not job.notes


def starting_connectances(config, stored=None):
    request = compose({"model": "art", **config})
    request.stored_experiment = stored or {}
    plan = plan_sweep(request).plan
    cells = np.ndindex(*map(len, plan.grid.axes.values()))
    return [plan.pipeline(cell).web.connectance for cell in cells]


@pytest.mark.parametrize(
    ("config", "stored", "expected"),
    [
        ({"web": {"richness": 93}}, None, [0.034]),
        ({"grid": {"richness": [20, 93]}}, None, [0.0982, 0.034]),
        ({"grid": {"web": ["niche", "random"]}}, None, [0.0982, 0.0982]),
        ({"web": {"connectance": 0.15}}, None, [0.15]),
        ({"grid": {"connectance": [0.1, 0.15]}}, None, [0.1, 0.15]),
        ({"grid": {"model": ["art", "may"]}}, None, [0.15, 0.15]),
        ({}, {"web.connectance": 0.15}, [0.15]),
        ({"grid": {"web": ["niche", "random"]}}, {"web[niche].connectance": 0.15}, [0.15, 0.15]),
    ],
)
def test_webs_start_on_the_empirical_line_unless_a_connectance_is_given_or_stored(config, stored, expected):
    assert starting_connectances(config, stored) == pytest.approx(expected, abs=1e-4)
