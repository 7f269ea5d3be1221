"""Everything that a sweep can switch on, each as a fragment of a config.

Components and their switches come from the catalog, so a new one joins by itself. A new key of sweeps takes
one line in `_of_keys`.
"""

import dataclasses
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import foodsweep
from foodsweep.core import catalog
from foodsweep.core.components import parameters_of
from foodsweep.models.community import MatrixView
from foodsweep.webs.layers import LAYERS, allowed_links

EXAMPLES = Path(__file__).parents[2] / "examples"
# Tiny webs, for the generators that have these parameters.
SIZE = {"richness": 7, "connectance": 0.2}
# How long a producer takes to grow, where that is far from 1.
TIME_UNITS = {"binzer": 1e6}
# These keys say what to repeat and where, and change no replicate's own values.
KEYS_OF_THE_DESIGN = {"grid", "sample", "sampling", "precision", "cluster", "replicates", "seed", "paired"}


class Time(float):
    """A time in the unit of whichever model it meets."""

    power = 1.0


class Rate(Time):
    power = -1.0


class Intensity(Time):
    """Of white noise."""

    power = -0.5


SHORT = {"solver": {"horizon": Time(40)}}
FORCINGS = {
    "sine": {"rate": "growth", "amplitude": 0.3, "period": Time(7)},
    "ramp": {"parameter": "harvest_rate", "to": Rate(0.05), "end": Time(25)},
    "pulse": {"rate": "loss", "times": 2, "start": Time(3), "end": Time(5), "period": Time(11)},
    "table": {"rate": "growth", "acts": "times", "path": str(Path(__file__).with_name("weather.csv"))},
    "colored_noise": {"rate": "loss", "sd": 0.2, "correlation_time": Time(2)},
    "white_noise": {"sd": Intensity(0.02)},
    "demographic_noise": {"sd": Intensity(1e-4)},
}
RING = {"name": "ring", "patches": 3, "patch_start": "own", "dispersal_rate": Rate(0.05)}
LANDSCAPES = {
    "path": {"patch_start": "own", "dispersal_rate": Rate(0.05)},
    "random": {"dispersal": "adaptive", "dispersal_rate": Rate(0.05), "dispersal_sensitivity": Time(10)},
}
# What a metric set cannot do without.
NEEDS = {
    "series": SHORT,
    "threshold": {
        "metric_options": {
            "threshold": {"parameter": "harvest_rate", "limit": Rate(0.05), "threshold_precision": 0.01}
        }
    },
    "weak_noise": {"forcing": {"gusts": {"name": "white_noise", "sd": Intensity(0.01), "simulated": False}}},
}


@dataclasses.dataclass(frozen=True, order=True)
class Feature:
    """Features of one slot exclude each other.

    A neutral one must change nothing. One that hides often leaves a run without a matrix or an equilibrium.
    """

    slot: str
    name: str
    config: dict[str, Any] = dataclasses.field(compare=False)
    is_neutral: bool = False
    hides: bool = False

    def __str__(self) -> str:
        return f"{self.slot}={self.name}"


def _of_keys() -> Iterator[Feature]:
    early = {"time": Time(8)}
    yield Feature("horizon", "early", SHORT, hides=True)
    yield Feature("horizon", "late", {"solver": {"horizon": Time(1500)}})
    yield Feature("modify", "loss", {"modify": {"cull": {"rate": "loss", "species": 2, "times": 1.3}}})
    yield Feature("modify", "by 1", {"modify": {"cull": {"rate": "loss", "times": 1}}}, is_neutral=True)
    for name in catalog.names("forcing"):
        forcing = {"weather": {"name": name, **FORCINGS[name]}}
        yield Feature("forcing", name, {"forcing": forcing, **SHORT}, hides=True)
    yield Feature("assembly", "sequential", {"assembly": {"name": "sequential", "max_arrivals": 12}})
    for name, settings in LANDSCAPES.items():
        yield Feature("landscape", name, {"landscape": {"name": name, "patches": 3, **settings}}, hides=True)
    yield Feature("event", "destroy", {"events": [early | {"destroy": 1}], "landscape": RING}, hides=True)
    yield Feature("event", "remove", {"events": [early | {"remove": 2}]})
    yield Feature("event", "scale", {"events": [early | {"scale": {0: 0.3}}]})
    yield Feature("event", "add", {"events": [early | {"remove": 1}, {"time": Time(12), "add": {1: 0.2}}]})
    yield Feature("event", "set", {"events": [early | {"set": {"harvest_rate": Rate(0.05)}}]})
    yield Feature("idle event", "scale", {"events": [{"time": Time(5), "scale": {1: 1}}]}, is_neutral=True)
    yield Feature(
        "idle event", "set", {"events": [{"time": Time(5), "set": {"harvest_rate": 0}}]}, is_neutral=True
    )


