"""A component as a config names it: its class and the values given for it."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from foodsweep.core import catalog
from foodsweep.core.components import Component, Parameter, parameters_of
from foodsweep.errors import InputError
from foodsweep.metrics.base import Metric
from foodsweep.models.base import Model
from foodsweep.nulls.permutations import NullModel
from foodsweep.sweep import user_code
from foodsweep.sweep.objects import Objects
from foodsweep.webs.source import WebSource

_BASES: dict[str, type] = {"web": WebSource, "model": Model, "null_model": NullModel, "metrics": Metric}


@dataclasses.dataclass
class Choice:
    label: str
    kind: type[Component] | None  # None is the null model `none`
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    target: str | None = None  # set for users' own components only
    fields: dict[str, Any] = dataclasses.field(default_factory=dict)  # Python objects among its fields

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return parameters_of(self.kind) if self.kind else {}

    def values(self) -> dict[str, Any]:
        """Every plain parameter, at its given or its default value."""
        defaults = {name: declared.default for name, declared in self.parameters.items()}
        values = {**defaults, **self.settings}
        return {n: v for n, v in values.items() if n not in self.fields and v is not dataclasses.MISSING}

    def expressions(self) -> dict[str, str]:
        values = self.values().items()
        return {n: text for n, text in values if isinstance(text, str) and self.parameters[n].is_numeric}

    def identity(self) -> dict[str, str]:
        return {"_target_": self.target} if self.target else {"name": self.label}


@dataclasses.dataclass
class Finder:
    """Finds the class that a node of the config names."""

    folder: Path
    objects: Objects
    allow_code: bool

    def choice(self, group: str, node: Any) -> Choice:
        if isinstance(node, str) or node is None:
            node = {"name": node or "none"}
        if not isinstance(node, dict) or not node.keys() & {"name", "_target_"}:
            raise InputError(f"{group} must be a name, or keys with a name or a _target_, not {node!r}.")
        settings = dict(node)
        target = str(settings.pop("_target_")) if "_target_" in node else None
        name = catalog.name_of(target, group) if target else str(settings.pop("name"))
        if target and name is None:
            kind = self._users_class(group, target)
            if "name" not in parameters_of(kind):
                settings.pop("name", None)
            return Choice(kind.__name__, kind, settings, target, self.objects.fields.get(target, {}))
        assert name is not None
        if target:
            settings.pop("name", None)
        presets = dict(catalog.entry(group, name))
        built_in = catalog.component_class(group, name) if presets.pop("_target_", None) else None
        return Choice(name, built_in, {**presets, **settings})

    def _users_class(self, group: str, target: str) -> type[Component]:
        if group not in _BASES:
            raise InputError(f"{group} cannot be a class of your own ({target}). Remove its _target_.")
        if not self.allow_code:
            raise InputError(
                f"This store names code that is not part of foodsweep: {target}. If you trust it, "
                "add --allow-code (in Python, allow_code=True)."
            )
        kind = self.objects.classes.get(target) or user_code.import_target(target, self.folder)
        if not (isinstance(kind, type) and issubclass(kind, _BASES[group]) and issubclass(kind, Component)):
            bases = {
                "web": "WebGenerator",
                "model": "DynamicModel, StaticModel or EquationModel",
            }.get(group, _BASES[group].__name__)
            raise InputError(f"{target} cannot serve in '{group}'. Make it a subclass of foodsweep.{bases}.")
        return kind
