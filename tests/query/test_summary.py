import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from foodsweep.core.variables import OUTCOME_NAMES
from foodsweep.cube.query import estimators, groups, selection
from foodsweep.errors import InputError
from tests.query.cubes import POISON, VERDICTS, finished_rows, flagged, flat_cube

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.mark.parametrize("by", [["web", "richness"], ["richness", "efficiency", "web"]])
def test_statistics_equal_pandas_on_the_finished_replicates(cube, by):
    wanted = ["mean", "sd", "se", "min", "max", "median", "q2.5", "count"]
    ours = cube.foodsweep.summarize("leading_real", by=by, stats=wanted).set_index(by)
    grouped = finished_rows(cube, "leading_real").groupby(by).leading_real
    theirs = grouped.agg(["mean", "std", "sem", "min", "max", "median", lambda v: v.quantile(0.025), "count"])
    np.testing.assert_allclose(ours.loc[theirs.index].iloc[:, : len(wanted)], theirs, rtol=1e-13)
    assert ours.pending.sum() == (cube.outcome == 0).sum()
    assert (
        ours.leading_real_n + ours.leading_real_missing + ours.pending == cube.outcome.size / len(ours)
    ).all()


def test_columns_come_in_the_documented_order(cube):
    frame = cube.foodsweep.summarize("persistence,survivors", by="richness")
    assert list(frame) == [
        *("richness", "persistence_mean", "persistence_n", "survivors_mean", "survivors_n"),
        *("persistence_missing", "survivors_missing", "replicates", "pending", "excluded"),
    ]
    assert frame.richness.tolist() == [30, 10, 20]


def test_a_cell_that_is_all_pending_has_a_row_without_numbers(cube):
    where = {"richness": 30, "efficiency": 0.1, "web": "niche"}
    row = cube.foodsweep.summarize("persistence", where=where, stats="mean,ci,median,min").iloc[0]
    assert row.iloc[:5].isna().all()
    assert (row.persistence_n, row.pending) == (0, 60)


def test_the_interval_of_a_mean_is_students():
    values = [1.0, 4.0, 2.5, 9.0]
    row = flat_cube(x=values).foodsweep.summarize("x", stats="ci", confidence=0.9).iloc[0]
    assert (row.x_ci_low, row.x_ci_high) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval(0.9)
    )


def test_a_large_mean_costs_the_spread_no_digits():
    noise = np.random.default_rng(0).integers(0, 1024, 1000) / 1024
    row = (
        flat_cube(x=1e9 + noise, c=np.full(1000, 0.1)).foodsweep.summarize("x", "c", stats="mean,sd").iloc[0]
    )
    assert row.x_sd == pytest.approx(noise.std(ddof=1), rel=1e-7)
    assert (row.c_mean, row.c_sd) == (0.1, 0.0)


def test_an_infinite_value_counts():
    row = flat_cube(x=[1, 2, 3, np.inf, np.nan]).foodsweep.summarize("x", stats="mean,sd,median,q90").iloc[0]
    assert (row.x_mean, row.x_median, row.x_q90, row.x_n, row.x_missing) == (np.inf, 2.5, np.inf, 4, 1)
    assert np.isnan(row.x_sd)


@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.floats(-1e300, 1e300) | st.sampled_from([0.0, -0.0, 0.25])),
        min_size=1,
    ),
    st.floats(0, 1),
)
def test_quantiles_are_exact_however_few_the_bins(pairs, level):
    group, values = (np.array(column) for column in zip(*pairs, strict=True))
    parts = [values[group == index] for index in range(3)]
    n = np.array([len(part) for part in parts])
    low, high = (np.array([extreme(part, default=np.nan) for part in parts]) for extreme in (min, max))
    blocks = list(zip(*(np.array_split(part, 3) for part in (group, values, 0 * group + 1)), strict=True))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(estimators, "BINS", 1)
        found = estimators.exact_quantiles(lambda: blocks, n, low, high, [level])[0]
    for part, value in zip(parts, found, strict=True):
        expected = np.quantile(part, level) if part.size else np.nan
        np.testing.assert_allclose(value, expected, rtol=0, atol=1e-15 * np.abs(part).max(initial=0))
        if part.size and (level * (part.size - 1)) % 1 == 0:
            assert value == expected


def test_replicates_that_finish_during_a_query_stay_out_of_all_its_numbers():
    outcome, values = np.zeros(600, np.int8), np.full(600, POISON)
    outcome[::2], values[::2] = 1, np.arange(300)

    def read_values(block_id):
        # The sweep finishes this block just after its outcomes were first read.
        span = slice(200 * block_id[0], 200 * (block_id[0] + 1))
        outcome[span] = 1
        return values[span]

    def lazy(read, dtype):
        return dask.array.map_blocks(read, chunks=((200,) * 3,), meta=np.empty(0, dtype))

    live = lazy(lambda block_id: outcome[200 * block_id[0] :][:200].copy(), np.int8)
    cube = xr.Dataset({"outcome": ("replicate", live), "x": ("replicate", lazy(read_values, float))})
    row = cube.assign(y=cube.x).foodsweep.summarize("x", "y", stats="mean,median").iloc[0]
    assert outcome.all()
    assert (row.x_median, row.y_mean, row.y_n, row.pending) == (149.5, 149.5, 300, 300)


