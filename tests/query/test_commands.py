import io
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import foodsweep
from foodsweep.cli.main import main
from foodsweep.core import catalog
from tests.engine.support import own_process

pytestmark = pytest.mark.usefixtures("figures")


@pytest.fixture
def command(store, capsys):
    def run(name, *arguments, status=0, store=store):
        capsys.readouterr()
        assert main([name, str(store), *map(str, arguments)]) == status
        return capsys.readouterr()

    return run


def test_csv_is_xarrays_answer_at_full_precision(store, command):
    output = command(
        "query", "leading_real", "--by", "connectance", "--where", "web=cascade", "--format", "csv"
    )
    assert output.out.startswith("connectance,leading_real_mean,leading_real_n,")
    expected = xr.open_zarr(store).leading_real.sel(web="cascade").mean("replicate")
    np.testing.assert_allclose(pd.read_csv(io.StringIO(output.out)).leading_real_mean, expected, rtol=1e-14)


def test_regression_and_the_null_test_equal_scipys(store, command):
    plain = xr.open_zarr(store).sel(web="niche", connectance=0.3, loop_length=3).compute()
    cell = ("--where", "web=niche,connectance=0.3,loop_length=3", "--format", "json")
    [fit] = json.loads(command("query", "leading_real", "--against", "loop_ratio", *cell).out)
    assert fit["r_squared"] == pytest.approx(
        stats.linregress(plain.loop_ratio, plain.leading_real).rvalue ** 2
    )
    [test] = json.loads(command("query", "leading_real", "--null-test", *cell).out)
    assert test["t"] == pytest.approx(
        stats.ttest_rel(plain.leading_real, plain.original_leading_real).statistic
    )


