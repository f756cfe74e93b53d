"""A campaign's last result as its file has it, with any start that someone has edited there."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field, ValidationError

from adtopt.campaign.lab.working_time import WorkingTime
from adtopt.core.files import read_settings
from adtopt.core.tables.fields import Count, NonNegative, Section, Version, Whole, explain
from adtopt.errors import InputError

MINUTE = 1 / 24 / 60  # of a day; a date and a time that differ by less agree


class _SavedRow(Section):
    model_config = ConfigDict(extra="ignore")


class SavedRun(_SavedRow):
    test: str
    run: Count
    chamber: str | None = None
    start: NonNegative
    end: NonNegative
    aged: NonNegative = 0
    units: Whole = 0
    lowest_stress: float | None = None
    set_point: list[float | None] | None = None
    start_at: datetime | None = None


class SavedReading(_SavedRow):
    test: str
    run: Count = 1
    chamber: str | None = None
    units: Whole
    time: float
    end: float | None = None
    planned: float | None = None
    at: datetime | None = None

    @property
    def nominal(self) -> float:
        return self.time if self.planned is None else self.planned


class SavedEvents(_SavedRow):
    id: str | None = None
    sequence: dict[str, Whole] = {}
    cancelled: dict[str, tuple[float, float, str, str, str]] = {}


class LastResult(_SavedRow):
    format_version: Version = Field(1)
    plans: dict[str, dict[str, Any]] = {}
    schedule: list[SavedRun] = Field(description="The schedule of a solved campaign")
    readings: list[SavedReading] = []
    calendar_events: SavedEvents = SavedEvents()

    @classmethod
    def of(cls, source: Path | dict[str, Any], time: WorkingTime | None) -> "LastResult":
        is_file = isinstance(source, Path)
        try:
            last = cls.model_validate(
                read_settings(source, in_lower_case=False) if isinstance(source, Path) else source
            )
        except ValidationError as error:
            raise InputError(f"replan.result{f' ({source})' * is_file}: {explain(error, cls)}") from None
        pairs = [(row.start, row.start_at) for row in last.schedule]
        pairs += [(row.time, row.at) for row in last.readings]
        agree = [abs(time.time_of(at) - when) < MINUTE * time.day for when, at in pairs if time and at]
        if 2 * sum(agree) < len(agree):
            raise InputError(
                "replan.result counts its times from another calendar.start or calendar.time_zone, or in "
                "another time_unit; keep those as they were, and give the present time as replan.now"
            )
        return last

    @cached_property
    def _readings(self) -> dict[tuple[str, int], list[SavedReading]]:
        by_run = defaultdict(list)
        for reading in sorted(self.readings, key=lambda reading: (reading.nominal, reading.time)):
            by_run[reading.test, reading.run].append(reading)
        return by_run

    def readings_of(self, row: SavedRun) -> Sequence[Sequence[SavedReading]]:
        """The sittings of each reading of its run, in order."""
        by_time = defaultdict(list)
        for sitting in self._readings.get((row.test, row.run), ()):
            by_time[sitting.nominal].append(sitting)
        return list(by_time.values())

    def real_start(self, row: SavedRun, planned: float | None, time: WorkingTime | None) -> float:
        """If `start` and `start_at` differ, it is the one that has been moved from the `planned` start."""
        if time is None or row.start_at is None:
            return row.start
        dated = time.time_of(row.start_at)
        if abs(dated - row.start) < MINUTE * time.day:
            return row.start
        return dated if planned is None or abs(dated - planned) > abs(row.start - planned) else row.start
