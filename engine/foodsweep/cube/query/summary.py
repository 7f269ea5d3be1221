"""Statistics of variables over replicates, and the shares of a flag variable's values."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from foodsweep.core.variables import OUTCOME, SPECIES
from foodsweep.cube.query.changes import Control, RelativeTo
from foodsweep.cube.query.estimators import (
    Moments,
    effective_size,
    exact_quantiles,
    ratio,
    t_interval,
    upper_tail,
    wilson_interval,
)
from foodsweep.cube.query.groups import Groups
from foodsweep.cube.query.selection import remarks_on
from foodsweep.cube.query.skew import Skew
from foodsweep.cube.query.terms import CONTROL_AXES, Names, Where, flags_of, listed, quantity, term
from foodsweep.cube.query.units import Errors, Units, has_own_streams
from foodsweep.errors import InputError, unknown
from foodsweep.numerics.arrays import Bools, Floats, Ints

STATISTICS = ("mean", "sd", "se", "ci", "median", "min", "max", "count", "skewed")
DENOMINATORS = ("defined", "finished")
POOLED_SPECIES = "is pooled over the species"
UNDEFINED = "is undefined for"
_WEIGHT_STEPS = 1000  # percentiles take weights as whole numbers of this many to 1

Columns = dict[str, np.ndarray]


def summarize(
    cube: xr.Dataset,
    variables: Names,
    *,
    by: Names = None,
    where: Where = None,
    stats: Names = "mean",
    confidence: float = 0.95,
    denominator: str = "defined",
    relative_to: RelativeTo | None = None,
) -> pd.DataFrame:
    """One row a group: its labels, each variable's statistics and n, then what was left out."""
    arrays = [term(cube, name) for name in listed(variables)]
    if not arrays:
        raise InputError(f"Name a variable. Available: {', '.join(map(str, cube.data_vars))}.")
    wanted = listed(stats) or ["mean"]
    levels = {stat: _level(stat) for stat in wanted if stat == "median" or stat not in STATISTICS}
    upper_tail(confidence)
    if denominator not in DENOMINATORS:
        raise unknown("denominator", denominator, DENOMINATORS)
    arrays = [array if flags_of(array) else quantity(cube, str(array.name)) for array in arrays]
    control = None if relative_to is None else Control.of(cube, relative_to)
    if control:
        arrays = [control.change_in(cube, array) for array in arrays]
        if control.axis not in listed(by):
            by, where = [control.axis, *listed(by)], [where, control.others]
    groups = Groups(cube, arrays, by, where)
    results: Columns = {}
    counts: Columns = {}
    remarks = [control.remark(not has_own_streams(groups.selection, control.axis))] if control else []
    for array in arrays:
        is_share = bool(flags_of(array))
        units = Units(groups, [array]) if is_share or {"se", "ci"} & {*wanted} else None
        if units and is_share:
            found, counted = _shares(groups, units, array, confidence, denominator)
        else:
            found, counted = _statistics(groups, units, array, wanted, levels, confidence, remarks)
        results.update({f"{array.name}_{key}": column for key, column in found.items()})
        counts.update({f"{array.name}_{key}": column for key, column in counted.items()})
        if not (is_share and denominator == "finished"):
            lacks = counted["missing"].any() or SPECIES.name in array.dims
            remarks += remarks_on(groups.selection, [array], lacks)
        if array.attrs.get(CONTROL_AXES) and counted["missing"].any():
            remarks.append("A replicate has no value unless its control has one too.")
        remarks += [
            f"{array.name} is pooled over {axis}, its control included. Group by {axis}, or filter it."
            for axis in array.attrs.get(CONTROL_AXES, ())
            if axis not in groups.labels and not groups.selection.is_narrowed(axis)
        ]
        if SPECIES.name in array.dims and "formula" in array.attrs and counted["missing"].any():
            remarks.append(
                f"{array.name} {UNDEFINED} {counted['missing'].sum():,} of the species' values, which are "
                "left out. An extinct species' biomass of 0, for example, has no logarithm."
            )
        if SPECIES.name in array.dims and groups.pools_named_species:
            remarks.append(f"{array.name} {POOLED_SPECIES}. Group by species to see each.")
        remarks += units.remarks() if units else []
    frame = groups.frame(results | counts, remarks)
    if control:
        frame["relative_to"] = str(control)
    return frame


def _level(stat: str) -> float:
    if stat == "median":
        return 0.5
    if not re.fullmatch(r"q\d+(\.\d+)?", stat) or float(stat[1:]) > 100:
        raise unknown("statistic", stat, [*STATISTICS, "q0 to q100 (percentiles, such as q2.5)"])
    return float(stat[1:]) / 100


