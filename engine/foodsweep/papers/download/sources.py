"""Where the published data lies on GitHub, and the checksums of what it must yield."""

import dataclasses
from pathlib import Path
from urllib.parse import quote

from foodsweep.papers.download import conversions

# A file has the SHA-256 of its bytes. A converted folder, which ends in /, has that of its tables' numbers.
CHECKSUMS = Path(__file__).with_name("checksums.txt")
WHOLE_REPOSITORY = ""


@dataclasses.dataclass(frozen=True)
class Source:
    """Without a conversion, the wanted files are found by their checksums, also within zip archives."""

    folders: tuple[str, ...]
    repository: str
    revision: str
    paths: tuple[str, ...]
    conversion: conversions.Conversion | None = None

    def address(self, host: str, path: str) -> str:
        place = f"raw/{self.revision}/{quote(path)}" if path else f"archive/{self.revision}.zip"
        return f"{host.rstrip('/')}/{self.repository}/{place}"


def read_checksums(file: Path = CHECKSUMS) -> dict[str, str]:
    return {name: checksum for checksum, name in map(str.split, file.read_text("utf-8").splitlines())}


# HEAD stands where the files changed over time, and the commit that gave our tables is not known.
SOURCES = (
    Source(
        ("masses",),
        "mhasoba/Size-ratio_paper",
        "38a447458a0d565b77d4d606446714d63474cb1f",
        ("Data/AllWebCRs.csv",),
    ),
    Source(
        ("webs/johnson",),
        "nrodgers1/Trophic-Analysis-of-Dircted-Networks",
        "4a8e8809c40c32511773b199965681d0c303c587",
        ("Github/Network_Data_MJS20 (1).zip",),
    ),
    Source(
        ("webs/pajek",),
        "bavla/Nets",
        "bc05e4452225fe5bd4175ad23bef01819730e288",
        tuple(f"data/Pajek/bio/FoodWeb/{name}" for name in ("Webs_paj.zip", "ATLSS_paj.zip", "cypwet.paj")),
    ),
    Source(
        ("webs/globalweb", "webs/web_of_life"),
        "Chrisb590/On-the-nature-of-structure-in-open-empirical-food-webs",
        "86da18e4db30495aaa2ad3ecd932e020a62e111f",
        (WHOLE_REPOSITORY,),
    ),
    Source(
        ("matrices/neutel",),
        "amynang/Diagonals",
        "56347595971b65e1a9591aae17c23fbb4bb77c0e",
        ("jacob.RData",),
        conversions.jacobians,
    ),
    Source(
        ("ecopath/jacquet2016",),
        "theodatasci/theodatasci.github.io",
        "4bce08d4caa699fae42e38fa40f77e92b5a5eedc",
        tuple(
            f"courses/networks/Claire/Dataset_FW/{name}.Rdata"
            for name in ("GroupName", "B_vec", "P_vec", "Q_vec", "DIET")
        ),
        conversions.ecopath_models,
    ),
    Source(
        ("fluxes/antarctic_and_soil",),
        "dswdejonge/fwmodels",
        "HEAD",
        tuple(
            f"data/{name}.rda"
            for name in ("Antarctic_tundra_dry", "Antarctic_tundra_wet", "LovinkhoeveCP", "LovinkhoeveIF")
        ),
        conversions.flux_models,
    ),
    Source(
        ("fluxes/soil_unsolved",),
        "robertwbuchkowski/soilfoodwebs",
        "HEAD",
        tuple(
            f"data/{name}.rda"
            for name in ("Andres2016", "Holtkamp2011", "Hunt1987", "Koltz2018", "deRuiter1994")
        ),
        conversions.soil_communities,
    ),
    Source(("enar",), "SEELab/enaR", "HEAD", ("data/troModels.rda",), conversions.flow_networks),
)
