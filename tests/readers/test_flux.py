import numpy as np
import pandas as pd
import pytest

from foodsweep import InputError, Web, read_web
from foodsweep.models.static.measured import Flux
from tests.readers.samples import EXAMPLES, FLUX_LIST, write


def test_the_jacobian_is_that_of_lotka_volterra_equations_with_these_fluxes():
    rng = np.random.default_rng(1)
    eats = (rng.random((6, 6)) < 0.5) & ~np.eye(6, dtype=bool)
    assert (eats & eats.T).any()
    fluxes, efficiencies = eats * rng.random((2, 6, 6))
    biomasses = rng.uniform(0.5, 5, 6)

    def feeding(biomass):
        flows = fluxes * np.outer(biomass / biomasses, biomass / biomasses)
        return (efficiencies * flows).sum(axis=1) - flows.sum(axis=0)

    expected = np.column_stack([feeding(biomasses + 1e-30j * step).imag / 1e-30 for step in np.eye(6)])
    np.fill_diagonal(expected, 0)
    web = Web(eats, biomasses=biomasses, fluxes=fluxes, efficiencies=efficiencies)
    np.testing.assert_allclose(Flux().matrix(web, rng), expected, atol=1e-14)


@pytest.mark.parametrize("efficiency", [None, 0.15])
def test_derived_fluxes_balance_every_consumer(efficiency):
    web = read_web(EXAMPLES / "soil_links.csv", keep_nonliving=True)
    fluxes, efficiencies = Flux(efficiency=efficiency).flows(web)
    gains, losses = (efficiencies * fluxes).sum(axis=1), web.loss_rates * web.biomasses + fluxes.sum(axis=0)
    np.testing.assert_allclose(gains[~web.producers], losses[~web.producers])
    nematodes = dict(zip(web.names, fluxes[web.names.index("predatory nematodes")], strict=True))
    assert nematodes["amoebae"] / nematodes["bacteria"] == pytest.approx(10 * 6 / 180)


def test_detritus_takes_its_share_of_a_diet_before_it_is_left_out():
    links = {"consumer": ["worm", "worm"], "resource": ["mud", "algae"]}
    species = pd.DataFrame(
        {
            "node": ["mud", "algae", "worm"],
            "biomass": [30, 10, 2],
            "loss rate": [None, 1, 3],
            "resource efficiency": [0.1, 0.5, 0.9],
            "dead": [True, False, False],
        }
    )
    fluxes, _ = Flux().flows(read_web(links, species_table=species))
    intake = 2 * 3 / (0.75 * 0.1 + 0.25 * 0.5)
    assert fluxes.sum() == pytest.approx(0.25 * intake)


def test_fluxweb_tables_have_the_efficiency_of_the_resource_and_losses_from_mass(tmp_path):
    files = {
        "w_mat.csv": "prey,0,1\n0,0,1\n1,0,0\n",
        "w_nodes.csv": "node,biomasses,bodymasses,efficiencies\n0,50,1,0.5\n1,4,16,0.9\n",
    }
    fluxes, _ = Flux().flows(read_web(write(tmp_path, files)))
    assert fluxes[1, 0] == pytest.approx(4 * 0.71 * 16**-0.25 / 0.5)


def test_what_is_lacking_is_named(tmp_path):
    with pytest.raises(InputError, match=r"an efficiency must be given for snail.*--efficiency"):
        Flux().matrix(read_web(write(tmp_path, {"p.csv": FLUX_LIST})), None)
    with pytest.raises(InputError, match="a loss rate must be given"):
        Flux(efficiency=0.1, diagonal="losses").matrix(read_web(tmp_path / "p.csv"), None)
    with pytest.raises(InputError, match="needs biomasses"):
        Flux().matrix(read_web(EXAMPLES / "pond.csv"), None)


def test_a_cannibal_that_cannot_be_balanced_is_named():
    links = {"consumer": ["pike", "pike"], "resource": ["pike", "roach"]}
    species = {"node": ["pike", "roach"], "biomass": [1, 1], "loss rate": [1, 1]}
    with pytest.raises(InputError, match="no positive fluxes balance the losses of pike"):
        Flux(efficiency=0.2).flows(read_web(links, species_table=species))
    fluxes, _ = Flux(efficiency=0.2).flows(read_web(links, species_table=species, cannibalism=False))
    assert fluxes.sum() == pytest.approx(1 / 0.2)
