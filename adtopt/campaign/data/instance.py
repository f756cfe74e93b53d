"""A campaign instance, with the instance of each of its tests."""

import graphlib
import math
import unicodedata
from collections import Counter
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

from pydantic import Field, PrivateAttr, model_validator

from adtopt.campaign.data.bookings import Booking
from adtopt.campaign.data.dates import day_in, time_of
from adtopt.campaign.data.lab_tables import Calendar, Chamber, LabResource, Reading
from adtopt.campaign.data.last_result import LastResult
from adtopt.campaign.data.replanning import Past, Replan
from adtopt.campaign.data.standard_test import StandardTest
from adtopt.campaign.data.started_readings import with_their_sittings
from adtopt.campaign.data.tables import CampaignGoal, CampaignTest, SharedBudget
from adtopt.campaign.data.tasks import AnyTest, Task, exact_of
from adtopt.campaign.lab.chambers import WorkCentre
from adtopt.campaign.lab.roster import Roster, Shift
from adtopt.campaign.lab.timed_readings import ANYONE, ReadingRule
from adtopt.campaign.lab.working_time import HORIZON_YEARS, WorkingTime
from adtopt.core.tables.fields import MAX_COUNT, Choice, Whole, canonical
from adtopt.core.tables.instance import Instance
from adtopt.errors import InputError, suggestion
from adtopt.problems.kinds import kind_of
from adtopt.problems.single.front import SingleTest
from adtopt.theory.stress import convert

MAX_TESTS, MAX_CHAMBERS, MAX_RESOURCES = 500, 100, 50
_ALWAYS = Calendar(start="2001-01-01")  # the working time of timed readings in a campaign with no dates
_READING: ContextVar[Path | None] = ContextVar("campaign file", default=None)


