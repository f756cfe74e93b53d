"""What the last result of a campaign says has started by now, and what it had planned for the rest."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from adtopt.campaign.data.bookings import Booking, of_a_leg
from adtopt.campaign.data.dates import Moment
from adtopt.campaign.data.lab_tables import Chamber
from adtopt.campaign.data.last_result import LastResult, SavedRun
from adtopt.campaign.lab.timed_readings import Sitting
from adtopt.campaign.lab.working_time import WorkingTime
from adtopt.core.plans.drafts import read_draft
from adtopt.core.plans.plan import Plan, rounded_off
from adtopt.core.tables.fields import NonNegative, Section
from adtopt.errors import InputError
from adtopt.problems.result import Result
from adtopt.problems.single.exact import Exact

Outages = Mapping[str, Sequence[tuple[float, float]]]  # by chamber


def _as_data(result: object) -> object:
    if not isinstance(result, Result | Mapping | str | Path):
        raise ValueError(f"is {result!r}; give a result, or the file in which it was saved")
    if isinstance(result, Result):
        return result.to_dict()
    return dict(result) if isinstance(result, Mapping) else str(result)


class Replan(Section):
    """What has started by now stays as it is."""

    result: Annotated[Any, BeforeValidator(_as_data), WithJsonSchema({"type": ["string", "object"]})] = Field(
        None, description="The last result: its JSON file, relative to the campaign's, or its contents"
    )
    now: Moment | None = Field(None, description="The present time")
    move_cost: NonNegative = Field(
        0, description="What each run adds to the objective whose chamber, start or plan changes"
    )
    resume: bool = Field(
        False, description="Whether a run that an outage hits goes on later or elsewhere, with its time kept"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.result is None) != (self.now is None):
            key = "result" if self.result is None else "now"
            raise InputError(f'missing key "replan.{key}"; give the last result and the present time')
        return self

    def path(self, campaign: Path | None) -> Path | None:
        folder = campaign.parent if campaign else Path()
        return folder / self.result.replace("\\", "/") if isinstance(self.result, str) else None


class Remainder(NamedTuple):
    """Of a run that has been interrupted."""

    aged: float
    release: float


@dataclass(frozen=True, eq=False)
class History:
    """One test in the last result. It has no plan if it had none there, or one that no longer suits it."""

    plan: Plan | None = None
    started: Sequence[Booking] = ()  # these are facts
    waiting: Mapping[int, Booking] = field(default_factory=dict)  # by run; these may move
    remainders: Mapping[int, Remainder] = field(default_factory=dict)  # by run

    def aged_after(self, leg: Booking) -> float:
        """The age at which a leg that has started was cut short. It is infinite for the last leg of a run."""
        ages = [other.aged for other in self.started if other.run == leg.run]
        ages += [self.remainders[leg.run].aged] if leg.run in self.remainders else []
        return min((aged for aged in ages if aged > leg.aged), default=math.inf)

    @property
    def settled(self) -> set[int]:
        """The runs of which nothing is left to book."""
        return {booking.run for booking in self.started} - set(self.remainders)


@dataclass(frozen=True, eq=False)
class Past:
    """The last result, as seen from `now`."""

    now: float = 0.0
    saved: LastResult | None = None
    time: WorkingTime | None = None
    outages: Outages = field(default_factory=dict)
    resumes: bool = False

    @property
    def rows(self) -> list[SavedRun]:
        return self.saved.schedule if self.saved else []

    @cached_property
    def _rows_by_test(self) -> dict[str, list[SavedRun]]:
        by_test: dict[str, list[SavedRun]] = {}
        for row in sorted(self.rows, key=lambda row: (row.run, row.aged)):
            by_test.setdefault(row.test, []).append(row)
        return by_test

    def history(self, name: str, exact: Exact[Any], is_timed: bool) -> History:
        if not (rows := self._rows_by_test.get(name)):
            return History()
        try:
            plan = self._plan(name, exact, rows)
            bookings = [self._booking(row, rows, exact, plan, is_timed) for row in rows]
        except InputError:
            if any(row.start < self.now for row in rows):
                raise
            waiting = (Booking(name, row.run - 1, row.chamber, row.start, row.end) for row in rows)
            return History(waiting={booking.run: booking for booking in waiting})
        started: list[Booking] = []
        waiting_by_run, remainders = {}, {}
        for booking in bookings:
            if booking.run in remainders:  # an earlier leg is cut short anew
                continue
            if not self._has_started(booking):
                waiting_by_run[booking.run] = booking
                if booking.aged:
                    remainders[booking.run] = Remainder(booking.aged, started[-1].end)
                continue
            if (cut := self._interruption(booking, exact.runs(plan)[booking.run].duration)) is not None:
                remainders[booking.run] = Remainder(rounded_off(booking.aged + cut - booking.start), cut)
                done = of_a_leg(exact.readings(plan)[booking.run], booking.aged, remainders[booking.run].aged)
                booking = booking._replace(
                    end=cut, sittings=tuple(s for s in booking.sittings if s.reading < len(done))
                )
            started.append(booking)
        return History(plan, started, waiting_by_run, remainders)

    def _plan(self, name: str, exact: Exact[Any], rows: Sequence[SavedRun]) -> Plan:
        assert self.saved is not None
        try:
            draft = read_draft({"plan": self.saved.plans.get(name) or self.saved.plans.get(name.lower())})
            plan = exact.complete(draft)
        except InputError as error:
            raise InputError(
                f"it has started, and its plan in replan.result no longer suits it: {error}"
            ) from None
        if draft.duration is not None and not math.isclose(draft.duration, plan.duration or 0, rel_tol=1e-9):
            raise _not_of_its_plan(rows[0])
        return plan

    def _booking(
        self, row: SavedRun, rows: Sequence[SavedRun], exact: Exact[Any], plan: Plan, is_timed: bool
    ) -> Booking:
        """Its end follows its start, if that has been edited."""
        assert self.saved is not None
        if row.run > len(runs := exact.runs(plan)):
            raise _not_of_its_plan(row)
        later_legs = [other.aged for other in rows if other.run == row.run and other.aged > row.aged]
        until = min(later_legs, default=runs[row.run - 1].duration)
        readings = exact.readings(plan)[row.run - 1]
        times = list(of_a_leg(readings, row.aged, until))
        before = len(of_a_leg(readings, 0, row.aged)) if row.aged else 0
        saved = self.saved.readings_of(row)[before : before + len(times)]
        planned = saved[-1][0].nominal - times[-1] if times and len(saved) == len(times) else None
        start = self.saved.real_start(row, planned, self.time)
        end = rounded_off(start + until - row.aged)
        sittings = [
            Sitting(sitting.time, sitting.time if sitting.end is None else sitting.end, sitting.units, number)
            for number, of_reading in enumerate(saved)
            for sitting in of_reading
        ]
        held = max([end, *(sitting.end for sitting in sittings if not later_legs)])
        is_edited = start != row.start or not math.isclose(
            start, start if planned is None else planned, abs_tol=1e-9 * end
        )
        if not (is_edited or any(math.isclose(row.end, time, rel_tol=1e-9) for time in (end, held))):
            raise _not_of_its_plan(row)
        if not is_timed:
            held, sittings = end, []
        return Booking(row.test, row.run - 1, row.chamber, start, held, row.aged, tuple(sittings))

    def _first_outage(self, booking: Booking, until: float) -> float:
        """The start of the first in its chamber, between its own start and that time."""
        outages = self.outages.get(booking.chamber or "", ())
        return min(
            (start for start, end in outages if start < until and end > booking.start), default=math.inf
        )

    def _has_started(self, booking: Booking) -> bool:
        """A reading before the loading starts a run, unless an outage is in its way."""
        outage = self._first_outage(booking, booking.end)
        if booking.start >= self.now:
            return outage == math.inf and any(sitting.start < self.now for sitting in booking.sittings)
        if booking.chamber is not None and booking.chamber not in self.outages:
            raise InputError(
                f'it has started in "{booking.chamber}", which is not in chambers; '
                "keep that chamber, and give it a period out_of_service"
            )
        return not (self.resumes and outage <= booking.start)

    def _interruption(self, booking: Booking, duration: float) -> float | None:
        """When an outage ends a leg that is under way, if it may be resumed."""
        planned_end = min(booking.end, booking.start + duration - booking.aged)
        outage = self._first_outage(booking, planned_end * (1 - 1e-9))
        return outage if self.resumes and self.now < planned_end and outage < math.inf else None

    def prepared(self, chamber: Chamber) -> dict[Hashable, float]:
        """When each set-up that began before now ends. A shared chamber keeps its last set point."""
        rows = [row for row in self.rows if row.chamber == chamber.name]
        rows = [row for row in rows if row.start - chamber.setup_time < self.now]
        found: dict[Hashable, float] = {}
        for row in sorted(rows, key=lambda row: row.start):
            key = tuple(row.set_point) if chamber.shared and row.set_point else (row.test, row.lowest_stress)
            is_kept = row.start >= self.now or bool(chamber.shared and row.set_point)
            is_kept &= not any(
                start < self.now and end > row.start for start, end in self.outages[chamber.name]
            )
            found = {key: found.get(key, max(self.now, row.start))} if is_kept else {}
        return found


def _not_of_its_plan(row: SavedRun) -> InputError:
    return InputError(
        f"it has started, and run {row.run} in replan.result is not one of its plan; "
        "leave a started test as it was, or give it a new name to start again"
    )
