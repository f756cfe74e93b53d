"""The tables of an instance that buys a schedule."""

from collections.abc import Mapping

from pydantic import Field

from adtopt.core.document import Table, percent
from adtopt.core.tables.fields import Count, NonNegative, Positive, Section


class Cost(Section):
    """What a test costs, in any one currency."""

    per_time: NonNegative = Field(description="Cost of running the test for one unit of time")
    per_measurement: NonNegative = Field(description="Cost of one reading of one unit")
    per_unit: NonNegative = Field(description="Cost of one test unit")
    budget: NonNegative | None = Field(None, description="Most that the test may cost")


def cost_table(parts: Mapping[str, float]) -> Table:
    total = sum(parts.values())
    costs = *parts.items(), ("total", total)
    rows = [(part.capitalize(), cost, percent(cost / (total or 1))) for part, cost in costs]
    return Table("Cost", rows, ["Part", "Cost", "Share"])


class Limits(Section):
    """Practical limits on the schedule."""

    time_step: Positive = Field(1, description="The interval is a whole multiple of this")
    max_duration: Positive | None = Field(None, description="Longest duration")
    max_units: Count | None = Field(None, description="Most units in all")
    min_units_per_level: Count = Field(1, description="Fewest units at a stress that is used")
    max_units_per_level: Count | None = Field(None, description="Most units at one stress")
    min_inspections: Count = Field(1, description="Fewest inspections")
    max_inspections: Count | None = Field(None, description="Most inspections")


class PrecisionGoal(Section):
    """Leave it empty for the most precise plan within the budget."""

    relative_error: Positive | None = Field(
        None, description="Find the cheapest plan with at most this standard error / estimate"
    )
