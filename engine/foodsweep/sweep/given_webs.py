"""Empirical webs in a grid: read once by the driver, or taken from the store."""

import glob
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from foodsweep.cube.store.root import Store
from foodsweep.cube.store.schema import Axis
from foodsweep.cube.store.stored_webs import digest_of, load_web
from foodsweep.errors import InputError
from foodsweep.sweep.axes import axis_labels
from foodsweep.sweep.cells import cells_along
from foodsweep.sweep.plan import Grid, KeptWeb, reading_of
from foodsweep.webs.source import GivenWebs
from foodsweep.webs.web import Web

Loader = Callable[[GivenWebs], list[Web]]


def bind_webs(grid: Grid, axes: dict[str, Axis], load: Loader, folder: Path) -> None:
    """Load the webs for every way of reading them. Several webs become the axis `path`, by their labels."""
    slot = grid.slots["web"]
    given = [choice for choice in slot.choices if choice.kind and issubclass(choice.kind, GivenWebs)]
    if not given:
        return
    if len(given) > 1 or "path" not in given[0].parameters:
        raise InputError("A sweep takes one source of given webs, and it must have the parameter 'path'.")
    choice = given[0]
    assert choice.kind is not None
    written = tuple(grid.axes["path"]) if "path" in slot.parameter_axes else choice.values()["path"]
    path = _located(written, folder)

    readings: dict[str, list[Web]] = {}
    for cell in cells_along(grid, grid.axes_of(slot) - {"path"}):
        if grid.choice(slot, cell) is choice:
            source: Any = choice.kind(**{**choice.fields, **grid.values(slot, cell), "path": path})
            if reading_of(source) not in readings:
                readings[reading_of(source)] = load(source)

    is_pattern = not isinstance(path, str) or "*" in path or "?" in path
    has_axis = is_pattern or any(len(webs) > 1 for webs in readings.values())
    if has_axis:
        labels, *others = ([web.label for web in webs] for webs in readings.values())
        if any(other != labels for other in others):
            raise InputError(
                "The grid's reading options give different sets of webs. Run them as separate sweeps."
            )
        if "path" not in grid.axes:
            grid.axes = {"path": [], **grid.axes}
        grid.axes["path"], slot.parameter_axes["path"] = list(labels), "path"
        axes["path"] = Axis("path", axis_labels("path", labels), "food web")
    for reading, webs in readings.items():
        for web in webs:
            grid.webs[reading, web.label if has_axis else ""] = KeptWeb(web, digest_of(web))


def from_store(store: Store) -> Loader:
    def load(source: GivenWebs) -> list[Web]:
        kept = [entry for entry in store.records["webs"] if entry["reading"] == reading_of(source)]
        return [load_web(store.storage, entry["digest"], entry["label"]) for entry in kept] or source.load()

    return load


def web_records(grid: Grid) -> list[dict[str, str]]:
    return [
        {"reading": reading, "label": kept.web.label, "digest": kept.digest}
        for (reading, _), kept in grid.webs.items()
    ]


def _located(path: Any, folder: Path) -> Any:
    """A relative path that matches nothing in the working folder is looked for beside the sweep."""
    if not isinstance(path, str):
        return tuple(_located(str(item), folder) for item in path) if isinstance(path, tuple) else path
    beside = os.path.join(folder, path)
    is_here = not path or os.path.exists(path) or glob.glob(path)
    return beside if not is_here and (os.path.exists(beside) or glob.glob(beside)) else path
