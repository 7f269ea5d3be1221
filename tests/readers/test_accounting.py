"""Each column, sheet and attribute is used or named. One that may decide about links is never ignored."""

import openpyxl
import pytest

from foodsweep import InputError, read_web, read_webs
from tests.readers.samples import (
    ECOPATH_FILES,
    EXAMPLES,
    FILES,
    GRAPHML,
    LINKS,
    PAJEK,
    by_name,
    links_of,
    write,
)

VOLE = {("fox", "vole"), ("vole", "grass")}


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: read_web(write(tmp_path, {"w.csv": text}), **options)


def with_column(heading, *cells):
    rows = ("fox,vole", "vole,grass", "grass,fox")
    return f"predator,prey,{heading}\n" + "".join(
        f"{row},{cell}\n" for row, cell in zip(rows, cells, strict=True)
    )


@pytest.mark.parametrize(
    "text",
    [
        *(with_column(name, 3, 1, 0) for name in ("Freq", "count", "n", "link", "interaction", "weight")),
        with_column("present", "TRUE", "TRUE", "FALSE"),
        with_column("eats", "yes", "Yes", "no"),
        "prey (Latin),prey (common),predator (Latin)\nvole,field mouse,fox\ngrass,hay,vole\n",
        with_column("observed", "Y", "Y", "N"),
        with_column("present", "T", "T", "F"),
        with_column("link", 1, 1, ""),
        "predator,prey,other prey\nfox,,vole\nvole,grass,\n",
        "prey,grass,vole,fox,n_predators\ngrass,0,1,0,1\nvole,0,0,1,1\nfox,0,0,0,0\n",
        with_column("interaction.type", "predacious", "herbivorous", "habitat"),
        with_column("what", "predation", "herbivory", "mutualism"),
        with_column(
            "interactionTypeId,interactionTypeName", "RO:1,eats", "RO:1,eats", "RO:2,visitsFlowersOf"
        ),
        "target,relation,source\nvole,preysOn,fox\nvole,is eaten by,grass\n",
        "fox,eats,vole\ngrass,eaten by,vole\nbee,pollinates,grass\n",
        "species,prey\nfox,vole\nvole,grass\ngrass,\n",
        "prey,predator 1,predator 2\ngrass,,vole\nvole,fox\n",
        "Cons. sp.;Resource troph. sp.\nfox;vole\nvole;grass\n",
        "#,predator,prey\n1,fox,vole\n2,vole,grass\n",
        "prey,fox,vole,guild\nvole,x,,grazer\ngrass,,x,plant\n",
        "prey,grass,vole,fox,Biomass,Depth\ngrass,0,1,0,9,2\nvole,0,0,1,3,2\nfox,0,0,0,1,2\n",
        "prey,grass,vole,fox\ngrass,0,1,0\nvole,0,0,1\nfox,0,0,0\nTrophic level,1,2,3\n",
        "prey,grass,vole,fox\ngrass,0,1,0\nvole,0,0,1\nfox,0,0,0\nA one marks a link that was seen.\n",
        "from,to,flux\nInput,grass,9\ngrass,vole,3\nvole,fox,1\nfox,Respiration,1\n",
    ],
)
def test_only_feeding_links_are_links(read, text):
    assert links_of(read(text)) == VOLE


