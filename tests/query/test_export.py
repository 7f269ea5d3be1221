import io
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr

import foodsweep
from foodsweep.cli.main import main
from foodsweep.core.tables import write_csv, write_json
from foodsweep.cube.query.selection import Selection
from foodsweep.errors import InputError
from tests.query.cubes import POISON, finished_rows

pytestmark = pytest.mark.usefixtures("small_blocks")
KEYS = ["richness", "efficiency", "web", "replicate"]


@pytest.mark.parametrize("name", ["rows.csv", "rows.parquet"])
def test_a_tidy_file_has_each_finished_replicate_exactly(cube, tmp_path, name):
    cube = cube.assign_coords(web=["niche", "cascade"]).compute()
    cube.foodsweep.export(path := tmp_path / name)
    ours = pd.read_csv(path, engine="pyarrow") if name.endswith("csv") else pd.read_parquet(path)
    theirs = finished_rows(cube, "leading_real", "survivors")
    assert list(ours)[:6] == [*KEYS, "outcome", "verdict"]
    assert set(ours.outcome) == {"steady", "oscillating", "failed"}
    for column in [*KEYS, "leading_real", "survivors"]:
        np.testing.assert_array_equal(ours[column].to_numpy(), theirs[column].to_numpy())


def test_parquet_keeps_units_counts_and_the_config(cube, tmp_path):
    cube.assign_attrs(config="{}").foodsweep.export(tmp_path / "a.parquet", where="richness=10")
    schema = pq.read_schema(tmp_path / "a.parquet")
    assert schema.field("leading_real").metadata[b"units"] == b"1/time"
    assert (str(schema.field("survivors").type), schema.metadata[b"config"]) == ("int64", b"{}")


def test_an_extra_dimension_becomes_rows(cube):
    table = cube.foodsweep.table("loop_sum", "persistence", where="richness=10")
    expected = finished_rows(cube.sel(richness=[10]), "loop_sum")
    assert len(table) == len(expected)
    assert table.groupby("loop_length").loop_sum.sum().tolist() == pytest.approx(
        expected.groupby("loop_length").loop_sum.sum().tolist()
    )
    with pytest.raises(InputError, match="different extra dimensions"):
        cube.foodsweep.table("loop_sum", "biomass")


def test_netcdf_is_the_cube_with_pending_values_blanked(cube, tmp_path):
    cube = cube.assign_coords(efficiency=[False, True]).assign_attrs(config='{"seed": 1}').compute()
    cube.foodsweep.export(tmp_path / "cube.nc", where=["richness=30,20", "loop_length>2"])
    part = cube.sel(richness=[30, 20], loop_length=[3, 4])
    with xr.open_dataset(tmp_path / "cube.nc") as read:
        for name in ("leading_real", "loop_sum", "biomass"):
            xr.testing.assert_identical(read[name], part[name].where(part[name] != POISON))
        xr.testing.assert_equal(read.verdict, part.verdict.where(part.outcome > 0, 0))
        assert (read.attrs, read.outcome.flag_meanings) == (cube.attrs, cube.outcome.flag_meanings)
    with pytest.raises(InputError, match="full grid"):
        cube.foodsweep.export(tmp_path / "cube.nc", where="outcome=steady")


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers(cube, tmp_path):
    stream = io.StringIO()
    write_csv(
        pd.DataFrame({"=name": ["=1+1", "@cod", "-x", "a\r=1"], "value": [-1.5, 0.1 + 0.2, np.nan, 2]}),
        stream,
    )
    assert stream.getvalue() == "'=name,value\n'=1+1,-1.5\n'@cod,0.30000000000000004\n'-x,\n\"a\n=1\",2.0\n"
    cube.foodsweep.export(tmp_path / "a.csv", "persistence", where="richness=10")
    assert set(pd.read_csv(tmp_path / "a.csv").web) == {"niche", "'=cascade, $old$"}


def test_json_is_strict():
    write_json(pd.DataFrame({"x": [np.nan, -np.inf, 1.5]}), stream := io.StringIO())
    assert json.loads(stream.getvalue()) == [{"x": None}, {"x": "-Infinity"}, {"x": 1.5}]


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.nc"])
def test_an_interrupted_export_leaves_the_old_file_and_nothing_else(cube, tmp_path, monkeypatch, name):
    (path := tmp_path / name).write_text("old")
    blocks = Selection.blocks

    def interrupted(self, width):
        yield next(blocks(self, width))
        raise KeyboardInterrupt

    monkeypatch.setattr(Selection, "blocks", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cube.foodsweep.export(path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("store", "folder"),
        ("store/a.csv", "inside a store"),
        ("a.xls", "parquet"),
        ("no/a.csv", "does not exist"),
    ],
)
def test_a_bad_target_is_refused(cube, tmp_path, name, message):
    (tmp_path / "store").mkdir()
    (tmp_path / "store/zarr.json").write_text("{}")
    with pytest.raises(InputError, match=message):
        cube.foodsweep.export(tmp_path / name)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["store", "zarr.json"]