def _measured_web() -> foodsweep.Web:
    """It has every rate that a model can take from a web."""
    links = np.zeros((6, 6), dtype=bool)
    links[[2, 2, 3, 4, 4, 5, 5], [0, 1, 1, 2, 0, 3, 4]] = True
    is_producer = np.arange(6) < 2
    return foodsweep.Web(
        links,
        "measured",
        masses=np.array([1.0, 2, 20, 45, 150, 900]),
        biomasses=np.array([0.9, 0.7, 0.3, 0.25, 0.2, 0.1]),
        growth_rates=np.where(is_producer, np.linspace(1.1, 0.2, 6), np.nan),
        carrying_capacities=np.where(is_producer, np.linspace(1.5, 0.5, 6), np.nan),
        loss_rates=np.array([0.02, 0.03, 0.1, 0.08, 0.05, 0.03]),
        efficiencies=links * np.linspace(0.5, 0.8, 6),
    )


def _webs() -> Iterator[Feature]:
    for name in catalog.names("web"):
        declared = parameters_of(catalog.component_class("web", name))
        size = {key: value for key, value in SIZE.items() if key in declared and declared[key].default}
        if name != "file":
            yield Feature("web", name, {"web": {"name": name, **size}})
    measured = _measured_web()
    layers = {layer: 0.1 * allowed_links(measured, layer) for layer in LAYERS}
    matrix = 0.3 * measured.adjacency - measured.adjacency.T - np.diag(np.linspace(1, 0.2, 6))
    given = {
        "measured": measured,
        "layered": dataclasses.replace(measured, community_matrix=matrix, **layers),
        "ecopath": foodsweep.read_web(EXAMPLES / "bay_diet.csv"),
    }
    yield from (Feature("web", name, {"web": web}) for name, web in given.items())


def _of_models() -> Iterator[Feature]:
    def setting(slot: str, name: object, is_neutral: bool = False, **values: Any) -> Feature:
        return Feature(slot, str(name), {"model": values}, is_neutral)

    declared = {}
    for name in catalog.names("model"):
        yield Feature("model", name, {"model": {"name": name}})
        declared |= parameters_of(catalog.component_class("model", name))
    for layer in LAYERS:
        for intensity in (0.2, 0):
            values = {f"{layer}_density": 0.5, f"{layer}_intensity": intensity}
            yield setting(layer, intensity, not intensity, **values)
    for rule in set(declared["rewiring"].choices) - {"none"}:
        yield setting("rewiring", rule, rewiring=rule)
    for name, each in declared.items():
        if name.startswith("use_web_"):
            yield setting(name, not each.default, **{name: not each.default})
        if re.search("_(spread|scatter|noise)$", name) and each.default == 0:
            yield setting(name, 1e-9, True, **{name: 1e-9})
    yield setting("start", "web", start="web")
    yield setting("adaptive_share", 0.5, adaptive_share=0.5)
    yield setting("nutrients", 2, nutrients=2, producer_loss=0.05)
    yield setting("min_persistence", 0.6, min_persistence=0.6, max_draws=10)


def _of_the_matrix() -> Iterator[Feature]:
    for name in set(catalog.names("null_model")) - {"none"}:
        yield Feature("null_model", name, {"null_model": name})
    switches = {name: not each.default for name, each in parameters_of(MatrixView).items()}
    for name, value in switches.items():
        yield Feature("matrix", name, {"matrix": {name: value}}, hides=name == "scale_rows")
    yield Feature("matrix", "all", {"matrix": switches}, hides=True)


def _metric_sets() -> Iterator[Feature]:
    for name in set(catalog.names("metrics")) - set(catalog.CORE_METRICS):
        yield Feature(
            f"metrics.{name}",
            "on",
            {"metrics": [name], **NEEDS.get(name, {})},
            hides=NEEDS.get(name) is SHORT,
        )


# These would hide the faults of others, so the lack of each must meet every feature too.
LACKS = [
    Feature(slot, "none", {})
    for slot in ("horizon", "event", "assembly", "null_model", "matrix", "landscape")
]
# It changes no config, but keeps its row to what `analyze` takes.
ANALYZE = Feature("analyze", "too", {})
FEATURES = sorted([*_webs(), *_of_models(), *_of_keys(), *_of_the_matrix(), *_metric_sets(), *LACKS, ANALYZE])


def config_of(features: Iterable[Feature]) -> dict[str, Any]:
    """The sweep of one replicate that has these features."""
    config: dict[str, Any] = {"metrics": [], "replicates": 1, "cluster": "serial"}
    for key, value in (item for feature in sorted(features) for item in feature.config.items()):
        if isinstance(value, dict):
            config[key] = config.get(key, {}) | value
        else:
            config[key] = config.get(key, []) + value if isinstance(value, list) else value
    return _in_unit(config, time_unit(config))


def suits_analyze(config: dict[str, Any]) -> bool:
    """A null model does no harm, since the sweep stores the values before it too."""
    keys = {"web", "model", "matrix", "null_model", "metrics", "metric_options", *KEYS_OF_THE_DESIGN}
    return isinstance(config["web"], foodsweep.Web) and config.keys() <= keys


def time_unit(config: dict[str, Any]) -> float:
    return TIME_UNITS.get(config["model"]["name"], 1.0)


def _in_unit(node: Any, unit: float) -> Any:
    if isinstance(node, dict):
        return {key: _in_unit(value, unit) for key, value in node.items()}
    if isinstance(node, list):
        return [_in_unit(value, unit) for value in node]
    return node * unit**node.power if isinstance(node, Time) else node
