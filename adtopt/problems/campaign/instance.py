"""A campaign instance, with the instance of each of its tests."""

import graphlib
from collections import Counter
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

from pydantic import Field, PrivateAttr, model_validator

from adtopt.errors import InputError, suggestion
from adtopt.plans.runs import Window
from adtopt.problems.campaign.tables import Budget, CampaignGoal, Chamber, Entry
from adtopt.problems.registry import kind_of
from adtopt.problems.single.front import SingleTest
from adtopt.tables.fields import Choice
from adtopt.tables.instance import Instance

MAX_TESTS, MAX_CHAMBERS = 500, 100
_READING: ContextVar[Path | None] = ContextVar("campaign file", default=None)


@dataclass(frozen=True, eq=False)
class Task:
    """A test, with the chambers that may take it."""

    entry: Entry
    problem: SingleTest
    windows: dict[str, Window]


class CampaignInstance(Instance):
    problem: Annotated[Literal["campaign"], Choice] = "campaign"
    tests: list[Entry] = Field(
        min_length=1, max_length=MAX_TESTS, description="The tests, each a [[tests]] table"
    )
    chambers: list[Chamber] = Field(
        min_length=1, max_length=MAX_CHAMBERS, description="The chambers, each a [[chambers]] table"
    )
    cost: Budget = Budget()
    goal: CampaignGoal = CampaignGoal()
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
        known = {
            "tests": [entry.name for entry in self.tests],
            "chambers": [chamber.name for chamber in self.chambers],
        }
        for table, names in known.items():
            if (most := Counter(names).most_common(1)[0])[1] > 1:
                raise InputError(f'{table} has the name "{most[0]}" twice; give each its own')
        for entry in self.tests:
            for key, table in (("after", "tests"), ("chambers", "chambers")):
                for name in set(getattr(entry, key) or ()) - set(known[table]):
                    raise InputError(
                        f'test "{entry.name}" has "{name}" in {key}; {suggestion(name, known[table])}'
                    )
        try:
            graphlib.TopologicalSorter({entry.name: entry.after for entry in self.tests}).prepare()
        except graphlib.CycleError as error:
            raise InputError(
                f"tests.after is circular: {' before '.join(error.args[1])}; remove one of them"
            ) from None
        self._file = _READING.get()
        self._tasks = [self._task(entry) for entry in self.tests]
        for task in self._tasks:
            if (own := task.problem.time_unit) and own != self.common_time_unit:
                raise InputError(
                    f'test "{task.entry.name}" has the time_unit "{own}", and the campaign '
                    f'"{self.common_time_unit}"; '
                    "times are not converted, so give them all in one unit, spelt alike"
                )
        return self

    @property
    def common_time_unit(self) -> str:
        """Its own, or else the first that a test names."""
        return next(filter(None, [self.time_unit, *(task.problem.time_unit for task in self._tasks)]), "")

    def _task(self, entry: Entry) -> Task:
        try:
            data = entry.tables(self._file, self.cost.budget)
            problem = cast(SingleTest, kind_of(data)(**data))  # `tables` refuses a campaign
        except InputError as error:
            where = f" ({entry.file})" if entry.file and entry.file not in str(error) else ""
            raise InputError(f'test "{entry.name}"{where}: {error}') from None
        allowed = [
            chamber for chamber in self.chambers if entry.chambers is None or chamber.name in entry.chambers
        ]
        return Task(
            entry,
            problem,
            {c.name: window for c in allowed if (window := c.window(problem.parts.exact.stress_unit))},
        )

    @property
    def tasks(self) -> list[Task]:
        return self._tasks

    def contents(self) -> dict[str, Any]:
        return self.to_dict() | {"contents": [task.problem.to_dict() for task in self._tasks]}

    def inputs(self) -> list[str]:
        return super().inputs() + [str(entry.path(self._file)) for entry in self.tests if entry.file]
