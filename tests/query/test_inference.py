import numpy as np
import pytest
from scipy import stats

from foodsweep.errors import InputError
from tests.query.cubes import finished_rows, flat_cube

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.mark.parametrize("log", [False, True])
def test_regression_equals_scipys(cube, log):
    frame = cube.foodsweep.regress("leading_real", "complexity", log=log, by="richness")
    for row in frame.itertuples():
        every = finished_rows(cube.sel(richness=[row.richness]), "leading_real", "complexity")
        pairs = every.dropna()[["complexity", "leading_real"]]
        used = np.log10(pairs[pairs.leading_real > 0]) if log else pairs
        fit = stats.linregress(used.complexity, used.leading_real)
        np.testing.assert_allclose(
            [row.slope, row.intercept, row.r_squared, row.slope_se, row.p_value, row.slope_ci_high],
            [
                *(fit.slope, fit.intercept, fit.rvalue**2, fit.stderr, fit.pvalue),
                fit.slope + stats.t.ppf(0.975, len(used) - 2) * fit.stderr,
            ],
            rtol=1e-9,
        )
        assert (row.n, row.missing) == (len(used), len(every) - len(pairs))
        assert not log or row.nonpositive == len(pairs) - len(used) > 0


def test_regression_takes_axes_and_labels_of_extra_dimensions(cube):
    rows = finished_rows(cube, "loop_sum", "leading_real").dropna().query("loop_length == 3")
    expected = stats.linregress(rows.loop_sum, rows.leading_real).slope
    assert cube.foodsweep.regress("leading_real", "loop_sum[3]").slope.item() == pytest.approx(expected)
    assert cube.foodsweep.regress("leading_real", "loop_sum").slope[1] == pytest.approx(expected)
    rows = finished_rows(cube, "persistence").dropna()
    expected = stats.linregress(rows.richness, rows.persistence).slope
    assert cube.foodsweep.regress("persistence", "richness").slope.item() == pytest.approx(expected)


def test_a_constant_predictor_has_no_slope():
    row = flat_cube(x=[0.1] * 5, y=range(5)).foodsweep.regress("y", "x").iloc[0]
    assert row[["slope", "r_squared", "p_value"]].isna().all()
    assert row.n == 5


def test_a_fixed_original_gets_the_one_sample_test():
    null = np.random.default_rng(0).normal(0.25, 1, 500)
    row = flat_cube(x=null, original_x=np.full(500, 0.1)).foodsweep.null_test("x").iloc[0]
    expected = stats.ttest_1samp(null, 0.1)
    assert (row.test, row.original, row.share_above) == ("one-sample", 0.1, (null > 0.1).mean())
    assert (row.t, row.p_value) == pytest.approx((expected.statistic, expected.pvalue))


def test_a_varying_original_gets_the_paired_test():
    original, noise = np.random.default_rng(0).normal(0.1, 1, (2, 500))
    row = flat_cube(x=original + noise, original_x=original).foodsweep.null_test("x").iloc[0]
    expected = stats.ttest_rel(original + noise, original)
    assert row.test == "paired"
    assert (row.t, row.p_value) == pytest.approx((expected.statistic, expected.pvalue))
    assert (row.difference_ci_low, row.difference_ci_high) == pytest.approx(expected.confidence_interval())


def test_rounding_is_not_significant():
    null = 0.3 + np.spacing(0.3) * np.random.default_rng(0).integers(0, 4, 500)
    assert stats.ttest_1samp(null - 0.3, 0).pvalue < 1e-10
    row = flat_cube(x=null, original_x=np.full(500, 0.3)).foodsweep.null_test("x").iloc[0]
    assert (row.difference, row.share_above) == (0, 0)
    assert np.isnan(row.p_value)


def test_null_models_are_never_pooled(cube):
    cube = cube.rename(web="null_model").assign(original_persistence=lambda ds: ds.complexity)
    assert len(cube.foodsweep.null_test("persistence")) == 2
    with pytest.raises(InputError, match="Those that have: persistence"):
        cube.foodsweep.null_test("survivors")


def test_an_axis_named_like_a_result_keeps_its_labels(cube):
    frame = cube.rename(richness="r").foodsweep.regress("leading_real", "complexity", by="r")
    assert frame.by_r.tolist() == [30, 10, 20]
    assert frame.r.between(0.5, 1).all()


def test_several_predictors_are_fitted_together():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 500))
    b, y = 1e6 + a + b, 2 * a - b + noise
    cube = flat_cube(a=a, b=10 ** (b - 1e6), far=b, y=y)
    frame = cube.foodsweep.regress("y", ["a", "far"])
    design = np.column_stack([a, b - 1e6, np.ones(500)])
    coefficients, (residual,), *_ = np.linalg.lstsq(design, y)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * residual / 497)[:2]
    assert frame.predictor.tolist() == ["a", "far"]
    np.testing.assert_allclose([frame.slope, frame.slope_se], [coefficients[:2], errors], rtol=1e-7)
    np.testing.assert_allclose(frame.r_squared, 1 - residual / 500 / y.var())
    np.testing.assert_allclose(frame.r, frame.slope / np.sqrt(frame.slope**2 + 497 * errors**2))
    assert cube.foodsweep.regress("y", "a,log10(b)").intercept[0] == pytest.approx(coefficients[2])
    collinear = cube.assign(b=2 * cube.a).foodsweep.regress("y", "a,b")
    assert collinear.slope.isna().all()
    assert "follows from the others" in collinear.attrs["remarks"][0]
