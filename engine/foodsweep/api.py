"""The functions of the Python interface that run sweeps."""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from foodsweep.sweep.arrays.submitting import run_or_submit
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import PlannedSweep, plan_sweep
from foodsweep.sweep.run.launch import Options, default_location
from foodsweep.sweep.run.parts import as_part
from foodsweep.sweep.run.stored_sweeps import sweep_to_resume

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
    part: str | None = None,
) -> "xr.Dataset":
    """Run a sweep to its end and return its cube. Run again, it computes only what the store lacks.

    Parameters
    ----------
    sweep
        The name of a shipped sweep, the path of a YAML file, or a mapping with such a file's keys. In a
        mapping, components and webs may be objects.
    overrides
        Changes as they are written on the command line, such as `["replicates=100", "model=may"]`.
    out
        The store: a folder or an s3:// address. By default it is NAME.zarr in the working folder, and
        sweep.zarr for a mapping.
    client
        A Dask client to compute on, in place of the sweep's `cluster`.
    accept_new_numerics
        Go on with a store that a release with other numerics began.
    overwrite
        Replace the store at `out`. Anything there that is not a store is refused.
    part
        A share of the sweep to compute, such as `"2/3"`. The command `foodsweep merge` joins the parts.

    Returns
    -------
    xarray.Dataset
        The cube, as `open` gives it. With `cluster.mode=array`, its new replicates are still pending.

    Raises
    ------
    InputError
        The sweep cannot be run as it is written. Nothing has been stored.
    IncompleteRunError
        It stopped before its end, or every replicate failed.

    Examples
    --------
    >>> import foodsweep
    >>> sweep = {"grid": {"richness": [10, 20]}, "replicates": 5, "cluster": "serial"}
    >>> cube = foodsweep.run(sweep, out="sizes.zarr")
    >>> cube.persistence.dims, cube.persistence.shape
    (('richness', 'replicate'), (2, 5))
    """
    planned = as_part(plan_sweep(compose(sweep, _listed(overrides))), part)
    location = default_location(planned, out)
    _run(planned, location, Options(client, accept_new_numerics=accept_new_numerics, overwrite=overwrite))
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
    """Finish or grow a sweep, from the config that its store keeps.

    Parameters
    ----------
    store
        The folder or s3:// address of the store.
    overrides
        More replicates, axis values or metric sets, or another cluster, as on the command line. A change that
        would alter the stored results is refused.
    client
        A Dask client to compute on, in place of the sweep's `cluster`.
    retry_failed
        Compute the replicates that ended as `failed` again.
    allow_code
        Run the code and commands that the store's config names. Allow this only if you trust the store.
    accept_new_numerics
        Go on with a store that a release with other numerics began.

    Returns
    -------
    xarray.Dataset
        The cube, as `open` gives it.

    Examples
    --------
    >>> import foodsweep
    >>> cube = foodsweep.run("base", ["replicates=5", "cluster=serial"], "growing.zarr")
    >>> foodsweep.resume("growing.zarr", ["replicates=8"]).sizes["replicate"]
    8
    """
    planned = sweep_to_resume(store, _listed(overrides), allow_code, client is not None, retry_failed)
    _run(planned, store, Options(client, retry_failed, accept_new_numerics))
    return _opened(store)


def replay(
    store: str | os.PathLike[str], replicate: int = 0, *, allow_code: bool = False, **axes: Any
) -> "xr.Dataset":
    """Compute one replicate again, with the web, trajectory and Jacobian that a cube does not keep.

    Parameters
    ----------
    store
        The folder or s3:// address of the store.
    replicate
        The replicate's number, counted from 0.
    allow_code
        Run the code that the store's config names. Allow this only if you trust the store.
    **axes
        A value of each axis that has several, such as `richness=20`.

    Returns
    -------
    xarray.Dataset
        The replicate's variables, with `adjacency(consumer, resource)`, `jacobian(affected, affecting)`, and
        each species' `trophic_level`, `mass` and `biomass` as far as they are known. A dynamic model adds
        `trajectory(time, species)`, `initial_biomass`, `mean_biomass` and `extinction_time`.

    Examples
    --------
    >>> import foodsweep
    >>> cube = foodsweep.run("demo", ["replicates=10", "cluster=serial"], "small.zarr")
    >>> one = foodsweep.replay("small.zarr", replicate=3, richness=20, mass_ratio=10)
    >>> one.adjacency.shape
    (20, 20)
    >>> bool(one.survivors == cube.survivors.sel(richness=20, mass_ratio=10, replicate=3))
    True
    """
    from foodsweep.sweep.run import replaying

    return replaying.replay(store, {**axes, "replicate": replicate}, allow_code).dataset()


def _run(planned: PlannedSweep, out: str | os.PathLike[str], options: Options) -> None:
    if isinstance(submitted := run_or_submit(planned, out, options), str):
        print(submitted, file=sys.stderr)


def _listed(overrides: Sequence[str] | None) -> list[str]:
    return [overrides] if isinstance(overrides, str) else list(overrides or ())


def _opened(store: str | os.PathLike[str]) -> "xr.Dataset":
    from foodsweep.cube.opening import open_cube

    return open_cube(store)
