"""Excel workbooks."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from cases.errors import InputError, listing
from cases.formats.sheets.grid import Grid, Row, as_cell, grid_of_rows, is_empty
from cases.formats.sheets.header import Schema, find_header
from cases.limits import check_bytes, check_cells, read_bytes

_EXCEL_ROWS = 1_048_576


def read_workbook(path: Path, name: str, schema: Schema) -> Grid:
    """The worksheet called `name`, or else the only one that holds such a table."""
    source, data = path.name, read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_bytes(sum(part.file_size for part in archive.infolist()), f"{source}, unpacked")
        with warnings.catch_warnings():
            # They concern styles and extensions, never values.
            warnings.simplefilter("ignore")
            sheets = _worksheets(source, data, name)
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(
            f"{source}: is not a readable .xlsx workbook; is it damaged or password-protected?"
        ) from None
    headers = {title: row for title, rows in sheets.items() if (row := find_header(rows, schema))}
    if not headers:
        raise InputError(f"{source}: is empty")
    titles = [title for title, row in headers.items() if _is_table(row, schema)] or list(headers)
    if len(titles) > 1:
        raise InputError(
            f'{source}: has several worksheets ({listing(titles)}); name the one to read "{name}"'
        )
    start, header = headers[titles[0]]
    rows = [row for row in sheets[titles[0]] if row[0] > start]
    width = max(len(cells) for _, cells in [(start, header), *rows])
    return grid_of_rows(source, [*header, *[""] * (width - len(header))], rows)


def _is_table(header: Row, schema: Schema) -> bool:
    return bool(schema.score(header[1])) or any(str(cell).isdigit() for cell in header[1])


def _worksheets(source: str, data: bytes, name: str) -> dict[str, list[Row]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    named = [s for s in book.worksheets if s.title.strip().lower().replace(" ", "_") == name]
    sheets = {}
    for sheet in named or [s for s in book.worksheets if s.sheet_state == "visible"]:
        sheets[sheet.title], blanks = _rows(source, sheet)
        if blanks:
            _refuse_uncomputed(source, formulas[sheet.title], blanks)
    return sheets


def _rows(source: str, sheet: Any) -> tuple[list[Row], set[str]]:
    """A worksheet's filled rows, and the cells that it stores without a value."""
    from openpyxl.cell.read_only import EMPTY_CELL

    # Some programs store a wrong extent, which would cut rows off.
    sheet.reset_dimensions()
    rows: list[Row] = []
    blanks: set[str] = set()
    count = 0
    for number, stored in enumerate(sheet.iter_rows(), 1):
        count += len(stored)
        check_cells(count, source)
        if number > _EXCEL_ROWS:
            raise InputError(f"{source}: has more rows than a worksheet can hold")
        blanks.update(
            cell.coordinate
            for cell in stored
            if cell.value is None and cell is not EMPTY_CELL and cell.data_type == "n"
        )
        cells = [as_cell(cell.value) for cell in stored]
        if not is_empty(cells):
            rows.append((number, cells))
    return rows, blanks


def _refuse_uncomputed(source: str, sheet: Any, blanks: set[str]) -> None:
    """A formula written by a script has no value yet, and must not pass for a blank."""
    sheet.reset_dimensions()
    for row in sheet.iter_rows():
        for cell in row:
            if cell.data_type == "f" and cell.coordinate in blanks:
                raise InputError(
                    f"{source}, cell {cell.coordinate}: the formula has no stored value; "
                    "open the workbook in a spreadsheet program and save it"
                )
