"""Download each source, check what it yields, and only then put that in the data folder."""

import argparse
import contextlib
import csv
import hashlib
import http.client
import io
import math
import shutil
import sys
import tempfile
import urllib.request
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from foodsweep.core.files import replacing
from foodsweep.errors import InputError
from foodsweep.papers.download.sources import SOURCES, Source, read_checksums
from foodsweep.readers.base import FileOptions, Reading
from foodsweep.readers.formats import r_data
from foodsweep.readers.text import File

UNVERIFIED = "unverified"
_TIMEOUT_SECONDS = 60
_LARGEST_MEMBER = 50 * 10**6
_DEEPEST_ARCHIVE = 2


def main(
    arguments: Sequence[str] | None = None,
    sources: Sequence[Source] = SOURCES,
    checksums: Mapping[str, str] | None = None,
) -> int:
    """A source that fails does not stop the others. The exit status is 0 only if all are in place."""
    parser = argparse.ArgumentParser(
        prog="python -m foodsweep.papers.download",
        description="Download the published data that the papers' notebooks need, and check it.",
    )
    parser.add_argument("folder", type=Path, help="where the data goes; set FOODSWEEP_DATA to it afterwards")
    parser.add_argument("--host", default="https://github.com", help="a mirror with GitHub's addresses")
    options = parser.parse_args(arguments)
    data, checksums, failures = options.folder.expanduser(), checksums or read_checksums(), 0
    for source in sources:
        label = " and ".join(source.folders)
        try:
            is_new = fetch(source, checksums, data, options.host)
            print(f"{label}: {'downloaded' if is_new else 'already there'}, and checked", flush=True)
        except (InputError, OSError) as error:
            failures += 1
            print(f"{label}: {error}", file=sys.stderr)
    if failures:
        print(
            f"{failures} of {len(sources)} sources failed. Running this again tries only those.",
            file=sys.stderr,
        )
        return 1
    print(f"Set FOODSWEEP_DATA to {data.absolute()}")
    return 0


def fetch(source: Source, checksums: Mapping[str, str], data: Path, host: str) -> bool:
    """Whether anything had to be downloaded. What is in the folder already is never overwritten."""
    missing = {}
    for name, checksum in checksums.items():
        if name.rpartition("/")[0] not in source.folders:
            continue
        if not (data / name).exists():
            missing[name] = checksum
        elif checksum_of(data / name) != checksum:
            raise InputError(f"{data / name} differs from the published data. Move it away, and try again.")
    if not missing:
        return False
    data.mkdir(parents=True, exist_ok=True)
    downloads = {path: _downloaded(source.address(host, path)) for path in source.paths}
    if source.conversion is None:
        _keep_wanted_files(source, downloads, missing, data)
    else:
        _keep_converted_tables(source, downloads, *missing.popitem(), data)
    return True


def checksum_of(path: Path) -> str:
    """Of a file's bytes, or of the names of a folder's tables and their numbers to nine digits.

    Those do not depend on the program that wrote the tables.
    """
    if not path.is_dir():
        return hashlib.sha256(path.read_bytes()).hexdigest()
    digest = hashlib.sha256()
    for table in sorted(path.glob("*_*.csv"), key=lambda file: file.name):
        digest.update(table.name.encode())
        _, *rows = list(csv.reader(table.read_text("utf-8", "replace").splitlines())) or [[]]
        for row in rows:
            digest.update(f"{' '.join(map(_rounded, row[1:]))}\n".encode())
    return digest.hexdigest()


def _rounded(cell: str) -> str:
    """Times π, since a short decimal can lie just between two roundings, where its last bit would decide."""
    with contextlib.suppress(ValueError):
        return f"{math.pi * float({'True': 1, 'False': 0}.get(cell, cell)) + 0.0:.9g}"
    return "-"


def _downloaded(address: str) -> bytes:
    try:
        with urllib.request.urlopen(address, timeout=_TIMEOUT_SECONDS) as response:
            return bytes(response.read())
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"cannot download {address} ({error}). Check the network, and whether the file has moved."
        ) from None


def _keep_wanted_files(
    source: Source, downloads: dict[str, bytes], wanted: dict[str, str], data: Path
) -> None:
    names = {checksum: name for name, checksum in wanted.items()}
    for download in downloads.values():
        for content in _with_members(download):
            if name := names.pop(hashlib.sha256(content).hexdigest(), None):
                (data / name).parent.mkdir(parents=True, exist_ok=True)
                with replacing(data / name) as draft:
                    draft.write_bytes(content)
    if names:
        lacking = sorted(names.values())
        others = f" or of {len(lacking) - 1} more" if lacking[1:] else ""
        raise InputError(
            f"no file from {source.repository} has the checksum of {lacking[0]}{others}. "
            f"The download is in {_set_aside(source, downloads, data)}; look for a changed version there."
        )


def _with_members(content: bytes, depth: int = 0) -> Iterator[bytes]:
    """A damaged archive yields less, and so fails the checksums."""
    yield content
    if depth < _DEEPEST_ARCHIVE:
        damage = (zipfile.BadZipFile, zlib.error, NotImplementedError, EOFError)
        with contextlib.suppress(*damage), zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.infolist():
                if member.file_size <= _LARGEST_MEMBER:
                    yield from _with_members(archive.read(member), depth + 1)


def _keep_converted_tables(
    source: Source, downloads: dict[str, bytes], name: str, checksum: str, data: Path
) -> None:
    assert source.conversion is not None
    objects: dict[str, r_data.RObject] = {}
    with tempfile.TemporaryDirectory(dir=data, prefix=".converting-") as scratch:
        tables = Path(scratch, "tables")
        tables.mkdir()
        try:
            for path, content in downloads.items():
                file = Path(scratch, Path(path).name)
                file.write_bytes(content)
                objects |= r_data.content(
                    File(file, Reading(FileOptions(), file.name, file.stem, {}))
                ).members()
            for table_name, table in source.conversion(objects):
                table.to_csv(tables / Path(table_name).name, lineterminator="\n")
        except (InputError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"the R data from {source.repository} is not laid out as expected ({error!r:.200}). "
                f"The download is in {_set_aside(source, downloads, data)}; save its tables with write.csv."
            ) from None
        if checksum_of(tables) != checksum:
            aside = _set_aside(source, downloads, data)
            shutil.copytree(tables, aside, dirs_exist_ok=True)
            raise InputError(
                f"the numbers from {source.repository} differ from those behind our results. The tables are "
                f"in {aside}; to use them all the same, move them to {data / name}."
            )
        (data / name).parent.mkdir(parents=True, exist_ok=True)
        tables.rename(data / name)


def _set_aside(source: Source, downloads: dict[str, bytes], data: Path) -> Path:
    folder = data / UNVERIFIED / source.folders[0]
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in downloads.items():
        (folder / (Path(path).name or "repository.zip")).write_bytes(content)
    return folder