@pytest.mark.parametrize(
    ("text", "column", "answer"),
    [
        (with_column("type", "A", "A", "B"), "type", {"link_types": "a"}),
        (with_column("LinkTypeID", 1, 2, 7), "LinkTypeID", {"link_types": [1, 2]}),
        (
            with_column("type", "predation", "nibbling", "kissing"),
            "type",
            {"link_types": ["predation", "nibbling"]},
        ),
        (with_column("gesehen", 4, 2, 0), "gesehen", {"link_column": "Gesehen"}),
        (
            with_column("year,confirmed", "1999,1", "1999,1", "2001,0"),
            "confirmed",
            {"link_column": "confirmed"},
        ),
        (with_column("status", "present", "present", "absent"), "status", {"link_column": "status"}),
        (with_column("valid", 1, 1, 0), "valid", {"link_column": "valid"}),
        (with_column("prey consumed", 1, 1, 0), "prey consumed", {"link_column": "prey consumed"}),
        (with_column("n,link", "0,1", "4,1", "0,0"), "link", {"link_column": "link"}),
    ],
)
def test_a_column_that_may_decide_is_asked_about(read, text, column, answer):
    with pytest.raises(InputError, match=f"the column '{column}'.*--ignore-column"):
        read(text)
    assert links_of(read(text, **answer)) == VOLE
    assert read(text, ignore_columns=[column, "n"]).links == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("species,prey,predators\nvole,grass,fox\nfox,vole,owl\n", "'species' also names species"),
        ("predator,prey,prey 2,weight\nfox,vole,hare,0.7\n", "further species under prey 2"),
        ("source,target,Type\na,b,Undirected\n", "line 2: this link has no direction"),
        ("source,target,type\na,b,eats\nb,c,predation\n", "line 3: this link's type does not say who eats"),
        (with_column("type", "eats", "eats", "eaten by"), "line 4: this link's type runs against"),
        (with_column("type", *["pollination"] * 3), "no link is of a feeding type"),
        ("prey,Gra,Vol,Fox\ngrass,0,1,0\nvole,0,0,1\nfox,0,0,0\n", "--content adjacency"),
        ("prey,a,b,c,d,pH\na,0,1,0,0,7\nb,0,0,1,0,6\nc,0,0,0,1,7\nd,0,0,0,0,8\n", "'pH' has no row"),
        ("prey,a,b,c\na,-1,0.3,0\nb,0,-1,1\nc,0,0,-1\n", "--negative-cells.*community_matrix"),
        ("predator,prey,predator mass (stone),prey mass (g)\nfox,vole,1,30\n", "not all in a known unit"),
        ("predator,prey,predator mass,prey mass (g)\nfox,vole,5,30\n", "not all in a known unit"),
        ("predator,prey,predator mass (log g)\nfox,vole,3\n", "which logarithm"),
    ],
)
def test_what_cannot_be_known_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_rows_and_columns_may_be_matched_by_their_order(read):
    assert (
        links_of(read("prey,Gra,Vol,Fox\ngrass,0,1,0\nvole,0,0,1\nfox,0,0,0\n", content="adjacency")) == VOLE
    )


@pytest.mark.parametrize(
    "text",
    [
        ",,plants,mammals,mammals\n,,grass,vole,fox\nplants,grass,0,1,0\nmammals,vole,0,0,1\nmammals,fox,0,0,0\n",
        ",grass,vole,fox\n,1,2,3\ngrass,0,1,0\nvole,0,0,1\nfox,0,0,0\n",
        ",V1,V2,V3\ngrass,0,1,0\nvole,0,0,1\nfox,0,0,0\n",
        ",Var1,Var2,Freq\n1,grass,vole,1\n2,vole,fox,1\n3,grass,fox,0\n",
    ],
)
def test_headings_that_name_no_role(read, text):
    assert links_of(read(text, orientation="resource-first")) == VOLE


@pytest.mark.parametrize(
    "text", ["herbivores,plants\nowls,herbivores\n", ",sp1,sp2,sp3\n1,0,1,0\n2,0,0,1\n3,0,0,0\n"]
)
def test_species_may_be_called_like_rarer_headings(read, text):
    web = read(text, orientation="consumer-first")
    assert (web.richness, web.links) == (3, 2)


def test_a_total_of_any_name_shows_by_its_sums(read):
    web = read("prey,pike,snail,roach,Kaikki\nalgae,0,1,1,2\nsnail,0,0,1,1\nroach,1,0,0,1\nKaikki,1,1,2,4\n")
    assert links_of(web) == LINKS


def test_several_prey_in_one_cell(read):
    assert links_of(read('predator,prey\nsnail,algae\nroach,"snail, algae"\npike,roach\n')) == LINKS
    assert read('predator,prey\npike,"roach, young"\nroach,algae\n').richness == 4


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("predator mass (log10 g)", "3.69897"),
        ("predator mass (lb)", "11.02311"),
        ("ln_predator_mass_kg", "1.609438"),
        ("PredatorMassG", "5000"),
        ("predator weight [mg dry]", "5e6"),
        ("Predator mass,Predator mass unit", "5000,g"),
    ],
)
def test_masses_become_kilograms(read, heading, cells):
    web = read(f"predator,prey,{heading},prey mass (g)\nfox,vole,{cells},30\n")
    assert by_name(web, "masses") == pytest.approx({"fox": 5, "vole": 0.03}, rel=1e-6)


def test_a_row_of_units_counts(tmp_path):
    files = {"links.csv": "predator,prey\nfox,vole\n", "nodes.csv": "name,mass\n,g\nfox,5000\nvole,30\n"}
    assert read_web(write(tmp_path, files)).masses.tolist() == [5, 0.03]


def test_an_unknown_unit_and_missing_masses_are_said(read, capsys):
    assert read("predator,prey,predator mass (g/m2)\nfox,vole,7\n").masses[0] == 7
    remarks = capsys.readouterr().err
    assert "unknown unit 'g m2' as they are" in remarks
    assert "which a model that needs one fills in: vole" in remarks


