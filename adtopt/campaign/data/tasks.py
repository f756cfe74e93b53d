"""A test of a campaign, with its dates as times."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Any

from adtopt.campaign.data.replanning import History
from adtopt.campaign.data.standard_test import StandardTest
from adtopt.campaign.data.tables import CampaignTest
from adtopt.campaign.lab.timed_readings import ReadingRule
from adtopt.problems.single.exact import Exact
from adtopt.problems.single.front import SingleTest

AnyTest = SingleTest | StandardTest


def exact_of(problem: AnyTest) -> Exact[Any]:
    return problem.exact if isinstance(problem, StandardTest) else problem.parts.exact


@dataclass(frozen=True, eq=False)
class Task:
    entry: CampaignTest
    problem: AnyTest
    release: float
    deadline: float
    due: float
    reading: ReadingRule | None  # unless its readings are on the dot, and take no time
    history: History

    @property
    def name(self) -> str:
        return self.entry.name

    @property
    def exact(self) -> Exact[Any]:
        return exact_of(self.problem)

    @property
    def is_fixed(self) -> bool:
        return isinstance(self.problem, StandardTest)

    @property
    def is_due_on_a_day(self) -> bool:
        """Whether its due date has no time of day, and so includes the whole day."""
        return type(self.entry.due) is date

    @property
    def has_started(self) -> bool:
        return bool(self.history.started)

    @property
    def penalty(self) -> float:
        """For leaving it out, which is infinite unless that is allowed."""
        return self.entry.penalty or 0.0 if self.entry.optional and not self.has_started else math.inf
