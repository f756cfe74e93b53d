"""From the text of cells to numbers, with any unit that was typed beside them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from adtopt.core.workbooks.formats import Formatted
from adtopt.errors import INVISIBLE, InputError

UNSAVED = "(a formula)"  # stands in the cell of a formula whose value the file does not hold
SAVE_IT = "open the file in a spreadsheet program, and save it"
LARGEST = 1e30

_DASHES = {"-", "--", "–", "—", "."}
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "missing", *_DASHES}
_NUMBER = r"[-+−]?[\d.,\s']*\d[\d.,\s']*(?:[eE][-+]?\d+)?"
NUMERIC = re.compile(rf"{_NUMBER}\s*%?")
WITH_UNIT = re.compile(rf"(?>({_NUMBER}))\s*((?:[^\W\d_]|[%‰°\u030a])[\w%°/·^. ]{{0,11}})")


@dataclass(frozen=True)
class Quantity:
    """The numbers of some cells, with NaN for a missing one."""

    label: str  # where they stand, for messages
    rows: np.ndarray
    values: np.ndarray
    typed: np.ndarray | None  # each cell's unit, or "". None if no cell has one
    is_formatted: bool = False  # whether its units come from a workbook's number formats

    @classmethod
    def joined(cls, label: str, parts: Sequence["Quantity"]) -> "Quantity":
        typed = None
        if any(part.typed is not None for part in parts):
            typed = np.concatenate([part.units for part in parts])
        rows = np.concatenate([part.rows for part in parts])
        return cls(label, rows, np.concatenate([part.values for part in parts]), typed, parts[0].is_formatted)

    @property
    def units(self) -> np.ndarray:
        return np.full(len(self.values), "", dtype=object) if self.typed is None else self.typed

    @property
    def distinct_units(self) -> list[str]:
        """The commonest first."""
        return (
            [] if self.typed is None else list(pd.Series(self.typed[self.typed != ""]).value_counts().index)
        )

    def refusal(self, is_wrong: np.ndarray, fault: str) -> InputError:
        first = int(is_wrong.argmax())
        cell = f"{self.values[first]:g} {self.units[first]}".strip()
        return InputError(f'{rows(self.rows[is_wrong])}: {self.label} has "{cell}", {fault}')


def rows(numbers: ArrayLike) -> str:
    """Name a few rows, and count the rest."""
    numbers = list(dict.fromkeys(np.asarray(numbers).tolist()))
    more = f" and {len(numbers) - 8:,} more" if len(numbers) > 8 else ""
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:8]))}{more}"


def distinct(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """The distinct texts, trimmed and with "" for a missing one, and which of them each cell has."""
    codes, cells = pd.factorize(column.astype(object).fillna(""))
    text = pd.Series(np.asarray(cells, dtype=object)).map(_tidy).astype(object)
    return codes, text.mask(text.str.lower().isin(_MISSING), "")


def _tidy(cell: object) -> str:
    text = str(cell)
    return text.strip() if text.isascii() else INVISIBLE.sub("", normalize("NFKC", text)).strip()


def quantities(columns: Sequence[pd.Series], labels: Sequence[str], decimal: str | None) -> list[Quantity]:
    """The columns share one decimal mark."""
    texts = {k: _Texts.of(column) for k, column in enumerate(columns) if column.dtype.kind not in "iuf"}
    decimal = decimal or _decimal_mark([text.numbers for text in texts.values()])
    found = []
    for k, (column, label) in enumerate(zip(columns, labels, strict=True)):
        if cell_text := texts.get(k):
            values = _parsed(cell_text.numbers, decimal)[cell_text.codes]
            is_wrong = ~np.isfinite(values) & (cell_text.numbers != "").to_numpy()[cell_text.codes]
            typed = None if cell_text.units is None else cell_text.units[cell_text.codes]
        else:
            values = column.to_numpy(dtype=float, na_value=np.nan)
            is_wrong, typed = np.isinf(values), None
        if (is_wrong := is_wrong | (np.abs(values) > LARGEST)).any():
            refuse_unsaved(column, label)
            raise InputError(
                f'{rows(column.index[is_wrong])}: {label} has "{str(column.iloc[is_wrong.argmax()])[:40]}", '
                "which is not a usable number; correct it, or leave the cell empty if the reading is missing"
            )
        is_formatted = typed is not None and isinstance(column.iloc[(typed != "").argmax()], Formatted)
        found.append(Quantity(label, column.index.to_numpy(), values, typed, is_formatted))
    return found


def refuse_unsaved(column: pd.Series, label: str) -> None:
    if column.dtype.kind == "O" and (is_unsaved := column.isin([UNSAVED]).to_numpy()).any():
        raise InputError(
            f"{rows(column.index[is_unsaved])}: {label} has a formula with no saved value; {SAVE_IT}"
        )


@dataclass(frozen=True)
class _Texts:
    """A column's distinct texts, each split into its number and its unit."""

    codes: np.ndarray
    numbers: pd.Series
    units: np.ndarray | None

    @classmethod
    def of(cls, column: pd.Series) -> "_Texts":
        codes, texts = distinct(column)
        units = None
        if (has_words := texts.str.contains(r"[^-+\d.,eE]")).any():
            parts = texts[has_words].str.extract(f"^{WITH_UNIT.pattern}$").dropna()
            if len(parts):
                units = np.full(len(texts), "", dtype=object)
                units[parts.index] = parts[1].str.strip(". ")
                texts[parts.index] = parts[0]
            texts = texts.str.replace(r"[\s']", "", regex=True).str.replace("−", "-")
        return cls(codes, texts, units)


def _grouped(mark: str) -> str:
    """A number with `mark` between its thousands."""
    return rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{',' if mark == '.' else '.'}\d*)?"


def _decimal_mark(columns: list[pd.Series]) -> str:
    cells = pd.concat([pd.Series([], dtype=object), *columns])
    commas = cells[cells.str.contains(",", regex=False)]
    if not (commas := commas[commas.str.fullmatch(NUMERIC.pattern)]).size:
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
    with_points = cells.str.replace(",", ".") if decimal == "," else cells
    return pd.to_numeric(with_points, errors="coerce").to_numpy(dtype=float)
