"""A Dask cluster that someone else started."""

import logging
from contextlib import ExitStack
from typing import Any, ClassVar

from foodsweep.core.components import parameter
from foodsweep.errors import InputError
from foodsweep.sweep.clusters.base import Cluster, Executor, Say
from foodsweep.sweep.plan import Plan


class External(Cluster):
    """A running Dask scheduler, by its address; its workers are not foodsweep's to start."""

    may_refuse: ClassVar[bool] = True

    address: str = parameter("", "the scheduler's address, such as tcp://node1:8786")
    connect_timeout: float = parameter(10.0, "how long to try to reach it", units="s", above=0)

    def validate(self) -> None:
        if not self.address:
            raise InputError("give the scheduler's address, as in cluster.address=tcp://node1:8786.")

    def trusted_settings(self) -> list[str]:
        return ["address"]

    def start(self, plan: Plan, say: Say) -> Executor:
        from distributed import Client
        from distributed.utils import silence_logging_cmgr

        with ExitStack() as owned:
            owned.enter_context(silence_logging_cmgr(logging.CRITICAL))  # the driver reports faults itself
            try:
                client = Client(self.address, timeout=self.connect_timeout, set_as_default=False)
            except (OSError, ValueError, RuntimeError, TypeError) as error:
                raise InputError(
                    f"Cannot reach a Dask scheduler at {self.address}: {error}. "
                    "Check that it is running, or use cluster=local."
                ) from None
            owned.callback(client.close, timeout=5)
            executor = executor_on(client, plan, say)
            executor.owns(owned.pop_all())
            return executor


def executor_on(client: Any, plan: Plan, say: Say) -> Any:
    from distributed import Client

    from foodsweep.sweep.clusters.on_dask import DaskExecutor, refuse_other_versions

    if not isinstance(client, Client) or client.status != "running" or client.asynchronous:
        raise InputError("client must be a running dask.distributed.Client that is not asynchronous.")
    refuse_other_versions(client)
    return DaskExecutor(client, plan, say)
