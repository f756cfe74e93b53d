"""What the last result of a campaign says has started by now."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, WithJsonSchema

from adtopt.campaign.data.lab_tables import Chamber, Moment
from adtopt.campaign.lab.working_time import WorkingTime
from adtopt.core.files import read_settings
from adtopt.core.plans.plan import Plan
from adtopt.core.tables.fields import Count, NonNegative, Section, Version, explain
from adtopt.errors import InputError
from adtopt.problems.result import Result
from adtopt.problems.single.front import SingleTest


class Booking(NamedTuple):
    """One run of a test, numbered from 0. At use stress it has no chamber."""

    test: str
    run: int
    chamber: str | None
    start: float
    end: float


def _as_data(result: object) -> object:
    if not isinstance(result, Result | Mapping | str | Path):
        raise ValueError(f"is {result!r}; give a result, or the file in which it was saved")
    if isinstance(result, Result):
        return result.to_dict()
    return dict(result) if isinstance(result, Mapping) else str(result)


class Replan(Section):
    """What has started by now stays as it is."""

    result: Annotated[Any, BeforeValidator(_as_data), WithJsonSchema({"type": ["string", "object"]})] = Field(
        description="The last result: its JSON file, relative to the campaign's, or its contents"
    )
    now: Moment = Field(description="The present time")

    def path(self, campaign: Path | None) -> Path | None:
        folder = campaign.parent if campaign else Path()
        return folder / self.result.replace("\\", "/") if isinstance(self.result, str) else None


class _SavedRun(Section):
    model_config = ConfigDict(extra="ignore")
    test: str
    run: Count
    chamber: str | None = None
    start: NonNegative
    end: NonNegative
    lowest_stress: float | None = None
    set_point: list[float | None] | None = None
    start_at: datetime | None = None

    @property
    def booking(self) -> Booking:
        return Booking(self.test, self.run - 1, self.chamber, self.start, self.end)


class _Saved(Section):
    model_config = ConfigDict(extra="ignore")
    format_version: Version = Field(1)
    plans: dict[str, dict[str, Any]] = {}
    schedule: list[_SavedRun] = Field(description="The schedule of a solved campaign")


@dataclass(frozen=True, eq=False)
class Started:
    """A test's plan, and the bookings of its runs that have started."""

    plan: Plan
    bookings: dict[int, Booking]


@dataclass(frozen=True, eq=False)
class Past:
    """The last result, as seen from `now`."""

    now: float = 0.0
    saved: _Saved | None = None

    @classmethod
    def of(cls, replan: Replan, now: float, campaign: Path | None, time: WorkingTime | None) -> "Past":
        path = replan.path(campaign)
        try:
            saved = _Saved.model_validate(read_settings(path, in_lower_case=False) if path else replan.result)
        except ValidationError as error:
            raise InputError(
                f"replan.result{f' ({path})' if path else ''}: {explain(error, _Saved)}"
            ) from None
        for row in saved.schedule:
            if time and row.start_at and abs(time.time_of(row.start_at) - row.start) > time.day / 24 / 60:
                raise InputError(
                    "replan.result counts its times from another calendar.start, or in another time_unit; "
                    "keep those as they were, and give the present time as replan.now"
                )
        return cls(now, saved)

    @property
    def rows(self) -> list[_SavedRun]:
        return self.saved.schedule if self.saved else []

    @property
    def bookings(self) -> list[Booking]:
        """Those that have started."""
        return [row.booking for row in self.rows if row.start < self.now]

    def started(self, name: str, problem: SingleTest, chambers: Mapping[str, Chamber]) -> Started | None:
        if not (bookings := {booking.run: booking for booking in self.bookings if booking.test == name}):
            return None
        assert self.saved is not None
        try:
            saved = self.saved.plans.get(name) or self.saved.plans.get(name.lower())
            plan = problem.plan_from({"plan": saved})
        except InputError as error:
            raise InputError(
                f"it has started, and its plan in replan.result no longer suits it: {error}"
            ) from None
        runs = problem.parts.exact.runs(plan)
        for run, booking in bookings.items():
            if run >= len(runs) or not math.isclose(
                booking.start + runs[run].duration, booking.end, rel_tol=1e-9
            ):
                raise InputError(
                    f"it has started, and run {run + 1} in replan.result is not one of its plan; "
                    "leave a started test as it was, or give it a new name to start again"
                )
            if booking.chamber is not None and booking.chamber not in chambers:
                raise InputError(
                    f'it has started in "{booking.chamber}", which is not in chambers; '
                    "keep that chamber, and give it a period out_of_service"
                )
        return Started(plan, bookings)

    def prepared(self, chamber: Chamber, outages: tuple[tuple[float, float], ...]) -> dict[Hashable, float]:
        """When each set-up that began before now ends. A shared chamber keeps its last set point."""
        rows = [row for row in self.rows if row.chamber == chamber.name]
        rows = [row for row in rows if row.start - chamber.setup_time < self.now]
        found: dict[Hashable, float] = {}
        for row in sorted(rows, key=lambda row: row.start):
            key = tuple(row.set_point) if chamber.shared and row.set_point else (row.test, row.lowest_stress)
            is_kept = row.start >= self.now or bool(chamber.shared and row.set_point)
            is_kept &= not any(start < self.now and end > row.start for start, end in outages)
            found = {key: found.get(key, max(self.now, row.start))} if is_kept else {}
        return found
