"""Tables as aligned text, CSV and JSON."""

import json
import math
import shutil
import textwrap
from collections.abc import Iterable
from typing import Any, TextIO

import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@")
# Columns that count what a row leaves out.
_LEFT_OUT = ("missing", "nonpositive", "pending", "excluded", "skipped")


def as_text(cell: Any) -> Any:
    """The cell, with a leading apostrophe if it is text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    # The CSV writer would leave a lone carriage return unquoted, where it ends the row.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if text.lstrip().startswith(FORMULA_STARTS) else text


def spreadsheet_safe(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with `as_text` applied to its header and its text columns."""
    text = [name for name, dtype in frame.dtypes.items() if not pd.api.types.is_numeric_dtype(dtype)]
    safe = frame.copy(deep=False)
    for name in text:
        safe[name] = frame[name].map(as_text)
    return safe.rename(columns=as_text)


def write_csv(frame: pd.DataFrame, stream: TextIO, header: bool = True) -> None:
    """Numbers at full precision, and missing values as empty cells."""
    spreadsheet_safe(frame).to_csv(stream, index=False, header=header, lineterminator="\n")


def write_json(frame: pd.DataFrame, stream: TextIO) -> None:
    """A list of objects. JSON has no such numbers, so NaN is null and infinities are strings."""
    rows = [{name: _json_value(cell) for name, cell in row.items()} for row in frame.to_dict("records")]
    json.dump(rows, stream, indent=2, allow_nan=False)
    stream.write("\n")


def _json_value(cell: Any) -> Any:
    if isinstance(cell, float) and not math.isfinite(cell):
        return None if math.isnan(cell) else json.dumps(cell)
    return cell


def format_cell(cell: Any) -> str:
    """A value as people read it: six digits, and no control characters."""
    if cell is None or cell is pd.NA or (isinstance(cell, float) and math.isnan(cell)):
        return "-"
    if isinstance(cell, float):
        return f"{cell:.6g}"
    return "".join(letter if letter.isprintable() else " " for letter in str(cell))


def for_reading(frame: pd.DataFrame, shares: Iterable[str] = (), digits: int = 4) -> pd.DataFrame:
    """A query's result with a share or mean and its interval in one cell, and no count that says nothing."""
    shown, labels = frame.copy(), frame.attrs.get("by", [])
    for name in (name for name in shares if name in frame):
        ends = [f"{name}_ci_low", f"{name}_ci_high"]
        shown[name] = [
            "-"
            if pd.isna(share)
            else f"{share:.{digits}f}" + f" [{low:.{digits}f}, {high:.{digits}f}]" * pd.notna(low)
            for share, low, high in frame[[name, *ends]].to_numpy()
        ]
        shown = shown.drop(columns=[*ends, f"{name}_count"], errors="ignore")
    for stem in [name.removesuffix("_ci_low") for name in shown if name.endswith("_ci_low")]:
        ends = [f"{stem}_ci_low", f"{stem}_ci_high"]
        if (name := f"{stem}_mean") in frame:
            values, lows, highs = (list(map(format_cell, frame[key].tolist())) for key in (name, *ends))
            width = max(map(len, values), default=0)
            shown[name] = [
                value.rjust(width) + f" [{low}, {high}]" * is_known
                for value, low, high, is_known in zip(
                    values, lows, highs, frame[ends[0]].notna(), strict=True
                )
            ]
            shown = shown.drop(columns=ends)
    sizes = [
        frame[name] + frame.get(f"{name[:-1]}missing", 0)
        for name in frame
        if name == "n" or name.endswith("_n")
    ]
    for name in shown.columns.drop(labels):
        is_zero = name.rpartition("_")[2] in _LEFT_OUT and not shown[name].any()
        repeats = name == "replicates" and any(size.equals(frame[name]) for size in sizes)
        if is_zero or repeats:
            del shown[name]
    return shown


def write_table(frame: pd.DataFrame, stream: TextIO) -> None:
    """Aligned columns within the terminal's width, or 80. No number is ever cut or broken.

    Columns that do not fit follow in further blocks. Each block begins with the rows' labels, which are the
    columns in `attrs["by"]`, or else the first. A last column of long text wraps.
    """
    room = shutil.get_terminal_size().columns
    columns = []
    for name, values in frame.items():
        cells = [format_cell(cell) for cell in (name, *values.tolist())]
        align = str.rjust if pd.api.types.is_numeric_dtype(values) else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    count = len(frame.attrs.get("by", [None]))
    labels, blocks = columns[:count], [columns[:count]]
    for column in columns[count:]:
        is_prose = column is columns[-1] and len(column[0]) > room // 2
        needed = sum(len(other[0]) + 2 for other in blocks[-1]) + (room // 3 if is_prose else len(column[0]))
        if needed > room and len(blocks[-1]) > count:
            blocks.append([*labels])
        blocks[-1].append(column)
    for index, block in enumerate(blocks):
        stream.write("\n" if index else "")
        for *first, last in zip(*block, strict=True):
            start = "".join(f"{cell}  " for cell in first)
            lines = [last]
            if len(start + last.rstrip()) > room >= len(start) + room // 3:
                lines = textwrap.wrap(last, room - len(start), break_long_words=False, break_on_hyphens=False)
            stream.write((start + f"\n{' ' * len(start)}".join(lines)).rstrip() + "\n")


WRITERS = {"table": write_table, "csv": write_csv, "json": write_json}