def test_species_have_their_names_and_no_padding(tmp_path, capsys):
    species = {"a": ["alga", "snail"], "b": ["kelp", "urchin", "otter"]}
    for label, names in species.items():
        links = pd.DataFrame({"consumer": names[1:], "resource": names[:-1]})
        links.to_csv(tmp_path / f"{label}.csv", index=False)
    overrides = ["web=file", f"web.path='{tmp_path}/?.csv'", "model=interaction_matrix", "replicates=1"]
    foodsweep.run("base", [*overrides, "metrics=[species]", "cluster=serial"], tmp_path / "a.zarr")
    cube = foodsweep.open(tmp_path / "a.zarr")
    levels = {name: index + 1 for names in species.values() for index, name in enumerate(names)}
    for name, read in {"rows.csv": pd.read_csv, "rows.parquet": pd.read_parquet}.items():
        cube.foodsweep.export(tmp_path / name, "species_trophic_level")
        rows = read(tmp_path / name)
        assert (len(rows), dict(zip(rows.species, rows.species_trophic_level, strict=True))) == (5, levels)
        assert rows.species_index.tolist() == [0, 1, 0, 1, 2]
    capsys.readouterr()
    main(
        [
            "query",
            str(tmp_path / "a.zarr"),
            "species_trophic_level",
            "--by",
            "path,species",
            "--format",
            "csv",
        ]
    )
    means = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="species_name").dropna()
    assert means.species_trophic_level_mean.to_dict() == levels
    cube.foodsweep.export(tmp_path / "b.nc", "species_trophic_level")
    with xr.open_dataset(tmp_path / "b.nc") as grid:
        assert grid.species_count.values.ravel().tolist() == [2, 3]
        found = dict(
            zip(grid.species_name.values.ravel(), grid.species_trophic_level.values.ravel(), strict=True)
        )
    assert np.isnan(found.pop(""))
    assert found == levels
    assert sorted(cube.sel(path="b").foodsweep.table("species_trophic_level").species) == sorted(species["b"])


@pytest.mark.parametrize(("suffix", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_webs_in_bulk_give_the_stored_numbers(store, tmp_path, capsys, suffix, read):
    filters = ["--where", "web=cascade,replicate<3", "--where", "connectance>0.1", "--format", suffix]
    assert main(["export", str(store), "--webs", str(tmp_path / "webs"), *filters]) == 0
    assert "6 of 6 replicates" in capsys.readouterr().err
    species, links, jacobian = (
        read(tmp_path / f"webs/{name}.{suffix}") for name in ("species", "links", "jacobian")
    )
    cube = foodsweep.open(store).sel(web="cascade")
    for (connectance, replicate), entries in jacobian.groupby(["connectance", "replicate"]):
        stored = cube.sel(connectance=connectance, replicate=replicate)
        matrix = np.zeros((int(stored.species_count),) * 2)
        matrix[entries.affected, entries.affecting] = entries.strength
        assert np.linalg.eigvals(matrix).real.max() == pytest.approx(float(stored.leading_real), abs=1e-9)
    chosen = cube.isel(connectance=[1, 2], replicate=[0, 1, 2])
    assert (len(links), len(species)) == (chosen.links.sum(), chosen.species_count.sum())
    assert main(["export", str(store), "--webs", str(tmp_path / "none"), "--where", "links<0"]) == 2
    assert not (tmp_path / "none").exists()


def test_webs_in_bulk_follow_a_sampled_design(tmp_path):
    design = ["sample.richness={from:6,to:12}", "sample.efficiency={from:0.1,to:0.9}", "sampling=saltelli"]
    overrides = ["model=interaction_matrix", *design, "replicates=8", "cluster=serial"]
    cube = foodsweep.run("base", overrides, tmp_path / "a.zarr")
    assert main(["export", str(tmp_path / "a.zarr"), "--webs", str(tmp_path)]) == 0
    species, jacobian = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("species", "jacobian"))
    np.testing.assert_array_equal(species.groupby("replicate").size(), cube.richness)
    np.testing.assert_allclose(jacobian.groupby("replicate").strength.max(), cube.efficiency)
