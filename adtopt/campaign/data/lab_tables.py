"""The tables that describe a campaign's lab: its chambers, its calendar, and what its readings need."""

import difflib
import math
from dataclasses import replace
from datetime import UTC, date, datetime, time
from typing import Annotated, Self, get_args
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field, model_validator

from adtopt.campaign.data.dates import (
    GIVE_A_DATE,
    Date,
    DayName,
    HoursOfWork,
    LaterMoment,
    Moment,
    Weekday,
    day_in,
    ranges_of,
    time_of,
    weekday_numbers,
)
from adtopt.campaign.lab.chambers import Range
from adtopt.campaign.lab.roster import Shift
from adtopt.campaign.lab.wall_clock import WallClock
from adtopt.campaign.lab.working_time import WorkingTime
from adtopt.core.tables.fields import Count, NonNegative, Number, OneOrMany, Section
from adtopt.core.tables.stress_table import MAX_STRESSES
from adtopt.errors import InputError

Name = Annotated[str, Field(min_length=1, max_length=200)]
MAX_SETTINGS, MAX_SHIFTS = 200, 200
LAST_START = 3000  # a year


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
    """A period in which a chamber cannot be used, or a resource is away."""

    start: Moment = Field(description="When it goes out of service")
    end: LaterMoment = Field(description="When it is back")

    def times(self, working_time: WorkingTime | None, field: str) -> tuple[float, float]:
        return time_of(self.start, working_time, field), time_of(self.end, working_time, field, is_end=True)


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


def _known_zone(name: str) -> str:
    zones = {zone.lower(): zone for zone in available_timezones()}
    if (key := name.strip().lower().replace(" ", "_")) not in zones:
        near = difflib.get_close_matches(key, zones, 1) or [
            zone for zone in zones if zone.endswith(f"/{key}")
        ]
        raise ValueError(
            f'is "{name}"; give an IANA name, such as "{zones[near[0]] if near else "Europe/Berlin"}"'
        )
    return zones[key]


class Calendar(Section):
    """When the lab can load and read."""

    start: Date = Field(description="The date and time of day at time 0")
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = Field(
        None, description='An IANA name, such as "Europe/Berlin", whose clocks the hours and the dates follow'
    )
    working_days: Annotated[list[Weekday], OneOrMany] = Field(
        list(get_args(DayName)), description="The days of the week on which the lab works"
    )
    hours: HoursOfWork = Field(
        [0, 24], description="The first and the last hour of a working day, or a list of such ranges"
    )
    holidays: Annotated[list[Date], OneOrMany] = Field([], description="Dates on which it does not work")
    max_readings_per_day: Count | None = Field(None, description="Most readings in a day, counting each unit")
    id: Name | None = Field(
        None, description="Any text that tells its calendar events from another campaign's"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start.year >= LAST_START:
            raise InputError(f'calendar.start is "{self.start}"; {GIVE_A_DATE}')
        if not self.working_days:
            raise InputError(
                'calendar.working_days is empty, so there is no working time; list some, such as "mon"'
            )
        return self

    @property
    def is_always_open(self) -> bool:
        return len(set(self.working_days)) == 7 and self.hours == [0, 24]

    @property
    def limits_nothing(self) -> bool:
        return self.is_always_open and not self.holidays and not self.max_readings_per_day

    def working_time(self, time_unit: str) -> WorkingTime:
        start = self.start if isinstance(self.start, datetime) else datetime.combine(self.start, time())
        if self.time_zone:
            zone = ZoneInfo(self.time_zone)
            start = (start if start.tzinfo else start.replace(tzinfo=zone)).astimezone(UTC).astimezone(zone)
        return WorkingTime(
            clock=WallClock(start, day_in(time_unit, "[calendar]")),
            weekdays=weekday_numbers(self.working_days),
            hours=ranges_of(self.hours),
            holidays=frozenset(date(holiday.year, holiday.month, holiday.day) for holiday in self.holidays),
            most_readings=self.max_readings_per_day or math.inf,
        )


class ResourceShift(Section):
    """One person, or one piece of equipment, with hours of its own. It has the calendar's holidays."""

    name: str = Field("", max_length=200, description="Who or what it is")
    hours: HoursOfWork | None = Field(None, description="Its hours; by default the calendar's")
    working_days: Annotated[list[Weekday], OneOrMany] | None = Field(
        None, min_length=1, description="Its days of the week; by default the calendar's"
    )
    away: Annotated[list[Outage], OneOrMany] = Field([], description="Periods in which it is not there")

    def time_in(self, calendar: WorkingTime) -> WorkingTime:
        hours = ranges_of(self.hours) if self.hours else calendar.hours
        weekdays = weekday_numbers(self.working_days) if self.working_days else calendar.weekdays
        return replace(calendar, hours=hours, weekdays=weekdays)


class LabResource(Section):
    """Equipment or people that readings need."""

    name: Name = Field(description="The resource's name")
    count: Count = Field(1, description="How many there are in the calendar's working time, or on each shift")
    shifts: Annotated[list[ResourceShift], OneOrMany] | None = Field(
        None, min_length=1, max_length=MAX_SHIFTS, description="In place of that time: a table for each shift"
    )
    away: Annotated[list[Outage], OneOrMany] = Field([], description="Periods in which none of it is there")

    def shifts_in(self, calendar: WorkingTime, has_dates: bool) -> list[Shift]:
        shifts, field = [], f'away of resource "{self.name}"'
        for shift in self.shifts or [ResourceShift()]:
            if (shift.hours or shift.working_days) and not has_dates:
                raise InputError(f'resource "{self.name}" has shifts, and there is no calendar.start; add it')
            periods = (*self.away, *shift.away)
            away = tuple(period.times(calendar if has_dates else None, field) for period in periods)
            if any(end <= start for start, end in away):
                raise InputError(f'resource "{self.name}" has an end before its start in away; swap them')
            shifts.append(Shift(shift.time_in(calendar), away, self.count))
        return shifts


class Reading(Section):
    """When a reading may be done, and what it takes. By default it is on the dot, and takes no time."""

    early: NonNegative = Field(0, description="How long before its planned time it may begin")
    late: NonNegative = Field(0, description="How long after its planned time it may end")
    minutes_per_unit: NonNegative = Field(0, description="How long it takes for each unit")
    needs: Annotated[list[str], OneOrMany] = Field([], description="The resources of which it holds one each")

    def over(self, defaults: "Reading") -> "Reading":
        return defaults.model_copy(update=self.model_dump(exclude_unset=True))
