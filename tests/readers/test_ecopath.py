import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foodsweep import InputError, read_web
from foodsweep.models.static.measured import Ecopath, Flux
from tests.readers.samples import ECOPATH_FILES, write

PLAIN = ECOPATH_FILES["plain"]
# J_ji = −(Q/B)_i DC_ij and J_ij = (P/B)_i DC_ij B_i / B_j, for fish, zoo, phyto and mud.
JACOBIAN = np.array(
    [
        [0, 0.6 * 0.8 * 2 / 1, 0.6 * 0.1 * 2 / 4, 0],
        [-5 * 0.8, 0, 20 * 0.75 * 1 / 4, 20 * 0.25 * 1 / 30],
        [-5 * 0.1, -80 * 0.75, 0, 0],
        [0, -80 * 0.25, 0, 0],
    ]
)


def changed(tmp_path, name, old, new):
    assert old in PLAIN[name]
    return write(tmp_path, {**PLAIN, name: PLAIN[name].replace(old, new)})


@pytest.mark.parametrize("form", ECOPATH_FILES)
def test_every_format_gives_the_same_balance_and_jacobian(tmp_path, form):
    write(tmp_path, ECOPATH_FILES[form])
    for source in (tmp_path, *tmp_path.iterdir()):
        web = read_web(source)
        assert (web.label, web.names) == ("m", ("fish", "zoo", "phyto"))
        np.testing.assert_allclose(web.biomasses, [2, 1, 4])
        np.testing.assert_allclose(web.ecotrophic_efficiencies, [0.25, 0.5, 61 / 200])
        np.testing.assert_allclose(Ecopath().matrix(web, None), JACOBIAN[:3, :3])
    np.testing.assert_allclose(Ecopath().matrix(read_web(tmp_path, keep_nonliving=True), None), JACOBIAN)


def test_files_with_other_names_pair_up_in_their_folder_or_when_told(tmp_path):
    write(tmp_path, {"Bay/table 1.csv": PLAIN["m_groups.csv"], "Bay/table 2.csv": PLAIN["m_diet.csv"]})
    told = read_web(tmp_path / "Bay/table 2.csv", species_table=tmp_path / "Bay/table 1.csv")
    for web in (read_web(tmp_path / "Bay"), told):
        np.testing.assert_allclose(Ecopath().matrix(web, None), JACOBIAN[:3, :3])


def test_the_flux_model_agrees_and_the_diagonal_holds_the_other_losses(tmp_path):
    web = read_web(write(tmp_path, PLAIN))
    expected = JACOBIAN[:3, :3] - np.diag([0.6, 20 - 8, 50 - 61 / 4])
    for model in (Ecopath, Flux):
        np.testing.assert_allclose(model(diagonal="losses").matrix(web, None), expected)


@given(
    st.integers(0, 10**6), st.lists(st.sampled_from(["biomass", "pb", "ee", "qb"]), min_size=6, max_size=6)
)
def test_the_balance_recovers_values_that_were_taken_out(seed, gaps):
    rng = np.random.default_rng(seed)
    names = [f"g{index}" for index in range(6)]
    diets = np.tril(rng.uniform(0.1, 1, (6, 6)))
    diets[0] = 0
    diets[1:] /= diets[1:].sum(axis=1, keepdims=True)
    biomass, qb = 10.0 ** -np.arange(6) * rng.uniform(1, 2, 6), np.r_[0, rng.uniform(2, 9, 5)]
    ee, catch = rng.uniform(0.3, 0.95, 6), biomass * rng.uniform(0.05, 0.3, 6)
    pb = (diets.T @ (biomass * qb) + catch) / (biomass * ee)
    groups = pd.DataFrame({"group": names, "biomass": biomass, "pb": pb, "qb": qb, "ee": ee, "catch": catch})
    for index, gap in enumerate(gaps):
        # One missing Q/B is found from the producer, which is left complete.
        if index and (gap != "qb" or index == 1):
            groups.loc[index, gap] = np.nan
    web = read_web(pd.DataFrame(diets, names, names).rename_axis("predator"), species_table=groups)
    found = [web.biomasses, web.production_ratios, web.consumption_ratios, web.ecotrophic_efficiencies]
    np.testing.assert_allclose(found, [biomass, pb, qb, ee], rtol=1e-7)


def test_groups_with_an_ee_above_one_are_named(tmp_path, capsys):
    read_web(changed(tmp_path, "m_groups.csv", ",0.3\n", ",3\n"))
    assert "EE is above 1 for fish (2.5)\n" in capsys.readouterr().err


def test_a_mixotroph_eats_only_its_heterotrophic_share(tmp_path):
    files = ECOPATH_FILES["rpath"]
    web = read_web(
        write(tmp_path, {**files, "m_model.csv": files["m_model.csv"].replace("zoo,0,", "zoo,0.6,")})
    )
    assert web.diets[1, 2] == pytest.approx(0.4 * 0.75)


@pytest.mark.parametrize(
    "diet",
    [
        ",fish,zoo\nzoo,0.8,0\nphyto,0.1,0.75\nmud,0,0.25\n",
        ",zoo,phyto,mud\nfish,0.8,0.1,0\nzoo,0,0.75,0.25\n",
        "prey,fish,zoo\nzoo,80,0\nphyto,10,75\nmud,0,25\n",
    ],
)
def test_diets_either_way_round_and_in_percent(tmp_path, diet):
    web = read_web(write(tmp_path, {**PLAIN, "m_diet.csv": diet}))
    np.testing.assert_allclose(Ecopath().matrix(web, None), JACOBIAN[:3, :3])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("m_groups.csv", "20,,0.5", "20,,", "more than one of B, P/B, Q/B and EE is missing for zoo"),
        ("m_groups.csv", "0.6,5", "0.6,", "Q/B is missing for fish"),
        ("m_groups.csv", "fish,2", "fish,-2", "negative B is given for fish"),
        ("m_diet.csv", "zoo,0.8,0", "zoo,0.8,0.2", "not positive for zoo"),
        ("m_diet.csv", "phyto", "kelp", "m_diet.csv, line 4: 'kelp' is not in the table of groups"),
    ],
)
def test_a_model_that_cannot_be_balanced(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=message):
        read_web(changed(tmp_path, name, old, new))


def test_detritus_needs_a_biomass_only_if_it_is_kept(tmp_path):
    path = changed(tmp_path, "m_groups.csv", "mud,30", "mud,")
    np.testing.assert_allclose(Ecopath().matrix(read_web(path), None), JACOBIAN[:3, :3])
    with pytest.raises(InputError, match="positive biomass must be given for mud"):
        Ecopath().matrix(read_web(path, keep_nonliving=True), None)
