"""Writing a result file whole or not at all."""

import contextlib
import os
import uuid
from collections.abc import Collection, Iterator
from pathlib import Path

from foodsweep.errors import InputError


def check_target(path: str | os.PathLike[str], suffixes: Collection[str] = ()) -> Path:
    """The path, if a result may be written there. Call it before the work, so that a typo costs nothing."""
    target = Path(path).expanduser()
    if "://" in str(path):
        raise InputError(f"Cannot write to '{path}': give a local file, and upload it afterwards.")
    if os.path.isdir(target):
        raise InputError(f"'{path}' is a folder. Give the name of a file.")
    if suffixes and target.suffix.lower() not in suffixes:
        raise InputError(f"Cannot tell the format of '{path}'. End its name with {', '.join(suffixes)}.")
    if not os.path.isdir(target.parent):
        raise InputError(f"Cannot write '{path}': the folder '{target.parent}' does not exist.")
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"'{path}' is not a regular file. Give the name of a file.")
    for folder in Path(os.path.realpath(target)).parents:
        if os.path.exists(folder / "zarr.json"):
            raise InputError(f"'{path}' is inside a store. Write it somewhere else.")
    return target


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path beside `path`, which takes its place only if the block succeeds."""
    target = Path(os.path.realpath(check_target(path)))
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        yield draft
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"Cannot write '{path}': {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
