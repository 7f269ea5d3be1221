"""Any web, written in each layout by other code than ours, reads back the same."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from foodsweep import read_web
from tests.readers.samples import links_of

NAMES = [
    "Esox lucius",
    "brème",
    "alga sp. 2",
    "roach, young",
    "Baetis_rhodani",
    "St. Peter's fish",
    "CPOM",
    "zoo & co",
]
NAMES += ["Gammarus (adult)", "Detritus", "12-spot beetle", "щука"]


@st.composite
def webs(draw):
    """Weights with resources in rows. Each species but the first eats an earlier one, so none is left out."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    size = draw(st.integers(4, len(NAMES)))
    eaten = rng.random((size, size)) < draw(st.sampled_from([0, 0.15, 0.5]))
    eaten[:, 0] = False
    eaten[rng.integers(np.arange(1, size)), np.arange(1, size)] = True
    names = list(rng.permutation(NAMES)[:size].tolist())
    order = rng.permutation(size)
    return pd.DataFrame(eaten * rng.integers(2, 400, (size, size)) / 8.0, names, names).iloc[order, order]


def long(web):
    return web.rename_axis(index="prey", columns="predator").stack().rename("weight").reset_index()


def links(web):
    return long(web).query("weight > 0")


def graph(web):
    return nx.from_pandas_adjacency(web, nx.DiGraph)


def wide(web):
    diets = links(web).groupby("predator").prey.agg(list)
    table = diets.apply(pd.Series)
    return table.rename(columns=lambda at: f"prey {at + 1}")


def typed(web):
    rows = [
        (row.predator, "eats", row.prey) if at % 2 else (row.prey, "eatenBy", row.predator)
        for at, row in enumerate(links(web).itertuples())
    ]
    rows.append((web.index[0], "pollinates", web.index[1]))
    return pd.DataFrame(rows, columns=["sourceTaxonName", "interactionTypeName", "targetTaxonName"])


def coded(web):
    codes = list(range(1, len(web) + 1))
    return web.set_axis(codes, axis=1).reset_index(names="name").set_axis(codes)


def scor(web, path):
    numbers = {name: at for at, name in enumerate(web.index, 1)}
    flows = [f"{numbers[row.prey]} {numbers[row.predator]} {row.weight}" for row in links(web).itertuples()]
    lines = ["A web", f"{len(web)} {len(web)}", *web.index, *["-1"] * 4, *flows, "-1"]
    path.write_text("\n".join(lines), encoding="utf-8")


WEIGHTED = {
    "list.csv": lambda web, path: links(web).to_csv(path),
    "list.tsv": lambda web, path: links(web).iloc[:, ::-1].to_csv(path, sep="\t", index=False),
    "all_pairs.csv": lambda web, path: long(web).to_csv(path, sep=";", decimal=",", index=False),
    "headless.csv": lambda web, path: links(web).to_csv(path, header=False, index=False),
    "square.csv": lambda web, path: web.to_csv(path),
    "turned.csv": lambda web, path: web.T.iloc[::-1].rename_axis("consumer").to_csv(path),
    "gaps.csv": lambda web, path: web.where(web > 0).dropna(how="all").dropna(how="all", axis=1).to_csv(path),
    "margins.csv": lambda web, path: (
        long(web).pivot_table("weight", "prey", "predator", "sum", margins=True).to_csv(path)
    ),
    "with_columns.csv": lambda web, path: web.assign(TrophicLevel=2.5, guild="some").to_csv(path),
    "coded.csv": lambda web, path: coded(web).to_csv(path),
    "numbered_rows.csv": lambda web, path: web.reset_index(drop=True).to_csv(path),
    "write_table.txt": lambda web, path: web.to_csv(path, sep=" ", index_label=False, quoting=2),
    "square.xlsx": lambda web, path: web.to_excel(path),
    "list.rds": lambda web, path: rdata.write_rds(
        path, links(web).astype({"prey": object, "predator": object}).reset_index(drop=True)
    ),
    "list.json": lambda web, path: links(web).to_json(path, orient="records"),
    "graph.json": lambda web, path: path.write_text(json.dumps(nx.node_link_data(graph(web), edges="links"))),
    "graph.graphml": lambda web, path: nx.write_graphml(graph(web), path),
    "graph.gml": lambda web, path: nx.write_gml(graph(web), path),
    "graph.net": lambda web, path: nx.write_pajek(graph(web), path),
    "flows.scor": scor,
}
BINARY = {
    "flags.csv": lambda web, path: (
        long(web > 0).rename(columns={"weight": "present"}).to_csv(path, index=False)
    ),
    "wide.csv": lambda web, path: wide(web).to_csv(path),
    "typed.tsv": lambda web, path: typed(web).to_csv(path, sep="\t", index=False),
    "marks.csv": lambda web, path: web.map(lambda weight: "x" if weight else "").to_csv(path),
}


@pytest.mark.parametrize("layout", WEIGHTED | BINARY)
@settings(max_examples=8, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(webs())
def test_a_web_reads_back(tmp_path, layout, written):
    (WEIGHTED | BINARY)[layout](written, tmp_path / layout)
    content = "links" if layout == "headless.csv" else None
    web = read_web(tmp_path / layout, orientation="resource-first", content=content)
    assert links_of(web) == {(row.predator, row.prey) for row in links(written).itertuples()}
    if layout in WEIGHTED:
        weights = web.preferences if web.fluxes is None else web.fluxes
        np.testing.assert_array_equal(weights.T, written.loc[list(web.names), list(web.names)])
