"""Files under a store's root, on a local disk or behind an fsspec URL. Each write is atomic."""

import collections
import functools
import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn, Protocol, TypeVar

from foodsweep.core.files import PARTIAL, retried
from foodsweep.errors import InputError

_READING_SECONDS = 2.0  # short, since a reader that truly lacks permission waits as long
_S3_KEYS = " (set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE)"
_THREADS = min(max(os.cpu_count() or 1, 2), 8)  # more than the cores would only contend for the GIL
_T = TypeVar("_T")
_R = TypeVar("_R")


class Storage(Protocol):
    """Keys are paths relative to the root, with `/` on every system. Failures are raised as OSError."""

    location: str

    def identity(self) -> str:
        """On one host, equal for all the names of one place, and another for a copy."""

    def read(self, key: str, last: int = 0) -> bytes | None:
        """The file's content or only its `last` bytes; None if there is no such file."""

    def write(self, files: Mapping[str, bytes], durable: bool = False) -> None:
        """Write in any order. `durable` waits until the files would survive a power cut."""

    def make_durable(self, keys: Iterable[str]) -> None:
        """The same for files that are already written, which is far quicker where they are many."""

    def delete(self, keys: Iterable[str]) -> None: ...

    def remove_if_empty(self, folder: str) -> None: ...

    def names(self, folder: str = "") -> list[str]:
        """What lies directly in a folder; nothing if there is no such folder."""


def storage_at(location: str | os.PathLike[str]) -> Storage:
    text = os.fspath(location).removeprefix("file://")
    if not text.strip():
        raise InputError("The store's path is empty. Give a folder, such as results.zarr.")
    if "://" not in text and os.path.isfile(path := os.path.expanduser(text)):
        import zipfile

        if zipfile.is_zipfile(path):
            return ZipStorage(path)
    return RemoteStorage(text) if "://" in text else LocalStorage(text)


def in_threads(work: Callable[[_T], _R], items: Iterable[_T]) -> Iterator[_R]:
    """As `map`, but a few items ahead, so that the waits for a disk or a network overlap."""
    from concurrent.futures import Future, ThreadPoolExecutor

    ahead: collections.deque[Future[_R]] = collections.deque()
    with ThreadPoolExecutor(_THREADS) as threads:
        for item in items:
            ahead.append(threads.submit(work, item))
            if len(ahead) > _THREADS:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


class LocalStorage:
    def __init__(self, location: str) -> None:
        # As an argument of a command, a name with a leading dash would pass for a flag.
        self.location = f"./{location}" if location.startswith("-") else os.path.expanduser(location)
        self.root = Path(self.location).absolute()
        self._prefix = os.path.join(self.root, "")  # a merge names tens of thousands of files
        if os.path.isfile(self.root):
            store = os.path.splitext(location)[0] + ".zarr"
            hint = f" Did you mean {store}?" * os.path.isdir(store)
            raise InputError(f"{location} is a file, not a foodsweep store. A store is a folder.{hint}")

    def identity(self) -> str:
        found = os.stat(self.root)
        return f"{found.st_dev}:{found.st_ino}" if found.st_ino else os.path.realpath(self.root)

    def read(self, key: str, last: int = 0) -> bytes | None:
        def content() -> bytes:
            with open(self._prefix + key, "rb", buffering=0) as file:
                if last:
                    file.seek(max(os.fstat(file.fileno()).st_size - last, 0))
                return file.read()

        try:
            return retried(content, _READING_SECONDS)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, files: Mapping[str, bytes], durable: bool = False) -> None:
        for key, content in files.items():
            path = self._prefix + key
            try:
                self._replace(path, content, durable)
            except FileNotFoundError:
                Path(path).parent.mkdir(parents=True, exist_ok=True)
                self._replace(path, content, durable)
        if durable:
            self._sync_folders(files)

    def make_durable(self, keys: Iterable[str]) -> None:
        keys = list(keys)

        def sync(first: int) -> None:
            for key in keys[first::_THREADS]:
                with open(self._prefix + key, "r+b", buffering=0) as file:
                    os.fsync(file.fileno())

        collections.deque(in_threads(sync, range(_THREADS)), 0)
        self._sync_folders(keys)

    def _sync_folders(self, keys: Iterable[str]) -> None:
        if os.name == "posix":
            for folder in {self.root / name for name in {key.rpartition("/")[0] for key in keys}}:
                descriptor = os.open(folder, os.O_RDONLY)
                with suppress(OSError):  # some network file systems cannot sync a folder
                    os.fsync(descriptor)
                os.close(descriptor)

    @staticmethod
    def _replace(path: str, content: bytes, durable: bool) -> None:
        temporary = f"{path}.{os.getpid()}{PARTIAL}"
        try:
            with open(temporary, "wb") as file:
                file.write(content)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            retried(lambda: os.replace(temporary, path))
        except OSError:
            with suppress(OSError):
                os.unlink(temporary)
            raise

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            retried(functools.partial((self.root / key).unlink, missing_ok=True))

    def remove_if_empty(self, folder: str) -> None:
        with suppress(OSError):
            (self.root / folder).rmdir()

    def names(self, folder: str = "") -> list[str]:
        try:
            return retried(lambda: os.listdir(self.root / folder), _READING_SECONDS)
        except (FileNotFoundError, NotADirectoryError):
            return []


