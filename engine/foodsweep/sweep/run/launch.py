"""Running a job into a store: new, resumed or grown."""

import copy
import dataclasses
import functools
import os
import shlex
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from foodsweep.cube.store.lock import Lock
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.status import Status, read_status
from foodsweep.cube.store.storage import Storage, storage_at
from foodsweep.cube.store.stored_webs import save_webs
from foodsweep.cube.store.writing import Writer, grow
from foodsweep.errors import IncompleteRunError, InputError
from foodsweep.sweep.clusters.base import Executor, Serial
from foodsweep.sweep.clusters.dask_clusters import executor_on
from foodsweep.sweep.config.overrides import apply_overrides, key_of
from foodsweep.sweep.config.request import Request
from foodsweep.sweep.plan.building import stored_webs_loader
from foodsweep.sweep.plan.planning import PlannedSweep, plan_sweep
from foodsweep.sweep.run import changes
from foodsweep.sweep.run.driver import Driver, all_failed
from foodsweep.sweep.run.progress import Progress

Location = str | os.PathLike[str]


@dataclasses.dataclass(frozen=True)
class Finished:
    store: Store
    status: Status
    computed: int
    seconds: float


def stored_job(store: Store, overrides: Sequence[str] = (), allow_code: bool = False) -> PlannedSweep:
    """The job that a store's own config describes. Its interpolations were resolved when it was stored."""
    config = copy.deepcopy(store.records["config"])
    for group, _, name in (override.partition("=") for override in overrides):
        if group in ("web", "model", "null_model") and config[group].get("name", name) != name:
            config[group] = {}  # its spelt-out parameters are those of another component
    apply_overrides(config, overrides)
    request = Request(store.sweep_name, config, Path(store.records["code_folder"] or "."), is_stored=True)
    rereads = any(key_of(override) in ("web.path", "grid.path") for override in overrides)
    return plan_sweep(request, allow_code, load=None if rereads else stored_webs_loader(store))


def job_to_resume(
    location: Location, overrides: Sequence[str], allow_code: bool, has_client: bool
) -> PlannedSweep:
    job = stored_job(Store.open(location), overrides, allow_code)
    keys = set(map(key_of, overrides))
    is_profile = any(key_of(text) == "cluster" and text.endswith((".yaml", ".yml")) for text in overrides)
    inherited = [name for name in job.cluster.trusted_settings() if f"cluster.{name}" not in keys]
    if inherited and not (allow_code or has_client or is_profile):
        settings = ", ".join(f"cluster.{name}={getattr(job.cluster, name)}" for name in inherited)
        raise InputError(
            f"The store's config would run commands or contact a host: {settings}. Give that again as an "
            "override, choose another cluster (such as cluster=local), or add --allow-code if you trust it."
        )
    return job


def default_location(job: PlannedSweep, out: Location | None) -> Location:
    return f"{job.name}.zarr" if out is None else out


def check_destination(job: PlannedSweep, storage: Storage, accept_new_numerics: bool) -> Store | None:
    """The store that the job would go on with, if there is one. Raises InputError if it may not."""
    store = Store.find(storage)
    if store is not None:
        changes.refuse_other_experiment(store, job)
        if (notice := changes.numerics_notice(store)) and not accept_new_numerics:
            raise InputError(
                f"{notice} Start a new store or, to mix both in this one, add --accept-new-numerics "
                "(in Python, accept_new_numerics=True)."
            )
    return store


def launch(
    job: PlannedSweep,
    out: Location,
    client: Any = None,
    retry_failed: bool = False,
    accept_new_numerics: bool = False,
) -> Finished:
    started, storage, progress = time.monotonic(), storage_at(out), Progress()
    how_to_resume = f"Finished work is stored. To go on: foodsweep resume {shlex.quote(storage.location)}"
    found = check_destination(job, storage, accept_new_numerics)
    is_new = found is None
    if found is not None:
        job = changes.with_stored_variables(job, found)
    with ExitStack() as stack:
        stack.callback(progress.close)

        @functools.cache
        def executor() -> Executor:
            say = progress.say
            running = (
                job.cluster.start(job.plan, say)
                if client is None
                else executor_on(client, job.plan, say, job.cluster.worker_timeout)
            )
            stack.callback(running.close)
            return running

        # Whatever can refuse the run goes before the first write.
        if is_new and (client is not None or job.cluster.may_refuse or job.plan.users_classes()):
            executor()
        if found and "warnings" in found.records and found.schema.same_cells(job.plan.schema):
            job.records["warnings"] = found.records["warnings"]
        else:
            job.records["warnings"] = job.warnings(client is None and isinstance(job.cluster, Serial))
        for text in job.records["warnings"]:
            progress.say(f"Warning: {text}")
        try:
            lock = stack.enter_context(Lock(storage, progress.say))
        except OSError as error:
            raise InputError(
                f"Cannot write to {storage.location}: {_cause(error)}. Choose another --out."
            ) from None
        try:
            # Read again, since another run may have changed it before the lock was ours.
            store = _brought_up_to_date(
                job, storage, check_destination(job, storage, accept_new_numerics), lock, progress
            )
            driver = Driver(job.plan, Writer(store, lock.confirm), executor, progress, retry_failed)
            driver.run()
        except KeyboardInterrupt:
            progress.say(f"Interrupted. {how_to_resume}")
            raise
        except IncompleteRunError as error:
            raise IncompleteRunError(f"{error}\n{how_to_resume}") from None
        except OSError as error:
            raise IncompleteRunError(
                f"Cannot write to {storage.location}: {_cause(error)}. Make room or restore access.\n"
                f"{how_to_resume}"
            ) from None
    status = read_status(store)
    if status.outcomes["failed"] == status.total:
        raise all_failed(status.failures[0]["message"] if status.failures else "")
    return Finished(store, status, driver.computed, time.monotonic() - started)


def _cause(error: OSError) -> str:
    return error.strerror or str(error)


def _brought_up_to_date(
    job: PlannedSweep, storage: Storage, old: Store | None, lock: Lock, progress: Progress
) -> Store:
    """The store, committed with the job's grid and records."""
    schema = job.plan.schema
    done = read_status(old).done if old else 0
    runs = old.records["provenance"] if old else []
    if done < schema.total or (old and changes.numerics_notice(old)):
        runs = [*runs, changes.provenance(done)]
    store = Store(storage, schema, job.name, {**job.records, "provenance": runs})
    save_webs(storage, (kept.web for kept in job.plan.grid.webs.values()))
    if old and old.schema.same_cells(schema):
        kept_chunks = dataclasses.replace(schema, chunks=old.schema.chunks)
        store = dataclasses.replace(store, schema=kept_chunks, generation=old.generation)
    elif old:
        progress.say(f"Growing {storage.location} from {old.schema.total:,} to {schema.total:,} replicates.")
        store = grow(old, store, lock.confirm)
    store.commit()
    progress.say(f"{job.name}: {schema.total:,} replicates in {storage.location}, {done:,} done before.")
    return store
