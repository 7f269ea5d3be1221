"""Tables as aligned text, CSV and JSON."""

import json
import math
from typing import Any, TextIO

import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@")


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


def write_table(frame: pd.DataFrame, stream: TextIO) -> None:
    """Aligned columns. Nothing is cut to fit the terminal, since a cut number is a wrong number."""
    columns = []
    for name in frame.columns:
        cells = [format_cell(cell) for cell in (name, *frame[name].tolist())]
        align = str.rjust if pd.api.types.is_numeric_dtype(frame[name]) else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    for row in zip(*columns, strict=True):
        stream.write("  ".join(row).rstrip() + "\n")


WRITERS = {"table": write_table, "csv": write_csv, "json": write_json}
