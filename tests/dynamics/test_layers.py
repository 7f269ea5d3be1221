"""Non-trophic layers in the models: drawn, given and read."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import foodsweep
from foodsweep import InputError, Niche, Web
from foodsweep.core import catalog
from foodsweep.plots.methods import equations
from foodsweep.webs.layers import LAYERS, SYMMETRIC, allowed_links, drawn_links
from tests.solver import reference

SATURATING = ("allometric", "bioenergetic", "delmas", "binzer", "schneider")


def matrix(size, *pairs):
    """From pairs of a row and a column."""
    links = np.zeros((size, size), bool)
    links[*zip(*pairs, strict=True)] = True
    return links


FIVE = matrix(5, (0, 1), (0, 2), (3, 1), (3, 4), (4, 2))
ALL_FOUR = {
    "facilitation": matrix(5, (1, 3)),
    "refuge": matrix(5, (1, 2), (4, 1), (4, 2)),
    "competition": matrix(5, (1, 2), (2, 1)),
    "interference": matrix(5, (0, 3), (3, 0)),
}


@pytest.mark.parametrize(
    ("web", "expected"),
    [
        (Web(np.eye(3, k=1)), [0.3024544, 0.1507783, 0.8351421]),
        (Web(np.eye(3, k=1), facilitation=matrix(3, (2, 0))), [0.3073035, 0.1507783, 0.8791059]),
        (Web(FIVE, **ALL_FOUR), [0.6871892, 0.2449706, 0.2034745, 0, 0.0001255]),
    ],
)
def test_runs_end_as_in_the_tests_of_the_julia_package(web, expected):
    run = foodsweep.simulate(
        web, {"name": "bioenergetic", "response": "classic"}, initial_biomass=0.5, times=[500]
    )
    np.testing.assert_allclose(run.trajectory[0], expected, atol=5e-6)


@given(st.integers(0, 10**6), st.sampled_from(list(LAYERS)), st.floats(0, 1))
def test_a_share_of_the_allowed_links_is_drawn(seed, layer, density):
    web = Niche(richness=14).generate(np.random.default_rng(seed))
    eats, plants = web.adjacency, web.producers
    rule = {
        "facilitation": lambda i, k: plants[i],
        "refuge": lambda i, k: eats[:, i].any() and plants[k],
        "interference": lambda i, k: (eats[i] & eats[k]).any(),
        "competition": lambda i, k: plants[i] and plants[k],
    }[layer]
    allowed = np.array([[i != k and rule(i, k) for k in range(14)] for i in range(14)])
    np.testing.assert_array_equal(allowed_links(web, layer), allowed)
    links, fewer = (
        drawn_links(web, layer, share, np.random.default_rng(1)) for share in (density, density / 2)
    )
    assert (fewer <= links).all() and (links <= allowed).all()
    assert abs(links.sum() - density * allowed.sum()) <= (1 if layer in SYMMETRIC else 0.5) + 1e-6
    assert layer not in SYMMETRIC or (links == links.T).all()


def community(name, seed=3, **settings):
    rng = np.random.default_rng(seed)
    web = foodsweep.LMatrix(richness=10, producers=4).generate(rng)
    return catalog.component_class("model", name)(**settings).community(web, rng, foodsweep.Solver())


@pytest.mark.parametrize("name", SATURATING)
@pytest.mark.parametrize("layer", LAYERS)
def test_each_layer_acts_in_each_saturating_model(name, layer):
    plain, layered = community(name), community(name, **{f"{layer}_density": 0.5, f"{layer}_intensity": 0.05})
    state = np.append(np.full(10, 0.1), plain.dynamics.nutrients.initial if name == "schneider" else [])
    with_layer, without = (reference.derivative(each.dynamics, state) for each in (layered, plain))
    assert np.abs(with_layer / without - 1).max() > 1e-6
    run = layered.run
    if run.outcome == foodsweep.Outcome.STEADY:
        rest = np.append(run.final_biomass, run.final_nutrients)
        scale = np.abs(run.jacobian).max()
        assert np.abs(reference.derivative(layered.dynamics, rest)).max() < 1e-9 * scale * rest.max()


def test_one_layer_leaves_the_draws_of_all_else_as_they_were():
    plain, one = community("allometric"), community("allometric", refuge_density=0.4)
    two = community("allometric", refuge_density=0.4, facilitation_density=0.2, refuge_intensity=3)
    np.testing.assert_array_equal(3 * one.dynamics.layers.refuge, two.dynamics.layers.refuge)
    np.testing.assert_array_equal(plain.dynamics.attack, two.dynamics.attack)
    assert not community("allometric", refuge_density=0.4, refuge_intensity=0).dynamics.is_extended


LINKS = "consumer,resource\nlimpet,alga\nurchin,kelp\nurchin,alga\notter,urchin\n"


def files(folder, layers):
    (folder / "shore.csv").write_text(LINKS)
    (folder / "effects.csv").write_text(layers)
    return {"path": str(folder / "shore.csv"), "layers": str(folder / "effects.csv")}


def test_layers_are_read_by_name_and_stored_with_the_web(tmp_path):
    given = files(tmp_path, "Shore survey\nreceiver;giver;Layer\nurchin;kelp;Refuge\nalga;kelp;competition\n")
    web = foodsweep.read_web(given["path"], layers=given["layers"])

    def named(links):
        return {(web.names[i], web.names[k]) for i, k in np.argwhere(links)}

    assert named(web.refuge) == {("urchin", "kelp")} and web.facilitation is None
    assert named(web.competition) == {("alga", "kelp"), ("kelp", "alga")}
    sweep = {"web": {"name": "file", **given}, "model": "bioenergetic", "cluster": "serial", "replicates": 1}
    store = tmp_path / "shore.zarr"
    foodsweep.run(sweep | {"grid": {"refuge_intensity": [0, 2]}}, out=store)
    (tmp_path / "effects.csv").unlink()
    biomass = foodsweep.resume(store, "replicates=2").total_biomass.values
    assert biomass[0, 1] != pytest.approx(biomass[1, 1], rel=1e-3)


def test_links_of_dropped_species_go_with_them(tmp_path, capsys):
    given = files(tmp_path, "layer,giver,receiver\nfacilitation,otter,kelp\nfacilitation,limpet,kelp\n")
    assert foodsweep.read_web(given["path"], layers=given["layers"], drop="otter").facilitation.sum() == 1
    assert "left out 1 non-trophic link" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("layer,from,to\nrefuge,kelp,urchin\n", "has the columns layer, giver"),
        ("layer,giver,receiver\n", "a row for each link"),
        ("layer,giver,receiver\nrefuges,kelp,urchin\n", "line 2.*refuges"),
        ("layer,giver,receiver\nrefuge,kelp,urchins\n", "line 2.*urchins"),
        ("layer,giver,receiver\nrefuge,kelp\n", "line 2"),
        ("layer,giver,receiver\nrefuge,otter,urchin\n", "from a producer to a species that is eaten"),
        ("layer,giver,receiver\ncompetition,kelp,kelp\n", "between two producers"),
    ],
)
def test_a_wrong_table_is_refused(table, said, tmp_path):
    given = files(tmp_path, table)
    with pytest.raises(InputError, match=said):
        foodsweep.read_web(given["path"], layers=given["layers"])


def test_a_model_that_ignores_layers_says_so(tmp_path, capsys):
    web = {"name": "file", **files(tmp_path, "layer,giver,receiver\nrefuge,kelp,urchin\n")}
    foodsweep.run(
        {"web": web, "model": "lotka_volterra", "cluster": "serial", "replicates": 1}, out=tmp_path / "a.zarr"
    )
    assert "web.layers has no effect" in capsys.readouterr().err


def test_a_report_gives_the_further_terms_that_a_sweep_used(tmp_path):
    sweep = {"web": "motif", "model": "delmas", "cluster": "serial", "replicates": 1}
    cube = foodsweep.run(sweep | {"grid": {"refuge_density": [0, 1]}}, out=tmp_path / "a.zarr")
    further = [line for line in equations(cube) if "Π" in line or "du_ij" in line]
    assert len(further) == 1 and further[0].startswith("A refuge")
