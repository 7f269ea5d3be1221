"""Feng et al.'s fits with the spread behind each R², and their control of random matrices."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from foodsweep.models.static.random_matrices import May
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.eigenvalues import VERDICTS
from foodsweep.webs.web import Web


class SortedSigns(May):
    """May's matrix with its entries made positive above the diagonal and negative below it."""

    def matrix(self, web: Web, rng: np.random.Generator) -> Floats:
        sizes = np.abs(super().matrix(web, rng))
        return np.triu(sizes, 1) - np.tril(sizes)


def log_fits(cube: xr.Dataset) -> pd.DataFrame:
    """A row a predictor: the log-log R², the sd of log10 Re(λmax), and the residual sd about the line."""
    predictors = {f"|a{n}/a{n - 1}|": cube.loop_ratio.sel(loop_length=n) for n in (3, 5, 7, 4)}
    rows = {}
    for name, predictor in {**predictors, "pairwise": cube.pairwise_metric}.items():
        x, y = np.log10(_positive_pairs(cube, predictor))
        r_squared, spread = np.corrcoef(x, y)[0, 1] ** 2, y.std(ddof=1)
        rows[name] = {"n": len(y), "R²": r_squared, "sd": spread, "residual": spread * np.sqrt(1 - r_squared)}
    return pd.DataFrame.from_dict(rows, orient="index")


def linear_fits_by_power(cube: xr.Dataset, powers: Sequence[float]) -> pd.Series:
    """The linear R² of Re(λmax) on each power of the cube's loop ratio for three links."""
    x, y = _positive_pairs(cube, cube.loop_ratio.sel(loop_length=3))
    return pd.Series({power: np.corrcoef(x**power, y)[0, 1] ** 2 for power in powers})


def _positive_pairs(cube: xr.Dataset, predictor: xr.DataArray) -> Floats:
    """Rows x and y, without the matrices whose Re(λmax) is 0 up to rounding."""
    x, y = np.ravel(predictor), np.ravel(cube.leading_real_zero_diagonal)
    kept = (np.ravel(cube.verdict_zero_diagonal) == VERDICTS.index("unstable")) & (x > 0)
    return np.array([x[kept], y[kept]], dtype=np.float64)
