"""The forms in which webs are really kept: each gives the web that its author meant."""

import dataclasses
import gzip
import json
import shutil

import numpy as np
import pytest

from foodsweep import InputError, read_web, read_webs
from foodsweep.cube.store.stored_webs import digest_of
from tests.readers.samples import ECOPATH_FILES, FILES, LINKS, SCOR, assert_same, by_name, links_of, write

COVE = {("mud shrimp", "glass alga"), ("spot goby", "mud shrimp")}
VOLE = {("fox", "vole"), ("vole", "grass")}
RECORDS = {
    ("glimmoth", "fenwort"),
    ("dusk shrike", "glimmoth"),
    ("reed vole", "fenwort"),
    ("dusk shrike", "reed vole"),
}
MASSES = {"algae": 1e-9, "snail": 1e-3, "roach": 0.04, "pike": 2}


@pytest.mark.parametrize(
    ("name", "links"),
    [
        ("interaction_type/records.tsv", RECORDS),
        ("interaction_type/all_pairs.csv", {("glimmoth", "fenwort"), ("dusk shrike", "glimmoth")}),
        ("graphml_eco/lagoon.graphml", COVE),
        ("graphml_eco/unknown_biomass.graphml", COVE),
        ("trait_columns/cove.csv", COVE),
        ("trait_columns/Cove-Consumption.csv", COVE),
        ("detritus_ee/half", COVE),
        ("detritus_ee/zero", COVE),
        ("cheddar_one_column/Marsh", {("Fictus albus", "silt"), ("Fictus niger minor", "Fictus albus")}),
        ("eiixml_detritus_diet", COVE),
        ("node_id_headers", {("2", "1"), ("3", "2"), ("4", "3"), ("4", "2")}),
        ("label_columns/codes.csv", {("SHR", "ALG"), ("GOB", "SHR")}),
        ("label_columns/described.tsv", {("SHR", "ALG"), ("GOB", "SHR")}),
        ("label_columns/v_columns.txt", {("2", "1"), ("4", "2")}),
        ("scor_counts", {(one.upper(), other.upper()) for one, other in COVE}),
        ("gml", {("mud shrimp", "glass alga")}),
        ("ewe_folder", COVE),
        ("plain_tables/freq.csv", VOLE),
        ("plain_tables/margins.csv", VOLE),
        (
            "plain_tables/wide.csv",
            VOLE | {("fox", "hare"), ("fox", "mouse"), ("hare", "grass"), ("hare", "clover")},
        ),
    ],
)
def test_the_links(name, links):
    web = read_web(FILES / name, orientation="resource-first")
    assert links_of(web) == links
    assert {*web.names} == {name for link in links for name in link}


def test_traits_beside_a_matrix_of_flows():
    web = read_web(FILES / "trait_columns/cove.csv")
    assert (web.biomasses.tolist(), web.fluxes[web.adjacency].tolist()) == ([9, 3, 1], [40, 5])


@pytest.mark.parametrize(("cells", "extra"), [("links", {("spot goby", "glass alga")}), ("none", set())])
def test_negative_cells_are_what_the_user_says(cells, extra):
    with pytest.raises(InputError, match="--negative-cells") as refusal:
        read_web(FILES / "minus_one", orientation="resource-first")
    assert "community_matrix" not in str(refusal.value)
    web = read_web(FILES / "minus_one", orientation="resource-first", negative_cells=cells)
    assert links_of(web) == COVE | {("grey tern", "spot goby")} | extra


def test_stray_quotes_are_refused_and_a_line_break_in_a_cell_is_not(tmp_path):
    with pytest.raises(InputError, match="line 2: a quote opens here and closes only on line 5"):
        read_web(FILES / "plain_tables/quotes.csv")
    text = 'predator,prey,note\nfox,vole,"seen once,\nin May"\nvole,grass,\n'
    assert links_of(read_web(write(tmp_path, {"w.csv": text}))) == VOLE


def test_other_production_enters_the_balance():
    web = read_web(FILES / "other_production")
    assert by_name(web, "biomasses")["mud shrimp"] == pytest.approx((5 + 5) / (4 * 0.8))
    assert by_name(web, "ecotrophic_efficiencies")["spot goby"] == pytest.approx(0.2 + 0.3)
    assert by_name(read_web(FILES / "detritus_ee/zero"), "biomasses")["mud shrimp"] == pytest.approx(1.5625)


