"""The cells of an .xlsx workbook."""

import zipfile
import zlib
from pathlib import Path
from typing import Any

from geoinv import library_warnings
from geoinv.data.limits import MAX_BYTES, MAX_SHEET_CELLS
from geoinv.files import check_input
from geoinv.messages import InputError
from geoinv.readers import foreign

_FAULTS = (LookupError, OSError, ValueError, TypeError, SyntaxError, EOFError, RuntimeError, zipfile.BadZipFile)


def is_zip(path: Path) -> bool:
    """Whether the file is a zip archive, as a workbook is."""
    with check_input(path).open("rb") as stream:
        return stream.read(4) == b"PK\x03\x04"


def read_cells(path: Path) -> list[list[str]]:
    """The rows of the only sheet that is not empty, all of one length. A formula gives its last value."""
    import openpyxl  # which refuses XML entities, with defusedxml installed

    try:
        with path.open("rb") as stream, library_warnings.ignored():
            if sum(member.file_size for member in zipfile.ZipFile(stream).infolist()) > MAX_BYTES:
                raise InputError(f"{path}: unpacked, it is larger than the limit of {MAX_BYTES // 2**20:,} MiB.")
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {sheet.title: rows for sheet in book.worksheets if any(map(any, rows := _rows(path, sheet)))}
    except InputError:
        raise
    except (*_FAULTS, zlib.error):
        foreign.refuse(path)
        raise InputError(f"{path}: a damaged workbook, or an archive within an archive. Save it as CSV.") from None
    if len(sheets) > 1:
        raise InputError(f"{path}: the workbook has several sheets ({', '.join(sheets)}). Save one as CSV.")
    rows = next(iter(sheets.values()), [])
    width = max(map(len, rows), default=0)
    _check_size(path, width * sum(map(any, rows)))
    return [row + [""] * (width - len(row)) if any(row) else [] for row in rows]


def _rows(path: Path, sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs declare too few rows, and others all of them
    rows, cells = [], 0
    for row in sheet.values:
        cells += len(row) + 10  # an empty row costs memory too
        _check_size(path, cells)
        rows.append(["" if cell is None else str(cell).strip() for cell in row])
    return rows


def _check_size(path: Path, cells: int) -> None:
    if cells > MAX_SHEET_CELLS:
        raise InputError(f"{path}: a sheet is larger than the limit of {MAX_SHEET_CELLS:,} cells. Save it as CSV.")
