"""What a user asks of one web: its own start and rates, its keystones, and whether it is unusual."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import foodsweep
from foodsweep import InputError, Web, simulate
from foodsweep.cli.main import main

POND = str(Path(__file__).parents[2] / "examples" / "pond.csv")
CHAIN = Web(np.eye(3, k=-1), names=("alga", "snail", "pike"), masses=np.array([1.0, 100, 10]))
LINEAR = {"name": "lotka_volterra", "self_limitation": 0}


def pair(folder, capacity=8):
    (folder / "links.csv").write_text("consumer,resource\nsnail,alga\n")
    (folder / "species.csv").write_text(
        f"species,biomass,growth rate,carrying capacity,loss rate,efficiency\nalga,3,2,{capacity},,\n"
        "snail,0.25,,,0.3,0.6\n"
    )
    return {"name": "file", "path": str(folder / "links.csv"), "species_table": str(folder / "species.csv")}


@pytest.mark.parametrize(
    ("asked", "r", "x", "k", "e"),
    [
        ([], 1, 0.01, 1, 0.2),
        (["growth"], 2, 0.01, 1, 0.2),
        (["capacities", "losses"], 1, 0.3, 8, 0.2),
        (["growth", "losses", "capacities", "efficiencies"], 2, 0.3, 8, 0.6),
    ],
)
def test_the_files_rates_are_used_where_they_are_asked_for(asked, r, x, k, e, tmp_path):
    run = simulate(pair(tmp_path), LINEAR | {f"use_web_{name}": True for name in asked})
    biomass = run.biomass.to_series().set_axis(run["name"].values)
    np.testing.assert_allclose(biomass[["alga", "snail"]], [x / e, r * (1 - x / e / k)])


def test_the_bioenergetic_intake_follows_the_files_metabolism_and_efficiency(tmp_path):
    run = simulate(
        pair(tmp_path), {"name": "bioenergetic", "use_web_losses": True, "use_web_efficiencies": True}
    )
    alga = 0.5 / np.sqrt(7)
    np.testing.assert_allclose(sorted(run.biomass), sorted([alga, alga * (1 - alga) * 0.6 / 0.3]))


def test_an_edited_capacity_is_another_web_with_the_same_random_numbers(tmp_path):
    sweep = {"web": pair(tmp_path), "replicates": 1, "cluster": "serial"}
    start = simulate(sweep["web"], times=[0]).trajectory
    foodsweep.run(sweep, out=tmp_path / "pair.zarr")
    assert simulate(pair(tmp_path, capacity=9), times=[0]).trajectory.equals(start)
    with pytest.raises(InputError):
        foodsweep.run(sweep, out=tmp_path / "pair.zarr")


def test_the_start_is_an_axis_like_any_other(tmp_path):
    sweep = {"web": pair(tmp_path), "metrics": ["species"], "solver": {"horizon": 1e-9}, "cluster": "serial"}
    cube = foodsweep.run({**sweep, "grid": {"start": ["web", 0.5]}, "replicates": 1}, out=tmp_path / "s.zarr")
    np.testing.assert_allclose(np.sort(cube.species_biomass.squeeze()), [[0.25, 3], [0.5, 0.5]], rtol=1e-6)


@pytest.mark.parametrize(
    ("web", "settings", "message"),
    [
        (CHAIN, {"start": "web"}, "gives biomasses"),
        (
            Web(np.eye(2, k=-1), names=("a", "b"), biomasses=np.array([1, np.nan])),
            {"start": "web"},
            "none for b",
        ),
        (CHAIN, {"start": 0}, "above 0"),
        (CHAIN, {"start": "file"}, "random, web or"),
        ("niche", {"use_web_growth": True}, "growth rates"),
    ],
)
def test_what_the_web_lacks_is_refused(web, settings, message):
    with pytest.raises(InputError, match=message):
        simulate(web, LINEAR | settings)


def test_each_removal_has_its_closed_form():
    model = LINEAR | {"death_rate": 0.1, "efficiency": 0.5}
    run = simulate(CHAIN, model, initial_biomass=0.4, metrics=["species_removal", "removal"])
    whole = 0.8 + 0.2 + 0.3
    assert run.removal_extinctions.values.tolist() == [2, 1, 0]
    np.testing.assert_allclose(run.removal_biomass_change, [-1, 1 / whole - 1, (0.2 + 0.8) / whole - 1])
    assert run.mean_removal_extinctions == 1


def test_what_can_have_no_effect_or_no_value_is_said(capsys):
    simulate(CHAIN, times=[1], events=[{"time": 0.5, "set": {"mass_ratio": 3}}], metrics=["species_removal"])
    said = capsys.readouterr().err
    assert "mass_ratio at time 0.5 has no effect" in said and "need a steady community" in said


# A chain of four, beside two lone producers. The second of the chain is the heaviest, and its top the rarest.
@pytest.mark.parametrize(("order", "removals"), [("largest", 1), ("rarest", 3)])
def test_robustness_follows_the_order(order, removals):
    adjacency = np.diag([1, 1, 1, 0, 0], -1)
    web = Web(adjacency, masses=np.array([1.0, 9, 2, 3, 1, 1]))
    model = {"name": "lotka_volterra", "self_limitation": 2, "death_rate": 1e-5}
    run = simulate(web, model, metrics=[foodsweep.Robustness(removal_order=order)])
    assert run.survivors == 6 and run.robustness == pytest.approx(removals / 6)


def test_the_most_connected_species_of_a_star_goes_first():
    star = Web(np.outer([0, 1, 1, 1, 1], [1, 0, 0, 0, 0]))
    metrics = [foodsweep.Robustness(removal_order="most_connected")]
    assert simulate(star, "lotka_volterra", metrics=metrics).robustness == pytest.approx(1 / 5)
    with pytest.raises(InputError, match="masses"):
        simulate(star, "lotka_volterra", metrics=[foodsweep.Robustness(removal_order="largest")])


def test_the_command_gives_what_the_function_gives(tmp_path, capsys):
    flags = [
        "--times",
        "0:10:2.5",
        "--remove",
        "2:pike",
        "--add",
        "4:pike",
        "--scale",
        "5:roach=0.5",
        "--set",
        "6:hill_exponent=2",
    ]
    files = ["--out", str(tmp_path / "run.nc"), "--plot", str(tmp_path / "run.svg")]
    assert main(["simulate", POND, *flags, "--start", "water flea=2", "--format", "csv", *files]) == 0
    events = [
        {"time": 2, "remove": "pike"},
        {"time": 4, "add": "pike"},
        {"time": 5, "scale": {"roach": 0.5}},
        {"time": 6, "set": {"hill_exponent": 2}},
    ]
    run = simulate(POND, initial_biomass={"water flea": 2}, times=np.arange(5) * 2.5, events=events)
    table = pd.read_csv(io.StringIO(capsys.readouterr().out)).pivot(index="time", columns="species")[
        "biomass"
    ]
    np.testing.assert_allclose(table[run["name"].values], run.trajectory)
    assert xr.load_dataset(tmp_path / "run.nc").trajectory.equals(run.trajectory)
    assert (tmp_path / "run.svg").stat().st_size


@pytest.mark.parametrize(
    "flags",
    ["--times 5:1:1", "--times nan", "--times 0:1:0", "--remove pike", "--scale 1:pike", "--out a.txt"],
)
def test_the_command_refuses_bad_flags(flags, capsys):
    assert main(["simulate", POND, *flags.split()]) == 2
    assert "foodsweep: " in capsys.readouterr().err


def test_each_species_has_a_line_of_its_own_in_linear_time():
    run = simulate(POND, times=range(20))
    ax = foodsweep.plots.trajectory(run)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == run["name"].values.tolist()
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == run.sizes["species"]
    assert ax.get_xscale() == "linear"
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], run.trajectory.T)


@pytest.mark.slow
def test_a_comparison_agrees_with_scipy_on_the_same_sweep(tmp_path, capsys):
    plot = tmp_path / "unusual.svg"
    flags = ["--generator", "cascade", "--replicates", "40", "--format", "csv", "--plot", str(plot)]
    assert main(["compare", POND, *flags]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="metric")
    web = {
        "name": "cascade",
        "richness": 10,
        "connectance": 0.17,
        "link_tolerance": 0,
        "max_attempts": 100_000,
    }
    sweep = {"web": web, "model": "interaction_matrix", "replicates": 40, "cluster": "serial"}
    cube, pond = foodsweep.run(sweep, out=tmp_path / "cascade.zarr"), foodsweep.analyze(POND)[0].values
    for name in ("incoherence", "basal_count"):
        values, row = cube[name].values.ravel(), table.loc[name]
        assert row.z_score == pytest.approx(stats.zmap(pond[name], values, ddof=1).item())
        assert row.percentile == pytest.approx(stats.percentileofscore(values, pond[name], "mean"))
    assert table.loc["links", ["observed", "mean", "sd", "n"]].tolist() == [17, 17, 0, 40]
    assert np.isnan(table.z_score["links"]) and plot.stat().st_size


class Ladder(foodsweep.WebGenerator):
    def adjacency(self, rng):
        return np.eye(self.richness, k=-1, dtype=bool)


def test_a_comparison_takes_a_users_generator_and_says_when_it_cannot_match():
    table = foodsweep.compare(CHAIN, Ladder(), model="lotka_volterra", replicates=3).set_index("metric")
    assert table.loc["persistence", ["observed", "mean", "percentile"]].tolist() == [1, 1, 50]
    with pytest.raises(InputError, match="link_tolerance"):
        foodsweep.compare(POND, Ladder(max_attempts=2))