def test_no_read_is_larger_than_a_block(cube, monkeypatch):
    sizes, read = [], selection.Selection.read
    monkeypatch.setattr(selection.Selection, "read", lambda *args: sizes.append((v := read(*args)).size) or v)
    cube.compute().foodsweep.summarize("biomass", stats="median")
    assert 0 < max(sizes) <= selection.BLOCK_VALUES


def test_an_open_extra_dimension_is_grouped_by_and_never_pooled(cube):
    frame = cube.foodsweep.summarize("loop_sum", "persistence")
    expected = finished_rows(cube, "loop_sum").groupby("loop_length").loop_sum.mean()
    np.testing.assert_allclose(frame.loop_sum_mean, expected)
    assert frame.loop_length.tolist() == [2, 3, 4]
    assert (frame.persistence_n == finished_rows(cube, "persistence").persistence.count()).all()
    picked = cube.foodsweep.summarize("loop_sum[3]").iloc[0, 0]
    filtered = cube.foodsweep.summarize("loop_sum", where="loop_length=3").iloc[0, 0]
    assert picked == filtered == pytest.approx(expected[3])


def test_species_are_pooled_but_replicates_counted_once(cube):
    row = cube.foodsweep.summarize("biomass", where="biomass>0.9").iloc[0]
    rows = finished_rows(cube, "biomass").query("biomass > 0.9")
    assert (row.biomass_mean, row.biomass_n) == (pytest.approx(rows.biomass.mean()), len(rows))
    assert row.replicates == len(rows.drop_duplicates(list(cube.outcome.dims)))
    assert row.replicates + row.excluded + row.pending == cube.outcome.size
    with pytest.raises(InputError, match="one value a replicate"):
        cube.foodsweep.summarize("persistence", where="biomass>0.9")


def test_grouping_by_a_flag_variable(cube):
    frame = cube.foodsweep.summarize("persistence", by="verdict")
    expected = finished_rows(cube, "persistence", "verdict").groupby("verdict").persistence.mean()
    assert frame.verdict.tolist() == list(VERDICTS)
    np.testing.assert_allclose(frame.persistence_mean, expected)
    assert frame.pending.tolist()[1:] == [0, 0, 0]


@pytest.mark.parametrize(("denominator", "n"), [("defined", 10), ("finished", 13)])
def test_frequency_of_stability_has_its_denominator_and_wilsons_interval(denominator, n):
    verdicts, outcomes = [1] * 7 + [3] * 3 + [0] * 3 + [1] * 2, [1] * 10 + [2] * 3 + [0] * 2
    cube = xr.Dataset(
        {
            "verdict": flagged("replicate", verdicts, VERDICTS),
            "outcome": flagged("replicate", outcomes, OUTCOME_NAMES),
        }
    )
    row = cube.foodsweep.stability(denominator=denominator).iloc[0]
    assert (row.verdict_n, row.verdict_missing, row.pending) == (n, 3, 2)
    for flag, hits in {"stable": 7, "marginal": 0, "unstable": 3}.items():
        low, high = stats.binomtest(hits, n).proportion_ci(method="wilson")
        found = row[[f"verdict_{flag}{end}" for end in ("", "_ci_low", "_ci_high", "_count")]]
        np.testing.assert_allclose(found, [hits / n, low, high, hits])


def test_a_cube_cut_and_extended_with_xarray_can_be_queried(cube):
    part = cube.sel(richness=10, loop_length=3).assign(
        twice=lambda ds: 2 * ds.loop_sum, ok=lambda ds: ds.verdict == 1
    )
    row = part.foodsweep.summarize("twice", "ok").iloc[0]
    rows = finished_rows(part, "loop_sum", "verdict")
    assert (row.twice_mean, row.ok_mean) == pytest.approx(
        (2 * rows.loop_sum.mean(), (rows.verdict == 1).mean())
    )
    one = cube.isel(richness=1, efficiency=0, web=0, replicate=0).foodsweep.summarize("persistence")
    assert one.replicates.item() + one.pending.item() == 1


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        ("persistance", {}, "Did you mean 'persistence'.*survivors"),
        ("persistence", {"by": "size"}, "Available: richness, efficiency, web"),
        ("persistence", {"stats": "q101"}, "Unknown statistic.*median"),
        ("persistence", {"confidence": 95}, "between 0 and 1"),
        ("verdict", {"denominator": "all"}, "defined, finished"),
        ("loop_sum[9]", {}, "Available: 2, 3, 4"),
        ("persistence[1]", {}, "extra dimensions: none"),
        ("web", {}, "categories"),
    ],
)
def test_a_bad_query_names_what_exists(cube, variable, options, message):
    with pytest.raises(InputError, match=message):
        cube.foodsweep.summarize(variable, **options)


def test_too_many_groups_are_refused(cube, monkeypatch):
    monkeypatch.setattr(groups, "MAX_GROUPS", 100)
    with pytest.raises(InputError, match="180 groups"):
        cube.foodsweep.summarize("persistence", by="richness,replicate")
