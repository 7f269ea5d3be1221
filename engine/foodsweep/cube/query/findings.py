"""What a sweep found, in a few plain sentences."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from foodsweep.core.variables import ORIGINAL
from foodsweep.cube.query.changes import Control
from foodsweep.cube.query.inference import NULL_MODEL, has_original
from foodsweep.cube.query.summary import summarize
from foodsweep.cube.query.terms import (
    Where,
    axes_of,
    axis_words,
    flags_of,
    in_words,
    is_numeric,
    label_text,
    sampled,
)
from foodsweep.errors import InputError

MAIN_VARIABLES = ("persistence", "leading_real", "leading_real_zero_diagonal", "total_biomass", "incoherence")
_IN_WORDS = {
    "persistence": "the share of species that survive",
    "leading_real": "the rate at which a small disturbance grows (below 0, it fades)",
    "leading_real_zero_diagonal": "the rate at which a small disturbance would grow without self-regulation",
    "total_biomass": "the total biomass",
    "incoherence": "the webs’ trophic incoherence",
}
# The interval of a mean of few replicates may reach beyond what is possible.
_RANGES = {"persistence": (0, 1), "total_biomass": (0, math.inf), "incoherence": (0, math.inf)}
_SAME, _ZERO = 1e-9, 1e-14  # relative and absolute differences that are only rounding errors
_FALSE_ALARMS = 0.05


def informative_variables(cube: xr.Dataset, where: Where = None) -> list[str]:
    """The main variables that have values, those that vary first."""
    names = [name for name in MAIN_VARIABLES if name in cube]
    if not names:
        return []
    row = summarize(cube, names, where=where, stats="sd,mean").iloc[0]
    varying = [name for name in names if row[f"{name}_sd"] > max(_ZERO, _SAME * abs(row[f"{name}_mean"]))]
    # A null model changes only the matrix.
    varying.sort(key=lambda name: not has_original(cube, name))
    return varying or [name for name in names if row[f"{name}_n"] and name != "persistence"]


def joined(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def findings(cube: xr.Dataset) -> list[str]:
    """The main result and how it moves along each axis, then how often the webs were stable."""
    sentences = [
        sentence for name in informative_variables(cube)[:1] for sentence in _of_variable(cube, name)
    ]
    if "persistence" in cube:
        low, high = summarize(cube, "persistence", stats="min,max").iloc[0, :2]
        if low == high < 1:  # it does not vary, so it is not the main result
            sentences.insert(0, f"In every run, {low:.0%} of the species survive.")
    return sentences + list(_of_stability(cube))


def _number(value: float) -> str:
    value = 0.0 if abs(value) < _ZERO else value
    return "−" * bool(value < 0) + f"{float(f'{abs(value):.3g}'):g}"


def _shuffled(cube: xr.Dataset) -> Where:
    """The filter that leaves only the cells with a null model."""
    has_none = NULL_MODEL in cube.dims and cube.sizes[NULL_MODEL] > 1 and "none" in cube[NULL_MODEL].values
    return f"{NULL_MODEL}!=none" if has_none else None


def _of_variable(cube: xr.Dataset, name: str) -> Iterator[str]:
    is_shuffled = has_original(cube, name)
    where = _shuffled(cube) if is_shuffled else None
    axes = [axis for axis in axes_of(cube) if cube.sizes[axis] > 1]
    frames = {
        axis: summarize(
            cube, name, by=axis, where=None if axis == NULL_MODEL else where, stats="mean,se,skewed"
        )
        for axis in axes
    }
    overall = summarize(cube, name, where=where, stats="mean,ci,skewed").to_dict("records")[0]
    is_skewed = overall[f"{name}_skewed"] or any(frame[f"{name}_skewed"].any() for frame in frames.values())
    is_share = name == "persistence"  # its median is often just 1, and its mean cannot be far off
    stat = "median" if (is_skewed and not is_share) or not np.isfinite(overall[f"{name}_mean"]) else "mean"

    def typical(variable: str) -> str:
        return _number(summarize(cube, variable, where=where, stats=stat)[f"{variable}_{stat}"].iloc[0])

    value = typical(name)
    low, high = overall[f"{name}_ci_low"], overall[f"{name}_ci_high"]
    if not is_skewed and _number(low) != _number(high) and np.isfinite(low):
        low, high = np.clip([low, high], *_RANGES.get(name, (-math.inf, math.inf)))
        value += f" (95% interval {_number(low)} to {_number(high)})"
    if is_shuffled:
        value = f"{typical(ORIGINAL + name)} in the webs as they are, and {value} in the shuffled matrices"
    subject = _IN_WORDS[name][0].upper() + _IN_WORDS[name][1:]
    yield (
        f"{subject} is {'typically' if stat == 'median' else 'on average'} {value}."
        + " These are medians, since a few replicates would decide the means." * (stat == "median")
    )
    it = "After shuffling, it" if is_shuffled else "It"
    for axis, frame in frames.items():
        within = None if axis == NULL_MODEL else where
        if stat == "median":
            frame[f"{name}_median"] = summarize(cube, name, by=axis, where=within, stats=stat)[
                f"{name}_median"
            ]
        rows = pd.DataFrame({"label": frame.iloc[:, 0], "value": frame[f"{name}_{stat}"]})
        rows["error"] = frame[f"{name}_se"].fillna(0) if stat == "mean" else 0.0
        if len(rows := rows.dropna()) > 1:
            yield f"{it} {_along(cube, name, axis, rows, within, stat)}."
    # The shares of a variance that a few replicates decide say nothing of the others.
    if sampled(cube) and stat == "mean":
        yield from _of_sample(cube, name)


def _along(cube: xr.Dataset, name: str, axis: str, rows: pd.DataFrame, where: Where, stat: str) -> str:
    """How a variable's values by an axis move, as the rest of a sentence."""
    low, high = rows.loc[rows.value.idxmin()], rows.loc[rows.value.idxmax()]
    if math.isclose(low.value, high.value, rel_tol=_SAME, abs_tol=_ZERO):
        return f"is the same for every {axis_words(axis)}"
    labels = {index: in_words(label_text(label)) for index, label in rows.label.items()}
    ends = (
        f"lowest for {labels[low.name]}, at {_number(low.value)}, and highest for {labels[high.name]}, "
        f"at {_number(high.value)}"
    )
    control, other = Control(axis, label_text(rows.label[low.name])), rows.label[high.name]
    lead = _least_lead(cube, name, control, [where, {axis: other}], stat, math.comb(len(rows), 2))
    if np.isnan(lead):
        return f"is, by {axis_words(axis)}, {ends}; no replicates differ to show what chance would do"
    if lead <= 0:
        return f"shows no clear effect of {axis_words(axis)}: it is {ends}, but chance could explain that"
    if is_numeric(cube[axis]):
        rows = rows.sort_values("label")
        first, last = rows.iloc[0], rows.iloc[-1]
        for verb, sign in (("rises", 1), ("falls", -1)):
            values = sign * rows.value
            # A trend may step back by as much as chance allows.
            if values.iloc[-1] > values.iloc[0] and (values.cummax() - values <= 3 * rows.error).all():
                return (
                    f"{verb} as {axis_words(axis)} grows: from {_number(first.value)} "
                    f"at {labels[first.name]} to {_number(last.value)} at {labels[last.name]}"
                )
    return f"depends on {axis_words(axis)}: it is {ends}"