PLAIN, EWE = ECOPATH_FILES["plain"], ECOPATH_FILES["ewe"]


@pytest.mark.parametrize(
    "files",
    [
        {"w.csv": "predator,prey,zebra\nfox,vole,May\n"},
        {"w.csv": "prey,fox,vole,zebra\nvole,1,0,grazer\ngrass,0,1,plant\n"},
        {"w.csv": "code,zebra,G,V,F\nG,grass,0,1,0\nV,vole,0,0,1\nF,fox,0,0,0\n"},
        {"links.csv": "predator,prey\nfox,vole\n", "nodes.csv": "name,mass,zebra\nfox,2,1\nvole,1,2\n"},
        {
            **PLAIN,
            "m_groups.csv": PLAIN["m_groups.csv"].replace("catch", "zebra").replace(",,0.5", ",80,0.5"),
        },
        {**EWE, "m-Other production.csv": EWE["m-Other production.csv"].replace("Immigration", "zebra")},
        {**EWE, "m-zebra.csv": "a,b\nc,d\n"},
        {"m.eiixml": ECOPATH_FILES["eiixml"]["m.eiixml"].replace("DiscardMortality", "zebra")},
        {"m.eiixml": ECOPATH_FILES["eiixml"]["m.eiixml"].replace("EcopathCatch", "zebra")},
        {"m.json": ECOPATH_FILES["ecobase_json"]["m.json"].replace('"pp"', '"zebra": "1", "pp"')},
        {"w.graphml": GRAPHML.replace('"biomass"', '"zebra"')},
        {"w.graphml": GRAPHML.replace('"flux"', '"zebra"')},
        {"w.paj": PAJEK.replace("bio-masses", "zebra")},
        {"w.gml": (FILES / "gml/cove.gml").read_text().replace("id 0", "id 0 zebra [ x 1 ]")},
    ],
)
def test_what_is_not_used_is_named(tmp_path, capsys, files):
    read_web(write(tmp_path, files), orientation="resource-first")
    assert any("ignored" in line and "zebra" in line for line in capsys.readouterr().err.splitlines())


def test_each_sheet_of_links_gets_its_own_species_and_the_others_are_named(tmp_path, capsys):
    sheets = {"README": [["fox", "Vulpes"], ["vole", "Microtus"], ["hare", "Lepus"]], "old": [["a", "b"]]}
    for month, mass in (("may", 4), ("june", 5)):
        sheets[f"{month} links"] = [["predator", "prey"], ["fox", "vole"]]
        sheets[f"{month} nodes"] = [["name", "mass (kg)"], ["fox", mass], ["vole", 1]]
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book["old"].sheet_state = "hidden"
    book.save(tmp_path / "w.xlsx")
    assert [web.masses[0] for web in read_webs(tmp_path / "w.xlsx")] == [4, 5]
    assert capsys.readouterr().err == "w: ignored the hidden sheets: old\nw: ignored the sheets: README\n"


def test_many_files_get_one_summary(tmp_path, capsys):
    write(tmp_path, {f"w{at}.csv": f"predator,prey,date{at}\nfox,vole,May\n" for at in range(30)})
    assert len(read_webs(tmp_path)) == 30
    summary, hint = capsys.readouterr().err.splitlines()
    assert summary.startswith("w0: ignored the columns: date0 (likewise 29 more webs")
    assert "--format json" in hint


def test_dropping_species(read, tmp_path, capsys):
    web = read("predator,prey\nsnail,algae\nroach,snail\npike,roach\nroach,algae\n", drop=["Pike", "snail"])
    assert links_of(web) == {("roach", "algae")}
    matrix = ",a,b,mud\na,-1,-2,7\nb,3,-4,8\nmud,-5,-6,-9\n"
    assert read(matrix, drop="mud").community_matrix.tolist() == [[-1, -2], [3, -4]]
    with pytest.raises(InputError, match="Did you mean 'mud'"):
        read(matrix, drop="mudd")
    webs = read_webs([tmp_path / "w.csv", EXAMPLES / "pond.csv"], drop="mud")
    assert webs[0].richness == 2
    assert "pond: has no such species to drop: mud" in capsys.readouterr().err


def test_a_dropped_group_stays_in_the_mass_balance(tmp_path):
    assert by_name(read_web(write(tmp_path, PLAIN), drop="fish"), "biomasses") == pytest.approx(
        {"zoo": 1, "phyto": 4}
    )
