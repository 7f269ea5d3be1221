"""What every parser shares: the user's options, the limits, and the reading of one web with its remarks."""

import dataclasses
import re
import sys
import unicodedata
from collections.abc import Iterable, Mapping

from foodsweep.core.components import parameter, parameters_of
from foodsweep.errors import InputError, listed
from foodsweep.webs.source import GivenWebs
from foodsweep.webs.web import MAX_RICHNESS

CONSUMER_FIRST, RESOURCE_FIRST = ORIENTATIONS = ("consumer-first", "resource-first")
MAX_FILE_BYTES = 200_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = 30_000_000
# Colour codes, control characters other than white space, zero-width spaces and broken surrogates.
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x84\x86-\x9f\u200b\ud800-\udfff]")


class FileOptions(GivenWebs):
    """The parameters of `web=file`, which are also the options of `read_web` and `foodsweep analyze`."""

    path: str | tuple[str, ...] = parameter("", "a file, a folder, a glob pattern or a list of them")
    orientation: str | None = parameter(
        None,
        "what a matrix's rows or an edge list's first column hold, where the file does not say",
        choices=ORIENTATIONS,
    )
    keep_nonliving: bool = parameter(False, "keep compartments that the format marks as non-living")
    keep_isolated: bool = parameter(False, "keep species without any link; Ecopath groups always stay")
    species_table: str | None = parameter(
        None, "a table of the species' traits, where its name does not pair it with the links"
    )
    rename: str | None = parameter(None, "a table of two columns: a name, and the name to use for it")
    web_name: str | None = parameter(None, "read only this web of a file that holds several")
    content: str | None = parameter(
        None,
        "what a table is, where its header does not say",
        choices=("links", "matrix", "fluxes", "community_matrix"),
    )
    encoding: str | None = parameter(None, "the code page of files that are not Unicode, such as cp1250")


READING_OPTIONS = tuple(
    name for name in parameters_of(FileOptions) if name not in ("path", *parameters_of(GivenWebs))
)


class NotAWebError(InputError):
    """A sound file of another kind, such as an index that lies among the webs."""


def how_to_set(option: str, value: str) -> str:
    """An option as `foodsweep analyze` and a sweep spell it."""
    return f"--{option.replace('_', '-')} {value} (in a sweep, web.{option}={value})"


def plain(text: str) -> str:
    """Text without stray spaces, and with one spelling of each accented letter."""
    if not text.isprintable():
        text = _INVISIBLE.sub("", text)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
    return " ".join(text.split())


def distinct(names: Iterable[str]) -> list[str]:
    """Number the repeats among the names of species that a format tells apart by other means."""
    taken: dict[str, int] = {}
    for name in names:
        candidate = name
        while candidate in taken:
            taken[name] += 1
            candidate = f"{name} ({taken[name]})"
        taken[candidate] = 1
    return list(taken)


def check_richness(count: int, where: str) -> None:
    if count > MAX_RICHNESS:
        raise InputError(f"{where}: more than {MAX_RICHNESS} species, which is the limit.")


def check_extent(rows: int, cells: int, where: str) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"{where}: more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells, which are the limits."
        )


@dataclasses.dataclass(frozen=True)
class Reading:
    """The reading of one web. `origin` names its file in errors, and `label` the web in remarks."""

    options: FileOptions
    origin: str
    label: str
    renaming: Mapping[str, str]
    renamed: set[str] = dataclasses.field(default_factory=set)

    def part(self, name: str) -> "Reading":
        """The reading of one web among several in the file."""
        return Reading(self.options, f"{self.origin} ({name})", f"{self.label}:{name}", self.renaming)

    def name(self, text: str) -> str:
        if text in self.renaming:
            self.renamed.add(text)
            return self.renaming[text]
        return text

    def note(self, text: str, names: Iterable[object] = ()) -> None:
        examples = listed(names)
        print(f"{self.label}: {text}{': ' if examples else ''}{examples}", file=sys.stderr)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.origin}{'' if line is None else f', line {line}'}: {cause}")
