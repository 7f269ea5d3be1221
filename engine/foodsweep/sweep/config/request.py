"""From a sweep's name, file or mapping to one plain config, through Hydra's compose API."""

import dataclasses
import os
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hydra
import numpy as np
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from foodsweep.core import catalog
from foodsweep.core.components import Component
from foodsweep.errors import InputError, unknown
from foodsweep.sweep.config.overrides import CHOSEN_GROUPS, apply_overrides
from foodsweep.sweep.config.yaml_files import read_yaml
from foodsweep.webs.web import Web

Sweep = str | os.PathLike[str] | Mapping[str, Any]

_PRIMARY = "_foodsweep_sweep"
_HYDRA_IN_USE = threading.Lock()


@dataclasses.dataclass
class PythonObjects:
    """Components and webs, which YAML cannot hold. The config names them by a `_target_` or a label."""

    classes: dict[str, type[Component]] = dataclasses.field(default_factory=dict)
    fields: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)  # values that are not plain
    webs: list[Web] = dataclasses.field(default_factory=list)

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
        if isinstance(value, Component) or (isinstance(value, type) and issubclass(value, Component)):
            return self._node(value)
        if isinstance(value, Mapping):
            return {key: self._plain(item) for key, item in value.items()}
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
            self.fields[target] = {name: value for name, value in values.items() if name not in plain}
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


def compose(sweep: Sweep, overrides: Sequence[str] = ()) -> Request:
    objects = PythonObjects()
    if isinstance(sweep, Mapping):
        name, folder, written = "sweep", Path.cwd(), objects.extract(sweep)
    else:
        path = _find(os.fspath(sweep))
        name, folder, written = path.stem, path.absolute().parent, read_yaml(path)
    try:
        config = _compose(written, folder)
        apply_overrides(config, overrides)
        if "${" in repr(config):
            config = cast(dict[str, Any], OmegaConf.to_container(OmegaConf.create(config), resolve=True))
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        cause = " ".join(
            str(error.__cause__ or error).split("Config search path")[0].split("full_key")[0].split()
        )
        raise InputError(f"Cannot compose the sweep '{name}': {cause}") from None
    return Request(name, config, folder, objects)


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


def _compose(written: dict[str, Any], folder: Path) -> dict[str, Any]:
    primary = {key: value for key, value in written.items() if value is not None or key not in CHOSEN_GROUPS}
    primary["defaults"] = _defaults(primary.get("defaults") or [])
    for group in CHOSEN_GROUPS:
        if isinstance(primary.get(group), str):
            primary[group] = {"name": primary[group]}
    primary["hydra"] = {"searchpath": [f"file://{catalog.SWEEPS}", f"file://{folder}"]}
    with _own_hydra():
        ConfigStore.instance().store(name=_PRIMARY, node=primary)
        composed = hydra.compose(_PRIMARY, return_hydra_config=True)
    choices = dict(composed.hydra.runtime.choices)
    config = cast(dict[str, Any], OmegaConf.to_container(composed))
    del config["hydra"]
    for group in (*CHOSEN_GROUPS, "solver"):
        config[group] = _by_name(group, config.get(group), choices.get(group))
    return config


def _defaults(listed: Any) -> list[Any]:
    """The defaults list, completed so that every sweep rests on `base` and has the last word."""
    if not isinstance(listed, list):
        raise InputError("defaults must be a list, such as [base, {override web: niche}, _self_].")
    parents = [item for item in listed if isinstance(item, str) and item != "_self_"]
    groups = []
    for item in listed:
        for key, name in item.items() if isinstance(item, dict) else ():
            group = str(key).removeprefix("override ").strip().lstrip("/")
            if group not in (*CHOSEN_GROUPS, "solver"):
                raise unknown("config group in defaults", group, (*CHOSEN_GROUPS, "solver"))
            groups.append({f"override {group}": name})
    return [*([] if "base" in parents else ["base"]), *parents, "_self_", *groups]


def _by_name(group: str, node: Any, choice: str | None) -> Any:
    """Built-in components go by name, so that no store depends on where their classes live."""
    if isinstance(node, str):
        return {"name": node}
    if not isinstance(node, dict) or choice not in catalog.names(group):
        return node
    presets = catalog.entry(group, str(choice))
    own = {key: value for key, value in node.items() if key not in presets or presets[key] != value}
    return own if "_target_" in own or group == "solver" else {"name": choice, **own}


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Hydra is a singleton, and the caller may be a Hydra application itself."""
    with _HYDRA_IN_USE, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        callers = GlobalHydra.instance().hydra
        GlobalHydra.instance().clear()
        try:
            with hydra.initialize_config_dir(str(catalog.CONF), version_base="1.3"):
                yield
        finally:
            GlobalHydra.instance().hydra = callers
