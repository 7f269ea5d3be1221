"""Distributed simulation sweeps for food-web stability."""

import importlib
from typing import TYPE_CHECKING, Any

from foodsweep.version import __version__

# The public names. Each is imported on first use, which keeps `import foodsweep` and `--help` quick.
_HOMES = {
    "run": "api",
    "resume": "api",
    "replay": "api",
    "open": "cube.opening:open_cube",
    "analyze": "analysis",
    "read_web": "readers.source",
    "read_webs": "readers.source",
    "InputError": "errors",
    "IncompleteRunError": "errors",
    "Outcome": "outcome",
    "Web": "webs.web",
    "Community": "community",
    "parameter": "components",
    "WebGenerator": "webs.generator",
    "StaticModel": "models.base",
    "DynamicModel": "models.dynamic",
    "EquationModel": "models.equations",
    "Coefficients": "solver.coefficients",
    "Metric": "metrics.base",
    "NullModel": "metrics.base",
    "Variable": "variables",
    "Dimension": "variables",
}
__all__ = ["__version__", *(name for name in _HOMES if name != "open")]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'foodsweep' has no attribute '{name}'")
        module, _, attribute = _HOMES[name].partition(":")
        return getattr(importlib.import_module(f"foodsweep.{module}"), attribute or name)

    def __dir__() -> list[str]:
        return ["__version__", *_HOMES]
