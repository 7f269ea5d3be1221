"""Regression of one variable on another, and the test of a null model against the original."""

import numpy as np
import pandas as pd
import xarray as xr

from foodsweep.core.variables import ORIGINAL
from foodsweep.cube.query.estimators import Moments, ratio, t_interval, t_test, upper_tail
from foodsweep.cube.query.groups import Errors, Groups, Units
from foodsweep.cube.query.selection import remarks_on
from foodsweep.cube.query.terms import Names, Where, listed, quantity
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Bools, Floats, Ints

NULL_MODEL = "null_model"
# A metric that a null model preserves still moves by rounding, which a t test would call significant.
ROUNDING = 1e-12


def usable(columns: list[Floats], log: bool = False) -> Bools:
    """Where every column is finite, and positive too if logarithms are to be taken."""
    return np.all([np.isfinite(column) & (column > 0 if log else True) for column in columns], axis=0)


def regress(
    cube: xr.Dataset,
    y: str,
    x: str,
    *,
    log: bool = False,
    by: Names = None,
    where: Where = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Least squares of y on x, or of log10 y on log10 x, for each group."""
    upper_tail(confidence)
    arrays = [quantity(cube, x), quantity(cube, y)]
    groups = Groups(cube, arrays, by, where, weight=2)
    moments = Moments(groups.size, columns=2)
    missing, nonpositive = np.zeros((2, groups.size), np.int64)
    for group, columns in groups.values(*arrays):
        finite, keep = usable(columns), usable(columns, log)
        missing += np.bincount(group[~finite], minlength=groups.size)
        nonpositive += np.bincount(group[finite & ~keep], minlength=groups.size)
        moments.add(group[keep], *(np.log10(column[keep]) if log else column[keep] for column in columns))
    covariance, freedom = moments.covariance(0, 1), moments.n - 2
    slope = ratio(covariance, moments.covariance(0, 0))
    r = np.clip(ratio(covariance, moments.sd(0) * moments.sd(1)), -1, 1)
    error = np.sqrt(ratio(1 - r**2, freedom)) * ratio(moments.sd(1), moments.sd(0))
    units, webs = Units(groups, arrays), {}
    if not units.are_single_values:
        errors = _slope_errors(units, moments, slope, log)
        error, freedom, webs = errors.error, errors.freedom, {"webs": errors.webs}
    low, high = t_interval(slope, error, freedom, confidence)
    results = {
        "slope": slope,
        "intercept": moments.mean(1) - slope * moments.mean(0),
        "slope_se": error,
        "slope_ci_low": low,
        "slope_ci_high": high,
        "r": r,
        "r_squared": r**2,
        "p_value": t_test(slope, error, freedom)[1],
        "n": moments.n,
        "missing": missing,
    }
    remarks = [*remarks_on(groups.selection, arrays, missing.any()), *units.remarks()]
    if nonpositive.any():
        remarks.append(
            f"{nonpositive.sum():,} pairs with a value of 0 or less have no logarithm and are left out."
        )
    return groups.frame(results | ({"nonpositive": nonpositive} if log else {}) | webs, remarks)


def _slope_errors(units: Units, moments: Moments, slope: Floats, log: bool) -> Errors:
    """From how far the slope moves when each web in turn is left out."""
    x_means, y_means, squares = moments.mean(0), moments.mean(1), moments.covariance(0, 0) * (moments.n - 1)

    def terms(group: Ints, columns: list[Floats]) -> tuple[Bools, list[Floats]]:
        keep = usable(columns, log)
        x, y = (np.log10(column[keep]) if log else column[keep] for column in columns)
        group = group[keep]
        x = x - x_means[group]
        residual = y - y_means[group] - slope[group] * x
        return keep, [x * residual, residual, x**2, x, np.ones(len(x))]

    def shifts(group: Ints, sums: Floats) -> Floats:
        product, residual, square, x, count = sums
        mean_of_rest = ratio(x, moments.n[group] - count)
        rest = squares[group] - square - x * mean_of_rest
        return ratio(product + residual * mean_of_rest, rest * (rest > ROUNDING * squares[group]))[None]

    return units.jackknife(terms, shifts, 1)[0]


def has_original(cube: xr.Dataset, variable: str) -> bool:
    return ORIGINAL + variable.partition("[")[0] in cube


def null_test(
    cube: xr.Dataset, variable: str, *, by: Names = None, where: Where = None, confidence: float = 0.95
) -> pd.DataFrame:
    """Student's t test of the differences between randomized and original values, for each group.

    Against one fixed original that is the one-sample test, and otherwise the paired one.
    """
    upper_tail(confidence)
    randomized = quantity(cube, variable)
    if not has_original(cube, variable):
        twins = [str(name) for name in cube.data_vars if has_original(cube, str(name))]
        remedy = f"Those that have: {', '.join(twins)}." if twins else "Run the sweep with null_model=NAME."
        raise InputError(f"'{variable}' has no value from before a null model to be tested against. {remedy}")
    arrays = [randomized, quantity(cube, ORIGINAL + variable)]
    groups = Groups(cube, arrays, [*listed(by), *([NULL_MODEL] if NULL_MODEL in cube.dims else [])], where)
    moments = Moments(groups.size, columns=3)
    missing, above, below = np.zeros((3, groups.size), np.int64)
    for group, columns in groups.values(*arrays):
        keep = usable(columns)
        missing += np.bincount(group[~keep], minlength=groups.size)
        group, null, original = group[keep], columns[0][keep], columns[1][keep]
        difference = _difference([null, original])
        above += np.bincount(group[difference > 0], minlength=groups.size)
        below += np.bincount(group[difference < 0], minlength=groups.size)
        moments.add(group, difference, null, original)
    n, error, freedom = moments.n, moments.standard_error(), moments.n - 1
    units, webs = Units(groups, arrays), {}
    if not units.are_single_values:
        errors = units.errors_of_means(moments.mean(), n, _difference)
        error, freedom, webs = errors.error, errors.freedom, {"webs": errors.webs}
    low, high = t_interval(moments.mean(), error, freedom, confidence)
    t, p_value = t_test(moments.mean(), error, freedom)
    varies = moments.sd(2) > ROUNDING * np.abs(moments.mean(2))
    return groups.frame(
        {
            "original": moments.mean(2),
            "null_mean": moments.mean(1),
            "null_sd": moments.sd(1),
            "difference": moments.mean(),
            "difference_ci_low": low,
            "difference_ci_high": high,
            "t": t,
            "p_value": p_value,
            "share_above": ratio(above, n),
            "share_below": ratio(below, n),
            "test": np.select([n < 2, varies], ["none", "paired"], "one-sample"),
            "n": n,
            "missing": missing,
            **webs,
        },
        [*remarks_on(groups.selection, arrays[:1], missing.any()), *units.remarks()],
    )


def _difference(columns: list[Floats]) -> Floats:
    null, original = (np.where(np.isfinite(column), column, np.nan) for column in columns)
    return np.where(np.isclose(null, original, rtol=ROUNDING, atol=0), 0.0, null - original)
