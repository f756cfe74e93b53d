"""Turn a text file, a workbook or a DataFrame into named columns of cells, and cells into numbers."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from adtopt.errors import InputError, suggestion
from adtopt.files import PathLike, decode, read_bytes
from adtopt.pilot.data import headers

MAX_BYTES = 100_000_000
_LOOK = 200  # lines in which to find the header
_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    "missing",
    "-",
    "--",
    "–",
    "—",
    ".",
    "nat",
    "<na>",
}
_NUMERIC = re.compile(r"[-+−]?[\d.,\s']*\d[\d.,\s']*([eE][-+]?\d+)?\s*%?")


@dataclass(frozen=True)
class Sheet:
    """The cells under the header, indexed by their row in the file.

    `above` holds the rows over the header.
    """

    names: list[str]
    cells: pd.DataFrame
    above: list[list[str]]
    title: str = ""
    has_condition: bool = False  # whether its title gives the stress of its units

    def label(self, column: int) -> str:
        return f'column "{self.names[column]}"' if self.names[column] else f"column {column + 1}"

    def text(self, column: int) -> pd.Series:
        """Trimmed cells, with "" for any spelling of a missing one."""
        codes, cells = _distinct(self.cells[column])
        return pd.Series(cells.to_numpy(dtype=object)[codes], self.cells.index, dtype=object)

    def numbers(self, columns: list[int], decimal: str | None) -> list[np.ndarray]:
        """The columns as numbers, with NaN for a missing one. They share one decimal mark."""
        texts = {k: _distinct(self.cells[k]) for k in columns if self.cells[k].dtype.kind not in "iuf"}
        texts = {
            k: (codes, cells.str.replace(r"[\s'%]", "", regex=True).str.replace("−", "-"))
            for k, (codes, cells) in texts.items()
        }
        decimal = decimal or _decimal_mark([cells for _, cells in texts.values()])
        found = []
        for column in columns:
            if column in texts:
                codes, cells = texts[column]
                values = _parsed(cells, decimal)[codes]
                wrong = ~np.isfinite(values) & (cells != "").to_numpy()[codes]
            else:
                values = self.cells[column].to_numpy(dtype=float, na_value=np.nan)
                wrong = np.isinf(values)
            if (wrong := wrong | (np.abs(values) > 1e30)).any():
                cell = str(self.cells[column].iloc[int(wrong.argmax())])[:40]
                raise InputError(
                    f"{rows(self.cells.index[wrong])}: "
                    f'{self.label(column)} has "{cell}", which is not a usable number; '
                    "correct it, or leave the cell empty if the reading is missing"
                )
            found.append(values)
        return found


def rows(numbers: ArrayLike) -> str:
    """Name a few rows, and count the rest."""
    numbers = list(dict.fromkeys(np.asarray(numbers).tolist()))
    more = f" and {len(numbers) - 8:,} more" if len(numbers) > 8 else ""
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:8]))}{more}"


def _distinct(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    codes, cells = pd.factorize(column.astype(object).fillna(""))
    text = (
        pd.Series(np.asarray(cells, dtype=object))
        .map(lambda cell: normalize("NFKC", str(cell)).strip())
        .astype(object)
    )
    return codes, text.mask(text.str.lower().isin(_MISSING), "")


def _grouped(mark: str) -> str:
    """A number with `mark` between its thousands."""
    return rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{',' if mark == '.' else '.'}\d*)?"


def _decimal_mark(columns: list[pd.Series]) -> str:
    cells = pd.concat([pd.Series([], dtype=object), *columns])
    commas = cells[cells.str.contains(",", regex=False)]
    if not (commas := commas[commas.str.fullmatch(_NUMERIC.pattern)]).size:
        return "."
    points = cells[cells.str.contains(".", regex=False)]
    if not commas.str.fullmatch(_grouped(",")).all():
        return "," if points.str.fullmatch(_grouped(".")).sum() + len(commas) > len(points) else "."
    if points.str.fullmatch(_grouped(".")).all():
        raise InputError(
            f'"{commas.iloc[0]}" may have a decimal comma or a thousands separator; say which with --decimal'
        )
    return "."


def _parsed(cells: pd.Series, decimal: str) -> np.ndarray:
    thousands = "." if decimal == "," else ","
    if (marked := cells.str.contains(thousands, regex=False)).any():
        grouped = cells[marked]
        cells = cells.mask(
            marked, grouped.str.replace(thousands, "").where(grouped.str.fullmatch(_grouped(thousands)), "?")
        )
    return pd.to_numeric(cells.str.replace(",", ".") if decimal == "," else cells, errors="coerce").to_numpy(
        dtype=float
    )


def read_sheets(source: PathLike | pd.DataFrame, sheet: str | None) -> list[Sheet]:
    """There are several only in a workbook, if no `sheet` is named."""
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index() if any(source.index.names) else source
        cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
        return [_trimmed([str(name) for name in frame.columns], cells, [])]
    try:
        data = read_bytes(source, MAX_BYTES)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("is an old or protected Excel file; save it as xlsx or CSV")
        if data.startswith(b"PK\x03\x04") and b"application/vnd.oasis.opendocument" in data[:200]:
            raise InputError("is an OpenDocument (.ods) file, which cannot be read; save it as xlsx or CSV")
        is_workbook = data.startswith(b"PK\x03\x04")
        grids = _workbook(data, sheet) if is_workbook else {"": _delimited(decode(data, source))}
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{source}: ")) from None
    sheets = []
    for title, grid in grids.items():
        try:
            sheets.append(replace(_below_header(grid), title=title))
        except InputError as error:
            if len(grids) == 1:
                raise
            if re.search(r"\d", title):  # it may be a condition, which must not be lost
                raise InputError(f'sheet "{title}" {error}, or name another with --sheet') from None
    if not sheets:
        raise several_sheets(list(grids))
    return sheets


def several_sheets(titles: list[str]) -> InputError:
    return InputError(
        f"has tables on several sheets ({', '.join(titles)}); name one with --sheet or, if each is a "
        'condition, put its stress and unit in its title, as in "85 °C"'
    )


def _below_header(grid: pd.DataFrame) -> Sheet:
    top = [
        ["" if pd.isna(cell) else str(cell).strip() for cell in row]
        for row in grid.head(_LOOK).to_numpy(dtype=object)
    ]
    header = _header(top)
    names, above = top[header], top[:header]
    if above and _are_units(names, above[-1]):
        names, above = (
            [
                f"{name} [{unit}]" if unit.strip("-") else name
                for name, unit in zip(above[-1], names, strict=True)
            ],
            above[:-1],
        )
    return _trimmed(names, grid.iloc[header + 1 :].set_axis(range(header + 2, len(grid) + 1)), above)


def _are_units(row: list[str], above: list[str]) -> bool:
    """Whether a row holds the units of a header above it. Some column, such as the ids, has none."""
    named = [unit for unit, name in zip(row, above, strict=True) if name and not _NUMERIC.fullmatch(name)]
    return len(named) >= max(3, sum(map(bool, row))) and any(not unit.strip("-[]() ") for unit in named)


def _header(top: list[list[str]]) -> int:
    """The last full row before the numbers start. A row that holds the units' stresses does not count."""
    filled = [[cell for cell in row if cell] for row in top]
    numeric = [sum(bool(_NUMERIC.fullmatch(cell)) for cell in row) for row in filled]
    width = max(map(len, filled), default=0)
    for number, row in enumerate(filled):
        # Numbers may name the units' columns, but then the first column is time.
        wordy = numeric[number] == 0 or (
            width > 2 and re.search(r"time|hour|cycle|day|week|^t$|^h$", row[0].lower()) and len(row) == width
        )
        wordy = wordy or (bool(row) and headers.names_units(row[0]) and _are_times(row[1:]))
        below = next((k for k in range(number + 1, len(top)) if filled[k]), None)
        if (
            len(row) >= max(2, 0.6 * width)
            and wordy
            and below is not None
            and numeric[below]
            and not row[0].startswith("#")
        ):
            return number
    for number, row in enumerate(filled):
        if len(row) >= 2 and not numeric[number] and not any(filled[number + 1 :]):
            raise InputError("has a header and no readings; add some")
    raise InputError(
        "has no header above its numbers; add a row that names the columns, such as unit, stress, time, "
        "value. "
        'With a row for each unit under times, head the ids "Sample"'
    )