def test_a_harvest_is_a_catch():
    web = read_web(FILES / "plain_tables/bay_groups.csv")
    assert by_name(web, "biomasses")["herring"] == pytest.approx((1.5 * 3 + 1.5) / (1.2 * 0.9))


def test_the_accumulation_of_a_stanza_stays_out_of_the_balance(tmp_path, capsys):
    files = ECOPATH_FILES["ewe"]
    other = files["m-Other production.csv"].replace("1,fish,0,0,0,0,0", "1,fish,0,0,0,0.4,0.2")
    web = read_web(write(tmp_path, {**files, "m-Other production.csv": other}))
    assert web.ecotrophic_efficiencies[0] == pytest.approx(0.25)
    assert "accumulation of stanzas, as EwE does: fish" in capsys.readouterr().err


def test_the_grid_of_consumption_stands_in_for_the_diets(tmp_path):
    grid = (
        ",Prey \\ predator,1,2,4\n1,fish,0,0,1\n2,zoo,8,0,7\n3,phyto,1,60,9\n4,mud,0,20,0\n5,Import,1,0,0\n"
    )
    write(tmp_path, {**ECOPATH_FILES["ewe"], "m-Consumption.csv": grid})
    expected = read_web(tmp_path)
    (tmp_path / "m-Diet composition.csv").unlink()
    assert_same(read_web(tmp_path), expected)


def test_stanzas_follow_their_growth_curve():
    from scipy.integrate import quad

    def integral(power, start, end):
        def density(years):
            survivors = np.exp(-2 * min(years, 1) - max(years - 1, 0))
            return survivors * (1 - np.exp(-0.4 * years)) ** power

        # A month's value stands for the half month before and after it.
        return quad(density, max(start - 1 / 24, 0), end - 1 / 24, points=[1])[0]

    web = read_web(FILES / "stanzas")
    young, adult = (integral(3, *ages) for ages in ((0, 1), (1, 60)))
    assert web.biomasses[:2] == pytest.approx([young / adult, 1], rel=0.005)
    intake = 5 * integral(2, 0, 1) / integral(2, 1, 60)
    assert web.consumption_ratios[:2] == pytest.approx([intake / (young / adult), 5], rel=0.005)


def test_a_model_of_rpath_in_r_gives_the_stanza_that_rpath_publishes():
    web = read_web(FILES / "r/rpath.rds")
    assert (web.biomasses[0], web.consumption_ratios[0]) == pytest.approx((0.1304249, 8.41402), rel=1e-6)


def test_levels_weighted_by_diet(tmp_path):
    web = read_web(FILES / "weighted_levels")
    np.testing.assert_allclose(
        [web.trophic_levels, web.weighted_trophic_levels], [[3.25, 2.5, 2, 1], [3.07, 2.1, 2, 1]]
    )
    # The fish imports a tenth of its food, and the zooplankton eats detritus.
    files = ECOPATH_FILES["rpath"]
    for keep in (False, True):
        web = read_web(write(tmp_path, files), keep_nonliving=keep)
        np.testing.assert_allclose(web.weighted_trophic_levels[:3], [1 + (0.8 * 2 + 0.1) / 0.9, 2, 1])
    web = read_web(
        write(tmp_path, {**files, "m_model.csv": files["m_model.csv"].replace("zoo,0,", "zoo,0.6,")})
    )
    assert web.weighted_trophic_levels[1] == pytest.approx(1.4)


def test_a_stored_web_without_the_shares_of_detritus_keeps_its_streams_and_has_no_weighted_levels(tmp_path):
    web = read_web(write(tmp_path, ECOPATH_FILES["plain"]))
    stored = dataclasses.replace(web, nonliving_shares=None)
    assert digest_of(stored) == digest_of(web)
    assert np.isnan(stored.weighted_trophic_levels).all()


def test_a_dropped_self_link_that_lowers_a_weighted_level_is_said(capsys):
    links = {"consumer": ["worm", "worm", "bird"], "resource": ["mud", "worm", "worm"], "flux": [1, 1, 1]}
    species = {"name": ["mud", "worm", "bird"], "dead": [1, 0, 0]}
    kept, left = (read_web(links, species_table=species, keep_nonliving=keep) for keep in (True, False))
    assert [by_name(web, "weighted_trophic_levels")["worm"] for web in (kept, left)] == pytest.approx([3, 2])
    assert "weighted trophic levels are lower (--keep-nonliving keeps it): worm" in capsys.readouterr().err


