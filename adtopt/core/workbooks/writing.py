"""Write rows of values as a workbook, in which text stays text."""

import re
from collections.abc import Collection, Mapping, Sequence
from datetime import date, datetime, time
from functools import cache
from typing import Any, BinaryIO, NamedTuple

LONGEST_TITLE = 31  # Excel's limit
WIDEST, ROWS_MEASURED = 110, 500  # for the width of a column, in letters
_NOT_IN_A_TITLE = re.compile(r"[\\/*?:\[\]']")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FORMATS = {str: "@", datetime: "yyyy-mm-dd hh:mm", date: "yyyy-mm-dd", time: "hh:mm"}


class NewSheet(NamedTuple):
    """The first row is the header. What is typed later into the `text_columns`, from 0, stays text too."""

    rows: Sequence[Sequence[object]]
    text_columns: Collection[int] = ()


def save_workbook(file: BinaryIO, sheets: Mapping[str, NewSheet]) -> None:
    import openpyxl
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook(write_only=True)
    for title, (rows, text_columns) in sheets.items():
        title = _NOT_IN_A_TITLE.sub(" ", _NOT_IN_XML.sub(" ", title))[:LONGEST_TITLE].strip()
        sheet = book.create_sheet(title or None)
        sheet.freeze_panes = "A2"
        for column in range(len(rows[0])):
            letters = (_letters(row[column]) for row in rows[:ROWS_MEASURED] if column < len(row))
            dimensions = sheet.column_dimensions[get_column_letter(column + 1)]
            dimensions.width = min(WIDEST, max(8, *letters) + 3)
            if column in text_columns:
                dimensions.number_format = _FORMATS[str]
        _append(sheet, rows)
    book.save(file)


def _letters(value: object) -> int:
    return min(11, len(str(value))) if isinstance(value, float) else len(str(value))


def _append(sheet: Any, rows: Sequence[Sequence[object]]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font

    @cache  # styling is slow, and a row is written at once, so the next row can use its cells again
    def styled_cell(column: int, number_format: str, is_heading: bool) -> Any:
        cell = WriteOnlyCell(sheet)
        cell.alignment = Alignment(horizontal="left")  # else a number runs into the text beside it
        cell.number_format = number_format
        if is_heading:
            cell.font = Font(name="Calibri", size=11, bold=True)
        return cell

    for number, row in enumerate(rows):
        cells = list(row)
        for column, value in enumerate(row):
            if value is not None:
                cells[column] = styled_cell(column, _format_of(value), is_heading=not number)
                _fill(cells[column], value)
        sheet.append(cells)


def _format_of(value: object) -> str:
    if isinstance(value, str) and len(value) > WIDEST:
        return "General"  # Excel shows a long text in the format for text as ###
    return next((code for kind, code in _FORMATS.items() if isinstance(value, kind)), "General")


def _fill(cell: Any, value: object) -> None:
    if isinstance(value, str):
        cell.value = _NOT_IN_XML.sub(" ", value)
        cell.data_type = "s"  # openpyxl would take "=..." for a formula
    else:
        cell.value = value
