"""Read the sheets of a workbook as Excel shows them.

openpyxl's public readers either skip what is hidden and merged, or make an object for every cell up to the
sheet's far corner. Its streaming parser does neither, so pyproject.toml holds the version to one series.
"""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cache
from typing import Any
from xml.etree.ElementTree import Element

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.utils import get_column_letter
from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

from adtopt.core.workbooks.formats import NumberFormat
from adtopt.errors import InputError

MAX_UNPACKED_BYTES = 300_000_000
FIRST_REAL_YEAR = 1920  # an earlier date is a duration, which the spreadsheet counts from its day 0

Place = tuple[int, int]  # row and column, from 1


@dataclass
class Page:
    """One sheet. Only cells with a value are held, the hidden ones too.

    A number whose format shows a unit is text, such as "0.87 %". Cells that are merged down a column each
    have the value. Those merged along a row have it in the first that is shown, as they do in a CSV file.
    """

    rows: dict[int, dict[int, object]] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    unsaved: list[Place] = field(default_factory=list)  # formulas whose value the file does not hold
    struck: list[Place] = field(default_factory=list)  # values that are struck through

    @property
    def columns(self) -> list[int]:
        return sorted({column for cells in self.rows.values() for column in cells})


def address(place: Place) -> str:
    """Such as D5."""
    return f"{get_column_letter(place[1])}{place[0]}"


class Workbook:
    """Each sheet is parsed when it is asked for."""

    def __init__(self, data: bytes) -> None:
        with _refusing_damage():
            archive = zipfile.ZipFile(io.BytesIO(data))
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = MAX_UNPACKED_BYTES // 1_000_000
                raise InputError(f"unpacks to more than the limit of {limit} MB; use a smaller file")
            self.book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            settings = b"".join(archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml"))
        self.awaits_calculation = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
        self.titles = [sheet.title for sheet in self.book.worksheets]
        self.hidden_titles = [sheet.title for sheet in self.book.worksheets if sheet.sheet_state != "visible"]

    def page(self, title: str) -> Page:
        sheet = self.book[title]
        with _refusing_damage(), sheet._get_source() as source:
            return _PageParser(sheet, source).read(self.awaits_calculation)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"is not a readable xlsx workbook ({error}); save it again, or as CSV") from None


class _PageParser(WorkSheetParser):
    def __init__(self, sheet: Any, source: Any) -> None:
        book = sheet.parent
        formats = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
        super().__init__(source, sheet._shared_strings, data_only=True, epoch=book.epoch, **formats)
        self.sheet = sheet
        self.page = Page()
        self.formulas: dict[Place, object] = {}  # the value saved with each
        self.style = cache(self._style)

    def read(self, awaits_calculation: bool) -> Page:
        for _ in self.parse():  # parse_cell keeps the cells
            pass
        page = self.page
        rows = self.row_dimensions.items()
        page.hidden_rows = {int(row) for row, dimensions in rows if _is_hidden(dimensions, "ht")}
        for column in self.column_dimensions.values():
            if _is_hidden(column, "width"):
                page.hidden_columns.update(range(int(column["min"]), int(column["max"]) + 1))
        # Some programs that cannot calculate save a 0 with every formula.
        if awaits_calculation and set(self.formulas.values()) == {"0"}:
            page.unsaved += self.formulas
        self._merge()
        return page

    def parse_cell(self, element: Element) -> None:
        cell = super().parse_cell(element)
        place, value = (cell["row"], cell["column"]), cell["value"]
        if element.find(FORMULA_TAG) is not None and element.get("t") != "str":  # that may give empty text
            if value is None:
                self.page.unsaved.append(place)
            else:
                self.formulas[place] = element.findtext(VALUE_TAG)
        if value is None or (isinstance(value, str) and not value.strip()):
            return
        number_format, is_struck = self.style(cell["style_id"])
        if cell["data_type"] == "n":
            value = number_format.shown(value)
        elif isinstance(value, datetime) and value.year < FIRST_REAL_YEAR and element.get("t") != "d":
            value = timedelta(seconds=round(86_400 * float(element.findtext(VALUE_TAG, ""))))
        if is_struck:
            self.page.struck.append(place)
        self.page.rows.setdefault(place[0], {})[place[1]] = value

    def _style(self, number: int) -> tuple[NumberFormat, bool]:
        cell = ReadOnlyCell(self.sheet, 1, 1, None, style_id=number or 0)
        try:
            return NumberFormat.of(cell.number_format), bool(cell.font.strike)
        except IndexError:  # the file has no styles
            return NumberFormat(), False

    def _merge(self) -> None:
        """A range is filled only in the rows that hold something, however far it reaches."""
        page = self.page
        numbers = sorted(page.rows)
        for area in self.merged_cells.mergeCell if self.merged_cells else ():
            value = page.rows.get(area.min_row, {}).get(area.min_col)
            covered = range(area.min_col, area.max_col + 1)
            shown = next((column for column in covered if column not in page.hidden_columns), area.min_col)
            for row in numbers[bisect_left(numbers, area.min_row) : bisect_right(numbers, area.max_row)]:
                cells = page.rows[row]
                for column in [column for column in cells if column in covered]:
                    del cells[column]
                if value is not None:
                    cells[shown] = value


def _is_hidden(attributes: dict[str, str], size: str) -> bool:
    return attributes.get("hidden") in ("1", "true") or float(attributes.get(size, 1)) == 0
