"""Published webs against their papers' values and independent computations."""

import numpy as np
import pandas as pd
import pytest

from foodsweep import analyze, read_web, read_webs
from foodsweep.models.static.art import Art
from foodsweep.models.static.measured import Flux
from foodsweep.papers.johnson import _READING


def leading(source, **options):
    return analyze(source, metrics=["stability"], **options)[0].values["leading_real_zero_diagonal"]


def test_johnsons_table(data):
    table = pd.read_csv(data / "webs/johnson_table_s1.csv")
    assert len(table) >= 45
    for row in table.itertuples():
        options = _READING.get(row.file.partition("/")[0], {})
        values = analyze(data / "webs" / row.file, metrics=["structure", "stability"], **options)[0].values
        assert [values[name] for name in ("species_count", "basal_count", "links")] == [
            row.paper_S,
            row.paper_B,
            row.links,
        ]
        assert values["mean_degree"] == pytest.approx(row.paper_K, abs=0.00501), row.web
        ours = [values[name] for name in ("incoherence", "leading_real", "leading_real_zero_diagonal")]
        assert ours == pytest.approx([row.q, row.R, row.R_without_self_links], abs=1e-6), row.web


@pytest.mark.slow
def test_the_116_ecopath_models(data):
    expected = pd.read_csv(data / "ecopath/jacquet2016_expected.csv", dtype={"id": str}, index_col="id")
    files = [data / f"ecopath/jacquet2016/{name}_diet.csv" for name in expected.index]
    analyses = analyze(files, metrics=["stability", "loop_sums"])
    assert [analysis.web.label for analysis in analyses] == list(expected.index)
    assert len(analyses) >= 116
    for analysis in analyses:
        values, label = analysis.values, analysis.web.label
        ours = [values["species_count"], values["leading_real_zero_diagonal"], *values["loop_sum"]]
        np.testing.assert_allclose(
            ours, expected.loc[label], rtol=1e-8, atol=1e-8 * (label == "111"), err_msg=label
        )


@pytest.mark.parametrize(
    ("source", "with_detritus", "without"),
    [
        ("ewe_csv/North_Sea-Diet_composition.csv", 13.93975, 0.101885),
        ("ewe_csv/North_Sea-Basic_input.csv", 13.93975, 0.101885),
        ("ecobase/464_Schlei_Fjord_1980.json", 0.080897, 0.110390),
    ],
)
def test_north_sea_and_schlei(data, source, with_detritus, without):
    assert leading(data / "ecopath" / source) == pytest.approx(without, abs=1e-6)
    assert leading(data / "ecopath" / source, keep_nonliving=True) == pytest.approx(
        with_detritus, rel=1e-6, abs=1e-6
    )


def test_the_mass_balance_matches_that_of_ewe(data):
    ours = read_web(data / "ecopath/ewe_csv/North_Sea-Basic_input.csv")
    theirs = pd.read_csv(data / "ecopath/ewe_csv/North_Sea-Basic_estimates.csv", index_col="Group name").loc[
        list(ours.names)
    ]
    # EwE computes and saves in single precision.
    np.testing.assert_allclose(ours.biomasses, theirs["Biomass (t/km²)"], rtol=1e-5)
    np.testing.assert_allclose(
        ours.consumption_ratios, theirs["Consumption / biomass (/year)"].fillna(0), rtol=1e-5
    )
    np.testing.assert_allclose(ours.ecotrophic_efficiencies, theirs["Ecotrophic Efficiency"], rtol=1e-5)
    np.testing.assert_allclose(ours.weighted_trophic_levels, theirs["Trophic level"], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "plain", "scaled"),
    [
        ("Antarctic_tundra_dry", 0.035796, 0.036866),
        ("Antarctic_tundra_wet", 0.239024, 0.259562),
        ("LovinkhoeveCP", 0.316359, 0.145298),
        ("LovinkhoeveIF", 0.121056, 0.059621),
    ],
)
def test_antarctic_and_soil_webs(data, name, plain, scaled):
    path = data / f"fluxes/antarctic_and_soil/{name}_flux.csv"
    assert [leading(path), leading(path, parameters={"scale_rows": True})] == pytest.approx(
        [plain, scaled], abs=1e-6
    )


@pytest.mark.parametrize("name", ["LovinkhoeveCP", "LovinkhoeveIF"])
def test_derived_fluxes_match_the_published_ones(data, name):
    published = read_web(data / f"fluxes/antarctic_and_soil/{name}_flux.csv", keep_nonliving=True)
    preferences = pd.DataFrame(published.fluxes / published.biomasses, published.names, published.names)
    nodes = data / f"fluxes/antarctic_and_soil/{name}_nodes.csv"
    web = read_web(preferences, orientation="consumer-first", species_table=nodes, keep_nonliving=True)
    assert web.fluxes is None
    np.testing.assert_allclose(Flux().flows(web)[0], published.fluxes, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "strength"),
    [("Broadstone stream", 5.75e-10), ("Gearagh Woodland", 2.79e-9), ("UK grasslands", 2.11e-9)],
)
def test_arts_mean_strengths(data, name, strength):
    web = read_web(data / "masses/pawar2019_links.csv", web_name=name)
    consumers, resources = np.nonzero(web.adjacency)
    gains = Art().efficiency * Art().consumption(web.masses[consumers], web.masses[resources])
    assert gains.mean() == pytest.approx(strength, rel=0.01)


SOILS = {
    "Andres2016": ("GA", "GB", "GC", "UGA", "UGB", "UGC"),
    "Holtkamp2011": ("Heathland", "Mid", "Old", "Young"),
    "deRuiter1994": ("CON", "CON10", "INT", "INT10"),
}
# The files that no test above reads. They are named, as the folder may hold others.
OTHER_FILES = [
    "webs/gateway/Broadstone_Stream.csv",
    "webs/gateway/Gearagh.csv",
    "ecopath/eiixml/WGOA_9May2025.eiixml",
    "ecopath/rpath/Ecosense_EBS_diet.csv",
    "ecopath/rpath/gen37_diet.csv",
    *(f"fluxes/fluxweb/{name}_mat.csv" for name in ("groups.level", "simple.case", "species.level")),
    *(f"fluxes/scor/{name}.scor" for name in ("Alaska_Prince_William_Sound", "Richards_Bay_C_Summer")),
    *(f"fluxes/soil_unsolved/{name}_imat.csv" for name in ("Hunt1987", "Koltz2018")),
    *(f"fluxes/soil_unsolved/{paper}_{site}_imat.csv" for paper, sites in SOILS.items() for site in sites),
    *(f"masses/cheddar/{name}/nodes.csv" for name in ("Benguela", "BroadstoneStream", "TL84")),
    "masses/pawar2019_links.csv",
]


@pytest.mark.parametrize("name", OTHER_FILES)
def test_the_other_files_load_and_are_analyzed(data, name):
    webs = read_webs(data / name)
    assert len(webs) == (9 if "pawar" in name else 1)
    for analysis in analyze(webs, metrics=["stability"]):
        assert np.isfinite(analysis.values["leading_real"])