def test_the_table_of_verdicts_shows_each_share_with_its_interval(store, command):
    verdicts = xr.open_zarr(store).verdict.sel(web="niche").values
    hits = int((verdicts == 1).sum())
    low, high = stats.binomtest(hits, verdicts.size).proportion_ci(method="wilson")
    row = command("query", "verdict", "--by", "web").out.splitlines()[1]
    assert row.split()[:4] == ["niche", f"{hits / verdicts.size:.4f}", f"[{low:.4f},", f"{high:.4f}]"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["query", "links", "--where", "connectance=0.25"], "Available: 0.1, 0.2, 0.3."),
        (["query", "lynx"], "leading_real"),
        (["query", "links", "--log"], "--against"),
        (["query", "links", "--null-test"], "Those that have: leading_real"),
        (["plot", "--out", "figure.bmp"], ".png, .svg, .pdf"),
        (["report", "--out", "missing/report.html"], "does not exist"),
        (["export", "--format", "parquet"], "--out"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    output = command(*arguments, status=2)
    assert message in output.err
    assert (output.out, list(tmp_path.iterdir())) == ("", [])


def test_a_damaged_chunk_is_an_error_and_not_a_number(store, command, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    chunk = next((copy / "links").glob("c.*"))
    chunk.write_bytes(chunk.read_bytes()[:-9])
    assert "status --verify" in command("query", "links", store=copy, status=2).err


def test_export_and_plot_need_no_options(store, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output = command("export")
    rows = pd.read_csv(io.StringIO(output.out))
    assert rows.links.dtype == np.int64
    np.testing.assert_array_equal(rows.links, xr.open_zarr(store).links.values.ravel())
    assert "loop_sum" in output.err
    assert command("plot").out == "study.png\n"
    assert (tmp_path / "study.png").stat().st_size > 10_000
    command("export", "loop_sum", "--out", "study.nc")
    with xr.open_dataset("study.nc") as read:
        np.testing.assert_array_equal(read.loop_sum.sel(web="niche"), xr.open_zarr(store).loop_sum[0])


def test_a_small_cube_gives_the_same_answer_without_dask(store, capsys):
    query = ["query", str(store), "verdict", "1/(links-links)", "links-links[connectance=0.1]", "loop_sum[2]"]
    query += ["--by", "web", "--where", "links>20", "--stat", "mean,ci,median", "--format", "csv"]
    assert main(query) == 0
    finished, modules = own_process(*query)
    assert (finished.stdout, finished.stderr) == tuple(capsys.readouterr())
    assert "xarray" in modules and not modules & {"dask", "pyarrow"}


def test_reading_a_cube_imports_neither_hydra_nor_numba(store):
    script = (
        "import sys, foodsweep.plots.report, foodsweep.cube.export, foodsweep.cube.store.status;"
        "from foodsweep.cli.main import main;"
        f"assert main(['query', {str(store)!r}, 'links']) == 0;"
        "sys.exit(sorted({'hydra', 'omegaconf', 'numba'} & set(sys.modules)) or 0)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("arguments", "flag"),
    [
        (["query", "links", "--format", "csv", "--format", "json"], "--format csv"),
        (["query", "links", "--confidence", "0.9"], "--confidence"),
        (["query", "links", "--denominator", "finished"], "--denominator"),
        (["query", "verdict", "--stat", "median"], "--stat"),
        (["plot", "links", "--flag", "stable"], "--flag"),
        (["plot", "verdict", "--stat", "median"], "--stat"),
        (["export", "links", "--out", "a.csv", "--out", "b.csv"], "--out a.csv"),
    ],
)
def test_a_flag_without_effect_is_named(command, tmp_path, monkeypatch, arguments, flag):
    monkeypatch.chdir(tmp_path)
    assert f"{flag} has no effect" in command(*arguments).err
    assert "no effect" not in command(*arguments[:-2]).err


def test_marginal_replicates_are_counted_wherever_leading_real_is_shown(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    foodsweep.run(
        "base",
        [
            "model=interaction_matrix",
            "web.richness=4",
            "web.connectance=0.25",
            "replicates=9",
            "cluster=serial",
        ],
        "a.zarr",
    )
    count = int((xr.open_zarr("a.zarr").verdict == 2).sum())
    command("report", store="a.zarr")
    for text in (
        command("query", "leading_real", store="a.zarr").err,
        command("query", "reactivity", "--against", "leading_real", store="a.zarr").err,
        command("plot", "leading_real", store="a.zarr").err,
        (tmp_path / "a.html").read_text(encoding="utf-8"),
    ):
        assert f"includes {count} marginal" in text
        assert "leading_real_nonneutral" in text
    assert not command("query", "leading_real", "--where", "verdict!=marginal", store="a.zarr").err


def test_a_table_fits_80_columns_with_every_number_whole(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    arguments = ["query", "leading_real,reactivity", "--by", "web,connectance", "--stat", "mean,sd,ci,median"]
    table, rows = (
        command(*arguments).out,
        pd.read_csv(io.StringIO(command(*arguments, "--format", "csv").out)),
    )
    assert max(map(len, table.splitlines())) <= 80
    # An interval stands in brackets beside its mean.
    table = re.sub(r"(\w+)_mean", r"\1_mean \1_ci_low \1_ci_high", re.sub(r"[][,]", " ", table))
    blocks = [pd.read_csv(io.StringIO(block), sep=r"\s+", index_col=[0, 1]) for block in table.split("\n\n")]
    shown = pd.concat(blocks, axis=1)
    np.testing.assert_allclose(shown, rows[shown.columns], rtol=1e-5)
    silent = {"leading_real_missing", "reactivity_missing", "replicates", "pending", "excluded"}
    assert set(rows) - set(shown) == {"web", "connectance", *silent}


def test_a_mean_with_its_interval_and_count_fits_one_block(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert "\n\n" not in command("query", "leading_real", "--by", "web,connectance", "--stat", "mean,ci").out


@pytest.mark.parametrize("name", ["replay", "analyze", "simulate", "compare"])
def test_every_figure_takes_a_size_and_a_font(name, store, tmp_path, capsys):
    pond = str(catalog.SHIPPED / "examples" / "pond.csv")
    arguments = {
        "replay": [str(store), "web=niche", f"connectance={xr.open_zarr(store).connectance.values[0]}"],
        "compare": [pond, "--replicates", "10"],
    }.get(name, [pond])
    figure = tmp_path / "a.svg"
    assert main([name, *arguments, "--plot", str(figure), "--size", "180x90", "--font-size", "7"]) == 0
    sides = re.search(r'width="([\d.]+)pt" height="([\d.]+)pt"', figure.read_text("utf-8")).groups()
    assert [float(side) * 25.4 / 72 for side in sides] == pytest.approx([180, 90])
    capsys.readouterr()
    assert main([name, *arguments, "--plot", str(figure), "--size", "huge"]) == 2
    assert not capsys.readouterr().out


def test_sensitivity_writes_its_table_and_its_figure(store, command, tmp_path):
    output = command("sensitivity", "links", "--format", "csv", "--plot", tmp_path / "a.svg").out
    rows = pd.read_csv(io.StringIO(output), index_col="factor")
    links = xr.open_zarr(store).links.values
    assert rows.first_order["connectance"] == pytest.approx(
        links.mean(axis=(0, 2)).var() / links.var(), abs=0.01
    )
    assert (tmp_path / "a.svg").exists()
    assert "no effect" in command("sensitivity", "verdict", "--size", "single").err
