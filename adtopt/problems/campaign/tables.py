"""The tables of a campaign instance."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from adtopt.errors import InputError
from adtopt.files import read_settings
from adtopt.plans.runs import Window
from adtopt.tables.fields import (
    Choice,
    Count,
    NonNegative,
    Number,
    OneOrMany,
    Positive,
    Section,
    Share,
    canonical,
)
from adtopt.tables.instance import Instance, with_changes
from adtopt.theory.stress import convert

Name = Annotated[str, Field(min_length=1, max_length=200)]


class Chamber(Section):
    """A chamber holds one group of units, at one stress, at a time."""

    name: Name = Field(description="The chamber's name")
    unit: str = Field("", description="The kind of stress, by its unit; temperature units are converted")
    min: Number | None = Field(None, description="Lowest stress")
    max: Number | None = Field(None, description="Highest stress")
    capacity: Count | None = Field(None, description="Most units at once")
    setup_time: NonNegative = Field(0, description="Time needed before each run")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f'chamber "{self.name}" has min {self.min:g} above max {self.max:g}; swap them')
        return self

    def window(self, unit: str | None) -> Window | None:
        """What it can hold of a test whose stress has this unit.

        A test that names no stress fits any kind.
        """
        ends = (-math.inf if self.min is None else self.min, math.inf if self.max is None else self.max)
        low, high = (-math.inf, math.inf) if unit is None else (convert(end, self.unit, unit) for end in ends)
        return None if low is None or high is None else Window(low, high, self.capacity or math.inf)


class Entry(Section):
    """One test of the campaign."""

    name: Name = Field(description="The test's name")
    file: str | None = Field(None, description="An instance file, relative to the campaign's")
    instance: (
        Annotated[dict[str, Any], BeforeValidator(lambda x: x.to_dict() if isinstance(x, Instance) else x)]
        | None
    ) = Field(None, description="The instance itself, in place of a file")
    changes: dict[str, Any] = Field({}, description='Keys of the instance to change, such as "cost.budget"')
    weight: NonNegative = Field(1, description="Its loss counts this many times")
    release: NonNegative = Field(0, description="Earliest start")
    deadline: Positive | None = Field(None, description="Latest end")
    relative_error: Positive | None = Field(None, description="Most standard error / estimate allowed")
    after: Annotated[list[str], OneOrMany] = Field([], description="Tests that must end before it starts")
    chambers: Annotated[list[str], OneOrMany] | None = Field(None, description="The only chambers it may use")
    fixed_cost: NonNegative = Field(
        0, description="A cost on top of its plan's, which some kinds do not have"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.instance is None):
            raise InputError(f'test "{self.name}" needs either a file or an instance; give one of them')
        return self

    @property
    def due(self) -> float:
        return self.deadline or math.inf

    def tables(self, campaign: Path | None, budget: float | None) -> dict[str, Any]:
        """The test's instance. One that has prices and no budget of its own gets the campaign's."""
        data = self.instance or {}
        if self.file is not None:
            path = self.path(campaign)
            if campaign and path.resolve() == campaign.resolve():
                raise InputError(
                    f'file "{self.file}" is this campaign itself, a circular reference; name a single test'
                )
            data = read_settings(path)
        if canonical(data.get("problem")) == "campaign":
            raise InputError(
                f'"{self.file or "instance"}" is a campaign, and nested or circular campaigns cannot be '
                "planned; name a single test"
            )
        data = with_changes(data, dict(_dotted(self.changes)))
        if budget is not None and isinstance(data.get("cost"), dict):
            data["cost"].setdefault("budget", budget)
        return data

    def path(self, campaign: Path | None) -> Path:
        return (campaign.parent if campaign else Path()) / (self.file or "").replace("\\", "/")


def _dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        yield from _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


class Budget(Section):
    """What all the tests share."""

    budget: NonNegative | None = Field(None, description="Most that the campaign may cost")


class CampaignGoal(Section):
    """What to minimise."""

    objective: Annotated[Literal["weighted-loss", "worst-loss", "cost", "makespan"], Choice] = Field(
        "weighted-loss",
        description="The sum or the largest of weight × loss, the cost, or the end of the last test",
    )
    epsilon: Share | None = Field(
        None, description="Tolerance of the lists of plans; by default a quarter of the gap"
    )

    @property
    def about_loss(self) -> bool:
        return self.objective.endswith("loss")
