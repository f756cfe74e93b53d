"""Write rows of values as a workbook, in which text stays text."""

import re
from collections.abc import Mapping, Sequence
from typing import BinaryIO

LONGEST_TITLE = 31  # Excel's limit
_NOT_IN_A_TITLE = re.compile(r"[\\/*?:\[\]']")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_workbook(file: BinaryIO, sheets: Mapping[str, Sequence[Sequence[object]]]) -> None:
    """`sheets` has the rows under each title. The first row of each is its header."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        title = _NOT_IN_A_TITLE.sub(" ", _NOT_IN_XML.sub(" ", title))[:LONGEST_TITLE].strip()
        sheet = book.create_sheet(title or None)
        sheet.freeze_panes = "A2"
        for row in rows:
            cells = list(row)
            for place, value in enumerate(row):
                if isinstance(value, str):
                    cells[place] = text = WriteOnlyCell(sheet, _NOT_IN_XML.sub(" ", value))
                    text.data_type = "s"  # openpyxl would take "=..." for a formula
            sheet.append(cells)
    book.save(file)
