"""Running a sweep into a store: new, resumed, grown, given more metrics, or replaced."""

import dataclasses
import json
import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

from foodsweep.core.text import command_line
from foodsweep.core.variables import Outcome
from foodsweep.cube.store.blocks import MEASURED_OUTCOMES
from foodsweep.cube.store.lock import Lock, is_abandoned
from foodsweep.cube.store.regridding import copy_replicates
from foodsweep.cube.store.root import SKIPPED_BLOCKS, Store
from foodsweep.cube.store.status import Status, read_status, resume_command, status_of_chunks
from foodsweep.cube.store.storage import Storage, storage_at
from foodsweep.cube.store.stored_webs import save_webs
from foodsweep.cube.store.writing import VariableAdder, Writer, take_back_skipped
from foodsweep.errors import IncompleteRunError, InputError
from foodsweep.sweep.clusters.base import Executor, Serial
from foodsweep.sweep.clusters.dask_clusters import executor_on
from foodsweep.sweep.clusters.head_start import HeadStart, is_safe_in_driver
from foodsweep.sweep.plan.planning import PlannedSweep
from foodsweep.sweep.run import changes
from foodsweep.sweep.run.driver import AllFailedError, Backlog, Driver
from foodsweep.sweep.run.parts import (
    PartWriter,
    part_of,
    refuse_other_part,
    skip_stored,
    store_to_skip,
)
from foodsweep.sweep.run.progress import Progress
from foodsweep.sweep.run.rechecking import Recheck
from foodsweep.sweep.run.rounds import RoundWriter

Location = str | os.PathLike[str]

_HOW_TO_MIX = (
    "Start a new store or, to mix both in this one, add --accept-new-numerics "
    "(in Python, accept_new_numerics=True)."
)


@dataclasses.dataclass(frozen=True)
class Finished:
    store: Store
    status: Status
    computed: int
    seconds: float


def default_location(planned: PlannedSweep, out: Location | None) -> Location:
    part = part_of(planned)
    ending = f"-part-{part.number}-of-{part.count}" if part else ""
    return f"{planned.name}{ending}.zarr" if out is None else out


@dataclasses.dataclass(frozen=True)
class Options:
    """What a run is told beside its config."""

    client: Any = None
    retry_failed: bool = False
    accept_new_numerics: bool = False
    overwrite: bool = False
    typed: Sequence[str] = ()  # the command's arguments; none from Python
    skip: str | None = None  # a store whose replicates a part leaves out
    only_prepares: bool = False  # the store is checked, and made or grown, for a job array to fill


def check_destination(planned: PlannedSweep, storage: Storage, options: Options) -> Store | None:
    """The store that the sweep would go on with, if there is one. Raises InputError if it may not."""
    store = Store.find(storage)
    if store and options.overwrite and _is_restarted_job():
        # What it finds of its own experiment is the work of its earlier starts.
        with suppress(InputError):
            return check_destination(planned, storage, dataclasses.replace(options, overwrite=False))
    if store is None or options.overwrite:
        return None
    refuse_other_part(store, planned)
    # Code that has only ever failed may be mended.
    is_mending = options.retry_failed and (status := read_status(store)).done == status.outcomes["failed"]
    changes.refuse_other_experiment(store, planned, may_change_code=is_mending)
    if (notice := changes.numerics_notice(store)) and not options.accept_new_numerics:
        raise InputError(f"{notice} {_HOW_TO_MIX}")
    return store


def _is_restarted_job() -> bool:
    """Whether SLURM or Grid Engine has put this job back in the queue, and now gives its command again."""
    return any(os.environ.get(name, "0") not in ("", "0") for name in ("SLURM_RESTART_COUNT", "RESTARTED"))


