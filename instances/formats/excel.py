"""Excel workbooks, with one table on each sheet."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from voltway.instances import limits
from voltway.instances.blocks import Block
from voltway.instances.decoding import check_archive, name_of, needs_extra, tidy, unreadable
from voltway.instances.errors import InputError, shown, warn
from voltway.instances.formats.sheets import find_table, sheet_blocks
from voltway.instances.formats.table import Sheet

_ROWS_OF_A_SHEET = 1 << 20


def workbook_blocks(path: Path) -> Iterator[Block]:
    check_archive(path, limits.TEXT_BYTES)
    try:
        import openpyxl
    except ImportError:
        raise needs_extra(name_of(path), "excel") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other parts that hold no data
            with (
                closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as values,
                closing(openpyxl.load_workbook(path, read_only=True)) as formulas,
            ):
                pairs = zip(values.worksheets, formulas.worksheets, strict=True)
                sheets = {each.title: _sheet(each, written, path) for each, written in pairs}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise almost anything
        raise unreadable(path, error, "Open it in a spreadsheet, and save it again.") from None

    filled = {title: sheet for title, sheet in sheets.items() if sheet.rows}
    if not filled:
        raise InputError(f"{name_of(path)} is empty. Check that it was saved, or leave it out.")
    # A sole sheet with its default name says less than the file's name does.
    is_unnamed = len(filled) == 1 and next(iter(filled)).casefold().startswith("sheet")
    tables = {t: find_table(sheet, path.stem if is_unnamed else t) for t, sheet in filled.items()}
    for title, blocks in tables.items():
        if blocks is not None:
            yield from blocks
        elif any(tables.values()):
            warn(f"{filled[title].source} has no header of symbols, so it is not used.")
        else:
            yield from sheet_blocks(filled[title], title)


def _sheet(values: Any, formulas: Any, path: Path) -> Sheet:
    sheet = Sheet(f"{name_of(path)}, sheet {shown(values.title)}", unit="row")
    values.reset_dimensions()  # the stated size may be wrong, either way
    formulas.reset_dimensions()
    cells = 0
    rows = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    for number, (row, written) in enumerate(rows, 1):
        cells += len(row)
        if cells > limits.CELLS or number > _ROWS_OF_A_SHEET:
            raise InputError(
                f"{sheet.source} passes the limit of {limits.CELLS:,} cells or "
                f"{_ROWS_OF_A_SHEET:,} rows. Delete the rows and columns beyond its table."
            )
        for cell, source in zip(row, written, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{sheet.source}, row {number}: the formula in {source.coordinate} has no "
                    "saved value. Open the workbook in a spreadsheet, and save it again."
                )
        sheet.add(number, [_tidied(cell.value) for cell in row])
    return sheet


def _tidied(value: Any) -> Any:
    return (tidy(value).strip() or None) if isinstance(value, str) else value
