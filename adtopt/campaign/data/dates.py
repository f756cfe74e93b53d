"""Fields that hold dates, days of the week and working hours."""

import math
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeGuard

from pydantic import (
    BeforeValidator,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)

from adtopt.campaign.lab.wall_clock import SECONDS_A_DAY
from adtopt.campaign.lab.working_time import Hours, WorkingTime, within_days
from adtopt.core.document import plain
from adtopt.core.tables.fields import NonNegative, Positive
from adtopt.errors import InputError

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), SECONDS_A_DAY),
    **dict.fromkeys(("w", "wk", "week"), 7 * SECONDS_A_DAY),
}
GIVE_A_DATE = "give a date, such as 2027-03-01 or 2027-03-01T08:00:00"


def as_date(value: object) -> date | None:
    """A date, with its time of day if it has one. None if the value is neither."""
    if isinstance(value, date):
        return value
    if not isinstance(value, str) or value.count("-") < 2:
        return None
    try:
        return (date if len(text := value.strip()) <= 10 else datetime).fromisoformat(text)
    except ValueError:
        return None


def _date(value: object) -> date:
    if (found := as_date(value)) is None or found.year <= 1900:
        raise ValueError(f'is "{value}"; {GIVE_A_DATE}')
    return found


def _date_or_number(value: object, number: ValidatorFunctionWrapHandler) -> object:
    if isinstance(value, date | time) or (isinstance(value, str) and any(mark in value[4:] for mark in "/:")):
        return _date(value)
    return _date(value) if isinstance(value, str) and value.count("-") > 1 else number(value)


def _iso(value: object) -> object:
    return value.isoformat() if isinstance(value, date) else value


def _weekday(value: object) -> object:
    text = str(value).strip().lower()
    return next((day[:3] for day in WEEKDAYS if len(text) > 2 and day.startswith(text)), value)


_ISO_DATE = PlainSerializer(_iso), WithJsonSchema({"type": ["number", "string"]})
_OR_DATE = WrapValidator(_date_or_number), *_ISO_DATE
Date = Annotated[Any, BeforeValidator(_date), PlainSerializer(_iso), WithJsonSchema({"type": "string"})]
Moment = Annotated[NonNegative, *_OR_DATE]  # a time or, with a calendar, a date
LaterMoment = Annotated[Positive, *_OR_DATE]
DayName = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Weekday = Annotated[DayName, BeforeValidator(_weekday)]


def time_of(
    moment: float | date, working_time: WorkingTime | None, field: str, is_end: bool = False
) -> float:
    """A date without a time of day means the beginning of that day or, for an end, all of it."""
    if not isinstance(moment, date):
        return moment
    if working_time is None:
        raise InputError(
            f"{field} is a date, and there is no calendar.start to count from; add it, or give a number"
        )
    if moment.year == date.max.year:  # as databases write "never"
        return math.inf
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment + timedelta(days=is_end), time())
    return working_time.time_of(moment)


def seconds_in(time_unit: str) -> float | None:
    unit = time_unit.strip().lower()
    return SECONDS.get(unit) or SECONDS.get(unit.removesuffix("s"))


def day_in(time_unit: str, user: str) -> float:
    """The length of a day, for a table or a key that needs it."""
    unit = time_unit.strip()
    if (seconds := seconds_in(unit)) is None:
        problem = f'cannot count in the time_unit "{time_unit}"' if unit else "needs the campaign's time_unit"
        raise InputError(f'{user} {problem}; set time_unit to "s", "min", "h", "days" or "weeks"')
    return SECONDS_A_DAY / seconds


def weekday_numbers(names: list[DayName]) -> frozenset[int]:
    return frozenset(number for number, day in enumerate(WEEKDAYS) if day[:3] in names)


def ranges_of(hours: list[Any]) -> Hours:
    return tuple(map(tuple, hours if isinstance(hours[0], list) else [hours]))


def _is_a_range(pair: object) -> TypeGuard[list[float]]:
    return isinstance(pair, list) and len(pair) == 2 and all(map(_is_an_hour, pair))


def _is_an_hour(value: Any) -> bool:
    try:
        return not isinstance(value, bool) and 0 <= float(value) <= 24
    except (TypeError, ValueError):
        return False


def _hours(given: object) -> list[Any]:
    given = plain(given)
    if _is_a_range(given):
        hours: list[Any] = list(map(float, given))
    elif isinstance(given, list) and given and all(map(_is_a_range, given)):
        hours = [list(map(float, pair)) for pair in given]
    else:
        raise ValueError(
            f"is {given}; give two hours from 0 to 24, such as [8, 17], or a list of such ranges"
        )
    for first, last in ranges_of(hours):
        if first == last or first == 24:
            raise ValueError(
                f"runs from {first:g} to {last:g}, so there is no working time; give a first hour and a last "
                "one, such as [8, 17] or [22, 6]"
            )
    pieces = sorted(piece[1:] for piece in within_days(ranges_of(hours)))
    if any(later[0] < earlier[1] for earlier, later in pairwise(pieces)):
        raise ValueError(f"is {given}, whose ranges overlap; join them")
    return hours


_HOUR = {"type": "number", "minimum": 0, "maximum": 24}
_RANGE = {"type": "array", "items": _HOUR, "minItems": 2, "maxItems": 2}
_RANGES = {"anyOf": [_RANGE, {"type": "array", "items": _RANGE, "minItems": 1}]}
HoursOfWork = Annotated[list[Any], BeforeValidator(_hours), WithJsonSchema(_RANGES)]
