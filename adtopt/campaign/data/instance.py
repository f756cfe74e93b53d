"""A campaign instance, with the instance of each of its tests."""

import graphlib
import math
import unicodedata
from collections import Counter
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

from pydantic import Field, PrivateAttr, model_validator

from adtopt.campaign.data.lab_tables import Calendar, Chamber, time_of
from adtopt.campaign.data.replanning import Past, Replan, Started
from adtopt.campaign.data.tables import CampaignGoal, CampaignTest, SharedBudget
from adtopt.campaign.lab.chambers import WorkCentre
from adtopt.campaign.lab.working_time import HORIZON_YEARS, WorkingTime
from adtopt.core.tables.fields import Choice, Whole
from adtopt.core.tables.instance import Instance
from adtopt.errors import InputError, suggestion
from adtopt.problems.kinds import kind_of
from adtopt.problems.single.front import SingleTest
from adtopt.theory.stress import convert

MAX_TESTS, MAX_CHAMBERS = 500, 100
_READING: ContextVar[Path | None] = ContextVar("campaign file", default=None)


@dataclass(frozen=True, eq=False)
class Task:
    """A test, with its dates as times."""

    entry: CampaignTest
    problem: SingleTest
    release: float
    due: float
    started: Started | None

    @property
    def name(self) -> str:
        return self.entry.name

    @property
    def penalty(self) -> float:
        """For leaving it out, which is infinite unless that is allowed."""
        return self.entry.penalty or 0.0 if self.entry.optional and not self.started else math.inf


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
    room_at_use: Whole | None = Field(None, description="Most units at use stress at once")
    replan: Replan | None = Field(None, description="The last result, and the present time")
    _past: Past = PrivateAttr()
    _time: WorkingTime | None = PrivateAttr(None)
    _problems: list[SingleTest] = PrivateAttr()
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
        self._time, self._past = self.calendar.working_time(unit) if self.calendar else None, Past()
        if self.replan:
            now = max(0.0, time_of(self.replan.now, self._time, "replan.now"))
            self._past = Past.of(self.replan, now, self._file, self._time)
        for chamber in self.chambers:
            if any(end <= start for start, end in self.outages(chamber)):
                raise InputError(
                    f'chamber "{chamber.name}" has an end before its start in out_of_service; swap them'
                )
        self._tasks = [self._task(*pair) for pair in zip(self.tests, self._problems, strict=True)]
        if self.calendar:  # format 1 allows such dates without one, so only a solve refuses those
            self.check_dates()
        return self

    def _check_names(self) -> None:
        known = {"tests": [entry.name for entry in self.tests]}
        known["chambers"] = [chamber.name for chamber in self.chambers]
        for table, names in known.items():
            if (most := Counter(names).most_common(1)[0])[1] > 1:
                raise InputError(f'{table} has the name "{most[0]}" twice; give each its own')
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

    def _problem(self, entry: CampaignTest) -> SingleTest:
        try:
            data = entry.tables(self._file, self.cost.budget, self._notes)
            return cast(SingleTest, kind_of(data)(**data))  # `tables` refuses a campaign
        except InputError as error:
            where = f" ({entry.file})" if entry.file and entry.file not in str(error) else ""
            raise InputError(f'test "{entry.name}"{where}: {error}') from None

    def _task(self, entry: CampaignTest, problem: SingleTest) -> Task:
        try:
            release = max(0.0, time_of(entry.release, self._time, "its release"))
            due = time_of(entry.deadline or math.inf, self._time, "its deadline", is_end=True)
            chambers = {chamber.name: chamber for chamber in self.chambers}
            started = self._past.started(entry.name, problem, chambers)
        except InputError as error:
            raise InputError(f'test "{entry.name}": {error}') from None
        return Task(entry, problem, release, due, started)

    def check_dates(self) -> None:
        for task in (task for task in self._tasks if task.due < task.release):
            first = f"its release ({when(task.entry.release)})" if task.release else "calendar.start"
            raise InputError(
                f'test "{task.name}" has its deadline ({when(task.entry.deadline)}) before {first}; '
                "give a later deadline"
            )

    def check_horizon(self) -> None:
        """Format 1 allows such times, so only a solve refuses them."""
        if self._time is None:
            return
        waits = {
            f'test "{task.name}" has its release': (task.entry.release, task.release) for task in self._tasks
        }
        for chamber in self.chambers:
            waits[f'chamber "{chamber.name}" has its setup_time'] = chamber.setup_time, chamber.setup_time
        if self.replan:
            waits["replan.now has its time"] = self.replan.now, self._past.now
        for field, (given, time) in waits.items():
            if time > self._time.horizon:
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

    def outages(self, chamber: Chamber) -> tuple[tuple[float, float], ...]:
        field = f'out_of_service of chamber "{chamber.name}"'
        when = partial(time_of, working_time=self._time, field=field)
        return tuple((when(outage.start), when(outage.end, is_end=True)) for outage in chamber.out_of_service)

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
            prepared=self.past.prepared(chamber, outages),
        )

    def doubts_about_input(self) -> list[str]:
        """A unit that is only spelt differently would leave its chamber idle, with no word."""
        units = {axis.unit for task in self._tasks for axis in task.problem.parts.exact.axes}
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
