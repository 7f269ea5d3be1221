"""Text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from foodsweep.errors import InputError
from foodsweep.readers.base import check_extent
from foodsweep.readers.tables.table import Table, is_number
from foodsweep.readers.text import File

# In order of precedence: a comma inside a table of semicolons is a decimal mark.
_SEPARATORS = "\t;,|"
_REMARK = re.compile(r"\s*(#(?!N/A)|%|//)")
_SAMPLE_LINES = 200


def read(file: File) -> list[Table]:
    text, origin = file.text, str(file.path)
    check_extent(text.count("\n"), max(map(text.count, _SEPARATORS)), origin)
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=([\t;,| ])"?[\t;,|]*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    _blank_remarks(lines)
    separator = declared[1] if declared else _separator(lines)
    return [Table.of(origin, _records(lines, separator, origin), separator=separator)]


def _blank_remarks(lines: list[str]) -> None:
    """The last remark above the data may be their header, as in "# predator prey"."""
    first = next((index for index, line in enumerate(lines) if line.strip() and not _REMARK.match(line)), 0)
    for index, line in enumerate(lines):
        if remark := _REMARK.match(line):
            is_header = index < first and re.fullmatch(
                r"(?i)\W*(consumer|predator|resource|prey)s?\W+(consumer|predator|resource|prey)s?(\W+\w+)?\W*",
                line,
            )
            lines[index] = line[remark.end() :] if is_header else ""


def _separator(lines: list[str]) -> str:
    sample = list(itertools.islice((line for line in lines if line.strip(' \t;,|"')), _SAMPLE_LINES))
    words = [line.split() for line in sample]
    if len(set(map(len, words))) == 1 and len(words[0]) > 1 and all(map(is_number, itertools.chain(*words))):
        return " "
    unquoted = [re.sub(r'"[^"]*"', "q", line) for line in sample]

    def regularity(separator: str) -> int:
        # Separators at a line's end say nothing: a tab may trail a table of commas.
        counts = Counter(line.count(separator) for line in unquoted if separator in line.rstrip())
        return counts.total() + max(counts.values(), default=0)

    inner = [mark for mark in _SEPARATORS if any(mark in line.rstrip(" \t;,|") for line in unquoted)]
    best = max(inner, key=regularity, default=" ")
    return best if sum(best in line.rstrip() for line in unquoted) * 2 >= len(sample) else " "


def _records(lines: list[str], separator: str, origin: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip(" ;,") for line in lines]
    # The mark after the last line shows whether a quote was left open.
    reader = csv.reader(
        (line + "\n" for line in [*lines, "\x1a"]), delimiter=separator, skipinitialspace=True
    )
    start = 1
    try:
        for record in reader:
            if reader.line_num > len(lines):
                if start <= len(lines):
                    raise csv.Error
                return
            yield start, record
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{origin}, line {start}: a quote is not closed, or a cell is too long.") from None
