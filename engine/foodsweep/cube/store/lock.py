"""One writer a store, on any file system and across hosts.

The writer holds a lease: a small file that it rewrites every two seconds. A lease of this host is dead
as soon as its process is; one of another host, once it has been watched standing still. Clocks of
different hosts are not trusted to within minutes. Where the system has `flock`, it settles races too.
A lease names the place that it is for, so the one in a copy of a running store holds nothing.
"""

import json
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from foodsweep.core import interrupts
from foodsweep.core.files import PARTIAL
from foodsweep.cube.store.root import PRIVATE
from foodsweep.cube.store.storage import LocalStorage, Storage
from foodsweep.errors import IncompleteRunError, InputError

LEASE = f"{PRIVATE}/lock.json"
RENEWAL_SECONDS = 2.0
WATCH_SECONDS = 15.0
_SURELY_DEAD_SECONDS = 600.0


class Lock:
    def __init__(self, storage: Storage, say: Callable[[str], None]) -> None:
        self._storage, self._say = storage, say
        self._identity = {
            "token": os.urandom(16).hex(),
            "host": _host(),
            "pid": os.getpid(),
            "process_start": _start_of(os.getpid()),
        }
        self._descriptor: int | None = None
        self._place = ""
        self._confirmed = 0.0
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)

    def __enter__(self) -> Self:
        interrupts.check()
        try:
            if isinstance(self._storage, LocalStorage):
                (self._storage.root / PRIVATE).mkdir(parents=True, exist_ok=True)
            self._place = self._storage.identity()
            self._lock_folder()
            self._outwait(_read_lease(self._storage))
            self._renew()
            if self._descriptor is None:
                time.sleep(0.3)  # of two that wrote at the same moment, the later one stays
            if not self._is_ours():
                raise self._refusal(_read_lease(self._storage))
            names = self._storage.names(PRIVATE)
            self._storage.delete(f"{PRIVATE}/{name}" for name in names if name.endswith(PARTIAL))
        except BaseException:
            self._unlock_folder()
            raise
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(OSError):
            if self._is_ours():
                self._storage.delete([LEASE])
        self._unlock_folder()

    def confirm(self) -> None:
        """Call before writing: a run that was suspended may have been taken for dead and replaced."""
        interrupts.check()
        if abs(time.time() - self._confirmed) > RENEWAL_SECONDS and not self._is_ours():
            raise IncompleteRunError(f"Another run has taken over {self._storage.location}; this one stops.")

    def _is_ours(self) -> bool:
        lease = _read_lease(self._storage)
        ours = lease is not None and lease["token"] == self._identity["token"]
        self._confirmed = time.time() if ours else 0.0
        return ours

    def _renew(self) -> None:
        lease = {**self._identity, "place": self._place, "renewed": time.time()}
        self._storage.write({LEASE: json.dumps(lease).encode()})

    def _keep_renewing(self) -> None:
        while not self._released.wait(RENEWAL_SECONDS):
            with suppress(OSError):  # the writer meets the same fault, and reports it
                if self._is_ours() or _read_lease(self._storage) is None:
                    self._renew()

    def _outwait(self, lease: dict[str, Any] | None) -> None:
        if lease is None or not _may_be_alive(lease, self._storage, _SURELY_DEAD_SECONDS):
            return
        if lease["host"] == _host():
            raise self._refusal(lease)
        self._say(
            f"Watching for up to {WATCH_SECONDS:.0f} s whether the run on {lease['host']} is still alive."
        )
        deadline = time.monotonic() + WATCH_SECONDS
        while time.monotonic() < deadline:
            time.sleep(0.25)
            if (now := _read_lease(self._storage)) is None:
                return
            if now != lease:
                raise self._refusal(now)

    def _refusal(self, lease: dict[str, Any] | None) -> InputError:
        who = f" (process {lease['pid']} on {lease['host']})" if lease else ""
        return InputError(
            f"Another run is writing to {self._storage.location}{who}. Wait for it or stop it; "
            "'foodsweep status' shows its progress."
        )

    def _lock_folder(self) -> None:
        if not isinstance(self._storage, LocalStorage) or os.name != "posix":
            return
        import fcntl

        self._descriptor = os.open(self._storage.root / PRIVATE, os.O_RDONLY)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise self._refusal(_read_lease(self._storage)) from None
        except OSError:
            self._unlock_folder()

    def _unlock_folder(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def is_being_written(storage: Storage) -> bool:
    lease = _read_lease(storage)
    return lease is not None and _may_be_alive(lease, storage, 4 * WATCH_SECONDS)


def is_abandoned(storage: Storage) -> bool:
    """Whether the last writer was killed."""
    return _read_lease(storage) is not None and not is_being_written(storage)


def _read_lease(storage: Storage) -> dict[str, Any] | None:
    with suppress(ValueError, TypeError, KeyError):
        lease = json.loads(storage.read(LEASE) or b"")
        kinds = {"token": str, "host": str, "pid": int, "process_start": float, "renewed": float}
        return {key: kind(lease[key]) for key, kind in kinds.items()} | {"place": lease.get("place")}
    return None


def _may_be_alive(lease: dict[str, Any], storage: Storage, patience: float) -> bool:
    if lease["host"] != _host():
        return bool(time.time() - lease["renewed"] < patience)
    if lease["place"] not in (None, storage.identity()):
        return False
    start = _start_of(lease["pid"])
    return start is not None and abs(start - lease["process_start"]) < 2


def _host() -> str:
    import socket  # not for the status of a store at rest

    return socket.gethostname()


def _start_of(pid: int) -> float | None:
    """When a living process began, which tells it from a later one with the same number."""
    import psutil  # not for the status of a store at rest

    with suppress(psutil.Error, ValueError, OverflowError):
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else process.create_time()
    return None