class CampaignInstance(Instance):
    problem: Annotated[Literal["campaign"], Choice] = "campaign"
    tests: list[CampaignTest] = Field(
        min_length=1, max_length=MAX_TESTS, description="The tests, each a [[tests]] table"
    )
    chambers: list[Chamber] = Field(
        min_length=1, max_length=MAX_CHAMBERS, description="The chambers, each a [[chambers]] table"
    )
    cost: SharedBudget = SharedBudget()
    goal: CampaignGoal = CampaignGoal()
    calendar: Calendar | None = Field(None, description="When the lab works")
    resources: list[LabResource] = Field(
        [], max_length=MAX_RESOURCES, description="What readings need, each a [[resources]] table"
    )
    reading: Reading = Reading()
    room_at_use: Whole | None = Field(None, description="Most units at use stress at once")
    replan: Replan | None = Field(None, description="The last result, and the present time")
    _past: Past = PrivateAttr()
    _time: WorkingTime | None = PrivateAttr(None)
    _roster: Roster | None = PrivateAttr(None)
    _problems: list[AnyTest] = PrivateAttr()
    _tasks: list[Task] = PrivateAttr()
    _file: Path | None = PrivateAttr(None)

    @classmethod
    def from_file(cls, data: dict[str, Any], path: Path | None) -> Self:
        token = _READING.set(path)
        try:
            return cls(**data)
        finally:
            _READING.reset(token)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_names()
        self._file = _READING.get()
        self._problems = [self._problem(entry) for entry in self.tests]
        unit = self.common_time_unit
        for entry, problem in zip(self.tests, self._problems, strict=True):
            if problem.time_unit not in ("", unit):
                raise InputError(
                    f'test "{entry.name}" has the time_unit "{problem.time_unit}", and the campaign '
                    f'"{unit}"; '
                    "times are not converted, so give them all in one unit, spelt alike"
                )
        self._time = self.calendar.working_time(unit) if self.calendar else None
        self._past = self._past_of(self.replan or Replan())
        self._tasks = [self._task(*pair) for pair in zip(self.tests, self._problems, strict=True)]
        self._add_roster()
        if self.calendar:  # format 1 allows such dates without one, so only a solve refuses those
            self.check_dates()
        return self

    def _check_names(self) -> None:
        known = {"tests": [entry.name for entry in self.tests]}
        known["chambers"] = [chamber.name for chamber in self.chambers]
        known["resources"] = [resource.name for resource in self.resources]
        for table, names in known.items():
            for name in (name for name, count in Counter(names).items() if count > 1):
                raise InputError(f'{table} has the name "{name}" twice; give each its own')
        for entry in self.tests:
            for key, table in (("after", "tests"), ("chambers", "chambers")):
                for name in set(getattr(entry, key) or ()).difference(known[table]):
                    raise InputError(
                        f'test "{entry.name}" has "{name}" in {key}; {suggestion(name, known[table])}'
                    )
        try:
            graphlib.TopologicalSorter({entry.name: entry.after for entry in self.tests}).prepare()
        except graphlib.CycleError as error:
            raise InputError(
                f"tests.after is circular: {' before '.join(error.args[1])}; remove one of them"
            ) from None

    def _problem(self, entry: CampaignTest) -> AnyTest:
        try:
            data = entry.tables(self._file, self.cost.budget, self._notes)
            if canonical(data.get("problem")) != "fixed":
                return cast(SingleTest, kind_of(data)(**data))  # `tables` refuses a campaign
            test = StandardTest(**data)
            if entry.relative_error:
                raise InputError("a fixed test estimates nothing, so it has no relative_error; remove that")
            if entry.chambers is None and any(not group.stress and group.times[-1] for group in test.groups):
                raise InputError("a group names no stress; give it one, or list the test's chambers")
            return test
        except InputError as error:
            where = f" ({entry.file})" if entry.file and entry.file not in str(error) else ""
            raise InputError(f'test "{entry.name}"{where}: {error}') from None

    def _past_of(self, replan: Replan) -> Past:
        outages = {}
        for chamber in self.chambers:
            field = f'out_of_service of chamber "{chamber.name}"'
            outages[chamber.name] = tuple(
                outage.times(self._time, field) for outage in chamber.out_of_service
            )
            if any(end <= start for start, end in outages[chamber.name]):
                raise InputError(
                    f'chamber "{chamber.name}" has an end before its start in out_of_service; swap them'
                )
        if replan.now is None:
            return Past(time=self._time, outages=outages)
        now = max(0.0, time_of(replan.now, self._time, "replan.now"))
        saved = LastResult.of(replan.path(self._file) or replan.result, self._time)
        return Past(now, saved, self._time, outages, replan.resume)

    def _task(self, entry: CampaignTest, problem: AnyTest) -> Task:
        try:
            release = max(0.0, time_of(entry.release, self._time, "its release"))
            deadline = time_of(entry.deadline or math.inf, self._time, "its deadline", is_end=True)
            due = math.inf if entry.due is None else time_of(entry.due, self._time, "its due", is_end=True)
            if entry.due is not None:
                day_in(self.common_time_unit, "its lateness, which is counted in days,")
            rule = self._reading_rule(entry.reading.over(self.reading))
            history = self._past.history(entry.name, exact_of(problem), is_timed=rule is not None)
        except InputError as error:
            raise InputError(f'test "{entry.name}": {error}') from None
        return Task(entry, problem, release, deadline, due, rule, history)

    def _reading_rule(self, reading: Reading) -> ReadingRule | None:
        if not (reading.early or reading.late or reading.minutes_per_unit or reading.needs):
            return None
        known = [resource.name for resource in self.resources]
        for name in (name for name in reading.needs if name not in known):
            cure = suggestion(name, known) if known else "add a [[resources]] table of that name"
            raise InputError(f'its reading has "{name}" in needs; {cure}')
        per_unit = reading.minutes_per_unit * day_in(self.common_time_unit, "its reading") / (24 * 60)
        if per_unit > (reading.early + reading.late) * (1 + 1e-9):
            raise InputError(
                f"its reading takes {reading.minutes_per_unit:g} minutes for each unit, and early and late "
                "leave no time for that; raise reading.late or reading.early"
            )
        return ReadingRule(reading.early, reading.late, per_unit, tuple(sorted(set(reading.needs))) or ANYONE)

    def _add_roster(self) -> None:
        """The sittings of what has started are no longer free."""
        rules = [task.reading for task in self._tasks if task.reading]
        if not rules and not self._time:
            return
        time = self._time or _ALWAYS.working_time(self.common_time_unit)
        shifts = {each.name: each.shifts_in(time, has_dates=bool(self._time)) for each in self.resources}
        if not rules:
            return
        shifts[ANYONE[0]] = [Shift(time, size=MAX_COUNT)]
        roster = Roster(time, shifts, list(dict.fromkeys(rule.needs for rule in rules)))
        if self.started and self._past.now <= time.horizon:
            self._tasks = with_their_sittings(self._tasks, roster, self._past.now)
        legs = ((t.reading.needs, leg) for t in self._tasks if t.reading for leg in t.history.started)
        taken = [
            (needs, s.start, s.end) for needs, leg in legs for s in leg.sittings if s.end > self._past.now
        ]
        self._roster = replace(roster, taken=taken)

    def check_dates(self) -> None:
        for task in (task for task in self._tasks if task.deadline < task.release):
            first = f"its release ({when(task.entry.release)})" if task.release else "calendar.start"
            raise InputError(
                f'test "{task.name}" has its deadline ({when(task.entry.deadline)}) before {first}; '
                "give a later deadline"
            )

    def check_horizon(self) -> None:
        """Format 1 allows such times, so only a solve refuses them."""
        if (calendar := self._roster.time if self._roster else self._time) is None:
            return
        waits = {
            f'test "{task.name}" has its release': (task.entry.release, task.release) for task in self._tasks
        }
        for chamber in self.chambers:
            waits[f'chamber "{chamber.name}" has its setup_time'] = chamber.setup_time, chamber.setup_time
        for task in self._tasks:
            width = task.reading.early + task.reading.late if task.reading else 0.0
            waits[f'test "{task.name}" has its reading.early and reading.late'] = width, width
        if self.replan and self.replan.now is not None:
            waits["replan.now has its time"] = self.replan.now, self._past.now
        for field, (given, time) in waits.items():
            if time > calendar.horizon:
                raise InputError(
                    f"{field} ({when(given)}) more than {HORIZON_YEARS} years after calendar.start, which is "
                    "too far to plan for; check it, and the time_unit"
                )

    # What follows from the tables.

    @property
    def common_time_unit(self) -> str:
        """Its own, or else the first that a test names."""
        return next(filter(None, [self.time_unit, *(problem.time_unit for problem in self._problems)]), "")

    @property
    def tasks(self) -> list[Task]:
        return self._tasks

    @property
    def working_time(self) -> WorkingTime | None:
        return self._time

    @property
    def past(self) -> Past:
        return self._past

    @property
    def is_replanned(self) -> bool:
        return self._past.saved is not None

    @property
    def move_cost(self) -> float:
        return self.replan.move_cost if self.replan else 0.0

    @property
    def started(self) -> list[Booking]:
        return [booking for task in self._tasks for booking in task.history.started]

    @property
    def roster(self) -> Roster | None:
        """If any readings are timed."""
        return self._roster

    @property
    def day(self) -> float:
        """Its length. Only a campaign with due dates or dates need have one."""
        return day_in(self.common_time_unit, "a day")

    def outages(self, chamber: Chamber) -> tuple[tuple[float, float], ...]:
        return tuple(self._past.outages[chamber.name])

    def centre_of(self, chamber: Chamber) -> WorkCentre:
        """The chamber on its own."""
        outages, now = self.outages(chamber), self.past.now
        horizon = self.working_time.horizon if self.working_time else math.inf
        return WorkCentre(
            chambers=(chamber.name,),
            ranges=chamber.ranges,
            settings=tuple(map(tuple, chamber.settings)) if chamber.settings else None,
            capacity=chamber.capacity or math.inf,
            setup=chamber.setup_time,
            shared=chamber.shared,
            outages=tuple(outage for outage in outages if now - chamber.setup_time < outage[1] <= horizon),
            opens=now,
            closes=min((start for start, end in outages if end > horizon), default=math.inf),
            prepared=self.past.prepared(chamber),
        )

    def doubts_about_input(self) -> list[str]:
        """A unit that is only spelt differently would leave its chamber idle, with no word."""
        units = {axis.unit for task in self._tasks for axis in task.exact.axes}
        return super().doubts_about_input() + [
            f'Chamber "{chamber.name}" has the unit "{limits.unit}", which does not match the "{unit}" of a '
            "test. If they are the same, spell them alike."
            for chamber in self.chambers
            for limits in chamber.ranges
            for unit in sorted(units)
            if _letters(limits.unit) == _letters(unit) != "" and convert(0, limits.unit, unit) is None
        ]

    def to_dict(self) -> dict[str, Any]:
        """An analyst's experiment stays the object that it is."""
        tables = super().to_dict()
        for test, problem in zip(tables["tests"], self._problems, strict=True):
            if experiment := getattr(problem, "experiment", None):
                test["instance"]["experiment"] = experiment
        return tables

    def contents(self) -> dict[str, Any]:
        last = {"last_result": self._past.saved.model_dump(mode="json")} if self._past.saved else {}
        return super().to_dict() | {"contents": [task.problem.contents() for task in self._tasks]} | last

    def inputs(self) -> list[str]:
        files = [entry.path(self._file) for entry in self.tests if entry.file]
        last = self.replan.path(self._file) if self.replan else None
        return super().inputs() + [str(path) for path in (*files, last) if path]


def when(moment: object) -> str:
    """A time or a date, as the user gave it."""
    return f"{moment:.10g}" if isinstance(moment, float | int) else str(moment)


def _letters(unit: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", unit).casefold()))
