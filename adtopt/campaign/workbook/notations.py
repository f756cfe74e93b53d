"""How the value of a key is written in a cell, and read from one. A ValueError says what is wrong."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, time
from typing import Any, NamedTuple

from adtopt.campaign.data.dates import GIVE_A_DATE, WEEKDAYS, as_date, ranges_of
from adtopt.core.workbooks.formats import Formatted

DAY_NUMBERS = 36_526, 73_051  # those that a spreadsheet gives the dates from 2000 to 2099
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,:/-].*)?")
_UNTIL = re.compile(r"\s+(?:to|until|-)\s+|\s*[–—]\s*|\.\.")
_YES, _NO = {"yes", "y", "true", "x", "1"}, {"no", "n", "false", "0"}


class Measure(NamedTuple):
    number: float
    unit: str = ""


class Notation(NamedTuple):
    read: Callable[[Any], Any]
    write: Callable[[Any], object] = lambda value: value
    is_text: bool = False  # so that a spreadsheet makes no date and no number of what is typed


def _text(cell: object) -> str:
    if isinstance(cell, date | time):
        raise ValueError(f"holds the date or time {cell}; format the cell as text, and type it again")
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()


def _items(cell: object) -> list[str]:
    return list(filter(None, map(str.strip, re.split(r"[;\n]", _text(cell)))))


def _joined(values: Sequence[object]) -> str:
    return "; ".join(map(_text, values))


# Numbers.


def _quantity(cell: object) -> Measure:
    found = _NUMBER.fullmatch(text := _text(cell).replace("−", "-"))
    if found is None:
        raise ValueError(f'holds "{text}"; give a number, with a point for decimals and no other mark')
    number = float(found[1])
    return Measure(int(number) if number.is_integer() else number, (found[2] or "").strip())


def _plain_number(cell: object) -> float:
    number, unit = _quantity(cell)
    if unit and (unit == "%" or not isinstance(cell, Formatted)):  # a format may show a currency
        raise ValueError(f'holds "{cell}"; give a plain number')
    return number


def _share(cell: object) -> float:
    number, unit = _quantity(cell)
    return number / 100 if unit == "%" else _plain_number(cell)


def _quantities(cell: object) -> list[Measure]:
    """Between semicolons or else, where that is plain, between commas, slashes or spaces."""
    items = _items(cell)
    if len(items) == 1:
        is_one_number = re.fullmatch(r"\d+,\d+|[1-9]\d{0,2}(,\d{3})+", items[0])
        items = items if is_one_number else re.split(r"\s*[,/]\s*(?=[-\d])|\s+(?=\d)", items[0])
    return list(map(_quantity, items))


def _levels(cell: object) -> list[Measure]:
    """Of one condition, such as 85/85 or 85 degC; 85 %RH."""
    return [_quantity(level) for item in _items(cell) for level in re.split(r"\s*/\s*(?=[-\d])", item)]


def _settings(cell: object) -> list[list[Measure]]:
    if "/" in _text(cell):
        return list(map(_levels, _items(cell)))
    return [[level] for level in _quantities(cell)]


def _limits(cell: object) -> list[Measure | None]:
    """One for each stress, with a dash for none."""
    items = re.split(r"\s*[;/]\s*(?=[-\d])", _text(cell))
    return [None if item == "-" else _quantity(item) for item in items]


def _yes_or_no(cell: object) -> bool:
    if (word := _text(cell).lower()) not in _YES | _NO:
        raise ValueError(f'holds "{cell}"; write yes or no')
    return word in _YES


# Dates and hours.


def _date(cell: object) -> date:
    """A spreadsheet cannot tell midnight from a whole day, and the day is what people mean."""
    if isinstance(cell, datetime):
        to_the_second = datetime.fromisoformat(cell.isoformat(timespec="seconds"))
        return cell.date() if to_the_second.time() == time() else to_the_second
    if (found := as_date(cell)) is None:
        raise ValueError(f'holds "{cell}"; {GIVE_A_DATE}')
    return found


def _moment(cell: object) -> date | Measure:
    if isinstance(cell, date) or not _NUMBER.fullmatch(str(cell).strip()):
        return _date(cell)
    quantity = _quantity(cell)
    if re.search(r"\d", quantity.unit):  # such as 1 Mar 2027
        return _date(cell)
    if DAY_NUMBERS[0] <= quantity.number < DAY_NUMBERS[1] and not quantity.unit:
        raise ValueError(
            f"holds {cell}, which looks like a date that has lost its format; format it as a date"
        )
    return quantity


def _moment_for_a_cell(moment: object) -> object:
    return as_date(moment) or moment


def _periods(cell: object) -> list[dict[str, object]]:
    """A date on its own is that whole day."""
    pairs = [[cell]] if isinstance(cell, date) else [_UNTIL.split(item) for item in _items(cell)]
    periods = [list(map(_moment, pair)) for pair in pairs]
    if any(len(period) != 2 and [type(end) for end in period] != [date] for period in periods):
        raise ValueError(f'holds "{cell}"; write periods such as 2027-03-15 to 2027-03-19')
    return [{"start": period[0], "end": period[-1]} for period in periods]


def _periods_in_words(periods: Sequence[dict[str, object]]) -> str:
    return "; ".join(f"{period['start']} to {period['end']}" for period in periods)


def _dates(cell: object) -> list[date]:
    return list(map(_date, [cell] if isinstance(cell, date) else _items(str(cell).replace(",", ";"))))


def _hours(cell: object) -> list[Any]:
    clock = r"(\d{1,2})(?::([0-5]\d))?"
    ranges = []
    for item in _items(_text(cell).replace(",", ";")):
        if not (found := re.fullmatch(rf"{clock}\s*(?:[-–—]|to)\s*{clock}", item)):
            raise ValueError(f'holds "{cell}"; write hours such as 07:00-18:00, or 07:00-12:00; 13:00-17:00')
        ranges.append([int(found[group]) + int(found[group + 1] or 0) / 60 for group in (1, 3)])
    return ranges[0] if len(ranges) == 1 else ranges


def _hours_in_words(hours: list[Any]) -> str:
    def clock(hour: float) -> str:
        return "{:02d}:{:02d}".format(*divmod(round(60 * hour), 60))

    return "; ".join(f"{clock(first)}-{clock(last)}" for first, last in ranges_of(hours))


def _weekdays(cell: object) -> list[str]:
    def number(word: str) -> int:
        for place, day in enumerate(WEEKDAYS):
            if len(word) > 2 and day.startswith(word):
                return place
        raise ValueError(f'holds "{cell}"; write days such as mon-fri, or mon; wed; fri')

    days = []
    ranges = re.sub(r"\s*[-–—]\s*|\s+to\s+", "-", _text(cell).lower())
    for item in filter(None, re.split(r"[;,\s]+", ranges)):
        first, _, last = item.partition("-")
        count = (number(last or first) - number(first)) % 7 + 1
        days += [WEEKDAYS[(number(first) + later) % 7][:3] for later in range(count)]
    return days


TEXT = Notation(_text, is_text=True)
NAMES = Notation(_items, _joined, is_text=True)
NUMBER = Notation(_plain_number)
SHARE = Notation(_share)
YES_OR_NO = Notation(_yes_or_no, lambda value: "yes" if value else "no")
TIME = Notation(_quantity)
TIMES = Notation(_quantities, _joined, is_text=True)
LEVELS = Notation(_levels, lambda levels: "/".join(map(_text, levels)), is_text=True)
LIMITS = Notation(
    _limits, lambda ends: "/".join("-" if end is None else _text(end) for end in ends), is_text=True
)
SETTINGS = Notation(
    _settings, lambda settings: _joined([LEVELS.write(each) for each in settings]), is_text=True
)
DATE = Notation(_date, _moment_for_a_cell)
DATES = Notation(_dates, _moment_for_a_cell)
MOMENT = Notation(_moment, _moment_for_a_cell)
PERIODS = Notation(_periods, _periods_in_words, is_text=True)
HOURS = Notation(_hours, _hours_in_words, is_text=True)
DAYS = Notation(_weekdays, _joined, is_text=True)
