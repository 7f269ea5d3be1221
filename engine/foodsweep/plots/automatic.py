"""Choosing a figure from whatever the user left unsaid."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from foodsweep.core.variables import OUTCOME, SPECIES
from foodsweep.cube.query.inference import NULL_MODEL, has_original
from foodsweep.cube.query.selection import Selection, omissions
from foodsweep.cube.query.summary import summarize
from foodsweep.cube.query.terms import Where, flags_of, label_text, term
from foodsweep.cube.store.schema import REPLICATE
from foodsweep.errors import InputError, unknown
from foodsweep.plots import captions, style
from foodsweep.plots.distributions import box, histogram, scatter
from foodsweep.plots.summaries import heatmap, line, open_axes, shares

KINDS: dict[str, Callable[..., Axes]] = {
    draw.__name__: draw for draw in (line, heatmap, scatter, histogram, box, shares)
}
MAIN_VARIABLES = ("persistence", "leading_real", "leading_real_zero_diagonal", "total_biomass", "incoherence")
MAX_PANELS = 6


def informative_variables(cube: xr.Dataset, where: Where = None) -> list[str]:
    """The main variables that have values, those that vary first."""
    names = [name for name in MAIN_VARIABLES if name in cube]
    if not names:
        return []
    row = summarize(cube, names, where=where, stats="sd").iloc[0]
    varying = [name for name in names if row[f"{name}_sd"] > 0]
    # A null model changes only the matrix.
    varying.sort(key=lambda name: not has_original(cube, name))
    return varying or [name for name in names if row[f"{name}_n"] and name != "persistence"]


def main_variable(cube: xr.Dataset, where: Where = None) -> str:
    return next(iter(informative_variables(cube, where)), OUTCOME.name)


def plot(
    cube: xr.Dataset,
    variable: str | None = None,
    kind: str | None = None,
    where: Where = None,
    **options: Any,
) -> Figure:
    """Any kind of figure, with the options of its function. All of them may be left out."""
    variable = variable or main_variable(cube, where)
    axes = _free_axes(cube, variable, where)
    # Among the runs that have a verdict, those of a dynamic model are nearly all stable, whatever happens.
    is_partial = bool(
        flags_of(term(cube, variable)) and omissions(Selection(cube, where), term(cube, variable)).by_outcome
    )
    kind = kind or _suitable_kind(cube, variable, axes, options, is_partial)
    if kind not in KINDS:
        raise unknown("kind of figure", kind, KINDS)
    accepted = inspect.signature(KINDS[kind]).parameters
    if surplus := [name for name in options if name not in accepted or (kind, name) == ("scatter", "y")]:
        raise InputError(
            f"A {kind} figure has no option '{surplus[0]}'. Leave it out, or choose another kind."
        )
    if kind == "scatter" and "x" not in options:
        raise InputError(f"A scatter needs a second variable to draw {variable} against: give x.")
    if is_partial and kind in ("line", "heatmap"):
        options.setdefault("denominator", "finished")
    if kind == "line" and axes:
        if "x" not in options and "by" not in options:
            options["x"] = axes[0]
        if "by" not in options:
            return _lines_in_panels(cube, variable, where, [a for a in axes if a != options["x"]], options)
    elif kind in ("histogram", "scatter") and NULL_MODEL in axes:
        options.setdefault("by", NULL_MODEL)
    return style.figure_of(KINDS[kind](cube, variable, where=where, **options))


def _free_axes(cube: xr.Dataset, variable: str, where: Where) -> list[str]:
    """The variable's own extra dimensions, which cannot be pooled, then the cube's axes."""
    selection = Selection(cube, where)
    extra = selection.extra_dims([term(cube, variable)])
    return [dim for dim in extra if dim != SPECIES.name and selection.size(dim) > 1] + open_axes(cube, where)


def _suitable_kind(
    cube: xr.Dataset, variable: str, axes: list[str], options: dict[str, Any], is_partial: bool
) -> str:
    x = options.get("x")
    if "y" in options:
        return "heatmap"
    if x is not None and x not in cube.dims:
        return "scatter"
    if flags_of(term(cube, variable)):
        wants_line = options.keys() & {"by", "flag", "denominator", "interval", "stat", "log"}
        has_frequency = variable.startswith("verdict") and cube.sizes.get(REPLICATE, 1) > 1
        has_frequency &= not is_partial or len(axes) > 1
        return "line" if wants_line or (has_frequency and (x or axes)) else "shares"
    if "bins" in options or (x is None and not axes):
        return "histogram"
    if options.keys() <= {"x", "log"} and (x or axes[0]) == NULL_MODEL and len(axes) <= 1:
        return "box"
    return "line"


def _lines_in_panels(
    cube: xr.Dataset, variable: str, where: Where, others: list[str], options: dict[str, Any]
) -> Figure:
    """A line for each value of a second axis and a panel for each of a third. Any further ones are pooled."""
    selection = Selection(cube, where)
    by = next((axis for axis in others if selection.size(axis) <= style.MAX_SERIES / 2), None)
    across = next((axis for axis in others if axis != by and selection.size(axis) <= MAX_PANELS), None)
    if across is None:
        return style.figure_of(line(cube, variable, by=by, where=where, **options))
    counts = (
        summarize(cube, variable, by=across, where=where).groupby(across, sort=False)[f"{variable}_n"].sum()
    )
    labels = counts.index[counts > 0] if counts.any() else counts.index
    rows = math.ceil(len(labels) / 3)
    figure, axes = style.panels(rows, math.ceil(len(labels) / rows), sharey=True)
    for ax, label in zip(axes, labels, strict=False):
        rest = [f"{across}!={label_text(other)}" for other in counts.index if other != label]
        line(cube, variable, by=by, where=[where, *rest], ax=ax, **options)
        letter = ax.get_title("left")
        heading = f"{letter}   {captions.name_text(across)}: {captions.value_text(label)}".strip()
        ax.set_title(heading + "\n" * (ax.get_title("right").count("\n") + 1), loc="left", fontsize=10)
        if not ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_ylabel("")
        ax.get_legend().remove()  # type: ignore[union-attr]
    for ax in axes[len(labels) :]:
        ax.remove()
    handles, names = axes[0].get_legend_handles_labels()
    figure.legend(
        handles, names, title=captions.name_text(str(by)), loc="outside right center", frameon=False
    )
    return figure
