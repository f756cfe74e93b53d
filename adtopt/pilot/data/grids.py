"""The cells of a text file, or of a workbook's sheets, before any of them has a meaning."""

import csv
import io
import re
import warnings
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from adtopt.core.document import counted
from adtopt.core.files import PathLike, decode, read_bytes
from adtopt.errors import INVISIBLE, InputError, first_invisible, suggestion
from adtopt.pilot.data.cells import UNSAVED, rows

if TYPE_CHECKING:
    from adtopt.core.workbooks.reading import Page, Place

MAX_BYTES = 100_000_000
MAX_CELLS = 30_000_000  # rows with a value × columns with a value
TOP_ROWS = 200  # in which to find the separator and the header


@dataclass(frozen=True)
class Grid:
    """`cells` is indexed by the row in the file, and its columns count from 0. It has no hidden row."""

    cells: pd.DataFrame
    title: str = ""
    hidden_columns: frozenset[int] = frozenset()
    is_tabbed: bool = False
    remarks: list[str] = field(default_factory=list)  # what is not read, which may also explain an error
    doubts: list[str] = field(default_factory=list)


def read_grids(path: PathLike, sheet: str | None, notes: list[str]) -> list[Grid]:
    """There are several only in a workbook, if no `sheet` is named."""
    try:
        data = read_bytes(path, MAX_BYTES)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("is an old or protected Excel file; save it as xlsx or CSV")
        if not data.startswith(b"PK\x03\x04"):
            return [_of_text(_without_invisible(decode(data, path, notes), notes))]
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{path}: ")) from None
    if b"application/vnd.oasis.opendocument" in data[:200]:
        raise InputError("is an OpenDocument (.ods) file, which cannot be read; save it as xlsx or CSV")
    return _of_workbook(data, sheet, notes)


# Text.


def _without_invisible(text: str, notes: list[str]) -> str:
    if not (found := first_invisible(text)):
        return text
    notes.append(f"Invisible characters are ignored. The first, {found[1]}, is in line {found[0]}.")
    return INVISIBLE.sub("", text)


def _of_text(text: str) -> Grid:
    """Split by the separator that gives the most lines the same number of cells."""
    lines = [line for line in islice(io.StringIO(text), TOP_ROWS) if line.strip()]
    if not lines:
        raise InputError("is empty; add the readings")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)
    try:
        separator = declared[1] if declared else max("\t;|, ", key=lambda mark: _merit(lines, mark))
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            cells = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if separator == " " else separator,
                header=None,
                names=range(max(_widths(lines, separator))),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except (ValueError, csv.Error, pd.errors.ParserWarning) as error:
        raise InputError(
            f"cannot be split into columns ({str(error).split('C error: ')[-1].strip()}); "
            "check that line's separators and quotes"
        ) from None
    return Grid(cells.set_axis(range(1, len(cells) + 1)), is_tabbed=separator == "\t")


def _widths(lines: list[str], separator: str) -> list[int]:
    if separator == " ":
        return [len(re.findall(r'"[^"]*"|\S+', line)) for line in lines]
    return [len(row) for row in csv.reader((line[:100_000] for line in lines), delimiter=separator)]


def _merit(lines: list[str], separator: str) -> float:
    """A comma counts less, since it may be a decimal mark, and so does a space, which may be padding."""
    alike = Counter(width for width in _widths(lines, separator) if width > 1)
    return max(alike.values(), default=0) * {",": 0.7, " ": 0.5}.get(separator, 1)


# Workbooks.


def _of_workbook(data: bytes, sheet: str | None, notes: list[str]) -> list[Grid]:
    from adtopt.core.workbooks.reading import Workbook  # it brings openpyxl, which text files do without

    book = Workbook(data)
    if sheet is not None:
        if sheet not in book.titles:
            raise InputError(f'has no sheet "{sheet}"; {suggestion(sheet, book.titles)}')
        return [_of_page(book.page(sheet), sheet)]
    hidden = ", ".join(f'"{title}"' for title in book.hidden_titles)
    if hidden:
        notes.append(f"Hidden sheets are not read: {hidden}.")
    grids = [_of_page(book.page(title), title) for title in book.titles if title not in book.hidden_titles]
    if tables := [grid for grid in grids if _holds_a_table(grid)]:
        return tables
    if hidden:
        raise InputError(f"has no table but on hidden sheets ({hidden}); name one with --sheet")
    if not grids:
        raise InputError("has no sheet of cells; add the readings")
    return grids[:1]


def _holds_a_table(grid: Grid) -> bool:
    return bool((grid.cells.head(TOP_ROWS).notna().sum(axis=1) > 1).sum() > 1)


def _of_page(page: "Page", title: str) -> Grid:
    """Only the rows and columns that hold a value count, however far apart they lie."""
    for row, column in page.unsaved:
        page.rows.setdefault(row, {})[column] = UNSAVED
    numbers = sorted(row for row, cells in page.rows.items() if cells and row not in page.hidden_rows)
    places = {column: place for place, column in enumerate(page.columns)}
    if len(numbers) * len(places) > MAX_CELLS:
        raise InputError(
            f'sheet "{title}" has values in {len(numbers):,} rows and {len(places):,} columns, past the '
            f"limit of {MAX_CELLS:,} cells; copy the readings to a sheet of their own"
        )
    cells = np.full((len(numbers), len(places)), None, dtype=object)
    for place, row in enumerate(numbers):
        for column, value in page.rows[row].items():
            cells[place, places[column]] = value
    hidden = frozenset(place for column, place in places.items() if column in page.hidden_columns)
    frame = pd.DataFrame(cells, index=numbers, dtype=object)
    return Grid(frame, title, hidden, remarks=_remarks(page, title), doubts=_doubts(page, title))


def _remarks(page: "Page", title: str) -> list[str]:
    remarks = []
    if hidden := sorted(page.hidden_rows.intersection(page.rows)):
        remarks.append(
            f'Hidden or filtered rows are not read: {rows(hidden)} of sheet "{title}". Show them to fit them.'
        )
    if unsaved := _shown(page, page.unsaved):
        remarks.append(f'Sheet "{title}" has formulas with no saved value in {unsaved}.')
    values = (((row, column), cells[column]) for row, cells in page.rows.items() for column in cells)
    texts = ((place, value) for place, value in values if isinstance(value, str))
    for place, text in texts:
        if found := first_invisible(text):
            where = _shown(page, [place]) or "a hidden cell"
            return [*remarks, f"Invisible characters are ignored. The first, {found[1]}, is in {where}."]
    return remarks


def _doubts(page: "Page", title: str) -> list[str]:
    if not (struck := _shown(page, page.struck)):
        return []
    return [
        f'Sheet "{title}" has values that are struck through, in {struck}, and they are read like any other. '
        "To leave them out, empty them or hide their rows."
    ]


def _shown(page: "Page", places: list["Place"]) -> str:
    """Name the first of these cells that are not hidden, and count the rest."""
    from adtopt.core.workbooks.reading import address

    shown = [
        place for place in places if place[0] not in page.hidden_rows and place[1] not in page.hidden_columns
    ]
    more = f" and {counted(len(shown) - 3, 'more cell')}" if len(shown) > 3 else ""
    return ", ".join(map(address, shown[:3])) + more