def _statistics(
    groups: Groups,
    units: Units | None,
    array: xr.DataArray,
    wanted: list[str],
    levels: dict[str, float],
    confidence: float,
    remarks: list[str],
) -> tuple[Columns, Columns]:
    """The statistics and the counts. What the reader of a mean must know is added to `remarks`."""
    moments, is_share = Moments(groups.size), bool(array.attrs.get("is_comparison"))
    n, missing = np.zeros((2, groups.size), np.int64)
    low, high = np.full(groups.size, np.inf), np.full(groups.size, -np.inf)
    total = np.zeros(groups.size, np.int64)

    def repeats(weights: Floats) -> Ints:
        return np.rint(weights * (1 if groups.weights is None else _WEIGHT_STEPS)).astype(np.int64)

    for group, (values,), weights in groups.weighted(array):
        absent, finite = np.isnan(values), np.isfinite(values)
        missing += np.bincount(group[absent], minlength=groups.size)
        n += np.bincount(group[~absent], minlength=groups.size)
        np.minimum.at(low, group[~absent], values[~absent])
        np.maximum.at(high, group[~absent], values[~absent])
        moments.add(group[finite], values[finite], weights=weights[finite])
        if levels:
            np.add.at(total, group[~absent], repeats(weights[~absent]))
    low[n == 0] = high[n == 0] = np.nan

    # An infinite value is a value: it makes the mean infinite and leaves the spread undefined.
    is_infinite = n > moments.n
    with np.errstate(invalid="ignore"):
        mean = np.where(is_infinite, low + high, moments.mean())
    error, freedom, counts = moments.standard_error(), n - 1, {"missing": missing}
    is_skewed, size = moments.is_skewed(), n.astype(float)
    if units and not units.are_single_values:
        errors = units.errors_of_means(moments.mean(), moments.weight, lambda columns: columns[0])
        error, freedom, counts["webs"] = errors.error, errors.freedom, errors.webs
        is_skewed = errors.is_skewed(moments.mean())
        size = _size_of_share(mean, errors, n, confidence) if is_share else size
    is_skewed &= not is_share
    skew = Skew(
        str(array.name), is_skewed & ~is_infinite, mean, low, high, bool(array.attrs.get(CONTROL_AXES))
    )
    if {"mean", "sd", "se", "ci"} & {*wanted}:
        remarks += [skew.sentence(groups.place_of, int(np.count_nonzero(n)))] if skew.flagged.any() else []
        if is_infinite.any():
            remarks.append(
                f"{(n - moments.n).sum():,} values of {array.name} are infinite, as after a division by 0, "
                "so their groups have no finite mean. Use the median, or leave them out with a filter."
            )
    sd, error = (np.where(is_infinite, np.nan, spread) for spread in (moments.sd(), error))
    known: Columns = {"mean": mean, "sd": sd, "se": error, "min": low, "max": high, "count": n}
    known["skewed"] = skew.flagged
    if "ci" in wanted:
        known["ci_low"], known["ci_high"] = (
            wilson_interval(mean * size, size, confidence)
            if is_share
            else t_interval(mean, error, freedom, confidence)
        )

    def present() -> Iterator[tuple[Ints, Floats, Ints]]:
        for group, (values,), weights in groups.weighted(array):
            keep = ~np.isnan(values)
            yield group[keep], values[keep], repeats(weights[keep])

    if levels:
        known.update(
            zip(levels, exact_quantiles(present, total, low, high, list(levels.values())), strict=True)
        )
    names = [name for stat in wanted for name in (("ci_low", "ci_high") if stat == "ci" else (stat,))]
    return {name: known[name] for name in names} | {"n": n}, counts


def _size_of_share(share: Floats, errors: Errors, n: Ints, confidence: float) -> Floats:
    """A share without spread shows nothing of how alike a web's values are, so it gets the least size."""
    size = effective_size(share, errors.error, errors.freedom, confidence)
    return np.fmax(np.minimum(size, n), errors.even_webs)


def _shares(
    groups: Groups, units: Units, array: xr.DataArray, confidence: float, denominator: str
) -> tuple[Columns, Columns]:
    """The first flag means missing. It is in the denominator only if all finished replicates are."""
    flags = flags_of(array)
    tally, weighed = np.zeros(len(flags) * groups.size, np.int64), np.zeros(len(flags) * groups.size)
    for group, (codes,), weights in groups.weighted(array):
        places = np.nan_to_num(codes).astype(np.int64) * groups.size + group
        tally += np.bincount(places, minlength=len(tally))
        weighed += np.bincount(places, weights, len(tally))
    tallies, parts = tally.reshape(len(flags), -1), weighed.reshape(len(flags), -1)
    n, whole = (table[0 if denominator == "finished" else 1 :].sum(axis=0) for table in (tallies, parts))
    missing, *hits = tallies
    shares, sizes, webs = ratio(parts[1:], whole), [n] * len(hits), {}
    if not units.are_single_values:

        def terms(group: Ints, columns: list[Floats]) -> tuple[Bools, list[Floats]]:
            keep = (columns[0] > 0) | (denominator == "finished")
            codes, group = columns[0][keep], group[keep]
            deviations = [(codes == code) - share[group] for code, share in enumerate(shares, start=1)]
            return keep, [*deviations, np.ones(len(codes))]

        found = units.jackknife(
            terms, lambda group, sums: ratio(sums[:-1], whole[group] - sums[-1]), len(hits)
        )
        sizes = [_size_of_share(share, e, n, confidence) for share, e in zip(shares, found, strict=True)]
        webs = {"webs": found[0].webs}
    results: Columns = {}
    counts: Columns = {}
    for flag, count, share, size in zip(flags[1:], hits, shares, sizes, strict=True):
        if (array.name, flag) == (OUTCOME.name, "skipped"):
            continue  # no way to finish: the frame counts these beside the pending ones
        results[flag] = share
        interval = wilson_interval(share * size, size, confidence)
        results[f"{flag}_ci_low"], results[f"{flag}_ci_high"] = interval
        counts[f"{flag}_count"] = count
    return results | {"n": n}, counts | {"missing": missing} | webs
