"""The functions of the Python interface that run sweeps."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep
from foodsweep.sweep.run.launch import Options, default_location, launch, sweep_to_resume

if TYPE_CHECKING:
    import xarray as xr


def run(
    sweep: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    *,
    accept_new_numerics: bool = False,
    overwrite: bool = False,
) -> "xr.Dataset":
    """Run a sweep to its end and return its cube. Run again, it computes only what the store lacks.

    `sweep` is a shipped name, a YAML path, or a mapping with a file's keys, in which components and webs
    may be objects. `out` is NAME.zarr by default. `client` is a Dask client to use instead of `cluster`.
    With `overwrite`, a store at `out` is replaced; anything else there is refused.
    """
    planned = plan_sweep(compose(sweep, _listed(overrides)))
    location = default_location(planned, out)
    launch(planned, location, Options(client, accept_new_numerics=accept_new_numerics, overwrite=overwrite))
    return _opened(location)


def resume(
    store: str | os.PathLike[str],
    overrides: Sequence[str] = (),
    client: Any = None,
    *,
    retry_failed: bool = False,
    allow_code: bool = False,
    accept_new_numerics: bool = False,
) -> "xr.Dataset":
    """Go on from the config kept in the store. Code that is not foodsweep's runs only with `allow_code`."""
    planned = sweep_to_resume(store, _listed(overrides), allow_code, has_client=client is not None)
    launch(planned, store, Options(client, retry_failed, accept_new_numerics))
    return _opened(store)


def replay(
    store: str | os.PathLike[str], replicate: int = 0, *, allow_code: bool = False, **axes: Any
) -> "xr.Dataset":
    """Compute one replicate again, chosen by its axis values, with its web, trajectory and Jacobian."""
    from foodsweep.sweep.run import replaying

    return replaying.replay(store, {**axes, "replicate": replicate}, allow_code)[1]


def _listed(overrides: Sequence[str] | None) -> list[str]:
    return [overrides] if isinstance(overrides, str) else list(overrides or ())


def _opened(store: str | os.PathLike[str]) -> "xr.Dataset":
    from foodsweep.cube.opening import open_cube

    return open_cube(store)
