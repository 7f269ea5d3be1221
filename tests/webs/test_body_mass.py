"""The generators from body masses, and the motifs."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import foodsweep
from foodsweep import Adbm, InputError, LMatrix, Motif
from foodsweep.errors import NoWebError
from foodsweep.webs.generators.body_mass import optimal_diets


def test_the_l_matrix_admits_mass_ratios_from_3_82_to_489():
    ratios = np.array([3.81, 3.83, 100, 488, 490])
    web = LMatrix().web_of(np.append(1.0, ratios), np.arange(6) > 0)
    assert web.adjacency[1:, 0].tolist() == [False, True, True, True, False]
    assert web.capture_chances[3, 0] == 1


@pytest.mark.parametrize("generator", [LMatrix, Adbm])
@given(seed=st.integers(0, 10**6), richness=st.integers(8, 40), all_eaten=st.booleans())
def test_only_the_designated_producers_eat_nothing(generator, seed, richness, all_eaten):
    web = generator(richness=richness, producers=3, all_producers_eaten=all_eaten).generate(
        np.random.default_rng(seed)
    )
    assert web.producers.tolist() == [True] * 3 + [False] * (richness - 3)
    assert np.isfinite(web.trophic_levels).all() and (not all_eaten or web.adjacency[:, :3].any(axis=0).all())
    masses = web.masses * (1e4 if generator is Adbm else 1)
    assert 10 <= masses[0] <= masses[2] <= 1e3 and 100 <= masses[3] <= masses[-1] <= 1e6


def test_masses_that_never_give_a_web_end_as_no_web():
    with pytest.raises(NoWebError):
        LMatrix(lightest_consumer=1e9, heaviest_consumer=1e10, max_attempts=5).generate(
            np.random.default_rng(0)
        )


def test_the_rates_of_the_diet_breadth_model_are_those_of_its_peer():
    encounters, handling = Adbm().rates(10 ** np.array([0, 1.5, 2.5]))
    assert handling[[1, 2, 2], [0, 0, 1]] == pytest.approx([2.70726, 2.51359, 3.32226], rel=1e-5)
    assert encounters[[1, 2], [0, 1]] == pytest.approx([0.00379282, 1.78839e-5], rel=1e-5)
    assert np.isinf(handling[np.triu_indices(3)]).all()


@given(st.integers(0, 10**6))
def test_no_other_diet_gives_more_energy(seed):
    rng = np.random.default_rng(seed)
    energies, encounters, handling = np.exp(rng.normal(size=7)), *np.exp(rng.normal(size=(2, 3, 7)))
    handling[rng.random((3, 7)) < 0.2], encounters[rng.random((3, 7)) < 0.2] = np.inf, 0.0
    for diet, rates, times in zip(
        optimal_diets(energies, encounters, handling), encounters, handling, strict=True
    ):
        edible = np.flatnonzero(np.isfinite(times) & (rates > 0))
        diets = [list(some) for size in range(8) for some in itertools.combinations(edible, size)]
        best = max(
            diets, key=lambda some, r=rates, t=times: r[some] @ energies[some] / (1 + r[some] @ t[some])
        )
        assert np.flatnonzero(diet).tolist() == best


def test_of_two_equal_diets_the_longer_is_taken():
    assert optimal_diets(np.array([2.0, 1.0]), np.ones((1, 2)), np.ones((1, 2))).all()


@pytest.mark.parametrize("connectance", [0.06, 0.15, 0.3])
def test_the_diet_breadth_model_meets_a_connectance(connectance):
    generator = Adbm(richness=30, connectance=connectance)
    assert {generator.generate(np.random.default_rng(seed)).links for seed in range(5)} == {
        round(900 * connectance)
    }


@pytest.mark.parametrize(
    ("generator", "settings", "said"),
    [
        (LMatrix, {"producers": 20}, "fewer than richness"),
        (LMatrix, {"lightest_consumer": 1e7}, "must not exceed"),
        (Adbm, {"connectance": 0.6}, "at most"),
        (Adbm, {"connectance": 0.2, "handling": "power"}, "pay alike"),
        (Adbm, {"connectance": 0.01}, "from 0.0375"),
    ],
)
def test_what_cannot_be_met_is_refused(generator, settings, said):
    with pytest.raises(InputError, match=said):
        generator(**settings)


@pytest.mark.parametrize(
    ("settings", "links"),
    [
        ({}, [(1, 0), (2, 1)]),
        ({"chain_species": 4}, [(1, 0), (2, 1), (3, 2)]),
        ({"motif": "omnivory"}, [(1, 0), (2, 0), (2, 1)]),
        ({"motif": "competition"}, [(1, 0), (2, 0)]),
        ({"motif": "apparent_competition"}, [(2, 0), (2, 1)]),
        ({"motif": "diamond"}, [(1, 0), (2, 0), (3, 1), (3, 2)]),
    ],
)
def test_motifs(settings, links):
    assert list(map(tuple, np.argwhere(Motif(**settings).generate(None).adjacency))) == links


@pytest.mark.parametrize("name", ["lmatrix", "adbm"])
def test_a_sweep_hands_the_masses_to_the_model(name, tmp_path):
    sweep = {"web": name, "grid": {"model": ["binzer", "delmas"]}, "metrics": ["species"], "replicates": 2}
    masses = foodsweep.run(sweep | {"cluster": "serial"}, out=tmp_path / "masses.zarr").species_mass
    absolute, relative = masses.sel(model="binzer").values, masses.sel(model="delmas").values
    usual = absolute * (1e4 if name == "adbm" else 1)
    assert usual.min() >= 10 and usual[:, 5:].min() >= 100 and len(np.unique(usual)) == 40
    np.testing.assert_allclose(
        relative, absolute / np.exp(np.log(absolute[:, :5]).mean(axis=1))[:, None], rtol=1e-5
    )