def _are_times(cells: list[str]) -> bool:
    """Whether the numbers among some cells rise, as the times above a row for each unit do."""
    digits = [re.sub(r"[,\s']", "", cell) for cell in cells if _NUMERIC.fullmatch(cell)]
    times = pd.to_numeric(pd.Series(digits, dtype=object), errors="coerce").to_numpy(dtype=float)
    return len(times) >= 2 and bool((np.diff(times) > 0).all())


def _trimmed(names: list[str], cells: pd.DataFrame, above: list[list[str]]) -> Sheet:
    """Without empty rows, and without empty columns that have no name."""
    empty = pd.DataFrame(
        {
            k: cells[k].isna()
            | (cells[k].astype(object).isin(["", " "]) if cells[k].dtype.kind not in "iuf" else False)
            for k in cells
        }
    )
    kept = [k for k, name in enumerate(names) if name or not empty[k].all()]
    cells = cells.loc[~empty.all(axis=1), kept].set_axis(range(len(kept)), axis=1)
    if cells.empty:
        raise InputError("has no readings; add some")
    return Sheet([names[k].strip() for k in kept], cells, [[row[k] for k in kept] for row in above])


def _delimited(text: str) -> pd.DataFrame:
    """Split by the separator that gives the most lines the same number of cells."""
    lines = [line for line in islice(io.StringIO(text), _LOOK) if line.strip()]
    if not lines:
        raise InputError("is empty; add the readings")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)

    def widths(separator: str) -> list[int]:
        if separator == " ":
            return [len(re.findall(r'"[^"]*"|\S+', line)) for line in lines]
        return [len(row) for row in csv.reader((line[:100_000] for line in lines), delimiter=separator)]

    def merit(separator: str) -> float:
        width, count = (
            Counter(width for width in widths(separator) if width > 1).most_common(1)[0]
            if max(widths(separator)) > 1
            else (1, 0)
        )
        return count * {",": 0.7, " ": 0.5}.get(
            separator, 1
        )  # a comma may be a decimal mark, and a space padding

    try:
        separator = declared[1] if declared else max("\t;|, ", key=merit)
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if separator == " " else separator,
                header=None,
                names=range(max(widths(separator))),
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


def _workbook(data: bytes, sheet: str | None) -> dict[str, pd.DataFrame]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 3 * MAX_BYTES:
            raise InputError(
                f"unpacks to more than the limit of {3 * MAX_BYTES // 1_000_000} MB; use a smaller file"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            for page in pages.values():
                page.reset_dimensions()
            if sheet is not None and sheet not in pages:
                raise InputError(f'has no sheet "{sheet}"; {suggestion(sheet, pages)}')
            filled = [
                name
                for name, page in pages.items()
                if sum(sum(c is not None for c in row) > 1 for row in islice(page.values, _LOOK)) > 1
            ]
            titles = [sheet] if sheet is not None else filled or list(pages)[:1]
            return {title: pd.DataFrame(list(pages[title].values), dtype=object) for title in titles}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"is not a readable xlsx workbook ({error}); save it again, or as CSV") from None
