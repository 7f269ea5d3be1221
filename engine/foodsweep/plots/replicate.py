"""One community: its biomass over time, its web and its spectrum."""

from __future__ import annotations

import itertools
import os
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from foodsweep.core.variables import Outcome
from foodsweep.numerics.arrays import Floats
from foodsweep.plots import captions, style

if TYPE_CHECKING:  # these bring numba, which figures of a cube do without
    from foodsweep.metrics.loops.weights import Loop
    from foodsweep.models.community import Community
    from foodsweep.solver.settings import Run
    from foodsweep.webs.web import Web

MAX_NUMBERED = 60
MAX_LINKS = 20_000
CYCLES_SHOWN = 8


def plot_community(
    community: Community,
    path: str | os.PathLike[str] | None = None,
    *,
    size: str | float | None = None,
    font_size: float | None = None,
) -> Figure:
    """Draw a panel for each of the trajectory, the web and the spectrum that a community has.

    A run that ends in cycles gets two panels of biomass, for its start and its end.

    Parameters
    ----------
    community
        A `Community`, such as that of an `Analysis`.
    path
        A .png, .svg or .pdf file to save it in.
    size, font_size
        As in `plot`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import foodsweep
    >>> pond = foodsweep.Web([[0, 0, 0], [1, 0, 0], [1, 1, 0]], names=("alga", "snail", "carp"))
    >>> figure = foodsweep.plots.plot_community(foodsweep.analyze(pond)[0].community)
    >>> [ax.get_ylabel() for ax in figure.axes]
    ['Trophic level', 'Im(λ) (1/time)']
    """
    from foodsweep.metrics.loops.weights import heaviest_loop

    run, web = community.run, community.web
    spans = _spans(run) if run is not None and run.trajectory is not None else []
    has_matrix = community.has("matrix")
    widths = [1.0] * len(spans) + [1.4] + [1.0] * has_matrix
    levels = np.nan_to_num(web.trophic_levels, nan=0.0)
    # Neighbors in level get unlike colors. The web's panel is their key.
    palette = (
        style.COLORS if web.richness <= len(style.COLORS) else mpl.colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    )
    colors = mpl.colors.to_rgba_array(palette)[np.argsort(np.argsort(levels, kind="stable")) % len(palette)]
    usual = (4.2 * sum(widths) / len(widths), 4.2)
    with style.sized(len(widths), size, font_size, usual, width_ratios=widths) as (figure, axes):
        for title, span in spans:
            assert run is not None
            _trajectory(axes.pop(0), run, colors, title, span)
        loop = heaviest_loop(community) if has_matrix else None
        _web(axes[0], community, levels, colors, loop)
        if has_matrix:
            _spectrum(axes[1], community.eigenvalues)
        if web.label:
            figure.suptitle(captions.literal(web.label), fontsize=11 * _scale())
        if web.names:
            _key(figure, web.names, _numbered(web, loop), may_grow=not (size and style.inches(size)[1]))
    if path is not None:
        style.save(figure, path)
    return figure


def _scale() -> float:
    """Marks and small letters follow the font size."""
    return float(mpl.rcParams["font.size"]) / 10


def _numbered(web: Web, loop: Loop | None) -> Sequence[int]:
    if web.richness <= MAX_NUMBERED:
        return range(web.richness)
    return sorted(loop.species) if loop else ()


