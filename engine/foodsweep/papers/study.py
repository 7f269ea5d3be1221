"""What the shipped notebooks share: where their cubes go, and a reduced size for checking them."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from foodsweep.api import run
from foodsweep.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


class Study:
    """Sweeps whose stores lie together in results/NAME. FOODSWEEP_QUICK=1 shrinks them.

    Parameters
    ----------
    name
        The study's name, and so that of its folder.

    Examples
    --------
    >>> from foodsweep.papers import Study
    >>> cube = Study("trial").run("base", ["model=may", "replicates=5", "cluster=serial"])
    >>> cube.sizes["replicate"]
    5
    """

    def __init__(self, name: str) -> None:
        self.is_quick = os.environ.get("FOODSWEEP_QUICK") == "1"
        self.folder = Path("results", f"{name}-quick" if self.is_quick else name)

    def run(
        self, sweep: str | Mapping[str, Any], overrides: Sequence[str] = (), quick: Sequence[str] = ()
    ) -> "xr.Dataset":
        """Run or resume a sweep. Each set of overrides has a store of its own.

        Parameters
        ----------
        sweep, overrides
            As in `foodsweep.run`.
        quick
            Further overrides, which apply when the study is shrunk.

        Returns
        -------
        xarray.Dataset
            The cube.
        """
        name = Path(sweep).stem if isinstance(sweep, str) else "sweep"
        if overrides or not isinstance(sweep, str):
            name += "-" + hashlib.sha256(repr((sweep, list(overrides))).encode()).hexdigest()[:8]
        shrinking = [*quick, "cluster=serial"] if self.is_quick else []
        return run(sweep, [*overrides, *shrinking], self.folder / f"{name}.zarr")

    def require_data(self, folder: str, source: str) -> Path:
        """Find published data under the folder that the environment variable FOODSWEEP_DATA names.

        Parameters
        ----------
        folder
            Its place within that folder.
        source
            Where to get it, for the message if it is missing.

        Returns
        -------
        pathlib.Path
            The folder.

        Examples
        --------
        >>> import foodsweep
        >>> from foodsweep.papers import Study
        >>> try:
        ...     Study("trial").require_data("my_lakes", "the supplement of our paper")
        ... except foodsweep.InputError as error:
        ...     print(str(error).splitlines()[0])
        This study needs published data that foodsweep does not ship: the supplement of our paper
        """
        root = os.environ.get("FOODSWEEP_DATA")
        if not root or not Path(root, folder).exists():
            raise InputError(
                f"This study needs published data that foodsweep does not ship: {source}\n"
                f"Put it in DATA/{folder}, and set the environment variable FOODSWEEP_DATA to DATA."
            )
        return Path(root, folder)
