"""Opening a store as a lazy Dataset."""

import os

import xarray as xr

import foodsweep.cube.accessor  # noqa: F401  (registers `ds.foodsweep`)
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.storage import LocalStorage
from foodsweep.errors import InputError


def open_cube(store: str | os.PathLike[str]) -> xr.Dataset:
    """Open a cube, finished or not. Nothing that its config names is imported or run."""
    storage = Store.open(store).storage
    # An absolute path, since the values are read later, perhaps from another working folder.
    location = storage.root if isinstance(storage, LocalStorage) else storage.location
    try:
        return xr.open_zarr(location, consolidated=True, decode_times=False, decode_timedelta=False)
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"The coordinates of {storage.location} are damaged ({error}). 'foodsweep resume' restores them."
        ) from None
