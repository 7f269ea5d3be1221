"""From a sweep's name, file or mapping to one plain config."""

import copy
import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from foodsweep.core import catalog
from foodsweep.core.components import Component
from foodsweep.errors import InputError, unknown
from foodsweep.sweep.config.overrides import GROUPS, apply_overrides, replaced_overrides
from foodsweep.sweep.config.yaml_files import MAX_BYTES, MAX_VALUES, interpolated, read_yaml, too_large
from foodsweep.webs.web import Web

Sweep = str | os.PathLike[str] | Mapping[str, Any]

_IDENTITY = {"name", "_target_"}
_MOST_PARENTS = 20


@dataclasses.dataclass
class PythonObjects:
    """Components and webs, which YAML cannot hold. The config names them by a `_target_` or a label."""

    classes: dict[str, type[Component]] = dataclasses.field(default_factory=dict)
    fields: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)  # values that are not plain
    webs: list[Web] = dataclasses.field(default_factory=list)
    _values: int = 0

    def extract(self, config: Mapping[str, Any]) -> dict[str, Any]:
        """The config in plain types."""
        web = config.get("web")
        webs: list[Any] = list(web) if isinstance(web, list | tuple) else [web]
        if webs and all(isinstance(item, Web) for item in webs):
            self.webs = [dataclasses.replace(w, label=w.label or f"web{n}") for n, w in enumerate(webs)]
            labels = [item.label for item in self.webs]
            config = {
                **config,
                "web": {"name": "file", "path": labels[0] if isinstance(web, Web) else labels},
            }
        return dict(self._plain(config))

    def _plain(self, value: Any) -> Any:
        self._values += value.size if isinstance(value, np.ndarray) else 1
        if self._values > MAX_VALUES:
            raise too_large("The sweep")
        if isinstance(value, Component) or (isinstance(value, type) and issubclass(value, Component)):
            return self._node(value)
        if isinstance(value, Mapping):
            return {str(key): self._plain(item) for key, item in value.items()}
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, list | tuple | range):
            return [self._plain(item) for item in value]
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if not _is_plain(value):
            raise InputError(
                f"A sweep cannot hold {value!r:.80}. "
                "Give plain values, components, or webs from foodsweep.read_web."
            )
        return value

    def _node(self, component: Component | type[Component]) -> dict[str, Any]:
        kind = component if isinstance(component, type) else type(component)
        target = f"{kind.__module__}.{kind.__qualname__}"
        values = {}
        if isinstance(component, Component):
            values = {field.name: getattr(component, field.name) for field in dataclasses.fields(kind)}
        plain = {
            name: value for name, value in values.items() if _is_plain(value) and not name.startswith("_")
        }
        if catalog.name_of(target) is None:
            self.classes[target] = kind
            fields = {name: value for name, value in values.items() if name not in plain}
            earlier = self.fields.setdefault(target, fields)
            if differing := [n for n in {*earlier, *fields} if earlier.get(n) is not fields.get(n)]:
                raise InputError(
                    f"Two {kind.__name__} objects differ in {differing[0]}, which is not a plain value. "
                    "Give each a class of its own."
                )
        return {"_target_": target, **self._plain(plain)}


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, bool | int | float | str)


@dataclasses.dataclass
class Request:
    """What the user asked for, before it is checked."""

    name: str
    config: dict[str, Any]
    folder: Path  # where the user's own modules and webs are looked for, after the working folder
    objects: PythonObjects = dataclasses.field(default_factory=PythonObjects)
    is_stored: bool = False  # a store's own config, which spells out every default
    notes: list[str] = dataclasses.field(default_factory=list)  # on what was typed to no effect
    stored_experiment: dict[str, Any] = dataclasses.field(default_factory=dict)  # that store's record
    is_simulation: bool = False  # its changes are checked later, once its times are known
    stored_tables: list[dict[str, Any]] = dataclasses.field(default_factory=list)  # its copies of them


