"""Dates and durations in a column of times, as hours."""

import re
import warnings

import numpy as np
import pandas as pd

from adtopt.errors import InputError
from adtopt.pilot.data.cells import WITH_UNIT, refuse_unsaved, rows
from adtopt.pilot.data.sheets import Sheet

_ISO = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?\b.*|\d{4}-\d\d-\d\dT.*")
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b.*")
_NAMED_MONTH = re.compile(r"(\d\d?[- ])?[A-Za-z]{3,9}\.?[- ].*\d\d.*")
_DATE = re.compile("|".join(f"(?:{form.pattern})" for form in (_ISO, _DAY_AND_MONTH, _NAMED_MONTH)))
_DURATION = re.compile(r"(\d+ days?,? ?)?\d+:\d\d(:\d\d(\.\d+)?)?|\d+ days?")
_SERIALS = 20_000, 80_000  # the years 1954 to 2119
_HOUR, _EPOCH = pd.Timedelta(hours=1), pd.Timestamp("2000-01-01", tz="UTC")


def hours_in(sheet: Sheet, column: int, order: str | None) -> tuple[np.ndarray, bool] | None:
    """The column in hours, and whether those count from a common date. None if it holds plain numbers."""
    cells = sheet.cells[column]
    if cells.dtype.kind in "iuf":
        return None
    if cells.dtype.kind == "m":
        return (cells / _HOUR).to_numpy(dtype=float, na_value=np.nan), False
    first = next((str(cell).strip() for cell in cells if not pd.isna(cell) and str(cell).strip()), "")
    is_date = not _DURATION.fullmatch(first)
    if is_date and not _DATE.fullmatch(first):
        return None
    codes, texts = pd.factorize(sheet.text(column))
    distinct = pd.Series(texts, dtype=object)
    refuse_unsaved(cells, sheet.label(column))
    if is_date:
        spans = _dates(distinct, order, sheet.label(column)) - _EPOCH
    else:
        is_duration = distinct.str.fullmatch(_DURATION.pattern)
        if distinct[~is_duration].str.fullmatch(WITH_UNIT.pattern).any() and ":" not in first:
            return None  # such as "2 days" beside "36 h"
        spans = _durations(distinct.where(is_duration), sheet.names[column])
    hours = (spans / _HOUR).to_numpy(dtype=float, na_value=np.nan)
    if (wrong := (np.isnan(hours) & (distinct != "").to_numpy())[codes]).any():
        raise InputError(
            f'{rows(cells.index[wrong])}: {sheet.label(column)} has "{texts[codes[wrong.argmax()]][:40]}", '
            "which is "
            f'not a {"date" if is_date else "duration"} like "{first[:40]}"; correct it'
        )
    return hours[codes], is_date


def serial_hours(numbers: np.ndarray, label: str) -> np.ndarray:
    """Dates that a spreadsheet has saved as its count of days."""
    if not _SERIALS[0] < np.nanmin(numbers, initial=np.inf) <= np.nanmax(numbers, initial=0) < _SERIALS[1]:
        raise InputError(
            f"{label} has numbers and not dates; format them as dates or, if they are elapsed times, "
            'give the column a header such as "Hours"'
        )
    return 24 * numbers


def _durations(texts: pd.Series, header: str) -> pd.Series:
    """Two fields are hours and minutes, unless the header says that they are minutes and seconds."""
    has_hours = re.search(r"h[:\]]", header.lower())
    is_in_minutes = bool(re.search(r"m:ss|\bmin", header.lower())) and not has_hours
    is_short = texts.str.fullmatch(r"\d+:\d\d", na=False)
    spans = pd.to_timedelta(texts.mask(is_short, texts + ":00"), errors="coerce")
    return spans.mask(is_short, spans / 60) if is_in_minutes else spans


def _dates(texts: pd.Series, order: str | None, label: str) -> pd.Series:
    parts = texts.str.extract(f"^{_DAY_AND_MONTH.pattern}")
    first, second = (pd.to_numeric(parts[k]) for k in (0, 1))
    if order is None and first.notna().any():
        if (first.max() > 12) == (second.max() > 12):
            raise InputError(
                f'{label} has "{texts[first.notna()].iloc[0]}", and the day or the month may come first; '
                "say which with --date-order day or --date-order month"
            )
        order = "day" if first.max() > 12 else "month"
    month = second if order == "day" else first
    known = texts.str.fullmatch(_DATE.pattern)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about formats that it has to infer
        dates = [
            pd.to_datetime(text, dayfirst=order == "day" and not pd.isna(number), utc=True, errors="coerce")
            for text, number in zip(texts.where(known & ~(month > 12), ""), month, strict=True)
        ]
    return pd.to_datetime(pd.Series(dates, dtype=object), utc=True)