def launch(planned: PlannedSweep, out: Location, options: Options | None = None) -> Finished:
    """Compute all that the store lacks. Whatever can refuse the run goes before the first write."""
    started, storage, options = time.monotonic(), storage_at(out), options or Options()
    found = check_destination(planned, storage, options)
    with ExitStack() as stack:
        skipped = store_to_skip(planned, options.skip) if options.skip else None
        if model := found or skipped:
            planned = changes.with_stored_variables(planned, model)
        run = _Run(planned, storage, options, stack, skipped)
        if found and "warnings" in found.records and found.whole.same_cells(planned.plan.schema):
            planned.records["warnings"] = list(dict.fromkeys([*found.records["warnings"], *planned.notes]))
        else:
            # A cluster may refuse to start, so a new store is made only afterwards.
            planned.records["warnings"] = planned.warnings(
                computes_here=run.begins_here
                or (options.client is None and isinstance(planned.cluster, Serial)),
                meanwhile=(lambda: None) if found else run.executor,
            )
        for text in planned.records["warnings"]:
            run.progress.say(f"Warning: {text}")
        try:
            stack.enter_context(run.lock)
        except OSError as error:
            remedy = "Restore access, or go on in a copy of the store" if found else "Choose another --out"
            raise InputError(f"Cannot write to {storage.location}: {_cause(error)}. {remedy}.") from None
        try:
            store, status = run.to_the_end()
        except KeyboardInterrupt:
            run.progress.say(f"Interrupted. {run.how_to_go_on()}")
            raise
        except IncompleteRunError as error:
            raise IncompleteRunError(
                f"{error}\n{run.how_to_go_on(isinstance(error, AllFailedError))}"
            ) from None
        except OSError as error:
            raise IncompleteRunError(
                f"Cannot write to {storage.location}: {_cause(error)}. Make room or restore access.\n"
                f"{run.how_to_go_on()}"
            ) from None
    return Finished(store, status, run.computed, time.monotonic() - started)


def _cause(error: OSError) -> str:
    return error.strerror or str(error)


