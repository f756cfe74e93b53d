"""Read the cells of a campaign's workbook by their headings. Each value keeps the cell that it came from."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from adtopt.campaign.workbook import layout, notations
from adtopt.campaign.workbook.layout import Entry
from adtopt.core.workbooks.reading import Page, Place, Workbook, address
from adtopt.errors import INVISIBLE, ODD_SPACE, InputError, listed

ALIKE = 0.8  # from this likeness on, an unknown heading is taken for a slip
REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "setting"}  # headings of no meaning
_ERROR_VALUE = re.compile(r"#(N/A|REF!|NAME\?|VALUE!|DIV/0!|NUM!|NULL!|SPILL!|CALC!)")


class Cell(NamedTuple):
    value: Any
    sheet: str
    place: Place
    entry: Entry
    unit: str = ""  # that its heading names

    @property
    def where(self) -> str:
        return f'sheet "{self.sheet}", cell {address(self.place)}'

    def error(self, complaint: object) -> InputError:
        return InputError(f"{self.where}: {self.entry.heading} {complaint}")


Row = dict[str, Cell]  # by key. An empty cell has the value None


def _spelling(heading: object) -> str:
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[].*", "", str(heading))).lower()


def _unit_in(heading: object) -> str:
    return found[1].strip() if (found := re.search(r"[(\[](.*)[)\]]", str(heading))) else ""


class Sheets:
    """`notes` gains what to doubt."""

    def __init__(self, data: bytes, notes: list[str]) -> None:
        self.book, self.notes = Workbook(data), notes
        known = {_spelling(name).removesuffix("s"): name for name in (*layout.LISTS, *layout.SETTINGS)}
        self.titles: dict[str, str] = {}  # as the workbook spells them
        for title in self.book.titles:
            if name := known.get(_spelling(title).removesuffix("s")):
                self.titles.setdefault(name, title)
        missing = [name.lower() for name in known.values() if name not in self.titles]
        for title in self.book.titles:
            if close := difflib.get_close_matches(title.lower(), missing, 1, ALIKE):
                raise InputError(f'the sheet "{title}" is not known; did you mean "{close[0].title()}"?')
        for name in (name for name in ("Tests", "Chambers") if name not in self.titles):
            raise InputError(
                f'has no sheet "{name}"; for a template, run adtopt example lab-quarter --output lab.xlsx'
            )

    def _page(self, title: str) -> Page:
        """Rows that are hidden count, since a filter on a list does not cancel the rest."""
        page = self.book.page(title)
        for place in page.unsaved:
            raise InputError(
                f'sheet "{title}", cell {address(place)}: its formula has no saved value; open the workbook '
                "in a spreadsheet program, and save it"
            )
        doubtful = sorted(page.hidden_rows.intersection(page.rows) | {row for row, _ in page.struck})
        if doubtful:
            rows = listed([*map(str, doubtful[:8]), *["others"] * (len(doubtful) > 8)])
            self.notes.append(
                f'In the sheet "{title}", hidden or struck-through cells count like the rest (row {rows}). '
                "Delete what is not meant."
            )
        return page

    def _entry(self, heading: object, entries: Sequence[Entry], title: str, place: Place) -> Entry | None:
        by_heading = {_spelling(entry.heading): entry for entry in entries}
        known = {_spelling(entry.key.rpartition(".")[2]): entry for entry in entries} | by_heading
        if (spelling := _spelling(heading)) in known or spelling in REMARKS:
            return known.get(spelling)
        where = f'sheet "{title}", cell {address(place)}'
        if close := difflib.get_close_matches(spelling, by_heading, 1, ALIKE):
            raise InputError(
                f'{where}: "{heading}" is not known; did you mean "{by_heading[close[0]].heading}"?'
            )
        self.notes.append(f'The heading "{heading}" ({where}) is not known, so its cells were not read.')
        return None

    def rows(self, name: str) -> list[Row]:
        """Of a list. Its header is the first row with two headings that are known, or with only its first."""
        if (title := self.titles.get(name)) is None:
            return []
        page, entries = self._page(title), layout.LISTS[name]
        header = _header_row(page, entries)
        if header is None and (page.rows or name != "Resources"):
            raise InputError(f'sheet "{title}" has no header row; begin it with "{entries[0].heading}"')
        columns = self._columns(page, header, entries, title) if header else {}
        rows = []
        for number in sorted(number for number in page.rows if number > (header or 0)):
            cells = (
                Cell(page.rows[number].get(column), title, (number, column), entry, unit)
                for column, (entry, unit) in columns.items()
            )
            row = {cell.entry.key: _read(cell) for cell in cells}
            if row["name"].value is not None:
                rows.append(row)
            elif any(cell.value is not None for cell in row.values()):
                raise row["name"].error("is empty; give a name, or repeat that of the row above")
        return rows

    def _columns(
        self, page: Page, header: int, entries: Sequence[Entry], title: str
    ) -> dict[int, tuple[Entry, str]]:
        columns: dict[int, tuple[Entry, str]] = {}
        for column, heading in page.rows[header].items():
            if (entry := self._entry(heading, entries, title, (header, column))) is None:
                continue
            if any(entry is other for other, _ in columns.values()):
                raise Cell(None, title, (header, column), entry).error("is there twice; keep one")
            columns[column] = entry, _unit_in(heading)
        if not any(entry is entries[0] for entry, _ in columns.values()):
            raise InputError(
                f'sheet "{title}", row {header}: there is no column "{entries[0].heading}"; add it'
            )
        return columns

    def settings(self) -> Row:
        """Of both sheets that have them. Only the holidays may take several cells."""
        found: Row = {}
        for title in filter(None, map(self.titles.get, layout.SETTINGS)):
            for cell in map(_read, self._settings_in(title)):
                last = found.get(cell.entry.key)
                if last is None or last.value is None:
                    found[cell.entry.key] = cell
                elif cell.entry.notation is notations.DATES:
                    found[cell.entry.key] = last._replace(value=last.value + (cell.value or []))
                elif cell.value is not None:
                    raise cell.error(f"is already given in {last.where}; keep one, or join them in one cell")
        return found

    def _settings_in(self, title: str) -> Iterator[Cell]:
        page, entries = self._page(title), [*layout.CALENDAR, *layout.CAMPAIGN]
        first, entry, unit = min(page.columns, default=1), None, ""
        for number, cells in sorted(page.rows.items()):
            if first in cells:
                entry = self._entry(cells[first], entries, title, (number, first))
                unit = _unit_in(cells[first])
            if entry is not None:
                further = [column for column in cells if column > first + 1]
                for column in [first + 1, *(sorted(further) if entry.notation is notations.DATES else ())]:
                    yield Cell(cells.get(column), title, (number, column), entry, unit)


def _header_row(page: Page, entries: Iterable[Entry]) -> int | None:
    first, *others = (_spelling(entry.heading) for entry in entries)
    spellings = {number: set(map(_spelling, cells.values())) for number, cells in sorted(page.rows.items())}
    with_two = (number for number, row in spellings.items() if len(row & {first, "name", *others}) > 1)
    return next(with_two, next((number for number, row in spellings.items() if first in row), None))


def _read(cell: Cell) -> Cell:
    value = cell.value
    if type(value) is str:
        value = ODD_SPACE.sub(" ", INVISIBLE.sub("", value)).strip() or None
    if value is None:
        return cell._replace(value=None)
    if _ERROR_VALUE.fullmatch(str(value)):
        raise cell.error(f"holds {value}; mend its formula")
    try:
        return cell._replace(value=cell.entry.notation.read(value))
    except ValueError as error:
        raise cell.error(error) from None