class ZipStorage:
    """A store in a zip file, at its top or in one folder, as data archives hand them out. It is only read."""

    def __init__(self, location: str) -> None:
        import zipfile

        self.location, self.root = location, Path(location).absolute()
        try:
            self._archive = zipfile.ZipFile(self.root)
        except zipfile.BadZipFile as error:
            raise InputError(f"{location} is a damaged zip file ({error}). Copy it again.") from None
        names = [name for name in self._archive.namelist() if not name.endswith("/")]
        roots = [name.removesuffix("zarr.json") for name in names if name.rpartition("/")[2] == "zarr.json"]
        self._prefix = min(roots, key=len, default="")
        if not roots or not all(root.startswith(self._prefix) for root in roots):
            raise InputError(f"{location} holds {'several stores' if roots else 'no store'}. Unpack it.")
        self._folders: dict[str, set[str]] = {}
        for name in names:
            steps = name.removeprefix(self._prefix).split("/") if name.startswith(self._prefix) else []
            for depth, step in enumerate(steps):
                self._folders.setdefault("/".join(steps[:depth]), set()).add(step)

    def __reduce__(self) -> tuple[Any, ...]:
        return ZipStorage, (str(self.root),)

    def identity(self) -> str:
        return os.path.realpath(self.root)

    def read(self, key: str, last: int = 0) -> bytes | None:
        import zipfile

        try:
            return self._archive.read(self._prefix + key)[-last:]
        except KeyError:
            return None
        except (zipfile.BadZipFile, zlib.error, EOFError):
            return b""  # which every reader takes for a damaged file
        except RuntimeError as error:  # a password, or a compression that Python lacks
            raise OSError(f"{error}; unpack it") from None

    def names(self, folder: str = "") -> list[str]:
        return list(self._folders.get(folder, ()))

    def write(self, files: Mapping[str, bytes], durable: bool = False) -> NoReturn:
        raise InputError(f"{self.location} is a zip file, which foodsweep only reads. Unpack it to go on.")

    def delete(self, keys: Iterable[str]) -> NoReturn:
        self.write({})

    def make_durable(self, keys: Iterable[str]) -> NoReturn:
        self.write({})

    def remove_if_empty(self, folder: str) -> None:
        """It is only read."""


def _s3_options() -> dict[str, Any]:
    """Since version 1.36, botocore adds checksums that Ceph and other servers reject. A store has its own."""
    import fsspec
    from botocore.config import Config

    wanted = ("request_checksum_calculation", "response_checksum_validation")
    unset = [n for n in wanted if n in Config.OPTION_DEFAULTS and f"AWS_{n.upper()}" not in os.environ]
    users_own = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    return {"config_kwargs": dict.fromkeys(unset, "when_required") | users_own}


class RemoteStorage:
    def __init__(self, location: str) -> None:
        import fsspec

        self.location = location.rstrip("/")
        if not location.partition("://")[2].strip("/"):
            raise InputError(f"{location} names no place. Write it as in s3://BUCKET/results.zarr.")
        try:
            self._files: Any
            options = _s3_options() if location.startswith(("s3://", "s3a://")) else {}
            self._files, self._root = fsspec.core.url_to_fs(
                self.location, use_listings_cache=False, **options
            )
        except ImportError as error:
            raise InputError(
                f"{location} needs another package: {error}. For S3, install the extra 's3'."
            ) from None
        except ValueError as error:
            raise InputError(f"Cannot use {location}: {error}. Give a folder or an s3:// address.") from None

    @contextmanager
    def _as_os_error(self) -> Iterator[None]:
        # Each back end has its own exceptions for missing credentials and lost connections.
        try:
            yield
        except FileNotFoundError as error:
            if "NoSuchBucket" in str(error.__cause__):  # which must not pass for an empty store
                raise OSError("its bucket does not exist, and foodsweep makes none") from error
            raise
        except OSError:
            raise
        except Exception as error:
            lacks_keys = type(error).__name__ == "NoCredentialsError"
            raise OSError(f"{error}{_S3_KEYS if lacks_keys else ''}") from error

    def identity(self) -> str:
        return str(self._root)

    def read(self, key: str, last: int = 0) -> bytes | None:
        with suppress(FileNotFoundError), self._as_os_error():
            return bytes(self._files.cat_file(f"{self._root}/{key}", start=-last or None))
        return None

    def write(self, files: Mapping[str, bytes], durable: bool = False) -> None:
        if files:
            with self._as_os_error():
                self._files.pipe({f"{self._root}/{key}": content for key, content in files.items()})

    def make_durable(self, keys: Iterable[str]) -> None:
        """A bucket has kept a file once it has taken it."""

    def delete(self, keys: Iterable[str]) -> None:
        # One by one, since fsspec's bulk removal takes [, ? and * in a store's name for patterns.
        collections.deque(in_threads(self._delete, keys), 0)

    def remove_if_empty(self, folder: str) -> None:
        """A bucket has no folders but the prefixes of its keys."""

    def _delete(self, key: str) -> None:
        with suppress(FileNotFoundError), self._as_os_error():
            self._files.rm_file(f"{self._root}/{key}")

    def names(self, folder: str = "") -> list[str]:
        with suppress(FileNotFoundError), self._as_os_error():
            listed = f"{self._root}/{folder}".rstrip("/")
            paths = (path.rstrip("/") for path in self._files.ls(listed, detail=False))
            return [path.rpartition("/")[2] for path in paths if path != listed]  # not a folder's own marker
        return []
