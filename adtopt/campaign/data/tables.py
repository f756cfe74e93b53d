"""The tables of a campaign's tests, its budget and its goal."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WrapSerializer, model_validator

from adtopt.campaign.data.dates import LaterMoment, Moment
from adtopt.campaign.data.lab_tables import Name, Reading
from adtopt.core.files import read_settings
from adtopt.core.tables.fields import (
    Choice,
    NonNegative,
    OneOrMany,
    Positive,
    Section,
    Share,
    canonical,
)
from adtopt.core.tables.instance import Instance, with_changes
from adtopt.errors import InputError

_Tables = Annotated[
    dict[str, Any],
    BeforeValidator(lambda given: given.to_dict() if isinstance(given, Instance) else given),
    WrapSerializer(lambda tables, dump: dump({key: tables[key] for key in tables if key != "experiment"})),
]


class CampaignTest(Section):
    """One test of the campaign."""

    name: Name = Field(description="The test's name")
    file: str | None = Field(None, description="An instance file, relative to the campaign's")
    instance: _Tables | None = Field(None, description="The instance itself, in place of a file")
    changes: dict[str, Any] = Field({}, description='Keys of the instance to change, such as "cost.budget"')
    weight: NonNegative = Field(1, description="Its loss counts this many times")
    release: Moment = Field(0, description="Earliest start")
    deadline: LaterMoment | None = Field(None, description="Latest end")
    due: Moment | None = Field(None, description="When it should end; it may be late")
    late_cost: NonNegative | None = Field(None, description="What each day of lateness adds to the objective")
    relative_error: Positive | None = Field(None, description="Most standard error / estimate allowed")
    after: Annotated[list[str], OneOrMany] = Field([], description="Tests that must end before it starts")
    chambers: Annotated[list[str], OneOrMany] | None = Field(None, description="The only chambers it may use")
    fixed_cost: NonNegative = Field(
        0, description="A cost on top of its plan's, which some kinds do not have"
    )
    start_together: bool = Field(False, description="Whether all its runs start at the same time")
    optional: bool = Field(False, description="Whether it may be left out")
    penalty: NonNegative | None = Field(None, description="What leaving it out adds to the objective")
    reading: Reading = Field(Reading(), description="How it is read, where that differs from [reading]")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.instance is None):
            raise InputError(f'test "{self.name}" needs either a file or an instance; give one of them')
        if self.optional and self.penalty is None:
            raise InputError(
                f'test "{self.name}" is optional; give it a penalty, which leaving it out adds to the '
                "objective"
            )
        if self.late_cost and self.due is None:
            raise InputError(f'test "{self.name}" has a late_cost, and no due date; give it one')
        if self.penalty is not None and "optional" not in self.model_fields_set:
            raise InputError(
                f'test "{self.name}" has a penalty for being left out; set optional = true, or remove it'
            )
        return self

    def tables(self, campaign: Path | None, budget: float | None, notes: list[str]) -> dict[str, Any]:
        """The test's instance. One that has prices and no budget of its own gets the campaign's."""
        data = self.instance or {}
        if self.file is not None:
            path = self.path(campaign)
            if campaign and path.resolve() == campaign.resolve():
                raise InputError(
                    f'file "{self.file}" is this campaign itself, a circular reference; name a single test'
                )
            data = read_settings(path, notes=notes)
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


class SharedBudget(Section):
    """What all the tests share."""

    budget: NonNegative | None = Field(None, description="Most that the campaign may cost")


class CampaignGoal(Section):
    """What to minimise."""

    objective: Annotated[Literal["weighted-loss", "worst-loss", "cost", "makespan"], Choice] = Field(
        "weighted-loss",
        description="The sum or the largest of weight × loss, the cost, or the end of the last test",
    )
    epsilon: Share | None = Field(
        None,
        description="Tolerance of the plans that are solved on their own; by default a quarter of the gap",
    )

    @property
    def about_loss(self) -> bool:
        return self.objective.endswith("loss")
