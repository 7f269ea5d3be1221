"""The sweep `base` with other choices or with registered configs, through Hydra's compose API."""

import functools
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from foodsweep.core import catalog
from foodsweep.sweep.config.overrides import GROUPS

_PRIMARY = "_foodsweep_sweep"
_HYDRA_IN_USE = threading.Lock()


@functools.cache
def composed(registered: tuple[str, ...], chosen: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    """Built-in components go by name, so that no store depends on where their classes live."""
    defaults = ["base", *registered, "_self_", *({f"override {group}": name} for group, name in chosen)]
    primary = {"defaults": defaults, "hydra": {"searchpath": [f"file://{catalog.SWEEPS}"]}}
    with _own_hydra():
        ConfigStore.instance().store(name=_PRIMARY, node=primary)
        whole = hydra.compose(_PRIMARY, return_hydra_config=True)
    choices = dict(whole.hydra.runtime.choices)
    config = cast(dict[str, Any], OmegaConf.to_container(whole))
    del config["hydra"]
    for group in GROUPS:
        if choices.get(group) in catalog.names(group):
            presets = catalog.entry(group, choices[group]).items()
            own = dict(item for item in (config.get(group) or {}).items() if item not in presets)
            config[group] = own if "_target_" in own or group == "solver" else {"name": choices[group], **own}
    return config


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
        except (HydraException, OmegaConfBaseException) as error:
            raise ValueError(str(error.__cause__ or error)) from None
        finally:
            GlobalHydra.instance().hydra = callers