def _least_lead(cube: xr.Dataset, name: str, control: Control, where: Where, stat: str, pairs: int) -> float:
    """The lower end of a paired difference's interval, widened for being the extreme one of so many `pairs`.

    For medians it is that of the differences' signs.
    """
    change = control.change_in(cube, cube[name])
    change = change.copy(data=np.sign(change.data)) if stat == "median" else change
    level = 1 - _FALSE_ALARMS / pairs
    row = summarize(cube.assign(change=change.variable), "change", where=where, stats="ci", confidence=level)
    return float(row.change_ci_low.iloc[0])


def _of_sample(cube: xr.Dataset, name: str) -> Iterator[str]:
    from foodsweep.cube.query.sensitivity import sensitivity  # SciPy's statistics take a second to import

    with contextlib.suppress(InputError):  # too few replicates
        *factors, _, chance = sensitivity(cube, name).itertuples()
        best: Any = max(factors, key=lambda row: row.first_order)
        if not best.first_order_ci_low > 0:
            yield "None of the parameters that were varied has a clear effect on it by itself."
        else:
            yield (
                f"Of the parameters that were varied, {axis_words(best.factor)} explains the most: "
                f"{best.first_order:.0%} of its variance, while at most {chance.first_order:.0%} is chance."
            )


def _of_stability(cube: xr.Dataset) -> Iterator[str]:
    if "verdict" not in cube:
        return
    is_shuffled = has_original(cube, "verdict")
    subjects = {ORIGINAL * is_shuffled + "verdict": "the webs" + " as they are" * is_shuffled}
    subjects |= {"verdict": "the shuffled matrices"} if is_shuffled else {}
    for name, subject in subjects.items():
        where = _shuffled(cube) if is_shuffled else None
        row = summarize(cube, name, where=where, denominator="finished").to_dict("records")[0]
        if row[f"{name}_missing"] < row[f"{name}_n"]:
            yield f"Of {subject}, {joined(_verdicts(row, name, flags_of(cube[name])[1:]))}."


def _verdicts(row: Mapping[Any, Any], name: str, flags: Sequence[str]) -> list[str]:
    meanings = {
        "stable": "are stable (they return after a small disturbance)",
        "marginal": "are on the edge (some disturbances neither grow nor fade)",
    }
    shares = {meanings.get(flag, f"are {flag}"): row[f"{name}_{flag}"] for flag in flags}
    shares["have no equilibrium to judge"] = row[f"{name}_missing"] / row[f"{name}_n"]
    return [
        f"{'under 0.1%' if share < 0.0005 else f'{share:.1%}'} {text}"
        for text, share in shares.items()
        if share
    ]
