"""The sweep that a store describes, planned again to be resumed, replayed or reported."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from foodsweep.core.components import parameters_of
from foodsweep.cube.store.root import Store
from foodsweep.errors import InputError
from foodsweep.solver.settings import Solver
from foodsweep.sweep.config.overrides import apply_overrides, key_of
from foodsweep.sweep.config.request import Request
from foodsweep.sweep.config.values import as_number
from foodsweep.sweep.plan.given_webs import stored_webs_loader
from foodsweep.sweep.plan.grid import STEP_BUDGET
from foodsweep.sweep.plan.planning import PlannedSweep, plan_sweep
from foodsweep.sweep.run import changes
from foodsweep.sweep.run.launch import Location
from foodsweep.sweep.run.parts import as_part


def stored_sweep(store: Store, overrides: Sequence[str] = (), allow_code: bool = False) -> PlannedSweep:
    """The sweep that a store's own config describes. Its interpolations were resolved when it was stored."""
    config = copy.deepcopy(store.records["config"] | store.records.get("written", {}))
    for group, _, name in (override.partition("=") for override in overrides):
        if (
            group in ("web", "model", "null_model", "assembly", "landscape")
            and config.get(group, {}).get("name", name) != name
        ):
            config[group] = {}  # its spelt-out parameters are those of another component
    apply_overrides(config, overrides)
    request = Request(store.sweep_name, config, Path(store.records["code_folder"] or "."), is_stored=True)
    request.stored_experiment = store.records["experiment"]
    request.stored_tables = store.records.get("tables", [])
    rereads = any(key_of(override) in ("web.path", "grid.path") for override in overrides)
    planned = plan_sweep(request, allow_code, load=None if rereads else stored_webs_loader(store))
    planned = changes.with_step_budgets(planned, store.records.get(changes.RAISED_BUDGETS, []))
    return as_part(planned, str(store.part) if store.part else None)


def sweep_to_resume(
    location: Location,
    overrides: Sequence[str],
    allow_code: bool,
    has_client: bool,
    retry_failed: bool = False,
) -> PlannedSweep:
    """Unless the overrides name the metric sets, it includes those whose adding was interrupted."""
    store, keys = Store.open(location), set(map(key_of, overrides))
    store = store if "metrics" in keys else store.staged() or store
    budgets = _raised_budgets(store, overrides) if retry_failed else []
    kept = [text for text in overrides if not (budgets and key_of(text) == STEP_BUDGET)]
    planned = changes.with_step_budgets(stored_sweep(store, kept, allow_code), budgets)
    is_profile = any(key_of(text) == "cluster" and text.endswith((".yaml", ".yml")) for text in overrides)
    inherited = [name for name in planned.cluster.trusted_settings() if f"cluster.{name}" not in keys]
    if inherited and not (allow_code or has_client or is_profile):
        settings = ", ".join(f"cluster.{name}={getattr(planned.cluster, name)}" for name in inherited)
        raise InputError(
            f"The store's config would run commands or contact a host: {settings}. Give that again as an "
            "override, choose another cluster (such as cluster=local), or add --allow-code if you trust it."
        )
    return planned


def _raised_budgets(store: Store, overrides: Sequence[str]) -> list[int]:
    """The store's raised step budgets and that of the overrides; none unless they ask for the highest."""
    asked: dict[str, Any] = {"solver": {}}
    apply_overrides(asked, [text for text in overrides if key_of(text) == STEP_BUDGET])
    own = [value for key, value in store.records["experiment"].items() if key.endswith(".step_budget")]
    if "step_budget" not in asked["solver"] or not own or any(isinstance(value, str) for value in own):
        return []
    budget = parameters_of(Solver)["step_budget"].checked(as_number(asked["solver"]["step_budget"]))
    earlier = store.records.get(changes.RAISED_BUDGETS, [])
    return sorted({*earlier, budget}) if budget > max(own) and budget >= max(earlier, default=0) else []