def compose(sweep: Sweep, overrides: Sequence[str] = ()) -> Request:
    """The sweep on top of those that its `defaults` name, with the overrides applied."""
    objects, name, folder = PythonObjects(), "sweep", Path.cwd()
    try:
        if isinstance(sweep, Mapping):
            written = objects.extract(sweep)
        else:
            path = _find(os.fspath(sweep))
            name, folder, written = path.stem, path.absolute().parent, read_yaml(path)
        empty = [group for group in ("web", "model") if written.get(group, "") is None]
        notes = [f"{group} is left empty, so it keeps its default." for group in empty]
        defaults = _Defaults()
        written = defaults.under(written, folder)
        config = _merged(defaults.composed(), written)
        apply_overrides(config, overrides)
        config = interpolated(config)
    except (ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        cause = " ".join(
            str(error.__cause__ or error).split("Config search path")[0].split("full_key")[0].split()
        )
        raise InputError(f"Cannot compose the sweep '{name}': {cause:.500}") from None
    return Request(name, config, folder, objects, notes=notes + replaced_overrides(overrides))


def _find(sweep: str) -> Path:
    shipped = catalog.sweep_files()
    if sweep in shipped:
        return shipped[sweep]
    for candidate in (sweep, f"{sweep}.yaml", f"{sweep}.yml"):
        if os.path.isfile(os.path.expanduser(candidate)):
            return Path(candidate).expanduser()
    if os.path.isdir(sweep):
        raise InputError(f"{sweep} is a folder, not a sweep. To go on with a store, use 'foodsweep resume'.")
    if sweep.lower().endswith((".yaml", ".yml")) or os.sep in sweep:
        raise InputError(
            f"There is no file {sweep}. Check the path; 'foodsweep list' names the shipped sweeps."
        )
    raise unknown("sweep", sweep, shipped)


class _Defaults:
    """Follows `defaults` lists. It reads the files itself, as Hydra's reader has no limits."""

    def __init__(self) -> None:
        self._choices: dict[str, Any] = {}
        self._registered: list[str] = []
        self._files = self._bytes = 0

    def composed(self) -> dict[str, Any]:
        """What Hydra makes of `base` and the choices. Only configs registered with it can change."""
        if not (self._registered or self._choices):
            return copy.deepcopy(_base())
        from foodsweep.sweep.config.by_hydra import composed

        compose = composed.__wrapped__ if self._registered else composed
        return copy.deepcopy(compose(tuple(self._registered), tuple(self._choices.items())))

    def under(self, written: dict[str, Any], folder: Path, is_parent: bool = False) -> dict[str, Any]:
        """The keys of a sweep, on top of those of the files that it builds on."""
        own = {key: value for key, value in written.items() if value is not None or key not in GROUPS}
        own |= {group: {"name": own[group]} for group in GROUPS if isinstance(own.get(group), str)}
        listed = own.pop("defaults", None) or []
        if not isinstance(listed, list) or not all(isinstance(item, str | dict) for item in listed):
            raise InputError("defaults must be a list, such as [base, {override web: niche}, _self_].")
        names = list(dict.fromkeys(n for n in listed if isinstance(n, str) and (is_parent or n != "_self_")))
        layers = [own if name == "_self_" else self._parent(name, folder) for name in names]
        choices = [choice for item in listed if isinstance(item, dict) for choice in item.items()]
        at = names.index("_self_") if "_self_" in names else len(layers)
        layers[at : at + 1] = [*(self._chosen(key, name, folder) for key, name in choices), own]
        return functools.reduce(_merged, layers, {})

    def _parent(self, name: str, folder: Path) -> dict[str, Any]:
        stem = name.removesuffix(".yaml")
        if stem == "base":
            return {}
        for path in (catalog.sweep_files().get(stem), folder / f"{stem}.yaml", folder / name):
            if path and os.path.isfile(path):
                return self.under(self._read(path), path.parent, is_parent=True)
        self._registered.append(name)  # in Hydra's own store of configs, or else an error
        return {}

    def _chosen(self, key: str, name: Any, folder: Path) -> dict[str, Any]:
        group = key.removeprefix("override ").strip().lstrip("/")
        if group not in GROUPS:
            raise unknown("config group in defaults", group, GROUPS)
        if name not in catalog.names(group) and os.path.isfile(path := folder / group / f"{name}.yaml"):
            return {group: self._read(path)}
        self._choices[group] = name and str(name)
        return {} if group == "solver" else {group: {"name": name or "none"}}

    def _read(self, path: Path) -> dict[str, Any]:
        self._files, self._bytes = self._files + 1, self._bytes + path.stat().st_size
        if self._files > _MOST_PARENTS or self._bytes > MAX_BYTES // 4:
            raise InputError(
                f"defaults name more than {_MOST_PARENTS} files or {MAX_BYTES // 4:,} bytes, counting up to "
                f"{path}. Do they name each other in a circle?"
            )
        return read_yaml(path)


def _merged(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """A copy, key by key. A range or distribution that is given whole takes nothing from the one below."""
    merged = dict(under)
    for key, value in over.items():
        if isinstance(value, dict):
            below = merged.get(key)
            is_whole = value.keys() >= {"from", "to"} and value.keys() & {"step", "num"}
            below = below if isinstance(below, dict) and not is_whole else {}
            if key in GROUPS and value.keys() & _IDENTITY:
                below = {name: item for name, item in below.items() if name not in _IDENTITY}
            if key == "forcing":  # an entry of another kind takes nothing from the one below
                below = {n: e for n, e in below.items() if _name_in(value.get(n)) in (None, _name_in(e))}
            if key == "sample":
                below = {name: {} if name in value else item for name, item in below.items()}
            value = _merged(below, value)
        merged[key] = value if isinstance(value, dict) else copy.deepcopy(value)
    return merged


def _name_in(entry: Any) -> Any:
    return entry.get("name") if isinstance(entry, dict) else None


@functools.cache
def _base() -> dict[str, Any]:
    """What Hydra makes of `base` alone. Starting it would take a quarter of a second."""
    own = dict(read_yaml(catalog.SWEEPS / "base.yaml"))
    chosen = (choice for item in own.pop("defaults") if item != "_self_" for choice in item.items())
    return {group: {} if group == "solver" else {"name": name} for group, name in chosen} | own
