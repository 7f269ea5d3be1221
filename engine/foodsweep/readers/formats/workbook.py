"""Excel workbooks."""

import io
import warnings
import zipfile

from foodsweep.errors import InputError
from foodsweep.readers.base import MAX_FILE_BYTES
from foodsweep.readers.tables.table import Table, value_table
from foodsweep.readers.text import File


def recognizes(file: File) -> bool:
    return file.data.startswith(b"PK\x03\x04")


def read(file: File) -> list[Table]:
    """A table for each visible sheet that is not empty."""
    import openpyxl

    data, origin = file.data, str(file.path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(f"{origin}: unpacks to over {MAX_FILE_BYTES // 10**6} MB, the limit.")
        # openpyxl warns of the styles that it skips, and refuses XML entities through defusedxml.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            tables = []
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()
                    tables.append(value_table(f"{origin}, sheet '{sheet.title}'", sheet.values, sheet.title))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        cause = str(error).partition("\n")[0]
        raise InputError(f"{origin}: not a readable .xlsx workbook ({cause}). Save it as CSV.") from None
    return [table for table in tables if table.rows]