def test_weighted_levels_are_unknown_only_where_no_chain_ends():
    links = {"consumer": [*"abcdd"], "resource": [*"bapac"], "flux": [1, 1, 1, 1, 1]}
    levels = by_name(read_web(links), "weighted_trophic_levels")
    np.testing.assert_equal([levels[name] for name in "abcdp"], [np.nan, np.nan, 2, np.nan, 1])


@pytest.mark.parametrize(
    "name",
    ["matrix.rds", "frame_of_flags.rds", "links.rda", "ascii.rda", "table.rds", "sparse.rds", "network.rds"],
)
def test_objects_of_r(name):
    assert links_of(read_web(FILES / "r" / name, orientation="resource-first")) == LINKS


@pytest.mark.parametrize("name", ["r/vectors.rda", "r/cheddar.rds", "r/igraph.rds", "pond.xls", "pond.ods"])
def test_files_that_hold_links_and_masses(name):
    web = read_web(FILES / name, orientation="resource-first")
    assert links_of(web) == LINKS
    assert by_name(web, "masses") == pytest.approx(MASSES)


def test_a_list_of_webs_beside_a_function(capsys):
    webs = read_webs(FILES / "r/several.RData", orientation="resource-first")
    assert [(web.label, web.links) for web in webs] == [("several:spring", 4), ("several:fall", 3)]
    assert "ignored the objects: trap" in capsys.readouterr().err


@pytest.mark.parametrize(
    "name", ["r/matrix.rds", "r/links.rda", "r/ascii.rda", "pond.xls", "pond.ods", "gml/cove.gml"]
)
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    data = (FILES / name).read_bytes()
    with pytest.raises(InputError, match="cut"):
        read_web(write(tmp_path, {"cut": data[: len(data) // 2]}), orientation="resource-first")


def test_compressed_files_are_unpacked_up_to_the_limit(tmp_path, monkeypatch):
    path = write(tmp_path, {"w.csv.gz": gzip.compress(b"predator,prey\n" + b"fox,vole\nvole,grass\n" * 100)})
    assert links_of(read_web(path)) == VOLE
    monkeypatch.setattr("foodsweep.readers.text.MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="which is the limit"):
        read_web(path)


def test_mangal(tmp_path):
    names = ["algae", "snail", "roach", "pike", "bee"]
    nodes = [{"id": 50 + at, "original_name": name, "taxonomy": {"id": 7}} for at, name in enumerate(names)]
    links = [(*link, "predation", 1) for link in sorted(LINKS)]
    links += [("bee", "algae", "mutualism", 1), ("pike", "algae", "herbivory", 0)]
    interactions = [
        {"node_from": 50 + names.index(one), "node_to": 50 + names.index(other), "type": kind, "value": value}
        for one, other, kind, value in links
    ]
    files = {"whole.json": {"nodes": nodes, "interactions": interactions}}
    files |= {"apart/nodes.json": nodes, "apart/interactions.json": interactions}
    write(tmp_path, {name: json.dumps(content) for name, content in files.items()})
    assert [links_of(web) for web in read_webs(tmp_path)] == [LINKS, LINKS]
    several = [
        {part: [{**row, "network_id": at} for row in rows] for part, rows in files["whole.json"].items()}
        for at in (1, 2)
    ]
    webs = read_webs(write(tmp_path, {"several.json": json.dumps(several)}))
    assert {web.label: links_of(web) for web in webs} == {"several:1": LINKS, "several:2": LINKS}


def test_scor_as_fortran_writes_it(tmp_path):
    fortran = (
        SCOR.replace("1 2 40", "  1002 .4D+02").replace("2 3 6", "2 3 .6E 01").replace("-1\n", "-1. 0.\n")
    )
    assert_same(*(read_web(write(tmp_path, {"w.dat": text})) for text in (fortran, SCOR)))


def test_every_grid_of_ewe_belongs_to_its_model(tmp_path, capsys):
    folder = shutil.copytree(FILES / "ewe_folder", tmp_path / "model")
    write(folder, {"Cove-Some new grid.csv": ",Group name,1,2\n1,spot goby,-1,2\n2,mud shrimp,-3,-1\n"})
    assert [web.label for web in read_webs(sorted(folder.iterdir()))] == ["Cove"]
    assert "ignored the files: Cove-Non-market price.csv, Cove-Some new grid.csv" in capsys.readouterr().err
