"""Python objects in a config: components, webs and arrays, which YAML cannot hold."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from foodsweep.core import catalog
from foodsweep.core.components import Component
from foodsweep.errors import InputError
from foodsweep.webs.web import Web


@dataclasses.dataclass
class Objects:
    """What was taken out of a config, and is named there by a `_target_` or a label."""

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
