"""The download of published data, from a server on this machine that stands in for GitHub."""

import functools
import hashlib
import http.server
import io
import shutil
import threading
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from foodsweep import read_web
from foodsweep.papers.download import conversions
from foodsweep.papers.download.fetching import checksum_of, main
from foodsweep.papers.download.sources import SOURCES, WHOLE_REPOSITORY, Source, read_checksums

FILES = Path(__file__).parent / "files"
POND, LAKE = b"1 2\r\n2 3\r\n", b"5 6\n"
CHECKSUMS = {f"webs/{n}.dat": hashlib.sha256(c).hexdigest() for n, c in {"pond": POND, "lake": LAKE}.items()}
FLOWS = np.array([[0, 8, 1], [0, 0, 2], [0, 0, 0]])


class Site:
    def __init__(self, folder):
        self.folder, self.data, self.asked, self.host = folder / "site", folder / "data", [], ""

    def serve(self, path, content):
        file = self.folder / "some/one" / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)

    def download(self, *sources, checksums=CHECKSUMS):
        return main([str(self.data), "--host", self.host], sources, checksums)

    def converted(self, file, conversion, checksum="unknown"):
        """The exit status, and the folder that holds the tables."""
        self.serve(f"raw/c0/{file}", (FILES / file).read_bytes())
        status = self.download(
            Source(("r",), "some/one", "c0", (file,), conversion), checksums={"r/": checksum}
        )
        return status, self.data / ("unverified/r" if status else "r")


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    site = Site(tmp_path)

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            site.asked.append(self.path)

    with http.server.HTTPServer(
        ("127.0.0.1", 0), functools.partial(Handler, directory=site.folder)
    ) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        site.host = f"http://127.0.0.1:{server.server_port}"
        yield site
        server.shutdown()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def webs_at(*paths):
    return Source(("webs",), "some/one", "c0", paths)


def test_files_are_found_by_checksum_and_fetched_once(site):
    site.serve("raw/c0/a pond (1).txt", POND)
    site.serve("archive/c0.zip", zipped({"x/notes": b"?", "x/inner.zip": zipped({"any name": LAKE})}))
    for _ in range(2):
        assert site.download(webs_at("a pond (1).txt", WHOLE_REPOSITORY)) == 0
    files = {file.name: file.read_bytes() for file in site.data.rglob("*") if file.is_file()}
    assert files == {"pond.dat": POND, "lake.dat": LAKE}
    assert len(site.asked) == 2


@pytest.mark.parametrize("content", [LAKE + b" ", zipped({"lake": LAKE})[:-30]], ids=["changed", "damaged"])
def test_a_changed_or_damaged_file_stays_out_of_the_data(site, capsys, content):
    site.serve("raw/c0/pond", POND)
    site.serve("raw/c0/lake", content)
    assert site.download(webs_at("pond", "lake")) == 1
    assert "has the checksum of webs/lake.dat." in capsys.readouterr().err
    assert [file.name for file in (site.data / "webs").iterdir()] == ["pond.dat"]
    assert (site.data / "unverified/webs/lake").read_bytes() == content


def test_a_missing_source_is_named_and_the_others_are_fetched(site, capsys):
    site.serve("raw/c0/both.zip", zipped({"a": POND, "b": LAKE}))
    assert site.download(webs_at("gone"), webs_at("both.zip")) == 1
    assert f"cannot download {site.host}/some/one/raw/c0/gone (HTTP Error 404" in capsys.readouterr().err
    assert (site.data / "webs/lake.dat").exists()


def test_a_file_of_the_users_own_is_not_overwritten(site, capsys):
    (site.data / "webs").mkdir(parents=True)
    (site.data / "webs/pond.dat").write_text("mine")
    assert site.download(webs_at("pond")) == 1
    assert "Move it away" in capsys.readouterr().err
    assert (site.data / "webs/pond.dat").read_text() == "mine"


def test_converted_tables_are_kept_only_if_their_numbers_are_the_expected_ones(site, tmp_path, capsys):
    (expected := tmp_path / "expected").mkdir()
    for name, matrix in {"01": FLOWS - FLOWS.T, "02": -FLOWS}.items():
        pd.DataFrame(matrix * (1 + 1e-14)).to_csv(expected / f"{name}_jacobian.csv", quoting=2)
    status, folder = site.converted("jacob.RData", conversions.jacobians, checksum_of(expected))
    assert status == 0
    assert read_web(folder / "01_jacobian.csv", content="community_matrix").names[1:] == ("mite", "spider")

    shutil.rmtree(folder)
    pd.DataFrame(-FLOWS * (1 + 1e-7)).to_csv(expected / "02_jacobian.csv")
    assert site.converted("jacob.RData", conversions.jacobians, checksum_of(expected))[0] == 1
    assert "differ from those behind our results" in capsys.readouterr().err
    assert [file.name for file in site.data.iterdir()] == ["unverified"]


def test_r_data_of_another_layout_is_an_error_with_its_remedy(site, capsys):
    assert site.converted("Moss.rda", conversions.flow_networks)[0] == 1
    assert "not laid out as expected" in capsys.readouterr().err


def test_ecopath_models(site):
    web = read_web(site.converted("ecopath.Rdata", conversions.ecopath_models)[1] / "001_diet.csv")
    assert web.names == ("kelp", "cod", "cod (2)")
    assert web.diets == pytest.approx(FLOWS.T / 10)
    traits = np.array([web.biomasses, web.production_ratios, web.consumption_ratios])
    assert traits.tolist() == [[9, 2, 1], [5, 1, 0.5], [0, 6, 3]]


def test_flux_models(site):
    web = read_web(site.converted("Moss.rda", conversions.flux_models)[1] / "Moss_flux.csv")
    assert web.names == ("mite", "spider")
    assert (web.fluxes[1, 0], web.efficiencies[1, 0], web.loss_rates[1]) == pytest.approx((2, 0.24, 1))


def test_soil_communities(site):
    folder = site.converted("soils.rda", conversions.soil_communities)[1]
    for name in ("One", "Sites_Dry", "Sites_Wet"):
        web = read_web(folder / f"{name}_imat.csv", keep_nonliving=True)
        assert np.array_equal(web.adjacency, FLOWS.T > 0)
        assert web.biomasses.tolist() == [100, 3, 1]


def test_flow_networks_of_eight_living_groups_get_our_efficiency(site):
    folder = site.converted("troModels.rda", conversions.flow_networks)[1]
    assert not (folder / "01_flux.csv").exists()
    web = read_web(folder / "02_flux.csv")
    assert np.array_equal(web.fluxes, 10 * np.eye(8, k=-1))
    # Group i respires i of an inflow of 10, and group 2 imports 10 more.
    assert web.efficiencies.diagonal(-1) == pytest.approx([0.7, 0.5, 0.4, 0.3, 0.2, 0.1, 0.02])


def test_each_checksum_has_one_source():
    folders = [folder for source in SOURCES for folder in source.folders]
    assert sorted(folders) == sorted({name.rpartition("/")[0] for name in read_checksums()})


def test_the_checksums_are_those_of_the_published_data(data):
    checksums = read_checksums()
    assert {name: checksum_of(data / name) for name in checksums} == checksums
