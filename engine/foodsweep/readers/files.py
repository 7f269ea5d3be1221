"""Finding the files that a user means, and those that belong together."""

import dataclasses
import functools
import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from foodsweep.errors import InputError
from foodsweep.readers.base import FileOptions
from foodsweep.readers.detection import FORMATS, FileSet, is_species_file

_SUFFIXES = tuple(suffix for found in FORMATS for suffix in found.suffixes)
_TABLE_SUFFIXES = tuple(suffix for found in FORMATS if found.tables for suffix in found.suffixes)
MAX_FILES = 20_000

# The word that tells the files of one model apart. Where two fill one role, the earlier is preferred.
_ROLES = {
    "species": "basic.?estimates basic.?inputs? basic groups nodes nodelist species model mod base prop "
    "param(eter)?s traits biomass(es)?",
    "links": "diet.?composition diets? flux(es)? flows? trophic.?links links edges edgelist i?mat matrix",
    "extra": "catch landings discards other.?production properties",
    "unused": "pedigree ped stanza.?groups stanzas juvs? detritus.?fate discard.?fate",
}
_WORDS = [
    (role, re.compile(rf"(?i)(^|[-_. ]+){word}(?=$|[-_. ])"))
    for role, words in _ROLES.items()
    for word in words.split()
]


@dataclasses.dataclass(frozen=True, order=True)
class _Part:
    rank: int
    role: str
    model: str
    path: Path


def _part(path: Path) -> _Part | None:
    """The role that a file's name gives it. The last such word counts, as in "base model_diet"."""
    found = [
        (match.end(), -match.start(), rank, role)
        for rank, (role, word) in enumerate(_WORDS)
        for match in word.finditer(path.stem)
    ]
    if not found or path.suffix.lower() not in _TABLE_SUFFIXES:
        return None
    end, start, rank, role = max(found)
    return _Part(rank, role, (path.stem[:-start] + path.stem[end:]).strip("-_. "), path)


def file_sets(
    sources: Iterable[str | os.PathLike[str]], options: FileOptions
) -> Iterator[FileSet | InputError]:
    """Each file or model once, in the order given. A source that cannot be found yields its error.

    Files pair up by name. In a folder of just two, their content pairs them.
    """
    lists_species = functools.partial(is_species_file, options=options)
    folders: dict[Path, dict[str, list[_Part]]] = {}
    seen = set()
    for source in sources:
        try:
            files = _files(os.fspath(source))
            for folder in {path.parent for path, _ in files} - folders.keys():
                folders[folder] = _models(folder)
            found = [_file_set(path, folders[path.parent], is_named) for path, is_named in files]
            if os.path.isdir(source) and len(found) == 2 and not any(file_set.species for file_set in found):
                first, second = sorted((file_set.main for file_set in found), key=lists_species)
                if lists_species(second) and not lists_species(first):
                    found = [FileSet(Path(source).resolve().name, first, second)]
            for file_set in found:
                identity = (file_set.main.resolve(), file_set.species and file_set.species.resolve())
                if identity not in seen:
                    seen.add(identity)
                    yield dataclasses.replace(file_set, is_incidental=len(found) > 1)
        except InputError as error:
            yield error
        except OSError as error:
            yield InputError(f"{source}: {error.strerror}.")


def _files(source: str) -> list[tuple[Path, bool]]:
    """The files of a path or a pattern, and whether each was named or only lies in a folder that was."""
    source = os.path.expanduser(source)
    matches = [source] if os.path.exists(source) else sorted(glob.glob(source, recursive=True))
    if not matches:
        raise InputError(
            f"{source}: {'no file matches' if glob.has_magic(source) else 'no such file or folder'}."
        )
    files: list[tuple[Path, bool]] = []
    for match in matches:
        if not os.path.isdir(match):
            files.append((Path(match), True))
        for folder, inner, names in os.walk(match):
            inner[:] = sorted(name for name in inner if not name.startswith((".", "__")))
            files += [(Path(folder, name), False) for name in sorted(names) if _may_hold_web(name)]
            if len(files) > MAX_FILES:
                raise InputError(f"{source}: more than {MAX_FILES:,} files, which is the limit.")
    if not files:
        raise InputError(f"{source}: holds no file ending in {', '.join(_SUFFIXES)}.")
    return files


def _may_hold_web(name: str) -> bool:
    return name.lower().endswith(_SUFFIXES) and not name.lower().startswith((".", "~$", "readme", "licen"))


def _models(folder: Path) -> dict[str, list[_Part]]:
    models = defaultdict(list)
    for part in sorted(filter(None, (_part(path) for path in folder.iterdir() if _may_hold_web(path.name)))):
        models[part.model.casefold()].append(part)
    return models


def _file_set(path: Path, models: dict[str, list[_Part]], is_named: bool) -> FileSet:
    given = _part(path)
    parts = models.get(given.model.casefold(), []) if given else []
    by_role = {role: [part.path for part in parts if part.role == role] for role in _ROLES}
    if not given or not by_role["species"] or not by_role["links"]:
        return FileSet(path.stem, path)
    usual = {role: by_role[role][0] for role in ("species", "links")}
    chosen = (
        {**usual, given.role: path}
        if given.role == "links" or (is_named and given.role == "species")
        else usual
    )
    label = path.stem if chosen != usual else given.model or path.resolve().parent.name
    return FileSet(label, chosen["links"], chosen["species"], tuple(by_role["extra"]))
