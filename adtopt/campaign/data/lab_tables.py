"""The tables that describe a campaign's lab: its chambers and its calendar."""

import math
from datetime import date, datetime, time, timedelta
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from adtopt.campaign.lab.chambers import Range
from adtopt.campaign.lab.working_time import SECONDS_A_DAY, WorkingTime
from adtopt.core.tables.fields import Count, NonNegative, Number, OneOrMany, Positive, Section
from adtopt.core.tables.stress_table import MAX_STRESSES
from adtopt.errors import InputError

Name = Annotated[str, Field(min_length=1, max_length=200)]
MAX_SETTINGS = 200
LAST_START = 3000  # a year
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), SECONDS_A_DAY),
    **dict.fromkeys(("w", "wk", "week"), 7 * SECONDS_A_DAY),
}
_DATE = "give a date, such as 2027-03-01 or 2027-03-01T08:00:00"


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
        raise ValueError(f'is "{value}"; {_DATE}')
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


class ChamberStress(Section):
    """One of the stresses that a chamber controls."""

    unit: str = Field("", description="The kind of stress, by its unit; temperature units are converted")
    min: Number | None = Field(None, description="Lowest stress")
    max: Number | None = Field(None, description="Highest stress")

    @property
    def range(self) -> Range:
        low = -math.inf if self.min is None else self.min
        return Range(self.unit, low, math.inf if self.max is None else self.max)


class Outage(Section):
    """A period in which a chamber cannot be used."""

    start: Moment = Field(description="When it goes out of service")
    end: LaterMoment = Field(description="When it is back")


class Chamber(ChamberStress):
    """A chamber holds one run at a time or, if it is shared, any that have the same set point."""

    name: Name = Field(description="The chamber's name")
    stresses: list[ChamberStress] | None = Field(
        None,
        min_length=1,
        max_length=MAX_STRESSES,
        description="In place of unit, min and max: those of each stress",
    )
    capacity: Count | None = Field(None, description="Most units at once")
    setup_time: NonNegative = Field(
        0, description="Time needed before each run or, if shared, each new set point"
    )
    shared: bool = Field(False, description="Whether runs at one set point may sit in it together")
    settings: Annotated[list[Annotated[list[Number], OneOrMany]], OneOrMany] | None = Field(
        None,
        min_length=1,
        max_length=MAX_SETTINGS,
        description="Its only set points, each with a level of each stress",
    )
    out_of_service: Annotated[list[Outage], OneOrMany] = Field(
        [], description="Periods in which it cannot be used"
    )

    @property
    def ranges(self) -> tuple[Range, ...]:
        return tuple(stress.range for stress in self.stresses or [self])

    @model_validator(mode="after")
    def _check(self) -> Self:
        who = f'chamber "{self.name}"'
        if self.stresses and (self.unit or self.min is not None or self.max is not None):
            raise InputError(f"{who} has stresses, which stand in place of unit, min and max; remove those")
        for _, low, high in self.ranges:
            if low > high:
                raise InputError(f"{who} has min {low:g} above max {high:g}; swap them")
        if self.shared and not self.settings:
            raise InputError(f"{who} is shared, and has no settings; list the set points that it may have")
        for setting in self.settings or ():
            if len(setting) != len(self.ranges):
                raise InputError(
                    f"{who} has the setting {setting}; give each setting {len(self.ranges)} in all, one for "
                    "each stress"
                )
            for level, (_, low, high) in zip(setting, self.ranges, strict=True):
                if not low <= level <= high:
                    raise InputError(f"{who} has {level:g} in its settings; keep them within its min and max")
        return self


class Calendar(Section):
    """When the lab can load and read."""

    start: Date = Field(description="The date and time of day at time 0")
    working_days: Annotated[list[Weekday], OneOrMany] = Field(
        list(get_args(DayName)), description="The days of the week on which the lab works"
    )
    hours: list[Annotated[Number, Field(ge=0, le=24)]] = Field(
        [0, 24], min_length=2, max_length=2, description="The first and the last hour of a working day"
    )
    holidays: Annotated[list[Date], OneOrMany] = Field([], description="Dates on which it does not work")
    max_readings_per_day: Count | None = Field(None, description="Most readings in a day, counting each unit")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start.year >= LAST_START:
            raise InputError(f'calendar.start is "{self.start}"; {_DATE}')
        if not self.working_days:
            raise InputError(
                'calendar.working_days is empty, so there is no working time; list some, such as "mon"'
            )
        if self.hours[0] >= self.hours[1]:
            raise InputError(
                f"calendar.hours runs from {self.hours[0]:g} to {self.hours[1]:g}, so there is no working "
                "time; give a first hour and a later one, such as [8, 17]"
            )
        return self

    @property
    def limits_nothing(self) -> bool:
        is_always_open = len(set(self.working_days)) == 7 and self.hours == [0, 24] and not self.holidays
        return is_always_open and not self.max_readings_per_day

    def working_time(self, time_unit: str) -> WorkingTime:
        unit = time_unit.strip().lower()
        if (seconds := SECONDS.get(unit) or SECONDS.get(unit.removesuffix("s"))) is None:
            problem = (
                f'cannot count in the time_unit "{time_unit}"' if unit else "needs the campaign's time_unit"
            )
            raise InputError(f'[calendar] {problem}; set time_unit to "s", "min", "h", "days" or "weeks"')
        return WorkingTime(
            start=self.start if isinstance(self.start, datetime) else datetime.combine(self.start, time()),
            day=SECONDS_A_DAY / seconds,
            weekdays=frozenset(number for number, day in enumerate(WEEKDAYS) if day[:3] in self.working_days),
            hours=(self.hours[0], self.hours[1]),
            holidays=frozenset(date(holiday.year, holiday.month, holiday.day) for holiday in self.holidays),
            most_readings=self.max_readings_per_day or math.inf,
        )