class _Run:
    """One run's work on a store. What it starts is closed with `stack`."""

    def __init__(
        self,
        planned: PlannedSweep,
        storage: Storage,
        options: Options,
        stack: ExitStack,
        skipped: Store | None,
    ) -> None:
        self._planned, self._storage, self._options, self._stack = planned, storage, options, stack
        self._part, self._skipped = part_of(planned), skipped
        self.progress = Progress()
        stack.callback(self.progress.close)
        self.lock = Lock(storage, self.progress.say)
        self.computed = 0
        # A run that was killed may have died of a replicate after all, so the next one leaves all to workers.
        self.begins_here = (
            options.client is None
            and is_safe_in_driver(planned.cluster, planned.plan)
            and not is_abandoned(storage)
        )
        self._executor: Executor | None = None
        self._record = changes.provenance(0, bool(planned.cluster.trusted_settings()))
        self._unchecked: list[Store] = []  # the first with results is rechecked before anything is computed

    def executor(self) -> Executor:
        if self._executor is None:
            planned, client, say = self._planned, self._options.client, self.progress.say
            cluster = Serial() if self._options.only_prepares else planned.cluster
            if client is not None:
                self._executor = executor_on(client, planned.plan, say, cluster.worker_timeout)
            elif self.begins_here:
                self._executor = HeadStart(planned.cluster, planned.plan, say)
            else:
                self._executor = cluster.start(planned.plan, say)
            self._stack.callback(self._executor.close)
        return self._executor

    def to_the_end(self) -> tuple[Store, Status]:
        store = self._brought_up_to_date()
        if self._options.only_prepares:
            return store, read_status(store)
        writer, retry_failed = Writer(store, self.lock.confirm), self._options.retry_failed
        if self._skipped:
            skip_stored(writer, self._skipped, retry_failed, self.progress.say)
        if self._planned.targets or (writer.counts[Outcome.SKIPPED] and not self._part):
            writer = RoundWriter(store, self.lock.confirm, self._planned.targets)
            for _ in writer.rounds(retry_failed, self.progress.say):
                self._compute(writer, False, store.save_records)
        else:
            self._compute(writer, retry_failed, store.save_records)
        status = read_status(store)
        if 0 < status.outcomes["failed"] == status.total - status.outcomes["skipped"]:
            raise AllFailedError(status.failures[0]["message"] if status.failures else "")
        return store, status

    def how_to_go_on(self, retry_failed: bool = False) -> str:
        """`resume` knows only what the store does: neither a grid that is not yet committed, nor objects."""
        planned, options, command, is_stored = self._planned, self._options, "", False
        with suppress(InputError, OSError):
            if store := Store.find(self._storage):
                runs = (store.staged() or store).records["provenance"]
                is_stored = any(run.get("id") == self._record["id"] for run in runs)
                command = resume_command(store, retry_failed or options.retry_failed)
        if is_stored and (options.typed or not planned.plan.users_classes()):
            return f"Finished work is stored. To go on: {command}"
        if options.typed:
            return f"Finished work is stored. To go on: {command_line(*options.typed)}"
        proviso = " without overwrite" if is_stored and options.overwrite else ""
        return f"Finished work is stored. To go on, repeat the call{proviso}."

    def _brought_up_to_date(self) -> Store:
        """The store, committed with the sweep's grid, variables and records."""
        planned, location = self._planned, self._storage.location
        schema = self._part.schema if self._part else planned.plan.schema
        # Read again, since another run may have changed it before the lock was ours.
        current = Store.find(self._storage)
        old = check_destination(planned, self._storage, self._options)
        self._unchecked = [store for store in (old, self._skipped) if store]
        status = read_status(old) if old else None
        done = self._record["done_before"] = status.done if status else 0
        will_retry = self._options.retry_failed and status and (status.outcomes["failed"] or status.failures)
        precision = planned.records["config"].get("precision")
        has_new_precision = old and old.records["config"].get("precision") != precision
        may_go_on = status and status.outcomes["skipped"] and has_new_precision
        runs = list(old.records["provenance"]) if old else []
        generation = current.generation + 1 if current else 0
        store = Store(
            self._storage, schema, planned.name, {**planned.records, "provenance": runs}, generation
        )
        if old and (added := changes.added_metrics(old, planned)):
            self._add_metrics(old, store, added)
        else:
            is_in_doubt = old and (changes.numerics_notice(old) or changes.has_code_to_recheck(old, planned))
            if done < schema.total or will_retry or may_go_on or not old or is_in_doubt:
                self._recheck()
                runs.append(self._record)
            self._give_up_adding(old)
            if old and old.schema.same_cells(schema):
                kept_chunks = dataclasses.replace(schema, chunks=old.schema.chunks)
                store = dataclasses.replace(store, schema=kept_chunks, generation=old.generation)
                if old.skipped_blocks and not has_new_precision:
                    store.records[SKIPPED_BLOCKS] = old.records[SKIPPED_BLOCKS]
            else:
                store.make_room(current)
            save_webs(self._storage, (kept.web for kept in planned.plan.grid.webs.values()))
            if old and store.generation != old.generation:
                self.progress.say(
                    f"Growing {location} from {old.schema.total:,} to {schema.total:,} replicates."
                )
                fill = changes.follower_filler(planned, old)
                for finding in copy_replicates(old, store, self.lock.confirm, fill)[:3]:
                    self.progress.say(f"Damage in the store, to be computed again: {finding}")
        if has_new_precision:  # first, so that the store never looks complete under the new one
            take_back_skipped(store, self.lock.confirm)
        self.lock.confirm()
        store.commit(replaced=current)
        self._unchecked = self._unchecked and [store]
        name = f"{planned.name}, part {self._part}" if self._part else planned.name
        self.progress.say(f"{name}: {schema.total:,} replicates in {location}, {done:,} done before.")
        return store

    def _add_metrics(self, old: Store, store: Store, added: tuple[str, ...]) -> None:
        """Fill the next generation. Until its commit, readers see the cube without the new variables."""
        staged, say, done = old.staged(), self.progress.say, self._record["done_before"]
        is_begun = (
            staged is not None
            and staged.schema.digest == store.schema.digest
            and staged.records["experiment"] == store.records["experiment"]
            and not changes.numerics_notice(staged)
        )
        if staged and is_begun:
            store.records["provenance"][:] = staged.records["provenance"]
            self._unchecked.insert(0, staged)
        self._recheck()
        store.records["provenance"].append(self._record)
        if not is_begun:
            self._give_up_adding(old)
            store.make_room(old)
        save_webs(self._storage, (kept.web for kept in self._planned.plan.grid.webs.values()))
        store.stage()
        say(f"Adding {', '.join(added)} to the {done:,} replicates in {self._storage.location}.")
        adder = VariableAdder(
            store, old, done, self.lock.confirm, changes.follower_filler(self._planned, old)
        )
        self._compute(adder, True, store.stage, added)
        if adder.lacking:
            if adder.lacking >= adder.counts[list(MEASURED_OUTCOMES)].sum():
                raise AllFailedError(status_of_chunks(store).failures[0]["message"])
            say(
                f"Warning: {adder.lacking:,} replicates keep their stored values but lack the new ones. "
                f"Why: {command_line('status', self._storage.location)}"
            )

    def _give_up_adding(self, old: Store | None) -> None:
        if old and old.staged():
            self.progress.say(
                "An earlier command was adding metric sets. This one differs, so that is given up."
            )

    def _compute(
        self,
        writer: Writer,
        retry_failed: bool,
        save_records: Callable[[], None],
        metrics: tuple[str, ...] | None = None,
    ) -> None:
        def executor() -> Executor:
            self._recheck()  # damage may be found only on the way
            return self.executor()

        def note_machine(machine: str) -> None:
            runs = writer.store.records["provenance"]
            runs += [] if self._record in runs else [self._record]
            if json.loads(machine) not in self._record["workers"]:
                self._record["workers"].append(json.loads(machine))
                self.lock.confirm()
                save_records()

        destination = PartWriter(writer, self._part) if self._part else writer
        pending = destination.pending(retry_failed, self.progress.say)
        backlog = Backlog(pending, self._planned.cluster.replicate_timeout, metrics)
        driver = Driver(self._planned.plan, backlog, destination, executor, self.progress, note_machine)
        driver.run()
        self.computed += driver.computed
        self.progress.restart()

    def _recheck(self) -> None:
        """Refuse to go on unless a few stored replicates come out as they did. Only the first call acts."""
        stores, self._unchecked, plan = self._unchecked, [], self._planned.plan
        if any(changes.has_code_to_recheck(store, self._planned) for store in stores):
            self.progress.say("The store's fingerprint of your code cannot be compared on this Python.")
        if any(map(changes.is_mixed, stores)):
            self.progress.say(
                "The store mixes numerics, so its replicates are not computed again as a check."
            )
            return
        for store in stores:
            if len((recheck := Recheck(store, self._record["done_before"], plan.schema)).stored.numbers):
                break
        else:
            return
        self.progress.say(
            f"Checking that {len(recheck.stored.numbers)} stored replicates still come out the same."
        )
        backlog = Backlog(
            iter([recheck.stored.numbers]), metrics=tuple(store.records["experiment"]["metrics"])
        )
        machines: list[str] = []
        Driver(plan, backlog, recheck, self.executor, self.progress, machines.append).run(is_check=True)
        self.progress.restart()
        self.executor().backlog_seconds = None
        if difference := recheck.difference(machines):
            finding = f"{store.storage.location} holds other results than this run gives: {difference}."
            if not self._options.accept_new_numerics:
                raise InputError(
                    f"{finding} So something that they depend on has changed, such as your code, its data or "
                    "a package, or your code draws random numbers other than from `rng`. The store was left "
                    f"as it is. {_HOW_TO_MIX}"
                )
            self.progress.say(f"Warning: {finding} The store will mix both, as was asked.")
            self._record["accepted_difference"] = difference
