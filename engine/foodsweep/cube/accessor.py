"""`ds.foodsweep`: the queries of the command line, on a Dataset."""

import os
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

if TYPE_CHECKING:
    from foodsweep.cube.query.terms import Names, Where


@xr.register_dataset_accessor("foodsweep")
class CubeAccessor:
    """Summaries that ignore pending replicates, say what they rest on, and need little memory.

    `by` names the axes to group by. `where` is a dict such as `{"richness": slice(10, 50), "outcome":
    "steady"}`, or text such as `["richness=10..50", "persistence>0.5"]`. Methods import what they need,
    so that opening a cube stays quick. A result's `attrs["remarks"]` says in words what it leaves out, and
    where its errors take the web as their unit.
    """

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def summarize(
        self,
        *variables: str,
        by: "Names" = None,
        where: "Where" = None,
        stats: "Names" = "mean",
        confidence: float = 0.95,
        denominator: str = "defined",
    ) -> pd.DataFrame:
        """mean, sd, se, ci, median, min, max, count or percentiles (q25); shares for flag variables."""
        from foodsweep.cube.query.summary import summarize

        return summarize(
            self._cube,
            variables,
            by=by,
            where=where,
            stats=stats,
            confidence=confidence,
            denominator=denominator,
        )

    def stability(
        self,
        *,
        by: "Names" = None,
        where: "Where" = None,
        variable: str = "verdict",
        confidence: float = 0.95,
        denominator: str = "defined",
    ) -> pd.DataFrame:
        """The stable, marginal and unstable shares, with Wilson intervals.

        They are shares of the replicates that have a verdict, or with `denominator="finished"` of all.
        """
        return self.summarize(variable, by=by, where=where, confidence=confidence, denominator=denominator)

    def regress(
        self,
        y: str,
        x: "Names",
        *,
        log: bool = False,
        by: "Names" = None,
        where: "Where" = None,
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """Least squares of y on x, or with `log` of log10 y on log10 x. A list of x is fitted together."""
        from foodsweep.cube.query.inference import regress

        return regress(self._cube, y, x, log=log, by=by, where=where, confidence=confidence)

    def null_test(
        self, variable: str, *, by: "Names" = None, where: "Where" = None, confidence: float = 0.95
    ) -> pd.DataFrame:
        """A t test of the variable under the null model against its value in the original web."""
        from foodsweep.cube.query.inference import null_test

        return null_test(self._cube, variable, by=by, where=where, confidence=confidence)

    def sensitivity(
        self,
        variable: str,
        *,
        by: "Names" = None,
        where: "Where" = None,
        flag: str | None = None,
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """Sobol indices: the shares of a variable's variance that the axes and sampled parameters explain."""
        from foodsweep.cube.query.sensitivity import sensitivity

        return sensitivity(self._cube, variable, by=by, where=where, flag=flag, confidence=confidence)

    def table(self, *variables: str, where: "Where" = None) -> pd.DataFrame:
        """One row a finished replicate. Unlike the summaries, this is all in memory."""
        from foodsweep.cube.export import TidyTable

        return pd.concat(TidyTable(self._cube, variables, where), ignore_index=True)

    def export(self, path: str | os.PathLike[str], *variables: str, where: "Where" = None) -> None:
        """Write a .csv, .parquet or .nc file."""
        from foodsweep.cube.export import export

        export(self._cube, path, variables, where)
