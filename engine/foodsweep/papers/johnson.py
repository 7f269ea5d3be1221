"""The empirical webs of Johnson et al. 2014, and the summaries in the tables of its supplement."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from foodsweep.readers.base import CONSUMER_FIRST, RESOURCE_FIRST
from foodsweep.readers.source import read_web

# The rows of the Akatore matrix give only the first word of these column names.
_AKATORE_SPECIES = (
    "Aoteapsyche raruraru",
    "Austrosimulium australense",
    "Coloburiscus humeralis",
    "Costachorema xanthoptera",
    "Helicopsyche albescens",
    "Polyplectropus puerilis",
    "Scirtid broad spp.",
    "Zelandoperla fenestrata",
)
_READING: dict[str, dict[str, Any]] = {
    "johnson": {"orientation": CONSUMER_FIRST},
    "web_of_life": {"orientation": RESOURCE_FIRST},
    "globalweb": {
        "orientation": RESOURCE_FIRST,
        "rename": {name.split()[0]: name for name in _AKATORE_SPECIES},
    },
}
FIGURE_S18 = {
    "incoherence": "q",
    "leading_real": "R",
    "leading_real_zero_diagonal": "R, no self-links",
    "mean_chain_length": "chain length",
    "directed_modularity": "modularity",
    "cannibal_count": "cannibals",
    "apex_count": "apex predators",
    "mean_trophic_level": "mean level",
}


def gather_webs(data: Path, folder: Path, largest: float = np.inf) -> pd.DataFrame:
    """Table S1, by label. Its webs come in four formats; each is saved in `folder` as a plain edge list."""
    table = pd.read_csv(data / "johnson_table_s1.csv")
    table = table[table.paper_S <= largest]
    table.index = pd.Index([Path(file).stem for file in table.file], name="path")
    folder.mkdir(parents=True, exist_ok=True)
    for label, file in table.file.items():
        web = read_web(data / file, **_READING.get(Path(file).parent.name, {}))
        links = pd.DataFrame(np.argwhere(web.adjacency), columns=["consumer", "resource"])
        links.map("s{}".format).to_csv(folder / f"{label}.csv", index=False)
    return table


def web_means(cube: xr.Dataset) -> xr.Dataset:
    """The paper's quantities, averaged over the replicates of each web."""
    quantities = {
        "R": cube.leading_real,
        "R_nc": cube.leading_real_zero_diagonal,
        "√S": cube.species_count**0.5,
        "√K": cube.mean_degree**0.5,
        "q": cube.incoherence,
        "q_nc": cube.incoherence_without_self_links,
        "B/S": cube.basal_share,
    }
    return xr.Dataset(quantities).mean("replicate").compute()


def correlations(means: xr.Dataset, rows: str) -> pd.DataFrame:
    """r² across webs, as in Tables S2 to S4. `nc` marks a quantity without self-links."""
    pairs = [("R", "√S"), ("R", "√K"), ("R", "q"), ("R_nc", "q_nc"), ("R_nc", "q")]
    squares = {f"{y} on {x}": xr.corr(means[y], means[x], "path") ** 2 for y, x in pairs}
    return pd.DataFrame({name: square.values for name, square in squares.items()}, means.get_index(rows))


def generator_overrides(row: Any) -> list[str]:
    """Give the sweep johnson_generators the size and the temperature of one row of Table S1."""
    return [
        f"web.richness={row.paper_S}",
        f"web.connectance={row.links / row.paper_S**2}",
        f"web.producers={row.paper_B}",
        f"web.attachment_temperature={row.paper_T}",
    ]


def mean_z_scores(generated: dict[str, xr.Dataset], empirical: xr.Dataset) -> pd.DataFrame:
    """Figure S20: |mean over webs of (generated mean − empirical) / generated sd|, where that sd is not 0."""
    names, scores = list(FIGURE_S18), []
    for label, cube in generated.items():
        spread = cube[names].std("replicate", ddof=1)
        deviation = cube[names].mean("replicate") - empirical[names].sel(path=label).mean("replicate")
        scores.append((deviation / spread.where(spread > 0)).to_dataframe())
    return pd.concat(scores)[names].groupby("web", sort=False).mean().abs().rename(columns=FIGURE_S18)


def mean_deviations(generated: dict[str, xr.Dataset], empirical: xr.Dataset) -> pd.DataFrame:
    """Figure S18: how far each generator's mean lies from the empirical value, averaged over webs."""
    names = list(FIGURE_S18)
    deviations = [
        abs(cube[names].mean("replicate") - empirical[names].sel(path=label).mean("replicate")).to_dataframe()
        for label, cube in generated.items()
    ]
    return pd.concat(deviations)[names].groupby("web", sort=False).mean().rename(columns=FIGURE_S18)