def _spans(run: Run) -> list[tuple[str, slice]]:
    """The parts of a trajectory to draw, with their names. Many cycles in one panel would be a smear."""
    assert run.times is not None and run.trajectory is not None
    late = np.log(run.trajectory[len(run.times) // 2 :, run.trajectory[-1] > 0])
    if run.outcome in (Outcome.OSCILLATING, Outcome.UNSETTLED, Outcome.COLLAPSED) and late.size:
        steps = np.diff(late, axis=0)
        widest = late[:, np.abs(steps).sum(axis=0).argmax()]
        middle = np.median(widest)
        rises = np.flatnonzero((widest[:-1] < middle) & (widest[1:] >= middle)) + len(run.times) // 2
        if len(rises) > CYCLES_SHOWN and np.ptp(widest) > 1e-3:
            length = CYCLES_SHOWN * np.median(np.diff(run.times[rises]))
            start, end = np.searchsorted(run.times, [2 * length, run.times[-1] - length])
            return [("start", slice(start + 1)), ("end", slice(min(end, len(run.times) - 2), None))]
    return [("", slice(None))]


def _trajectory(ax: Axes, run: Run, colors: np.ndarray, title: str, span: slice) -> None:
    assert run.times is not None and run.trajectory is not None
    times = run.times[span]
    biomass = np.where(run.trajectory > 0, run.trajectory, np.nan)[span, : len(colors)]
    for series, color, final in zip(biomass.T, colors, run.final_biomass, strict=True):
        ax.plot(times, series, color=color, linewidth=1.0, linestyle="-" if final > 0 else ":")
    ax.set(xlabel="Time" + (f" ({title} of the run)" if title else ""), ylabel="Biomass", yscale="log")
    # Log time is for runs that make most of their way at the very start.
    way = np.cumsum(np.nansum(np.abs(np.diff(np.log(biomass), axis=0)), axis=1))
    if not title and way.size and times[np.searchsorted(way, way[-1] / 2) + 1] < times[-1] / 50:
        ax.set_xscale("symlog", linthresh=1, linscale=0.4)
        ax.locator_params(axis="x", numticks=max(3, int(style.letters(ax) / 8)))
    else:
        ax.locator_params(axis="x", nbins=4)
    ax.set_xlim(left=times[0])
    style.tidy_numbers(ax)
    extinct = np.count_nonzero(run.final_biomass == 0)
    captions.note(ax, [run.outcome.name.lower(), *([f"{extinct} extinct (dotted)"] if extinct else [])])


def _across(web: Web, levels: Floats) -> Floats:
    """Species of like level stand evenly in a row, each near those that it is linked to."""
    heights = (levels - 1) / max(float(np.ptp(levels)), 1)
    rows = np.round(heights * 8)
    linked = (web.adjacency | web.adjacency.T).astype(float)
    x = np.linspace(0, 1, web.richness)
    for _ in range(6):
        for row in np.unique(rows):
            members = np.flatnonzero(rows == row)
            pull = (linked[members] @ x + x[members] / 10) / (linked[members].sum(axis=1) + 0.1)
            # Neighboring rows are staggered, so that links between lone species do not hide each other.
            offset = 0.5 + 0.3 * np.sin(2.4 * row)
            x[members[np.argsort(pull, kind="stable")]] = (np.arange(len(members)) + offset) / len(members)
    return _apart(x, heights) if web.richness <= MAX_NUMBERED else x


def _apart(x: Floats, y: Floats) -> Floats:
    """Move each species sideways, as little as it takes not to cover those before it."""
    places = np.linspace(0.02, 0.98, 193)
    for index in range(1, len(x)):
        room = np.hypot((places[:, None] - x[:index]) / 0.045, (y[index] - y[:index]) / 0.065).min(axis=1)
        x[index] = places[np.argmin(np.abs(places - x[index]) + 10 * np.maximum(1 - room, 0))]
    return x


def _web(ax: Axes, community: Community, levels: Floats, colors: np.ndarray, loop: Loop | None) -> None:
    web, alive = community.final_web, community.alive
    angles = np.linspace(0, 2 * np.pi, web.richness, endpoint=False)
    # A web without producers, such as a random matrix, has no levels to stand on.
    across, up = (
        (_across(web, levels), levels) if levels.any() else (0.5 + 0.45 * np.sin(angles), np.cos(angles))
    )
    points = np.column_stack([across, up])
    links = np.argwhere(web.adjacency)
    parts = [f"{web.richness} species", f"{web.links:,} link{'s' * (web.links != 1)}"]
    if len(links) > MAX_LINKS:
        links = np.random.default_rng(0).permutation(links)[:MAX_LINKS]
        parts.append(f"{MAX_LINKS:,} drawn")
    opacity = np.clip(5 / np.sqrt(len(links) + 1), 0.04, 0.7) * np.where(alive[links].all(axis=1), 1, 0.35)
    shades = np.column_stack([np.full((len(links), 3), 0.3), opacity])
    ax.add_collection(LineCollection(list(points[links]), colors=shades, linewidths=0.7, zorder=1))
    numbered = _numbered(web, loop)
    sizes = np.where(np.isin(range(web.richness), numbered), 150, max(4, 4000 / web.richness)) * _scale() ** 2
    faces = np.where(alive[:, None], colors, 1.0)
    ax.scatter(across, up, s=sizes, c=faces, edgecolors=list(colors), linewidths=1, zorder=3)
    if (cannibals := np.flatnonzero(web.adjacency.diagonal())).size:
        # A ring that is half hidden behind its species, at any size of the panel.
        radius = np.sqrt(np.median(sizes[cannibals])) / 2
        shifted = mpl.transforms.offset_copy(
            ax.transData, style.figure_of(ax), radius, radius * 0.8, "points"
        )
        ring = {
            "marker": "o",
            "markersize": 1.6 * radius,
            "fillstyle": "none",
            "color": "0.3",
            "linestyle": "",
        }
        ax.plot(across[cannibals], up[cannibals], transform=shifted, zorder=2, clip_on=False, **ring)
        parts.append("ring: cannibal")
    for index in numbered:
        ink = "white" if faces[index, :3] @ (0.3, 0.6, 0.1) < 0.55 else "black"
        ax.text(
            across[index],
            up[index],
            str(index),
            ha="center",
            va="center_baseline",
            fontsize=6.5 * _scale(),
            color=ink,
            zorder=4,
        )
    if loop:
        _mark(ax, points, loop)
    ax.set(
        ylabel="Trophic level" + (" (0: undefined)" if levels.min() == 0 else ""),
        xticks=[],
        xlim=(-0.02, 1.02),
    )
    ax.spines["bottom"].set_visible(False)
    if not levels.any():
        ax.set(ylabel="", yticks=[])
        ax.spines["left"].set_visible(False)
        parts.append("no trophic levels")
    captions.note(ax, parts + ([] if alive.all() else ["open: extinct"]))


def _mark(ax: Axes, points: Floats, loop: Loop) -> None:
    closed = [*loop.species, loop.species[0]]
    arrow = {"arrowstyle": "-|>", "color": style.VERMILION, "linewidth": 1.8 * _scale()}
    arrow |= dict.fromkeys(("shrinkA", "shrinkB"), 7 * _scale())
    for start, end in itertools.pairwise(closed):
        ax.annotate(
            "",
            points[end],
            points[start],
            arrowprops=arrow | {"connectionstyle": "arc3,rad=0.12"},
            zorder=3.5,
        )
    heading = "Heaviest loop" if loop.proven else "Heaviest loop found"
    sign = "positive" if loop.sign > 0 else "negative"
    text = f"{heading}: {' → '.join(map(str, closed))}\n({sign}, weight {style.number_text(loop.weight, 3)})"
    ax.set_xlabel(text, color=style.VERMILION, fontsize=9 * _scale())


def _spectrum(ax: Axes, eigenvalues: np.ndarray) -> None:
    leading = eigenvalues[eigenvalues.real == eigenvalues.real.max()]
    ax.axvline(0, color=style.GRAY, linewidth=0.8, linestyle="--")
    ax.scatter(eigenvalues.real, eigenvalues.imag, s=14, color=style.BLUE, linewidths=0, zorder=2)
    ax.scatter(leading.real, leading.imag, s=60, facecolors="none", edgecolors=style.VERMILION, zorder=3)
    ax.set(xlabel="Re(λ) (1/time)", ylabel="Im(λ) (1/time)")
    style.tidy_numbers(ax)
    captions.note(ax, [f"circled: leading, Re(λ) = {style.number_text(leading[0].real, 4)}"])


def _key(figure: Figure, names: tuple[str, ...], species: Sequence[int], may_grow: bool) -> None:
    """The numbered species' names under the panels. A figure of no given height grows to hold them."""
    entries = [
        f"{index} {captions.value_text(names[index])}".replace(" ", "\N{NO-BREAK SPACE}") for index in species
    ]
    lines = textwrap.wrap(
        ",  ".join(entries), int(figure.get_figwidth() * 16 / _scale()), break_on_hyphens=False
    )
    figure.supxlabel("\n".join(lines), fontsize=7 * _scale(), x=0.02, ha="left")
    figure.set_figheight(figure.get_figheight() + 0.13 * _scale() * len(lines) * may_grow)
